"""The declaration of a kind of job, and the queueing of the work that new data require."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.arrays import Times
from ceilonet.model.profiles import Setup
from ceilonet.store import queue
from ceilonet.store.measurements.profiles import Keys
from ceilonet.store.products.bases import Unit
from ceilonet.store.queue import Span

GRACE = 360  # Time for which a job waits for late files after its period has ended, s. Hand-set.


@dataclass(frozen=True)
class Change:
    """A station's new profiles or results, from which further jobs follow."""

    stamps: Times  # The time stamps of the profiles that are new or have new results.
    setup: Setup | None = None  # The instrument setup of the new profiles.
    tracked: Times | None = None  # The ends of the intervals whose MLH or mass may have changed.
    newest_before: np.datetime64 | None = None  # The station's newest time stamp before the change.


@dataclass(frozen=True)
class Kind:
    name: str  # The name of the job kind in the queue. It must not change once released.
    label: str  # The `job` label in the metrics, which must not change once released.
    run: Callable[[RegisteredStation, Any], Any]  # The function that processes one span or file.
    priority: int  # Lower numbers run first. A job must run after the jobs that queue it.
    #: A function that returns the spans to queue for this kind of job after a change of data.
    spans: Callable[[Connection, RegisteredStation, Change], list[Span]] = lambda *_: []
    triggers: tuple["Kind", ...] = ()  # The kinds of job that are queued after this kind of job.
    local: bool = False  # Whether the job needs local files, and so never runs on a cluster.
    live: bool = False  # Whether the job's spans in a station's newest hour precede other work.
    oldest_first: bool = False  # Whether spans run in time order, with no priority for recent days.


@dataclass(frozen=True)
class Derived:
    """The functions by which the results of a kind of job are reconciled with their inputs."""

    name: str  # The name of the kind of job that makes the results.
    length: int  # The greatest length of a unit of results, s.
    #: The units that these profiles give, each with the digest of its present inputs.
    present: Callable[[Connection, RegisteredStation, Keys], list[Unit]]
    #: The stored units of a station's id that overlap a period, with their recorded digests.
    stored: Callable[[Connection, int, np.datetime64, np.datetime64], list[Unit]]
    withdraw: Callable[[Connection, RegisteredStation, list[Unit]], None]
    #: The work for the units with these ends.
    spans: Callable[[RegisteredStation, Times], list[Span]]
    #: A label for the configuration of the optional part of the results, or None if that is off.
    options: Callable[[RegisteredStation], str | None]


def enqueue(
    connection: Connection, station: RegisteredStation, kinds: Sequence[Kind], change: Change
) -> None:
    """Queue the spans that a change of data affects, for each of the given kinds of job."""
    work = [span for kind in kinds for span in kind.spans(connection, station, change)]
    queue.add(connection, station.id, work, station.claim)
