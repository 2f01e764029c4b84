"""Moments of a Doppler lidar's vertical velocity, corrected for noise. Thresholds are hand-set."""

import numpy as np

from ceilonet.model.arrays import Floats, Mask
from ceilonet.retrieval import rows

_MEDIAN_RAYS = 7  # Number of rays in the running median against which velocities are screened.
_MAX_DEVIATION = 4.0  # A velocity this far from its running median is a random value, m s-1.
_MAX_SPEED = 9.0  # A vertical velocity of this magnitude or more is a random value, m s-1.
_MIN_VALID_FRACTION = 0.7  # A range gate with a smaller fraction of valid velocities has no signal.
_SIMILAR_SNR = 1.15  # Range gates count as having a similar signal-to-noise ratio up to this ratio.
_NOISE_MARGIN = 1.8  # Largest ratio of the sampled noise variances of two gates with similar SNR.


def _gate_mean(values: Floats, valid: Mask) -> Floats:
    return rows.mean_where(values.T, valid.T)


def moments(velocity: Floats, usable: Mask, seconds: Floats, snr: Floats) -> Floats:
    """Return the mean (m s-1), variance and its error (m2 s-2), and skewness, as (4, gate).

    Noise is independent between rays, so the covariance of consecutive rays is due to turbulence
    alone (Lenschow et al. 2000). That is too low if rays are far apart, so a second lower bound is
    used: a gate's noise is at most the total variance of any gate with a lower SNR.
    """
    from scipy.ndimage import median_filter  # The import is slow, and most stations do not need it.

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
