"""The instrument's background, measured above opaque low cloud, from where no light returns.

Kotthaus et al. 2016 measure the background under a hood. Here it is estimated for each hour,
because it changes within a day. The thresholds are hand-set.
"""

from collections.abc import Sequence

import numpy as np

from ceilonet.calibration.attempt import CalibrationInput, Declined
from ceilonet.calibration.learning import samples
from ceilonet.model.arrays import Floats
from ceilonet.model.corrections import Curves
from ceilonet.model.grid import interval_end
from ceilonet.model.products import Source
from ceilonet.model.units import DAY, HOUR
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds import slant_range
from ceilonet.retrieval.prepare import noise

_BIN_DEPTH = 300.0  # Depth of the range bins in which the background is averaged, m.
_CLEARANCE = 300.0  # Distance above an opaque cloud's peak from which no light returns, m.
_LOW_CLOUD = 3000.0  # Highest range of a cloud that may serve to measure the background, m.
#: Least integrated backscatter of opaque cloud, divided by the theoretical one. It is low because
#: the constant of an old instrument can be under a third of the nominal one.
_MIN_OPACITY = 0.15
#: Cloud is opaque only if its integrated backscatter is this fraction of the day's upper quartile.
_MIN_RELATIVE_OPACITY = 0.75
_MAX_TAIL = 0.02  # Largest signal in the first bin above a cloud, as a fraction of its peak.
_ECHO_SIGMAS = 5.0  # Signal this many standard deviations above the day's median is a higher cloud.
_AFTER_EFFECT = 0.02  # Detector's after-effect behind a cloud, as a fraction of the peak signal.
_RECOVERY_LENGTH = 300.0  # Range in which the detector's after-effect of a cloud falls to 1/e, m.
_MAX_ZERO_FRACTION = 0.3  # Fraction of far-range zeros that shows firmware erased the background.
_MIN_HOURLY_PROFILES = 3  # Fewest profiles with opaque cloud that give one hour's background.
_MIN_DAILY_TIME = 600  # Shortest time with opaque cloud that gives a day's background, s.
#: Covariance models of the background: the exponent of its growth with range, and its correlation
#: length in m.
_KERNELS = ((2.0, 10_000.0), (1.0, 2500.0), (1.0, 900.0))
_AMPLITUDES = np.geomspace(4e-9, 1e-6, 13)  # Trial sizes of the background at 1 km, m-1 sr-1.
_MIN_LOG_LIKELIHOOD = 7.0  # Log-likelihood by which a fitted background must beat no background.
_ERROR_FLOOR = 1e-8  # Smallest error of the background measured above a cloud, m-1 sr-1.
_RECENT_DAYS = 5  # Number of observed days whose mean background serves on days without cloud.
_MIN_CHANGE = 0.3  # Smallest relative uncertainty of a background carried over from earlier days.


