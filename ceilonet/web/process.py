"""The child process that serves the site, at a low priority so that it cannot delay the daemon.

Several times a second, the child asks its parent, the daemon or `serve`, for its state through a
pipe. It asks for the metrics in the same way when they are scraped.
"""

import multiprocessing
import os
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import NamedTuple

import structlog

from ceilonet import logs
from ceilonet.web import server
from ceilonet.web.backend import Backend

_NICENESS = 10
_POLL_PERIOD = 0.2  # Time between the site process's requests for its parent's state, s.
_PARENT_TIMEOUT = 8.0  # Silence after which the site reports its parent process as stalled, s.
_CHILD_TIMEOUT = 120.0  # Silence of the site process after which its parent replaces it, s.
_RESTART_DELAY = 1.0  # Pause before a failed site process is replaced, s.
log = structlog.get_logger()


class ParentState(NamedTuple):
    names: list[str] | None
    database_up: bool
    trouble: str | None


class _Parent:
    """The site process's link to its parent process, the daemon or `serve`."""

    def __init__(self, backend: Backend, pipe: Connection, has_metrics: bool) -> None:
        self._pipe, self._scraping, self._scraped = pipe, threading.Event(), threading.Event()
        self.backend = replace(backend, trouble=self._trouble)
        self.backend.metrics = self._metrics if has_metrics else None

    def poll(self, with_metrics: bool = False) -> None:
        """Fetch the parent process's state, and end the site process if the parent has ended."""
        try:
            self._pipe.send(with_metrics)
            state, metrics = self._pipe.recv()
        except (EOFError, OSError):
            os._exit(0)
        self.backend.names, self.backend.database_up, self._fault = ParentState(*state)
        self._answered = time.monotonic()
        if with_metrics:
            self._newest_metrics: bytes = metrics
            self._scraped.set()

    def follow(self) -> None:
        while True:
            if scraping := self._scraping.wait(_POLL_PERIOD):
                self._scraping.clear()
            self.poll(scraping)

    def _trouble(self) -> str | None:
        return "stalled" if time.monotonic() - self._answered > _PARENT_TIMEOUT else self._fault

    def _metrics(self) -> bytes | None:
        self._scraped.clear()
        self._scraping.set()
        return self._newest_metrics if self._scraped.wait(_PARENT_TIMEOUT) else None


def _serve(
    backend: Backend, sockets: list[socket.socket], pipe: Connection, has_metrics: bool
) -> None:
    """Serve the site at a low priority. This is the child process's entry point."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    os.nice(_NICENESS)
    logs.configure()
    parent = _Parent(backend, pipe, has_metrics)
    run = server.prepare(parent.backend, sockets)
    parent.poll()
    threading.Thread(target=parent.follow, daemon=True).start()
    run()


class SiteProcess:
    """Supervisor that starts the site process, sends it the state, and replaces it if it fails."""

    def __init__(
        self,
        address: str,
        backend: Backend,
        state: Callable[[], ParentState],
        metrics: Callable[[], bytes] | None = None,
    ) -> None:
        self._backend, self._state, self._metrics = backend, state, metrics
        # The parent process owns the sockets, so HTTP requests wait while the site restarts.
        self._sockets, self._closing = server.listen(address), threading.Event()
        self._start_child()
        threading.Thread(target=self._supervise, name="site", daemon=True).start()

    def _start_child(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        with far_end:
            arguments = self._backend, self._sockets, far_end, self._metrics is not None
            self._child = context.Process(target=_serve, args=arguments, name="site", daemon=True)
            self._child.start()

    def _supervise(self) -> None:
        while True:
            try:
                while self._pipe.poll(_CHILD_TIMEOUT):
                    with_metrics = self._pipe.recv()
                    metrics = self._metrics() if with_metrics and self._metrics else None
                    self._pipe.send((self._state(), metrics))
                raise TimeoutError(f"no request for {_CHILD_TIMEOUT:g} s")
            except Exception as error:
                if self._closing.wait(_RESTART_DELAY):
                    return
                code = self._child.exitcode
                log.error("the site's process failed", cause=repr(error), exit_code=code)
            self._child.kill()
            with suppress(OSError):  # If the site process cannot start, the loop tries again.
                self._start_child()

    def close(self) -> None:
        self._closing.set()
        self._child.kill()
        for listener in self._sockets:
            listener.close()
