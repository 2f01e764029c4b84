"""Searches and filters along the last axis of (time, height) arrays.

Each row's result depends on that row alone, to the last bit, so that a profile gives the same
numbers in any batch. Results keep the unit of their input, unless a docstring says otherwise.

scipy.ndimage has the same filters, but importing it costs 0.25 s and 24 MiB, which is a third of
the time that `process` needs for a day, and it would save only 10 ms.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike

from ceilonet.model.arrays import Array, Floats, Ints, Mask


def first_true(mask: Mask) -> Ints:
    """Return the index (row,) of each row's first true value, or else the row's length."""
    if not mask.shape[1]:
        return np.zeros(len(mask), np.intp)
    index = mask.argmax(axis=1)
    return np.asarray(np.where(take(mask, index), index, mask.shape[1]))


def last_true(mask: Mask) -> Ints:
    """Return the index (row,) of each row's last true value, or -1 if there is none."""
    return np.asarray(mask.shape[1] - 1 - first_true(np.ascontiguousarray(mask[:, ::-1])))


def first_nan(values: Floats, start: int) -> Ints:
    """Return the index (row,) of each row's first NaN at or above `start`, or the row's length."""
    return start + first_true(np.isnan(values[:, start:]))


def take(values: Array, index: Ints) -> Array:
    """Return values[row, index[row, ...]] in the shape of `index`, clipping indices to the row."""
    length = values.shape[1]
    rows = np.arange(len(values)).reshape((-1,) + (1,) * (index.ndim - 1))
    index = np.minimum(np.maximum(index, 0), length - 1)
    if values.flags.c_contiguous:  # NumPy is twice as fast with a flat index as with two.
        return np.asarray(values.take(index + rows * length))
    return np.asarray(values[rows, index])


def range_mask(start: Ints | int, stop: Ints | int, length: int) -> Mask:
    """Return a mask (row, length) that is true where start[row] <= index < stop[row]."""
    low, high = (np.reshape(np.minimum(np.maximum(b, 0), length), -1) for b in (start, stop))
    masks = _prefix_masks(length)  # Copying ready-made masks is faster than comparing indices.
    return np.asarray(masks[length - high] > masks[length - low])


@lru_cache(256)
def _prefix_masks(length: int) -> Mask:
    return sliding_window_view(np.arange(2 * length) < length, length)


def nan_to_zero(values: Floats) -> Floats:
    """Return an array of the same shape with 0 for NaN, several times as fast as `nan_to_num`."""
    return np.where(np.isnan(values), 0, values)


def mean_where(values: Floats, mask: Mask) -> Floats:
    """Return the mean (row,) of the values where the mask is true, or 0 if it is true nowhere."""
    total: Floats = np.where(mask, values, 0).sum(axis=1, dtype=np.float64)
    return np.asarray(total / np.maximum(np.count_nonzero(mask, axis=1), 1))


def bin_means(values: Floats, size: int) -> Floats:
    """Return the means (row, bin) of consecutive bins of `size` samples, without a partial bin."""
    stop = values.shape[-1] // size * size
    return np.asarray(np.asarray(sum(values[..., i:stop:size] for i in range(size))) / size)


def path_integral(values: Floats, step: Floats | float) -> Floats:
    """Return the integral (row, sample) up to each sample's centre, in the values' unit times m."""
    return np.asarray((np.cumsum(values, axis=-1) - values / 2) * step)


def pad_edges(values: Floats, before: int, after: int, dtype: DTypeLike | None = None) -> Floats:
    """Return rows (row, padded sample) extended by their end values; faster than `np.pad`."""
    stop = before + values.shape[1]
    padded = np.empty((len(values), stop + after), dtype or values.dtype)
    padded[:, :before] = values[:, :1]
    padded[:, before:stop] = values
    padded[:, stop:] = values[:, -1:]
    return padded


def correlate(values: Floats, kernel: Floats) -> Floats:
    """Return the correlation (row, sample) with a centred kernel, repeating the end values."""
    half = len(kernel) // 2
    padded = pad_edges(values, half, half, np.float64)
    flat = np.correlate(np.append(padded, np.zeros(2 * half)), kernel, "valid")
    return flat.reshape(padded.shape)[:, : values.shape[1]]


