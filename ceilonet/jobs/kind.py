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

GRACE = 360  # Time for which a job waits for late files after its period has ended, s. Hand-set.


@dataclass(frozen=True)
class Change:
    """A change to a station's profiles or results, from which further jobs follow."""

    stamps: Times  # The time stamps of the profiles that have changed or have new results.
    setup: Setup | None = None  # The instrument setup of the changed profiles.
    tracked: Times | None = None  # The ends of the intervals whose MLH may have changed.
    #: The station's newest time stamp before the change, or None if any profile was removed.
    newest_before: np.datetime64 | None = None


@dataclass(frozen=True)
class Kind:
    name: str  # The name of the job kind in the queue. It must not change once released.
    label: str  # The `job` label in the metrics, which must not change once released.
    run: Callable[[RegisteredStation, Any], Any]  # The function that processes one span or file.
    priority: int  # Lower numbers run first. A job must run after the jobs that queue it.
    #: A function that returns the spans to queue for this kind of job after a change of data.
    spans: Callable[[RegisteredStation, Change], list[Span]] = lambda station, change: []
    triggers: tuple["Kind", ...] = ()  # The kinds of job that are queued after this kind of job.
    #: A function that returns whether a change of data certainly leaves a span's results unchanged.
    unaffected: Callable[[Connection, RegisteredStation, Change, Span], bool] = lambda *_: False
    local: bool = False  # Whether the job needs local files, and so never runs on a cluster.
    live: bool = False  # Whether the job's spans in a station's newest hour precede other work.
    oldest_first: bool = False  # Whether spans run in time order, with no priority for recent days.


def enqueue(
    connection: Connection, station: RegisteredStation, kinds: Sequence[Kind], change: Change
) -> None:
    """Queue the spans that a change of data affects, for each of the given kinds of job."""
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
    """Queue jobs for a period's profiles, except jobs that need profiles dropped by retention."""
    kept_from = profiles.dropped_before(connection, station.id) or EARLIEST
    first = max(first, kept_from + 2 * station.science.max_half_window + 1)
    stamps = profiles.hours_with_data(connection, station.id, first, last)
    change = Change(stamps, profiles.setup_at(connection, station.id, first))
    work = [s for kind in kinds for s in kind.spans(station, change) if s.first >= kept_from]
    queue.add(connection, station.id, work, station.claim)
