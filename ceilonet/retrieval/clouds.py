"""The cloud mask and the base of the lowest cloud, in each native profile.

Source: Teschke, Reichardt and Engelbart, "Wavelet algorithm for the estimation of mixing layer
heights with ceilometers", eq. 1-6. All distances here are ranges along the beam.
"""

from dataclasses import dataclass

import numpy as np

from ceilonet.arrays import Floats, Ints, Mask
from ceilonet.retrieval import noise, rows
from ceilonet.settings import Settings

#: Depths over which water cloud and thin ice cloud are looked for, m.
_FINE, _COARSE = 30.0, 150.0
#: Distances below an echo at which the air is sampled for comparison, m.
_BELOW_WATER, _BELOW_ICE = (120.0, 180.0, 240.0), (450.0, 750.0, 1050.0)
#: The first gates read too low to serve for that, however they are corrected, m.
_DIM = 60.0
#: A cloud's peak lies within this distance of where its echo becomes strong, m.
_PEAK_DEPTH = 120.0
#: An echo is strong from this share of its maximum.
_STRONG = 0.6
#: The column in which precipitation is looked for ends here, and must be this deep, m.
_RAIN_TOP, _RAIN_DEPTH = 1000.0, 150.0


@dataclass(frozen=True)
class Clouds:
    #: Range at which the lowest cloud begins; NaN in a clear profile.
    base: Floats
    #: The first gate to mask (eq. 5, 6); the number of gates in a clear profile.
    foot: Ints
    #: The samples (profile, gate) that exceed the threshold.
    echo: Mask
    precipitation: Mask


def statistical_threshold(renormalised: Floats, sigmas: float) -> float:
    """e_C = mean + 3 sqrt(variance) over all samples (eq. 2-4)."""
    if renormalised.size < 2:
        return 0.0
    return float(renormalised.mean() + sigmas * renormalised.std(ddof=1))


def calibrated_threshold(ranges: Floats, settings: Settings) -> Floats:
    """Falls with height, since aerosol thins out and cloud turns to ice."""
    heights = (settings.cloud_low_height, settings.cloud_high_height)
    levels = np.log([settings.cloud_threshold, settings.cloud_high_threshold])
    return np.exp(np.interp(ranges, heights, levels))


def threshold(beta: Floats, sigma: Floats, ranges: Floats, settings: Settings) -> Floats:
    """The cloud threshold for each sample of one interval's profiles, 1/(m sr).

    The statistic is taken of the signal without range correction, times each profile's noise
    level (eq. 1). Alone it follows the thickest cloud, or the noise when there is none, so it is
    held close to the calibrated threshold.
    """
    usable = int(np.searchsorted(ranges, settings.min_height))
    spreading = (np.maximum(ranges, 1.0) ** 2 / 1e6).astype(np.float32)
    level = sigma[:, -1:] / max(float(sigma[:, -1].max()), 1e-30)
    level[level <= 0] = 1
    statistic = statistical_threshold(
        beta[:, usable:] / spreading[usable:] * level, settings.cloud_sigmas
    )
    upper = calibrated_threshold(ranges, settings).astype(np.float32)
    lower = upper * np.float32(1 - settings.cloud_threshold_play)
    return np.asarray(np.clip(np.float32(statistic) / level * spreading, lower, upper))


