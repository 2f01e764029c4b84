"""Moments of a Doppler lidar's vertical velocity, corrected for noise. Thresholds are hand-set."""

import numpy as np

from ceilonet.model.arrays import Floats, Mask
from ceilonet.retrieval import rows

_MEDIAN_RAYS = 7  # Number of Doppler lidar rays in the running median that detects velocity spikes.
_MAX_DEVIATION = 4.0  # A Doppler velocity this far from its running median is noise, m s-1.
_MAX_SPEED = 9.0  # A Doppler lidar's vertical velocity of this magnitude or more is noise, m s-1.
_MIN_VALID_FRACTION = 0.7  # Least fraction of valid Doppler velocities for a range gate to be used.
_SIMILAR_SNR = 1.15  # Two Doppler lidar gates count as equally noisy up to this ratio of SNRs.
_NOISE_MARGIN = 1.8  # Factor by which the velocity noise variances of equal-SNR gates may differ.


def _gate_mean(values: Floats, valid: Mask) -> Floats:
    return rows.mean_where(values.T, valid.T)


def moments(velocity: Floats, usable: Mask, seconds: Floats, snr: Floats) -> Floats:
    """Return the vertical velocity's mean, variance, variance error and skewness, as (4, gate).

    The mean is in m s-1, the variance and its error in m2 s-2. Noise is independent between rays,
    so their lag-1 covariance is the turbulent variance (Lenschow et al. 2000). That is too low if
    rays are far apart, so the result is at least the total variance less the greatest possible
    noise, which is estimated from the total variance of the gates with a lower SNR.
    """
    from scipy.ndimage import median_filter  # Imported late, as it is slow and seldom needed.

    deviation = np.abs(velocity - median_filter(velocity, (_MEDIAN_RAYS, 1), mode="mirror"))
    valid = usable & (deviation < _MAX_DEVIATION) & (np.abs(velocity) < _MAX_SPEED)
    mean, time = _gate_mean(velocity, valid), (seconds - seconds.mean())[:, None]
    trend = _gate_mean((velocity - mean) * time, valid) / np.mean(time**2)
    fluctuation = velocity - mean - trend * time
    total, has_signal = _gate_mean(fluctuation**2, valid), valid.mean(axis=0) >= _MIN_VALID_FRACTION
    spacing = np.diff(seconds)
    consecutive = valid[1:] & valid[:-1] & (spacing < 2.5 * np.median(spacing))[:, None]
    covariance = _gate_mean(fluctuation[1:] * fluctuation[:-1], consecutive)
    weaker = has_signal & (snr <= _SIMILAR_SNR * snr[:, None]) & (snr > 0)
    max_noise = _NOISE_MARGIN * np.where(weaker, total, np.inf).min(axis=1)
    variance = np.maximum(covariance, total - max_noise)
    error = (total - variance) / np.sqrt(consecutive.sum(axis=0).clip(1))
    skewness = _gate_mean(fluctuation**3, valid) / np.maximum(variance, total / 2 + 1e-6) ** 1.5
    return np.where(has_signal, [mean, variance, error, skewness], np.nan)
