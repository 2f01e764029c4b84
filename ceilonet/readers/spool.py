"""Temporary storage of signals on disk, so that processing many days takes the memory of one."""

import mmap
import os
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.errors import CeilonetError
from ceilonet.model.profiles import Profiles

_MEMORY_BYTES = 14 * 2**20  # Profiles beyond this many bytes, about a day's, go to disk.
_SEGMENT_BYTES = 256 * 2**20  # Least size of a temporary file for profiles, bytes.


class Spool:
    """Storage of profiles in memory-mapped temporary files, which vanish with the process."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._total_bytes = folder, 0
        self._maps: list[mmap.mmap] = []
        self._file, self._offset = -1, 0

    def _write(self, values: Floats) -> Floats:
        if not self._maps or self._offset + values.nbytes > len(self._maps[-1]):
            with tempfile.TemporaryFile(dir=self._folder) as file:
                file.truncate(max(values.nbytes, _SEGMENT_BYTES))
                self._maps.append(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
                if self._file >= 0:
                    os.close(self._file)
                self._file, self._offset = os.dup(file.fileno()), 0
        with os.fdopen(self._file, "r+b", closefd=False) as file:
            file.seek(self._offset)
            file.write(np.ascontiguousarray(values).data)
        mapped = np.frombuffer(self._maps[-1], values.dtype, values.size, self._offset)
        self._offset += values.nbytes
        return mapped.reshape(values.shape)

    def hold(self, block: Profiles) -> Profiles:
        """Return the profiles, with their signal moved to disk if too much is already in memory."""
        self._total_bytes += block.signal.nbytes
        if self._total_bytes <= _MEMORY_BYTES or not block.signal.size:
            return block
        try:
            ratio = None if block.depolarisation is None else self._write(block.depolarisation)
            return replace(block, signal=self._write(block.signal), depolarisation=ratio)
        except OSError as error:
            raise CeilonetError(f"{self._folder}: cannot be written: {error.strerror}") from error

    def release(self) -> None:
        """Free the memory that caches the profiles kept on disk. They remain readable."""
        for segment in self._maps:
            segment.madvise(mmap.MADV_DONTNEED)
