"""The noise of every sample, estimated from the profile itself. The thresholds are hand-set.

Range-corrected noise should grow as range squared, but firmware may smooth the far range, zero it
or omit its range correction without saying so. The dependence on range is therefore measured.
"""

from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.products import Source
from ceilonet.retrieval import rows

#: Noise is estimated from second differences between range gates this far apart, m. The distance
#: exceeds the noise's correlation length, but not the depth of an aerosol layer.
_LAG = 30.0
_BLOCK_GROWTH = 1.45  # Far divided by near range of a group of gates with one noise estimate.
_MIN_BLOCK_GATES = 20  # Minimum number of range gates in a group that shares a noise estimate.
_MIN_BLOCK_DEPTH = 360.0  # Minimum depth of a group of range gates that shares a noise estimate, m.
_KEPT_FRACTION = 0.8  # Share of second differences used to estimate noise; the rest may be cloud.
#: Mean of the smallest 80 % of |x[i-1] - 2 x[i] + x[i+1]| for standard normal noise x.
_TRIMMED_MEAN = 0.5586 * np.sqrt(6)
_NORMAL_DECILE = 1.28  # The 90th percentile of the standard normal distribution.
_NORMAL_MAD = 0.6745  # The median absolute value of the standard normal distribution.
_MIN_NEGATIVE = 0.02  # A profile with a lower share of negative values has had its noise removed.
_MIN_ZEROS = 0.1  # Share of exact zeros in a profile that shows the firmware zeroed weak values.
_MAX_ZEROING_THRESHOLD = 3.0  # Firmware is assumed to zero no signal with an SNR above this.
_SMOOTHING_DEPTH = 150.0  # Depth averaged to detect whether firmware smoothed along range, m.
_MIN_SMOOTHING_FACTOR = 1.3  # Measured divided by expected noise that shows firmware smoothing.
_FILTER_DEPTH = 120.0  # Typical depth over which the wavelet and peak methods average, m.
_MIN_DIFFERENCES = 16  # Fewest second differences that give the noise of a height-averaged profile.
_MIN_NEGATIVE_IN_NOISE = 0.15  # Fraction of negative samples from which a signal is mostly noise.
_LAYER_SNR = 5.0  # SNR above which a height bin is aerosol or cloud, and left out of the noise.
_REFERENCE_RANGE = 1000.0  # Range for which an instrument model's typical noise is stated, m.
_REFERENCE_TIME = 30.0  # Averaging time for which an instrument model's typical noise is stated, s.


@dataclass(frozen=True)
class Noise:
    sigma: Floats  # Standard deviation of the noise (profile, gate), m-1 sr-1.
    assumed: Mask  # The profiles whose noise could not be measured.
    zeroed: Mask  # The profiles in which the firmware has replaced weak values with zeros.


def _block_edges(gate_count: int, gate_length: float) -> list[int]:
    min_gates = max(_MIN_BLOCK_GATES, round(_MIN_BLOCK_DEPTH / gate_length))
    edges = [0]
    while edges[-1] < gate_count:
        edges.append(max(edges[-1] + min_gates, int(edges[-1] * _BLOCK_GROWTH)))
    if len(edges) > 2 and gate_count - edges[-2] < (edges[-1] - edges[-2]) / 2:
        edges.pop()
    return [*edges[:-1], gate_count]


def estimate(signal: Floats, ranges: Floats, gate_length: float) -> Floats:
    """Return the standard deviation of the noise (profile, gate), in the signal's unit.

    The estimate is a trimmed mean of absolute second differences in blocks of range gates.
    """
    lag = max(1, round(_LAG / gate_length))
    if signal.shape[1] < 2 * lag + 4:
        return np.zeros_like(signal)
    difference = signal[:, : -2 * lag] + signal[:, 2 * lag :]
    difference -= 2 * signal[:, lag:-lag]
    np.abs(difference, out=difference)
    blocks = list(pairwise(_block_edges(difference.shape[1], gate_length)))
    level = np.empty((len(signal), len(blocks)), signal.dtype)
    for number, (start, stop) in enumerate(blocks):
        kept = round((stop - start) * _KEPT_FRACTION)
        level[:, number] = np.sort(difference[:, start:stop])[:, :kept].mean(axis=1) / _TRIMMED_MEAN
    centres = np.array([ranges[lag + start : lag + stop].mean() for start, stop in blocks])

    # Noise hardly falls with range, so an estimate above the next two is due to aerosol or cloud.
    for number in range(len(blocks) - 2, -1, -1):
        limit = level[:, number + 1 : number + 3].max(axis=1)
        np.minimum(level[:, number], limit, out=level[:, number], where=limit > 0)

    noise = np.empty_like(signal)
    cuts = np.searchsorted(ranges, centres)
    noise[:, : cuts[0]] = level[:, :1]
    for number, (start, stop) in enumerate(pairwise(cuts)):
        weight = (ranges[start:stop] - centres[number]) / (centres[number + 1] - centres[number])
        step = level[:, number + 1] - level[:, number]
        noise[:, start:stop] = level[:, number, None] + step[:, None] * weight.astype(signal.dtype)
    growth = (ranges[cuts[-1] :] / centres[-1]) ** 2
    noise[:, cuts[-1] :] = level[:, -1:] * growth.astype(signal.dtype)
    return noise


