"""Searches and filters along the last axis of (time, height) arrays.

Each row's result depends on that row alone, down to the last bit, so that a profile gives the same
numbers in whatever company it is processed. scipy.ndimage has the filters too, but its import costs
0.25 s and 24 MiB, a third of `process` on a day, and it would save 10 ms.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike

from ceilonet.model.arrays import Array, Floats, Ints, Mask


def first(mask: Mask) -> Ints:
    """Index of each row's first true value; the row's length where there is none."""
    if not mask.shape[1]:
        return np.zeros(len(mask), np.intp)
    index = mask.argmax(axis=1)
    return np.asarray(np.where(at(mask, index), index, mask.shape[1]))


def last(mask: Mask) -> Ints:
    """Index of each row's last true value; -1 where there is none."""
    return np.asarray(mask.shape[1] - 1 - first(np.ascontiguousarray(mask[:, ::-1])))


def first_gap(values: Floats, start: int) -> Ints:
    """Index of each row's first NaN from `start` up."""
    return start + first(np.isnan(values[:, start:]))


def at(values: Array, index: Ints) -> Array:
    """Each row's value at its own index, or indices; one out of range takes the nearest end."""
    length = values.shape[1]
    rows = np.arange(len(values)).reshape((-1,) + (1,) * (index.ndim - 1))
    index = np.minimum(np.maximum(index, 0), length - 1)
    if values.flags.c_contiguous:  # twice as fast
        return np.asarray(values.take(index + rows * length))
    return np.asarray(values[rows, index])


def span(start: Ints | int, stop: Ints | int, length: int) -> Mask:
    """True from each row's start up to, but not at, its stop."""
    low, high = (np.reshape(np.minimum(np.maximum(b, 0), length), -1) for b in (start, stop))
    # Row n of `steps` is true below length - n; copying rows is faster than comparing.
    steps = _steps(length)
    return np.asarray(steps[length - high] > steps[length - low])


@lru_cache(256)
def _steps(length: int) -> Mask:
    return sliding_window_view(np.arange(2 * length) < length, length)


def zeroed(values: Floats) -> Floats:
    """0 for NaN, several times as fast as `nan_to_num`."""
    return np.where(np.isnan(values), 0, values)


def mean_where(values: Floats, mask: Mask) -> Floats:
    """Each row's mean over its mask; 0 where that is empty."""
    total: Floats = np.where(mask, values, 0).sum(axis=1, dtype=np.float64)
    return np.asarray(total / np.maximum(np.count_nonzero(mask, axis=1), 1))


def binned(values: Floats, size: int) -> Floats:
    """The mean of each `size` samples in a row; those left over at the end are dropped."""
    stop = values.shape[-1] // size * size
    return np.asarray(np.asarray(sum(values[..., i:stop:size] for i in range(size))) / size)


def path_integral(values: Floats, step: Floats | float) -> Floats:
    """The integral up to the centre of each sample, whose length along the beam is `step`."""
    return np.asarray((np.cumsum(values, axis=-1) - values / 2) * step)


def padded(values: Floats, before: int, after: int, dtype: DTypeLike | None = None) -> Floats:
    """Each row with its end values continued. On a few rows, `np.pad` is much slower."""
    stop = before + values.shape[1]
    wider = np.empty((len(values), stop + after), dtype or values.dtype)
    wider[:, :before], wider[:, before:stop], wider[:, stop:] = (
        values[:, :1],
        values,
        values[:, -1:],
    )
    return wider


def correlate(values: Floats, kernel: Floats) -> Floats:
    """out[i] = sum_k kernel[k] values[i + k - half], with each row's end values continued."""
    half = len(kernel) // 2
    wider = padded(values, half, half, np.float64)
    flat = np.correlate(np.append(wider, np.zeros(2 * half)), kernel, "valid")
    return flat.reshape(wider.shape)[:, : values.shape[1]]


def window_mean(values: Floats, first: int, stop: int) -> Floats:
    """out[i] = the mean of values[i + first : i + stop], with each row's end values continued."""
    before, length = max(-first, 0), values.shape[1]
    sums = np.cumsum(padded(values, before + 1, max(stop, 0), np.float64), axis=1)
    low, high = (sums[:, before + end : before + end + length] for end in (first, stop))
    return np.asarray((high - low) / (stop - first))


def boxcar(width: float) -> Floats:
    """A centred sliding average over `width` samples, which need not be a whole number."""
    half = max(int(np.ceil((width - 1) / 2)), 0)
    weights: Floats = np.clip(width / 2 + 0.5 - np.abs(np.arange(-half, half + 1)), 1e-12, 1)
    return np.asarray(weights / weights.sum())


def continued(values: Floats, start: int, stop: Ints, depth: int = 3) -> Floats:
    """Carry each row on, level, below `start` and from `stop` up, so that a mask has no edge."""
    length, values = values.shape[1], zeroed(values)
    lowest, highest = (
        np.full((len(values), 1), start) + np.arange(depth),
        stop[:, None] - 1 - np.arange(depth),
    )
    bottom = mean_where(at(values, lowest), lowest < stop[:, None])
    top = mean_where(at(values, highest), highest >= start)
    values = np.where(span(stop, length, length), top[:, None], values)
    values[:, :start] = bottom[:, None]
    return values


def widest(values: Array, half: int) -> Array:
    """The greatest value within `half` samples."""
    result, reached = values.copy(), 0
    while reached < half:
        shift = min(reached + 1, half - reached)
        known = result.copy()
        np.maximum(result[:, shift:], known[:, :-shift], out=result[:, shift:])
        np.maximum(result[:, :-shift], known[:, shift:], out=result[:, :-shift])
        reached += shift
    return result


def maxima(values: Floats, half: int) -> Mask:
    """Where a value is the greatest within `half` samples; the first of equal neighbours."""
    peaks: Mask = values >= widest(values, half)
    peaks[:, 1:] &= values[:, 1:] > values[:, :-1]
    return peaks


def vertex(values: Floats, index: Ints) -> Floats:
    """A maximum's position between samples, from the parabola through it and its neighbours."""
    below, peak, above = (at(values, index + shift) for shift in (-1, 0, 1))
    curvature = np.minimum(below - 2 * peak + above, -1e-300)
    position: Floats = (
        index + np.clip((below - above) / 2, curvature / 2, -curvature / 2) / curvature
    )
    return position


def crossing(height: Floats, excess: Floats, index: Ints) -> Floats:
    """The height between samples index - 1 and index at which `excess` passes zero."""
    below, above = at(excess, index - 1), at(excess, index)
    share = np.clip(-below / np.where(above > below, above - below, np.inf), 0, 1)
    low, high = (at(np.broadcast_to(height, excess.shape), i) for i in (index - 1, index))
    result: Floats = low + share * (high - low)
    return result


def sizes(bounds: Ints) -> Ints:
    """For each row, the number of rows in its interval; interval i starts at bounds[i]."""
    return np.repeat(np.diff(bounds), np.diff(bounds))


def through_interval(reduction: np.ufunc, values: Array, bounds: Ints) -> Array:
    """For each row, the sum, maximum or the like over its interval."""
    return np.repeat(reduction.reduceat(values, bounds[:-1]), np.diff(bounds), axis=0)
