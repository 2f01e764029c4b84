"""Rayleigh calibration, against the molecular backscatter of a clear night."""

import numpy as np

from ceilonet.atmosphere import sun
from ceilonet.calibration import clear_sky
from ceilonet.calibration.attempt import UNEXPLAINED_SCATTER, Attempt, CalibrationInput, Declined
from ceilonet.model.units import HOUR

_RATIO_ERROR = 0.02  # Random error, and equal bias, of the scattering ratio of clean air. Hand-set.
_MIN_OPTICAL_DEPTH = -0.005  # Most negative retrieved AOD that noise can explain. Hand-set.


def calibrate(data: CalibrationInput) -> Attempt:
    """Return the constant, in signal units per m-1 sr-1, by Klett inversion from clean air."""
    setup, settings = data.source.setup, data.source.settings
    # Night is unknown without the station's position, but noisy daytime profiles weigh less anyway.
    night = np.ones(len(data.profiles), bool)
    if setup.latitude is not None and setup.longitude is not None:
        elevation = sun.elevation(data.profiles.time, setup.latitude, setup.longitude)
        night = elevation < settings.night_elevation
    if not night.any():
        raise Declined("there are no profiles at night")
    profile = clear_sky.mean_profile(data, night, settings.rayleigh_time, "of the night")
    window = clear_sky.cleanest_window(profile, settings)
    constant, perturbed = (
        clear_sky.klett_constant(profile, window, settings.lidar_ratio + d, settings.rayleigh_ratio)
        for d in (0, settings.lidar_ratio_uncertainty)
    )
    depth = np.log(max(constant, 1e-30) * settings.rayleigh_ratio / window.scale) / 2
    if depth > settings.rayleigh_max_depth:
        raise Declined(f"the aerosol below {window} is too thick: optical depth {depth:.2f}")
    if depth < _MIN_OPTICAL_DEPTH:
        raise Declined(f"the signal below {window} is weaker than that of clean air: aerosol aloft")
    aerosol_error = abs(perturbed / constant - 1)
    vapour_error = float(profile.air.transmittance_uncertainty[window.middle])
    # Lidar ratio, humidity and air density vary with the weather and have a bias at each site, so
    # the variance that they add to the calibration constant is half random and half systematic.
    shared = (aerosol_error**2 + vapour_error**2 + profile.air.backscatter_uncertainty**2) / 2
    return Attempt(
        "rayleigh",
        f"{profile.duration / HOUR:.1f} h clear, window {window}, optical depth {depth:.3f} below",
        constant * setup.nominal_constant,
        random=float(np.sqrt(window.noise**2 + _RATIO_ERROR**2 + UNEXPLAINED_SCATTER**2 + shared)),
        systematic=float(np.sqrt(_RATIO_ERROR**2 + shared)),
        steps=profile.step_count,
    )
