"""The mixing layer height in a radiosonde's profile, in metres above its first level."""

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.context import Sounding
from ceilonet.model.units import GRAVITY

_CRITICAL_RICHARDSON = 0.25  # Conventional bulk Richardson number at which turbulence ends.
_MIN_WIND = 0.1  # Least wind speed used in the bulk Richardson number, m s-1. Hand-set.
_MAX_HEIGHT = 6000.0  # Highest mixing layer top that is sought in a sounding, m. Hand-set.


def _virtual_potential_temperature(sounding: Sounding) -> Floats:
    """Return a sounding's virtual potential temperature (level,), in K."""
    moisture = 1 - 0.378 * np.nan_to_num(sounding.vapour_pressure) / sounding.pressure
    return np.asarray(sounding.temperature / moisture * (1e5 / sounding.pressure) ** 0.2857)


def _first_zero_crossing(sounding: Sounding, excess: Floats) -> float:
    height = sounding.altitude - sounding.altitude[0]
    above = np.flatnonzero((excess[1:] > 0) & (height[1:] <= _MAX_HEIGHT)) + 1
    if not len(above) or np.isnan(excess[: above[0]]).any():
        return np.nan
    pair = slice(above[0] - 1, above[0] + 1)
    return float(np.interp(0, excess[pair], height[pair]))


def richardson_height(sounding: Sounding) -> float:
    """Return the height, in m, where the bulk Richardson number from the ground passes 0.25."""
    theta = _virtual_potential_temperature(sounding)
    height = sounding.altitude - sounding.altitude[0]
    wind = np.maximum(sounding.wind_speed, _MIN_WIND)
    richardson = GRAVITY * height * (theta - theta[0]) / (theta[0] * wind**2)
    return _first_zero_crossing(sounding, np.append(0, richardson[1:]) - _CRITICAL_RICHARDSON)


def parcel_height(sounding: Sounding) -> float:
    """Return the height, in m, at which a surface parcel loses its buoyancy; NaN in stable air."""
    theta = _virtual_potential_temperature(sounding)
    return _first_zero_crossing(sounding, theta - theta[0]) if theta[1] <= theta[0] else np.nan
