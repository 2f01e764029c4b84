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
from ceilonet.jobs.intake.ingest import ScannedFiles

if TYPE_CHECKING or sys.platform == "linux":
    from watchdog.observers import inotify_c as inotify

_Watches = dict["inotify.WatchDescriptor", "inotify.CallbackId"]
_SETTLE_TIME = 2.0  # Delay before a file is read that has been written to but not closed, s.
log = structlog.get_logger()


@dataclass
class _Folder:
    """The receiver of the inotify events of one watched folder."""

    watcher: "Watcher"
    key: str
    inbox: Inbox
    path: Path

    def on_event(self, event: "inotify.InotifyEvent") -> None:
        name = os.fsdecode(event.name)
        if name and self.inbox.ignored(name):
            return
        if event.is_directory or not name:
            self.watcher.request_scan(self.key)
        else:
            delay = 0 if event.is_close_write or event.is_moved_to else _SETTLE_TIME
            gone = event.is_delete or event.is_moved_from
            self.watcher.on_file(self.key, self.path / name, None if gone else delay)

    def on_watch_deleted(self, wd: "inotify.WatchDescriptor") -> None:
        self.watcher.request_scan(self.key)

    def on_queue_overflow(self) -> None:
        self.watcher.request_scan(self.key)

    def on_events_lost(self) -> None:
        """Ignore lost inotify events, because `on_queue_overflow` has already requested a scan."""


class Watcher:
    """A watcher that reports changed files to `on_file(key, path, delay)`, by their folder's key.

    The delay is None for a file that has gone.
    """

    def __init__(
        self,
        on_file: Callable[[str, Path, float | None], None],
        request_scan: Callable[[str], None],
        events: bool = True,
    ) -> None:
        self.on_file, self.request_scan = on_file, request_scan
        self._lock = threading.Lock()
        self._watches: dict[str, _Watches] = {}
        self._next_id = 0
        self._reader: inotify.InotifyFD | None = None
        self.unwatched: set[str] = set()  # The folders that cannot be watched, and are polled.
        if events and sys.platform == "linux":
            try:
                self._reader = inotify.InotifyFD()
                self._reader.start()
            except OSError as error:
                log.warning("no file events, so the inboxes are polled", cause=str(error))

    def _watch(self, name: str, inbox: Inbox, path: Path) -> _Watches:
        if self._reader is not None:
            kinds = inotify.InotifyConstants
            mask = kinds.IN_CREATE | kinds.IN_MODIFY | kinds.IN_CLOSE_WRITE | kinds.IN_MOVED_TO
            with self._lock:
                self._next_id += 1
                key = inotify.CallbackId(self._next_id)
            try:
                events = inotify.Mask(
                    mask | kinds.IN_MOVE_SELF | kinds.IN_DELETE | kinds.IN_MOVED_FROM
                )
                folder = _Folder(self, name, inbox, path)
                return {self._reader.add_callback(os.fsencode(path), events, folder, key): key}
            except (FileNotFoundError, PermissionError, NotADirectoryError):
                return {}  # An unreadable folder is not watched; the inbox scan reports it.
            except OSError as error:
                if name not in self.unwatched:
                    log.warning("inbox polled", folder=str(inbox.folder), cause=str(error))
        self.unwatched.add(name)
        return {}

    def _replace_watches(self, key: str, watches: _Watches) -> None:
        with self._lock:
            old, self._watches[key] = self._watches.get(key, {}), watches
        if self._reader is not None:
            self._reader.remove_callbacks(list(old.items()))

    def scan(self, key: str, inbox: Inbox, problems: list[str]) -> ScannedFiles:
        """Return the files in the inbox, and watch each of its folders from now on."""
        watches: _Watches = {}
        try:
            return inbox.files(problems, lambda path: watches.update(self._watch(key, inbox, path)))
        finally:
            self._replace_watches(key, watches)

    def forget(self, key: str) -> None:
        self._replace_watches(key, {})

    def close(self) -> None:
        if self._reader is not None:
            self._reader.stop()
