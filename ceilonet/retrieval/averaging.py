"""Averages over the intervals of a fixed UTC grid, on one height grid for every instrument."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ceilonet.model import flags
from ceilonet.model.arrays import Array, Floats, Ints, Mask, Times
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.flags import WITHHOLDING, Flag
from ceilonet.model.grid import CELL, gate_edges, interval_end
from ceilonet.model.products import Source, Table
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds import mask
from ceilonet.retrieval.prepare import gaps, noise
from ceilonet.retrieval.screening import Screened

_STRAY_CLOUD = 0.15  # Cloud fraction up to which the tracker ignores an interval's cloud. Hand-set.
_SNR_DEPTH = 300.0  # Depth averaged for the SNR that sets the usable signal's top, m. Hand-set.
#: Intervals whose time steps between profiles differ by more than this factor do not share a
#: running average. Hand-set.
_MAX_CADENCE_RATIO = 1.4
_VARIABILITY_DEPTH = 60.0  # Depth averaged for the variance within an interval, m. Hand-set.
_MIN_VARIABILITY_PROFILES = 3  # Fewest profiles that give a variance within an interval. Hand-set.
_SLIVER = 0.1  # Fraction of a range gate or cell that regridding may neglect. Hand-set.
#: A profile with one of these flags is left out of the cloud-free mean at every height.
_NO_AEROSOL = Flag.PRECIPITATION | Flag.MIST | Flag.OBSCURED
#: An interval inherits each of these flags if any of its profiles has it.
_ANY_PROFILE = Flag.INSTRUMENT_ALARM | Flag.INSTRUMENT_WARNING | Flag.UNCALIBRATED
_ANY_PROFILE |= Flag.DIRTY_WINDOW | Flag.DIRECT_SUN | Flag.SUSPECT_CONSTANT
_ANY_PROFILE |= Flag.FIRMWARE_DISAGREES


@dataclass(frozen=True)
class Averages(Table):
    """Interval means, as arrays (interval) or (interval, cell); heights in m, signals in m-1 sr-1.

    The noise is scaled so that cells can be treated as independent. The heights of clear sky, cloud
    layers and precipitation are those that 30 % (by default) of the interval's profiles reach.
    """

    profiles: Ints  # Number of profiles in the interval's mean.
    cadence: Floats  # Time between profiles, s.
    flags: Ints
    withheld: Mask  # Whether fog, rain or the like keeps the interval out of running averages.
    cos_tilt: Floats  # Cosine of the beam's angle from the zenith.
    cloud_fraction: Floats
    mlh_firmware: Floats
    step_uncertainty: Floats  # Relative uncertainty of the signal due to detector steps.
    temperature: Floats  # Internal temperature of the instrument, K.
    opaque_fraction: Floats  # Fraction of the interval's profiles that have opaque cloud.
    clear_height: Floats  # Height up to which the sky is known to be clear; 0 if it is not clear.
    precipitation_base: Floats  # Lowest height that precipitation or virga reaches; or infinity.
    cloud_layers: Floats  # Base heights of the cloud layers (interval, layer), m; NaN if absent.
    weak_precipitation: Mask  # Whether the interval's echo reaches half the threshold for rain.
    lowest_opaque_base: Floats  # Base of the interval's lowest opaque cloud; infinite if none.
    median_base: Floats  # Median cloud base in an interval, m; clear profiles count as infinite.
    quartile_base: Floats  # Lower quartile of an interval's cloud bases, m; infinite if few.
    lowest_height: Floats  # Height of the lowest cell with a measured cloud-free signal.
    usable_cells: Ints  # Number of cells from the ground to the top of the usable signal.
    attenuated: Floats  # Mean attenuated backscatter of all profiles, cloudy or not, m-1 sr-1.
    attenuated_noise: Floats
    clear: Floats  # Mean attenuated backscatter of cloud-free air; NaN in gaps too long to fill.
    clear_noise: Floats
    variability: Floats  # Standard deviation of the cloud-free profiles beyond noise; or NaN.
    cross: Floats  # Cross-polarised attenuated backscatter; an empty array if it is not measured.
    cloud: Mask  # The cells that contain cloud in more than 7.5 % of the interval's profiles.
    zeroed: Floats  # Mean signal with 0 from cloud base up, as the wavelet paper has it; or empty.

    @property
    def cloud_limit(self) -> Floats:
        """The height (interval,) in m above which cloud prevents the aerosol retrievals."""
        return np.minimum(self.lowest_opaque_base, self.median_base)


@lru_cache(32)
def _regrid_weights(edge_bytes: bytes, cos_tilt: float, cells: int) -> tuple[Ints, Floats, Mask]:
    """Return the range gates in each cell, their weights in its mean, and which may not be NaN."""
    edges = np.frombuffer(edge_bytes)
    cell_edges = np.clip(np.arange(cells + 1) * CELL / cos_tilt, edges[0], edges[-1])
    position = np.interp(cell_edges, edges, np.arange(len(edges)))
    first = position[:-1].astype(int)
    gates = first + np.arange(int((np.ceil(position[1:]) - first).max(initial=1)))[:, None]
    overlap = np.clip(position[1:] - gates, 0, 1) - np.clip(position[:-1] - gates, 0, 1)
    gates, depth = gates.clip(max=len(edges) - 2), np.diff(cell_edges)
    weights = overlap * np.diff(edges)[gates] / np.where(depth > _SLIVER * CELL, depth, np.nan)
    return gates, weights.astype(np.float32), overlap > _SLIVER


def regrid(values: Floats, edges: Floats, cos_tilt: Floats, cells: int) -> Floats:
    """Average range gates into cells (row, cell), keeping unit and integral. NaN propagates."""
    result = np.empty((len(values), cells), np.float32)
    for cosine in set(cos_tilt.tolist()):
        selected = values[cos_tilt == cosine].astype(np.float32, copy=False)
        has_gaps = (missing := np.isnan(selected)).any()
        selected[missing] = 0
        mean = np.zeros((len(selected), cells), np.float32)
        contributions = zip(*_regrid_weights(edges.tobytes(), cosine, cells), strict=True)
        for gates, weights, required in contributions:
            mean += selected.take(gates, axis=1) * weights
            if has_gaps:
                mean[missing.take(gates, axis=1) & required] = np.nan
        result[cos_tilt == cosine] = mean
    return result


def _sums(values: Array, bounds: Ints) -> Floats:
    sizes = np.diff(bounds)
    if values.ndim == 2 and values.shape[1] > 1 and (sizes == sizes[0]).all():
        return np.asarray(values.reshape(len(sizes), sizes[0], -1).sum(axis=1, dtype=np.float32))
    return np.array([values[a:b].sum(axis=0, dtype=np.float32) for a, b in pairwise(bounds)])


def _sums_where(values: Floats, selected: Mask, bounds: Ints) -> tuple[Floats, Floats]:
    if selected.all():
        return _sums(values, bounds), np.diff(bounds).astype(np.float32)[:, None]
    weights = selected.astype(np.float32)
    return _sums(values * weights, bounds), _sums(weights, bounds)


def _counts(selected: Mask, bounds: Ints) -> Ints:
    return np.add.reduceat(selected, bounds[:-1], dtype=np.int32)


def _fractions(selected: Mask, bounds: Ints) -> Floats:
    return np.asarray(_counts(selected, bounds) / np.diff(bounds))


def _nth_smallest(values: Floats, rank: Ints, bounds: Ints) -> Floats:
    """Return the n-th smallest of each interval's values, counting from 0, with NaN last."""
    order = np.lexsort((values, np.repeat(bounds[:-1], np.diff(bounds))))
    return np.asarray(values[order[bounds[:-1] + rank]])


