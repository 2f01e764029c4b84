"""The noise of every sample, measured in the profile itself.

Range-corrected noise should grow as range squared, but firmware smooths, clips and un-corrects
the far range in ways that the files do not state. So its shape is measured, not assumed, and the
profile itself tells whether its noise is plain, smoothed, zeroed or gone.
"""

from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.products import Source
from ceilonet.retrieval import rows

#: Lag of the differences, m: beyond the noise's correlation, and short against the air's structure.
_LAG = 30.0
#: Each block of gates ends this many times further out than it starts.
_GROWTH = 1.45
_MIN_BLOCK_GATES, _MIN_BLOCK_LENGTH = 20, 360.0
#: The largest differences of a block are left out: they may be cloud.
_KEPT = 0.8
#: Mean of the smallest 80 % of |x[i-1] - 2 x[i] + x[i+1]| for Gaussian noise of deviation 1.
_GAUSSIAN_MEAN = 0.5586 * np.sqrt(6)
#: Plain noise is negative in 30-50 % of the gates. Below this share it has been removed ...
_NEGATIVE = 0.02
#: ... and from this share of exact zeros, by writing zero for all that lies below a threshold.
_ZEROS = 0.1
#: Smoothing along range shows in means over this depth, m, from this excess over plain noise.
_SMOOTHED_DEPTH, _SMOOTHED = 150.0, 1.3
#: 10 % of Gaussian noise lies beyond this many deviations.
_DECILE = 1.28
#: A threshold of zeroing is taken to be no more deviations than this.
_HIGHEST_THRESHOLD = 3.0
#: The depth in m over which an edge's filters average, and the fewest differences that tell of it.
_LAYER, _LEAST_LAYERS = 120.0, 16
#: A signal is noise if this share of it is negative, apart from layers of so many deviations.
_MOSTLY_NOISE, _NO_NOISE = 0.15, 5.0
#: The range in m and the averaging time in s that `usual_noise` refers to.
_USUAL_RANGE, _USUAL_TIME = 1000.0, 30.0


@dataclass(frozen=True)
class Noise:
    #: Standard deviation of each sample (profile, gate).
    sigma: Floats
    #: The profiles in which it could not be measured, and those of them with zeros in its place.
    assumed: Mask
    zeroed: Mask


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


