"""Absorption by water vapour at the wavelengths of diode lasers."""

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.context import Sounding
from ceilonet.model.units import DRY_AIR_CONSTANT, ZERO_CELSIUS

_BAND = (900e-9, 920e-9)  # Wavelengths between which the water vapour correction is applied, m.
_GAS_CONSTANT = 461.5  # Specific gas constant of water vapour, J kg-1 K-1.
_SCALE_HEIGHT = 2000.0  # Scale height of the water vapour density, m. Hand-set.
_EXPONENT = 0.52  # Exponent of the water vapour column in the absorption (Hopkin et al. 2019).


def absorbs(wavelength: float) -> bool:
    """Return whether water vapour absorbs at a wavelength in m."""
    return _BAND[0] < wavelength < _BAND[1]


def saturation_pressure(temperature: Floats) -> Floats:
    """Return the saturation vapour pressure over water (level,) in Pa, from kelvins (Magnus)."""
    celsius = temperature - ZERO_CELSIUS
    return np.asarray(611.2 * np.exp(17.62 * celsius / (243.12 + celsius)))


def partial_pressure(mixing_ratio: Floats, pressure: Floats) -> Floats:
    """Return the vapour pressure e = p r / (0.622 + r), from the mass of vapour per dry air r."""
    return np.asarray(pressure * mixing_ratio / (DRY_AIR_CONSTANT / _GAS_CONSTANT + mixing_ratio))


def seasonal_temperature(latitude: float, time: np.datetime64) -> float:
    """Return the month's zonal mean sea-level temperature, in K; good to 5 K over most land."""
    month = int(time.astype("datetime64[M]").astype(int)) % 12
    annual_cycle = np.cos(2 * np.pi * (month - 6.2) / 12)  # The north is warmest in July.
    return float(ZERO_CELSIUS + 27 - 0.0073 * latitude**2 + 0.22 * latitude * annual_cycle)


def seasonal_density(latitude: float, time: np.datetime64) -> float:
    """Return the vapour density, in kg m-3, at the seasonal temperature and 80 % humidity."""
    kelvin = np.array(seasonal_temperature(latitude, time))
    return float(0.8 * saturation_pressure(kelvin) / (_GAS_CONSTANT * kelvin))


def assumed_density(altitude: Floats, at_sea_level: float) -> Floats:
    """Return a water vapour density (altitude,), in kg m-3, that decreases exponentially."""
    return np.asarray(at_sea_level * np.exp(-altitude / _SCALE_HEIGHT))


def measured_density(altitude: Floats, sounding: Sounding) -> Floats | None:
    """Return the vapour density e / (R_v T) (altitude,), in kg m-3; None for a shallow sounding."""
    if not sounding.has_humidity(altitude[0]):
        return None
    measured = np.isfinite(sounding.vapour_pressure)
    levels = sounding.altitude[measured]
    density = (sounding.vapour_pressure / (_GAS_CONSTANT * sounding.temperature))[measured]
    above = np.maximum(altitude - levels[-1], 0)
    return np.asarray(np.interp(altitude, levels, density) * np.exp(-above / _SCALE_HEIGHT))


def transmittance(column: Floats) -> Floats:
    """Return the two-way transmittance (height,) of a water vapour column in kg m-2.

    T^2 = 1 - 0.17 IWV^0.52, with the integrated water vapour IWV in g cm-2 (Hopkin et al. 2019).
    """
    return np.asarray(1 - 0.17 * (np.clip(column, 0, 100) / 10) ** _EXPONENT)


def uncertainty(two_way: Floats, column_error: float, absorption_error: float) -> Floats:
    """Return the relative uncertainty (height,) of the two-way transmittance of water vapour."""
    error = np.hypot(_EXPONENT * column_error, absorption_error)
    return np.asarray((1 - two_way) / two_way * error)
