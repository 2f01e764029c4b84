"""The work of `import` and `reprocess`, which run the daemon's jobs in parallel on an archive."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice, pairwise, product, zip_longest
from pathlib import Path

import numpy as np
import structlog

from ceilonet.jobs import calibrate, products
from ceilonet.jobs.intake import ingest
from ceilonet.jobs.reconciliation import Cause, reconcile
from ceilonet.jobs.running.runner import KINDS, Runner
from ceilonet.jobs.running.workers import Outage
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.errors import CeilonetError
from ceilonet.model.grid import EARLIEST, LATEST
from ceilonet.model.units import DAY
from ceilonet.store import queue, reprocessing, stations
from ceilonet.store.products import bases
from ceilonet.store.queue import Span

_MAX_OUTAGE = 60.0  # Longest wait for an unavailable database during archive work, s. Hand-set.
_BATCH = 20_000  # The number of spans fetched from the queue at a time, which limits memory use.
_REPORT_EVERY = 10.0  # Time between progress messages in the log, s.

log = structlog.get_logger()


def split_by_month(
    first: np.datetime64, last: np.datetime64
) -> list[tuple[np.datetime64, np.datetime64]]:
    """Return the parts of a period, split at month ends, which are also queue block boundaries."""
    starts = np.arange((first - 1).astype("M8[M]") + 1, (last - 1).astype("M8[M]") + 1)
    return [(a + 1, b) for a, b in pairwise([first - 1, *starts.astype("M8[s]"), last])]


@dataclass
class Archive:
    runner: Runner
    concurrency: int  # The number of jobs that run at once.
    #: A progress callback, which receives the numbers of newly finished jobs and of all jobs.
    advance: Callable[[int, int], object]
    counts: Counter[str] = field(default_factory=Counter)  # The number of jobs by outcome.
    _done: int = 0
    _later: int = 0  # The number of jobs expected in the months that are not queued yet.
    _reported: float = -_REPORT_EVERY

    def _retry_outages(self, task: Callable[[], str]) -> str:
        deadline = time.monotonic() + _MAX_OUTAGE
        while True:
            try:
                return task()
            except Outage as error:
                if time.monotonic() > deadline or self.runner.stopping.wait(1):
                    message = f"the workers cannot use the database: {error}"
                    raise CeilonetError(f"{message}; repeat the command to resume") from None

    def _progress(self, done: int, total: int) -> None:
        self._done += done
        self.advance(done, total)
        if time.monotonic() - self._reported >= _REPORT_EVERY:
            self._reported = time.monotonic()
            log.info("progress", done=self._done, expected=total)

    def _run_all(self, tasks: Sequence[Callable[[], str]], count: int) -> None:
        """Run tasks in parallel. `count` is the number of due tasks, including unfetched ones."""
        threads, waiting = ThreadPoolExecutor(self.concurrency), iter(tasks)
        running: set[Future[str]] = set()
        total = self._done + count + self._later
        try:
            while True:
                for task in islice(waiting, self.concurrency - len(running)):
                    running.add(threads.submit(self._retry_outages, task))
                if not running:
                    return
                done, running = wait(running, _REPORT_EVERY, FIRST_COMPLETED)
                self.counts.update(future.result() for future in done)
                self._progress(len(done), total)
        finally:
            if running:
                self.runner.stopping.set()
            threads.shutdown(wait=False, cancel_futures=True)

    def _span(self, station: RegisteredStation, span: Span) -> str:
        outcome = self.runner.process(station, span)
        return outcome if isinstance(outcome, str) else "spans"

    def _drain(
        self,
        registered: Sequence[RegisteredStation],
        period: tuple[np.datetime64, np.datetime64],
        kinds: Sequence[str] = tuple(KINDS),
    ) -> None:
        """Run all due jobs that overlap a period, alternating between the stations."""
        limit = _BATCH // max(len(registered), 1) + 1
        for kind in kinds:
            while True:
                tasks, count = [], 0
                for station in registered:
                    with station.engine.begin() as connection:
                        due, total = queue.oldest_due(connection, station.id, kind, period, limit)
                    tasks.append([partial(self._span, station, span) for span in due])
                    count += total
                if not count:
                    break
                self._run_all([task for task in chain(*zip_longest(*tasks)) if task], count)

    def reprocess(
        self,
        registered: Sequence[RegisteredStation],
        first: np.datetime64,
        last: np.datetime64,
        measure: bool,
    ) -> None:
        """Recompute a period month by month, which keeps the queue and the locks short.

        An interrupted run resumes when it is repeated. With `measure`, the calibrations are
        recomputed before the products.
        """
        call, ends = f"{first} {last} {measure}", []
        for station in registered:
            with station.engine.begin() as connection:
                days = list(bases.days(connection, station.id, first, last))
            ends.append(np.array([days[0][0], days[-1][1]] if days else [], "M8[s]"))
        if not len(stamps := np.concatenate([np.array([], "M8[s]"), *ends])):
            log.warning("no profiles are stored for this time", first=f"{first}Z", last=f"{last}Z")
        kinds = [calibrate.DERIVED, products.DERIVED] if measure else [products.DERIVED]
        parts = split_by_month(stamps.min(), stamps.max()) if len(stamps) else []
        for kind, (start, stop) in product(kinds, parts):
            left = (end - max(begin, stop) for begin, end in filter(len, ends) if end > stop)
            self._later = sum(int(seconds.astype(int)) for seconds in left) // queue.BLOCK
            part = f"{kind.name} {stop}"
            for station in registered:
                with station.engine.begin() as connection:
                    stations.lock_station(connection, station.id)
                    if reprocessing.begin(connection, station.id, station.digest, call, part):
                        reconcile(connection, station, kind, (start, stop), Cause.REPROCESSING)
                    else:
                        self.counts["resumed"] += 1
            names = [kind.name] if kind is calibrate.DERIVED else list(KINDS)
            self._drain(registered, (start, stop), names)
        # A new calibration constant can change products outside the requested period.
        self._drain(registered, (EARLIEST, LATEST) if measure else (first, last + DAY))
        for station in registered:
            with station.engine.begin() as connection:
                reprocessing.end(connection, station.id, station.digest, call)

    def _file(self, station: RegisteredStation, path: Path) -> str:
        outcome = None
        while outcome is None:
            outcome = self.runner.read(station, path, local=self.runner.cluster is None)
        return "unreadable" if outcome.failure or outcome.all_rejected else "files"

    def import_files(self, station: RegisteredStation, scanned: ingest.ScannedFiles) -> None:
        """Read the files that are new, changed or failed, and compute their products."""
        new = sorted({path for path, _ in ingest.unread(station, scanned, retry=True)})
        self.counts["known"] += len(scanned) - len(new)
        self._run_all([partial(self._file, station, Path(path)) for path in new], len(new))
        self._drain([station], (EARLIEST, LATEST))