def _bins_above_cloud(beta: Floats, source: Source) -> tuple[Floats, Floats, Floats]:
    """Return the signal above opaque low cloud (profile, 300 m bin), NaN up to the cloud top.

    Also return each cloud's integrated backscatter (profile,), divided by that of an opaque water
    cloud, and the detector's possible after-effect of the cloud in each bin.
    """
    setup, settings = source.setup, source.settings
    size, low = setup.gates(_BIN_DEPTH), int(np.searchsorted(setup.range, _LOW_CLOUD))
    peak = beta[:, :low].argmax(axis=1)
    cloudy = rows.take(beta, peak) > settings.cloud_threshold
    beta, peak, count = beta[cloudy], peak[cloudy], beta.shape[1] // size
    bins = np.einsum("ijk->ij", beta[:, : count * size].reshape(len(beta), count, size)) / size
    first_dark = -(-(peak + setup.gates(_CLEARANCE)) // size)
    below, peak_beta = rows.range_mask(0, first_dark, count), rows.take(beta, peak)
    opacity = 2 * settings.cloud_lidar_ratio * (bins * below).sum(axis=1) * size * setup.gate_length
    opaque = (opacity > _MIN_OPACITY) & (rows.take(bins, first_dark) < _MAX_TAIL * peak_beta)
    thin = slant_range.cut_off(beta, peak, setup.gate_length)
    # If most profiles show that the beam passes the cloud, the rest look opaque only by noise.
    opaque &= ~thin & (first_dark < count - 2) & (thin[opaque].sum() < opaque.sum() / 2)
    opaque &= (beta[:, beta.shape[1] // 2 :] == 0).mean(axis=1) < _MAX_ZERO_FRACTION
    distance = np.abs(rows.bin_means(setup.range, size) - setup.range[peak, None])
    distortion = _AFTER_EFFECT * peak_beta[:, None] * np.exp(-distance / _RECOVERY_LENGTH) * ~below
    return np.where(below, np.nan, bins)[opaque], opacity[opaque], distortion[opaque]


def _without_echoes(bins: Floats, sigma: Floats, median: Floats) -> Floats:
    """Drop profiles with a second cloud above the low one; mask an echo just above the low one."""
    echo = bins - median > _ECHO_SIGMAS * sigma + np.abs(median)
    higher = rows.range_mask(rows.first_true(np.isfinite(bins)) + 1, bins.shape[1], bins.shape[1])
    return np.asarray(np.where(echo, np.nan, bins)[~(echo & higher).any(axis=1)])


def _column_medians(bins: Floats) -> Floats:
    middle = np.isfinite(bins).sum(axis=0) // 2
    return np.asarray(np.sort(bins, axis=0)[middle.clip(max=len(bins) - 1), np.arange(len(middle))])


def observe(data: CalibrationInput) -> tuple[Curves, str]:
    """Return the background (hour, range bin) seen above cloud, in signal units, and a summary."""
    source, setup, settings = data.source, data.source.setup, data.source.settings
    size, hours = setup.gates(_BIN_DEPTH), []
    averaging = noise.averaging_factor(setup.gate_length, _BIN_DEPTH, settings.noise_correlation)
    for hour in samples.split(data, HOUR, np.ones(len(data.profiles), bool)):
        bins, opacity, distortion = _bins_above_cloud(hour.beta[hour.present.all(axis=1)], source)
        if len(bins):
            subset = hour.beta[:: max(len(hour.beta) // 8, 1)]
            sigma = np.median(noise.estimate(subset, setup.range, setup.gate_length), axis=0)
            sigma = np.maximum(rows.bin_means(sigma * averaging, size), _ERROR_FLOOR)
            time = interval_end(hour.records["time"][0], HOUR).astype(float) - HOUR / 2
            distortion = distortion.sum(axis=0) / np.isfinite(bins).sum(axis=0).clip(1)
            hours.append((bins, opacity, time, sigma, distortion))
    if not hours:
        raise Declined(f"there is no opaque cloud below {_LOW_CLOUD:g} m")
    day_bins, day_opacity = (np.concatenate([hour[n] for hour in hours]) for n in (0, 1))
    min_opacity = _MIN_RELATIVE_OPACITY * np.quantile(day_opacity, 0.75)
    median = rows.nan_to_zero(_column_medians(day_bins))
    # Firmware smoothing hides noise along range, so noise is also measured between profiles. For
    # Gaussian noise, the standard deviation is 1.05 times the median absolute difference.
    differences = np.abs(np.diff(day_bins, axis=0, append=np.nan))
    min_sigma = rows.nan_to_zero(1.05 * _column_medians(differences))
    times, means, errors, used = [], [], [], 0
    for bins, opacity, time, sigma, distortion in hours:
        sigma = np.maximum(sigma, min_sigma)
        bins = _without_echoes(bins[opacity >= min_opacity], sigma, median)
        if len(bins) >= _MIN_HOURLY_PROFILES:
            count = np.isfinite(bins).sum(axis=0)
            mean = rows.nan_to_zero(bins).sum(axis=0) / np.where(count, count, np.nan)
            # Vaisala profiles are running means, so their scatter can exceed the estimated noise.
            std = np.sqrt((rows.nan_to_zero(bins - mean) ** 2).sum(axis=0) / (count - 1).clip(1))
            times.append(time)
            means.append(mean)
            errors.append(np.hypot(np.maximum(sigma, std) / np.sqrt(count.clip(1)), distortion))
            used += len(bins)
    if not used * setup.cadence(data.profiles.time) >= _MIN_DAILY_TIME:
        raise Declined(f"opaque cloud below {_LOW_CLOUD:g} m is too brief")
    tables = (np.array(table) * setup.nominal_constant for table in (means, errors))
    curves = Curves.of(np.array(times), rows.bin_means(setup.range, size), *tables)
    return curves, f"{used} profiles above opaque cloud, in {len(times)} hours"


def _smooth(ranges: Floats, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return the background smoothed along range, or 0 if it is not significant, and its error.

    The curve is the Gaussian process of maximum marginal likelihood (Rasmussen and Williams 2006,
    eq. 2.25, 2.26 and 5.8). It also fills the ranges below the cloud, where the values are NaN.
    """
    valid, models = np.isfinite(values), []
    errors = np.hypot(errors[valid], _ERROR_FLOOR)
    for exponent, length in _KERNELS:
        growth, separation = (ranges / 1000) ** exponent, (ranges[:, None] - ranges) / length
        kernel = np.outer(growth, growth) * np.exp(-0.5 * separation**2)
        eigenvalues, modes = np.linalg.eigh(kernel[valid][:, valid] / np.outer(errors, errors))
        variance = 1 + _AMPLITUDES[:, None] ** 2 * eigenvalues.clip(0)
        scores = values[valid] / errors @ modes
        log_ratios = (scores**2 * (1 - 1 / variance) - np.log(variance)).sum(axis=1) / 2
        n = int(log_ratios.argmax())
        models.append((log_ratios[n], _AMPLITUDES[n] ** 2 * kernel, modes, scores, variance[n]))
    log_ratio, prior, modes, scores, variance = max(models, key=lambda model: model[0])
    response = prior[:, valid] / errors @ modes
    curve = response @ (scores / variance)
    error = np.sqrt((np.diag(prior) - (response**2 / variance).sum(axis=1)).clip(0))
    significant = log_ratio > _MIN_LOG_LIKELIHOOD
    return (curve, error) if significant else (0 * curve, np.hypot(curve, error))


def _mean_of_hours(values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return the hourly backgrounds' mean and its error. As they vary, no hour may dominate."""
    weights = rows.nan_to_zero(np.isfinite(values) / (errors**2 + _column_medians(errors) ** 2))
    total = np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    error = np.sqrt(((weights * rows.nan_to_zero(errors)) ** 2).sum(axis=0)) / total
    return (weights * rows.nan_to_zero(values)).sum(axis=0) / total, error


def estimate(days: Sequence[Curves], end: np.datetime64, nominal_constant: float) -> Curves:
    """Return the background (hour, range), in signal units, for the latest day with opaque cloud.

    It is the sum of three smooth curves: the recent days' mean, the latest day's departure from it,
    and each hour's departure from the day. Before and after that day, the recent mean applies.
    """
    ranges, times = days[-1].ranges, days[-1].nodes
    values, errors = (table / nominal_constant for table in samples.stack(days[-_RECENT_DAYS:]))
    recent, recent_error = _smooth(ranges, *_mean_of_hours(values, errors))
    values, errors = values[-len(times) :], errors[-len(times) :]
    today = recent + _smooth(ranges, *_mean_of_hours(values - recent, errors))[0]
    hourly, hourly_error = np.stack(
        [_smooth(ranges, v - today, e) for v, e in zip(values, errors, strict=True)], axis=1
    )
    change = np.sqrt(((hourly + today - recent) ** 2).mean(axis=0))
    unobserved_error = np.hypot(recent_error, np.maximum(change, _MIN_CHANGE * np.abs(recent)))

    nodes = end.astype(float) + np.arange(-DAY - HOUR / 2, HOUR, HOUR)
    table = np.tile(np.array([today, unobserved_error])[:, None], (1, len(nodes), 1))
    table[0, [0, -1]] = recent
    table[:, np.searchsorted(nodes, times)] = today + hourly, np.hypot(recent_error, hourly_error)
    # The range-corrected background is 0 at the instrument, so a value of 0 is added at range 0.
    table = np.pad(table * nominal_constant, ((0, 0), (0, 0), (1, 0)))
    return Curves.of(nodes, np.append(0, ranges), *table)
