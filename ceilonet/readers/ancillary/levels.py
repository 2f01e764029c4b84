"""From a sonde's raw levels, with their gaps, to a `Sounding`."""

from collections import Counter

import numpy as np

from ceilonet.atmosphere.water_vapour import saturation_pressure
from ceilonet.model.arrays import Floats
from ceilonet.model.context import Sounding
from ceilonet.model.units import DRY_AIR_CONSTANT, GRAVITY, ZERO_CELSIUS

_METRES_PER_KELVIN = DRY_AIR_CONSTANT / GRAVITY
_LEAST_LEVELS = 4
#: No ceilometer sees higher, m.
_TOP = 20_000.0
#: A level whose height is further than this from what pressure gives is a coding error, m.
_HEIGHT_ERROR = 300.0


def assemble(time: np.datetime64, table: Floats, rejected: Counter[str]) -> list[Sounding]:
    """The sounding, if it is usable. NaN is missing.

    The columns are pressure (hPa), altitude (m), temperature (C), dew point (C), relative
    humidity (%) and wind speed (m/s). Missing altitudes follow from the hypsometric equation.
    """
    table = table.reshape(-1, 6)
    table = table[(table[:, 0] > 1) & (table[:, 0] < 1100)]
    table = table[np.unique(-table[:, 0], return_index=True)[1]]
    windy = table[(table[:, 5] >= 0) & (table[:, 5] < 150)]
    pressure, altitude, celsius, dew, humidity, _ = table[np.abs(table[:, 2] + 20) < 80].T
    if len(pressure) < _LEAST_LEVELS or np.isnan(altitude).all():
        rejected["sounding with too few levels"] += 1
        return []
    temperature, scale = celsius + ZERO_CELSIUS, -np.log(pressure)
    layers = _METRES_PER_KELVIN * (temperature[1:] + temperature[:-1]) / 2 * np.diff(scale)
    rise = np.append(0, np.cumsum(layers))
    offset = altitude - rise
    sound = np.abs(offset - np.nanquantile(offset, 0.5, method="lower")) < _HEIGHT_ERROR
    altitude = rise + np.interp(scale, scale[sound], offset[sound])

    dew = np.where((dew > -120) & (dew < celsius + 1), dew, np.nan)
    humidity = np.where((humidity >= 0) & (humidity <= 110), humidity, np.nan)
    vapour = saturation_pressure(dew + ZERO_CELSIUS)
    vapour = np.where(np.isnan(vapour), humidity / 100 * saturation_pressure(temperature), vapour)
    wind = np.full(len(scale), np.nan)
    if len(windy):
        wind = np.interp(scale, -np.log(windy[:, 0]), windy[:, 5], right=np.nan)
    kept = (altitude < _TOP) & (altitude > np.append(-np.inf, np.maximum.accumulate(altitude)[:-1]))
    if kept.sum() < _LEAST_LEVELS:
        rejected["sounding with too few levels"] += 1
        return []
    # As the database holds them, so that a sounding gives the same results from either.
    columns = (altitude, pressure * 100, temperature, vapour, wind)
    return [Sounding(time, *(column[kept].astype(np.float32).astype(float) for column in columns))]
