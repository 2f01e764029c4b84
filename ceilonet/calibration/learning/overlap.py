"""Errors of the overlap function, and ripples, learnt from hours in which the air is well mixed.

In a mixed layer, ln(signal) is linear in range (Hervo, Poltera and Haefele 2016). A line is fitted
where the overlap is full, and persistent residuals are attributed to the instrument. Thresholds are
hand-set, and those marked "ln" apply to the natural logarithm of the signal.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ceilonet.atmosphere import air, sun
from ceilonet.calibration.attempt import CalibrationInput, Declined
from ceilonet.calibration.learning import samples
from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.corrections import Curves
from ceilonet.model.settings import Settings
from ceilonet.model.units import HOUR
from ceilonet.retrieval import rows
from ceilonet.retrieval.prepare import noise
from ceilonet.retrieval.prepare.corrections import RIPPLE_RANGE

_LOWEST_FRACTION = 0.8  # The overlap is learnt from this fraction of `min_height` upwards.
_MAX_GATE_LENGTH = 70  # Range gates of this length or more are too coarse to learn an overlap, m.
_SAMPLE_TIME = 1800  # Averaging time of one sample of the overlap error, s.
_MIN_SAMPLES = 3  # Fewest well-mixed half hours from which a day's overlap error is taken.
_FULL_OVERLAP = 570.0  # Range at which the overlap is complete and the straight-line fit starts, m.
_MIN_FIT_TOP = 870.0  # Range that the straight-line fit to the mixed layer must reach, m.
_MAX_FIT_TOP = 1500.0  # Range at which the straight-line fit to the mixed layer ends at most, m.
_MAX_LAYER_TOP = 3000.0  # Highest range at which the top of the mixed layer is sought, m.
_FIT_FRACTION = 0.85  # The fit ends at this fraction of the mixed layer's top, below entrainment.
_EDGE_DEPTH = 90  # Depth over which a change of the signal is measured to find a layer's edge, m.
_EDGE_CHANGE = 0.2  # Change of ln(signal) from its value at full overlap that ends the mixed layer.
_EDGE_SLOPE = 1.5e-4  # Further change of ln(signal) that a mixed layer may have per metre, m-1.
_CONVECTIVE = (0.3, 0.93)  # Fractions of the daily insolation between which convection is deep.
_MIN_INSOLATION = 5400.0  # Insolation that deep convection needs, in seconds of overhead sun.
_MIN_SCATTERING_RATIO = 1.8  # Smallest ratio of a mixed layer's signal to molecular backscatter.
_MAX_SLOPE = 5e-4  # Steepest gradient of ln(signal) in a well-mixed layer, m-1.
_MAX_ROUGHNESS = 0.05  # Largest rms residual of a well-mixed layer from its straight line, ln.
_MAX_ERROR = 0.7  # Largest plausible overlap error, ln. The CHM15k at Payerne reaches 0.6.
_MAX_STEP = 0.3  # Largest change of an overlap error within 90 m of range, ln.
_TEXTURE = 0.02  # Standard deviation that uneven aerosol adds to a half-hour mean profile, ln.
_MIN_CHANGE_ALOFT = 0.25  # Daily change aloft that shows mixing, over the mixed layer's signal.
_MOVING_EDGE_RATIO = 1.7  # Variability in time at a real layer's top over that beside the top.
_SHARP_TOP_FRACTION = 0.32  # A 60 m step of this fraction of the largest error is a real layer.
_MAX_PER_KELVIN = 0.025  # Largest expected change of the overlap, K-1; Hervo et al. found 0.013.
_TEMPERATURE_SPAN = 25.0  # The overlap is tabulated this far from the median temperature, K.
_TEMPERATURE_ERROR = 5.0  # Assumed departure of an unknown temperature from the afternoon's, K.
_MIN_ERROR = 0.05  # Smallest overlap error that is corrected, ln. Real air can deviate as much.
_MIN_RIPPLE = 0.02  # Smallest ripple that is corrected, ln. Humidity and plumes cause as much.
_MIN_SIGMAS = 3.5  # An overlap error is corrected only above this multiple of its uncertainty.
_MIN_PERSISTENCE = 1.5  # An overlap error is corrected only above this multiple of daily scatter.
_RIPPLE_LENGTH = 240.0  # Longest wavelength of a ripple along range, m.


def _convective(data: CalibrationInput) -> Mask:
    """Return which profiles were measured while the sun could drive deep convection."""
    setup, profiles = data.source.setup, data.profiles
    if setup.latitude is not None and setup.longitude is not None:
        day = sun.daylight(profiles.time, setup.latitude, setup.longitude)
        deep = (day.insolation_fraction > _CONVECTIVE[0]) & (
            day.insolation_fraction < _CONVECTIVE[1]
        )
        return np.asarray(deep & (day.insolation > _MIN_INSOLATION))
    # Without the station's position, the noise of the farthest range gates indicates daylight.
    far = rows.nan_to_zero(profiles.signal[:, -(len(setup.ranges) // 8) - 8 :]).astype(float)
    light = rows.window_mean(np.diff(far).var(axis=1)[None], -10, 11)[0]
    dark, bright = np.quantile(light, (0.05, 0.95))
    return np.asarray((light > dark + 0.7 * (bright - dark)) & (bright > 1.5 * dark))


def _gates(ranges: Floats, length: float) -> int:
    return max(round(float(length / (ranges[1] - ranges[0]))), 1)


def _running_mean(values: Floats, ranges: Floats, width: float) -> Floats:
    half = _gates(ranges, width / 2)
    return rows.window_mean(np.atleast_2d(values), -half, half + 1).reshape(values.shape)


def _error_limit(settings: Settings) -> float:
    return min(_MAX_ERROR, settings.overlap_uncertainty + 0.2)


def _fit_top(signal: Floats, error: Floats, ranges: Floats) -> float:
    """Return the range, in m, at which the fit ends below the first edge above the full overlap."""
    depth, start = _gates(ranges, _EDGE_DEPTH), int(np.searchsorted(ranges, _FULL_OVERLAP))
    smooth = rows.window_mean(signal[None], -(depth // 2), depth - depth // 2)[0].clip(1e-12)
    change = np.abs(np.log(smooth / signal[start : start + 2 * depth].mean().clip(1e-12)))
    allowed = _EDGE_CHANGE + _EDGE_SLOPE * (ranges - _FULL_OVERLAP)
    allowed += 2 * error / smooth[start] / depth**0.5
    edge = start + int(rows.first_true((change > allowed)[None, start:])[0])
    return min(_FIT_FRACTION * float(ranges[min(edge, len(ranges) - 1)]), _MAX_FIT_TOP)


def _residual(signal: Floats, error: Floats, ranges: Floats, settings: Settings) -> Floats:
    """Return ln(signal) less the mixed layer's line, NaN outside it, and its error (2, range)."""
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
    depth = _gates(ranges, _EDGE_DEPTH)
    step = np.nanmax(np.abs(residual[depth:] - residual[:-depth]) - 3 * sigma[:-depth])
    if np.nanmax(np.abs(residual) - 3 * sigma) > _error_limit(settings) or step > _MAX_STEP:
        raise Declined("there is a layer near the ground")
    # The error of the fitted line grows with the distance from the middle of the fitted range.
    distance = (ranges - (top + _FULL_OVERLAP) / 2) / ((top - _FULL_OVERLAP) / 2)
    line_error = np.hypot(_TEXTURE, sigma[fitted].mean() / 3) * np.sqrt(1 + distance**2)
    return np.array([residual, np.hypot(sigma, line_error)])


