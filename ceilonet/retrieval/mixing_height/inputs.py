"""The network's input channels, on steps of 5 minutes. They do not depend on the calibration."""

import numpy as np

from ceilonet.atmosphere import sun
from ceilonet.model.arrays import Floats, Ints, Times
from ceilonet.model.grid import BIN_CENTRES, BIN_EDGES, STEP
from ceilonet.model.products import Evidence
from ceilonet.model.profiles import Setup
from ceilonet.model.units import HOUR
from ceilonet.retrieval import rows

CHANNELS = 22
REFERENCE_STEPS = 12  # Number of steps over which the reference backscatter is averaged.
_REFERENCE_BINS = 10  # Number of lowest usable bins that give the reference backscatter.
_CONTRAST = 0.02  # Relative difference above which the inputs grow logarithmically. Hand-set.
_NIGHT_DEPTH = 300.0  # Typical depth of a nocturnal layer, which only scales an input, m.
_GROWTH = 500.0  # Typical growth by one hour of overhead sun, which only scales an input, m.
_LOW_SUN = 0.25  # Sine of the solar elevation below which that typical layer collapses.


def rows_of_steps(time: Times, steps: Times, interval: int) -> Ints:
    """Return the index of the interval that contains each step, or -1 if there is none.

    A single missing step takes the interval before it, so that a short gap changes little.
    """
    after = np.searchsorted(time, steps)
    contains = (after < len(time)) & (time.take(after, mode="clip") - steps < interval)
    held = steps - time.take(after - 1, mode="clip") <= STEP
    return np.where(contains, after, np.where(held, after - 1, -1))


def _compress(values: Floats) -> Floats:
    """Return sign(x) ln(1 + |x|), which keeps weak contrasts beside strong ones; 0 for NaN."""
    return rows.nan_to_zero(np.copysign(np.log(1 + np.abs(values)), values))


def _reference(signal: Floats, noise: Floats, cloud_free: Floats) -> Floats:
    """Return the last hour's geometric mean (step, 1) of the signal in the lowest 300 m."""
    measured = np.isfinite(signal)
    weight = (measured & (np.cumsum(measured, axis=1) <= _REFERENCE_BINS)) * (cloud_free + 1e-3)
    weight, logarithm = rows.nan_to_zero(weight), np.log(np.fmax(np.fmax(signal, noise), 1e-6))
    sums = np.stack([(weight * logarithm).sum(axis=1), weight.sum(axis=1)])
    padded = np.pad(sums, ((0, 0), (REFERENCE_STEPS - 1, 0)))
    total = np.sum([padded[:, lag : lag + len(signal)] for lag in range(REFERENCE_STEPS)], axis=0)
    return np.asarray(np.exp(total[0] / np.maximum(total[1], 1e-9))[:, None], np.float32)


def sunlight(steps: Times, setup: Setup) -> Floats:
    """Return solar channels (step, 6): 1, the sun's height, its trend, and three sums of it.

    The height is the sine of the solar elevation. The sums, over 3, 12 and 24 hours, enter by their
    square roots, as heat does in a layer's growth. All channels are 0 if the position is unknown.
    """
    if setup.latitude is None or setup.longitude is None:
        return np.zeros((len(steps), 6), np.float32)
    past = (steps[:, None] - HOUR * np.arange(24)).ravel()
    sine = np.sin(np.radians(sun.elevation(past, setup.latitude, setup.longitude))).reshape(-1, 24)
    heating, trend = np.maximum(sine, 0), sine[:, 0] - sine[:, 1]
    sums = (np.sqrt(heating[:, :hours].sum(axis=1)) for hours in (3, 12, 24))
    return np.column_stack([0 * trend + 1, 2 * sine[:, 0], 6 * trend, *sums]).astype(np.float32)


def _above_typical_top(solar: Floats) -> Floats:
    """Return ln(height / the typical top under this sun) (step, bin); 0 without a position."""
    typical = _NIGHT_DEPTH + _GROWTH * solar[:, 4] * np.clip(solar[:, 1] / 2 / _LOW_SUN, 0, 1)
    return np.asarray(solar[:, :1] * np.log(BIN_CENTRES / typical[:, None]))


def channels(evidence: Evidence, index: Ints, solar: Floats) -> Floats:
    """Return the input (step, bin, channel) for the steps that take these rows of the evidence."""
    present, steps = index >= 0, evidence[index]
    signal = np.where(present[:, None], steps.backscatter, np.nan)
    reference = _reference(signal, steps.noise, steps.cloud_free)
    below, before = np.full((2, *signal.shape), np.nan, np.float32)
    below[:, 1:], before[1:] = signal[:, :-1], signal[:-1]
    scale = np.hypot(np.fmax(signal, below), 3 * steps.noise + 0.1 * reference)
    scale *= _CONTRAST
    base = np.minimum(steps.cloud_base, steps.cloud_limit)[:, None]
    profiles = (
        _compress(4 * signal / reference) - np.isfinite(signal),
        _compress((below - signal) / scale),
        _compress((signal - before) / scale),
        _compress(steps.noise / scale),
        _compress(steps.spectrogram / scale),
        _compress(steps.gradient / scale),
        _compress(steps.running_deviation / scale),
        _compress(steps.variability / scale) + np.isfinite(steps.variability) / np.float32(2),
        _compress(20 * steps.cross_share) + np.isfinite(steps.cross_share) / np.float32(2),
        _compress(np.diff(steps.cross_share, prepend=np.float32(np.nan)) / (_CONTRAST / 4)),
        np.isfinite(signal),
        rows.nan_to_zero(steps.cloud_free),
        rows.nan_to_zero(steps.cloud),
        np.clip((BIN_EDGES[1:] - base) / np.diff(BIN_EDGES), 0, 1),
        np.log(BIN_CENTRES / 1000),
        _above_typical_top(solar),
    )
    result = np.empty((*signal.shape, CHANNELS), np.float32)
    for number, values in enumerate(profiles):
        result[:, :, number] = values
    result[:, :, len(profiles) :] = solar[:, None]
    result[~present] = 0
    return result
