"""Which records count where files overlap. The rule looks at content and names, never arrival."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ceilonet.model.arrays import Ints, Mask
from ceilonet.model.profiles import Profiles, Setup

#: Steps between stamps that differ by no more than this are the same, s.
_JITTER = 2
#: A series is even if this share of its steps are the usual one.
_EVEN = 0.8
#: A step of more than this many usual ones, or this many seconds, is a gap.
_GAP, _LONGEST_STEP = 1.5, 900
#: A rank's bits above these count the record's missing values.
_HASH_BITS = 48


def _is_even(seconds: Ints) -> bool:
    steps = np.diff(seconds)
    return len(steps) > 1 and bool((np.abs(steps - np.median(steps)) <= _JITTER).mean() >= _EVEN)


@dataclass(frozen=True)
class Series:
    """One delivery's records in order of time: their stamps, ranks and setups' ids."""

    delivery: int
    name: str
    seconds: Ints
    ranks: Ints
    setups: Ints

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.seconds))) if len(self.seconds) > 1 else np.inf

    @property
    def standing(self) -> tuple[object, ...]:
        """The highest wins: finer steps, fewer missing values, more records, the later name."""
        missing = np.median(self.ranks >> _HASH_BITS)
        return self.delivery > 0, -self.step, -missing, len(self.ranks), self.name, self.ranks.min()

    def covers(self, seconds: Ints) -> Mask:
        """Whether these stamps lie within the series, and in none of its gaps."""
        after = np.searchsorted(self.seconds, seconds).clip(max=len(self.seconds) - 1)
        start, end = self.seconds[(after - 1).clip(min=0)], self.seconds[after]
        longest = min(_GAP * self.step + _JITTER, _LONGEST_STEP)
        between = (start < seconds) & (seconds < end) & (end - start <= longest)
        return np.asarray(between | (end == seconds))


def _disagree(one: Series, other: Series, covered: Mask) -> bool:
    """`covered` marks the other's records that lie within the one."""
    if not np.isin(other.setups[covered], one.setups).all():
        return True
    _, mine, theirs = np.intersect1d(one.seconds, other.seconds, True, return_indices=True)
    ours, others = one.ranks[mine], other.ranks[theirs]
    # A copy that lacks some values, as a half-written one does, is still the same record.
    if ((ours != others) & (ours >> _HASH_BITS == others >> _HASH_BITS)).any():
        return True
    # Two loggers keep two beats. Parts of one log fall into one beat, or have none of their own.
    rivals = other.seconds[covered], one.seconds[other.covers(one.seconds)]
    return all(map(_is_even, rivals)) and not len(mine) and not _is_even(np.union1d(*rivals))


def disputes(series: Sequence[Series]) -> Iterator[tuple[Series, Series, Mask]]:
    """Each winner and loser, and the loser's records that give way."""
    ordered = sorted(series, key=lambda one: one.standing, reverse=True)
    starts, ends = (np.array([one.seconds[at] for one in ordered]) for at in (0, -1))
    for number, loser in enumerate(ordered):
        overlap = (starts[:number] <= ends[number]) & (ends[:number] >= starts[number])
        for winner in (ordered[at] for at in np.flatnonzero(overlap)):
            if (covered := winner.covers(loser.seconds)).any() and _disagree(
                winner, loser, covered
            ):
                yield winner, loser, covered


def prevailing(files: Sequence[tuple[str, list[Profiles]]]) -> Iterator[Profiles]:
    """The blocks of these named files, without the records that give way to another file's."""
    files = [(name, blocks) for name, blocks in files if sum(map(len, blocks))]
    times = [np.concatenate([block.time for block in blocks]) for _, blocks in files]
    starts, ends = np.array([t.min() for t in times]), np.array([t.max() for t in times])
    setups: dict[Setup, int] = {}
    series, kept = [], [np.ones(len(time), bool) for time in times]
    for number, (name, blocks) in enumerate(files):
        if ((starts <= ends[number]) & (ends >= starts[number])).sum() > 1:  # ranks cost time
            ids = [np.full(len(b), setups.setdefault(b.setup, len(setups))) for b in blocks]
            ranks, order = np.concatenate([b.ranks() for b in blocks]), np.argsort(times[number])
            columns = times[number].astype(np.int64), ranks, np.concatenate(ids)
            series.append(Series(number + 1, name, *(column[order] for column in columns)))
    for _, loser, lost in disputes(series):
        kept[loser.delivery - 1][np.argsort(times[loser.delivery - 1])[lost]] = False
    for (_, blocks), own in zip(files, kept, strict=True):
        parts = np.split(own, np.cumsum([len(block) for block in blocks])[:-1])
        for block, part in zip(blocks, parts, strict=True):
            if part.any():
                yield block if part.all() else block[part]
