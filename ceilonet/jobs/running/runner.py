"""Runs the jobs of the daemon, `import` and `reprocess`, by one rule for failures.

A job that fails is tried `job_attempts` times; then its span is parked, or its file set aside.
An outage is not the job's fault and does not count: for a cluster the local workers stand in, and
for the database the caller waits.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import structlog

from ceilonet.config.keys import Config
from ceilonet.jobs import ingest, restamp
from ceilonet.jobs.kind import Kind
from ceilonet.jobs.running.cluster import Cluster, Unreachable
from ceilonet.jobs.running.workers import JobError, Outage, WorkerPool
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.errors import CeilonetError
from ceilonet.store import queue
from ceilonet.version import __version__

#: Seconds for which the local workers stand in for a cluster that has failed.
_CLUSTER_REST = 60.0
log = structlog.get_logger()


def _following(kind: Kind) -> list[Kind]:
    return [one for direct in kind.sets_off for one in (direct, *_following(direct))]


#: Every kind of queued work follows from a file or a clock; by name, in order of priority.
_ALL = restamp.KIND, *_following(ingest.KIND)
KINDS = {kind.name: kind for kind in sorted(_ALL, key=lambda kind: kind.priority)}
ORDER = {
    "kinds": list(KINDS),
    "live": [kind.name for kind in KINDS.values() if kind.live],
    "oldest_first": [kind.name for kind in KINDS.values() if kind.oldest_first],
}


@dataclass
class Runner:
    config: Config
    pool: WorkerPool
    cluster: Cluster | None
    #: Told of each job: its kind, its seconds, and whether it failed.
    observe: Callable[[Kind, float, bool], object] = lambda kind, seconds, failed: None
    stopping: threading.Event = field(default_factory=threading.Event)
    _cluster_back: float = 0.0
    _failures: Counter[tuple[int, Path]] = field(default_factory=Counter)

    def _anywhere(self, kind: Kind, local: bool, *arguments: object) -> Any:
        if self.cluster and not local and time.monotonic() >= self._cluster_back:
            try:
                return self.cluster.run(kind.run, *arguments)
            # If the database is away for the local workers too, they will say so.
            except (Unreachable, Outage) as error:
                self._cluster_back = time.monotonic() + _CLUSTER_REST
                log.warning("cluster unavailable; working locally", cause=str(error))
        return self.pool.run(kind.run, *arguments)

    def _attempt(self, kind: Kind, local: bool, station: RegisteredStation, subject: object) -> Any:
        """The job's result, or its error if it is to blame for that. An outage is raised."""
        start = time.monotonic()
        try:
            result = self._anywhere(kind, local, station, subject)
        except JobError as error:
            result = error
        self.observe(kind, time.monotonic() - start, isinstance(result, JobError))
        if isinstance(result, Outage):
            raise result
        if isinstance(result, JobError):
            if self.stopping.is_set():  # we have ended its worker ourselves
                raise CeilonetError("interrupted")
            station.engine.connect().close()  # raises if it was the server that did not answer
        return result

    def read(self, station: RegisteredStation, path: Path, local: bool) -> ingest.Ingested | None:
        """Take a file in; None if it is to be tried again. Only `local` workers see an inbox."""
        outcome: ingest.Ingested | JobError = self._attempt(ingest.KIND, local, station, path)
        if isinstance(outcome, JobError):
            self._failures[station.id, path] += 1
            if self._failures[station.id, path] < self.config.job_attempts:
                return None
            outcome = ingest.set_aside(station, path, outcome)
        del self._failures[station.id, path]
        if outcome.missing and not local:
            outcome = ingest.Ingested(failure="the worker cannot see it")
        ingest.log_losses(station, path, outcome)
        return outcome

    def process(
        self, station: RegisteredStation, span: queue.Span
    ) -> int | Literal["failed", "parked"]:
        """Do a queued span; the number of its results. One that has failed stays in the queue."""
        if span.kind not in KINDS:  # Another release has queued the span, and can do it later.
            cause = f"ceilonet {__version__} has no job of the kind '{span.kind}'"
            with station.engine.begin() as connection:
                queue.park_kind(connection, station.id, span.kind, cause)
            log.error("span parked", station=station.name, span=str(span), cause=cause)
            return "parked"
        kind, attempts, delay = KINDS[span.kind], self.config.job_attempts, self.config.retry_delay
        outcome: int | JobError = self._attempt(kind, kind.local, station, span)
        if not isinstance(outcome, JobError):
            return outcome
        with station.engine.begin() as connection:
            parked = queue.fail(connection, station.id, span, str(outcome), attempts, delay)
        event = "span parked" if parked else "span failed"
        log.error(event, station=station.name, span=str(span), cause=str(outcome))
        return "parked" if parked else "failed"
