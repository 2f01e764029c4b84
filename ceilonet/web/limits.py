"""Limits on concurrent requests, which keep threads free for /healthz whatever the load."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flask import abort, request

_MAX_WAIT = 15.0  # Longest time for which an HTTP request waits in the queue, s.


class RequestLimit:
    """A limit on the numbers of running and waiting HTTP requests of one class."""

    def __init__(self, running: int, admitted: int, query_seconds: float) -> None:
        self.admitted, self.query_seconds = admitted, query_seconds
        self._places, self._turns = threading.Semaphore(admitted), threading.Semaphore(running)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait until the current HTTP request may run, or refuse it if the server is too busy."""
        busy = 429 if request.path.startswith("/api/") else 503
        if not self._places.acquire(blocking=False):
            abort(busy, "Too many requests are in progress; try again.")
        try:
            if not self._turns.acquire(timeout=_MAX_WAIT):
                abort(busy, f"The server was busy for {_MAX_WAIT:g} s; try again.")
            try:
                yield
            finally:
                self._turns.release()
        finally:
            self._places.release()


PAGES = RequestLimit(running=2, admitted=24, query_seconds=20)
#: Downloads and pictures run one at a time, because netCDF4 and Matplotlib are not thread-safe.
FILES = RequestLimit(running=1, admitted=8, query_seconds=60)