def _medians(values: Floats, bounds: Ints) -> Floats:
    return _nth_smallest(values, (_counts(np.isfinite(values), bounds) - 1).clip(0) // 2, bounds)


def _averaged_profiles(bits: Ints, bounds: Ints) -> Mask:
    """Choose profiles to average: those with a signal and, if the interval has any, no alarm."""
    has_signal = bits & Flag.NO_SIGNAL == 0
    healthy = has_signal & (bits & Flag.INSTRUMENT_ALARM == 0)
    return np.asarray(healthy | has_signal & ~rows.interval_reduce(np.logical_or, healthy, bounds))


def _interval_flags(bits: Ints, bounds: Ints, covered_seconds: Floats, settings: Settings) -> Ints:
    result: Ints = np.bitwise_or.reduceat(bits, bounds[:-1]) & np.int32(_ANY_PROFILE)
    # A profile without a signal is not averaged, so it does not flag its interval as obscured.
    has_signal = bits & Flag.NO_SIGNAL == 0
    bits = np.where(has_signal, bits, bits & ~np.int32(Flag.OBSCURED))
    for flag in (*_NO_AEROSOL, Flag.FOG, Flag.VIRGA, Flag.DENSE_AEROSOL):
        result |= flags.where(_fractions(bits & flag != 0, bounds) >= settings.weather_share, flag)
    result |= flags.where(_counts(has_signal, bounds) == 0, Flag.NO_SIGNAL | Flag.OBSCURED)
    enough = covered_seconds >= settings.min_coverage * settings.interval
    return result | flags.where(~enough, Flag.TOO_FEW_PROFILES)


def _noise_of_mean(mean: Floats, profile_noise: Floats, count: Ints, source: Source) -> Floats:
    """Return the noise of a mean profile: one profile's noise, scaled to fit the mean's far half.

    Dividing by sqrt(n) would suit only n independent profiles, and Vaisala's are running averages.
    """
    far = slice(mean.shape[1] // 2, None)
    measured = noise.estimate(mean, source.setup.range, source.setup.gate_length)
    ratio = measured[:, far].sum(axis=1) / np.maximum(profile_noise[:, far].sum(axis=1), 1e-30)
    ratio = np.clip(ratio, 1 / np.sqrt(np.maximum(count, 1)), 1).astype(np.float32)
    return np.asarray(profile_noise * ratio[:, None])


def _variability(
    beta: Floats, selected: Mask, sigma: Floats, bounds: Ints, cos_tilt: Floats, source: Source
) -> Floats:
    """Return the selected samples' standard deviation (interval, cell) beyond noise, in m-1 sr-1.

    Range gates are first averaged in groups. `sigma` (interval, gate) is one profile's noise.
    """
    setup, settings = source.setup, source.settings
    size = max(setup.gates(_VARIABILITY_DEPTH), 1)
    stop = min(setup.gates(settings.mlh_max_height), beta.shape[1]) // size * size
    result = np.full((len(sigma), 2 * source.levels), np.nan, np.float32)
    if stop and np.diff(bounds).max() >= _MIN_VARIABILITY_PROFILES:
        means, selected = rows.bin_means(beta[:, :stop], size), selected[:, size - 1 : stop : size]
        total, count = _sums_where(means, selected, bounds)
        count = np.where(count >= _MIN_VARIABILITY_PROFILES, count, np.nan)
        variance = (_sums_where(means**2, selected, bounds)[0] - total**2 / count) / (count - 1)
        depth = size * setup.gate_length
        factor = noise.averaging_factor(setup.gate_length, depth, settings.noise_correlation)
        variance -= (factor * sigma[:, size // 2 : stop : size]) ** 2
        edges = gate_edges(setup.range)[: stop + 1 : size]
        cells = min(int(edges[-1] / CELL), result.shape[1])
        result[:, :cells] = regrid(np.sqrt(np.maximum(variance, 0)), edges, cos_tilt, cells)
    return result


def average(screened: Screened, bounds: Ints, source: Source) -> Averages:
    """Return each interval's mean backscatter (interval, cell) in m-1 sr-1, clouds and flags."""
    settings, bases, beta = source.settings, screened.bases, screened.beta
    used = _averaged_profiles(bases.cbh_flags, bounds)
    count, present = _counts(used, bounds), screened.present & used[:, None]
    # Cloud and precipitation are left out of the mean; Teschke et al. (eq. 6) set them to zero.
    first_masked = np.where(bases.cbh_flags & _NO_AEROSOL, 0, screened.first_masked)
    total, present_count = clear_total, clear_count = _sums_where(beta, present, bounds)
    cloud_free = present
    if first_masked.min() < beta.shape[1]:
        cloud_free = present & rows.range_mask(0, first_masked, beta.shape[1])
        clear_total, clear_count = _sums_where(beta, cloud_free, bounds)
    enough = (clear_count > 0) & (clear_count >= settings.clear_share * count[:, None])

    mean = total / np.maximum(present_count, 1)
    divisor = np.maximum(count, 1).astype(np.float32)[:, None]
    profile_noise = _sums_where(screened.sigma, used[:, None], bounds)[0] / divisor
    sigma = _noise_of_mean(mean, profile_noise, count, source)
    sigma *= np.sqrt(max(source.setup.gate_length, settings.noise_correlation) / CELL)
    cos_tilt = np.round(np.add.reduceat(screened.cos_tilt, bounds[:-1]) / np.diff(bounds), 4)
    edges = gate_edges(source.setup.range)

    def to_cells(values: Floats) -> Floats:
        return regrid(values, edges, cos_tilt, 2 * source.levels)

    def fill_gaps(values: Floats) -> Floats:
        max_gap, start = round(gaps.MAX_GAP / CELL), int(settings.min_height / CELL)
        return gaps.interpolate(values, np.isfinite(values), max_gap, start)

    def quantile(values: Floats) -> Floats:
        rank = np.ceil(settings.weather_share * np.diff(bounds)).astype(int) - 1
        return _nth_smallest(values, rank, bounds)

    measured_clear = to_cells(clear_total / np.where(enough, clear_count, np.nan))
    clear = fill_gaps(measured_clear)
    clear_noise = fill_gaps(to_cells(sigma * np.sqrt(divisor / np.maximum(clear_count, 1))))
    cross = zeroed = np.empty((len(count), 0), np.float32)
    cloud = np.zeros(clear.shape, bool)
    if screened.cross is not None:
        has_cross = present & np.isfinite(screened.cross)
        cross_total, cross_count = _sums_where(rows.nan_to_zero(screened.cross), has_cross, bounds)
        cross = to_cells(cross_total / np.where(cross_count > 0, cross_count, np.nan))
    if screened.cloud.any():
        cloud = to_cells(_sums(screened.cloud & present, bounds) / divisor) > _STRAY_CLOUD / 2
    if settings.published:
        first_gate, sigmas = source.first_gate, settings.cloud_sigmas
        stop = mask.published_foot(beta, screened.sigma, bounds, first_gate, sigmas)
        below_cloud = beta * rows.range_mask(0, stop, beta.shape[1]) * present
        zeroed = to_cells(_sums(below_cloud, bounds) / divisor)

    base = np.where(used & np.isfinite(bases.cbh), bases.cbh, np.inf)
    cloudy_count = _counts(np.isfinite(base), bounds)
    quartile_base = _nth_smallest(base, cloudy_count // 4, bounds)
    opaque_base = np.where(screened.opaque, base, np.inf)
    weak_fraction = _fractions(screened.weak_precipitation, bounds)
    cadence = np.array([source.setup.cadence(bases.time[a:b]) for a, b in pairwise(bounds)])
    bits = _interval_flags(bases.cbh_flags, bounds, count * cadence, settings)
    return Averages(
        time=interval_end(bases.time[bounds[:-1]], settings.interval),
        source=np.zeros(len(count), np.int32),
        profiles=count,
        cadence=cadence,
        flags=bits,
        withheld=bits & WITHHOLDING != 0,
        cos_tilt=cos_tilt,
        cloud_fraction=cloudy_count / np.where(count, count, np.nan),
        mlh_firmware=_medians(screened.records["mlh_firmware"][:, 0], bounds),
        step_uncertainty=np.maximum.reduceat(screened.step_uncertainty, bounds[:-1]),
        temperature=_medians(screened.temperature, bounds),
        opaque_fraction=_sums(screened.opaque & used, bounds) / divisor[:, 0],
        clear_height=-quantile(-rows.nan_to_zero(bases.clear_height)),
        precipitation_base=quantile(screened.precipitation_base * screened.cos_tilt),
        cloud_layers=np.column_stack([quantile(layer) for layer in bases.cbh_layers.T]),
        weak_precipitation=weak_fraction >= settings.weather_share,
        lowest_opaque_base=np.minimum.reduceat(opaque_base, bounds[:-1]),
        median_base=_nth_smallest(base, (count - 1).clip(0) // 2, bounds),
        quartile_base=np.where(cloudy_count > _STRAY_CLOUD * count, quartile_base, np.inf),
        lowest_height=(rows.first_true(np.isfinite(measured_clear)) * CELL).astype(np.float32),
        usable_cells=_usable_cells(clear, clear_noise, settings),
        attenuated=to_cells(np.where(present_count > 0, mean, np.nan)),
        attenuated_noise=to_cells(sigma),
        clear=clear,
        clear_noise=clear_noise,
        variability=_variability(beta, cloud_free, profile_noise, bounds, cos_tilt, source),
        cross=cross,
        cloud=cloud,
        zeroed=zeroed,
    )


def extend_precipitation_flag(averages: Averages, settings: Settings) -> Averages:
    """Return the interval means, also flagging precipitation where a weak echo follows rain."""
    seconds = averages.time.astype(np.int64)
    last_rain = np.maximum.accumulate(np.where(averages.flags & Flag.PRECIPITATION, seconds, 0))
    lingering = averages.weak_precipitation & (seconds - last_rain <= settings.half_window)
    return replace(averages, flags=averages.flags | flags.where(lingering, Flag.PRECIPITATION))


def first_cell(settings: Settings) -> int:
    """Return the index of the lowest cell with usable overlap."""
    return int(np.ceil(settings.min_height / CELL))


def _usable_cells(clear: Floats, sigma: Floats, settings: Settings) -> Ints:
    """Return the index above the highest cell whose cloud-free signal has a sufficient SNR.

    The highest cell counts, because clean air can lie below an aerosol layer. The SNR must also be
    sufficient one smoothing depth lower, so that a single excursion of the noise does not count.
    """
    start, depth = first_cell(settings), round(_SNR_DEPTH / CELL)
    cell_snr = rows.nan_to_zero(clear / np.maximum(sigma, 1e-15))
    snr = rows.window_mean(cell_snr, -depth // 2, depth // 2) * np.sqrt(depth)
    cloud_free = rows.range_mask(start, rows.first_nan(clear, start), clear.shape[1])
    usable = (snr >= settings.min_snr) & cloud_free
    usable[:, start + depth :] &= usable[:, start:-depth].copy()
    return np.maximum(rows.last_true(usable) + 1, start)


def running_average(
    time: Times, cadence: Floats, signal: Floats, sigma: Floats, settings: Settings
) -> tuple[Floats, Floats, Floats]:
    """Return a signal's centred running mean in time, its noise, and the variance beyond noise.

    All are (interval, cell), in the signal's unit or its square. NaN samples (cloud) are left out.
    """
    weights = rows.boxcar(max(settings.peak_window / settings.interval, 1))
    present = np.isfinite(signal)
    value, variance = (np.where(present, x, 0).astype(np.float64) for x in (signal, sigma**2))
    terms = np.stack([present, value, value**2 - variance, variance], axis=1)
    sums, shifted = np.zeros_like(terms), np.empty_like(terms)
    for lag, weight in enumerate(weights, -(len(weights) // 2)):
        wanted = time + np.timedelta64(lag * settings.interval, "s")
        row = np.minimum(np.searchsorted(time, wanted), len(time) - 1)
        other_cadence = np.abs(np.log(cadence[row] / cadence)) > np.log(_MAX_CADENCE_RATIO)
        row_weight = weight * ((time[row] == wanted) & ~other_cadence)
        terms.take(row, axis=0, out=shifted, mode="clip")
        shifted *= (row_weight[:, None] * [1, 1, 1, weight])[:, :, None]
        sums += shifted
    total_weight, total, squares, noise_variance = sums.transpose(1, 0, 2)
    total_weight[total_weight == 0] = np.nan
    mean, mean_variance = total / total_weight, noise_variance / total_weight**2
    return mean, np.sqrt(mean_variance), squares / total_weight - mean**2 + mean_variance
