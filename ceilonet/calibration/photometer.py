"""Calibration against a sun photometer's optical depth (Wiegner and Geiss 2012, section 4.2)."""

from itertools import product

import numpy as np

from ceilonet.calibration import clear_sky
from ceilonet.calibration.attempt import Attempt, CalibrationInput, Declined
from ceilonet.calibration.clear_sky import MeanProfile, Window
from ceilonet.model.grid import seconds_to_nearest
from ceilonet.model.units import HOUR

_SCATTERING_RATIOS = (1.0, 1.1)  # Bounds of the scattering ratio in clean air (Wiegner and Geiss).
_TRIAL_RATIOS = np.arange(1.0, 251.0, 3.0)  # Lidar ratios tried in the Klett inversion, sr.
_PLAUSIBLE_RATIOS = (10.0, 120.0)  # Bounds of the lidar ratio of aerosol, sr. Hand-set.
_STEADY_STD = 0.015  # Photometer AOD is steady if its standard deviation is below this. Hand-set.
_STEADY_FRACTION = 0.15  # AOD is steady if it scatters by less than this fraction of it. Hand-set.
#: Photometer readings are averaged if they lie at most this much further from the cloud-free
#: profiles than the nearest reading does, s.
_AVERAGING_TIME = 2 * HOUR


def _solve(profile: MeanProfile, window: Window, depth: float, ratio: float) -> tuple[float, float]:
    """Return the calibration constant that an AOD implies, and the lidar ratio that matches it.

    C = exp(2 AOD) x clean air's signal / its backscatter (Wiegner and Geiss 2012, eq. 11).
    """
    constant = window.scale / ratio * float(np.exp(2 * depth))
    trials = [clear_sky.klett_constant(profile, window, s, ratio) for s in _TRIAL_RATIOS.tolist()]
    return constant, float(np.interp(constant, np.maximum.accumulate(trials), _TRIAL_RATIOS))


def calibrate(data: CalibrationInput) -> Attempt:
    """Return the calibration constant, in signal units per m-1 sr-1, and the lidar ratio in sr."""
    setup, settings, readings = data.source.setup, data.source.settings, data.photometry
    near = seconds_to_nearest(readings.time, data.profiles.time) <= settings.photometer_reach
    if not near.any():
        raise Declined(f"no photometer reading lies within {settings.photometer_reach / HOUR:g} h")
    profile = clear_sky.mean_profile(data, near, settings.photometer_time, "near the readings")
    window = clear_sky.cleanest_window(profile, settings)

    gap = seconds_to_nearest(profile.time, readings.time)
    depths = readings.at(setup.wavelength)[gap <= gap.min() + _AVERAGING_TIME]
    depth, depth_std = float(depths.mean()), float(depths.std())
    if depth_std > max(_STEADY_STD, _STEADY_FRACTION * depth):
        raise Declined(f"the optical depth is not steady: {depth:.3f} +- {depth_std:.3f}")
    error = max(depth_std, settings.photometer_uncertainty)
    # As in Wiegner and Geiss, the constant and the lidar ratio are the midpoints of the solutions
    # for extreme AOD and scattering ratio, and their uncertainties are half of the spread.
    extremes = product((depth - error, depth + error), _SCATTERING_RATIOS)
    solutions = np.array([_solve(profile, window, *extreme) for extreme in extremes])
    low, high = solutions.min(axis=0), solutions.max(axis=0)
    (constant, lidar_ratio), (constant_error, ratio_error) = (high + low) / 2, (high - low) / 2
    if not _PLAUSIBLE_RATIOS[0] <= lidar_ratio <= _PLAUSIBLE_RATIOS[1]:
        raise Declined(
            f"an optical depth of {depth:.3f} needs a lidar ratio of {lidar_ratio:.0f} sr: "
            "the two instruments do not see the same aerosol"
        )
    vapour_error = float(profile.air.transmittance_uncertainty[window.middle])
    return Attempt(
        "photometer",
        f"{profile.duration / HOUR:.1f} h clear, window {window}, optical depth {depth:.3f} "
        f"from {len(depths)} readings, lidar ratio {lidar_ratio:.0f} +- {ratio_error:.0f} sr",
        float(constant * setup.nominal_constant),
        random=float(np.hypot(window.noise, profile.air.backscatter_uncertainty)),
        systematic=float(np.hypot(constant_error / constant, vapour_error)),
        steps=profile.step_count,
        lidar_ratio=float(lidar_ratio),
        lidar_ratio_uncertainty=float(ratio_error),
    )
