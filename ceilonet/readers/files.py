"""Reading of a file of any known format, either whole or from where an earlier read ended."""

import hashlib
import json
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
from ceilonet.readers.base import Reading, ReadOptions, SeveralUnitsError, describe_rejections
from ceilonet.readers.netcdf import dataset
from ceilonet.readers.summer_time import Log
from ceilonet.readers.telegrams import blview, stamps
from ceilonet.readers.telegrams.clock import Origin
from ceilonet.readers.telegrams.log import read_log

UNKNOWN = "it is neither NetCDF nor a log with ceilometer telegrams"
_HASH_BLOCK = 2**18  # A log is read in pieces of this many bytes to compute its SHA-256 digest.
_LOGGER_BANNERS = (b"Ceilometer Logfile", b"File created", b"Initializing")
#: The number of files on either side of a log, by name, searched for the other pass of the hour
#: that repeats when summer time ends. It covers an hour of files that each hold one 30 s record.
_MAX_NEIGHBOURS = 130
_PART_BYTES = 16 * 2**20  # A log of at least twice this size is read in parts of this size, bytes.
BlockStore = Callable[[Profiles], Profiles]
Neighbours = Callable[[], Iterable[Log]]


@dataclass(frozen=True)
class Bookmark:
    """The position at which the read of a log ended, and a digest to detect later changes."""

    offset: int
    fingerprint: str  # The SHA-256 digest of the part of the log that has been read.
    newest: int  # The newest time stamp read from the log so far, in seconds since 1970.
    unit: str = ""  # The unit id of the instrument that sent the last telegram read from the log.

    @property
    def context_start(self) -> int:
        """The first byte of the log that may hold the time stamp of the first unread telegram."""
        return max(self.offset - stamps.SEARCH_BYTES - 1, 0)


#: A reading, whether it holds only the records appended to a log, and the log's next bookmark.
NewContent = tuple[Reading, bool, Bookmark | None]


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
    except MemoryError:
        raise ReadError("reading it needs more memory than is available", path) from None


def _read_netcdf(data: bytes, options: ReadOptions) -> Reading:
    with dataset.opened(data, options) as (file, incomplete):
        kind = next((kind for kind in formats.NETCDF if kind.recognise(file)), None)
        if kind is None:
            raise ReadError("it is a NetCDF file, but of no known ceilometer format")
        blocks = [plausibility.check_signal(block, options) for block in kind.decode(file)]
    rejected = Counter({"record not written to its end": incomplete})
    return Reading(kind.name, blocks, +rejected, notes=file.notes)


def _parse_log(data: bytes, origin: Origin, options: ReadOptions) -> Reading:
    if blview.recognise(data):
        return blview.read(data, origin, options)
    reading = read_log(data, origin, formats.TELEGRAMS, options)
    has_banner = any(banner in data[:4096] for banner in _LOGGER_BANNERS)
    reading.unknown_format = not reading.format and bool(data.strip()) and not has_banner
    return reading


def _read_text(log: Log, options: ReadOptions, neighbours: Neighbours | None) -> Reading:
    def repeated_hour_of(other: Log) -> list[int]:
        with suppress(ReadError):
            return _read_text(other, options, None).repeated_hour
        return []

    def second_hour(times: list[int], shift: int) -> bool | None:
        return neighbours is not None and summer_time.is_second_occurrence(
            log, times, shift, neighbours(), repeated_hour_of
        )

    origin = Origin(log.name, log.modified, second_hour=second_hour)
    # Telegrams are sought in the raw bytes first, because noise on a serial line can mimic UTF-16.
    reading = _parse_log(log.data, origin, options)
    if reading.unknown_format and not (encoding := json.detect_encoding(log.data)).startswith(
        "utf-8"
    ):
        transcoded = log.data.decode(encoding, "replace").encode()
        return replace(_parse_log(transcoded, origin, options), end=0)
    return reading


def _read_unpacked(log: Log, options: ReadOptions, neighbours: Neighbours) -> Reading:
    if log.data.startswith(dataset.MAGIC):
        return plausibility.check_records(_read_netcdf(log.data, options), options)
    return plausibility.check_records(_read_text(log, options, neighbours), options)


