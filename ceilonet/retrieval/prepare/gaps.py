"""Missing gates are bridged, so that they cost their own values and not the profile."""

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.retrieval import rows

#: The longest gap that is bridged, m. A longer one could hide a whole cloud or layer top.
LONGEST = 300.0
#: A gate that reads zero is dead where its neighbours have this many times their noise.
_DEAD_SNR = 6.0


def bridged(values: Floats, known: Mask, longest: int, start: int = 0) -> tuple[Floats, Mask]:
    """Values drawn straight across gaps of up to `longest` samples, and where they now are known.

    A gap at the bottom takes the first value above it, and counts from the sample `start`.
    """
    length = values.shape[1]
    chosen = np.flatnonzero((known[:, 1:] & ~known[:, :-1]).any(axis=1))
    if not len(chosen):
        return values, known
    own, index = known[chosen], np.arange(length, dtype=np.int32)
    below = np.maximum.accumulate(np.where(own, index, -1), axis=1)
    above = np.minimum.accumulate(np.where(own, index, length)[:, ::-1], axis=1)[:, ::-1]
    span = above - np.where(below < 0, start - 1, below) - 1
    row, gap = np.nonzero(~own & (above < length) & (span <= longest))
    high = above[row, gap]
    low, row = np.where(below[row, gap] < 0, high, below[row, gap]), chosen[row]
    share = (gap - low).clip(0) / np.maximum(high - low, 1)
    values, known = values.copy(), known.copy()
    values[row, gap] = values[row, low] + share * (values[row, high] - values[row, low])
    known[row, gap] = True
    return values, known


def reach(known: Mask, ranges: Floats, longest: int, start: int) -> Floats:
    """The range up to which each profile has no gap that is too long to bridge."""
    if known.all():
        return np.full(len(known), ranges[-1])
    whole = bridged(np.zeros(known.shape, np.float32), known, longest, start)[1]
    return np.asarray(np.append(0, ranges)[rows.first(~whole)])


def dead(beta: Floats, sigma: Floats, bounds: Ints, longest: int) -> Mask | None:
    """Gates that read zero through an interval, between gates with a clear signal; None if none."""
    zero = beta == 0
    if not zero.any():
        return None
    live = np.repeat(~np.logical_and.reduceat(zero, bounds[:-1]), np.diff(bounds), axis=0)
    if live.all():
        return None
    # Bridging a mask gives 1 only between two gates that both have it.
    strong = bridged((beta > _DEAD_SNR * sigma).astype(np.float32), live, longest)[0]
    found: Mask = ~live & (strong == 1)
    return found if found.any() else None
