"""The execution of jobs for the daemon, `import` and `reprocess`, with one rule for failures.

A failing job is tried `job_attempts` times, and then its span is parked or its file is marked as
failed. An outage does not count as an attempt: local workers replace an unavailable cluster, and
the caller waits for an unavailable database.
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
from ceilonet.jobs.intake import ingest, restamp
from ceilonet.jobs.kind import Kind
from ceilonet.jobs.running.cluster import Cluster, Unreachable
from ceilonet.jobs.running.workers import JobError, Outage, WorkerPool
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.errors import CeilonetError
from ceilonet.store import queue
from ceilonet.version import __version__

_CLUSTER_PAUSE = 60.0  # Time for which local workers replace a failed cluster, s. Hand-set.
log = structlog.get_logger()


def _descendants(kind: Kind) -> list[Kind]:
    return [job for child in kind.triggers for job in (child, *_descendants(child))]


# Every kind of queued job follows from a new file or from a changed clock setting.
_ALL = restamp.KIND, *_descendants(ingest.KIND)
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
    #: A callback that receives each job's kind, its duration in s, and whether the job failed.
    observe: Callable[[Kind, float, bool], object] = lambda kind, seconds, failed: None
    stopping: threading.Event = field(default_factory=threading.Event)
    _cluster_retry_at: float = 0.0
    _failures: Counter[tuple[int, Path]] = field(default_factory=Counter)

    def _dispatch(self, kind: Kind, local: bool, *arguments: object) -> Any:
        if self.cluster and not local and time.monotonic() >= self._cluster_retry_at:
            try:
                return self.cluster.run(kind.run, *arguments)
            # A database outage may affect only the cluster, so the local workers are tried too.
            except (Unreachable, Outage) as error:
                self._cluster_retry_at = time.monotonic() + _CLUSTER_PAUSE
                log.warning("cluster unavailable; working locally", cause=str(error))
        return self.pool.run(kind.run, *arguments)

    def _attempt(self, kind: Kind, local: bool, station: RegisteredStation, subject: object) -> Any:
        """Run a job once and return its result or its JobError. A database outage is raised."""
        start = time.monotonic()
        try:
            result = self._dispatch(kind, local, station, subject)
        except JobError as error:
            result = error
        self.observe(kind, time.monotonic() - start, isinstance(result, JobError))
        if isinstance(result, Outage):
            raise result
        if isinstance(result, JobError):
            if self.stopping.is_set():  # The job failed because the shutdown ended its worker.
                raise CeilonetError("interrupted")
            station.engine.connect().close()  # Connecting raises an error if the database is down.
        return result

    def read(self, station: RegisteredStation, path: Path, local: bool) -> ingest.Ingested | None:
        """Ingest a file; return the outcome, or None to retry. Inbox files need `local`."""
        outcome: ingest.Ingested | JobError = self._attempt(ingest.KIND, local, station, path)
        if isinstance(outcome, JobError):
            self._failures[station.id, path] += 1
            if self._failures[station.id, path] < self.config.job_attempts:
                return None
            outcome = ingest.mark_failed(station, path, outcome)
        del self._failures[station.id, path]
        if outcome.missing and not local:
            outcome = ingest.Ingested(failure="the worker cannot see the file")
        ingest.log_problems(station, path, outcome)
        return outcome

    def process(
        self, station: RegisteredStation, span: queue.Span
    ) -> int | Literal["failed", "parked"]:
        """Run a span's job and return its number of results. A failed span stays in the queue."""
        if span.kind not in KINDS:  # Another release queued this job kind, and can run it later.
            cause = f"ceilonet {__version__} has no job of the kind '{span.kind}'"
            with station.engine.begin() as connection:
                queue.park_kind(connection, station.id, span.kind, cause)
            log.error("span parked", station=station.name, span=str(span), cause=cause)
            return "parked"
        kind, attempts, delay = KINDS[span.kind], self.config.job_attempts, self.config.retry_delay
        outcome: int | JobError = self._attempt(kind, kind.local, station, span)
        if not isinstance(outcome, JobError):
            return outcome
        cause = str(outcome)
        with station.engine.begin() as connection:
            parked = queue.record_failure(connection, station.id, span, cause, attempts, delay)
        event = "span parked" if parked else "span failed"
        log.error(event, station=station.name, span=str(span), cause=cause)
        return "parked" if parked else "failed"
