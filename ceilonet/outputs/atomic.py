"""Atomic writing of files, so that a reader never sees a partly written one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ceilonet.model.errors import CeilonetError


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary file beside `path`, and rename it to `path` if no error occurs."""
    temporary = path.with_name(f".{path.name[:200]}.{os.getpid()}.tmp")
    try:
        # Creating the file here exposes a missing folder, which netCDF4 calls "permission denied".
        temporary.touch()
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise CeilonetError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()