def _read_archive(members: list[packing.Member], options: ReadOptions) -> Reading:
    """Combine the files in an archive into one reading, counting unreadable files as rejected."""
    total, readings = Reading(""), dict[str, Reading]()
    logs = [Log(member.name, None, member.data) for member in members]
    for number, log in enumerate(logs):
        neighbours = logs[max(number - _MAX_NEIGHBOURS, 0) : number + _MAX_NEIGHBOURS]
        try:
            reading = _read_unpacked(log, options, neighbours.copy)
        except SeveralUnitsError:
            raise
        except ReadError as error:
            total.rejected[f"a file in the archive: {error.cause}"] += 1
        else:
            readings[log.name + f" {number}" * (log.name in readings)] = reading
    rotation.join_cut_records(readings, options)
    dated = sorted((r for r in readings.values() if r.blocks), key=lambda r: r.blocks[0].time[0])
    if dated and dated[0].head is not None:
        total.head, total.head_rejected = dated[0].head, dated[0].head_rejected
        total.tail, total.tail_rejected = dated[-1].tail, dated[-1].tail_rejected
    for reading in readings.values():
        total.blocks += reading.blocks
        total.rejected += reading.rejected
        total.rejected += Counter({f"a file in the archive: {UNKNOWN}": reading.unknown_format})
        total.notes += reading.notes
        total.repeated += reading.repeated
        total.unit_ids += reading.unit_ids
        total.local_time |= reading.local_time
    total.format = " and ".join(sorted({r.format for r in readings.values()} - {""}))
    total.postponed = min(filter(None, (r.postponed for r in readings.values())), default=None)
    count = total.profiles
    base.check_size(count, max((len(block.setup.ranges) for block in total.blocks), default=0))
    total.blocks = merge(total.blocks)
    total.repeated += count - total.profiles
    return total


def _read_any(log: Log, options: ReadOptions, neighbours: Neighbours) -> Reading:
    members = packing.members(log.data, log.name, base.MAX_BYTES)
    if len(members) != 1:
        reading = _read_archive(members, options)
    elif members[0].data is log.data:
        return _read_unpacked(log, options, neighbours)
    else:
        inner = replace(log, name=members[0].name, data=members[0].data)
        reading = replace(_read_unpacked(inner, options, neighbours), end=0)
    if not reading.rejected:
        reading.rejected.update({f"{m.truncated} file cut short" for m in members if m.truncated})
    return reading


def _require_known_format(reading: Reading) -> Reading:
    if reading.unknown_format:
        raise ReadError(UNKNOWN)
    return reading


def decode(data: bytes, name: str = "", options: ReadOptions | None = None) -> Reading:
    """Read a file from its bytes. Some logs take their date or time from the file's name."""
    return _require_known_format(_read_any(Log(name, None, data), options or ReadOptions(), list))


def _neighbouring_logs(path: Path, size: int) -> Iterator[Log]:
    """Yield the files in a log's folder, nearest by name first, skipping far larger ones."""
    names = sorted((other.name for other in path.parent.iterdir()), key=rotation.name_order)
    place = names.index(path.name) if path.name in names else 0
    for number in sorted(range(len(names)), key=lambda n: abs(n - place))[1 : 2 * _MAX_NEIGHBOURS]:
        with suppress(ReadError), _opened(path.parent / names[number]) as file:
            if (status := os.fstat(file.fileno())).st_size < 4 * size + 2**22:
                for member in packing.members(file.read(), names[number], base.MAX_BYTES):
                    yield Log(member.name, status.st_mtime, member.data)


def _read_whole(file: BinaryIO, path: Path, options: ReadOptions) -> tuple[Reading, bytes]:
    file.seek(0)
    log = Log(path.name, os.fstat(file.fileno()).st_mtime + options.clock_offset, file.read())
    return _read_any(log, options, partial(_neighbouring_logs, path, len(log.data))), log.data


