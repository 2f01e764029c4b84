"""The folders that the daemon reads, each of which is listed once for all of its stations."""

import fnmatch
import os
import re
import stat
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ceilonet.config.claims import Claims
from ceilonet.config.keys import Config
from ceilonet.jobs.intake.ingest import ScannedFiles

LOCK_SUFFIX = ".ceilonet-lock"  # The suffix of the lock of a `source`, which is never read as data.


def name_matcher(patterns: Sequence[str]) -> Callable[[str], object]:
    """Return a function that tests whether a file name matches any of the shell patterns."""
    return re.compile("|".join(map(fnmatch.translate, (*patterns, f"*{LOCK_SUFFIX}")))).match


@dataclass(frozen=True, eq=False)
class Inbox:
    """An inbox or an ancillary folder."""

    folder: Path
    ignored: Callable[[str], object]  # Tests whether a file or folder name is to be skipped.
    skipped: frozenset[Path]  # Folders that a scan never enters, such as that of the database.
    stations: Sequence[str] = ()
    claims: Claims | None = None  # The assignment of files to stations; None if all read each file.
    period: float = 0  # The time between scans, s.

    def assign(self, path: str) -> tuple[Sequence[str], str | None]:
        """Return the stations that read a file in the folder, or else why none does."""
        if self.claims is None:
            return self.stations, None
        return self.claims.assign(path.removeprefix(str(self.folder)).lstrip("/"))

    def files(
        self, problems: list[str], enter: Callable[[Path], object] = lambda folder: None
    ) -> ScannedFiles:
        """Return the path and status of every regular file, following symbolic links.

        Each unreadable folder adds a message to `problems`. `enter` is called before a folder is
        listed, so that a file which arrives meanwhile is either listed or seen by the watcher.
        """
        folders, visited, files = [self.folder], set(), []
        while folders:
            folder = folders.pop()
            try:
                status = folder.stat()
                if folder in self.skipped or (status.st_dev, status.st_ino) in visited:
                    continue
                visited.add((status.st_dev, status.st_ino))
                enter(folder)
                with os.scandir(folder) as listing:
                    entries = [entry for entry in listing if not self.ignored(entry.name)]
            except OSError as error:
                if folder == self.folder or not isinstance(error, FileNotFoundError):
                    problems.append(f"cannot read the folder {folder}: {error.strerror}")
                continue
            for entry in entries:
                try:
                    status = entry.stat()
                except OSError:
                    continue  # The directory entry has just been removed, or is a broken link.
                if stat.S_ISDIR(status.st_mode):
                    folders.append(Path(entry.path))
                elif stat.S_ISREG(status.st_mode):
                    files.append((entry.path, status))
        return files


def configured(config: Config) -> dict[str, Inbox]:
    """Return each inbox and each ancillary folder, by a key that lasts across reloads."""
    members: dict[tuple[str, Path], list[str]] = defaultdict(list)
    for name, keys in config.stations.items():
        for kind, folder in (("ancillary", keys.ancillary), ("inbox", keys.inbox)):
            if folder:
                members[kind, folder].append(name)
    inboxes, ignored = {}, name_matcher(config.ignore)
    for (kind, folder), names in members.items():
        own = {name: config.stations[name] for name in names}
        skipped = {config.data_dir, *(keys.ancillary or folder for keys in own.values())} - {folder}
        selects = len(own) > 1 or own[names[0]].files
        claims = Claims(own) if kind == "inbox" and selects else None
        period = min(keys.poll_interval or config.rescan_interval for keys in own.values())
        inbox = Inbox(folder, ignored, frozenset(skipped), names, claims, period)
        inboxes[f"{kind} {folder}"] = inbox
    return inboxes
