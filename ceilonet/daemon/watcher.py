"""Notice files in the inboxes: by the kernel's events at once, and by scans for what sends none.

watchdog's Observer takes a thread for each watched tree, so its inotify reader is used directly:
one instance and two threads serve any number of stations. A scan watches each folder that it
enters, so a folder that appears, moves or returns is watched again by scanning it.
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
from ceilonet.jobs.ingest import Found

if TYPE_CHECKING or sys.platform == "linux":
    from watchdog.observers import inotify_c as inotify

#: Seconds until a file that is written but not closed is read.
SETTLE = 2.0
log = structlog.get_logger()


@dataclass
class _Folder:
    """Receives one folder's events."""

    watcher: "Watcher"
    inbox: Inbox
    path: Path

    def on_event(self, event: "inotify.InotifyEvent") -> None:
        name = os.fsdecode(event.name)
        if name and self.inbox.ignored(name):
            return
        if event.is_directory or not name:
            self.watcher.on_folders(self.inbox.station)
        else:
            whole = event.is_close_write or event.is_moved_to
            self.watcher.on_file(self.inbox.station, self.path / name, 0 if whole else SETTLE)

    def on_watch_deleted(self, wd: "inotify.WatchDescriptor") -> None:
        self.watcher.on_folders(self.inbox.station)

    def on_queue_overflow(self) -> None:
        self.watcher.on_folders(self.inbox.station)

    def on_events_lost(self) -> None:
        """Nothing more to do: the overflow has asked for a scan."""


class Watcher:
    """Calls `on_file(station, path, delay)` for a change, and `on_folders(station)` for a scan."""

    def __init__(
        self,
        on_file: Callable[[str, Path, float], None],
        on_folders: Callable[[str], None],
        events: bool = True,
    ) -> None:
        self.on_file, self.on_folders = on_file, on_folders
        self._lock = threading.Lock()
        self._watches: dict[str, dict[inotify.WatchDescriptor, inotify.CallbackId]] = {}
        self._next_id = 0
        self._reader: inotify.InotifyFD | None = None
        #: Stations that get no events, and so depend on frequent scans.
        self.deaf: set[str] = set()
        if events and sys.platform == "linux":
            try:
                self._reader = inotify.InotifyFD()
                self._reader.start()
            except OSError as error:
                log.warning("no file events, so the inboxes are polled", cause=str(error))

    def _watch(
        self, inbox: Inbox, path: Path
    ) -> "dict[inotify.WatchDescriptor, inotify.CallbackId]":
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
                return {}  # the scan reports it
            except OSError as error:
                if inbox.station not in self.deaf:
                    log.warning("inbox polled", station=inbox.station, cause=str(error))
        self.deaf.add(inbox.station)
        return {}

    def _swap(
        self, station: str, watches: "dict[inotify.WatchDescriptor, inotify.CallbackId]"
    ) -> None:
        with self._lock:
            old, self._watches[station] = self._watches.get(station, {}), watches
        if self._reader is not None:
            self._reader.remove_callbacks(list(old.items()))

    def scan(self, inbox: Inbox, problems: list[str]) -> Found:
        """List the inbox, and watch each of its folders from now on."""
        watches: dict[inotify.WatchDescriptor, inotify.CallbackId] = {}
        try:
            return inbox.files(problems, lambda folder: watches.update(self._watch(inbox, folder)))
        finally:
            self._swap(inbox.station, watches)

    def forget(self, station: str) -> None:
        self._swap(station, {})

    def close(self) -> None:
        if self._reader is not None:
            self._reader.stop()
