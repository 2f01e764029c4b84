"""What a kind of job declares about itself, and how a change becomes queued work."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.arrays import Times
from ceilonet.model.grid import EARLIEST
from ceilonet.model.profiles import Setup
from ceilonet.store import profiles, queue
from ceilonet.store.queue import Span

#: The wait for the last file of a span that has ended, s.
GRACE = 360


@dataclass(frozen=True)
class Change:
    #: The profiles that are new, or have new results, and their setup.
    stamps: Times
    setup: Setup | None = None
    #: The intervals whose mixing height may have changed with them, up to a day later.
    tracked: Times | None = None
    #: The station's newest stamp before the change, if nothing was taken away.
    newest_before: np.datetime64 | None = None


@dataclass(frozen=True)
class Kind:
    #: In the queue, and as the metrics' `job` label. Neither may change once released.
    name: str
    label: str
    #: Does one span (for `ingest`, one file), in a worker process.
    run: Callable[[RegisteredStation, Any], Any]
    #: The lowest number goes first. It must be above that of any kind which sets this one off.
    priority: int
    #: The spans of this kind that a change calls for.
    spans: Callable[[RegisteredStation, Change], list[Span]] = lambda station, change: []
    sets_off: tuple["Kind", ...] = ()
    #: Whether a change is sure to leave one of those spans' results as they are.
    unmoved: Callable[[Connection, RegisteredStation, Change, Span], bool] = lambda *_: False
    #: Whether it needs more than the database, and so never goes to another machine.
    local: bool = False
    #: Whether its spans in the station's newest hour go before any station's other work.
    live: bool = False
    #: Whether even the last two days' spans wait for older ones.
    oldest_first: bool = False


def enqueue(
    connection: Connection, station: RegisteredStation, kinds: Sequence[Kind], change: Change
) -> None:
    work = [
        span
        for kind in kinds
        for span in kind.spans(station, change)
        if not kind.unmoved(connection, station, change, span)
    ]
    queue.add(connection, station.id, work, station.claim)


def enqueue_stored(
    connection: Connection,
    station: RegisteredStation,
    kinds: Sequence[Kind],
    first: np.datetime64,
    last: np.datetime64,
) -> None:
    """The same for the stored profiles in a time, but not for what rests on dropped ones."""
    kept_from = profiles.dropped_before(connection, station.id) or EARLIEST
    first = max(first, kept_from + 2 * station.science.reach + 1)
    stamps = profiles.hours_with_data(connection, station.id, first, last)
    change = Change(stamps, profiles.setup_at(connection, station.id, first))
    work = [s for kind in kinds for s in kind.spans(station, change) if s.first >= kept_from]
    queue.add(connection, station.id, work, station.claim)
