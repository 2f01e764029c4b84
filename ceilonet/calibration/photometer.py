"""The constant and the lidar ratio, from a Rayleigh fit and a sun photometer's optical depth.

Source: Wiegner and Geiss 2012, section 4.2 and eq. 11.
"""

from itertools import product

import numpy as np

from ceilonet.calibration import clear_sky
from ceilonet.calibration.attempt import Attempt, Declined, Material
from ceilonet.calibration.clear_sky import MeanProfile, Window
from ceilonet.model.arrays import Ints, Times
from ceilonet.model.grid import nearest
from ceilonet.model.units import HOUR

#: The bounds of the scattering ratio in the window.
_RATIOS = (1.0, 1.1)
#: Lidar ratios that are tried, and those that aerosol can have, sr.
_TRIED, _PLAUSIBLE = np.arange(1.0, 251.0, 3.0), (10.0, 120.0)
#: The optical depth counts as steady while it varies by less than this, or this share of itself.
_STEADY, _STEADY_SHARE = 0.015, 0.15
#: The readings in this time beyond the nearest one are averaged, s.
_READINGS = 7200


def _distance(time: Times, others: Times) -> Ints:
    """Seconds from each time to the nearest of the others."""
    return np.asarray(np.abs(time - others[nearest(others, time)]).astype(np.int64))


def solve(profile: MeanProfile, window: Window, depth: float, ratio: float) -> tuple[float, float]:
    """Eq. 11, C = (scale / R) exp(2 tau), and the lidar ratio with which Klett gives that tau."""
    constant = window.scale / ratio * float(np.exp(2 * depth))
    implied = [clear_sky.constant(profile, window, tried, ratio) for tried in _TRIED.tolist()]
    return constant, float(np.interp(constant, np.maximum.accumulate(implied), _TRIED))


def calibrate(material: Material) -> Attempt:
    setup, settings, readings = material.source.setup, material.source.settings, material.photometry
    near = np.zeros(len(material.profiles), bool)
    if len(readings.time):
        near = _distance(material.profiles.time, readings.time) <= settings.photometer_reach
    if not near.any():
        raise Declined(f"no photometer reading lies within {settings.photometer_reach / HOUR:g} h")
    profile = clear_sky.mean_profile(material, near, settings.photometer_time, "near the readings")
    window = clear_sky.cleanest(profile, material)

    gap = _distance(readings.time, profile.time)
    depths = readings.at(setup.wavelength)[gap <= gap.min() + _READINGS]
    depth, varies = float(depths.mean()), float(depths.std())
    if varies > max(_STEADY, _STEADY_SHARE * depth):
        raise Declined(f"the optical depth is not steady: {depth:.3f} +- {varies:.3f}")
    error = max(varies, settings.photometer_uncertainty)
    # The paper's budget: the middle and half the range of the solutions at the bounds.
    corners = product((depth - error, depth + error), _RATIOS)
    solutions = np.array([solve(profile, window, *corner) for corner in corners])
    low, high = solutions.min(axis=0), solutions.max(axis=0)
    (constant, lidar_ratio), (half, ratio_half) = (high + low) / 2, (high - low) / 2
    if not _PLAUSIBLE[0] <= lidar_ratio <= _PLAUSIBLE[1]:
        raise Declined(
            f"an optical depth of {depth:.3f} needs a lidar ratio of {lidar_ratio:.0f} sr: "
            "the two instruments do not see the same aerosol"
        )
    by_water = float(profile.air.transmission_uncertainty[window.middle])
    return Attempt(
        "photometer",
        f"{profile.seconds / HOUR:.1f} h clear, window {window}, optical depth {depth:.3f} "
        f"from {len(depths)} readings, lidar ratio {lidar_ratio:.0f} +- {ratio_half:.0f} sr",
        float(constant * setup.nominal_constant),
        random=float(np.hypot(window.noise, profile.air.backscatter_uncertainty)),
        systematic=float(np.hypot(half / constant, by_water)),
        steps=profile.steps,
        lidar_ratio=float(lidar_ratio),
        lidar_ratio_uncertainty=float(ratio_half),
    )
