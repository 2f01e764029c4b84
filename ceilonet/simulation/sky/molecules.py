"""Rayleigh scattering in the standard atmosphere, valid up to 20 km above sea level."""

import numpy as np

from ceilonet.simulation.arrays import Floats

SEA_LEVEL_TEMPERATURE = 288.15  # K
SEA_LEVEL_DENSITY = 2.5469e25  # molecules per m3
LAPSE_RATE = 0.0065  # K/m
TROPOPAUSE = 11_000.0  # m
HYDROSTATIC_CONSTANT = 0.0341632  # g M / R, K/m
DEPOLARISATION = 0.0274  # of air in the near infrared
LIDAR_RATIO = 8 * np.pi / 3 * (1 + DEPOLARISATION / 2)  # sr


def temperature(altitude: Floats) -> Floats:
    """T = T0 - L z in K, constant above the tropopause."""
    return SEA_LEVEL_TEMPERATURE - LAPSE_RATE * np.minimum(altitude, TROPOPAUSE)


def number_density(altitude: Floats) -> Floats:
    """N = N0 (T / T0)^(g M / (R L) - 1) per m3, falling exponentially above the tropopause."""
    kelvin = temperature(altitude)
    troposphere = (kelvin / SEA_LEVEL_TEMPERATURE) ** (HYDROSTATIC_CONSTANT / LAPSE_RATE - 1)
    stratosphere = np.exp(-HYDROSTATIC_CONSTANT * np.maximum(altitude - TROPOPAUSE, 0) / kelvin)
    return np.asarray(SEA_LEVEL_DENSITY * troposphere * stratosphere)


def cross_section(wavelength: float) -> float:
    """sigma = 24 pi^3 / (lambda^4 N0^2) ((n^2 - 1) / (n^2 + 2))^2 (6 + 3 rho) / (6 - 7 rho), m2."""
    wavenumber_squared = (1e-6 / wavelength) ** 2  # the dispersion formula takes micrometres
    index = 1 + 1e-8 * (
        5_791_817 / (238.0185 - wavenumber_squared) + 167_909 / (57.362 - wavenumber_squared)
    )
    polarisability = (index**2 - 1) / (index**2 + 2) / SEA_LEVEL_DENSITY
    king_factor = (6 + 3 * DEPOLARISATION) / (6 - 7 * DEPOLARISATION)
    return 24 * np.pi**3 * polarisability**2 / wavelength**4 * king_factor


def extinction(altitude: Floats, wavelength: float) -> Floats:
    """alpha = N sigma in m-1; the backscatter is alpha / LIDAR_RATIO."""
    return number_density(altitude) * cross_section(wavelength)
