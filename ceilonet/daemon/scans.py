"""Scans of the inboxes, which find the files that need reading. `schedule` says when."""

import threading
import time
from pathlib import Path

import structlog

from ceilonet.daemon.dispatcher import Dispatcher
from ceilonet.daemon.inbox import Inbox, ignoring
from ceilonet.daemon.watcher import Watcher
from ceilonet.jobs import ingest
from ceilonet.store import stations
from ceilonet.store.server import database

#: Seconds after which a scan no longer holds the others up, and after which it counts as stuck.
_SLOW, _STUCK = 3.0, 120.0
log = structlog.get_logger()


class Scans:
    def __init__(self, dispatcher: Dispatcher, events: bool) -> None:
        self._dispatcher = dispatcher
        self.watcher = Watcher(dispatcher.waiting.add, self.request, events)
        self._lock = threading.Lock()
        self._wanted: dict[str, None] = {}
        #: When each scan in progress began.
        self._running: dict[str, float] = {}
        self._missing: set[str] = set()
        self._problems: dict[str, str | None] = {}
        self._threads: list[threading.Thread] = []

    def request(self, station: str, unless_running: bool = False) -> None:
        with self._lock:
            if not (unless_running and station in self._running):
                self._wanted[station] = None

    @property
    def idle(self) -> bool:
        with self._lock:
            return not (self._running or self._wanted)

    def start_wanted(self) -> None:
        """See that a thread works through the scans, even if others hang on a dead mount."""
        with self._lock:
            slow = sum(time.monotonic() - since > _SLOW for since in self._running.values())
            waiting = self._wanted.keys() - self._running.keys()
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if waiting and len(self._threads) <= slow:
            self._threads.append(threading.Thread(target=self._work, name="scan", daemon=True))
            self._threads[-1].start()

    def check_troubled(self) -> None:
        """Scan the inboxes that are missing or send no events, and report those that hang."""
        for name in (self._missing | self.watcher.deaf) & self._dispatcher.stations.keys():
            self.request(name, unless_running=True)
        for name, since in self._running.copy().items():
            if time.monotonic() - since > _STUCK:
                self._report(name, "the inbox does not answer")

    def _next(self) -> str | None:
        with self._lock:
            if name := next((name for name in self._wanted if name not in self._running), None):
                del self._wanted[name]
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
                db.lost(database.explain(error))
                self.request(name)
            except Exception:
                log.exception("scan failed", station=name)
            with self._lock:
                del self._running[name]

    def _scan(self, name: str) -> bool:
        """Queue the files that are new or changed; whether the inbox is there."""
        config, station = self._dispatcher.runner.config, self._dispatcher.stations.get(name)
        if station is None or name not in config.stations:
            return True
        own, problems = config.stations[name], list[str]()
        inbox = Inbox(name, own.inbox, ignoring(config.ignore), config.data_dir, own.ancillary)
        changed = ingest.unread(station, self.watcher.scan(inbox, problems))
        changed.sort(key=lambda entry: (entry[1].st_mtime_ns, entry[0]), reverse=True)
        self._dispatcher.waiting.add_found(name, [Path(path) for path, _ in changed])
        self._report(name, problems[0] if problems else None)
        return not problems or own.inbox.is_dir()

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
