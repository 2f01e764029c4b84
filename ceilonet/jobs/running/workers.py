"""A pool of worker processes in which a job that crashes or hangs affects no other job."""

import multiprocessing
import os
import re
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from queue import LifoQueue
from typing import Any, TypeVar

import loky

from ceilonet import memory
from ceilonet.config.keys import Config
from ceilonet.store.server import database, partitions

T = TypeVar("T")
_START_TIMEOUT = 60.0  # Longest wait for a worker process to start, s.


class JobError(Exception):
    """A job has failed. The message gives the cause and contains no password."""


class Outage(JobError):
    """A job failed only because the database was unavailable."""


class WorkerLost(JobError):
    """The process that ran a job has died or has exceeded the time limit."""


def worker_count(config: Config) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return config.workers or min(cores or 1, 8)


def guarded(job: Callable[..., T], *arguments: Any) -> T:
    """Run a job, and turn any failure into a JobError, which can pass between processes."""
    try:
        return job(*arguments)
    except database.ERRORS as error:
        partitions.forget()
        raise (Outage if database.is_outage(error) else JobError)(database.explain(error)) from None
    except Exception as error:
        raise JobError(f"{type(error).__name__}: {error}") from error


def _start_worker() -> None:
    # Workers ignore signals, because the daemon stops them. They also exit if the daemon dies.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    import ceilonet.jobs.intake.ingest  # noqa: F401  (The import must not use up a job's time limit.)

    memory.tune()


class WorkerPool:
    """A pool of workers with one loky executor each, as a crash fails all jobs of an executor."""

    def __init__(self, size: int, timeout: float) -> None:
        # Each job uses one core, because BLAS threads would only compete with the other workers.
        for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        # A worker starts in its parent's folder, which may be inaccessible after sudo.
        try:
            os.chdir(Path.cwd())
        except OSError:
            os.chdir("/")
        self.timeout, self._closed = timeout, False
        self._workers = [self._started() for _ in range(size)]
        self._free: LifoQueue[int] = LifoQueue()
        for number in range(size):
            self._free.put(number)

    @staticmethod
    def _started() -> tuple[Any, Future[int]]:
        spawn = multiprocessing.get_context("spawn")
        worker = loky.ProcessPoolExecutor(1, context=spawn, initializer=_start_worker)
        return worker, worker.submit(os.getpid)

    def _replace(self, number: int) -> None:
        self._workers[number][0].shutdown(kill_workers=True)
        if not self._closed:
            self._workers[number] = self._started()

    def _submit(self, number: int, *call: object) -> Future[Any]:
        worker, ready = self._workers[number]
        ready.result(_START_TIMEOUT)
        running: Future[Any] = worker.submit(guarded, *call)
        return running

    def run(self, job: Callable[..., T], *arguments: object) -> T:
        number = self._free.get()
        try:
            try:
                running = self._submit(number, job, *arguments)
            except BrokenProcessPool:  # The worker died while it was idle.
                self._replace(number)
                running = self._submit(number, job, *arguments)
            result: T = running.result(self.timeout)
            return result
        except (BrokenProcessPool, TimeoutError) as error:
            self._replace(number)
            how = "".join(re.findall(r" \{(.*?)\}", str(error))) or "for no known reason"
            late = f"not done within {self.timeout:g} s"
            cause = late if isinstance(error, TimeoutError) else f"the worker died: {how}"
            raise WorkerLost(cause) from None
        finally:
            self._free.put(number)

    def close(self) -> None:
        """Kill the workers. A running job is one transaction, which the database rolls back."""
        self._closed = True
        for number in range(len(self._workers)):
            self._replace(number)
