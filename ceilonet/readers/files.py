"""Read a file of any known format, whole or from where an earlier read ended."""

import gzip
import hashlib
import io
import os
import stat
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import merge
from ceilonet.readers import base, formats
from ceilonet.readers.base import Reading, ReadOptions, describe
from ceilonet.readers.netcdf import dataset
from ceilonet.readers.telegrams import stamps
from ceilonet.readers.telegrams.log import read_log
from ceilonet.text.decoding import wide_codec

#: No ceilometer profile is older. An unset clock gives 1904 or 1970.
EARLIEST = np.datetime64("1990-01-01", "s")
#: A later stamp is damage, not a clock that runs ahead.
LATEST = np.datetime64("2200-01-01", "s")
FUTURE = "time stamp in the future"
_GZIP = b"\x1f\x8b"
_FINGERPRINT_BYTES = 4096
_LOG_WORDS = (b"Ceilometer Logfile", b"File created", b"Initializing")


@dataclass(frozen=True)
class Bookmark:
    """Where the read of a log ended, and how to tell that it is still the same log."""

    offset: int
    fingerprint: str
    #: The newest stamp before the offset, in seconds since 1970.
    newest: int


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        # Without O_NONBLOCK, opening a named pipe would wait for ever.
        descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0))
        if not stat.S_ISREG((status := os.fstat(descriptor)).st_mode):
            os.close(descriptor)
            raise ReadError("it is not a regular file")
        with os.fdopen(descriptor, "rb") as file:
            if status.st_size > base.MAX_BYTES:
                raise ReadError(f"{status.st_size:,} bytes exceed the limit of {base.MAX_BYTES:,}")
            yield file
    except ReadError as error:
        raise ReadError(error.cause, path) from error
    except OSError as error:
        raise ReadError(error.strerror or str(error), path) from error


def _unpacked(data: bytes) -> tuple[bytes, bool]:
    """The content of a gzip file as far as it goes, and whether that is to its end."""
    size = 0
    whole = True
    # Count first, so that a file past the limit costs no memory.
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        try:
            while part := stream.read1(1 << 22):
                size += len(part)
                if size > base.MAX_BYTES:
                    raise ReadError(f"unpacked, it exceeds the limit of {base.MAX_BYTES:,} bytes")
        except EOFError:
            whole = False
        except (gzip.BadGzipFile, zlib.error) as error:
            raise ReadError(f"the gzip file is damaged ({error})") from error
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        parts = []
        while size:
            parts.append(stream.read1(min(size, 1 << 22)))
            size -= len(parts[-1])
    return b"".join(parts), whole


def _read_netcdf(data: bytes) -> Reading:
    with dataset.opened(data) as (file, incomplete):
        kind = next((kind for kind in formats.NETCDF if kind.recognise(file)), None)
        if kind is None:
            raise ReadError("it is a NetCDF file, but of no known ceilometer format")
        reading = Reading(kind.name, kind.decode(file))
    if incomplete:
        reading.rejected["record not written to its end"] = incomplete
    return reading


def _screened(reading: Reading, options: ReadOptions) -> Reading:
    """Drop impossible stamps, set future ones aside, sort, and keep each stamp once."""
    horizon = np.datetime64(int(time.time() + options.future_tolerance), "s")
    kept = []
    for block in reading.blocks:
        possible = (block.time >= EARLIEST) & (block.time < LATEST)
        ahead = possible & (block.time > horizon)
        reading.rejected += {
            "impossible time stamp": int((~possible).sum()),
            FUTURE: int(ahead.sum()),
        }
        if ahead.any():
            first = block.time[ahead].min()
            reading.postponed = min(first, reading.postponed or first)
        good = possible & ~ahead
        kept.append(block if good.all() else block[good])
    reading.blocks = merge(kept)
    reading.repeated = sum(map(len, kept)) - reading.profiles
    return reading


def decode(data: bytes, name: str = "", options: ReadOptions | None = None) -> Reading:
    """Everything in a file's bytes. Some logs take their date or time from the file's name."""
    options = options or ReadOptions()
    packed, whole = data.startswith(_GZIP), True
    if packed:
        data, whole = _unpacked(data)
    if data.startswith(dataset.MAGIC):
        reading = _read_netcdf(data)
    else:
        if codec := wide_codec(data):
            data = data.decode(codec, "replace").encode()
        reading = read_log(data, name, formats.TELEGRAMS, options)
        if not reading.format and data.strip() and not any(w in data[:4096] for w in _LOG_WORDS):
            raise ReadError("it is neither NetCDF nor a log with ceilometer telegrams")
        if packed or codec:
            reading.end = 0
    if not whole and not reading.rejected:
        reading.rejected["gzip file cut short"] = 1
    return _screened(reading, options)


def read_file(path: Path, options: ReadOptions | None = None) -> Reading:
    """Everything in a file. It may be nothing: see `require_profiles`."""
    with _opened(path) as file:
        return decode(file.read(), path.name, options)


def why_empty(reading: Reading) -> str:
    if reading.rejected:
        return f"no record is usable: {describe(reading.rejected)}"
    return "it holds no records"


def require_profiles(path: Path, options: ReadOptions | None = None) -> Reading:
    reading = read_file(path, options)
    if not reading.blocks:
        raise ReadError(why_empty(reading), path)
    return reading


def _fingerprint(file: BinaryIO, offset: int) -> str:
    size = min(offset, _FINGERPRINT_BYTES)
    head, tail = (os.pread(file.fileno(), size, at) for at in (0, offset - size))
    return hashlib.sha256(head + tail).hexdigest()


def _read_on(file: BinaryIO, name: str, options: ReadOptions, bookmark: Bookmark) -> Reading | None:
    """What was appended after the bookmark, or None if the file has to be read whole."""
    if _fingerprint(file, bookmark.offset) != bookmark.fingerprint:
        return None
    # The bytes before the bookmark are context: the search for a stamp looks back into them.
    context = min(bookmark.offset, stamps.REACH + 1)
    file.seek(bookmark.offset - context)
    reading = read_log(file.read(), name, formats.TELEGRAMS, options, context, bookmark.newest)
    reading.end += bookmark.offset - context
    reading = _screened(reading, options)
    # A stamp that may have come before could be counted twice.
    if reading.blocks and reading.blocks[0].time[0] <= np.datetime64(bookmark.newest, "s"):
        return None
    return reading


def read_new(
    path: Path, options: ReadOptions, bookmark: Bookmark | None
) -> tuple[Reading, bool, Bookmark | None]:
    """Read a file that may have grown: the reading, whether it continues, and the next bookmark."""
    with _opened(path) as file:
        reading = _read_on(file, path.name, options, bookmark) if bookmark else None
        stamps_seen = [bookmark.newest] if bookmark and reading else []
        continued = reading is not None
        if reading is None:
            file.seek(0)
            reading = decode(file.read(), path.name, options)
        stamps_seen += [int(block.time[-1].astype(np.int64)) for block in reading.blocks]
        # Postponed records lie before the end, and have to be met again.
        if not (reading.end and stamps_seen) or reading.postponed is not None:
            return reading, continued, None
        fingerprint = _fingerprint(file, reading.end)
        return reading, continued, Bookmark(reading.end, fingerprint, max(stamps_seen))
