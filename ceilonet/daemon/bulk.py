"""Work on the archive: the daemon's own jobs, many at a time, here or on a cluster."""

import hashlib
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from ceilonet.config import Config
from ceilonet.daemon import intake, jobs, marks
from ceilonet.daemon.cluster import Unreachable
from ceilonet.daemon.target import Target
from ceilonet.daemon.workers import JobError, Outage, WorkerLost, guarded
from ceilonet.errors import CeilonetError
from ceilonet.store import files, pending, stations
from ceilonet.store.pending import Kind, Span
from ceilonet.version import __version__

#: The time for which the database or the cluster may be away before the work is left, s.
_PATIENCE = 60.0
log = structlog.get_logger()


@dataclass
class Bulk:
    config: Config
    local: Executor
    #: For the jobs that need only the database.
    remote: Executor
    #: Jobs to run at once.
    width: int
    #: Called with the jobs done since the last call, and all that are known.
    advance: Callable[[int, int], object]
    tally: Counter[str] = field(default_factory=Counter)
    _known: int = 0

    def _call(self, executor: Executor, job: Callable[..., Any], *arguments: Any) -> Any:
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                return executor.submit(guarded, job, *arguments).result()
            except (Outage, Unreachable) as error:
                if time.monotonic() > deadline:
                    raise CeilonetError(f"{error}; the same command takes the work up") from None
                time.sleep(1)

    def _run_all(self, tasks: Sequence[Callable[[], str]]) -> None:
        self._known += len(tasks)
        threads, waiting = ThreadPoolExecutor(self.width), iter(tasks)
        running: set[Future[str]] = set()
        try:
            while running := running | set(
                map(threads.submit, islice(waiting, self.width - len(running)))
            ):
                done, running = wait(running, return_when=FIRST_COMPLETED)
                self.tally.update(future.result() for future in done)
                self.advance(len(done), self._known)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _span(self, target: Target, span: Span) -> str:
        executor = self.local if span.kind in jobs.LOCAL else self.remote
        try:
            self._call(executor, jobs.JOBS[span.kind], target, span)
        except JobError as error:
            attempts, delay = self.config.job_attempts, self.config.retry_delay
            with target.engine.begin() as connection:
                parked = pending.fail(connection, target.id, span, str(error), attempts, delay)
            log.warning("span failed", station=target.name, span=str(span), cause=str(error))
            return "parked" if parked else "retried"
        return "spans"

    def _due(
        self, target: Target, kind: Kind, first: np.datetime64, last: np.datetime64
    ) -> list[Callable[[], str]]:
        with target.engine.begin() as connection:
            due = pending.all_due(connection, target.id, kind, first, last)
        return [partial(self._span, target, span) for span in due]

    def drain(self, targets: Iterable[Target], first: np.datetime64, last: np.datetime64) -> None:
        """Do all pending work that reaches into this time, the stations side by side."""
        targets = list(targets)
        for kind in pending.KINDS:
            while any(each := [self._due(target, kind, first, last) for target in targets]):
                self._run_all([task for task in chain(*zip_longest(*each)) if task])

    def reprocess(
        self, targets: Sequence[Target], first: np.datetime64, last: np.datetime64, calibrate: bool
    ) -> None:
        """The same call after an interruption goes on where that one ended."""
        kinds: tuple[Kind, ...] = ("calibration", "products") if calibrate else ("products",)
        digests = {}
        for target in targets:
            call = repr((__version__, str(first), str(last), kinds, target.station))
            digests[target.id] = hashlib.sha256(call.encode()).hexdigest()
            with target.engine.begin() as connection:
                stations.hold(connection, target.id)
                if pending.begin_campaign(connection, target.id, digests[target.id]):
                    marks.stored(connection, target, first, last, kinds)
                else:
                    self.tally["resumed"] += 1
        # A new constant can change products beyond the time asked for.
        self.drain(
            targets, *((marks.EARLIEST, marks.LATEST) if calibrate else (first, last + 86_400))
        )
        for target in targets:
            with target.engine.begin() as connection:
                pending.end_campaign(connection, target.id, digests[target.id])

    def _file(self, target: Target, path: Path, signature: str) -> str:
        for attempt in range(1, intake.READ_ATTEMPTS + 1):
            try:
                outcome = self._call(self.remote, intake.ingest, target, path)
                break
            except JobError as error:
                if attempt == intake.READ_ATTEMPTS or not isinstance(error, WorkerLost):
                    outcome = intake.Ingested(failure=f"reading it failed: {error}")
                    intake.give_up(target, path, str(outcome.failure), signature)
                    break
        if outcome.missing:
            outcome = intake.Ingested(failure="the worker cannot see it")
        if outcome.failure:
            log.warning("file unreadable", path=files.key(path), reason=outcome.failure)
        return "unreadable" if outcome.failure else "files"

    def take_in(self, target: Target, found: Iterable[tuple[str, os.stat_result]]) -> None:
        """Read the files that the database does not know yet, and process them."""
        with target.engine.begin() as connection:
            known = files.signatures(connection, target.id)
        signed = sorted((path, intake.signature(s, target.reading_key)) for path, s in found)
        new = [(path, s) for path, s in signed if known.get(files.key(path)) != s]
        self.tally["known"] += len(signed) - len(new)
        self._run_all([partial(self._file, target, Path(path), s) for path, s in new])
        self.drain([target], marks.EARLIEST, marks.LATEST)
