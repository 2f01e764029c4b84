"""Read a file of any known format, whole or from where an earlier read ended."""

import hashlib
import os
import stat
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import Profiles, merge
from ceilonet.readers import base, formats, packing, plausibility, rotation, summer_time
from ceilonet.readers.base import Reading, ReadOptions, SeveralUnits, describe
from ceilonet.readers.netcdf import dataset
from ceilonet.readers.summer_time import Log
from ceilonet.readers.telegrams import blview, stamps
from ceilonet.readers.telegrams.clock import Origin
from ceilonet.readers.telegrams.log import read_log
from ceilonet.text.decoding import wide_codec

UNKNOWN = "it is neither NetCDF nor a log with ceilometer telegrams"
#: Bytes that are hashed at a time.
_HASH_BLOCK = 2**18
_LOG_WORDS = (b"Ceilometer Logfile", b"File created", b"Initializing")
#: Files on either side by name among which the other of two equal hours is sought: an hour's.
_NEIGHBOURS = 130
#: A log of over twice so many bytes is read that many at a time.
_PART = 16 * 2**20
Hold = Callable[[Profiles], Profiles]
Neighbours = Callable[[], Iterable[Log]]


@dataclass(frozen=True)
class Bookmark:
    """Where the read of a log ended, and how to tell that it is still the same log."""

    offset: int
    #: The SHA-256 digest of all bytes before the offset.
    fingerprint: str
    #: The newest stamp before the offset, in seconds since 1970, and the id of its instrument.
    newest: int
    unit: str = ""

    @property
    def context_start(self) -> int:
        """The offset of the first byte that may hold the time stamp of the next record."""
        return max(self.offset - stamps.REACH - 1, 0)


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
        error.path = path
        raise
    except OSError as error:
        raise ReadError(error.strerror or str(error), path) from error


def _read_netcdf(data: bytes, options: ReadOptions) -> Reading:
    with dataset.opened(data, options) as (file, incomplete):
        kind = next((kind for kind in formats.NETCDF if kind.recognise(file)), None)
        if kind is None:
            raise ReadError("it is a NetCDF file, but of no known ceilometer format")
        blocks = [plausibility.signal(block, options) for block in kind.decode(file)]
    lost = Counter({"record not written to its end": incomplete})
    return Reading(kind.name, blocks, +lost, doubts=file.doubts)


def _read_text(log: Log, options: ReadOptions, neighbours: Neighbours | None) -> Reading:
    def second_hour(found: list[int], length: int) -> bool | None:
        def stamps_of(other: Log) -> list[int]:
            with suppress(ReadError):
                return _read_text(other, options, None).repeated_hour
            return []

        return neighbours is not None and summer_time.is_second(
            log, found, length, neighbours(), stamps_of
        )

    data, origin = log.data, Origin(log.name, log.modified, second_hour=second_hour)
    if codec := wide_codec(data):
        data = data.decode(codec, "replace").encode()
    if blview.recognise(data):
        reading = blview.read(data, origin, options)
        blocks = [plausibility.signal(block, options) for block in reading.blocks]
        return replace(reading, blocks=blocks, local=True)
    reading = read_log(data, origin, formats.TELEGRAMS, options)
    banner = any(word in data[:4096] for word in _LOG_WORDS)
    reading.unknown = not reading.format and bool(data.strip()) and not banner
    return replace(reading, end=0) if codec else reading


def _read_plain(log: Log, options: ReadOptions, neighbours: Neighbours) -> Reading:
    if log.data.startswith(dataset.MAGIC):
        reading = _read_netcdf(log.data, options)
    else:
        reading = _read_text(log, options, neighbours)
    reading.blocks = [plausibility.housekeeping(block, reading.doubts) for block in reading.blocks]
    return plausibility.stamps(reading, options)


