"""The events `fog` and `low_ceiling`, from the grades of the intervals. The times are hand-set."""

from collections.abc import Iterator, Sequence

import numpy as np

from ceilonet.model.arrays import Ints
from ceilonet.model.events import Ending, Event, EventKind, Grade
from ceilonet.model.flags import Flag
from ceilonet.model.products import Intervals, Source
from ceilonet.model.units import HOUR

ONSET = 900  # Time for which the weather must be distinct to begin an event, s.
CLEARANCE = 1800  # Time for which the weather must be seen to be absent to end an event, s.
MAX_GAP = HOUR  # Time without a sighting after which an event counts as no longer seen, s.
BACKDATING = HOUR  # Longest time by which an event begins before it is confirmed, s.
COLUMNS = ("mlh_flags", "ceiling", "ceiling_grade", "fog_grade")  # The fields that are used.


def durations(rows: Intervals, sources: Sequence[Source]) -> list[int]:
    """Return the time in s for which each interval counts towards an event's start or end.

    An interval with too few profiles counts half, so that one that has just begun decides nothing.
    """
    length = np.array([source.settings.interval for source in sources], int)[rows.source]
    return list((length // np.where(rows.mlh_flags & Flag.TOO_FEW_PROFILES, 2, 1)).tolist())


def _spells(
    time: list[int], length: list[int], grades: list[int], newest: int
) -> Iterator[tuple[int, int, Ending | None]]:
    """Yield the first and the last row of each event, and its ending. Times are in s."""
    first, last, absent = None, 0, 0
    run: list[int] = []  # The distinct rows that may begin an event.
    for row, grade in enumerate(grades):
        if first is not None and time[row] - time[last] > MAX_GAP:
            yield first, last, "unseen"
            first = None
        if first is None:
            if grade == Grade.DISTINCT:
                run = [r for r in run if time[row] - time[r] <= BACKDATING - length[r]] + [row]
                if sum(length[r] for r in run) >= ONSET:
                    first, last, absent, run = run[0], row, 0, []
            elif grade == Grade.ABSENT:
                run = []
        elif grade >= Grade.MARGINAL:
            last, absent = row, 0
        elif grade == Grade.ABSENT and (absent := absent + length[row]) >= CLEARANCE:
            yield first, last, "ended"
            first = None
    if first is not None:
        yield first, last, "unseen" if newest - time[last] > MAX_GAP else None


def find(rows: Intervals, sources: Sequence[Source], newest: np.datetime64) -> list[Event]:
    """Return the events in a series of intervals. `newest` is the station's newest interval."""
    length, time, found = durations(rows, sources), rows.time.astype(int).tolist(), []
    kinds: dict[EventKind, Ints] = {"fog": rows.fog_grade, "low_ceiling": rows.ceiling_grade}
    for kind, grades in kinds.items():
        for first, last, ending in _spells(time, length, grades.tolist(), int(newest.astype(int))):
            own = slice(first, last + 1)
            heights = rows.ceiling[own][grades[own] == Grade.DISTINCT].astype(float).round()
            low, high, latest = float(heights.min()), float(heights.max()), float(heights[-1])
            # Fog lies on the ground, and is seen as far up as its ceiling.
            limits = (0.0, high, 0.0, latest) if kind == "fog" else (low, high, latest, latest)
            since = rows.time[first] - sources[rows.source[first]].settings.interval
            altitude = sources[rows.source[last]].setup.altitude
            found.append(Event(kind, since, rows.time[last], ending, *limits, altitude))
    return found
