"""The aerosol layers aloft in each interval, with their strength. The thresholds are hand-set.

A layer is a run of height bins whose particle backscatter exceeds that of the cleanest air below
them. Aerosol that reaches from the ground to well above `residual_height` counts as a layer too,
from that height up. docs/events.md explains the grades.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ceilonet.atmosphere import molecular
from ceilonet.atmosphere.air import Air
from ceilonet.model.arrays import Array, Columns, Floats, Ints, Mask
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.events import Grade
from ceilonet.model.flags import WITHHOLDING, Flag
from ceilonet.model.grid import centres
from ceilonet.model.products import CANDIDATES, CLOUD_LAYERS, Source
from ceilonet.retrieval import rows
from ceilonet.retrieval.aerosol.inversion import forward_inversion
from ceilonet.retrieval.aerosol.layers import (
    BIN_CELLS,
    BIN_DEPTH,
    MIN_BIN_SNR,
    MIN_PEAK_SNR,
    SMOOTHING,
    Binned,
)
from ceilonet.retrieval.averaging import Averages

_WIDER_MEANS = (5, 9)  # Numbers of bins (300 and 540 m) over which a noisy signal is averaged.
_WANTED_SNR = 10.0  # SNR of the nearby peak below which the next wider mean is used.
_MARGINAL_SNR = 3.5  # SNR of a layer's rise from which it can continue an event.
_MIN_BINS = 3  # Least depth of a layer, in bins.
_EDGE_CONTRAST = 1.3  # Least backscatter of each bin of a layer, over the cleanest air below.
_PEAK_CONTRAST = 1.6  # Least peak backscatter of a distinct layer, over the cleanest air below.
_VALLEY = 0.25  # Share of the weaker of two layers below which the air between them parts them.
_PRESENT = 0.3  # Share of the running mean's layer that an interval must show by itself.
_CLOUD_BINS = 5  # Distance from cloud within which an echo may be its fringe or virga, in bins.
_DEEP_BINS = 15  # Depth away from cloud with which a layer that touches cloud is aerosol, in bins.
_EVEN = 0.85  # Least cloud-free echo of an even layer, over the mean echo of all profiles.
_MAX_VARIATION = 0.5  # Relative standard deviation in time above which an echo may be cloud.
_DENSE_BACKSCATTER = 1.5e-6  # Least particle backscatter of a dense layer, m-1 sr-1.
_DENSE_CONTRAST = 2.5  # Least peak backscatter of a dense layer, over the mean of the air below.
_BACKGROUND_DEPTH = 500.0  # Least depth in which the background changes by its uncertainty, m.
_MAX_BACKGROUND = 3.0  # Greatest background that is expected, in multiples of its uncertainty.
_FLANK_BINS = 10  # Depth of the air above a layer with which the layer is compared, in bins.
#: With these flags, the instrument itself may have made the layer.
_DOUBTFUL = Flag.INSTRUMENT_ALARM | Flag.DIRECT_SUN | Flag.SUSPECT_CONSTANT


@dataclass(frozen=True)
class Conditions(Columns):
    """What is known of each interval's air and calibration, as arrays (interval, bin)."""

    cloud: Mask  # Whether the bin holds cloud or its faint edge.
    air: Floats  # Molecular backscatter, m-1 sr-1.
    vapour: Floats  # Two-way transmittance of water vapour.
    scale_error: Floats  # Relative uncertainty from the constant and the water vapour.
    background_error: Floats  # Uncertainty of the instrument's background, m-1 sr-1.
    lidar_ratio: Floats  # The aerosol's lidar ratio (interval, 1), sr.
    lidar_ratio_error: Floats  # Standard uncertainty of that lidar ratio (interval, 1), sr.


