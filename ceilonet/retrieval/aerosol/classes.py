"""The target classification of each level. The thresholds are hand-set."""

from dataclasses import dataclass

import numpy as np

from ceilonet.atmosphere import molecular
from ceilonet.model.arrays import Array, Floats, Ints, Mask
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.flags import Flag
from ceilonet.model.grid import LEVEL, centres
from ceilonet.model.products import Source, Target
from ceilonet.retrieval import rows
from ceilonet.retrieval.averaging import Averages
from ceilonet.retrieval.clouds.mask import calibrated_threshold

_MEAN_LEVELS = (3, 11)  # Numbers of levels (90 and 330 m) over which weak backscatter is averaged.
_DETECTION_SNR = 4.0  # SNR at which an echo counts as real; noise seldom reaches it in 500 levels.
#: A level counts as part of an echo found in a mean over height only if it lies no more than this
#: many standard deviations of its noise below that mean.
_MAX_DEFICIT = 2.5
_CLASS_SNR = 14.0  # SNR for a depolarisation ratio good to 0.05, as classifying particles needs.
_PRODUCT_SNR = 7.0  # SNR for a depolarisation ratio good to 0.1, as the stored product needs.
_MIN_TOTAL_TO_CROSS = 1.5  # Least ratio of total to cross-polarised signal (depolarisation of 2).
_FRINGE_FRACTION = 0.1  # Least backscatter of a cloud's faint edge, divided by the cloud threshold.
_TAIL_RATIO = 0.75  # A cloud's top extends while each level has under this share of the one below.
_MARGIN_LEVELS = 5  # Number of levels by which the base or top of a cloud is uncertain.
_LIQUID_LEVELS = 12  # Levels above a liquid cloud's base in which multiple scattering depolarises.
_RAIN_DEPOLARISATION = 0.1  # Depolarisation ratio below which precipitation has melted.
_RIM_FACTOR = 0.5  # Least depolarisation at a dust layer's edge, divided by the usual minimum.
_CORE_FACTOR = 1.4  # Least depolarisation in a dust layer's core, divided by the usual minimum.


