"""Recomputation of the overlap and background corrections that depend on a changed day."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise

import numpy as np
from sqlalchemy import Connection

from ceilonet.calibration.learning import kinds
from ceilonet.model.grid import LATEST
from ceilonet.store import corrections
from ceilonet.store.corrections import Day

Spans = Iterator[tuple[np.datetime64, np.datetime64]]


def changed_spans(
    old: Mapping[np.datetime64, object], new: Mapping[np.datetime64, object], initial: object = None
) -> Spans:
    """Yield the periods in which two step functions differ, given each step's start and value."""
    old_value = new_value = initial
    for start, stop in pairwise([*sorted(old.keys() | new.keys()), LATEST]):
        old_value, new_value = old.get(start, old_value), new.get(start, new_value)
        if old_value != new_value:
            yield start, stop


def _timeline(days: Sequence[Day]) -> dict[np.datetime64, object]:
    """Return the measurement time and hash of each correction in force, by its start time."""
    timeline: dict[np.datetime64, object] = {}
    earliest: np.datetime64 = LATEST
    for day in reversed(days):
        if day.start is not None and day.start < earliest:
            timeline[earliest := day.start] = day.measured, day.digest
    return timeline


def _recompute(connection: Connection, days: Sequence[Day]) -> Iterator[Day]:
    """Yield the daily rows of one instrument and correction kind, updating outdated curves."""
    accepted: list[int] = []
    days_affected = 0
    for day in days:
        days_affected = kinds.MEMORY_DAYS if day.stale else days_affected
        accepted += [day.key] * day.accepted
        if not days_affected:
            yield day
        elif day.accepted:
            observed = corrections.observations(connection, accepted[-kinds.MEMORY_DAYS :])
            yield corrections.store(connection, day, kinds.latest_correction(observed))
            days_affected -= 1
        else:
            yield corrections.store(connection, day, None)


def update_corrections(connection: Connection, station_id: int) -> Spans:
    """Update outdated corrections and yield the changed periods. The station must be locked."""
    days = corrections.days(connection, station_id)
    for _, group in groupby(days, lambda day: (day.kind, day.instrument)):
        before = list(group)
        after = list(_recompute(connection, before))
        yield from changed_spans(_timeline(before), _timeline(after))
