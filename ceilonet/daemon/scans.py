"""Scans of the inboxes, which find the files that need reading. `schedule` times them."""

import threading
import time
from pathlib import Path

import structlog

from ceilonet.daemon.dispatcher import Dispatcher
from ceilonet.daemon.inbox import Inbox, name_matcher
from ceilonet.daemon.watcher import Watcher
from ceilonet.jobs import ingest
from ceilonet.store import stations
from ceilonet.store.server import database

_SLOW_SCAN = 3.0  # Duration of a scan after which another thread takes the remaining inboxes, s.
_HUNG_SCAN = 120.0  # Duration of a scan after which its inbox is reported as unreadable, s.
log = structlog.get_logger()


class Scans:
    def __init__(self, dispatcher: Dispatcher, events: bool) -> None:
        self._dispatcher = dispatcher
        self.watcher = Watcher(dispatcher.waiting.add, self.request, events)
        self._lock = threading.Lock()
        self._requested: dict[str, None] = {}  # Stations that await a scan, in order of request.
        self._running: dict[str, float] = {}  # Start time of each scan in progress, by station.
        self._missing: set[str] = set()  # Stations whose inbox is absent or not fully scanned.
        self._problems: dict[str, str | None] = {}  # Each station's last reported inbox problem.
        self._threads: list[threading.Thread] = []

    def request(self, station: str, unless_running: bool = False) -> None:
        with self._lock:
            if not (unless_running and station in self._running):
                self._requested[station] = None

    @property
    def idle(self) -> bool:
        with self._lock:
            return not (self._running or self._requested)

    def start_requested(self) -> None:
        """Start a thread for the requested inbox scans, unless an unblocked one is running."""
        with self._lock:
            slow = sum(time.monotonic() - since > _SLOW_SCAN for since in self._running.values())
            waiting = self._requested.keys() - self._running.keys()
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if waiting and len(self._threads) <= slow:
            self._threads.append(threading.Thread(target=self._work, name="scan", daemon=True))
            self._threads[-1].start()

    def poll_unwatched(self) -> None:
        """Scan the inboxes that are missing or cannot be watched, and report scans that hang."""
        for name in (self._missing | self.watcher.unwatched) & self._dispatcher.stations.keys():
            self.request(name, unless_running=True)
        for name, since in self._running.copy().items():
            if time.monotonic() - since > _HUNG_SCAN:
                self._report(name, "the inbox does not answer")

    def _next(self) -> str | None:
        with self._lock:
            if name := next((name for name in self._requested if name not in self._running), None):
                del self._requested[name]
                self._running[name] = time.monotonic()
            return name

    def _work(self) -> None:
        db, stopping = self._dispatcher.db, self._dispatcher.runner.stopping
        while db.up.is_set() and not stopping.is_set() and (name := self._next()):
            self._missing.add(name)
            try:
                if self._scan(name):
                    self._missing.remove(name)
            except database.ERRORS as error:
                db.mark_down(database.explain(error))
                self.request(name)
            except Exception:
                log.exception("scan failed", station=name)
            with self._lock:
                del self._running[name]

    def _scan(self, name: str) -> bool:
        """Queue the station's new and changed files. Return False if its inbox is missing."""
        config, station = self._dispatcher.runner.config, self._dispatcher.stations.get(name)
        if station is None or name not in config.stations:
            return True
        keys, ignored, problems = config.stations[name], name_matcher(config.ignore), list[str]()
        inbox = Inbox(name, keys.inbox, ignored, config.data_dir, keys.ancillary)
        changed = ingest.unread(station, self.watcher.scan(inbox, problems))
        changed.sort(key=lambda entry: (entry[1].st_mtime_ns, entry[0]), reverse=True)
        self._dispatcher.waiting.add_scanned(name, [Path(path) for path, _ in changed])
        self._report(name, problems[0] if problems else None)
        return not problems or inbox.folder.is_dir()

    def _report(self, name: str, problem: str | None) -> None:
        station = self._dispatcher.stations.get(name)
        if station is None or self._problems.get(name, "") == problem:
            return
        with station.engine.begin() as connection:
            stored = problem and database.storable(problem)
            stations.set_inbox_problem(connection, station.id, stored)
        if problem:
            log.error("inbox unreadable", station=name, cause=stored)
        elif self._problems.get(name):
            log.info("inbox readable again", station=name)
        self._problems[name] = problem
