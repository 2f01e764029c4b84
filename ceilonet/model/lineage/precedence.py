"""The precedence of files that cover the same time: by content and name, never by arrival order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceilonet.model.arrays import Array, Ints, Mask
from ceilonet.model.profiles import RANK_HASH_BITS, Profiles, Setup

_JITTER = 2  # Tolerance within which time steps between profiles count as equal, s. Hand-set.
_MIN_REGULAR_FRACTION = 0.8  # Least share of equal time steps in a regular time series. Hand-set.
_MAX_STEP_RATIO = 1.5  # Profiles over this many median time steps apart enclose a gap. Hand-set.
_MAX_STEP = 900  # Profiles further apart in time than this always enclose a gap, s. Hand-set.


def _is_regular(seconds: Ints) -> bool:
    if len(steps := np.diff(seconds)) < 2:
        return False
    return bool((np.abs(steps - np.median(steps)) <= _JITTER).mean() >= _MIN_REGULAR_FRACTION)


@dataclass(frozen=True)
class Series:
    """The time stamps, ranks among duplicates and setup ids of one file's records, by time."""

    delivery: int
    name: str
    seconds: Ints
    ranks: Ints
    setups: Ints

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.seconds))) if len(self.seconds) > 1 else np.inf

    @property
    def priority(self) -> tuple[object, ...]:
        """A sort key for overlapping files: finer time steps win, then completeness, size, name."""
        missing = np.median(self.ranks >> RANK_HASH_BITS)
        return self.delivery > 0, -self.step, -missing, len(self.ranks), self.name, self.ranks.min()

    def covers(self, seconds: Ints) -> Mask:
        """Return whether each time stamp lies within the series and outside its gaps."""
        after = np.searchsorted(self.seconds, seconds).clip(max=len(self.seconds) - 1)
        start, end = self.seconds[(after - 1).clip(min=0)], self.seconds[after]
        max_step = min(_MAX_STEP_RATIO * self.step + _JITTER, _MAX_STEP)
        between = (start < seconds) & (seconds < end) & (end - start <= max_step)
        return np.asarray(between | (end == seconds))


def _conflict(winner: Series, loser: Series, covered: Mask) -> bool:
    """Return whether two files hold different measurements for the time that both cover."""
    if not np.isin(loser.setups[covered], winner.setups).all():
        return True
    common, *rows = np.intersect1d(winner.seconds, loser.seconds, True, return_indices=True)
    differing_bits = winner.ranks[rows[0]] ^ loser.ranks[rows[1]]
    # A record's copy with more missing values, as in a half-written file, is not a conflict.
    if ((differing_bits != 0) & (differing_bits >> RANK_HASH_BITS == 0)).any():
        return True
    # Two regular time series whose union is irregular come from two loggers, not from one log.
    stamps = loser.seconds[covered], winner.seconds[loser.covers(winner.seconds)]
    both_regular = all(map(_is_regular, stamps))
    return both_regular and not len(common) and not _is_regular(np.union1d(*stamps))


def disputes(series: Sequence[Series]) -> Iterator[tuple[Series, Series, Mask]]:
    """For two files that disagree, yield the preferred one, the other, and its unused records."""
    ordered = sorted(series, key=lambda item: item.priority, reverse=True)
    starts, ends = (np.array([item.seconds[index] for item in ordered]) for index in (0, -1))
    for number, loser in enumerate(ordered):
        overlap = (starts[:number] <= ends[number]) & (ends[:number] >= starts[number])
        for winner in (ordered[index] for index in np.flatnonzero(overlap)):
            covered = winner.covers(loser.seconds)
            if covered.any() and _conflict(winner, loser, covered):
                yield winner, loser, covered


def without_outranked(files: Sequence[tuple[str, list[Profiles]]]) -> Iterator[Profiles]:
    """Yield each file's profiles, except those for which another file takes precedence."""
    files = [(name, blocks) for name, blocks in files if sum(map(len, blocks))]
    times = [np.concatenate([block.time for block in blocks]) for _, blocks in files]
    starts, ends = np.array([t.min() for t in times]), np.array([t.max() for t in times])
    setups: dict[Setup, int] = {}
    series, kept = [], [np.ones(len(time), bool) for time in times]
    for number, (name, blocks) in enumerate(files):
        # Hashing records is slow, so it is done only for files that overlap another in time.
        if ((starts <= ends[number]) & (ends >= starts[number])).sum() > 1:
            ids = [np.full(len(b), setups.setdefault(b.setup, len(setups))) for b in blocks]
            ranks, order = np.concatenate([b.ranks() for b in blocks]), np.argsort(times[number])
            columns = times[number].astype(np.int64), ranks, np.concatenate(ids)
            series.append(Series(number + 1, name, *(column[order] for column in columns)))
    for _, loser, outranked in disputes(series):
        kept[loser.delivery - 1][np.argsort(times[loser.delivery - 1])[outranked]] = False
    for (_, blocks), kept_in_file in zip(files, kept, strict=True):
        masks = np.split(kept_in_file, np.cumsum([len(block) for block in blocks])[:-1])
        for block, mask in zip(blocks, masks, strict=True):
            if mask.any():
                yield block if mask.all() else block[mask]


def copied(own: Array, other: Array) -> Mask:
    """Return which of a file's records are a copy of another file. Both have a time and a rank.

    A file is a copy, wholly or in part, if it has every record that the other has in its period. A
    correction of the other file lacks some of them, and so is no copy.
    """
    if len(own):
        other = other[(other["time"] >= own["time"][0]) & (other["time"] <= own["time"][-1])]
    shared = np.isin(own[["time", "rank"]], other[["time", "rank"]])
    return np.asarray(shared & (shared.sum() == len(other)))