def read_piece(path: Path, options: ReadOptions, hold: BlockStore = lambda block: block) -> Reading:
    """Read a data file, even a fragment of a log that is too short to hold a telegram.

    Each block of profiles is passed at once to `hold`, which may move it to disk to save memory.
    """
    with _opened(path) as file:
        if (reading := _read_in_parts(file, path.name, options, hold)) is None:
            reading = _read_whole(file, path, options)[0]
            reading.blocks = list(map(hold, reading.blocks))
        return reading


def read_file(path: Path, options: ReadOptions | None = None) -> Reading:
    with _opened(path) as file:
        return _require_known_format(_read_whole(file, path, options or ReadOptions())[0])


def explain_no_profiles(reading: Reading) -> str:
    if reading.unknown_format:
        return UNKNOWN
    if reading.rejected:
        return "; ".join(
            [f"no record is usable: {describe_rejections(reading.rejected)}", *reading.notes]
        )
    return "it holds no records"


def require_profiles(path: Path, options: ReadOptions | None = None) -> Reading:
    reading = read_file(path, options)
    if not reading.blocks:
        raise ReadError(explain_no_profiles(reading), path)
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
    reading = plausibility.check_records(reading, options)
    # An appended record that is not newer may be a duplicate, which only the whole log can show.
    if reading.blocks and reading.blocks[0].time[0] <= np.datetime64(last.newest, "s"):
        return None
    # Only the whole log shows if a new unit id means a renamed or a second instrument.
    return reading if set(reading.unit_ids) <= {last.unit} else None


def _read_in_parts(
    file: BinaryIO, name: str, options: ReadOptions, hold: BlockStore
) -> Reading | None:
    """Read a long log in parts to save memory. Return None if the file must be read whole."""
    if (size := os.fstat(file.fileno()).st_size) < 2 * _PART_BYTES:
        return None
    data = file.read(_PART_BYTES)
    if data.startswith(dataset.MAGIC) or packing.format_of(data):
        return None
    part: Reading | None = _read_unpacked(Log(name, None, data), options, list)
    del data
    total = Reading("")
    while part and part.end and part.blocks and not part.repeated_hour and part.postponed is None:
        total.rejected += part.rejected
        total.blocks += map(hold, part.blocks)
        total.notes += [doubt for doubt in part.notes if doubt not in total.notes]
        if not total.format:
            total.format, total.local_time = part.format, part.local_time
            total.head, total.head_rejected = part.head, part.head_rejected
        if file.tell() >= size:
            return replace(total, tail=part.tail, tail_rejected=part.tail_rejected)
        # Records rejected at the end of one part of the log are read again with the next part.
        total.rejected -= part.tail_rejected
        newest = max(int(block.time[-1].astype(np.int64)) for block in part.blocks)
        last = Bookmark(part.end, "", newest, part.unit_ids[-1])
        file.seek(start := last.context_start)
        length = _PART_BYTES if size - part.end > 1.5 * _PART_BYTES else -1
        part = _read_appended(file.read(length), start, name, options, last)
    return None


def _digest_of_start(file: BinaryIO, length: int) -> "hashlib._Hash":
    """Hash a file's first `length` bytes, and leave the read position just after them."""
    digest = hashlib.sha256()
    while block := file.read(min(length - file.tell(), _HASH_BLOCK)):
        digest.update(block)
    return digest


def read_new(path: Path, options: ReadOptions, bookmark: Bookmark | None) -> NewContent:
    """Read what has been appended to a file, or all of it if any earlier byte has changed.

    Returns the records, whether only appended bytes were read, and the next bookmark. The
    bookmark's digest is that of the bytes that were parsed, because the file may change meanwhile.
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
    # A log with future-dated records gets no bookmark, so that they are tried again next time.
    if not (reading.end and newest) or reading.postponed is not None:
        return reading, bool(bookmark), None
    digest.update(memoryview(data)[: reading.end - start])
    unit = bookmark.unit if bookmark else reading.unit_ids[-1]
    return reading, bool(bookmark), Bookmark(reading.end, digest.hexdigest(), max(newest), unit)
