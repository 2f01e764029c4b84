"""Errors of the overlap function, and ripples, learnt from hours in which the air is well mixed.

In a mixed layer, ln(signal) is linear in range (Hervo, Poltera and Haefele 2016). A line is fitted
where the overlap is full, and persistent residuals are attributed to the instrument. An overlap
error is ln(true / manufacturer's overlap). Thresholds are hand-set.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ceilonet.atmosphere import air, sun
from ceilonet.calibration.attempt import CalibrationInput, Declined
from ceilonet.calibration.learning import samples
from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.corrections import Curves
from ceilonet.model.units import HOUR, STD_PER_MAD
from ceilonet.retrieval import rows
from ceilonet.retrieval.prepare import noise
from ceilonet.retrieval.prepare.corrections import RIPPLE_RANGE

_LOWEST_FRACTION = 0.8  # Overlap is learnt down to this fraction of the lowest usable height.
_MAX_GATE_LENGTH = 70  # Range gate length from which the overlap can no longer be learnt, m.
_SAMPLE_TIME = 1800  # Time over which profiles are averaged for one estimate of the overlap, s.
_MIN_SAMPLES = 3  # Fewest well-mixed half hours from which a day's overlap error is taken.
_FULL_OVERLAP = 570.0  # Range above which the overlap is taken to be complete, m.
_MIN_FIT_TOP = 870.0  # Range that the straight-line fit to the mixed layer must reach, m.
_MAX_FIT_TOP = 1500.0  # Range at which the straight-line fit to the mixed layer ends at most, m.
_MAX_LAYER_TOP = 3000.0  # Highest range at which the top of the mixed layer is sought, m.
_FIT_FRACTION = 0.85  # Fraction of the mixed layer's depth that is taken to be free of entrainment.
_EDGE_DEPTH = 90  # Depth over which a change of the signal is measured to find a layer's top, m.
_EDGE_CHANGE = 0.2  # Change of ln(signal), from that at full overlap, that marks a layer's top.
_EDGE_SLOPE = 1.5e-4  # Gradient of ln(signal) tolerated in seeking the mixed layer's top, m-1.
_CONVECTIVE = (0.3, 0.93)  # The air is well mixed between these fractions of a day's insolation.
_MIN_INSOLATION = 5400.0  # Insolation since sunrise that mixes the air well, s of overhead sun.
_MIN_SCATTERING_RATIO = 1.8  # Smallest ratio of a mixed layer's signal to molecular backscatter.
_MAX_SLOPE = 5e-4  # Steepest gradient of ln(signal) in a well-mixed layer, m-1.
_MAX_ROUGHNESS = 0.05  # Largest rms departure of ln(signal) from a line in a well-mixed layer.
_MAX_ERROR = 0.7  # Largest plausible |ln(true / assumed overlap)|; Payerne's CHM15k reaches 0.6.
_MAX_STEP = 0.3  # Largest plausible change of ln(true / assumed overlap) within 90 m of range.
_TEXTURE = 0.02  # Standard deviation of ln(signal) that uneven aerosol leaves in a half-hour mean.
#: A growing mixed layer changes the signal aloft during the day by this fraction of its own signal.
_MIN_CHANGE_ALOFT = 0.25
#: A real layer's top moves, so the signal there varies this many times more than 120 m away.
_MOVING_EDGE_RATIO = 1.7
#: A signal drop within 60 m is a real layer if above this fraction of the largest overlap error.
_SHARP_TOP_FRACTION = 0.32
_MAX_PER_KELVIN = 0.025  # Largest relative overlap change per K; Hervo et al. found 0.013.
#: Departures from the instrument's median temperature at which its overlap is tabulated, K.
_TEMPERATURE_NODES = 25 * np.linspace(-1, 1, 11)
_TEMPERATURE_ERROR = 5.0  # Typical departure of the instrument's temperature from its median, K.
_MIN_ERROR = 0.05  # Smallest relative overlap error that is corrected; real air can mimic less.
_MIN_RIPPLE = 0.02  # Smallest relative ripple that is corrected; aerosol plumes can mimic less.
_MIN_SIGMAS = 3.5  # An overlap error is corrected only above this multiple of its uncertainty.
_MIN_PERSISTENCE = 1.5  # Smallest ratio of a corrected overlap error to its day-to-day scatter.
_RIPPLE_LENGTH = 240.0  # Signal variations along range count as ripples up to this wavelength, m.
#: Ripples are known this many times better than the overlap, as an error of slope cancels in them.
_RIPPLE_ERROR_DIVISOR = 1.4
_SMOOTHING_DEPTH = 45  # Depth of the running mean that smooths curves of the overlap error, m.
_BIN_DEPTH = 12  # Range gates are averaged to about this length before the overlap is learnt, m.
_LIGHT_LAG = 10  # Profiles before and after each one whose noise is averaged to detect daylight.
_DARK_AND_BRIGHT = (0.05, 0.95)  # Quantiles of a day's noise that stand for night and noon.
_MIN_LIGHT_FRACTION = 0.7  # Fraction of the night-to-noon rise in noise that implies convection.
_MIN_LIGHT_RATIO = 1.5  # Smallest ratio of noon to night noise variance that indicates sunshine.
_ERROR_MARGIN = 0.2  # Margin by which a learnt overlap error may exceed its prior uncertainty.
_EDGE_SIGMAS = 2  # Allowance for noise in seeking the mixed layer's top, standard deviations.
_NOISE_SIGMAS = 3  # Allowance for noise in testing an overlap error's size, standard deviations.
_FIT_POINTS = 9  # Independent points assumed in the line fitted to the mixed layer's ln(signal).
_ALOFT_DEPTH = 150  # Depth of the bins in which the signal shows a mixed layer's daily growth, m.
_ALOFT_PERIODS = 24  # Number of parts of a day that are compared to detect a growing mixed layer.
_SHARP_TOP_DEPTH = 60  # Depth over which the signal drop atop a ground-based layer is measured, m.
_EDGE_SCALES = (30, 180)  # Vertical scales at which the signal shows that a layer's top moves, m.
_MOTION_TIME = 300  # Averaging time of the profiles that show whether a layer's top moves, s.
_CORRELATED_SAMPLES = 2  # Half-hour estimates of the overlap that count as one independent one.
_PRIOR_SAMPLES = 2  # Weight, in half hours of data, of the prior on overlap estimates' scatter.
_TYPICAL_SCATTER = 2 * _TEXTURE  # Usual relative scatter of half-hour overlap estimates.
_MIN_ERROR_ALOFT = 1.5 * _MIN_RIPPLE  # Smallest relative error corrected at full overlap.
#: Ranges in m, and the overlap's sensitivity to temperature there, as a fraction of its maximum.
_PER_KELVIN_TAPER = ((_FULL_OVERLAP / 2, _FULL_OVERLAP, RIPPLE_RANGE), (1, 0.15, 0.02))
#: Even an overlap without a mean error may have this fraction of the prior temperature sensitivity.
_MIN_PRIOR = 0.1
_ITERATIONS = 3  # Iterations of the fit of overlap error against the instrument's temperature.
_BIWEIGHT_ITERATIONS = 4  # Number of reweightings in the robust fit of the overlap error.
_BIWEIGHT_LIMIT = 4  # Overlap estimates with this multiple of the median misfit are ignored.
_LINE_ERROR = (0.0375, 0.0075)  # Relative bias of a learnt overlap at range 0 and at full overlap.
_MAX_OFFSET_ERROR = 0.07  # Cap on the relative statistical uncertainty of a learnt overlap.
_RECENT_DAYS = 3  # Number of latest days in which a change of the overlap, as by repair, is sought.
_MAX_CORRECTION = 1  # Largest |ln(factor)| by which the signal is corrected for overlap errors.
_TAPER_DEPTH = 30  # Depth over which the overlap correction falls to 0 above its last range, m.


def _convective(data: CalibrationInput) -> Mask:
    setup, profiles = data.source.setup, data.profiles
    if setup.latitude is not None and setup.longitude is not None:
        day = sun.daylight(profiles.time, setup.latitude, setup.longitude)
        start, end = _CONVECTIVE
        deep = (day.insolation_fraction > start) & (day.insolation_fraction < end)
        return np.asarray(deep & (day.insolation > _MIN_INSOLATION))
    # Without the station's position, the noise of the farthest eighth of the range shows daylight.
    far = rows.nan_to_zero(profiles.signal[:, -(len(setup.ranges) // 8) - 8 :]).astype(float)
    light = rows.window_mean(np.diff(far).var(axis=1)[None], -_LIGHT_LAG, _LIGHT_LAG + 1)[0]
    dark, bright = np.quantile(light, _DARK_AND_BRIGHT)
    sunny = bright > _MIN_LIGHT_RATIO * dark
    return np.asarray(sunny & (light > dark + _MIN_LIGHT_FRACTION * (bright - dark)))


def _gates(ranges: Floats, length: float) -> int:
    return max(round(float(length / (ranges[1] - ranges[0]))), 1)


def _running_mean(values: Floats, ranges: Floats, width: float) -> Floats:
    half = _gates(ranges, width / 2)
    return rows.window_mean(np.atleast_2d(values), -half, half + 1).reshape(values.shape)


def _error_limit(settings: Settings) -> float:
    return min(_MAX_ERROR, settings.overlap_uncertainty + _ERROR_MARGIN)


def _fit_top(signal: Floats, error: Floats, ranges: Floats) -> float:
    """Return the range, in m, up to which the mixed layer is uniform enough to fit a line to."""
    depth, start = _gates(ranges, _EDGE_DEPTH), int(np.searchsorted(ranges, _FULL_OVERLAP))
    smooth = rows.window_mean(signal[None], -(depth // 2), depth - depth // 2)[0].clip(1e-12)
    change = np.abs(np.log(smooth / signal[start : start + 2 * depth].mean().clip(1e-12)))
    allowed = _EDGE_CHANGE + _EDGE_SLOPE * (ranges - _FULL_OVERLAP)
    allowed += _EDGE_SIGMAS * error / smooth[start] / depth**0.5
    edge = start + int(rows.first_true((change > allowed)[None, start:])[0])
    return min(_FIT_FRACTION * float(ranges[min(edge, len(ranges) - 1)]), _MAX_FIT_TOP)


def _residual(signal: Floats, error: Floats, ranges: Floats, settings: Settings) -> Floats:
    """Return ln(signal) less a line fitted to it in the mixed layer, and its error (2, range)."""
    if (top := _fit_top(signal, error, ranges)) < _MIN_FIT_TOP:
        raise Declined(f"the mixed layer does not reach {_MIN_FIT_TOP / _FIT_FRACTION:.0f} m")
    inside = (ranges >= _LOWEST_FRACTION * settings.min_height) & (ranges <= top)
    fitted = (ranges >= _FULL_OVERLAP) & (ranges <= top)
    if not (signal[inside] > 0).all():
        raise Declined("the signal is too weak")
    log_signal, sigma = np.log(np.where(inside, signal, np.nan)), error / signal[fitted].mean()
    weights = 1 / np.hypot(sigma, _TEXTURE)[fitted]
    slope, intercept = np.polyfit(ranges[fitted], log_signal[fitted], 1, w=weights)
    residual = log_signal - intercept - slope * ranges
    roughness = np.sqrt(max((residual[fitted] ** 2 - sigma[fitted] ** 2).mean(), 0))
    if abs(slope) > _MAX_SLOPE or roughness > _MAX_ROUGHNESS:
        raise Declined("the air above the overlap is not homogeneous")
    depth, allowance = _gates(ranges, _EDGE_DEPTH), _NOISE_SIGMAS * sigma
    step = np.nanmax(np.abs(residual[depth:] - residual[:-depth]) - allowance[:-depth])
    if np.nanmax(np.abs(residual) - allowance) > _error_limit(settings) or step > _MAX_STEP:
        raise Declined("there is a layer near the ground")
    distance = (ranges - (top + _FULL_OVERLAP) / 2) / ((top - _FULL_OVERLAP) / 2)
    fit_noise = sigma[fitted].mean() / np.sqrt(_FIT_POINTS)
    line_error = np.hypot(_TEXTURE, fit_noise) * np.sqrt(1 + distance**2)
    return np.array([residual, np.hypot(sigma, line_error)])


def _changes_aloft(data: CalibrationInput, layer_beta: float) -> bool:
    """Return whether the signal at 570-3000 m changes in the day, as when a mixed layer grows."""
    setup, size = data.source.setup, data.source.setup.gates(_ALOFT_DEPTH)
    aloft = slice(*np.searchsorted(setup.range, (_FULL_OVERLAP, _MAX_LAYER_TOP)))
    parts = np.array_split(data.profiles.signal[:, aloft], min(len(data.profiles), _ALOFT_PERIODS))
    means = rows.bin_means(np.array([rows.nan_to_zero(part).mean(axis=0) for part in parts]), size)
    return any(np.ptp(means, axis=0) > _MIN_CHANGE_ALOFT * layer_beta * setup.nominal_constant)


def _decline_real_layer(profiles: Floats, residual: Floats, ranges: Floats, limit: float) -> None:
    """Raise `Declined` if an apparent overlap error is a real layer: its top is sharp or moves."""
    slope = np.gradient(_running_mean(residual, ranges, _SMOOTHING_DEPTH), ranges)
    edge = ranges[np.where(ranges < _FULL_OVERLAP, np.abs(slope), 0).argmax()]
    below, above = edge - _SHARP_TOP_DEPTH / 2, edge + _SHARP_TOP_DEPTH / 2
    step = float(np.interp(below, ranges, residual) - np.interp(above, ranges, residual))
    if min(step, residual[ranges < below].min(initial=1)) > _SHARP_TOP_FRACTION * limit:
        raise Declined(f"a layer lies on the ground, with a sharp top at {edge:.0f} m")
    relative = profiles / profiles.mean(axis=0)
    fine, coarse = (_running_mean(relative, ranges, width) for width in _EDGE_SCALES)
    std = (fine - coarse).std(axis=0)
    beside = np.interp([edge - _RIPPLE_LENGTH / 2, edge + _RIPPLE_LENGTH / 2], ranges, std).max()
    if np.interp(edge, ranges, std) > _MOVING_EDGE_RATIO * beside:
        raise Declined(f"the edge at {edge:.0f} m moves, so it is the top of a real layer")


def observe(data: CalibrationInput) -> tuple[Curves, str]:
    """Return ln(true / assumed overlap) (half hour, range), temperatures in K and a summary."""
    records, setup, settings = data.profiles.records, data.source.setup, data.source.settings
    gate, size = setup.gate_length, max(setup.gates(_BIN_DEPTH), 1)
    stop = int(np.searchsorted(setup.range, _MAX_LAYER_TOP))
    ranges = rows.bin_means(setup.range[:stop], size)
    covered = settings.min_height < _FULL_OVERLAP and ranges[-1] * _FIT_FRACTION > _MIN_FIT_TOP
    if not (covered and gate < _MAX_GATE_LENGTH):
        raise Declined("the range gates do not cover the overlap and the air above it")
    clear_air = air.clear_air_above(setup, ranges, None, settings, records["time"][0])
    min_beta = _MIN_SCATTERING_RATIO * clear_air.backscatter[0]
    kept = (ranges >= _LOWEST_FRACTION * settings.min_height) & (ranges <= RIPPLE_RANGE)
    residuals, kelvin, layer_betas, five_minute_means = [], [], [], []
    reasons = Counter[str]()
    for sample in samples.split(data, _SAMPLE_TIME, _convective(data) & (records["weather"] == "")):
        beta, mean = sample.beta[:, :stop], sample.beta.mean(axis=0, keepdims=True)
        error = noise.estimate(mean, setup.range, gate)[0, :stop]
        error *= noise.averaging_factor(gate, size * gate, settings.noise_correlation)
        signal = rows.bin_means(mean[0, :stop], size) / clear_air.vapour_transmittance
        error = rows.bin_means(error, size) / clear_air.vapour_transmittance
        layer_beta = float(signal[(ranges >= _FULL_OVERLAP) & (ranges <= _MIN_FIT_TOP)].mean())
        try:
            if not min_beta < layer_beta < settings.precipitation_threshold:
                raise Declined("the air above the overlap is clean, or holds cloud or rain")
            residuals.append(_residual(signal, error, ranges, settings)[:, kept])
            kelvin.append(np.round(sample.temperature.mean(), 2))
            layer_betas.append(layer_beta)
            parts = np.array_split(beta, min(len(beta), _SAMPLE_TIME // _MOTION_TIME))
            five_minute_means += [rows.bin_means(part.mean(axis=0), size)[kept] for part in parts]
        except Declined as declined:
            reasons[str(declined)] += 1
    if len(residuals) < _MIN_SAMPLES:
        cause = max(reasons, key=reasons.__getitem__, default="the sun is too weak for convection")
        raise Declined(f"too few hours are well mixed: {cause}")
    if not _changes_aloft(data, float(np.median(layer_betas))):
        raise Declined("the air aloft never changes, so a layer near the ground may be real")
    values, errors = np.stack(residuals, axis=1)
    median = np.median(rows.nan_to_zero(values), axis=0)
    _decline_real_layer(np.array(five_minute_means), median, ranges[kept], _error_limit(settings))
    summary = f"{len(residuals) * _SAMPLE_TIME / HOUR:g} h well mixed"
    summary += f", at {min(kelvin):.0f}-{max(kelvin):.0f} K" if np.isfinite(kelvin).all() else ""
    return Curves.of(np.array(kelvin), ranges[kept], values, errors), summary


def _regression(values: Floats, weights: Floats, anomaly: Floats, prior: Floats) -> Floats:
    """Fit value = a + b x temperature anomaly; return a, b and their uncertainties (4, range).

    This is weighted least squares with a zero-mean prior on b, of standard deviation `prior`. The
    uncertainties follow from the residuals, and allow for the correlation between samples.
    """
    total = np.maximum(weights.sum(axis=0), 1e-9)
    mean, mean_anomaly = (weights * values).sum(axis=0) / total, anomaly @ weights / total
    x, y = anomaly[:, None] - mean_anomaly, values - mean
    independent = total**2 / np.maximum((weights**2).sum(axis=0), 1e-30) / _CORRELATED_SAMPLES
    x_variance, covariance = ((weights * x * other).sum(axis=0) / total for other in (x, y))
    slope = np.zeros(len(total))
    for _ in range(_ITERATIONS):
        variance = (weights * (y - slope * x) ** 2).sum(axis=0) / total
        # A few overlap estimates can agree by chance, so their usual scatter serves as a prior.
        squares = independent * variance + _PRIOR_SAMPLES * _TYPICAL_SCATTER**2
        variance = squares / (independent + _PRIOR_SAMPLES - 1)
        mean_variance = np.maximum(variance / independent.clip(0.01), _CORRELATED_SAMPLES / total)
        slope = covariance / (x_variance + mean_variance / prior**2)
    slope_error = np.sqrt(mean_variance / (x_variance + mean_variance / prior**2))
    return np.array([mean - slope * mean_anomaly, slope, np.sqrt(mean_variance), slope_error])


def _correction_weight(fit: Floats, ripples: Floats, scatter: Floats, ranges: Floats) -> Floats:
    """Return the share (range,) of the overlap error to correct: 1 if significant, fading to 0."""
    offset, slope, offset_error, slope_error = fit
    floor = np.interp(ranges, (_FULL_OVERLAP / 2, _FULL_OVERLAP), (_MIN_ERROR, _MIN_ERROR_ALOFT))
    limits = [floor, _MIN_SIGMAS * offset_error, _MIN_PERSISTENCE * scatter]
    significant = np.abs(offset) > np.max(limits, axis=0)
    significant |= np.abs(slope) > np.maximum(_MIN_SIGMAS * slope_error, floor / _TEMPERATURE_ERROR)
    # An overlap error is corrected from the ground up to the highest range where it is significant.
    significant |= ranges < ranges[significant & (ranges < _FULL_OVERLAP)].max(initial=-np.inf)
    significant |= np.abs(ripples[0]) > np.maximum(_MIN_RIPPLE, _MIN_SIGMAS * ripples[2])
    margin = round(_RIPPLE_LENGTH / 2 / (ranges[1] - ranges[0]))
    widened = rows.running_maximum(significant[None], margin)[0]
    return _running_mean(widened.astype(float), ranges, _RIPPLE_LENGTH / 2)


def estimate(days: Sequence[Curves]) -> Curves:
    """Return the dimensionless ln(true / manufacturer's overlap) (temperature, range).

    The value is a(r) + b(r) (T - T0) where that is significant, and 0 elsewhere.
    """
    ranges, kelvin = days[-1].ranges, np.concatenate([day.nodes for day in days])
    values, errors = samples.stack(days)
    weights, values = rows.nan_to_zero(np.isfinite(values) / errors**2), rows.nan_to_zero(values)
    reference = float(np.nanmedian(kelvin)) if np.isfinite(kelvin).any() else 0.0
    anomaly = rows.nan_to_zero(kelvin - reference)
    prior = _MAX_PER_KELVIN * np.interp(ranges, *_PER_KELVIN_TAPER)
    biweight = np.ones(len(kelvin))  # Tukey's weights, which reject half hours with aerosol layers.
    for _ in range(_BIWEIGHT_ITERATIONS):
        fit = _regression(values, weights * biweight[:, None], anomaly, prior)
        misfit = (values - fit[0] - fit[1] * anomaly[:, None]) * (weights > 0)
        distance = np.sqrt((misfit**2 * weights)[:, ranges < _FULL_OVERLAP].mean(axis=1))
        limit = _BIWEIGHT_LIMIT * np.median(distance) + 1e-9
        biweight = np.maximum(1 - (distance / limit) ** 2, 0) ** 2
    fit[1] = _running_mean(fit[1], ranges, _SMOOTHING_DEPTH)
    weights *= biweight[:, None]
    high_pass = values - _running_mean(values, ranges, _RIPPLE_LENGTH)
    ripples = _regression(high_pass, weights, 0 * anomaly, prior)
    ripples[2] /= _RIPPLE_ERROR_DIVISOR

    # An overlap error is the same every day, whereas an aerosol layer's strength and height vary.
    starts = np.cumsum([0, *(len(day.nodes) for day in days[:-1])])
    daily = np.add.reduceat(misfit, starts) / np.diff(starts, append=len(misfit))[:, None]
    scatter = STD_PER_MAD * np.median(np.abs(daily), axis=0)
    applied = _correction_weight(fit, ripples, scatter, ranges) * weights.any(axis=0)

    offset, slope, offset_error, slope_error = fit
    nodes = _TEMPERATURE_NODES[:, None] if reference else np.zeros((1, 1))
    log_ratio = offset + slope * nodes
    slope_error = np.minimum(slope_error, prior * (np.abs(offset) / _MAX_ERROR + _MIN_PRIOR))
    line_error = np.interp(ranges, (0, _FULL_OVERLAP), _LINE_ERROR)
    # After a repair, the latest days' overlap differs from the fit, which adds to its uncertainty.
    recent_change = (np.abs(np.median(daily[-_RECENT_DAYS:], axis=0)) - _TYPICAL_SCATTER).clip(0)
    error = np.sqrt(
        np.minimum(offset_error, _MAX_OFFSET_ERROR) ** 2
        + (slope_error * (nodes if reference else _TEMPERATURE_ERROR)) ** 2
        + ((1 - applied) * log_ratio) ** 2
        + line_error**2
        + recent_change**2
    )
    correction = (applied * log_ratio).clip(-_MAX_CORRECTION, _MAX_CORRECTION)
    tables = (np.pad(table, ((0, 0), (0, 1))) for table in (correction, error))
    return Curves.of(reference + nodes[:, 0], np.append(ranges, ranges[-1] + _TAPER_DEPTH), *tables)
