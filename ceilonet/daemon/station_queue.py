"""The stations that have work, and their unread files: live data first, backlogs in rotation."""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path


class Urgency(IntEnum):
    """What a station waits for. None is served while one with a lower number waits."""

    FILES = 0
    LIVE_WORK = 1
    BACKLOG = 2


@dataclass
class _Work:
    #: Files that can be read, in the order in which they were noticed; the last goes first.
    ready: OrderedDict[Path, None] = field(default_factory=OrderedDict)
    #: Files that are being written, with the time at which to read them anyway.
    settling: dict[Path, float] = field(default_factory=dict)


class StationQueue:
    """Thread-safe. One thread at a time serves a station, from `acquire` to `release`."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._work: dict[str, _Work] = {}
        self._lines: list[OrderedDict[str, None]] = [OrderedDict() for _ in Urgency]
        #: The stations that are being served, and since when.
        self._active: dict[str, float] = {}

    def wake(self, station: str, urgency: Urgency = Urgency.BACKLOG) -> None:
        with self._changed:
            if not any(station in line for line in self._lines[:urgency]):
                self._lines[urgency][station] = None
                for line in self._lines[urgency + 1 :]:
                    line.pop(station, None)
            self._changed.notify()

    def add(self, station: str, path: Path, delay: float = 0) -> None:
        """Note a file that has just changed. Further changes do not put a delayed read off."""
        with self._changed:
            work = self._work.setdefault(station, _Work())
            if delay:
                work.settling.setdefault(path, time.monotonic() + delay)
                return
            work.settling.pop(path, None)
            work.ready[path] = None
            work.ready.move_to_end(path)
            self.wake(station, Urgency.FILES)

    def add_found(self, station: str, newest_first: list[Path]) -> None:
        """Note what a scan found; it goes behind what is already known."""
        with self._changed:
            ready = self._work.setdefault(station, _Work()).ready
            new = [path for path in newest_first if path not in ready]
            behind = bool(ready)
            for path in new:
                ready[path] = None
                ready.move_to_end(path, last=False)
            if new:
                if behind:  # the newest may be live data on a mount that sends no events
                    ready.move_to_end(new[0])
                self.wake(station, Urgency.FILES)

    def release_settled(self) -> None:
        now = time.monotonic()
        with self._changed:
            for station, work in self._work.items():
                for path in [path for path, due in work.settling.items() if due <= now]:
                    self.add(station, path)

    def next_file(self, station: str) -> Path | None:
        with self._changed:
            work = self._work.get(station)
            return work.ready.popitem()[0] if work and work.ready else None

    def acquire(self, timeout: float) -> str | None:
        def waiting() -> str | None:
            return next((s for line in self._lines for s in line if s not in self._active), None)

        with self._changed:
            if (station := self._changed.wait_for(waiting, timeout)) is not None:
                for line in self._lines:
                    line.pop(station, None)
                self._active[station] = time.monotonic()
            return station

    def release(self, station: str, more: bool) -> None:
        with self._changed:
            del self._active[station]
            if more or self.files_waiting(station):
                self.wake(station)
            self._changed.notify()

    def forget(self, station: str) -> None:
        with self._changed:
            self._work.pop(station, None)
            for line in self._lines:
                line.pop(station, None)

    def files_waiting(self, station: str) -> int:
        with self._changed:
            return len(self._work[station].ready) if station in self._work else 0

    @property
    def idle(self) -> bool:
        with self._changed:
            settling = any(work.settling for work in self._work.values())
            return not (any(self._lines) or self._active or settling)

    @property
    def longest_service(self) -> float:
        """The most seconds for which a station has now been held."""
        with self._changed:
            now = time.monotonic()
            return now - min(self._active.values(), default=now)