def conditions(
    averages: Averages, cloud: Mask, background_error: Floats, air: Air, source: Source
) -> Conditions:
    """Return the conditions of intervals that share a source. The arguments lie on the levels."""

    def binned(values: Array) -> Floats:
        return np.broadcast_to(rows.bin_means(values, 2), (len(cloud), source.levels // 2))

    # A dense, even layer hovers at the threshold for cloud, so that some of its profiles count as
    # cloudy. Unlike broken cloud, it is as strong in the cloud-free profiles as in the others.
    low = cloud & (centres(source.levels) < source.settings.aerosol_layer_height)
    if low.any():
        clear, whole = (rows.bin_means(x, 2) for x in (averages.clear, averages.attenuated))
        even = rows.mean_where(clear, low) > _EVEN * rows.mean_where(whole, low)
        cloud = cloud & ~(low & even[:, None])
    return Conditions(
        averages.time,
        binned(cloud) > 0,
        binned(air.backscatter),
        binned(air.vapour_transmittance),
        binned(np.hypot(source.constant_uncertainty, air.transmittance_uncertainty)),
        binned(background_error),
        np.full((len(cloud), 1), source.settings.lidar_ratio),
        np.full((len(cloud), 1), source.settings.lidar_ratio_uncertainty),
    )


class _Profiles(NamedTuple):
    """The running mean's particle backscatter (interval, bin), in m-1 sr-1."""

    beta: Floats
    noise: Floats
    gain: Floats  # The factor from attenuated backscatter to backscatter.
    transmittance: Floats  # Two-way transmittance of the particles below.
    stop: Ints  # The lowest bin (interval,) that is not seen.


def _inverted(averages: Averages, signal: Binned, at: Conditions, settings: Settings) -> _Profiles:
    """Invert the running mean, and smooth each bin only as much as its noise requires."""
    stop = np.where(averages.flags & WITHHOLDING, signal.start, signal.stop)
    attenuated = rows.extend_constant(signal.mean / at.vapour, signal.start, stop, depth=1)
    step = BIN_DEPTH / averages.cos_tilt
    _, denominator = forward_inversion(attenuated, at.air, step, at.lidar_ratio)
    # Klett's denominator also counts the molecules with the aerosol's lidar ratio.
    excess = at.lidar_ratio - molecular.LIDAR_RATIO
    molecules = np.exp(-2 * excess * rows.path_integral(at.air, step[:, None]))
    transmittance = np.maximum(denominator, settings.min_transmission)
    stop = np.minimum(stop, rows.first_true(denominator < settings.min_transmission))
    gain = molecules / (transmittance * at.vapour)
    raw, raw_noise = attenuated * at.vapour * gain - at.air, signal.noise * gain
    beta, noise = rows.correlate(raw, SMOOTHING), raw_noise * float(np.linalg.norm(SMOOTHING))
    wider = [rows.window_mean(raw, -(n // 2), n // 2 + 1) for n in _WIDER_MEANS]
    peak = rows.running_maximum(wider[-1], _WIDER_MEANS[-1])
    for mean, count in zip(wider, _WIDER_MEANS, strict=True):
        noisy = peak < _WANTED_SNR * noise
        beta, noise = np.where(noisy, mean, beta), np.where(noisy, raw_noise / count**0.5, noise)
    return _Profiles(beta, noise, gain, transmittance, stop)


def _neighbours(averages: Averages, settings: Settings) -> tuple[Ints, Mask]:
    """Return the rows (interval, lag) in each interval's running mean, and which of them exist."""
    lags = np.arange(-settings.half_window, settings.half_window + 1, settings.interval)
    wanted = averages.time[:, None] + lags.astype("m8[s]")
    index = np.minimum(np.searchsorted(averages.time, wanted), len(averages) - 1)
    return index, averages.time[index] == wanted


class _Runs(NamedTuple):
    """Runs of height bins, each in the interval `row`, from `first` to just below `after`."""

    row: Ints
    first: Ints
    after: Ints

    @classmethod
    def of(cls, mask: Mask) -> "_Runs":
        row, edge = np.nonzero(np.diff(mask, prepend=False, append=False))
        deep = edge[1::2] - edge[::2] >= _MIN_BINS
        return cls(row[::2][deep], edge[::2][deep], edge[1::2][deep])


def _find(
    profiles: _Profiles, usable: Mask, start: int, at: Conditions, settings: Settings
) -> tuple[_Runs, Floats, Mask]:
    """Return the layers, the backscatter below each one, and which have no cleaner air below."""
    beta, noise, count = profiles.beta, profiles.noise, usable.shape[1]
    aerosol = usable & (beta > np.maximum(settings.layer_ratio * at.air, MIN_BIN_SNR * noise))
    seen = rows.range_mask(start, profiles.stop, count)
    floor = np.minimum.accumulate(np.where(seen, np.maximum(beta + noise, 0), np.inf), axis=1)
    certain = np.where(aerosol, beta - _MARGINAL_SNR * noise, 0)
    below = np.maximum.accumulate(certain, axis=1)
    above = np.maximum.accumulate(certain[:, ::-1], axis=1)[:, ::-1]
    aerosol &= beta > _VALLEY * np.minimum(below, above)
    detached = aerosol & (beta > _EDGE_CONTRAST * floor)

    lowest = max(int(np.ceil(settings.residual_height / BIN_DEPTH)), start)
    strong = beta > settings.plume_backscatter + at.background_error * profiles.gain
    end = start + rows.first_true(~(aerosol & strong)[:, start:])
    deep = rows.range_mask(lowest, end, count)
    # Aerosol that is connected to the ground counts as detached where it has a clear maximum.
    has_gap = (deep & (beta > _PEAK_CONTRAST * floor)).any(axis=1)
    is_deep = (end >= lowest + _MIN_BINS) & ~has_gap
    detached[is_deep] &= rows.range_mask(end[is_deep] + 1, count, count)
    runs = _Runs.of(detached | deep & is_deep[:, None])
    grounded = is_deep[runs.row] & (runs.first == lowest)
    return runs, np.where(grounded, 0, floor[runs.row, runs.first]), grounded


def _half_maximum(beta: Floats, inside: Mask, runs: _Runs) -> tuple[Floats, Floats]:
    """Return the base and the top (layer,) in m at which layers have half their maximum.

    A narrow spike does not set the maximum: it is limited to sqrt(2) int(b^2) / int(b), which is
    the peak of a Gaussian layer b(z).
    """
    own = np.where(inside, beta, 0)
    maximum = np.minimum(own.max(axis=1), 2**0.5 * (own**2).sum(axis=1) / own.sum(axis=1))
    excess, height = beta - maximum[:, None] / 2, centres(beta.shape[1], BIN_DEPTH)
    core = inside & (excess > 0)
    base = rows.zero_crossing(height, excess, rows.first_true(core))
    top = rows.zero_crossing(height, -excess, rows.last_true(core) + 1)
    return np.maximum(base, runs.first * BIN_DEPTH), np.minimum(top, runs.after * BIN_DEPTH)


def _course(
    signal: Binned, air: Floats, inside: Mask, index: Ints, exists: Mask
) -> tuple[Mask, Mask]:
    """Return whether each layer is present in its own interval, and whether it is steady.

    `index` (layer, lag) holds the rows of the layer's running mean, with its own in the middle.
    """
    layer, level = np.nonzero(inside)
    starts, cells = np.searchsorted(layer, np.arange(len(inside))), (index[layer], level[:, None])
    sums = np.add.reduceat(signal.own[cells] - air[layer, level, None], starts)
    variance = np.add.reduceat(signal.own_noise[cells].astype(float) ** 2, starts)
    known, middle = exists & np.isfinite(sums), index.shape[1] // 2
    mean = rows.mean_where(sums, known)
    present = sums[:, middle] + MIN_BIN_SNR * np.sqrt(variance[:, middle]) > _PRESENT * mean
    scatter = rows.mean_where((sums - mean[:, None]) ** 2 - MIN_BIN_SNR * variance, known)
    return present, scatter < (_MAX_VARIATION * mean) ** 2


def _depolarisation(averages: Averages, row: Ints, core: Mask) -> Floats:
    """Return each layer's volume depolarisation ratio, or NaN where it is not measured."""
    if not averages.cross.shape[1]:
        return np.full(len(row), np.nan)
    cross, total = (
        rows.bin_means(x[row], BIN_CELLS) for x in (averages.cross, averages.attenuated)
    )
    core = core & np.isfinite(cross) & np.isfinite(total)
    cross, total = rows.mean_where(cross, core), rows.mean_where(total, core)
    return np.asarray(cross / np.where(total > np.maximum(cross, 0), total - cross, np.nan))


def _may_be_ice(centre: Floats, ratio: Floats, settings: Settings) -> Mask:
    """Return which layers may be thin ice cloud. Ash depolarises as strongly as ice does."""
    if settings.aerosol_type == "volcanic_ash":
        return np.zeros(len(centre), bool)
    high = (centre > settings.aerosol_layer_height) & ~(ratio < settings.ice_depolarisation)
    return np.asarray(high | (ratio >= settings.dust_depolarisation))


def _table(intervals: int, width: int, row: Ints, kept: Mask, **columns: Array) -> dict[str, Array]:
    """Return the first `width` kept layers of each interval, as arrays (interval, layer)."""
    chosen = np.flatnonzero(kept)
    slot = np.arange(len(chosen)) - np.searchsorted(row[chosen], row[chosen])
    chosen, slot, result = chosen[slot < width], slot[slot < width], {}
    for name, values in columns.items():
        result[name] = np.full((intervals, width), np.nan if values.dtype.kind == "f" else 0)
        result[name][row[chosen], slot] = values[chosen]
    return result


class _Layers(NamedTuple):
    """The layers of all intervals, in order of their interval and their height."""

    row: Ints
    first: Ints
    after: Ints
    level: Ints  # The bin of the layer's peak.
    floor: Floats  # Particle backscatter of the cleanest air below, m-1 sr-1.
    grounded: Mask  # Whether the layer has no cleaner air below it.
    cloud_free: Mask  # Whether all of the layer, or a deep part of it, lies away from cloud.


def _detect(
    profiles: _Profiles, signal: Binned, cloud: Mask, at: Conditions, settings: Settings
) -> _Layers:
    """Return the layers that rise above the noise. `cloud` marks the running mean's cloudy bins."""
    count = cloud.shape[1]
    usable = rows.range_mask(signal.start, profiles.stop, count) & ~cloud
    runs, floor, grounded = _find(profiles, usable, signal.start, at, settings)
    inside = rows.range_mask(runs.first, runs.after, count)
    hidden = np.isnan(signal.own) & rows.range_mask(signal.start, count, count)
    away = inside & ~rows.running_maximum((cloud | hidden)[runs.row], _CLOUD_BINS)
    # The peak is the greatest value that is certain, and if possible lies away from cloud.
    certain = (profiles.beta - MIN_BIN_SNR * profiles.noise)[runs.row]
    level = np.where(inside, certain + away, -np.inf).argmax(axis=1)
    cloud_free = away.sum(axis=1) >= np.minimum(runs.after - runs.first, _DEEP_BINS)
    rise = profiles.beta[runs.row, level] - floor
    detected = rise > _MARGINAL_SNR * profiles.noise[runs.row, level]
    return _Layers(*(x[detected] for x in (*runs, level, floor, grounded, cloud_free)))


def _sensitivity(profiles: _Profiles, signal: Binned) -> dict[str, Array]:
    """Return how high each interval is seen, and its detection limit scaled to 1 km."""
    reach = np.where(profiles.stop > signal.start, profiles.stop * BIN_DEPTH, np.nan)
    noise = rows.take(signal.noise * profiles.gain, profiles.stop - 1) / _WIDER_MEANS[-1] ** 0.5
    return {"plume_reach": reach, "plume_limit": MIN_PEAK_SNR * noise / (reach / 1000) ** 2}


def _peak_uncertainty(profiles: _Profiles, at: Conditions, peaks: tuple[Ints, Ints]) -> Floats:
    """Return the error from the scale, the lidar ratio below the peak, noise and background."""
    transmittance, row = profiles.transmittance[peaks], peaks[0]
    by_ratio = (1 - transmittance) * at.lidar_ratio_error[row, 0] / at.lidar_ratio[row, 0]
    by_scale = profiles.beta[peaks] * np.hypot(at.scale_error[peaks], by_ratio) / transmittance
    background = at.background_error[peaks] * profiles.gain[peaks]
    return np.asarray(np.sqrt(by_scale**2 + profiles.noise[peaks] ** 2 + background**2))


def _strongest(row: Ints, grade: Ints, peak: Floats) -> Mask:
    """Return the layers that are stored, if an interval has more than `CANDIDATES`."""
    order, rank = np.lexsort((-peak, -grade, row)), np.empty(len(row), int)
    rank[order] = np.arange(len(row)) - np.searchsorted(row, row[order])
    return rank < CANDIDATES


def retrieve(
    averages: Averages, signal: Binned, at: Conditions, settings: Settings
) -> dict[str, Array]:
    """Return the fields `elevated_*` and `plume_*` of the intervals."""
    profiles, count = _inverted(averages, signal, at, settings), signal.mean.shape[1]
    index, exists = _neighbours(averages, settings)
    cloud = np.asarray((at.cloud[index] & exists[:, :, None]).any(axis=1))
    row, first, after, level, floor, grounded, cloud_free = _detect(
        profiles, signal, cloud, at, settings
    )
    result = _sensitivity(profiles, signal)
    if not len(row):
        return result
    beta, peaks, inside = profiles.beta[row], (row, level), rows.range_mask(first, after, count)
    peak, closed = profiles.beta[peaks], after < signal.stop[row]
    height = centres(count, BIN_DEPTH)
    base, top = _half_maximum(beta, inside, _Runs(row, first, after))
    present, steady = _course(signal, at.air[row], inside, index[row], exists[row])
    ratio = _depolarisation(averages, row, (height > base[:, None]) & (height < top[:, None]))

    prominent = peak > _PEAK_CONTRAST * floor
    significant = prominent & (peak - floor > MIN_PEAK_SNR * profiles.noise[peaks])
    background = at.background_error[peaks] * profiles.gain[peaks]
    aerosol = prominent & steady & cloud_free & (peak > settings.plume_backscatter)
    # The instrument's background is smooth, so it can mimic only a deep layer or one with no top.
    flank = rows.range_mask(after + _MIN_BINS, after + _MIN_BINS + _FLANK_BINS, count)
    flank &= rows.range_mask(0, signal.stop[row], count)
    rise = peak - np.maximum(floor, rows.mean_where(beta, flank & ~cloud[row]))
    change = np.minimum(np.where(closed, (top - base) / _BACKGROUND_DEPTH, np.inf), _MAX_BACKGROUND)
    aerosol &= rise > np.maximum(change * background, _MARGINAL_SNR * profiles.noise[peaks])
    # A shallow echo that the end of the profile cuts off may be the foot of a cloud.
    aerosol &= (closed | (after - first >= _DEEP_BINS)) & (averages.flags[row] & _DOUBTFUL == 0)
    aerosol &= ~_may_be_ice((base + top) / 2, ratio, settings)
    beneath = rows.mean_where(beta, rows.range_mask(signal.start, first, count))
    dense = peak > np.maximum(_DENSE_BACKSCATTER + background, _DENSE_CONTRAST * beneath)
    grade = np.where(significant, np.where(dense, Grade.DENSE, Grade.DISTINCT), Grade.FAINT)
    grade[~aerosol] = Grade.MARGINAL

    # An elevated layer has both of its half maxima, and lies above the overlap's artefacts.
    elevated = present & significant & (after < profiles.stop[row]) & ~grounded & (floor < peak / 2)
    elevated &= base > settings.artefact_height
    limits = {"elevated_base": base, "elevated_top": top}
    result |= _table(len(averages), CLOUD_LAYERS, row, elevated, **limits)
    return result | _table(
        len(averages),
        CANDIDATES,
        row,
        present & _strongest(row, grade, peak),
        plume_grade=grade,
        plume_grounded=grounded.astype(int),
        plume_base=base,
        plume_top=top,
        plume_lowest=first * BIN_DEPTH,
        plume_highest=after * BIN_DEPTH,
        plume_peak=peak,
        plume_peak_uncertainty=_peak_uncertainty(profiles, at, peaks),
        plume_integral=np.where(inside, beta, 0).sum(axis=1) * BIN_DEPTH,
        plume_depolarisation=np.where(significant, ratio, np.nan),
    )
