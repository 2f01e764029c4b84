"""Records that a logger has cut in two by starting a new file: the files' ends, joined.

Files with records of their own are in order of time. Between two of them may lie files too short to
hold a whole record, which are in order of their names.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.readers import formats, plausibility
from ceilonet.readers.base import Reading, ReadOptions
from ceilonet.readers.telegrams.clock import Origin
from ceilonet.readers.telegrams.log import read_log

#: Records are neighbours while no step between them is this many times another, plus some seconds.
_UNEVEN, _JITTER = 1.5, 2
#: No logger waits longer between records, s.
_LONGEST_STEP = 600
#: This many bytes after its id, a telegram is well into its profile.
_IN_PROFILE = 250


@dataclass(frozen=True)
class Piece:
    """A log file's bytes before its first whole record and after its last, and their stamps."""

    path: str
    head: bytes
    tail: bytes
    #: None if it has no whole record; `head` is then all of it.
    first: np.datetime64 | None = None
    last: np.datetime64 | None = None

    @classmethod
    def of(cls, path: str, reading: Reading) -> "Piece | None":
        if reading.head is None:
            return None
        if reading.units and not reading.blocks:  # its records wait for their time
            return None
        stamps = [block.time[end] for block in reading.blocks for end in (0, -1)]
        return cls(
            path, reading.head, reading.tail, min(stamps, default=None), max(stamps, default=None)
        )


@dataclass(frozen=True)
class Seam:
    before: Piece | None
    between: list[Piece]
    after: Piece | None

    @property
    def pieces(self) -> list[Piece]:
        return list(filter(None, (self.before, *self.between, self.after)))


def name_order(path: str) -> list[tuple[str, int]]:
    """Numbers count by their value, and a suffix to a name comes after the name itself."""
    stem = re.sub(r"(\.[A-Za-z]\w{0,3})+$", "", path)
    return [(text, int(digits[:30] or -1)) for text, digits in re.findall(r"(\D*)(\d*)", stem)]


def seams(pieces: Sequence[Piece]) -> Iterator[Seam]:
    dated = sorted((p for p in pieces if p.first is not None), key=lambda p: (p.first, p.path))
    short = sorted((name_order(p.path), p.path, p) for p in pieces if p.first is None)
    for before, after in pairwise([None, *dated, None]):
        low, high = (name_order(p.path) if p and short else None for p in (before, after))
        between = [p for order, _, p in short if (low or []) < order and (not high or order < high)]
        if len((seam := Seam(before, between, after)).pieces) > 1:
            yield seam


def _belong_together(seam: Seam, times: list[np.datetime64], options: ReadOptions) -> bool:
    """With a file missing between them, one's stamp could meet the other's telegram."""
    before, after = seam.before, seam.after
    stamps = [
        *filter(None, [before and before.last]),
        *times,
        *filter(None, [after and after.first]),
    ]
    steps = np.diff(np.array(stamps, "M8[s]")).astype(int).tolist() or [1]
    if 0 < min(steps) <= max(steps) <= min(_UNEVEN * min(steps) + _JITTER, _LONGEST_STEP):
        return True
    # The checksum is proof enough where each file holds a part of the profile.
    return (
        before is not None
        and options.stamp_position == "before"
        and len(times) == 1
        and min(steps) > 0
        and any(
            kind.checksum
            and kind.identifier.search(before.tail, 0, max(len(before.tail) - _IN_PROFILE, 0))
            for kind in formats.TELEGRAMS
        )
    )


def join(seam: Seam, options: ReadOptions) -> tuple[Seam, Reading] | None:
    """The records in a seam, and the pieces that gave them; None if there are none."""
    before, after = seam.before, seam.after
    last = before.last if before else None
    previous = None if last is None else int(last.astype(int)) + options.clock_offset
    origin = Origin(seam.pieces[0].path, previous=previous)
    # A short file may be no piece of the log at all.
    for tried in (seam, Seam(before, [], after))[: 1 + bool(seam.between)]:
        data = b"".join(p.tail if p is before else p.head for p in tried.pieces)
        try:
            reading = plausibility.stamps(
                read_log(data, origin, formats.TELEGRAMS, options), options
            )
        except ReadError:
            continue
        times = sorted(time for block in reading.blocks for time in block.time)
        if times and len(tried.pieces) > 1 and _belong_together(tried, times, options):
            return tried, reading
    return None


def mend(readings: dict[str, Reading], options: ReadOptions) -> None:
    """Give each record that is cut to the file in which it begins, and take back its rejection."""
    pieces = [piece for path, one in readings.items() if (piece := Piece.of(path, one))]
    for seam, found in filter(None, (join(seam, options) for seam in list(seams(pieces)))):
        for piece in seam.pieces:
            own = readings[piece.path]
            own.rejected -= own.unsettled if piece is not seam.after else own.leading
            own.unknown = False
            own.doubts = [doubt for doubt in own.doubts if "stamp_" not in doubt]
        first = readings[seam.pieces[0].path]
        first.blocks, first.rejected = (
            first.blocks + found.blocks,
            first.rejected + Counter(found.rejected),
        )
