"""Interpolation across missing range gates, so that a short gap does not spoil a whole profile."""

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.retrieval import rows

MAX_GAP = 300.0  # Longest run of missing gates to interpolate, m; more could hide cloud. Hand-set.
_DEAD_SNR = 6.0  # A range gate of zeros is dead if the gates on both sides have this SNR. Hand-set.


def interpolate(values: Floats, valid: Mask, max_gap: int, start: int = 0) -> Floats:
    """Return profiles (row, sample) in their unit, interpolated over up to `max_gap` samples.

    A gap at the bottom takes the first valid value, and its length counts from the index `start`.
    """
    length = values.shape[1]
    with_gaps = np.flatnonzero((valid[:, 1:] & ~valid[:, :-1]).any(axis=1))
    if not len(with_gaps):
        return values
    valid, index = valid[with_gaps], np.arange(length, dtype=np.int32)
    below = np.maximum.accumulate(np.where(valid, index, -1), axis=1)
    above = np.minimum.accumulate(np.where(valid, index, length)[:, ::-1], axis=1)[:, ::-1]
    gap_length = above - np.where(below < 0, start - 1, below) - 1
    row, gap = np.nonzero(~valid & (above < length) & (gap_length <= max_gap))
    high = above[row, gap]
    low, row = np.where(below[row, gap] < 0, high, below[row, gap]), with_gaps[row]
    weight = (gap - low).clip(0) / np.maximum(high - low, 1)
    values = values.copy()
    values[row, gap] = values[row, low] + weight * (values[row, high] - values[row, low])
    return values


def gap_free_range(valid: Mask, ranges: Floats, max_gap: int, start: int) -> Floats:
    """Return the range (profile,) in m up to which every gap is short enough to interpolate."""
    if valid.all():
        return np.full(len(valid), ranges[-1])
    filled = interpolate(valid.astype(np.float32), valid, max_gap, start)
    return np.asarray(np.append(0, ranges)[rows.first_true(filled == 0)])


def dead_gates(beta: Floats, sigma: Floats, bounds: Ints, max_gap: int) -> Mask:
    """Return a mask (profile, gate) of dead gates: zero for a whole interval amid strong signal."""
    zero: Mask = beta == 0
    if zero.any():
        zero = rows.interval_reduce(np.logical_and, zero, bounds)
    if zero.any():
        # An interpolated 0/1 mask of strong signal is 1 only where both ends of a gap are strong.
        zero &= interpolate((beta > _DEAD_SNR * sigma).astype(np.float32), ~zero, max_gap) == 1
    return zero
