"""Conversion of the raw levels of a radiosonde, with their gaps, to a `Sounding`."""

from collections import Counter

import numpy as np

from ceilonet.atmosphere.water_vapour import partial_pressure, saturation_pressure
from ceilonet.model.arrays import Floats
from ceilonet.model.context import Sounding
from ceilonet.model.units import DRY_AIR_CONSTANT, GRAVITY, ZERO_CELSIUS

_METRES_PER_KELVIN = DRY_AIR_CONSTANT / GRAVITY  # Dry air's gas constant divided by gravity, m K-1.
_MIN_LEVELS = 4  # A sounding with fewer usable levels is rejected. Hand-set.
_MAX_ALTITUDE = 20_000.0  # Higher levels of a sounding are beyond a ceilometer's range, m.
_MAX_MIXING_RATIO = 0.045  # The mixing ratio at a dew point of 38 °C, above any on record, kg kg-1.
_MAX_HEIGHT_ERROR = 300.0  # Largest misfit of a sonde's altitude to hydrostatics, m. Hand-set.


def hypsometric_height(pressure: Floats, temperature: Floats) -> Floats:
    """Return the height above the first level, in m, from dz = -(R T / g) d ln p with T in K."""
    mean = (temperature[1:] + temperature[:-1]) / 2
    return np.append(0, np.cumsum(_METRES_PER_KELVIN * mean * np.diff(-np.log(pressure))))


def assemble(time: np.datetime64, table: Floats, rejected: Counter[str]) -> list[Sounding]:
    """Return a list with the sounding of a table (level, 6), or an empty list if it is unusable.

    The columns are pressure (hPa), altitude (m), temperature (°C), dew point (°C), relative
    humidity (%) and wind speed (m s-1); a seventh may give the mixing ratio (kg kg-1). Values that
    are NaN or physically impossible are ignored. Missing altitudes follow from the hypsometric
    equation.
    """
    table = table[(table[:, 0] > 1) & (table[:, 0] < 1100)]
    table = table[np.unique(-table[:, 0], return_index=True)[1]]
    wind_levels = table[(table[:, 5] >= 0) & (table[:, 5] < 150)]
    table = table[(table[:, 2] > -100) & (table[:, 2] < 60)]
    pressure, altitude, celsius, dew_point, humidity = table.T[:5]
    if len(pressure) < _MIN_LEVELS or np.isnan(altitude).all():
        rejected["sounding with too few levels"] += 1
        return []
    temperature, log_height = celsius + ZERO_CELSIUS, -np.log(pressure)
    hypsometric = hypsometric_height(pressure, temperature)
    offset = altitude - hypsometric
    valid = np.abs(offset - np.nanquantile(offset, 0.5, method="lower")) < _MAX_HEIGHT_ERROR
    altitude = hypsometric + np.interp(log_height, log_height[valid], offset[valid])

    dew_point = np.where((dew_point > -120) & (dew_point < celsius + 1), dew_point, np.nan)
    humidity = np.where((humidity >= 0) & (humidity <= 110), humidity, np.nan)
    vapour = saturation_pressure(dew_point + ZERO_CELSIUS)
    # The mass of vapour goes before the relative humidity, which in a model may refer to ice.
    for ratio in table.T[6:]:
        possible = np.where((ratio >= 0) & (ratio < _MAX_MIXING_RATIO), ratio, np.nan)
        vapour = np.where(np.isnan(vapour), partial_pressure(possible, 100 * pressure), vapour)
    vapour = np.where(np.isnan(vapour), humidity / 100 * saturation_pressure(temperature), vapour)
    wind = np.full(len(pressure), np.nan)
    if len(wind_levels):
        wind = np.interp(log_height, -np.log(wind_levels[:, 0]), wind_levels[:, 5], right=np.nan)
    rising = altitude > np.append(-np.inf, np.maximum.accumulate(altitude)[:-1])
    if (kept := rising & (altitude < _MAX_ALTITUDE)).sum() < _MIN_LEVELS:
        rejected["sounding with too few levels"] += 1
        return []
    # A sounding is rounded to float32, so that it is the same from a file as from the database.
    columns = (altitude, pressure * 100, temperature, vapour, wind)
    return [Sounding(time, *(column[kept].astype(np.float32).astype(float) for column in columns))]
