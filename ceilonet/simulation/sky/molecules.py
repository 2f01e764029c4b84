"""Rayleigh scattering in the 1976 standard atmosphere up to 20 km, and absorption by vapour."""

import numpy as np

from ceilonet.simulation.arrays import Floats

SEA_LEVEL_TEMPERATURE = 288.15  # Temperature of the standard atmosphere at sea level, K.
SEA_LEVEL_DENSITY = 2.5469e25  # Number density of the standard atmosphere at sea level, m-3.
LAPSE_RATE = 0.0065  # Temperature lapse rate of the standard troposphere, K m-1.
TROPOPAUSE = 11_000.0  # Altitude of the standard tropopause, m.
HYDROSTATIC_CONSTANT = 0.0341632  # Gravity divided by the gas constant of dry air, K m-1.
DEPOLARISATION = 0.0274  # Depolarisation factor of air in the near infrared.
LIDAR_RATIO = 8 * np.pi / 3 * (1 + DEPOLARISATION / 2)  # Molecular lidar ratio, sr.
VAPOUR_SCALE_HEIGHT = 2200.0  # Scale height of the water vapour density, m.
#: Strong, medium and weak vapour lines near 910 nm: the fraction of the laser's spectrum and the
#: two-way absorption, m2 kg-1. Columns of 1, 10 and 30 kg m-2 absorb 5, 17 and 30 % of the signal.
VAPOUR_LINES = ((0.04, 2.0), (0.09, 0.15), (0.87, 0.0072))


def temperature(altitude: Floats) -> Floats:
    """Return the temperature of the standard atmosphere at each altitude, in K."""
    return SEA_LEVEL_TEMPERATURE - LAPSE_RATE * np.minimum(altitude, TROPOPAUSE)


def number_density(altitude: Floats) -> Floats:
    """Return the number density of air in hydrostatic equilibrium at each altitude, in m-3."""
    kelvin = temperature(altitude)
    troposphere = (kelvin / SEA_LEVEL_TEMPERATURE) ** (HYDROSTATIC_CONSTANT / LAPSE_RATE - 1)
    stratosphere = np.exp(-HYDROSTATIC_CONSTANT * np.maximum(altitude - TROPOPAUSE, 0) / kelvin)
    return np.asarray(SEA_LEVEL_DENSITY * troposphere * stratosphere)


def cross_section(wavelength: float) -> float:
    """Return the Rayleigh scattering cross-section of one air molecule, in m2.

    sigma = 24 pi^3 / (lambda^4 N0^2) ((n^2 - 1) / (n^2 + 2))^2 (6 + 3 rho) / (6 - 7 rho), with
    Peck and Reeder's refractive index n, which takes the wavenumber in inverse micrometres.
    """
    wavenumber_squared = (1e-6 / wavelength) ** 2
    index = 1 + 1e-8 * (
        5_791_817 / (238.0185 - wavenumber_squared) + 167_909 / (57.362 - wavenumber_squared)
    )
    polarisability = (index**2 - 1) / (index**2 + 2) / SEA_LEVEL_DENSITY
    king_factor = (6 + 3 * DEPOLARISATION) / (6 - 7 * DEPOLARISATION)
    return 24 * np.pi**3 * polarisability**2 / wavelength**4 * king_factor


def extinction(altitude: Floats, wavelength: float) -> Floats:
    """Return the molecular extinction coefficient at each altitude, in m-1."""
    return number_density(altitude) * cross_section(wavelength)


def vapour_transmittance(sea_level_density: float, site_altitude: float, height: Floats) -> Floats:
    """Return the two-way transmittance of water vapour from the ground to each height."""
    total = sea_level_density * VAPOUR_SCALE_HEIGHT * np.exp(-site_altitude / VAPOUR_SCALE_HEIGHT)
    column = total * -np.expm1(-height / VAPOUR_SCALE_HEIGHT)
    return np.asarray(sum(weight * np.exp(-strength * column) for weight, strength in VAPOUR_LINES))