def _changes_aloft(data: CalibrationInput, layer_beta: float) -> bool:
    """Return whether the signal aloft changes during the day, as it does when a layer grows."""
    setup, size = data.source.setup, data.source.setup.gates(150)
    aloft = slice(*np.searchsorted(setup.range, (_FULL_OVERLAP, _MAX_LAYER_TOP)))
    parts = np.array_split(data.profiles.signal[:, aloft], min(len(data.profiles), 24))
    means = rows.bin_means(np.array([rows.nan_to_zero(part).mean(axis=0) for part in parts]), size)
    return any(np.ptp(means, axis=0) > _MIN_CHANGE_ALOFT * layer_beta * setup.nominal_constant)


def _decline_real_layer(profiles: Floats, residual: Floats, ranges: Floats, limit: float) -> None:
    """Decline a surface layer, whose top is sharper than an overlap error or moves with time."""
    slope = np.gradient(_running_mean(residual, ranges, 45), ranges)
    edge = ranges[np.where(ranges < _FULL_OVERLAP, np.abs(slope), 0).argmax()]
    step = float(np.interp(edge - 30, ranges, residual) - np.interp(edge + 30, ranges, residual))
    if min(step, residual[ranges < edge - 30].min(initial=1)) > _SHARP_TOP_FRACTION * limit:
        raise Declined(f"a layer lies on the ground, with a sharp top at {edge:.0f} m")
    relative = profiles / profiles.mean(axis=0)
    std = (_running_mean(relative, ranges, 30) - _running_mean(relative, ranges, 180)).std(axis=0)
    beside = np.interp([edge - _RIPPLE_LENGTH / 2, edge + _RIPPLE_LENGTH / 2], ranges, std).max()
    if np.interp(edge, ranges, std) > _MOVING_EDGE_RATIO * beside:
        raise Declined(f"the edge at {edge:.0f} m moves, so it is the top of a real layer")


