"""When each inbox is scanned, and which of its files then need reading."""

import threading
import time
from pathlib import Path

import structlog

from ceilonet.daemon import intake
from ceilonet.daemon.inbox import Inbox, ignoring
from ceilonet.daemon.turns import Turns
from ceilonet.daemon.watcher import Watcher
from ceilonet.store import database, stations

#: Seconds between scans of an inbox that is missing, or whose events cannot be had.
_SOON = 3.0
#: A scan that lasts longer is stuck, most likely on a dead mount, s.
_STUCK = 120.0
log = structlog.get_logger()


class Scans:
    def __init__(self, turns: Turns, events: bool) -> None:
        self._turns = turns
        self.watcher = Watcher(turns.agenda.add, self.request, events)
        self._lock = threading.Lock()
        self._due: dict[str, float] = {}
        self._running: dict[str, float] = {}
        self._problems: dict[str, str | None] = {}
        self._repeat = events
        self._threads: list[threading.Thread] = []

    def request(self, station: str) -> None:
        with self._lock:
            self._due[station] = 0.0

    def forget(self, station: str) -> None:
        self.watcher.forget(station)
        with self._lock:
            self._due.pop(station, None)

    @property
    def idle(self) -> bool:
        with self._lock:
            return not self._running and all(due > 0 for due in self._due.values())

    def start_due(self) -> None:
        """See that a thread works through the scans that are due, even if others hang."""
        now = time.monotonic()
        with self._lock:
            slow = sum(now - since > _SOON for since in self._running.values())
            stuck = [name for name, since in self._running.items() if now - since > _STUCK]
            waiting = any(due <= now and s not in self._running for s, due in self._due.items())
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if waiting and len(self._threads) <= slow:
            self._threads.append(threading.Thread(target=self._work, name="scan", daemon=True))
            self._threads[-1].start()
        for name in stuck:
            self._report(name, "the inbox does not answer")

    def _next(self) -> str | None:
        now = time.monotonic()
        with self._lock:
            free = (name for name in self._due if name not in self._running)
            name = min(free, key=self._due.__getitem__, default=None)
            if name is None or self._due[name] > now:
                return None
            self._due[name], self._running[name] = float("inf"), now
            return name

    def _work(self) -> None:
        link = self._turns.link
        while link.up.is_set() and not self._turns.stopping.is_set() and (name := self._next()):
            wait = _SOON
            try:
                wait = self._scan(name)
            except database.ERRORS as error:
                link.lost(database.explain(error))
                self.request(name)
            except Exception:
                log.exception("scan failed", station=name)
            with self._lock:
                del self._running[name]
                if self._repeat and name in self._due:
                    self._due[name] = min(self._due[name], time.monotonic() + wait)

    def _scan(self, name: str) -> float:
        """Queue the files that are new or changed; the seconds until the next scan."""
        config, target = self._turns.config, self._turns.targets.get(name)
        if target is None or name not in config.stations:
            return config.rescan_interval
        station, problems = config.stations[name], list[str]()
        ignored = ignoring(config.ignore)
        inbox = Inbox(name, station.inbox, ignored, config.data_dir, station.ancillary)
        changed = intake.unread(target, self.watcher.scan(inbox, problems))
        changed.sort(key=lambda entry: (entry[1].st_mtime_ns, entry[0]), reverse=True)
        self._turns.agenda.add_found(name, [Path(path) for path, _ in changed])
        self._report(name, problems[0] if problems else None)
        wait = station.poll_interval or config.rescan_interval
        missing = bool(problems) and not station.inbox.is_dir()
        return min(wait, _SOON) if missing or name in self.watcher.deaf else wait

    def _report(self, name: str, problem: str | None) -> None:
        if self._problems.get(name, "") == problem or name not in self._turns.targets:
            return
        with self._turns.link.engine.begin() as connection:
            stored = problem and database.storable(problem)
            stations.set_inbox_problem(connection, self._turns.targets[name].id, stored)
        if problem:
            log.error("inbox unreadable", station=name, cause=stored)
        elif self._problems.get(name):
            log.info("inbox readable again", station=name)
        self._problems[name] = problem
