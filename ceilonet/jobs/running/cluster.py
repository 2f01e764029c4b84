"""The execution of jobs on a Dask cluster."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from ceilonet.jobs.running.workers import JobError, WorkerLost, guarded
from ceilonet.model.errors import CeilonetError
from ceilonet.version import __version__

T = TypeVar("T")
_EXIT_DELAY = 2.0  # Time that a Dask worker has to report a job's timeout before it exits, s.
_MAX_WAIT = 90.0  # Longest wait in the cluster's queue before local workers take over, s.


class Unreachable(JobError):
    """The cluster could not run a job, for a reason that is not the job's fault."""


def _on_worker(version: str, timeout: float, job: Callable[[], T]) -> T:
    """Run a job on a Dask worker, with a time limit that excludes the wait in the queue.

    A thread cannot be killed, so the worker exits if a job hangs and a Dask nanny can restart it.
    """
    from distributed import get_worker

    if version != __version__:
        raise Unreachable(f"a Dask worker runs ceilonet {__version__}, not {version}")
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(job())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        return outcome.result(timeout)
    except TimeoutError:
        if get_worker().nanny:
            threading.Timer(_EXIT_DELAY, os._exit, [1]).start()
        raise WorkerLost(f"not done within {timeout:g} s") from None


class Cluster:
    """A Dask client that runs jobs as a `WorkerPool` does, and reconnects when necessary."""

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
                self.close()
                try:
                    self._client = self._dask.Client(self.address, timeout=10, set_as_default=False)
                except (OSError, ValueError) as error:
                    raise Unreachable(f"no Dask scheduler at {self.address}: {error}") from None
            return self._client

    def threads(self) -> int:
        """Return the number of jobs that the cluster's workers can run at once."""
        try:
            return int(sum(self._connected().nthreads().values()))
        except (OSError, RuntimeError) as error:
            raise Unreachable(f"the Dask scheduler at {self.address} is gone: {error}") from None

    def run(self, job: Callable[..., T], *arguments: object) -> T:
        try:
            if not self.threads():
                raise Unreachable(f"the Dask scheduler at {self.address} has no workers")
            call = partial(_on_worker, __version__, self.timeout, partial(guarded, job, *arguments))
            running = self._connected().submit(call, pure=False)
            try:
                result: T = running.result(self.timeout + _MAX_WAIT)
            finally:
                running.release()
        except JobError:
            raise
        except TimeoutError:
            raise Unreachable(f"the Dask cluster is busy: a job waited {_MAX_WAIT:g} s") from None
        except self._dask.KilledWorker:
            raise WorkerLost("the Dask workers that ran it died") from None
        except Exception as error:
            raise Unreachable(f"Dask: {type(error).__name__}: {error}") from None
        return result

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with suppress(OSError):
                client.close(timeout=2)