def _smoothed(beta: Floats, gates: int) -> Floats:
    """Sliding mean over a few gates; with an even number, centred half a gate higher."""
    count = beta.shape[1]
    padded = np.pad(beta, ((0, 0), ((gates - 1) // 2, gates // 2)), mode="edge")
    total = padded[:, :count].copy()
    for shift in range(1, gates):
        total += padded[:, shift : shift + count]
    return total / np.float32(gates)


def _first_bright(ranges: Floats, settings: Settings) -> int:
    return min(int(np.searchsorted(ranges, settings.blind_range + _DIM)), len(ranges) - 1)


def _onset(beta: Floats, echo: Mask, lags: Ints, lowest: int, settings: Settings) -> Ints:
    """The first echo that is dense, or stands out from the air below: haze and rain do neither."""
    row, gate = np.nonzero(echo)
    value = beta[row, gate]
    below = beta[row[:, None], np.maximum(gate[:, None] - lags, lowest)].mean(axis=1)
    cloud = (value > settings.cloud_rise * below) | (value > settings.dense_cloud_threshold)
    onset = np.full(len(beta), beta.shape[1])
    np.minimum.at(onset, row[cloud], gate[cloud])
    return onset


def _base(
    beta: Floats, echo: Mask, onset: Ints, ranges: Floats, gate: float, settings: Settings
) -> Floats:
    """Where the signal starts its rise to the cloud's peak, above any rain that falls from it."""
    count = beta.shape[1]
    lowest = int(np.searchsorted(ranges, settings.blind_range))
    layer = rows.span(onset, rows.first(~echo & rows.span(onset, count, count)) + 1, count)
    strongest = np.where(layer, beta, 0).max(axis=1)
    strong = np.minimum(_STRONG * strongest, settings.dense_cloud_threshold)
    start = np.minimum(rows.first(layer & (beta >= strong[:, None])), count - 1)
    upward = start[:, None] + np.arange(round(_PEAK_DEPTH / gate) + 1)
    # The first peak: a second one close above belongs to another cloud.
    values = rows.at(beta, upward)
    highest = np.maximum.accumulate(values, axis=1)
    peak_value = rows.at(highest, rows.first(values < _STRONG * highest))
    peak = start + rows.first(values >= peak_value[:, None])

    lags = np.rint(np.array(_BELOW_WATER) / gate).astype(int)
    below = np.maximum(peak[:, None] - lags, _first_bright(ranges, settings))
    floor = rows.at(beta, np.where(below < peak[:, None] - lags[0] // 2, below, lowest)).mean(
        axis=1
    )
    floor = np.clip(floor, 0, peak_value / settings.cloud_rise)
    level = floor + settings.cloud_base_share * (peak_value - floor)
    excess = beta - level[:, None].astype(beta.dtype)
    reach = np.maximum(np.minimum(peak - lags[-1], onset), lowest)
    clear = rows.last((excess < 0) & rows.span(reach, peak, count))
    return np.where(clear >= 0, rows.crossing(ranges, excess, clear + 1), ranges[reach])


def _thin_base(
    beta: Floats, sigma: Floats, limit: Floats, ranges: Floats, gate: float, settings: Settings
) -> Floats:
    """The base of high cloud that single gates do not show against their noise."""
    size = max(round(_COARSE / gate), 1)
    blocks = len(ranges) // size
    if size == 1 or blocks < 2:
        return np.full(len(beta), np.nan)
    stop, middle = blocks * size, slice(size // 2, blocks * size, size)
    mean = sum((beta[:, i:stop:size] for i in range(1, size)), beta[:, :stop:size]) / size
    least = settings.cloud_snr * noise.reduction(gate, size * gate, settings.noise_correlation)
    echo = mean > np.maximum(limit[:, middle], np.float32(least) * sigma[:, middle])
    echo &= ranges[middle] > settings.cloud_low_height
    lags = np.rint(np.array(_BELOW_ICE) / (size * gate)).astype(int)
    onset = _onset(mean, echo, lags, 0, settings)
    return np.append(ranges[middle], np.nan)[onset]


def _precipitation(beta: Floats, base: Floats, ranges: Floats, settings: Settings) -> Mask:
    """A strong echo all the way down from a cloud, or as strong as cloud without one."""
    start, stop = np.searchsorted(ranges, (settings.min_height, _RAIN_TOP))
    top = np.fmin(base - _PEAK_DEPTH, _RAIN_TOP)
    end = np.searchsorted(ranges, top)
    column = rows.mean_where(beta[:, :stop], rows.span(start, end, stop))
    bottom = rows.mean_where(beta[:, :stop], rows.span(start, start + (end - start + 2) // 3, stop))
    # Haze ends with the boundary layer; rain goes on up to its cloud.
    under = rows.span(
        np.searchsorted(ranges, np.nan_to_num(base) - _RAIN_TOP / 2).clip(start),
        np.searchsorted(ranges, np.nan_to_num(base) - _PEAK_DEPTH),
        len(ranges),
    )
    joined = rows.mean_where(beta, under) > settings.precipitation_threshold / 4
    least = np.where(joined, settings.precipitation_threshold, settings.cloud_threshold)
    deep = top - settings.min_height >= _RAIN_DEPTH
    raining: Mask = deep & (column > least) & (bottom > least / 2)
    return raining


def detect(
    beta: Floats, sigma: Floats, limit: Floats, ranges: Floats, gate: float, settings: Settings
) -> Clouds:
    """Find cloud in attenuated backscatter `beta`, given its noise and the threshold `limit`."""
    count = len(ranges)
    lowest = min(int(np.searchsorted(ranges, settings.blind_range)), count - 1)
    if lowest:
        beta = np.concatenate([np.repeat(beta[:, lowest, None], lowest, 1), beta[:, lowest:]], 1)
    size = max(round(_FINE / gate), 1)
    smooth = _smoothed(beta, size)
    least = settings.cloud_snr * noise.reduction(gate, size * gate, settings.noise_correlation)
    echo = smooth > np.maximum(limit, np.float32(least) * sigma)
    echo[:, :lowest] = False
    lags = np.rint(np.array(_BELOW_WATER) / gate).astype(int)
    onset = _onset(smooth, echo, lags, _first_bright(ranges, settings), settings)

    base = np.full(len(beta), np.nan)
    cloudy = onset < count
    base[cloudy] = _base(beta[cloudy], echo[cloudy], onset[cloudy], ranges, gate, settings)
    thin = _thin_base(beta, sigma, limit, ranges, gate, settings)
    base = np.maximum(np.where(np.isnan(base) | (thin < base - _COARSE), thin, base), 0)

    # Virga and swollen haze under a cloud go with it.
    foot = np.minimum(np.searchsorted(ranges, np.nan_to_num(base, nan=np.inf)), onset)
    cloudy = foot < count
    faint = np.minimum(limit[cloudy] / 2, np.float32(settings.precipitation_threshold))
    foot[cloudy] = rows.last((smooth[cloudy] < faint) & rows.span(0, foot[cloudy], count)) + 1
    foot[cloudy] = np.maximum(foot[cloudy] - round(settings.cloud_margin / gate), 0)
    return Clouds(base, foot, echo, _precipitation(beta, base, ranges, settings))
