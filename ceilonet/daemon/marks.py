"""Which work follows from a change."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from ceilonet.arrays import Times
from ceilonet.calibration.methods import day_end
from ceilonet.daemon.target import Target
from ceilonet.grid import interval_end
from ceilonet.profiles import Setup
from ceilonet.retrieval import sky
from ceilonet.store import pending, profiles
from ceilonet.store.pending import Span
from ceilonet.units import DAY, HOUR

#: The wait for the last file of a span that has ended, s.
GRACE = 360
#: Data that reach this close to a report's time are all that it waits for, s.
_NEARLY = 60
#: The ends of time.
EARLIEST, LATEST = np.datetime64("1900-01-01", "s"), np.datetime64("2200-01-01", "s")
#: A station's constants are estimated from all of its measurements at once.
ESTIMATE = Span("estimate", EARLIEST, EARLIEST, LATEST)


def add(connection: Connection, target: Target, work: list[Span]) -> None:
    pending.mark(connection, target.id, work, target.digest if target.claims else None)


def products(target: Target, stamps: Times) -> list[Span]:
    return pending.spans("products", interval_end(stamps, target.station.interval))


def calibration(target: Target, stamps: Times, setup: Setup) -> list[Span]:
    if not target.calibrate:
        return []
    ends = np.unique(day_end(stamps, target.station.apply(setup).longitude))
    return [Span("calibration", end, end - DAY + 1, end, end + GRACE) for end in ends]


def reports(target: Target, stamps: Times) -> list[Span]:
    if not target.metar:
        return []
    return [
        replace(span, ready_at=span.first + (0 if stamps[-1] >= span.first - _NEARLY else GRACE))
        for span in pending.spans("sky", interval_end(stamps, sky.PERIOD))
    ]


def days(target: Target, stamps: Times) -> list[Span]:
    """A day's files wait until its mixing heights are final."""
    ends = np.unique(interval_end(stamps, DAY)) if target.daily else ()
    return [Span("daily", end, end - DAY + 1, end, end + HOUR + GRACE) for end in ends]


def stored(
    connection: Connection,
    target: Target,
    first: np.datetime64,
    last: np.datetime64,
    kinds: tuple[pending.Kind, ...] = ("products",),
) -> None:
    """Mark work of these kinds wherever there are profiles from `first` to `last`.

    What rests on profiles that retention has dropped is left as it is.
    """
    whole = profiles.dropped_before(connection, target.id)
    if whole is not None:
        first = max(first, whole + 2 * target.station.reach + 1)
    stamps = profiles.hours_with_data(connection, target.id, first, last)
    work = products(target, stamps) if "products" in kinds else []
    if "calibration" in kinds and (setup := profiles.setup_at(connection, target.id, first)):
        work += [d for d in calibration(target, stamps, setup) if whole is None or d.first >= whole]
    add(connection, target, work)


def around(
    connection: Connection,
    target: Target,
    times: Times,
    reach: int,
    kinds: tuple[pending.Kind, ...],
) -> None:
    """The same within `reach` seconds of any of these times."""
    times = np.unique(times)
    for run in np.split(times, np.flatnonzero(np.diff(times) > 2 * reach + DAY) + 1):
        if len(run):
            stored(connection, target, run[0] - reach, run[-1] + reach, kinds)
