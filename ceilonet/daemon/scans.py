"""Scans of the inboxes, which find the files that need reading. `schedule` times them."""

import os
import threading
import time
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import structlog

from ceilonet.config.keys import Config
from ceilonet.daemon import inbox as inboxes
from ceilonet.daemon.dispatcher import Dispatcher
from ceilonet.daemon.inbox import Inbox
from ceilonet.daemon.watcher import Watcher
from ceilonet.jobs.intake import ingest
from ceilonet.store import stations
from ceilonet.store.lineage import refusals
from ceilonet.store.server import database

_SLOW_SCAN = 3.0  # Duration of a scan after which another thread takes the remaining inboxes, s.
_HUNG_SCAN = 120.0  # Duration of a scan after which its inbox is reported as unreadable, s.
log = structlog.get_logger()


class Scans:
    """The scans and file events of all folders. A folder is named by its key in `inboxes`."""

    def __init__(self, dispatcher: Dispatcher, events: bool, of_lines: Mapping[str, str]) -> None:
        self._dispatcher, self._line_problems = dispatcher, of_lines
        self.inboxes: dict[str, Inbox] = {}
        self.watcher = Watcher(self._on_file, self.request, events)
        self._lock = threading.Lock()
        self._requested: dict[str, None] = {}  # Folders that await a scan, in order of request.
        self._running: dict[str, float] = {}  # Start time of each scan in progress, by folder.
        self._missing: set[str] = set()  # Folders that are absent or not fully scanned.
        self._problems: dict[str, str | None] = {}  # The problem of each folder that was scanned.
        self._reported: dict[str, str | None] = {}  # Each station's last reported problem.
        #: For each path that an event has named, its folder and why no station reads it. A file
        #: that has gone has no reason.
        self._noted: dict[str, tuple[Path, str | None]] = {}
        self._reporting = threading.Lock()
        self._threads: list[threading.Thread] = []

    def configure(self, config: Config) -> None:
        """Take the folders of a configuration, and request a scan of each."""
        old, self.inboxes = self.inboxes, inboxes.configured(config)
        for key in old.keys() - self.inboxes.keys():
            self.watcher.forget(key)
        self._reported = {}
        for key in self.inboxes:
            self.request(key)

    def request(self, key: str, unless_running: bool = False) -> None:
        with self._lock:
            if not (unless_running and key in self._running):
                self._requested[key] = None

    def _on_file(self, key: str, path: Path, delay: float | None) -> None:
        """Queue a changed file for its stations. A file without a delay has gone."""
        if inbox := self.inboxes.get(key):
            names, reason = ((), None) if delay is None else inbox.assign(str(path))
            for name in names:
                self._dispatcher.waiting.add(name, path, delay or 0)
            with self._lock:
                self._noted.pop(str(path), None)
                if not names:
                    self._noted[str(path)] = inbox.folder, reason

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
        """Scan the folders that are missing or cannot be watched, and store what has been noted."""
        for key in (self._missing | self.watcher.unwatched) & self.inboxes.keys():
            self.request(key, unless_running=True)
        for key, since in self._running.copy().items():
            if time.monotonic() - since > _HUNG_SCAN:
                self._problems[key] = "the inbox does not answer"
        if self._dispatcher.db.up.is_set():
            self._report(self.inboxes)
            with self._lock:
                noted, self._noted = self._noted, {}
            if noted:
                with self._dispatcher.db.engine.begin() as connection:
                    refusals.note(connection, noted)

    def _next(self) -> str | None:
        with self._lock:
            if key := next((key for key in self._requested if key not in self._running), None):
                del self._requested[key]
                self._running[key] = time.monotonic()
            return key

    def _work(self) -> None:
        db, stopping = self._dispatcher.db, self._dispatcher.runner.stopping
        while db.up.is_set() and not stopping.is_set() and (key := self._next()):
            self._missing.add(key)
            try:
                if (inbox := self.inboxes.get(key)) is None or self._scan(key, inbox):
                    self._missing.remove(key)
            except database.ERRORS as error:
                db.mark_down(database.explain(error))
                self.request(key)
            except Exception:
                log.exception("scan failed", folder=key)
            with self._lock:
                del self._running[key]

    def _scan(self, key: str, inbox: Inbox) -> bool:
        """Queue a folder's new and changed files. Return False if the folder is missing."""
        problems, found, unclaimed = list[str](), defaultdict(list), {}
        for entry in self.watcher.scan(key, inbox, problems):
            names, reason = inbox.assign(entry[0])
            for name in names:
                found[name].append(entry)
            if reason:
                unclaimed[entry[0]] = inbox.folder, reason
        registered = self._dispatcher.stations
        for name in found.keys() & registered.keys():
            changed = ingest.unread(registered[name], found[name])
            changed.sort(key=lambda entry: (entry[1].st_mtime_ns, entry[0]), reverse=True)
            self._dispatcher.waiting.add_scanned(name, [Path(path) for path, _ in changed])
        if not problems:
            with self._dispatcher.db.engine.begin() as connection:
                refused = refusals.unreadable(connection, list(inbox.stations))
                gone = [path for path in refused if "\\x" not in path and not os.path.lexists(path)]
                refusals.note(connection, dict.fromkeys(gone, (inbox.folder, None)))
                if key.startswith("inbox"):
                    refusals.replace_unclaimed(connection, inbox.folder, unclaimed)
        self._problems[key] = problems[0] if problems else None
        self._report({key: inbox})
        return not problems or inbox.folder.is_dir()

    def _report(self, scanned: Mapping[str, Inbox]) -> None:
        """Store and log the changed problem of each station that reads these folders."""
        config, registered = self._dispatcher.runner.config, self._dispatcher.stations
        names = {
            name for key, own in scanned.items() if key in self._problems for name in own.stations
        }
        with self._reporting:
            for name in names & registered.keys() & config.stations.keys():
                keys = config.stations[name]
                own = self._problems.get(f"inbox {keys.inbox}"), self._line_problems.get(name)
                problem = own[0] or own[1] or self._problems.get(f"ancillary {keys.ancillary}")
                if (before := self._reported.get(name, "")) == problem:
                    continue
                stored = problem and database.storable(problem)
                with self._dispatcher.db.engine.begin() as connection:
                    stations.set_inbox_problem(connection, registered[name].id, stored)
                if problem and problem != own[1]:
                    log.error("inbox unreadable", station=name, cause=stored)
                elif before and not problem:
                    log.info("inbox readable again", station=name)
                self._reported[name] = problem
