"""Joining of the records that a logger has cut in two by starting a new file.

Files with complete records are ordered by time. Between two such files there may be files that are
too short to hold a complete record, and those are ordered by name.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.readers import formats, plausibility
from ceilonet.readers.base import Reading, ReadOptions
from ceilonet.readers.telegrams.clock import Origin
from ceilonet.readers.telegrams.log import read_log

_MAX_STEP_RATIO = 1.5  # Largest ratio of time steps between records across a file change. Hand-set.
_STEP_TOLERANCE = 2  # Allowed jitter of the time between consecutive records, s. Hand-set.
_MAX_STEP = 600  # The longest time step between consecutive records of a log, s. Hand-set.
_MAX_HEADER_BYTES = 250  # A telegram's lines before its backscatter profile fit in this many bytes.


@dataclass(frozen=True)
class LogEnds:
    """The two ends of a log file: the bytes before and after its complete records."""

    path: str
    head: bytes
    tail: bytes
    #: A log's first and last time stamps; None if the file is too short to hold a complete record.
    first: np.datetime64 | None = None
    last: np.datetime64 | None = None

    @classmethod
    def from_reading(cls, path: str, reading: Reading) -> "LogEnds | None":
        # A log whose complete telegrams were all rejected for their times is not joined to others.
        if reading.head is None or (reading.unit_ids and not reading.blocks):
            return None
        times = [block.time[end] for block in reading.blocks for end in (0, -1)]
        first, last = min(times, default=None), max(times, default=None)
        return cls(path, reading.head, reading.tail, first, last)


@dataclass(frozen=True)
class Seam:
    """A change of log file: the files before and after it, and any fragment files between them."""

    before: LogEnds | None
    between: list[LogEnds]
    after: LogEnds | None

    @property
    def pieces(self) -> list[LogEnds]:
        return list(filter(None, (self.before, *self.between, self.after)))


def name_order(path: str) -> list[tuple[str, int]]:
    """Return a sort key for file names that compares numbers by value and ignores extensions."""
    stem = re.sub(r"(\.[A-Za-z]\w{0,3})+$", "", path)
    return [(text, int(digits[:30] or -1)) for text, digits in re.findall(r"(\D*)(\d*)", stem)]


def seams(pieces: Sequence[LogEnds]) -> Iterator[Seam]:
    dated = sorted((p for p in pieces if p.first is not None), key=lambda p: (p.first, p.path))
    short = sorted((name_order(p.path), p.path, p) for p in pieces if p.first is None)
    for before, after in pairwise([None, *dated, None]):
        low, high = (name_order(p.path) if p and short else None for p in (before, after))
        between = [p for order, _, p in short if (low or []) < order and (not high or order < high)]
        if len((seam := Seam(before, between, after)).pieces) > 1:
            yield seam


def _are_consecutive(seam: Seam, times: list[np.datetime64], options: ReadOptions) -> bool:
    """Tell whether log files follow without a gap, which could give a cut telegram a wrong time."""
    before, after = seam.before, seam.after
    sequence = list(filter(None, [before and before.last])) + times
    sequence += filter(None, [after and after.first])
    steps = np.diff(np.array(sequence, "M8[s]")).astype(int).tolist() or [1]
    if min(steps) <= 0:
        return False
    if max(steps) <= min(_MAX_STEP_RATIO * min(steps) + _STEP_TOLERANCE, _MAX_STEP):
        return True
    if before is None or options.stamp_position != "before" or len(times) != 1:
        return False
    # A telegram cut within its profile proves by its checksum that its two files belong together.
    header = before.tail[:-_MAX_HEADER_BYTES]
    return any(kind.checksum and kind.identifier.search(header) for kind in formats.TELEGRAMS)


def join(seam: Seam, options: ReadOptions) -> tuple[Seam, Reading] | None:
    """Rejoin records that were cut between log files. Return the files used and the records."""
    before, after = seam.before, seam.after
    last = before.last if before else None
    previous = None if last is None else int(last.astype(int)) + options.clock_offset
    origin = Origin(seam.pieces[0].path, previous=previous)
    # If joining fails, try without the files that hold no whole record: they may be unrelated.
    for attempt in (seam, Seam(before, [], after))[: 1 + bool(seam.between)]:
        data = b"".join(p.tail if p is before else p.head for p in attempt.pieces)
        with suppress(ReadError):
            reading = read_log(data, origin, formats.TELEGRAMS, options)
            reading = plausibility.check_times(reading, options)
            times = sorted(time for block in reading.blocks for time in block.time)
            if times and len(attempt.pieces) > 1 and _are_consecutive(attempt, times, options):
                return attempt, reading
    return None


def join_cut_records(readings: dict[str, Reading], options: ReadOptions) -> None:
    """Rejoin each record that is split between log files, and credit it to the first of them."""
    pieces = list(filter(None, map(LogEnds.from_reading, readings, readings.values())))
    for seam, joined in filter(None, (join(seam, options) for seam in list(seams(pieces)))):
        for piece in seam.pieces:
            reading = readings[piece.path]
            cut = reading.head_rejected if piece is seam.after else reading.tail_rejected
            reading.rejected -= cut
            reading.unknown_format = False
            reading.notes = [note for note in reading.notes if "stamp_" not in note]
        first = readings[seam.pieces[0].path]
        first.blocks = first.blocks + joined.blocks
        first.rejected = first.rejected + joined.rejected
