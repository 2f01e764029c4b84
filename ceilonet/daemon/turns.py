"""A station's turn: read a few of its files, newest first, then do its most urgent pending work."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import structlog

from ceilonet.config import Config
from ceilonet.daemon import intake, jobs
from ceilonet.daemon.agenda import Agenda
from ceilonet.daemon.cluster import Unreachable
from ceilonet.daemon.link import Link
from ceilonet.daemon.metrics import Metrics
from ceilonet.daemon.target import Target
from ceilonet.daemon.workers import JobError, Outage, WorkerLost, guarded
from ceilonet.store import database, files, pending

T = TypeVar("T")
#: Seconds of reading after which a turn moves on, so that a backlog holds nobody up.
_READING_TIME = 1.0
#: Seconds for which the local workers stand in for a cluster that has failed.
_CLUSTER_REST = 60.0
log = structlog.get_logger()


@dataclass
class Turns:
    config: Config
    link: Link
    agenda: Agenda
    executor: Executor
    metrics: Metrics
    stopping: threading.Event
    cluster: Executor | None = None
    targets: dict[str, Target] = field(default_factory=dict)
    files_read: int = 0
    _cluster_back: float = 0.0
    _deaths: Counter[Path] = field(default_factory=Counter)

    def serve(self) -> None:
        """Take turns until the daemon stops. Each worker process has a thread that does this."""
        while not self.stopping.is_set():
            if not self.link.up.wait(0.2) or (name := self.agenda.begin_turn(0.2)) is None:
                continue
            more = True
            try:
                more = name in self.targets and self._take(self.targets[name])
            except (Outage, *database.ERRORS) as error:
                self.link.lost(database.explain(error))
            except Exception:
                if not self.stopping.is_set():
                    log.exception("turn failed", station=name)
                    self.stopping.wait(1)
            finally:
                self.agenda.end_turn(name, more)

    def call(self, job: Callable[..., T], *arguments: Any, local: bool = True) -> T:
        start = time.monotonic()
        try:
            if self.cluster and not local and start >= self._cluster_back:
                try:
                    return self.cluster.submit(guarded, job, *arguments).result()
                # If the database is away for the local workers too, they will say so.
                except (Unreachable, Outage) as error:
                    self._cluster_back = time.monotonic() + _CLUSTER_REST
                    log.warning("cluster unavailable; working locally", cause=str(error))
            return self.executor.submit(guarded, job, *arguments).result()
        except JobError:
            self.metrics.job_failures.labels(job.__name__).inc()
            raise
        finally:
            self.metrics.job_seconds.labels(job.__name__).observe(time.monotonic() - start)

    def _take(self, target: Target) -> bool:
        deadline = time.monotonic() + _READING_TIME
        while time.monotonic() < deadline and not self.stopping.is_set():
            if (path := self.agenda.next_file(target.name)) is None:
                break
            try:
                self._read(target, path)
            except Exception:
                self.agenda.add(target.name, path)
                raise
        # While files wait, older work would only have to be done again.
        reading = bool(self.agenda.files_waiting(target.name))
        with self.link.engine.begin() as connection:
            due = pending.next_due(connection, target.id, target.digest, reading)
        if due and not self.stopping.is_set():
            self._process(target, due[0])
        return len(due) > 1 or bool(due and due[0].kind in jobs.FEEDING)

    def _read(self, target: Target, path: Path) -> None:
        try:
            outcome = self.call(intake.ingest, target, path)
        except Outage:
            raise
        except JobError as error:
            if self.stopping.is_set():
                return
            self._deaths[path] += 1
            if isinstance(error, WorkerLost) and self._deaths[path] < intake.READ_ATTEMPTS:
                self._check_database()
                self.agenda.add(target.name, path)
                return
            outcome = intake.give_up(target, path, error)
        self._deaths.pop(path, None)
        self.files_read += 1
        self.metrics.count_file(target.name, outcome)
        intake.log_losses(target, path, outcome)
        if outcome.stored:
            name = files.key(path)
            log.info("profiles stored", station=target.name, path=name, profiles=outcome.stored)

    def _check_database(self) -> None:
        """A job also times out when the server is silent, and is then not to blame."""
        try:
            with self.link.engine.connect():
                pass
        except database.ERRORS:
            self._deaths.clear()
            raise

    def _process(self, target: Target, span: pending.Span) -> None:
        try:
            count = self.call(jobs.JOBS[span.kind], target, span, local=span.kind in jobs.LOCAL)
        except Outage:
            raise
        except JobError as error:
            if not self.stopping.is_set():
                jobs.note_failure(target, span, error, self.config)
                self.agenda.wake(target.name)
            return
        if count:
            log.info("span processed", station=target.name, span=str(span), results=count)
