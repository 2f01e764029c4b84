"""The mixing height in a radiosonde's profile, above its first level."""

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.context import Sounding
from ceilonet.model.units import GRAVITY

#: The bulk Richardson number at which turbulence ends.
CRITICAL = 0.25
#: A calm is taken as this wind, m/s, and no mixing layer is higher than this, m.
_LEAST_WIND, _HIGHEST = 0.1, 6000.0


def virtual_potential_temperature(sounding: Sounding) -> Floats:
    """theta_v = T / (1 - 0.378 e / p) x (1000 hPa / p)^0.2857."""
    moist = 1 - 0.378 * np.nan_to_num(sounding.vapour_pressure) / sounding.pressure
    return np.asarray(sounding.temperature / moist * (1e5 / sounding.pressure) ** 0.2857)


def _first_rise(sounding: Sounding, excess: Floats) -> float:
    height = sounding.altitude - sounding.altitude[0]
    above = np.flatnonzero((excess[1:] > 0) & (height[1:] <= _HIGHEST)) + 1
    if not len(above) or np.isnan(excess[: above[0]]).any():
        return np.nan
    pair = slice(above[0] - 1, above[0] + 1)
    return float(np.interp(0, excess[pair], height[pair]))


def richardson_height(sounding: Sounding) -> float:
    """Where Ri = g z (theta_v - theta_v0) / (theta_v0 U^2) first passes 0.25."""
    theta = virtual_potential_temperature(sounding)
    height = sounding.altitude - sounding.altitude[0]
    wind = np.maximum(sounding.wind_speed, _LEAST_WIND)
    number = GRAVITY * height * (theta - theta[0]) / (theta[0] * wind**2)
    return _first_rise(sounding, np.append(0, number[1:]) - CRITICAL)


def parcel_height(sounding: Sounding) -> float:
    """Where air lifted from the ground stops being lighter; NaN if it never is."""
    theta = virtual_potential_temperature(sounding)
    return _first_rise(sounding, theta - theta[0]) if theta[1] <= theta[0] else np.nan