def window_mean(values: Floats, first: int, stop: int) -> Floats:
    """Return the mean (row, sample) of values[i + first : i + stop], repeating the end values."""
    before, length = max(-first, 0), values.shape[1]
    sums = np.cumsum(pad_edges(values, before + 1, max(stop, 0), np.float64), axis=1)
    low, high = (sums[:, before + end : before + end + length] for end in (first, stop))
    return np.asarray((high - low) / (stop - first))


def boxcar(width: float) -> Floats:
    """Return the normalised weights (lag,) of a centred moving average of fractional `width`."""
    half = max(int(np.ceil((width - 1) / 2)), 0)
    weights: Floats = np.clip(width / 2 + 0.5 - np.abs(np.arange(-half, half + 1)), 1e-12, 1)
    return np.asarray(weights / weights.sum())


def extend_constant(values: Floats, start: int, stop: Ints, depth: int = 3) -> Floats:
    """Return profiles (row, sample) held constant outside start:stop, to avoid a false gradient.

    The constant on each side is the mean of the nearest `depth` samples inside. NaN counts as 0.
    """
    length, values = values.shape[1], nan_to_zero(values)
    lowest = np.full((len(values), 1), start) + np.arange(depth)
    highest = stop[:, None] - 1 - np.arange(depth)
    bottom = mean_where(take(values, lowest), lowest < stop[:, None])
    top = mean_where(take(values, highest), highest >= start)
    values = np.where(range_mask(stop, length, length), top[:, None], values)
    values[:, :start] = bottom[:, None]
    return values


def running_maximum(values: Array, half: int) -> Array:
    """Return the running maximum (row, sample) over `half` samples on either side."""
    result, radius = values.copy(), 0
    while radius < half:
        shift = min(radius + 1, half - radius)
        previous = result.copy()
        np.maximum(result[:, shift:], previous[:, :-shift], out=result[:, shift:])
        np.maximum(result[:, :-shift], previous[:, shift:], out=result[:, :-shift])
        radius += shift
    return result


def local_maxima(values: Floats, half: int) -> Mask:
    """Return a mask (row, sample) of the maxima within ±`half` samples; a plateau counts once."""
    peaks: Mask = values >= running_maximum(values, half)
    peaks[:, 1:] &= values[:, 1:] > values[:, :-1]
    return peaks


def parabolic_peak(values: Floats, index: Ints) -> Floats:
    """Return each peak's fractional index, shaped as `index`, from a parabola through 3 points."""
    below, peak, above = (take(values, index + shift) for shift in (-1, 0, 1))
    curvature = np.minimum(below - 2 * peak + above, -1e-300)
    offset = np.clip((below - above) / 2, curvature / 2, -curvature / 2) / curvature
    return np.asarray(index + offset)


def zero_crossing(height: Floats, values: Floats, index: Ints) -> Floats:
    """Return the height (row,) in m at which each profile crosses 0 between index - 1 and index."""
    below, above = take(values, index - 1), take(values, index)
    fraction = np.clip(-below / np.where(above > below, above - below, np.inf), 0, 1)
    low, high = (take(np.broadcast_to(height, values.shape), i) for i in (index - 1, index))
    return np.asarray(low + fraction * (high - low))


def interval_sizes(bounds: Ints) -> Ints:
    """Return the number of profiles (profile,) in the interval to which each profile belongs."""
    return np.repeat(np.diff(bounds), np.diff(bounds))


def interval_reduce(reduction: np.ufunc, values: Array, bounds: Ints) -> Array:
    """Return for each profile the sum (or other reduction) over all profiles of its interval."""
    return np.repeat(reduction.reduceat(values, bounds[:-1]), np.diff(bounds), axis=0)


def interval_mean(values: Floats, errors: Floats, bounds: Ints) -> tuple[Floats, Floats]:
    """Return for each profile the mean over its interval, and the standard error of that mean."""
    total, variance = (interval_reduce(np.add, x, bounds) for x in (values, errors**2))
    return total / interval_sizes(bounds), np.sqrt(variance) / interval_sizes(bounds)


def interval_majority(condition: Mask, bounds: Ints, fraction: float = 0.8) -> Mask:
    """Return for each profile whether a condition holds in this fraction of its interval."""
    count = interval_reduce(np.add, condition, bounds)
    return np.asarray(count >= fraction * interval_sizes(bounds))
