"""Rayleigh scattering by air molecules."""

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.units import DRY_AIR_CONSTANT, GRAVITY

BOLTZMANN = 1.380649e-23  # J/K
_GRAVITY_OVER_GAS_CONSTANT = GRAVITY / DRY_AIR_CONSTANT  # K/m
_SEA_LEVEL_PRESSURE = 101_325.0  # Pa
_SEA_LEVEL_TEMPERATURE = 288.15  # K
_LAPSE_RATE = 0.0065  # K/m
_TROPOPAUSE = 11_000.0  # m
#: Depolarisation factor of air in the near infrared.
_DEPOLARISATION = 0.0273
#: Extinction over backscatter, sr: 8 pi / 3, raised by the molecules' anisotropy.
LIDAR_RATIO = 8 * np.pi / 3 * (1 + _DEPOLARISATION / 2)


def standard_atmosphere(altitude: Floats) -> tuple[Floats, Floats]:
    """Pressure (Pa) and temperature (K) of the 1976 standard atmosphere, valid to 20 km.

    T = T0 - L z and p = p0 (T / T0)^(g / R L) up to 11 km; isothermal above.
    At 5 km: 54.0 kPa and 255.65 K.
    """
    temperature = _SEA_LEVEL_TEMPERATURE - _LAPSE_RATE * np.minimum(altitude, _TROPOPAUSE)
    exponent = _GRAVITY_OVER_GAS_CONSTANT / _LAPSE_RATE
    pressure = _SEA_LEVEL_PRESSURE * (temperature / _SEA_LEVEL_TEMPERATURE) ** exponent
    above = np.maximum(altitude - _TROPOPAUSE, 0)
    return pressure * np.exp(-_GRAVITY_OVER_GAS_CONSTANT * above / temperature), temperature


def cross_section(wavelength: float) -> float:
    """Rayleigh cross-section of one molecule, m2.

    sigma = 24 pi^3 / (lambda^4 N^2) ((n^2 - 1) / (n^2 + 2))^2 (6 + 3 rho) / (6 - 7 rho), with
    Peck and Reeder's refractive index n of standard air. At 1064 nm: 3.13e-32 m2.
    """
    wavenumber_squared = (1e-6 / wavelength) ** 2
    index = 1 + 1e-8 * (
        5_791_817 / (238.0185 - wavenumber_squared) + 167_909 / (57.362 - wavenumber_squared)
    )
    density = _SEA_LEVEL_PRESSURE / (BOLTZMANN * _SEA_LEVEL_TEMPERATURE)
    king = (6 + 3 * _DEPOLARISATION) / (6 - 7 * _DEPOLARISATION)
    polarisability = (index**2 - 1) / (index**2 + 2)
    return 24 * np.pi**3 * polarisability**2 / (wavelength**4 * density**2) * king


def backscatter_of(pressure: Floats, temperature: Floats, wavelength: float) -> Floats:
    """beta_m = sigma p / (k T S_m), 1/(m sr). At sea level and 1064 nm: 9.4e-8."""
    return np.asarray(
        cross_section(wavelength) * pressure / (BOLTZMANN * temperature * LIDAR_RATIO)
    )


def backscatter(altitude: Floats, wavelength: float) -> Floats:
    """That of the standard atmosphere."""
    return backscatter_of(*standard_atmosphere(altitude), wavelength)
