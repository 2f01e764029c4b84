"""A deep layer's top that noise hides in any half hour, and that shows over hours.

Haze that only thins with height is convex: it falls nowhere faster than it does further down. So a
fall counts as far as it exceeds that. Each interval's noise is its own, and so the evidence adds up
along every path that a top could take: radar calls this track-before-detect.
"""

from functools import cache

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.grid import CELL
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height import markov
from ceilonet.retrieval.mixing_height.evidence import half_precision, levels
from ceilonet.retrieval.mixing_height.parameters import Moves
from ceilonet.retrieval.prepare.corrections import default_background_error

#: The signal is averaged over this share of the height on either side of a top, and at least over
#: so many cells. Half of that must have been seen.
_SIDE, _LEAST_SIDE = 0.2, 8
#: What uneven haze and a bent background make of a fall without any top, as shares of the signal
#: and of the usual background. These are steady, and would add up too.
_UNEVEN, _BENT = 0.05, 0.1
#: The fall that is sought, in deviations of five minutes' noise. No interval counts beyond MOST.
_SOUGHT, MOST = 0.8, 3.0
#: A top wanders, and grows by some 400 m an hour.
_MOVES = Moves(30, 0.01, 0.3, 150, 0, 1, 0, 0)
#: The logarithm of the odds from which a top is seen. Noise passes n with a chance of exp(-n) at
#: most for each path's start, and a day has thousands. Neither past nor future counts for more
#: than the second, or a top would outlast its end by hours.
_SEEN, _SURE = 14.0, 16.0
#: Odds within so many levels are those of one top, which lies where they have this share of their
#: greatest.
_ONE_TOP, _CREST = 20, 0.03


def broad_fall(signal: Floats, sigma: Floats, start: int, stop: Ints, settings: Settings) -> Floats:
    """(below - above - k (lower - below)) / its noise, from cells to levels.

    These are means of the signal: on either side of the level, and at half its height. k carries
    the lower slope on. A rise there, as of swelling haze, is not carried on.
    """
    totals = [
        np.cumsum(np.pad(rows.nan_to_zero(x), ((0, 0), (1, 0))), axis=1, dtype=float)
        for x in (signal, sigma * sigma)
    ]

    def mean(first: Ints, end: Ints) -> tuple[Floats, Floats, Floats]:
        """With its variance and its middle."""
        first, end = first.clip(start), np.minimum(end, stop[:, None])
        count = np.where(end - first >= _LEAST_SIDE // 2, end - first, np.nan)
        total, variance = (rows.take(x, end) - x.take(first, 1, mode="clip") for x in totals)
        return total / count, variance / count**2, (first + end) / 2

    middle = 2 * np.arange(levels(settings)) + 1
    side = np.maximum(np.round(_SIDE * middle), _LEAST_SIDE).astype(int)
    foot = middle - side
    above, of_above, top = mean(middle, middle + side)
    below, of_below, base = mean(foot, middle)
    lower, of_lower, low = mean((foot - side) // 2, np.minimum((foot + side) // 2, foot))
    own = 1 - _UNEVEN
    fall = own * below - above - _BENT * default_background_error(middle * CELL, settings)
    plain, beyond_slope = (
        (fall - k * (lower - below))
        / np.sqrt((own + k) ** 2 * of_below + of_above + k * k * of_lower).clip(1e-15)
        for k in (0, (top - base) / np.maximum(base - low, 1))
    )
    return half_precision(np.minimum(plain, beyond_slope))


@cache
def _matrices(count: int, interval: int) -> tuple[Floats, Floats]:
    """(from, to): the chance of each move, and whether two levels belong to one top."""
    level = np.arange(count)
    together = np.abs(level - level[:, None]) <= _ONE_TOP
    return markov.matrix(count, interval, _MOVES), together / np.exp(_SURE)


def tops(fall: Floats, windows: Ints, wanted: slice, interval: int) -> Mask:
    """(window, wanted step, level). `windows` holds rows of `fall`, which is `broad_fall`.

    With m the fall that is sought and x that found, an interval multiplies the odds of a top by
    exp(m x - m^2 / 2). A top can begin and end at any step.
    """
    sought = min(_SOUGHT * np.sqrt(interval / 300), MOST)
    ratio = np.exp(sought * rows.nan_to_zero(fall).clip(-3 * MOST, MOST) - sought**2 / 2)
    moves, together = _matrices(fall.shape[1], interval)

    def carried(odds: Floats, matrix: Floats) -> Floats:
        odds = odds / np.maximum(odds[:, None] @ together, 1)[:, 0]
        return np.asarray(1 + (odds[:, None] @ matrix)[:, 0])

    odds = np.empty((len(windows), wanted.stop - wanted.start, fall.shape[1]))
    past: Floats = np.zeros(odds[:, 0].shape)
    for at, row in enumerate(windows.T[: wanted.stop]):
        past = carried(past, moves) * ratio[row]
        if at >= wanted.start:
            odds[:, at - wanted.start] = past
    future = np.ones_like(past)
    for at in range(windows.shape[1] - 1, wanted.start, -1):
        future = carried(future * ratio[windows[:, at]], moves.T)
        if at <= wanted.stop:
            odds[:, at - 1 - wanted.start] *= future
    flat = odds.reshape(-1, fall.shape[1])
    seen = (flat > np.exp(_SEEN)) & (flat > _CREST * rows.running_maximum(flat, _ONE_TOP))
    return np.asarray(seen.reshape(odds.shape))
