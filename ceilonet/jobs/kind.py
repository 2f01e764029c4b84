"""The declaration of a kind of job, and the queueing of the work that a change of data requires."""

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

GRACE = 360  # Time for which a span waits after its end for its last file, s. Hand-set.


@dataclass(frozen=True)
class Change:
    """A change to a station's profiles or results, from which further jobs follow."""

    stamps: Times  # The time stamps of the profiles that have changed or have new results.
    setup: Setup | None = None  # The setup of the changed profiles.
    tracked: Times | None = None  # The intervals whose mixing layer height may have changed.
    #: The station's newest time stamp before the change, or None if any profile was removed.
    newest_before: np.datetime64 | None = None


@dataclass(frozen=True)
class Kind:
    name: str  # The kind's name in the queue, which must not change once released.
    label: str  # The `job` label in the metrics, which must not change once released.
    run: Callable[[RegisteredStation, Any], Any]  # Processes one span or file in a worker process.
    priority: int  # The lowest priority runs first. It must exceed that of any triggering kind.
    #: Returns the spans of this kind that a change requires.
    spans: Callable[[RegisteredStation, Change], list[Span]] = lambda station, change: []
    triggers: tuple["Kind", ...] = ()  # The kinds of job that this kind's results trigger.
    #: Returns whether a change certainly leaves a span's results as they are.
    unaffected: Callable[[Connection, RegisteredStation, Change, Span], bool] = lambda *_: False
    local: bool = False  # Whether the job needs local files, and so never runs on a cluster.
    live: bool = False  # Whether spans in a station's newest hour precede all other queued work.
    oldest_first: bool = False  # Whether even the last two days' spans wait for older spans.


def enqueue(
    connection: Connection, station: RegisteredStation, kinds: Sequence[Kind], change: Change
) -> None:
    """Queue the spans of these kinds of job that a change affects."""
    work = [
        span
        for kind in kinds
        for span in kind.spans(station, change)
        if not kind.unaffected(connection, station, change, span)
    ]
    queue.add(connection, station.id, work, station.claim)


def enqueue_stored(
    connection: Connection,
    station: RegisteredStation,
    kinds: Sequence[Kind],
    first: np.datetime64,
    last: np.datetime64,
) -> None:
    """Queue jobs for a period's stored profiles, except spans that need dropped profiles."""
    kept_from = profiles.dropped_before(connection, station.id) or EARLIEST
    first = max(first, kept_from + 2 * station.science.max_half_window + 1)
    stamps = profiles.hours_with_data(connection, station.id, first, last)
    change = Change(stamps, profiles.setup_at(connection, station.id, first))
    work = [s for kind in kinds for s in kind.spans(station, change) if s.first >= kept_from]
    queue.add(connection, station.id, work, station.claim)