def _read_archive(members: list[packing.Member], options: ReadOptions) -> Reading:
    """Its members as one file. One that cannot be read costs itself alone."""
    whole, readings = Reading(""), dict[str, Reading]()
    logs = [Log(member.name, None, member.data) for member in members]
    for number, log in enumerate(logs):
        near = logs[max(number - _NEIGHBOURS, 0) : number + _NEIGHBOURS]
        try:
            reading = _read_plain(log, options, near.copy)
        except SeveralUnits:
            raise
        except ReadError as error:
            whole.rejected[f"a file in the archive: {error.cause}"] += 1
        else:
            readings[log.name + f" {number}" * (log.name in readings)] = reading
    rotation.mend(readings, options)
    dated = sorted((r for r in readings.values() if r.blocks), key=lambda r: r.blocks[0].time[0])
    if dated and dated[0].head is not None:
        whole.head, whole.leading = dated[0].head, dated[0].leading
        whole.tail, whole.unsettled = dated[-1].tail, dated[-1].unsettled
    for reading in readings.values():
        whole.blocks += reading.blocks
        whole.rejected += reading.rejected + Counter(
            {f"a file in the archive: {UNKNOWN}": reading.unknown}
        )
        whole.doubts += reading.doubts
        whole.repeated += reading.repeated
        whole.local |= reading.local
    whole.format = " and ".join(sorted({r.format for r in readings.values()} - {""}))
    whole.postponed = min(filter(None, (r.postponed for r in readings.values())), default=None)
    base.check_size(
        count := whole.profiles, max((len(b.setup.ranges) for b in whole.blocks), default=0)
    )
    whole.blocks = merge(whole.blocks)
    whole.repeated += count - whole.profiles
    return whole


def _read_any(log: Log, options: ReadOptions, neighbours: Neighbours) -> Reading:
    members = packing.members(log.data, log.name, base.MAX_BYTES)
    if len(members) != 1:
        reading = _read_archive(members, options)
    elif members[0].data is log.data:
        return _read_plain(log, options, neighbours)
    else:
        inner = replace(log, name=members[0].name, data=members[0].data)
        reading = replace(_read_plain(inner, options, neighbours), end=0)
    if not reading.rejected:
        reading.rejected.update(
            {f"{member.cut} file cut short" for member in members if member.cut}
        )
    return reading


def _known(reading: Reading) -> Reading:
    if reading.unknown:
        raise ReadError(UNKNOWN)
    return reading


def decode(data: bytes, name: str = "", options: ReadOptions | None = None) -> Reading:
    """Everything in a file's bytes. Some logs take their date or time from the file's name."""
    return _known(_read_any(Log(name, None, data), options or ReadOptions(), list))


def _beside(path: Path, size: int) -> Iterator[Log]:
    """The files of like size in the same folder, the nearest by name first."""
    names = sorted((other.name for other in path.parent.iterdir()), key=rotation.name_order)
    place = names.index(path.name) if path.name in names else 0
    for number in sorted(range(len(names)), key=lambda n: abs(n - place))[1 : 2 * _NEIGHBOURS]:
        with suppress(ReadError), _opened(path.parent / names[number]) as file:
            if (status := os.fstat(file.fileno())).st_size < 4 * size + 2**22:
                for member in packing.members(file.read(), names[number], base.MAX_BYTES):
                    yield Log(member.name, status.st_mtime, member.data)


def _read_whole(file: BinaryIO, path: Path, options: ReadOptions) -> tuple[Reading, bytes]:
    file.seek(0)
    log = Log(path.name, os.fstat(file.fileno()).st_mtime + options.clock_offset, file.read())
    return _read_any(log, options, partial(_beside, path, len(log.data))), log.data


def read_piece(path: Path, options: ReadOptions, hold: Hold = lambda block: block) -> Reading:
    """Like `read_file`, but text of no known kind is no error yet: it may be a piece of a log.

    Each block goes through `hold` as soon as it is read.
    """
    with _opened(path) as file:
        if (reading := _read_in_parts(file, path.name, options, hold)) is None:
            reading = _read_whole(file, path, options)[0]
            reading.blocks = list(map(hold, reading.blocks))
        return reading


def read_file(path: Path, options: ReadOptions | None = None) -> Reading:
    """Everything in a file. It may be nothing: see `require_profiles`."""
    with _opened(path) as file:
        return _known(_read_whole(file, path, options or ReadOptions())[0])


def why_empty(reading: Reading) -> str:
    if reading.unknown:
        return UNKNOWN
    if reading.rejected:
        return "; ".join([f"no record is usable: {describe(reading.rejected)}", *reading.doubts])
    return "it holds no records"


