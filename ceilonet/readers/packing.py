"""Unpacking in memory of gzip, bzip2, xz, zip and tar files, recognised by their content."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ceilonet.model.errors import ReadError

_SIGNATURES = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"\xfd7zXZ\0": "xz"}
_SIGNATURES |= {b"PK\x03\x04": "zip", b"PK\x05\x06": "zip"}
_OPENERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
#: The exceptions that the compression and archive libraries raise for a damaged file.
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_MAX_DEPTH = 4  # The limit on nested layers of packing. A .tar.gz of .gz files has three.
_MAX_MEMBERS = 100_000
_CHUNK = 1 << 22  # A compressed file is unpacked in pieces of this many bytes.


@dataclass(frozen=True)
class Member:
    name: str
    data: bytes
    truncated: str = ""  # For a file from a truncated archive, the archive's format, such as 'tar'.


def _unpack(opener: Callable[[], Any], room: int, limit: int) -> tuple[bytes, bool]:
    """Return as much of a stream as can be unpacked, and whether the stream is complete."""
    size, complete, parts = 0, True, []
    # The unpacked size is counted in a first pass, so that an oversized file takes no memory.
    with opener() as stream:
        try:
            while part := stream.read1(_CHUNK):
                if (size := size + len(part)) > room:
                    raise ReadError(f"unpacked, it exceeds the limit of {limit:,} bytes")
        except (EOFError, tarfile.ReadError):
            complete = False
    with opener() as stream:
        while size:
            parts.append(stream.read1(min(size, _CHUNK)))
            size -= len(parts[-1])
    return b"".join(parts), complete


def _entries(kind: str, data: bytes, name: str) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Yield the name of each file in a packed file, with a function that opens it."""
    if kind == "zip":
        archive = zipfile.ZipFile(io.BytesIO(data))
        for info in (info for info in archive.infolist() if not info.is_dir()):
            # zipfile cannot limit the unpacked size for methods other than deflate.
            if info.flag_bits & 1 or info.compress_type > zipfile.ZIP_DEFLATED:
                raise ReadError(
                    f"{info.filename} in it has a password, or is not packed by deflate"
                )
            yield info.filename, partial(archive.open, info)
    elif kind == "tar":
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
            yield from ((e.name, partial(tar.extractfile, e)) for e in tar if e.isfile())
    else:
        inner_name = re.sub(r"\.(gz|bz2|xz)$", "", name, flags=re.I)
        yield inner_name, lambda: _OPENERS[kind](io.BytesIO(data))


def format_of(data: bytes) -> str | None:
    """Return the name of a file's compression or archive format, or None for a plain file."""
    kinds = (kind for signature, kind in _SIGNATURES.items() if data.startswith(signature))
    return next(kinds, "tar" if data[257:262] == b"ustar" else None)


def members(data: bytes, name: str, limit: int) -> list[Member]:
    """Return the plain files in a file, or the file itself, up to `limit` bytes in total."""
    plain: list[Member] = []
    pending, count, room = [(Member(name, data), 0)], 0, limit
    while pending:
        outer, depth = pending.pop()
        if (kind := format_of(outer.data)) is None:
            plain.append(outer)
            continue
        if depth == _MAX_DEPTH:
            raise ReadError(f"it is packed more than {_MAX_DEPTH} times over")
        room += len(outer.data) if depth else 0
        before = len(pending)
        try:
            for path, opener in _entries(kind, outer.data, outer.name):
                if (count := count + 1) > _MAX_MEMBERS:
                    raise ReadError(f"it holds more than {_MAX_MEMBERS:,} files")
                # Hidden files in an archive, such as those that macOS adds, are skipped.
                if kind in _OPENERS or not path.rpartition("/")[2].startswith("."):
                    content, complete = _unpack(opener, room, limit)
                    room -= len(content)
                    truncated = outer.truncated if complete else kind
                    pending.append((Member(path, content, truncated), depth + 1))
        except (*_DAMAGE, ValueError, NotImplementedError) as error:
            if len(pending) == before or kind != "tar":
                raise ReadError(f"the {kind} file is damaged ({error})") from error
            pending[-1] = replace(pending[-1][0], truncated=kind), depth + 1
    return plain[::-1]
