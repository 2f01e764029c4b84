"""The queue of stations that have work. Live data go first, and backlogs are served in rotation."""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import chain
from pathlib import Path


class Urgency(IntEnum):
    """The priority of a waiting station. Stations with a lower number are served first."""

    FILES = 0  # Files have just arrived in the station's inbox.
    LIVE_WORK = 1  # A job is due for the station's newest hour of data.
    BACKLOG = 2  # The station has only older files to read or older data to process.


@dataclass
class _UnreadFiles:
    #: Files that are ready to be read. The file at the end is read first.
    ready: OrderedDict[Path, None] = field(default_factory=OrderedDict)
    #: Files that are still open for writing, each with the monotonic time at which it is read.
    settling: dict[Path, float] = field(default_factory=dict)


class StationQueue:
    """A thread-safe queue in which one thread holds a station from `acquire` until `release`."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._files: dict[str, _UnreadFiles] = {}
        self._queues: list[OrderedDict[str, None]] = [OrderedDict() for _ in Urgency]
        self._active: dict[str, float] = {}  # Time at which a thread took each active station.

    def wake(self, station: str, urgency: Urgency = Urgency.BACKLOG) -> None:
        with self._changed:
            if not any(station in queue for queue in self._queues[:urgency]):
                self._queues[urgency][station] = None
                for queue in self._queues[urgency + 1 :]:
                    queue.pop(station, None)
            self._changed.notify()

    def add(self, station: str, path: Path, delay: float = 0) -> None:
        """Queue a changed file after `delay` seconds. Later changes do not extend the delay."""
        with self._changed:
            files = self._files.setdefault(station, _UnreadFiles())
            if delay:
                files.settling.setdefault(path, time.monotonic() + delay)
                return
            files.settling.pop(path, None)
            files.ready[path] = None
            files.ready.move_to_end(path)
            self.wake(station, Urgency.FILES)

    def add_scanned(self, station: str, newest_first: list[Path]) -> None:
        """Queue the files from an inbox scan: the newest first, the others after those queued."""
        with self._changed:
            ready = self._files.setdefault(station, _UnreadFiles()).ready
            new = [path for path in newest_first if path not in ready]
            for path in new:
                ready[path] = None
                ready.move_to_end(path, last=False)
            if new:
                # The newest file is read first: it may be live data on a mount without events.
                ready.move_to_end(new[0])
                self.wake(station, Urgency.FILES)

    def release_settled(self) -> None:
        now = time.monotonic()
        with self._changed:
            for station, files in self._files.items():
                for path in [path for path, due in files.settling.items() if due <= now]:
                    self.add(station, path)

    def next_file(self, station: str) -> Path | None:
        with self._changed:
            files = self._files.get(station)
            return files.ready.popitem()[0] if files and files.ready else None

    def acquire(self, timeout: float) -> str | None:
        def most_urgent() -> str | None:
            return next((name for name in chain(*self._queues) if name not in self._active), None)

        with self._changed:
            if (station := self._changed.wait_for(most_urgent, timeout)) is not None:
                for queue in self._queues:
                    queue.pop(station, None)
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
            self._files.pop(station, None)
            for queue in self._queues:
                queue.pop(station, None)

    def files_waiting(self, station: str) -> int:
        with self._changed:
            return len(self._files[station].ready) if station in self._files else 0

    @property
    def idle(self) -> bool:
        with self._changed:
            settling = any(files.settling for files in self._files.values())
            return not (any(self._queues) or self._active or settling)

    @property
    def longest_turn(self) -> float:
        """The longest time for which any active station has been held by its thread, in s."""
        with self._changed:
            now = time.monotonic()
            return now - min(self._active.values(), default=now)
