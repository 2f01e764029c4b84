"""Checks of the instrument's state in each profile. The thresholds are hand-set."""

import numpy as np

from ceilonet.atmosphere import sun
from ceilonet.model import flags
from ceilonet.model.arrays import Array, Floats, Ints, Mask
from ceilonet.model.flags import Flag
from ceilonet.model.instrument import status
from ceilonet.model.products import Source
from ceilonet.model.profiles import Setup
from ceilonet.retrieval import rows

_RECOVERY_DEPTH = 450.0  # Distance above a cloud base that is searched for signs of saturation, m.
_MIN_UNDERSHOOT = 0.01  # A dip below zero of this fraction of a cloud's peak indicates saturation.
_MIN_UNDERSHOOT_SNR = 6.0  # A dip below zero above a cloud needs this SNR to indicate saturation.
_MIN_CLIPPED_GATES = 3  # A cloud echo is clipped if this many range gates share its peak value.
_WINDOW_ECHO_RANGE = 30.0  # Range within which an echo from the instrument's window ends, m.
_WINDOW_ECHO_TAIL = 0.02  # Greatest signal just beyond the instrument window's echo, divided by it.
_MIN_AIR_SIGNAL = 1e-7  # Least backscatter seen past a dirty window but not past fog, m-1 sr-1.


def _contains(texts: Array, keyword: str) -> Mask:
    return np.array([keyword in text for text in texts.tolist()], bool)


def status_flags(records: Array, source: Source) -> Ints:
    """Return the flags (profile,) that follow from housekeeping, the sun and the calibration."""
    setup, settings = source.setup, source.settings
    dirty = records["window_transmission"] < settings.dirty_window
    direct_sun = np.zeros(len(records), bool)
    if setup.latitude is not None and setup.longitude is not None:
        # Files lack a tilted beam's azimuth, so sun and beam are compared by zenith angle alone.
        zenith = 90 - sun.elevation(records["time"], setup.latitude, setup.longitude)
        direct_sun |= np.abs(zenith - np.abs(np.nan_to_num(records["tilt"]))) < settings.sun_angle
    return (
        status.effects(records)
        | flags.where(_contains(records["weather"], "fog"), Flag.FOG)
        | flags.where(_contains(records["weather"], "precipitation"), Flag.PRECIPITATION)
        | flags.where(dirty, Flag.DIRTY_WINDOW)
        | flags.where(direct_sun, Flag.DIRECT_SUN)
        | flags.where(source.calibration == "nominal", Flag.UNCALIBRATED)
    )


def saturated(beta: Floats, sigma: Floats, base: Floats, setup: Setup) -> Mask:
    """Return which profiles (profile,) have a cloud echo that is clipped or dips below zero."""
    offsets = np.arange(setup.gates(_RECOVERY_DEPTH) + 1)
    gates = np.searchsorted(setup.range, base)[:, None] + offsets
    echo = rows.take(beta, gates)
    peak = echo.max(axis=1, keepdims=True)
    undershoot = echo < -_MIN_UNDERSHOOT * peak
    undershoot &= echo < -_MIN_UNDERSHOOT_SNR * rows.take(sigma, gates)
    clipped = ((echo == peak) & (gates < beta.shape[1])).sum(axis=1) >= _MIN_CLIPPED_GATES
    return np.asarray(undershoot.any(axis=1) | clipped)


def remove_window_echo(beta: Floats, sigma: Floats, source: Source) -> Mask:
    """Remove a window deposit's echo in place, and return a mask (profile,) of where it was.

    A window echo is as strong as fog, but ends sooner than any fog can attenuate the beam.
    """
    settings, ranges = source.settings, source.setup.range
    end = min(int(np.searchsorted(ranges, _WINDOW_ECHO_RANGE)), len(ranges) - 1)
    if len(ranges) <= 2 * end:
        return np.zeros(len(beta), bool)
    peak = beta[:, : end + 1].max(axis=1)
    has_echo = peak > np.maximum(settings.fog_threshold / 2, settings.cloud_snr * sigma[:, 0])
    has_echo &= beta[:, end : end + 3].max(axis=1) < _WINDOW_ECHO_TAIL * peak
    has_echo &= beta[:, 2 * end : 6 * end + 1].mean(axis=1) > _MIN_AIR_SIGNAL
    beta[has_echo, :end] = beta[has_echo, end, None]
    return np.asarray(has_echo)