@dataclass(frozen=True)
class _Signal:
    """Attenuated backscatter (interval, level) and its noise, in m-1 sr-1."""

    beta: Floats
    noise: Floats

    def smoothed(self, levels: int) -> "_Signal":
        beta = rows.window_mean(self.beta, -(levels // 2), levels // 2 + 1).astype(np.float32)
        return _Signal(beta, self.noise / levels**0.5)

    def exceeds(self, threshold: Floats, baseline: Floats) -> Mask:
        """Return where backscatter is above `threshold` and, beyond noise, above `baseline`."""
        detected = (self.beta > threshold) & (self.beta - baseline > _DETECTION_SNR * self.noise)
        use_mean = threshold - baseline < _DETECTION_SNR * self.noise
        for levels in _MEAN_LEVELS:
            mean = self.smoothed(levels)
            # Averaging along height must not spread a strong layer into clean levels beside it.
            use_mean &= self.beta > mean.beta - _MAX_DEFICIT * self.noise
            significant = mean.beta - baseline > _DETECTION_SNR * mean.noise
            detected |= use_mean & (mean.beta > threshold) & significant
        return detected


def _grow(seeds: Mask, region: Mask) -> Mask:
    """Return the mask `seeds`, extended up and down through adjoining levels of mask `region`."""
    if not seeds.any():
        return seeds
    union = region | seeds
    starts = union.copy()
    starts[:, 1:] &= ~union[:, :-1]
    label = np.cumsum(starts, dtype=np.int32).reshape(union.shape)
    seeded = np.zeros(int(label[-1, -1]) + 1, bool)
    seeded[label[seeds]] = True
    return np.asarray(union & seeded[label])


def _depolarisation(cross: Floats, signal: _Signal, min_snr: float) -> Floats:
    """Return the depolarisation ratio cross / (total - cross), or NaN where the SNR is too low."""
    valid = (signal.beta > min_snr * signal.noise) & (signal.beta > _MIN_TOTAL_TO_CROSS * cross)
    return np.asarray(cross / np.where(valid, signal.beta - cross, np.nan))


def _smoothed_depolarisation(cross: Floats, signal: _Signal) -> Floats:
    """Return the depolarisation ratio, averaged over the fewest levels that give enough SNR."""
    ratio = _depolarisation(cross, signal, _CLASS_SNR)
    for levels, snr in zip(_MEAN_LEVELS, (_CLASS_SNR, _PRODUCT_SNR), strict=True):
        mean_cross = _Signal(rows.nan_to_zero(cross), signal.noise).smoothed(levels).beta
        mean_ratio = _depolarisation(mean_cross, signal.smoothed(levels), snr)
        ratio = np.where(np.isnan(ratio), mean_ratio, ratio)
    return np.where(np.isnan(cross), np.nan, ratio)


def _cloud(averages: Averages, signal: _Signal, baseline: Floats, settings: Settings) -> Mask:
    """Return the levels with cloud: the cloud mask, plus thin layers and faint cloud edges."""
    count = signal.beta.shape[1]
    cloud = averages.cloud[:, 0::2] | averages.cloud[:, 1::2]
    lowest = np.fmin(averages.cloud_layers[:, 0], rows.first_true(cloud) * LEVEL)
    if not (lowest < count * LEVEL).any():
        return np.asarray(cloud)
    threshold = _FRINGE_FRACTION * calibrated_threshold(centres(count), settings)
    fringe = signal.exceeds(np.maximum(threshold, 2 * baseline), baseline)
    for base in np.nan_to_num(averages.cloud_layers.T / LEVEL, nan=count).astype(int):
        cloud |= fringe & rows.range_mask(base, base + _MARGIN_LEVELS, count)
    faint = signal.exceeds(baseline, baseline)
    fringe &= rows.range_mask((lowest / LEVEL).astype(int), count, count)
    cloud = _grow(cloud, fringe | faint & (centres(count) > settings.aerosol_layer_height))
    tail = faint[:, 1:] & (signal.beta[:, 1:] < _TAIL_RATIO * signal.beta[:, :-1])
    for _ in range(_MARGIN_LEVELS):
        cloud[:, 1:] |= cloud[:, :-1] & tail
    return cloud


def _end_of_beam(
    averages: Averages, beta: Floats, cloud: Mask, echo: Mask, settings: Settings
) -> Ints:
    """Return the index (interval,) of the lowest level that the beam may not have reached."""
    cloud_top = rows.last_true(cloud) + 1
    deep_echo = echo[:, 2:] & echo[:, 1:-1] & echo[:, :-2]
    echo_top = rows.last_true(deep_echo) + 3 * deep_echo.any(axis=1)
    reached = np.maximum(echo_top, averages.clear_height / LEVEL)
    # Any signal above opaque cloud is the instrument's background.
    attenuated = averages.opaque_fraction > 1 - settings.clear_share
    # An echo far above thick cloud, with none just above the cloud, is the instrument's background.
    light_lost = 2 * settings.cloud_lidar_ratio * LEVEL * (beta * cloud).sum(axis=1)
    just_above = rows.take(echo, cloud_top[:, None] + np.arange(_MARGIN_LEVELS, _LIQUID_LEVELS))
    thick = (light_lost > settings.opaque_share) & (averages.clear_height == 0)
    attenuated |= thick & ~just_above.any(axis=1)
    return np.where(attenuated, cloud_top, np.maximum(cloud_top, reached.astype(int)))


def _refine_by_depolarisation(
    targets: Array, ratio: Floats, signal: _Signal, steady: Mask, settings: Settings
) -> None:
    """Classify levels in place by depolarisation: liquid or ice cloud, and dust-like aerosol."""
    cloud, aerosol = targets == Target.CLOUD, targets == Target.AEROSOL
    count, frozen = ratio.shape[1], ratio >= settings.ice_depolarisation
    # At a dust layer's edge, air molecules lower the depolarisation ratio, so its limit is lower.
    limit = settings.liquid_depolarisation
    rim, dust, core = (aerosol & (ratio >= k * limit) for k in (_RIM_FACTOR, 1, _CORE_FACTOR))
    targets[dust | _grow(core, rim)] = Target.DEPOLARISING_AEROSOL

    # Flat ice crystals reflect without depolarising, but seldom as strongly as droplets.
    liquid = cloud & (ratio < limit)
    liquid = _grow(liquid & (signal.beta > settings.cloud_threshold / 2), liquid)
    may_be_liquid = cloud & (~frozen | (signal.beta < np.roll(signal.beta, 1, axis=1)))
    for _ in range(_LIQUID_LEVELS):
        liquid[:, 1:] |= liquid[:, :-1] & may_be_liquid[:, 1:]
    liquid[:, :-1] |= liquid[:, 1:] & (cloud & ~frozen)[:, :-1]

    ice = cloud & frozen & ~liquid
    if settings.aerosol_type != "volcanic_ash":  # Volcanic ash depolarises as strongly as ice.
        high = centres(count) > settings.aerosol_layer_height
        ice_like = frozen & high | (ratio >= settings.dust_depolarisation)
        ice |= aerosol & ice_like & ~steady[:, None]
        ice = _grow(ice | liquid, frozen & aerosol) & ~liquid
    # Depolarising precipitation is ice cloud if it melts lower down or does not reach the ground.
    falling = targets == Target.PRECIPITATION
    above_rain = np.logical_or.accumulate(falling & (ratio < _RAIN_DEPOLARISATION), axis=1)
    reaches_ground = falling[:, : _LIQUID_LEVELS // 2].any(axis=1, keepdims=True)
    ice |= falling & frozen & (above_rain | ~reaches_ground)
    targets[ice], targets[liquid] = Target.ICE_CLOUD, Target.LIQUID_CLOUD


def retrieve(
    averages: Averages, background_error: Floats, source: Source
) -> tuple[dict[str, Array], Mask]:
    """Return the class and the volume depolarisation ratio, and the levels with cloud or its edge.

    All are (interval, level).
    """
    settings, count, setup = source.settings, source.levels, source.setup
    height, beta = centres(count), rows.bin_means(averages.attenuated, 2)
    noise = rows.nan_to_zero(rows.bin_means(averages.attenuated_noise, 2)) / 2**0.5
    signal = _Signal(rows.nan_to_zero(beta), noise)
    air = molecular.backscatter(height + (setup.altitude or 0), setup.wavelength).astype("f4")
    baseline = air + 2 * background_error.astype(np.float32)  # Most that clean air can return.
    cloud = _cloud(averages, signal, baseline, settings)
    particles = signal.exceeds(np.maximum((1 + settings.layer_ratio) * air, baseline), baseline)

    # Where the overlap is incomplete, an echo shows particles but its absence proves nothing.
    sensitive = _DETECTION_SNR * noise < settings.clear_backscatter * _MEAN_LEVELS[-1] ** 0.5
    low = height < settings.min_height
    targets = np.where(sensitive & ~low, np.int8(Target.CLEAR), np.int8(Target.UNSEEN))
    lowest_echo = max(settings.min_height / 2, settings.blind_range)
    targets[particles & (height >= lowest_echo)] = Target.AEROSOL
    end = _end_of_beam(averages, signal.beta, cloud, particles, settings)
    targets[rows.range_mask(end, count, count)] = Target.UNSEEN

    rain_base = np.where(averages.flags & Flag.PRECIPITATION, 0, averages.precipitation_base)
    rain_base = np.minimum(rain_base / LEVEL, count).astype(int)
    rain_top = np.minimum(rows.first_true(cloud & rows.range_mask(rain_base, count, count)), end)
    targets[rows.range_mask(rain_base, rain_top, count) & (particles | low)] = Target.PRECIPITATION
    targets[cloud] = Target.CLOUD

    ratio: Floats = np.full(targets.shape, np.nan, np.float32)
    if averages.cross.shape[1]:
        cross, steady = rows.bin_means(averages.cross, 2), averages.flags & Flag.DENSE_AEROSOL != 0
        smoothed = _smoothed_depolarisation(cross, signal)
        _refine_by_depolarisation(targets, smoothed, signal, steady, settings)
        ratio = _depolarisation(cross, signal, _PRODUCT_SNR)
        ratio[targets == Target.UNSEEN] = np.nan
    targets[np.isnan(beta)] = Target.UNSEEN
    return {"depolarisation": ratio, "target_class": targets}, cloud
