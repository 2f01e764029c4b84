"""A process pool in which a job that crashes or hangs costs that job alone."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from queue import LifoQueue
from typing import Any, ParamSpec, TypeVar

from ceilonet.config import Config
from ceilonet.store import database

P = ParamSpec("P")
T = TypeVar("T")


class JobError(Exception):
    """A job failed. The message says how, and holds no secret."""


class Outage(JobError):
    """The database could not serve the job, which is itself not at fault."""


class WorkerLost(JobError):
    """The job's process ended."""


def worker_count(config: Config) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return config.workers or min(cores or 1, 8)


def guarded(job: Callable[..., T], *arguments: Any) -> T:
    """Run a job, and turn its failure into one that crosses process borders as plain text."""
    try:
        return job(*arguments)
    except database.ERRORS as error:
        raise (Outage if database.is_outage(error) else JobError)(database.explain(error)) from None
    except Exception as error:
        raise JobError(f"{type(error).__name__}: {error}") from error


def _start_worker() -> None:
    # The daemon decides when its workers end, but none may outlive it.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    import ceilonet.daemon.intake
    import ceilonet.daemon.jobs  # noqa: F401  (now, rather than on a job's time)


def _timed(seconds: float, job: Callable[[], T]) -> T:
    # SIGALRM's default action ends the process even while it is stuck inside a C library.
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        return job()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


class _Worker:
    """One process. A shared ProcessPoolExecutor would fail every job when one of them crashed."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pool = ProcessPoolExecutor(1, context, initializer=_start_worker)
        self.pool.submit(os.getpid)
        (self.process,) = self.pool._processes.values()

    def exit_code(self) -> int | None:
        """The pool's own thread reaps the process too, and the code shows only after that."""
        deadline = time.monotonic() + 3
        while self.process.exitcode is None and time.monotonic() < deadline:
            time.sleep(0.01)
        return self.process.exitcode

    def kill(self) -> None:
        self.process.kill()
        self.pool.shutdown(wait=False, cancel_futures=True)


class WorkerPool(Executor):
    """`submit` runs the job at once on a free worker, and returns when it has ended."""

    #: Time beyond a job's own limit for its worker to start, or to die, s.
    _GRACE = 30.0

    def __init__(self, size: int, timeout: float) -> None:
        # One job is one core's work; BLAS threads would only compete with the other workers.
        for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        self.timeout = timeout
        self._closed = False
        self._all = {_Worker() for _ in range(size)}
        self._free: LifoQueue[_Worker] = LifoQueue()
        for worker in self._all:
            self._free.put(worker)

    def _replaced(self, worker: _Worker) -> _Worker:
        worker.kill()
        if self._closed:
            return worker
        self._all.add(fresh := _Worker())
        self._all.discard(worker)
        return fresh

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        outcome: Future[T] = Future()
        worker = self._free.get()
        try:
            if not worker.process.is_alive():
                worker = self._replaced(worker)
            running = worker.pool.submit(_timed, self.timeout, partial(fn, *args, **kwargs))
            outcome.set_result(running.result(self.timeout + self._GRACE))
        except (BrokenProcessPool, TimeoutError) as error:
            code = worker.exit_code()
            late = isinstance(error, TimeoutError) or code == -signal.SIGALRM
            cause = f"not done within {self.timeout:g} s" if late else f"the worker died ({code})"
            outcome.set_exception(WorkerLost(cause))
            worker = self._replaced(worker)
        except Exception as error:
            outcome.set_exception(error)
        finally:
            self._free.put(worker)
        return outcome

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers now. A job in progress is one transaction, which rolls back."""
        self._closed = True
        for worker in list(self._all):
            worker.kill()
        for worker in list(self._all) if wait else ():
            worker.process.join(2)
