"""Soundings from named columns, which are those of a table or the variables of a NetCDF file."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ceilonet.atmosphere import molecular
from ceilonet.model.arrays import Floats, Ints, Times
from ceilonet.model.context import Sounding
from ceilonet.model.errors import ReadError
from ceilonet.model.units import ZERO_CELSIUS
from ceilonet.readers.ancillary.levels import assemble, hypsometric_height
from ceilonet.readers.ancillary.places import Position, valid_position
from ceilonet.text import units

_AIR = "(air_|atmos(pheric)?_|baro(metric)?_)?"
#: Each quantity's unit, and its names in lower case, which include the CF standard name.
QUANTITIES = {
    "pressure": ("hPa", f"{_AIR}(pressure|press?)|p|prs|(luft)?druck"),
    "height": (
        "m",
        "(geopotential_|geometric_|gps_|geo_?)?(height|alt(itude)?)(_?(a?m?sl|agl))?"
        "|hght|hgt|geopot|gph|z|h(oe|ö)he",
    ),
    "temperature": (
        "degC",
        f"{_AIR}(temperature?|temp)|t|ta|t_?air|t_?dry|dry_bulb(_temperature)?",
    ),
    "dew_point": ("degC", "dew_?point(_temp(erature)?)?|dewp|dwpt|dpt?|td|t_?dew|taupunkt"),
    "wind_speed": ("m/s", "wind(_?speed)?|w_?spd|wspeed|ws|speed|sped|spd|ff"),
    "eastward_wind": ("m/s", "eastward_wind|u(_?wind|_?cmp)?|wind_u|wzon"),
    "northward_wind": ("m/s", "northward_wind|v(_?wind|_?cmp)?|wind_v|wmeri"),
    "relative_humidity": ("%", "(rel(ative)?_?)?hum(idity)?|relh|rh|hur|u|feuchte"),
    "specific_humidity": ("kg/kg", "specific_humidity|q|qv|hus"),
    "mixing_ratio": ("kg/kg", "(humidity_|water_vapou?r_)?mixing_?ratio|mixr|mr"),
    "latitude": ("degree", "(site_|station_)?lat(itude)?"),
    "longitude": ("degree", "(site_|station_)?lon(g|gitude)?"),
}
_FILL_VALUES = (-99999, -9999, -999.9, -999, 9999, 99999)
_LAUNCH_GAP = np.timedelta64(1800, "s")  # Rows further apart in time belong to different soundings.
_MIN_CORRELATION = 0.9  # Least rank correlation of height with falling pressure. Hand-set.
_WEATHER_RATIO = 1.15  # The weather changes the surface pressure by less than this factor.
_MIN_RATIO = 1.015  # Least ratio of a sounding's pressures, which is about 120 m. Hand-set.
_MAX_STEP = 120  # A return to high pressure after a longer pause is a new flight, s. Hand-set.
_SPIKE_LEVELS = 5  # Number of levels in the running median by which an ascent's top is found.
_MAX_LAUNCH_HEIGHT = 2.0  # Heights that start below this count from the ground, m. Hand-set.
_MAX_HEIGHT_MISFIT = 0.25  # A greater misfit to the hypsometric equation means a wrong length unit.
_MAX_THERMAL_MISFIT = 0.04  # Misfit to the hypsometric equation that moist air can cause. Hand-set.
_STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_./]?([01]\d)[-_./]?([0-3]\d)[-_.T, ]{0,2}"
    r"([0-2]\d)(?:[-_:]?([0-5]\d))?(?:[-_:]?([0-5]\d))?(?!\d)"
)


class Column(NamedTuple):
    label: str  # The column's name and description, which may say 'above ground'.
    unit: str  # The unit that the file states, or ''.
    values: Floats


@dataclass
class Ascents:
    soundings: list[Sounding] = field(default_factory=list)
    position: Position | None = None
    rejected: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)


def converts(unit: str, quantity: str) -> bool:
    """Tell whether a stated unit, or the lack of one, suits a quantity."""
    return not unit or units.conversion(unit, QUANTITIES[quantity][0]) is not None


def named(key: str, unit: str = "") -> str | None:
    """Return the quantity for a name in lower case. The unit decides between two, as for 'u'."""
    matching = [name for name, (_, names) in QUANTITIES.items() if re.fullmatch(names, key)]
    return max(matching, key=lambda name: converts(unit, name), default=None)


def time_in_name(name: str) -> np.datetime64:
    """Return the launch time in a file's name."""
    if match := _STAMP.search(name):
        try:
            return np.datetime64("{}-{}-{}T{}:{}:{}".format(*match.groups("00")), "s")
        except ValueError:
            pass
    raise ReadError(
        "the sounding has no launch time: add a column of dates and times, or give the file "
        "a name such as sonde_20240615_1200"
    )


