"""The cloud threshold, and the cloud mask on the range gates.

The source is Teschke, Reichardt and Engelbart, "Wavelet algorithm for the estimation of mixing
layer heights with ceilometers", eq. 1-6. All distances are ranges along the beam.
"""

from dataclasses import dataclass

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.products import CLOUD_LAYERS
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds.bins import Bins
from ceilonet.retrieval.clouds.layers import Layers, base_level, reach_below


@dataclass(frozen=True)
class Clouds:
    layers: Floats  # Ranges (profile, layer) of the cloud bases, lowest first, m; NaN if absent.
    foot: Ints  # Lowest gate to mask (eq. 5, 6); the number of gates in a profile without cloud.
    echo: Mask  # The samples (profile, gate) that hold a cloud's echo.

    @property
    def base(self) -> Floats:
        return self.layers[:, 0]


def statistical_threshold(values: Floats, weight: Floats, bounds: Ints, sigmas: float) -> Floats:
    """Return each interval's mean plus `sigmas` deviations, of weighted profiles (eq. 2-4)."""
    count = np.maximum(np.diff(bounds) * values.shape[1], 2)
    total, squares = (
        np.add.reduceat(part.sum(axis=1) * weight.astype(float) ** power, bounds[:-1])
        for power, part in ((1, values), (2, values * values))
    )
    variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
    return np.asarray(total / count + sigmas * np.sqrt(variance))


def calibrated_threshold(ranges: Floats, settings: Settings) -> Floats:
    """Return the threshold (range,) in m-1 sr-1, which falls aloft where cloud turns to ice."""
    heights = (settings.cloud_low_height, settings.cloud_high_height)
    levels = np.log([settings.cloud_threshold, settings.cloud_high_threshold])
    return np.exp(np.interp(ranges, heights, levels))


def threshold(bins: Bins) -> Floats:
    """Return the cloud threshold (profile, bin) in m-1 sr-1.

    The paper's statistic is taken of the signal without range correction, times each profile's
    noise level (eq. 1). Alone it follows the thickest cloud, or else the noise, so it may only
    lower the calibrated threshold a little.
    """
    settings, bounds, noise = bins.source.settings, bins.bounds, bins.sigma[:, -1]
    usable = bins.index(settings.min_height)
    spreading = (np.maximum(bins.ranges, 1.0) ** 2 / 1e6).astype(np.float32)
    level = noise / rows.interval_reduce(np.maximum, noise, bounds).clip(1e-30)
    level[level <= 0] = 1
    plain = bins.beta[:, usable:] / spreading[usable:]
    statistic = statistical_threshold(plain, level, bounds, settings.cloud_sigmas)
    statistic = np.minimum(np.repeat(statistic, np.diff(bounds)) / level, 1).astype(np.float32)
    upper = calibrated_threshold(bins.ranges, settings).astype(np.float32)
    lower = upper * np.float32(1 - settings.cloud_threshold_play)
    return np.asarray(np.minimum(np.maximum(statistic[:, None] * spreading, lower), upper))


def published_foot(beta: Floats, sigma: Floats, bounds: Ints, start: int, sigmas: float) -> Ints:
    """Return the first gate (profile,) from `start` up at which eq. 1-5 alone find cloud."""
    level = sigma[:, -1].astype(float)
    limit = np.repeat(
        statistical_threshold(beta[:, start:], level, bounds, sigmas), np.diff(bounds)
    )
    return start + rows.first_true(beta[:, start:] * level[:, None] > limit[:, None])


def _base_ranges(bins: Bins, layers: Layers) -> tuple[Floats, Floats]:
    """Return the range in m of each layer's base, and the signal level that defines that base."""
    ranges, size, profile = bins.source.setup.range, bins.size, layers.profile[:, None]
    level = base_level(bins, layers.profile, layers.peak, layers.backscatter, layers.below)
    gates = np.maximum(layers.base[:, None] * size + np.arange(-size - 1, 2 * size), 0)
    excess = bins.at(bins.gates, profile, gates) - level[:, None]
    rising = rows.range_mask(0, excess.argmax(axis=1), excess.shape[1])
    crossing = rows.last_true((excess < 0) & rising) + 1
    return rows.zero_crossing(ranges.take(gates, mode="clip"), excess, crossing), level


def clouds(bins: Bins, limit: Floats, layers: Layers, cloud: Mask) -> Clouds:
    """Return the bases and the mask of the layers that are `cloud`, on the range gates."""
    settings, ranges, count = bins.source.settings, bins.source.setup.range, len(bins.ranges)
    beta, own = bins.gates, Layers(*(values[cloud] for values in vars(layers).values()))
    base, level = _base_ranges(bins, own)
    lowest = np.diff(own.profile, prepend=-1) > 0
    # Above a cloud, an echo is another layer if it is not its continuation or its after-effect.
    apart = own.base - np.roll(own.peak, 1) > reach_below(bins, own.peak) / 2
    separate = lowest | apart & (own.backscatter > limit[own.profile, own.peak])
    profile = own.profile[separate]
    number = np.arange(len(profile)) - np.searchsorted(profile, profile)
    bases = np.full((len(beta), max(number.max(initial=0) + 1, CLOUD_LAYERS)), np.nan)
    bases[profile, number] = np.maximum(base[separate], 0)

    foot, echo = np.full(len(beta), len(ranges)), np.zeros(beta.shape, bool)
    profile, first = own.profile[lowest], own.base[lowest]
    signal, limit = bins.beta[profile], limit[profile]
    # The virga and the swollen haze under a cloud are masked with it.
    faint = signal < np.minimum(limit / 2, np.float32(settings.precipitation_threshold))
    hanging = (rows.last_true(faint & rows.range_mask(0, first, count)) + 1) * bins.size
    margin = bins.source.setup.gates(settings.cloud_margin)
    foot[profile] = (np.minimum(hanging, np.searchsorted(ranges, base[lowest])) - margin).clip(0)
    # A cloud that the air or a wrong constant has dimmed is masked down to the level of its base.
    near = rows.range_mask(first - 1, 2 * own.peak[lowest] - first + 3, count)
    limit = np.where(near, np.minimum(limit, level[lowest, None].astype("f4")), limit)
    limit = np.maximum(limit, settings.cloud_snr * bins.sigma[profile])
    limit[~rows.running_maximum(signal > limit, 1)] = np.inf
    stop = count * bins.size
    echo[profile, :stop] = beta[profile, :stop] > np.repeat(limit, bins.size, axis=1)
    return Clouds(bases[:, :CLOUD_LAYERS], foot, echo)
