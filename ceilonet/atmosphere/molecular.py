"""Rayleigh scattering by air molecules. Wavelengths and altitudes are in metres."""

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.units import DRY_AIR_CONSTANT, GRAVITY

_BOLTZMANN = 1.380649e-23  # Boltzmann constant, J K-1.
_HYDROSTATIC_CONSTANT = GRAVITY / DRY_AIR_CONSTANT  # g / R for dry air, K m-1.
_SEA_LEVEL_PRESSURE = 101_325.0  # Sea-level pressure of the 1976 standard atmosphere, Pa.
_SEA_LEVEL_TEMPERATURE = 288.15  # Sea-level temperature of the 1976 standard atmosphere, K.
LAPSE_RATE = 0.0065  # Tropospheric lapse rate of the 1976 standard atmosphere, K m-1.
_TROPOPAUSE = 11_000.0  # Altitude of the tropopause in the 1976 standard atmosphere, m.
_DEPOLARISATION = 0.0273  # Depolarisation factor of air in the near infrared.
LIDAR_RATIO = 8 * np.pi / 3 * (1 + _DEPOLARISATION / 2)  # Lidar ratio of anisotropic molecules, sr.


def standard_atmosphere(altitude: Floats) -> tuple[Floats, Floats]:
    """Return the 1976 standard atmosphere's pressure in Pa and temperature in K (altitude,).

    T = T0 - L z and p = p0 (T / T0)^(g / R L) up to 11 km, with isothermal air from 11 to 20 km.
    """
    temperature = _SEA_LEVEL_TEMPERATURE - LAPSE_RATE * np.minimum(altitude, _TROPOPAUSE)
    exponent = _HYDROSTATIC_CONSTANT / LAPSE_RATE
    pressure = _SEA_LEVEL_PRESSURE * (temperature / _SEA_LEVEL_TEMPERATURE) ** exponent
    above = np.maximum(altitude - _TROPOPAUSE, 0)
    return pressure * np.exp(-_HYDROSTATIC_CONSTANT * above / temperature), temperature


def cross_section(wavelength: float) -> float:
    """Return the Rayleigh cross-section of one molecule, in m2; 3.13e-32 at 1064 nm.

    sigma = 24 pi^3 / (lambda^4 N^2) ((n^2 - 1) / (n^2 + 2))^2 (6 + 3 rho) / (6 - 7 rho), with Peck
    and Reeder's refractive index n, the number density N and the depolarisation factor rho.
    """
    wavenumber_squared = (1e-6 / wavelength) ** 2
    index = 1 + 1e-8 * (
        5_791_817 / (238.0185 - wavenumber_squared) + 167_909 / (57.362 - wavenumber_squared)
    )
    density = _SEA_LEVEL_PRESSURE / (_BOLTZMANN * _SEA_LEVEL_TEMPERATURE)
    king_factor = (6 + 3 * _DEPOLARISATION) / (6 - 7 * _DEPOLARISATION)
    polarisability = (index**2 - 1) / (index**2 + 2)
    return 24 * np.pi**3 * polarisability**2 / (wavelength**4 * density**2) * king_factor


def backscatter_at(pressure: Floats, temperature: Floats, wavelength: float) -> Floats:
    """Return the molecular backscatter sigma p / (k T S_m) (level,) in m-1 sr-1, from Pa and K."""
    sigma = cross_section(wavelength)
    return np.asarray(sigma * pressure / (_BOLTZMANN * temperature * LIDAR_RATIO))


def backscatter(altitude: Floats, wavelength: float) -> Floats:
    """Return the molecular backscatter (altitude,) of the standard atmosphere, in m-1 sr-1."""
    return backscatter_at(*standard_atmosphere(altitude), wavelength)