def _without_fills(values: Floats) -> Floats:
    return np.where(np.isin(values.astype("f4"), np.array(_FILL_VALUES, "f4")), np.nan, values)


def is_profile(columns: Mapping[str, Column]) -> bool:
    """Tell a sounding from a time series at the ground, which may have the same columns."""
    if not {"pressure", "temperature"} <= columns.keys():
        return False
    pressure = _without_fills(columns["pressure"].values)
    if not (pressure > 0).any():
        return False
    low, high = np.quantile(pressure[pressure > 0], (0.1, 0.9))
    if high / low > _WEATHER_RATIO or high / low < _MIN_RATIO or "height" not in columns:
        return bool(high / low > _WEATHER_RATIO)
    height = _without_fills(columns["height"].values)
    both = (pressure > 0) & np.isfinite(height)
    ranks = [np.searchsorted(np.sort(v[both]), v[both]) for v in (-pressure, height)]
    return all(map(np.any, ranks)) and bool(np.min(np.corrcoef(ranks)) > _MIN_CORRELATION)


def _unit_by_size(quantity: str, values: Floats) -> str:
    """Return the only usual unit in which values of this size are physically possible."""
    high = np.nanquantile(values, 0.95) if np.isfinite(values).any() else 0
    if quantity == "pressure":
        return "Pa" if high > 1100 else "hPa" if high > 110 else "kPa"
    if quantity in ("temperature", "dew_point"):
        return "K" if high > 150 else "degC"
    if quantity == "relative_humidity":
        return "%" if high > 1.1 else "1"
    if quantity in ("specific_humidity", "mixing_ratio"):
        return "g/kg" if high > 0.04 else "kg/kg"
    return QUANTITIES[quantity][0]


def _converted(quantity: str, column: Column) -> Floats:
    values, wanted = _without_fills(column.values), QUANTITIES[quantity][0]
    change = units.conversion(column.unit or _unit_by_size(quantity, values), wanted)
    if change is None:
        cause = f"has the unit '{column.unit}', which cannot be turned into {wanted}"
        raise ReadError(f"'{column.label[:60]}' {cause}")
    return values * change[0] + change[1]


def to_table(columns: Mapping[str, Column]) -> Floats:
    """Return the columns as the table (level, 7) that `assemble` takes."""
    absent = np.full(len(columns["pressure"].values), np.nan)
    given = dict.fromkeys(QUANTITIES, absent) | {q: _converted(q, c) for q, c in columns.items()}
    with np.errstate(all="ignore"):
        ratio = np.fmax(given["mixing_ratio"], 1 / (1 / given["specific_humidity"] - 1))
    speed = np.hypot(given["eastward_wind"], given["northward_wind"])
    speed = np.where(np.isnan(given["wind_speed"]), speed, given["wind_speed"])
    first = "pressure", "height", "temperature", "dew_point", "relative_humidity"
    return np.column_stack([*(given[quantity] for quantity in first), speed, ratio])


def launches(time: Times, pressure: Floats, rows: Ints) -> list[Ints]:
    """Return the rows of each flight among `rows`, in order of time."""
    rows = rows[~np.isnat(time[rows]) & (pressure[rows] > 0)]
    # Flights that follow each other in a file can overlap in time, if each level has its own time.
    step = np.diff(time[rows]).astype(int)
    own_times = len(step) > 0 and np.median(step) > 0
    falls = pressure[rows[1:]] > _WEATHER_RATIO * pressure[rows[:-1]]
    flights = []
    for part in np.split(rows, np.flatnonzero(own_times & falls & (abs(step) > _MAX_STEP)) + 1):
        order = part[np.argsort(time[part], kind="stable")]
        flights += np.split(order, np.flatnonzero(np.diff(time[order]) > _LAUNCH_GAP) + 1)
    return [flight for flight in flights if len(flight)]


