"""Interpolation across missing range gates, so that a short gap does not spoil a whole profile."""

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.retrieval import rows

MAX_GAP = 300.0  # Longest gap that is interpolated, m. A longer one could hide a cloud. Hand-set.
_DEAD_SNR = 6.0  # SNR that both neighbours of a zero range gate need for it to be dead. Hand-set.


def interpolate(values: Floats, valid: Mask, max_gap: int, start: int = 0) -> Floats:
    """Return the values (row, sample), in their unit, with gaps up to `max_gap` filled linearly.

    A gap at the bottom is filled with the first valid value, and its length counts from `start`.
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
    """Return the samples (profile, gate) that are zero all interval long, between strong ones."""
    zero: Mask = beta == 0
    if zero.any():
        zero = rows.interval_reduce(np.logical_and, zero, bounds)
    if zero.any():
        # An interpolated mask is 1 only in a gap whose neighbours on both sides are 1.
        zero &= interpolate((beta > _DEAD_SNR * sigma).astype(np.float32), ~zero, max_gap) == 1
    return zero
