"""The child process that serves the site, at a low priority so that it cannot delay the daemon.

The parent, which is the daemon or `serve`, sends its state through a pipe several times a second.
When the child asks for the metrics, the next message also carries those.
"""

import multiprocessing
import os
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import NamedTuple

import structlog

from ceilonet import logs
from ceilonet.web import server
from ceilonet.web.backend import Backend

_NICENESS = 10
_REPORT_PERIOD = 0.2  # Time between two messages from the parent, s.
_MAX_SILENCE = 8.0  # Time without a message after which the parent counts as stalled, s.
_RESTART_DELAY = 1.0  # Pause before a child that has died is replaced, s.
log = structlog.get_logger()


class ParentState(NamedTuple):
    names: list[str] | None
    database_up: bool
    trouble: str | None


def _serve(url: str, sockets: list[socket.socket], pipe: Connection, has_metrics: bool) -> None:
    """Run in the child: serve the site until the parent closes the pipe or dies."""
    from flask import abort  # The parent does not need Flask, so it is imported here.

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    os.nice(_NICENESS)
    logs.configure()
    scraping, scraped, newest_metrics = threading.Lock(), threading.Event(), b""

    def metrics() -> bytes:
        with scraping:
            scraped.clear()
            pipe.send(None)
        if not scraped.wait(_MAX_SILENCE):
            abort(503, "The daemon has stalled.")
        return newest_metrics

    def trouble() -> str | None:
        return "stalled" if time.monotonic() - received > _MAX_SILENCE else state.trouble

    with suppress(EOFError, OSError):
        (state, _), received = pipe.recv(), time.monotonic()
        backend = Backend(url, state.names, state.database_up, trouble)
        backend.metrics = metrics if has_metrics else None
        server.start(backend, sockets)
        while True:
            (state, text), received = pipe.recv(), time.monotonic()
            backend.names, backend.database_up = state.names, state.database_up
            if text is not None:
                newest_metrics = text
                scraped.set()
    os._exit(0)


class SiteProcess:
    """Starts the child, keeps it informed, and replaces it if it dies."""

    def __init__(
        self,
        address: str,
        url: str,
        state: Callable[[], ParentState],
        metrics: Callable[[], bytes] | None = None,
    ) -> None:
        self._url, self._state, self._metrics = url, state, metrics
        # The parent owns the sockets, so requests wait while the child is being replaced.
        self._sockets, self._closing = server.listen(address), threading.Event()
        self._start_child()
        threading.Thread(target=self._supervise, name="site", daemon=True).start()

    def _start_child(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        with far_end:
            arguments = self._url, self._sockets, far_end, self._metrics is not None
            self._child = context.Process(target=_serve, args=arguments, name="site", daemon=True)
            self._child.start()

    def _supervise(self) -> None:
        while not self._closing.is_set():
            try:
                asked = False
                while self._pipe.poll(0 if asked else _REPORT_PERIOD):
                    asked = self._pipe.recv() is None
                self._pipe.send(
                    (self._state(), self._metrics() if asked and self._metrics else None)
                )
            except (EOFError, OSError):
                if not self._closing.wait(_RESTART_DELAY):
                    log.error("the site's process ended; restarting it", code=self._child.exitcode)
                    self._start_child()

    def close(self) -> None:
        self._closing.set()
        self._child.kill()
        for listener in self._sockets:
            listener.close()
