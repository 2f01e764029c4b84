"""Whether a profile without cloud shows a clear sky, and up to which range.

A sky is clear only as far as the beam is known to have reached. The thresholds are hand-set.
"""

import numpy as np

from ceilonet.model.arrays import Array, Floats, Ints, Mask
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds.bins import Bins
from ceilonet.retrieval.clouds.layers import MIN_RISE
from ceilonet.retrieval.clouds.table import DIMMED, MOLECULES_SEEN
from ceilonet.retrieval.prepare.corrections import default_background_error

_THIN_CLOUD = 2e-4  # Peak backscatter of the thinnest water cloud that must be seen, m-1 sr-1.
_MIN_TRANSMITTANCE = 0.03  # Two-way transmittance below which cloud looks like the top of mist.
_DETECTION_SNR = 5.0  # SNR from which the air is known to return a signal.
_MARGIN_SNR = 3.0  # Number of standard errors by which a signal must exceed a limit.
_AIR_DEPTH = 450.0  # Depth over which the air's own return is measured, m.
_TOP_DEPTH = 180.0  # Depth within which the signal falls at the top of a layer of mist, m.
_TOP_FALL = 0.15  # Greatest signal above such a top, divided by the signal at the top.
_TOP_LEVEL = 0.5  # Least signal at such a top, divided by the signal `_TOP_DEPTH` lower.
_SPENT = 0.75  # Fraction of the light lost from which a deep echo may be cloud or precipitation.
_MAX_LIGHT = 1.3  # Greatest sum of the light that an even layer passes and takes; ideally 1.
_FIRMWARE_RANGE = 3000.0  # Height below which cloud is compared with the firmware's, m.
_AGREEING_RANGE = 4000.0  # Height below which any cloud base agrees with such a cloud, m.
_ABOVE_FIRMWARE = (1000.0, 3000.0)  # Distances above a firmware's cloud that can refute it, m.


def air_return(bins: Bins) -> Floats:
    """Return the mean backscatter (profile,) of the lowest air; NaN if it is no more than noise.

    Where one profile is too noisy to tell, it is enough to agree with an interval that is not.
    """
    start = bins.index(bins.source.settings.min_height)
    part = slice(start, start + bins.count(_AIR_DEPTH))
    weights = np.maximum(bins.sigma[:, part], 1e-15, dtype=float) ** -2
    variance = 1 / weights.sum(axis=1)
    mean, error = (weights * bins.beta[:, part]).sum(axis=1) * variance, np.sqrt(variance)
    pooled, pooled_error = rows.interval_mean(mean, error, bins.bounds)
    agrees = (pooled > _DETECTION_SNR * pooled_error) & (mean > pooled - _MARGIN_SNR * error)
    return np.where(mean > _DETECTION_SNR * error, mean, np.where(agrees, pooled, np.nan))


def _passed_by_even_layer(bins: Bins, profile: Ints, start: int) -> Floats:
    """Return the two-way transmittance of a layer of even mist or haze that has a top; or else 0.

    In such a layer the signal decays as the transmittance does, whatever the constant.
    """
    lag, count = bins.count(_TOP_DEPTH), bins.light_lost.shape[1]
    profile, index = profile[:, None], np.arange(start, count)
    signal, error = bins.mean_with_error(profile, np.maximum(index - 1, start), index + 2)
    above, above_error = bins.mean_with_error(profile, index + lag - 1, index + lag + 4)
    level = signal > _TOP_LEVEL * rows.pad_edges(signal, lag, 0)[:, :-lag]
    tops = level & (above + above_error < _TOP_FALL * signal) & (signal > _DETECTION_SNR * error)
    brightest = signal.argmax(axis=1)
    top = rows.first_true(tops & rows.range_mask(brightest, len(index), len(index)))
    top = rows.first_true(~tops & rows.range_mask(top, len(index), len(index))) - 1
    within = rows.range_mask(brightest, top + 1, len(index))
    least = np.minimum.accumulate(np.where(within, signal, np.inf), axis=1)
    passed = least[:, -1] / signal.max(axis=1).clip(1e-30)
    # Where the mist has dimmed the beam, a rise at its top may be a cloud that was not detected.
    passed[(passed < DIMMED) & (within & (signal > MIN_RISE * least)).any(axis=1)] = 0
    passed *= np.clip(1 - bins.light_lost[profile[:, 0], start], _TOP_LEVEL, 1)
    left, error = bins.beyond(profile[:, 0], start + top)
    dark = left + 2 * error < MOLECULES_SEEN * passed * bins.molecules[start + top]
    even = passed + bins.light_lost[profile[:, 0], -1] < _MAX_LIGHT
    return np.where(rows.take(tops, top) & even & ~dark, passed, 0)


def clear_range(bins: Bins, profile: Ints) -> Floats:
    """Return the range (profile,) in m up to which a thin water cloud would have been detected.

    That holds where the transmittance and the noise allow it, and as far as an unbroken return.
    """
    settings = bins.source.settings
    start, sigma = bins.index(settings.min_height), bins.sigma[profile]
    lost = bins.light_lost[profile, -1] * settings.lidar_ratio / settings.cloud_lidar_ratio
    passed = 1 - lost
    if (dense := lost > 0.5).any():
        passed[dense] = np.maximum(
            passed[dense], _passed_by_even_layer(bins, profile[dense], start)
        )
    needed = np.maximum(sigma * (settings.cloud_snr / _THIN_CLOUD), _MIN_TRANSMITTANCE)
    by_noise = rows.first_true(passed[:, None] <= needed)
    faded = start + rows.first_true(bins.beta[profile, start:] <= _MARGIN_SNR * sigma[:, start:])
    unspent = bins.light_lost[profile, -1] < _SPENT
    reach = np.maximum(by_noise, (faded - bins.count(_AIR_DEPTH)) * unspent)
    return np.asarray(np.concatenate([[0], bins.ranges[:-1], bins.source.setup.range[-1:]])[reach])


def firmware_dispute(records: Array, base: Floats, seen: Mask, bins: Bins) -> tuple[Mask, Mask]:
    """Return where the firmware and `base` disagree on low cloud, and where it may be right.

    They disagree if they do so in most of an interval. The firmware is wrong if light returns from
    far above its cloud. A file may lack its clouds, so its silence counts only beside housekeeping.
    """
    settings, vertical = bins.source.settings, records["vertical_visibility_firmware"]
    theirs = np.fmin(records["cloud_layers_firmware"][:, 0], vertical)
    reports = np.isfinite(records["window_transmission"]) | np.isfinite(records["laser_energy"])
    missed = seen & (theirs < _FIRMWARE_RANGE) & ~(base < _AGREEING_RANGE)
    invented = reports & (base < _FIRMWARE_RANGE) & ~(theirs < _AGREEING_RANGE)
    disagrees = rows.interval_majority(missed | invented, bins.bounds)

    near, far = (np.searchsorted(bins.ranges, np.nan_to_num(theirs) + d) for d in _ABOVE_FIRMWARE)
    left, error = bins.mean_with_error(np.arange(len(base)), near, np.maximum(far, near + 1))
    middle = np.minimum((near + far) // 2, len(bins.ranges) - 1)
    background = default_background_error(bins.ranges[middle], settings)
    least = MOLECULES_SEEN * bins.molecules[middle] + 2 * background
    pooled, pooled_error = rows.interval_mean(left, error, bins.bounds)
    refuted = (pooled - _MARGIN_SNR * pooled_error > least) & (
        left + _MARGIN_SNR * error > pooled / 2
    )
    return disagrees, (disagrees | (vertical < settings.min_clear_height)) & ~refuted