def require_profiles(path: Path, options: ReadOptions | None = None) -> Reading:
    reading = read_file(path, options)
    if not reading.blocks:
        raise ReadError(why_empty(reading), path)
    return reading


def _read_appended(
    data: bytes, start: int, name: str, options: ReadOptions, last: Bookmark
) -> Reading | None:
    """Read the records after a bookmark, given the log's bytes from the offset `start` on.

    Returns None if those records cannot be interpreted without the rest of the log.
    """
    origin = Origin(name, previous=last.newest + options.clock_offset)
    reading = read_log(data, origin, formats.TELEGRAMS, options, last.offset - start)
    reading.end += start
    reading.blocks = [plausibility.housekeeping(block, reading.doubts) for block in reading.blocks]
    reading = plausibility.stamps(reading, options)
    # A stamp that may have come before could be counted twice.
    if reading.blocks and reading.blocks[0].time[0] <= np.datetime64(last.newest, "s"):
        return None
    # Only the whole log shows whether another instrument has joined the line.
    return reading if set(reading.units) <= {last.unit} else None


def _read_in_parts(file: BinaryIO, name: str, options: ReadOptions, hold: Hold) -> Reading | None:
    """A long log, as if it grew. None where only the whole of it can be judged."""
    if (size := os.fstat(file.fileno()).st_size) < 2 * _PART:
        return None
    data = file.read(_PART)
    if data.startswith(dataset.MAGIC) or packing.is_packed(data):
        return None
    part: Reading | None = _read_plain(Log(name, None, data), options, list)
    del data
    whole = Reading("")
    while part and part.end and part.blocks and not part.repeated_hour and part.postponed is None:
        whole.rejected += part.rejected
        whole.blocks += map(hold, part.blocks)
        whole.doubts += [doubt for doubt in part.doubts if doubt not in whole.doubts]
        if not whole.format:
            whole = replace(
                whole, format=part.format, head=part.head, leading=part.leading, local=part.local
            )
        if file.tell() >= size:
            return replace(whole, tail=part.tail, unsettled=part.unsettled)
        whole.rejected -= part.unsettled  # the next part meets them again
        newest = max(int(block.time[-1].astype(np.int64)) for block in part.blocks)
        last = Bookmark(part.end, "", newest, part.units[-1])
        file.seek(start := last.context_start)
        length = _PART if size - part.end > 1.5 * _PART else -1
        part = _read_appended(file.read(length), start, name, options, last)
    return None


def _digest_of_start(file: BinaryIO, length: int) -> "hashlib._Hash":
    """Return the SHA-256 state after a file's first `length` bytes, and leave the file there."""
    digest = hashlib.sha256()
    while block := file.read(min(length - file.tell(), _HASH_BLOCK)):
        digest.update(block)
    return digest


def read_new(
    path: Path, options: ReadOptions, bookmark: Bookmark | None
) -> tuple[Reading, bool, Bookmark | None]:
    """Read what has been appended to a file, or all of it if any earlier byte has changed.

    Returns the reading, whether it continues from the bookmark, and the next bookmark. The next
    fingerprint is taken from the bytes that were parsed, because the file may change meanwhile.
    """
    with _opened(path) as file:
        reading = None
        if bookmark:
            digest = _digest_of_start(file, start := bookmark.context_start)
            data, verified = file.read(), digest.copy()
            verified.update(data[: bookmark.offset - start])
            if verified.hexdigest() == bookmark.fingerprint:
                reading = _read_appended(data, start, path.name, options, bookmark)
        if reading is None:
            bookmark, digest, start = None, hashlib.sha256(), 0
            reading, data = _read_whole(file, path, options)
    newest = [int(block.time[-1].astype(np.int64)) for block in reading.blocks]
    newest += [bookmark.newest] if bookmark else []
    # Postponed records lie before the end, and have to be met again.
    if not (reading.end and newest) or reading.postponed is not None:
        return reading, bool(bookmark), None
    digest.update(memoryview(data)[: reading.end - start])
    unit = bookmark.unit if bookmark else reading.units[-1]
    return reading, bool(bookmark), Bookmark(reading.end, digest.hexdigest(), max(newest), unit)
