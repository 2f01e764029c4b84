"""Detection of new and changed files in the inboxes through Linux's inotify events.

watchdog's Observer needs a thread for each inbox, so its inotify reader is used directly: two
threads then serve any number of stations. A scan puts a watch on each folder that it enters, so
any change to the folders themselves is handled by requesting a scan.
"""

import os
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import structlog

from ceilonet.daemon.inbox import Inbox
from ceilonet.jobs.ingest import ScannedFiles

if TYPE_CHECKING or sys.platform == "linux":
    from watchdog.observers import inotify_c as inotify

_Watches = dict["inotify.WatchDescriptor", "inotify.CallbackId"]
_SETTLE_TIME = 2.0  # Delay before a file is read that has been written to but not closed, s.
log = structlog.get_logger()


@dataclass
class _Folder:
    """The receiver of the inotify events of one watched folder."""

    watcher: "Watcher"
    inbox: Inbox
    path: Path

    def on_event(self, event: "inotify.InotifyEvent") -> None:
        name = os.fsdecode(event.name)
        if name and self.inbox.ignored(name):
            return
        if event.is_directory or not name:
            self.watcher.request_scan(self.inbox.station)
        else:
            delay = 0 if event.is_close_write or event.is_moved_to else _SETTLE_TIME
            self.watcher.on_file(self.inbox.station, self.path / name, delay)

    def on_watch_deleted(self, wd: "inotify.WatchDescriptor") -> None:
        self.watcher.request_scan(self.inbox.station)

    def on_queue_overflow(self) -> None:
        self.watcher.request_scan(self.inbox.station)

    def on_events_lost(self) -> None:
        """Ignore lost inotify events, because `on_queue_overflow` has already requested a scan."""


class Watcher:
    """A watcher that reports changed files to `on_file(station, path, delay)`."""

    def __init__(
        self,
        on_file: Callable[[str, Path, float], None],
        request_scan: Callable[[str], None],
        events: bool = True,
    ) -> None:
        self.on_file, self.request_scan = on_file, request_scan
        self._lock = threading.Lock()
        self._watches: dict[str, _Watches] = {}
        self._next_id = 0
        self._reader: inotify.InotifyFD | None = None
        self.unwatched: set[str] = set()  # Stations whose inbox cannot be watched, and is polled.
        if events and sys.platform == "linux":
            try:
                self._reader = inotify.InotifyFD()
                self._reader.start()
            except OSError as error:
                log.warning("no file events, so the inboxes are polled", cause=str(error))

    def _watch(self, inbox: Inbox, path: Path) -> _Watches:
        if self._reader is not None:
            kinds = inotify.InotifyConstants
            mask = kinds.IN_CREATE | kinds.IN_MODIFY | kinds.IN_CLOSE_WRITE | kinds.IN_MOVED_TO
            with self._lock:
                self._next_id += 1
                key = inotify.CallbackId(self._next_id)
            try:
                events = inotify.Mask(mask | kinds.IN_MOVE_SELF)
                folder = _Folder(self, inbox, path)
                return {self._reader.add_callback(os.fsencode(path), events, folder, key): key}
            except (FileNotFoundError, PermissionError, NotADirectoryError):
                return {}  # An unreadable folder is not watched; the inbox scan reports it.
            except OSError as error:
                if inbox.station not in self.unwatched:
                    log.warning("inbox polled", station=inbox.station, cause=str(error))
        self.unwatched.add(inbox.station)
        return {}

    def _replace_watches(self, station: str, watches: _Watches) -> None:
        with self._lock:
            old, self._watches[station] = self._watches.get(station, {}), watches
        if self._reader is not None:
            self._reader.remove_callbacks(list(old.items()))

    def scan(self, inbox: Inbox, problems: list[str]) -> ScannedFiles:
        """Return the files in the inbox, and watch each of its folders from now on."""
        watches: _Watches = {}
        try:
            return inbox.files(problems, lambda folder: watches.update(self._watch(inbox, folder)))
        finally:
            self._replace_watches(inbox.station, watches)

    def forget(self, station: str) -> None:
        self._replace_watches(station, {})

    def close(self) -> None:
        if self._reader is not None:
            self._reader.stop()
