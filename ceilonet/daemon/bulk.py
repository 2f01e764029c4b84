"""Work on the archive: the daemon's own jobs, many at a time, here or on a cluster."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice, pairwise, product, zip_longest
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import structlog

from ceilonet.config import Config
from ceilonet.daemon import intake, jobs, marks
from ceilonet.daemon.cluster import Unreachable
from ceilonet.daemon.inbox import Found
from ceilonet.daemon.target import Target
from ceilonet.daemon.workers import JobError, Outage, WorkerLost, guarded
from ceilonet.errors import CeilonetError
from ceilonet.store import campaigns, pending, profiles, stations
from ceilonet.store.pending import Kind, Span
from ceilonet.units import DAY

T = TypeVar("T")
#: The time for which the database or the cluster may be away before the work is left, s.
_PATIENCE = 60.0
#: Jobs that are fetched at a time, which bounds the memory.
_BATCH = 20_000
#: Seconds between log lines on the progress.
_REPORT_EVERY = 10.0

log = structlog.get_logger()


def months(first: np.datetime64, last: np.datetime64) -> list[tuple[np.datetime64, np.datetime64]]:
    """The time from `first` to `last` in parts that end with a month, as its blocks do."""
    starts = np.arange((first - 1).astype("M8[M]") + 1, (last - 1).astype("M8[M]") + 1)
    return [(a + 1, b) for a, b in pairwise([first - 1, *starts.astype("M8[s]"), last])]


@dataclass
class Bulk:
    config: Config
    local: Executor
    #: For the jobs that need only the database.
    remote: Executor
    #: Jobs to run at once.
    width: int
    #: Called with the jobs done since the last call, and all that are expected.
    advance: Callable[[int, int], object]
    tally: Counter[str] = field(default_factory=Counter)
    _interrupted: bool = False
    _done: int = 0
    #: Jobs that are expected in months that have not been marked yet.
    _later: int = 0
    _reported: float = -_REPORT_EVERY

    def _call(self, executor: Executor, job: Callable[..., T], *arguments: Any) -> T:
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                return executor.submit(guarded, job, *arguments).result()
            except JobError as error:
                if self._interrupted:  # its worker was ended, and the job is not to blame
                    raise CeilonetError("interrupted") from None
                if not isinstance(error, Outage | Unreachable):
                    raise
                if time.monotonic() > deadline:
                    where = "the workers have no database: " * isinstance(error, Outage)
                    message = f"{where}{error}; the same command takes the work up"
                    raise CeilonetError(message) from None
                time.sleep(1)

    def _progress(self, done: int, total: int) -> None:
        self._done += done
        self.advance(done, total)
        if time.monotonic() - self._reported >= _REPORT_EVERY:
            self._reported = time.monotonic()
            log.info("progress", done=self._done, expected=total)

    def _run_all(self, tasks: Sequence[Callable[[], str]], count: int) -> None:
        """These are the first of `count` that are known."""
        threads, waiting = ThreadPoolExecutor(self.width), iter(tasks)
        running: set[Future[str]] = set()
        total = self._done + count + self._later
        try:
            while True:
                running |= set(map(threads.submit, islice(waiting, self.width - len(running))))
                if not running:
                    return
                done, running = wait(running, _REPORT_EVERY, FIRST_COMPLETED)
                self.tally.update(future.result() for future in done)
                self._progress(len(done), total)
        finally:
            self._interrupted = bool(running)
            threads.shutdown(wait=False, cancel_futures=True)

    def _span(self, target: Target, span: Span) -> str:
        executor = self.local if span.kind in jobs.LOCAL else self.remote
        try:
            self._call(executor, jobs.JOBS[span.kind], target, span)
        except JobError as error:
            return "parked" if jobs.note_failure(target, span, error, self.config) else "retried"
        return "spans"

    def _drain(
        self,
        targets: Sequence[Target],
        first: np.datetime64,
        last: np.datetime64,
        kinds: Sequence[Kind] = pending.KINDS,
    ) -> None:
        """Do all pending work that reaches into this time, the stations side by side."""
        limit = _BATCH // max(len(targets), 1) + 1
        for kind in kinds:
            while True:
                each, count = [], 0
                for target in targets:
                    with target.engine.begin() as connection:
                        due, known = pending.oldest_due(
                            connection, target.id, kind, first, last, limit
                        )
                    each.append([partial(self._span, target, span) for span in due])
                    count += known
                if not count:
                    break
                self._run_all([task for task in chain(*zip_longest(*each)) if task], count)

    def reprocess(
        self, targets: Sequence[Target], first: np.datetime64, last: np.datetime64, calibrate: bool
    ) -> None:
        """A month at a time, so that few marks wait and no station is locked for long.

        The same call after an interruption goes on where that one ended.
        """
        call, ends = f"{first} {last} {calibrate}", []
        for target in targets:
            with target.engine.begin() as connection:
                ends.append(profiles.ends(connection, target.id, first, last))
        if not len(stamps := np.concatenate([np.array([], "M8[s]"), *ends])):
            log.warning("no profiles are stored for this time", first=f"{first}Z", last=f"{last}Z")
        kinds: tuple[Kind, ...] = ("calibration", "products") if calibrate else ("products",)
        parts = months(stamps.min(), stamps.max()) if len(stamps) else []
        for kind, (start, stop) in product(kinds, parts):
            left = (own[1] - max(own[0], stop) for own in ends if len(own) and own[1] > stop)
            self._later = sum(int(seconds.astype(int)) for seconds in left) // pending.BLOCK
            for target in targets:
                with target.engine.begin() as connection:
                    stations.hold(connection, target.id)
                    if campaigns.begin(
                        connection, target.id, target.digest, call, f"{kind} {stop}"
                    ):
                        marks.stored(connection, target, start, stop, (kind,))
                    else:
                        self.tally["resumed"] += 1
            self._drain(targets, start, stop, (kind,) if kind == "calibration" else pending.KINDS)
        # A new constant can change products beyond the time asked for.
        rest = (marks.EARLIEST, marks.LATEST) if calibrate else (first, last + DAY)
        self._drain(targets, *rest)
        for target in targets:
            with target.engine.begin() as connection:
                campaigns.end(connection, target.id, target.digest, call)

    def _file(self, target: Target, path: Path, attempts: int = intake.READ_ATTEMPTS) -> str:
        try:
            outcome = self._call(self.remote, intake.ingest, target, path)
        except JobError as error:
            if isinstance(error, WorkerLost) and attempts > 1:
                return self._file(target, path, attempts - 1)
            outcome = intake.give_up(target, path, error)
        if outcome.missing:
            outcome = intake.Ingested(failure="the worker cannot see it")
        intake.log_losses(target, path, outcome)
        return "unreadable" if outcome.failure or outcome.useless else "files"

    def take_in(self, target: Target, found: Found) -> None:
        """Read the files that are new to the database or have failed, and process them."""
        new = sorted({path for path, _ in intake.unread(target, found, retry=True)})
        self.tally["known"] += len(found) - len(new)
        self._run_all([partial(self._file, target, Path(path)) for path in new], len(new))
        self._drain([target], marks.EARLIEST, marks.LATEST)
