"""The noise of every sample, measured in the profile itself.

Range-corrected noise should grow as range squared, but firmware smooths, clips and un-corrects
the far range in ways that the files do not state. So its shape is measured, not assumed.
"""

from itertools import pairwise

import numpy as np

from ceilonet.arrays import Floats, Ints

#: Lag of the differences, m: beyond the noise's correlation, and short against the air's structure.
_LAG = 30.0
#: Each block of gates ends this many times further out than it starts.
_GROWTH = 1.45
_MIN_BLOCK_GATES, _MIN_BLOCK_LENGTH = 20, 360.0
#: The largest differences of a block are left out: they may be cloud.
_KEPT = 0.8
#: Mean of the smallest 80 % of |x[i-1] - 2 x[i] + x[i+1]| for Gaussian noise of deviation 1.
_GAUSSIAN_MEAN = 0.5586 * np.sqrt(6)


def _block_edges(ranges: Floats, gate: float) -> list[int]:
    least = max(_MIN_BLOCK_GATES, round(_MIN_BLOCK_LENGTH / gate))
    edges = [0]
    while edges[-1] < len(ranges):
        edges.append(max(edges[-1] + least, int(edges[-1] * _GROWTH)))
    if len(edges) > 2 and len(ranges) - edges[-2] < (edges[-1] - edges[-2]) / 2:
        edges.pop()
    return [*edges[:-1], len(ranges)]


def estimate(signal: Floats, ranges: Floats, gate: float) -> Floats:
    """Standard deviation of each sample's noise, from trimmed second differences along range."""
    lag = max(1, round(_LAG / gate))
    if signal.shape[1] < 2 * lag + 4:
        return np.zeros_like(signal)
    difference = signal[:, : -2 * lag] + signal[:, 2 * lag :]
    difference -= 2 * signal[:, lag:-lag]
    np.abs(difference, out=difference)
    inner = ranges[lag:-lag]
    blocks = list(pairwise(_block_edges(inner, gate)))
    level = np.empty((len(signal), len(blocks)), signal.dtype)
    for number, (start, stop) in enumerate(blocks):
        smallest = np.sort(difference[:, start:stop], axis=1)[:, : round((stop - start) * _KEPT)]
        level[:, number] = smallest.mean(axis=1) / _GAUSSIAN_MEAN
    centres = np.array([inner[start:stop].mean() for start, stop in blocks])

    # Noise hardly falls with range, so a block well above the next ones holds cloud or aerosol.
    for number in range(len(blocks) - 2, -1, -1):
        further = level[:, number + 1 : number + 3].max(axis=1)
        level[:, number] = np.where(
            further > 0, np.minimum(level[:, number], further), level[:, number]
        )

    noise = np.empty_like(signal)
    cuts = np.searchsorted(ranges, centres)
    noise[:, : cuts[0]] = level[:, :1]
    for number, (start, stop) in enumerate(pairwise(cuts)):
        share = (ranges[start:stop] - centres[number]) / (centres[number + 1] - centres[number])
        step = level[:, number + 1] - level[:, number]
        noise[:, start:stop] = level[:, number, None] + step[:, None] * share.astype(signal.dtype)
    beyond = (ranges[cuts[-1] :] / centres[-1]) ** 2
    noise[:, cuts[-1] :] = level[:, -1:] * beyond.astype(signal.dtype)
    return noise


def near_range(signal: Floats, bounds: Ints) -> Floats:
    """The noise of gates that an overlap correction has blown up, for each profile's interval.

    Backscatter is never negative, so sigma^2 = 2 mean(min(x, 0)^2). The worst gate stands for all,
    since a few profiles say little about each.
    """
    squares = np.add.reduceat(np.minimum(signal, 0).astype(np.float64) ** 2, bounds[:-1])
    lengths = np.diff(bounds)
    return np.repeat(np.sqrt(2 * squares.max(axis=1, initial=0) / lengths), lengths)


def reduction(gate: float, width: float, correlation: float) -> float:
    """The factor by which averaging gates over `width` lowers their noise."""
    return float(np.sqrt(max(gate, correlation) / max(width, gate, correlation)))


def through(noise: Floats, kernel: Floats) -> Floats:
    """The noise left by a linear filter, sigma sqrt(sum k^2): it changes little across one."""
    return noise * float(np.sqrt((kernel**2).sum()))
