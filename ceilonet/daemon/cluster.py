"""Dask distributed as an executor for the jobs."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any, ParamSpec, TypeVar

from ceilonet.daemon.workers import JobError, WorkerLost
from ceilonet.errors import CeilonetError
from ceilonet.version import __version__

P = ParamSpec("P")
T = TypeVar("T")
#: Time beyond a job's limit for which its worker is left alive, s.
_GRACE = 2.0


class Unreachable(JobError):
    """The cluster could not take the job, which is itself not at fault."""


def _on_worker(version: str, timeout: float, job: Callable[[], T]) -> T:
    """A thread cannot be ended, so a job that hangs ends its worker, if a nanny will replace it."""
    from distributed import get_worker

    if version != __version__:
        raise Unreachable(f"a Dask worker runs ceilonet {__version__}, not {version}")
    # By then the job has been given up, and Dask does not hand it to the next worker.
    watchdog = threading.Timer(timeout + _GRACE, os._exit, [1])
    watchdog.daemon = True
    if get_worker().nanny:
        watchdog.start()
    try:
        return job()
    finally:
        watchdog.cancel()


class Cluster(Executor):
    """Like `WorkerPool`, `submit` returns when the job has ended. It connects again as needed."""

    def __init__(self, address: str, timeout: float) -> None:
        try:
            import distributed
        except ImportError:
            raise CeilonetError(
                "Dask is missing: install ceilonet with the extra 'cluster'"
            ) from None
        self._dask: Any = distributed
        self.address, self.timeout = address, timeout
        self._client: Any = None
        self._lock = threading.Lock()

    def _connected(self) -> Any:
        with self._lock:
            if self._client is None or self._client.status != "running":
                self.shutdown()
                try:
                    self._client = self._dask.Client(self.address, timeout=10, set_as_default=False)
                except (OSError, ValueError) as error:
                    raise Unreachable(f"no Dask scheduler at {self.address}: {error}") from None
            return self._client

    def threads(self) -> int:
        """How many jobs its workers can run at once."""
        try:
            return int(sum(self._connected().nthreads().values()))
        except (OSError, RuntimeError) as error:
            raise Unreachable(f"the Dask scheduler at {self.address} is gone: {error}") from None

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        outcome: Future[T] = Future()
        try:
            if not self.threads():
                raise Unreachable(f"the Dask scheduler at {self.address} has no workers")
            job = partial(_on_worker, __version__, self.timeout, partial(fn, *args, **kwargs))
            running = self._connected().submit(job, pure=False)
            try:
                outcome.set_result(running.result(self.timeout))
            finally:
                running.release()
        except JobError as error:
            outcome.set_exception(error)
        except TimeoutError:
            outcome.set_exception(WorkerLost(f"not done within {self.timeout:g} s"))
        except self._dask.KilledWorker:
            outcome.set_exception(WorkerLost("the Dask workers that ran it died"))
        except Exception as error:
            outcome.set_exception(Unreachable(f"Dask: {type(error).__name__}: {error}"))
        return outcome

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        client, self._client = self._client, None
        if client is not None:
            with suppress(OSError):
                client.close(timeout=2)
