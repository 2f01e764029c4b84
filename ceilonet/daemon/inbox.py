"""Listing of the files in a station's inbox and ancillary folder."""

import fnmatch
import os
import re
import stat
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ceilonet.jobs.ingest import ScannedFiles


def name_matcher(patterns: Sequence[str]) -> Callable[[str], object]:
    """Return a function that tests whether a file name matches any of the shell patterns."""
    return re.compile("|".join(map(fnmatch.translate, patterns)) or "(?!)").match


@dataclass(frozen=True)
class Inbox:
    station: str
    folder: Path
    ignored: Callable[[str], object]  # Tests whether a file or folder name is to be skipped.
    data_dir: Path | None = None  # The embedded database's folder, which a scan never enters.
    ancillary: Path | None = None  # The folder of the station's ancillary data.

    def files(
        self, problems: list[str], enter: Callable[[Path], object] = lambda folder: None
    ) -> ScannedFiles:
        """Return the path and status of every regular file, following symbolic links.

        Each unreadable folder adds a message to `problems`. `enter` is called before a folder is
        listed, so that a file which arrives meanwhile is either listed or seen by the watcher.
        """
        roots = [folder for folder in (self.ancillary, self.folder) if folder]
        folders, visited, files = roots.copy(), set(), []
        while folders:
            folder = folders.pop()
            try:
                status = folder.stat()
                if folder == self.data_dir or (status.st_dev, status.st_ino) in visited:
                    continue
                visited.add((status.st_dev, status.st_ino))
                enter(folder)
                with os.scandir(folder) as listing:
                    entries = [entry for entry in listing if not self.ignored(entry.name)]
            except OSError as error:
                if folder in roots or not isinstance(error, FileNotFoundError):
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