def _ascent(table: Floats) -> Floats:
    """Return a flight's levels without those of the descent after the balloon has burst."""
    if len(table) < 2 * _SPIKE_LEVELS:
        return table
    windows = np.lib.stride_tricks.sliding_window_view(table[:, 0], _SPIKE_LEVELS)
    smooth = np.median(windows, axis=1)
    top = int(smooth.argmin())
    rises_first = smooth[0] > smooth[-1] or smooth[0] > _WEATHER_RATIO * smooth[top]
    descends = rises_first and smooth[-1] > smooth[top]
    return table[: top + int(windows[top].argmin()) + 1] if descends else table


def _misfit(pressure: Floats, height: Floats, celsius: Floats) -> float:
    """Return the typical relative error of the layers' depths against the hypsometric equation."""
    expected, half = hypsometric_height(pressure, celsius + ZERO_CELSIUS), len(pressure) // 2
    depths = [values[half:] - values[:-half] for values in (height, expected)]
    return abs(float(np.median(depths[0] / depths[1])) - 1)


def _check_assumed_units(table: Floats, columns: Mapping[str, Column]) -> None:
    """Refuse a sounding whose lower levels are not hydrostatic in the units that were assumed."""
    levels = table[np.isfinite(table[:, 1]) & (np.abs(table[:, 2]) < 150), :3]
    levels = levels[np.unique(-levels[:, 0], return_index=True)[1]]
    if len(levels) < 3:
        return
    pressure, height, celsius = levels[: max(3, (levels[:, 0] > 0.7 * levels[0, 0]).sum())].T
    misfit = _misfit(pressure, height, celsius)
    could_be_fahrenheit = _misfit(pressure, height, (celsius - 32) / 1.8) < misfit / 2
    if not columns["height"].unit and misfit > _MAX_HEIGHT_MISFIT:
        raise ReadError("its heights do not fit its pressures as metres: name their unit")
    if not columns["temperature"].unit and misfit > _MAX_THERMAL_MISFIT and could_be_fahrenheit:
        raise ReadError("its temperatures do not fit its heights as °C: name their unit")


def _above_sea(table: Floats, label: str, notes: list[str]) -> Floats:
    """Return the table with altitudes. Heights above ground start at the pressure altitude."""
    words, lowest = label.replace("_", " "), int(table[:, 0].argmax())
    start = np.fmin.reduce(table[:, 1])
    from_sea = re.search(f"{units.SEA}|msl|alt|geopot", words, re.I) and np.isfinite(start)
    from_ground = re.search(f"{units.GROUND}|agl", words, re.I)
    if not from_ground and (from_sea or abs(start) > _MAX_LAUNCH_HEIGHT):
        return table
    notes.append("it has no heights above sea level: the ground's is estimated from the pressure")
    altitude = np.arange(-1000.0, 9000.0, 100.0)
    standard = molecular.standard_atmosphere(altitude)[0]
    ground = np.interp(-100 * table[lowest, 0], -standard, altitude)
    table = table.copy()
    table[:, 1] += ground - np.nan_to_num(start)
    table[lowest, 1] = ground
    return table


def ascents(columns: Mapping[str, Column], time: Times, groups: Ints | None = None) -> Ascents:
    """Return the soundings in a file's columns, given the time of each level or of its launch.

    `groups` (group, level) holds the rows that the file itself keeps apart, if there are any.
    """
    table, found = to_table(columns), Ascents()
    found.rejected["level without a time"] = int((np.isnat(time) & (table[:, 0] > 0)).sum())
    winds = [columns[name] for name in columns if "wind" in name]
    if any(not wind.unit for wind in winds):
        found.notes.append("the wind has no unit, and is taken to be in m/s")
    label = columns["height"].label if "height" in columns else ""
    for group in [np.arange(len(time))] if groups is None else groups:
        for rows in launches(time, table[:, 0], group):
            _check_assumed_units(levels := _ascent(table[rows]), columns)
            levels = _above_sea(levels, label, found.notes)
            found.soundings += assemble(time[rows[0]], levels, found.rejected)
    if {"latitude", "longitude"} <= columns.keys():
        north, east = (_converted(name, columns[name]) for name in ("latitude", "longitude"))
        first = int(np.isfinite(north + east).argmax())
        found.position = valid_position(float(north[first]), float(east[first]))
    return found