def _smoothing(beta: Floats, sigma: Floats, bounds: Ints, source: Source) -> Floats:
    """For each profile, the factor by which smoothing along range has hidden noise from `estimate`.

    Means over a greater depth still show it: in their differences, which layers add to, and in
    their negative values, which an offset adds to. The smaller of the two counts.
    """
    gate, factor = source.setup.gate_length, np.ones(len(bounds) - 1, np.float32)
    size = max(round(_SMOOTHED_DEPTH / gate), 1)
    if (blocks := beta.shape[1] // 2 // size) > 4:
        far = slice(-blocks * size, None)
        mean = np.einsum("ijk->ij", beta[:, far].reshape(len(beta), blocks, size)) / size
        plain = reduction(gate, size * gate, source.settings.noise_correlation)
        score = mean / np.maximum(plain * sigma[:, far][:, size // 2 :: size], 1e-15)
        least = _SMOOTHED + 3 / np.sqrt(blocks * np.diff(bounds))
        low = np.count_nonzero(
            score < -_DECILE * np.repeat(least, np.diff(bounds))[:, None], axis=1
        )
        for row in np.flatnonzero(
            np.add.reduceat(low, bounds[:-1]) > 0.1 * blocks * np.diff(bounds)
        ):
            own = score[bounds[row] : bounds[row + 1]]
            second = np.abs(own[:, :-4] - 2 * own[:, 2:-2] + own[:, 4:])
            # The median of |x| is 0.6745 deviations.
            excess = min(np.median(second) / 0.6745 / np.sqrt(6), -np.quantile(own, 0.1) / _DECILE)
            factor[row] = excess if excess > least[row] else 1
    return np.repeat(factor, np.diff(bounds))


def _from_survivors(plain: Floats, zero: Mask) -> float:
    """The noise of profiles without range correction, from what zeroing has left of it.

    The values next to zeros lie just above the threshold, and the share of zeros says how many
    deviations that is. Of the far half, the quarter with the least in it counts: it has no cloud.
    """
    quarters = np.array_split(np.arange(plain.shape[1] // 2, plain.shape[1]), 4)
    far = max(quarters, key=lambda gates: zero[:, gates].sum())
    borders = plain[:, 1:-1][(zero[:, :-2] | zero[:, 2:]) & (plain[:, 1:-1] > 0)]
    threshold = float(np.quantile(borders, 0.25, method="lower")) if borders.size else 0.0
    deviations = NormalDist().inv_cdf(float(np.clip(zero[:, far].mean(), 0.9, 0.9999)))
    by_decile = float(np.quantile(plain[:, far], 0.9)) / _DECILE
    return max(threshold / min(deviations, _HIGHEST_THRESHOLD), by_decile)


def of_profiles(beta: Floats, present: Mask, bounds: Ints, source: Source) -> Noise:
    """The noise of whole intervals of attenuated backscatter, which is 0 where not `present`."""
    setup, settings, ranges = source.setup, source.settings, source.setup.range
    sigma = estimate(beta, ranges, setup.gate_length)
    if ((hidden := _smoothing(beta, sigma, bounds, source)) > 1).any():
        sigma *= hidden[:, None]
    near = slice(*np.searchsorted(ranges, (settings.blind_range, settings.min_height * 2 / 3)))
    sigma[:, near] = np.maximum(sigma[:, near], near_range(beta[:, near], bounds)[:, None])

    sample = beta[:, :: max(len(ranges) // 250, 1)]
    assumed = np.count_nonzero(sample < 0, axis=1) < _NEGATIVE * sample.shape[1]
    # Blocks of zeros, or of missing gates, have no noise that could be measured.
    if (blank := np.count_nonzero(sample == 0, axis=1) > _ZEROS * sample.shape[1]).any():
        sigma[blank] = np.maximum.accumulate(sigma[blank], axis=1)
    zeroed = np.zeros(len(beta), bool)
    if assumed.any():
        spreading = (np.maximum(ranges, 1) / _USUAL_RANGE).astype(np.float32) ** 2
        usual = settings.usual_noise * np.sqrt(_USUAL_TIME / (setup.duration or _USUAL_TIME))
        usual *= setup.nominal_constant / source.constant
        least = np.tile(np.float32(usual) * spreading, (len(beta), 1))
        zero = (beta == 0) & present
        zeroed = assumed & (np.count_nonzero(zero, axis=1) > _ZEROS * len(ranges))
        for start, stop in pairwise(bounds.tolist()):
            own = start + np.flatnonzero(zeroed[start:stop])
            if len(own) and (level := _from_survivors(beta[own] / spreading, zero[own])):
                # Some firmware leaves the far range uncorrected, so the usual noise is too much.
                least[own] = np.clip(least[own], level * spreading, level * spreading[-1])
        sigma[assumed] = np.maximum(sigma[assumed], least[assumed])
    return Noise(sigma, assumed, zeroed)


def near_range(signal: Floats, bounds: Ints) -> Floats:
    """The noise of gates that an overlap correction has blown up, for each profile's interval.

    Backscatter is never negative, so sigma^2 = 2 mean(min(x, 0)^2). The worst gate stands for all,
    since a few profiles say little about each.
    """
    squares = np.add.reduceat(np.minimum(signal, 0).astype(np.float64) ** 2, bounds[:-1])
    lengths = np.diff(bounds)
    return np.repeat(np.sqrt(2 * squares.max(axis=1, initial=0) / lengths), lengths)


def in_layers(signal: Floats, sigma: Floats, cell: float) -> tuple[Floats, Floats]:
    """Each row's noise in means over a layer's depth, as a multiple of what `sigma` makes of it.

    `sigma` is as if independent from cell to cell, and so rests on `noise_correlation`. The far
    half of the row shows the truth, unless it holds more than noise: then the result is NaN. The
    second array is its standard error.
    """
    size, known = round(_LAYER / cell), np.isfinite(signal) & (sigma > 0)
    end = rows.last(known) + 1
    far = known & rows.span(end // 2, end, known.shape[1])
    score = np.where(far, signal / np.where(far, sigma, 1), np.nan)
    half = rows.binned(score, size // 2)
    mean = (half[:, :-1] + half[:, 1:]) * (np.sqrt(size) / 2)
    mean[mean > _NO_NOISE] = np.nan
    second = np.sort(np.abs(mean[:, :-4] - 2 * mean[:, 2:-2] + mean[:, 4:]), axis=1)
    kept = np.round(_KEPT * np.isfinite(second).sum(axis=1)).astype(int)
    ratio = rows.mean_where(second, rows.span(0, kept, second.shape[1])) / _GAUSSIAN_MEAN
    plain = (score < 0).sum(axis=1) >= _MOSTLY_NOISE * far.sum(axis=1)
    ratio = np.where(plain & (kept >= _LEAST_LAYERS), ratio, np.nan)
    return ratio, ratio / np.sqrt(kept.clip(1))


def reduction(gate: float, width: float, correlation: float) -> float:
    """The factor by which averaging gates over `width` lowers their noise."""
    return float(np.sqrt(max(gate, correlation) / max(width, gate, correlation)))


def through(noise: Floats, kernel: Floats) -> Floats:
    """The noise left by a linear filter, sigma sqrt(sum k^2): it changes little across one."""
    return noise * float(np.sqrt((kernel**2).sum()))
