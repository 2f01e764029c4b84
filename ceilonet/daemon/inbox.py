"""The files in a station's folders."""

import fnmatch
import os
import re
import stat
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ceilonet.jobs.ingest import Found


def ignoring(patterns: Sequence[str]) -> Callable[[str], object]:
    return re.compile("|".join(map(fnmatch.translate, patterns)) or "(?!)").match


@dataclass(frozen=True)
class Inbox:
    station: str
    folder: Path
    ignored: Callable[[str], object]
    #: A folder inside it that is never entered: the embedded server's.
    avoid: Path | None = None
    #: A second folder that belongs to the station.
    ancillary: Path | None = None

    def files(
        self, problems: list[str], enter: Callable[[Path], object] = lambda folder: None
    ) -> Found:
        """Every regular file, links followed. Folders that fail go in `problems`.

        `enter` is called before a folder is listed, so that a watch misses no file after that.
        """
        roots = [folder for folder in (self.ancillary, self.folder) if folder]
        folders, seen, found = roots.copy(), set(), []
        while folders:
            folder = folders.pop()
            try:
                status = folder.stat()
                if folder == self.avoid or (status.st_dev, status.st_ino) in seen:
                    continue
                seen.add((status.st_dev, status.st_ino))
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
                    continue  # gone since, or a link to nothing
                if stat.S_ISDIR(status.st_mode):
                    folders.append(Path(entry.path))
                elif stat.S_ISREG(status.st_mode):
                    found.append((entry.path, status))
        return found
