"""Flags for the state of the instrument in each profile."""

import numpy as np

from ceilonet.atmosphere import sun
from ceilonet.model import flags
from ceilonet.model.arrays import Array, Floats, Ints, Mask
from ceilonet.model.flags import Flag
from ceilonet.model.products import Source
from ceilonet.retrieval import rows

#: An overloaded receiver swings below zero within this distance above a cloud's base, m ...
_RECOVERY = 450.0
#: ... by this share of the peak, and this many times the noise.
_UNDERSHOOT, _UNDERSHOOT_SNR = 0.01, 6.0
#: So many gates at the very same peak value have been clipped.
_CLIPPED = 3
#: Behind a window's echo, unlike behind fog, at least the molecules are seen, 1/(m sr).
_ALIVE = 1e-7
#: The window's own echo has fallen to this share at this range in m.
_GONE, _WINDOW_ECHO = 0.02, 30.0


def _says(texts: Array, word: str) -> Mask:
    return np.array([word in text for text in texts.tolist()], bool)


def from_records(records: Array, source: Source) -> Ints:
    setup, settings = source.setup, source.settings
    dirty = records["window_transmission"] < settings.dirty_window
    dazzled = _says(records["warnings"], "bright_background")
    if setup.latitude is not None and setup.longitude is not None:
        # The files do not say which way a beam leans, so any way counts.
        zenith = 90 - sun.elevation(records["time"], setup.latitude, setup.longitude)
        dazzled |= np.abs(zenith - np.abs(np.nan_to_num(records["tilt"]))) < settings.sun_angle
    return (
        flags.where(records["alarms"] != "", Flag.INSTRUMENT_ALARM)
        | flags.where(records["warnings"] != "", Flag.INSTRUMENT_WARNING)
        | flags.where(_says(records["weather"], "fog"), Flag.FOG)
        | flags.where(_says(records["weather"], "precipitation"), Flag.PRECIPITATION)
        | flags.where(dirty | _says(records["warnings"], "window_dirty"), Flag.DIRTY_WINDOW)
        | flags.where(dazzled, Flag.DIRECT_SUN)
        | flags.where(not source.calibrated, Flag.UNCALIBRATED)
    )


def overloaded(beta: Floats, sigma: Floats, base: Floats, ranges: Floats, gate: float) -> Mask:
    """Whether the cloud at each range `base` has driven the receiver beyond its limits."""
    window = np.searchsorted(ranges, base)[:, None] + np.arange(round(_RECOVERY / gate) + 1)
    echo = rows.at(beta, window)
    peak = echo.max(axis=1, keepdims=True)
    swing = (echo < -_UNDERSHOOT * peak) & (echo < -_UNDERSHOOT_SNR * rows.at(sigma, window))
    clipped = ((echo == peak) & (window < len(ranges))).sum(axis=1) >= _CLIPPED
    return np.asarray(swing.any(axis=1) | clipped)


def wipe_window(beta: Floats, sigma: Floats, ranges: Floats, source: Source) -> Mask:
    """Remove the echo of something on the window, and say where there was one.

    It is as strong as fog, but gone within a distance in which no fog spends the beam.
    """
    clear = min(int(np.searchsorted(ranges, _WINDOW_ECHO)), len(ranges) - 1)
    if len(ranges) <= 2 * clear:
        return np.zeros(len(beta), bool)
    settings, strongest = source.settings, beta[:, : clear + 1].max(axis=1)
    least = np.maximum(settings.fog_threshold / 2, settings.cloud_snr * sigma[:, 0])
    blocked = (strongest > least) & (beta[:, clear : clear + 3].max(axis=1) < _GONE * strongest)
    blocked &= beta[:, 2 * clear : 6 * clear + 1].mean(axis=1) > _ALIVE
    beta[blocked, :clear] = beta[blocked, clear, None]
    return np.asarray(blocked)
