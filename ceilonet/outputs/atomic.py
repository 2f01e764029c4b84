"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ceilonet.model.errors import CeilonetError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name beside `path`, which takes its place if the block succeeds."""
    draft = path.with_name(f".{path.name[:200]}.{os.getpid()}.tmp")
    try:
        # The NetCDF library would call a missing folder "permission denied".
        draft.touch()
        yield draft
        draft.replace(path)
    except OSError as error:
        raise CeilonetError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        if os.path.lexists(draft):
            draft.unlink()