def observe(data: CalibrationInput) -> tuple[Curves, str]:
    """Return each well-mixed half hour's residual of ln(signal) by temperature, and a summary."""
    records, setup, settings = data.profiles.records, data.source.setup, data.source.settings
    gate, size = setup.gate_length, max(setup.gates(12), 1)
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
            parts = np.array_split(beta, min(len(beta), _SAMPLE_TIME // 300))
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
    uncertainties follow from the residuals, with two samples counting as one independent sample.
    """
    total = np.maximum(weights.sum(axis=0), 1e-9)
    mean, mean_anomaly = (weights * values).sum(axis=0) / total, anomaly @ weights / total
    x, y = anomaly[:, None] - mean_anomaly, values - mean
    independent = total**2 / np.maximum((weights**2).sum(axis=0), 1e-30) / 2
    x_variance, covariance = ((weights * x * other).sum(axis=0) / total for other in (x, y))
    slope = np.zeros(len(total))
    for _ in range(3):
        variance = (weights * (y - slope * x) ** 2).sum(axis=0) / total
        # A few samples can agree by chance, so two samples with the typical scatter are added.
        variance = (independent * variance + 2 * (2 * _TEXTURE) ** 2) / (independent + 1)
        mean_variance = np.maximum(variance / np.maximum(independent, 0.01), 2 / total)
        slope = covariance / (x_variance + mean_variance / prior**2)
    slope_error = np.sqrt(mean_variance / (x_variance + mean_variance / prior**2))
    return np.array([mean - slope * mean_anomaly, slope, np.sqrt(mean_variance), slope_error])


def _correction_weight(fit: Floats, ripples: Floats, scatter: Floats, ranges: Floats) -> Floats:
    """Return a weight (range,) that is 1 where the overlap error is significant and tapers to 0."""
    offset, slope, offset_error, slope_error = fit
    floor = np.interp(ranges, (_FULL_OVERLAP / 2, _FULL_OVERLAP), (_MIN_ERROR, 1.5 * _MIN_RIPPLE))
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
    """Return ln(true / manufacturer's overlap) = a(r) + b(r) (T - T0) where significant, or 0."""
    ranges, kelvin = days[-1].ranges, np.concatenate([day.nodes for day in days])
    values, errors = samples.stack(days)
    weights, values = rows.nan_to_zero(np.isfinite(values) / errors**2), rows.nan_to_zero(values)
    reference = float(np.nanmedian(kelvin)) if np.isfinite(kelvin).any() else 0.0
    anomaly = rows.nan_to_zero(kelvin - reference)
    prior_ranges = (_FULL_OVERLAP / 2, _FULL_OVERLAP, RIPPLE_RANGE)
    prior = _MAX_PER_KELVIN * np.interp(ranges, prior_ranges, (1, 0.15, 0.02))
    biweight = np.ones(len(kelvin))
    for _ in range(4):  # Tukey's biweight removes the samples that contain a real aerosol layer.
        fit = _regression(values, weights * biweight[:, None], anomaly, prior)
        misfit = (values - fit[0] - fit[1] * anomaly[:, None]) * (weights > 0)
        distance = np.sqrt((misfit**2 * weights)[:, ranges < _FULL_OVERLAP].mean(axis=1))
        biweight = np.maximum(1 - (distance / (4 * np.median(distance) + 1e-9)) ** 2, 0) ** 2
    fit[1] = _running_mean(fit[1], ranges, 45)
    weights *= biweight[:, None]
    high_pass = values - _running_mean(values, ranges, _RIPPLE_LENGTH)
    ripples = _regression(high_pass, weights, 0 * anomaly, prior)
    ripples[2] /= 1.4  # The uncertainty of ripples excludes the error of the straight-line fit.

    # An instrument's error is the same on each day; a real layer's strength and height are not.
    starts = np.cumsum([0, *(len(day.nodes) for day in days[:-1])])
    daily = np.add.reduceat(misfit, starts) / np.diff(starts, append=len(misfit))[:, None]
    applied = _correction_weight(fit, ripples, 1.4826 * np.median(np.abs(daily), axis=0), ranges)
    applied *= weights.any(axis=0)

    offset, slope, offset_error, slope_error = fit
    nodes = _TEMPERATURE_SPAN * np.linspace(-1, 1, 11)[:, None] if reference else np.zeros((1, 1))
    log_ratio = offset + slope * nodes
    slope_error = np.minimum(slope_error, prior * np.abs(offset) / _MAX_ERROR + prior / 10)
    line_error = _MIN_ERROR / 2 * np.interp(ranges, (0, _FULL_OVERLAP), (1.5, 0.3))
    # After a repair of the instrument, the last three days disagree with the earlier days.
    recent_change = np.maximum(np.abs(np.median(daily[-3:], axis=0)) - 2 * _TEXTURE, 0)
    error = np.sqrt(
        np.minimum(offset_error, _MAX_ERROR / 10) ** 2
        + (slope_error * (nodes if reference else _TEMPERATURE_ERROR)) ** 2
        + ((1 - applied) * log_ratio) ** 2
        + line_error**2
        + recent_change**2
    )
    tables = (np.pad(t, ((0, 0), (0, 1))) for t in ((applied * log_ratio).clip(-1, 1), error))
    return Curves.of(reference + nodes[:, 0], np.append(ranges, ranges[-1] + 30), *tables)