def _second_differences(values: Floats) -> Floats:
    return np.asarray(np.abs(values[:, :-4] - 2 * values[:, 2:-2] + values[:, 4:]))


def _smoothing_factor(beta: Floats, sigma: Floats, bounds: Ints, source: Source) -> Floats:
    """Return the factor (profile,) by which the firmware's smoothing makes noise seem too low.

    The full noise shows in 150 m means at far range. Aerosol or cloud inflates their second
    differences, and an offset their lowest decile, so the smaller of the two estimates is used.
    """
    settings, gate_length = source.settings, source.setup.gate_length
    factor = np.ones(len(bounds) - 1, np.float32)
    size, sizes = max(round(_SMOOTHING_DEPTH / gate_length), 1), np.diff(bounds)
    if (bins := beta.shape[1] // 2 // size) > 4:
        far = slice(-bins * size, None)
        mean = np.einsum("ijk->ij", beta[:, far].reshape(len(beta), bins, size)) / size
        expected = averaging_factor(gate_length, size * gate_length, settings.noise_correlation)
        snr = mean / np.maximum(expected * sigma[:, far][:, size // 2 :: size], 1e-15)
        threshold = _MIN_SMOOTHING_FACTOR + 3 / np.sqrt(bins * sizes)
        low = np.count_nonzero(snr < -_NORMAL_DECILE * np.repeat(threshold, sizes)[:, None], axis=1)
        for interval in np.flatnonzero(np.add.reduceat(low, bounds[:-1]) > 0.1 * bins * sizes):
            values = snr[bounds[interval] : bounds[interval + 1]]
            by_differences = np.median(_second_differences(values)) / _NORMAL_MAD / np.sqrt(6)
            excess = min(by_differences, -np.quantile(values, 0.1) / _NORMAL_DECILE)
            factor[interval] = excess if excess > threshold[interval] else 1
    return np.repeat(factor, sizes)


def _noise_before_zeroing(signal: Floats, zero: Mask) -> float:
    """Return the noise that profiles (not range-corrected) had before firmware zeroed weak values.

    Values next to zeros give the firmware's threshold, and the share of zeros gives it in standard
    deviations. That share is taken in the emptiest quarter of the far half, to avoid cloud.
    """
    quarters = np.array_split(np.arange(signal.shape[1] // 2, signal.shape[1]), 4)
    far = max(quarters, key=lambda gates: zero[:, gates].sum())
    borders = signal[:, 1:-1][(zero[:, :-2] | zero[:, 2:]) & (signal[:, 1:-1] > 0)]
    threshold = float(np.quantile(borders, 0.25, method="lower")) if borders.size else 0.0
    deviations = NormalDist().inv_cdf(float(np.clip(zero[:, far].mean(), 0.9, 0.9999)))
    by_decile = float(np.quantile(signal[:, far], 0.9)) / _NORMAL_DECILE
    return max(threshold / min(deviations, _MAX_ZEROING_THRESHOLD), by_decile)


def _near_range_noise(signal: Floats, bounds: Ints) -> Floats:
    """Return the noise (profile,) of low range gates, which the overlap correction amplifies.

    Only noise makes a signal x negative, so the variance is 2 mean(min(x, 0)^2). An interval has
    too few profiles to estimate this for each range gate, so the noisiest gate's is used for all.
    """
    squares = np.add.reduceat(np.minimum(signal, 0).astype(np.float64) ** 2, bounds[:-1])
    sizes = np.diff(bounds)
    return np.repeat(np.sqrt(2 * squares.max(axis=1, initial=0) / sizes), sizes)


def of_profiles(beta: Floats, present: Mask, bounds: Ints, source: Source) -> Noise:
    """Return the standard deviation of each profile's noise (profile, gate), in m-1 sr-1."""
    setup, settings, ranges = source.setup, source.settings, source.setup.range
    sigma = estimate(beta, ranges, setup.gate_length)
    if ((smoothing := _smoothing_factor(beta, sigma, bounds, source)) > 1).any():
        sigma *= smoothing[:, None]
    near = slice(*np.searchsorted(ranges, (settings.blind_range, settings.min_height * 2 / 3)))
    sigma[:, near] = np.maximum(sigma[:, near], _near_range_noise(beta[:, near], bounds)[:, None])

    # Unless the firmware has removed the noise, 30 to 50 % of a profile's samples are negative.
    sample = beta[:, :: max(len(ranges) // 250, 1)]
    assumed = np.count_nonzero(sample < 0, axis=1) < _MIN_NEGATIVE * sample.shape[1]
    # Stretches of zeros or missing gates show no noise, so they take the greatest noise below them.
    if (blank := np.count_nonzero(sample == 0, axis=1) > _MIN_ZEROS * sample.shape[1]).any():
        sigma[blank] = np.maximum.accumulate(sigma[blank], axis=1)
    zeroed = np.zeros(len(beta), bool)
    if assumed.any():
        growth = (np.maximum(ranges, 1) / _REFERENCE_RANGE).astype(np.float32) ** 2
        duration = setup.duration or _REFERENCE_TIME
        usual = settings.usual_noise * np.sqrt(_REFERENCE_TIME / duration)
        usual *= setup.nominal_constant / source.constant
        floor = np.tile(np.float32(usual) * growth, (len(beta), 1))
        zero = (beta == 0) & present
        zeroed = assumed & (np.count_nonzero(zero, axis=1) > _MIN_ZEROS * len(ranges))
        for start, stop in pairwise(bounds.tolist()):
            index = start + np.flatnonzero(zeroed[start:stop])
            if len(index) and (level := _noise_before_zeroing(beta[index] / growth, zero[index])):
                # Firmware may omit the far range correction, so a model's typical noise is capped.
                floor[index] = np.clip(floor[index], level * growth, level * growth[-1])
        sigma[assumed] = np.maximum(sigma[assumed], floor[assumed])
    return Noise(sigma, assumed, zeroed)


def filtered_ratio(signal: Floats, sigma: Floats, cell: float) -> tuple[Floats, Floats]:
    """Return measured divided by expected noise (row,) of 120 m means, and its standard error.

    The expected noise follows from each cell's, and so from the assumed correlation length. The
    noise is measured in the far half of each profile; the ratio is NaN if that is not mostly noise.
    """
    size, valid = round(_FILTER_DEPTH / cell), np.isfinite(signal) & (sigma > 0)
    end = rows.last_true(valid) + 1
    far = valid & rows.range_mask(end // 2, end, valid.shape[1])
    snr = np.where(far, signal / np.where(far, sigma, 1), np.nan)
    halves = rows.bin_means(snr, size // 2)
    mean_snr = (halves[:, :-1] + halves[:, 1:]) * (np.sqrt(size) / 2)
    mean_snr[mean_snr > _LAYER_SNR] = np.nan
    differences = np.sort(_second_differences(mean_snr), axis=1)
    kept = np.round(_KEPT_FRACTION * np.isfinite(differences).sum(axis=1)).astype(int)
    trimmed = rows.mean_where(differences, rows.range_mask(0, kept, differences.shape[1]))
    mostly_noise = (snr < 0).sum(axis=1) >= _MIN_NEGATIVE_IN_NOISE * far.sum(axis=1)
    ratio = np.where(mostly_noise & (kept >= _MIN_DIFFERENCES), trimmed / _TRIMMED_MEAN, np.nan)
    return ratio, ratio / np.sqrt(kept.clip(1))


def averaging_factor(gate_length: float, depth: float, correlation: float) -> float:
    """Return the factor by which averaging range gates over `depth` scales noise; lengths in m."""
    return float(np.sqrt(max(gate_length, correlation) / max(depth, gate_length, correlation)))
