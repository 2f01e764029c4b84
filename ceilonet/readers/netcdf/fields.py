"""What all NetCDF formats have in one way or another: records, heights, a signal and a setup."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ceilonet.model import instruments
from ceilonet.model.arrays import Array, Floats
from ceilonet.model.errors import ReadError
from ceilonet.model.instruments import Instrument
from ceilonet.model.profiles import SCALARS, Profiles, Setup, blank_records, range_axis
from ceilonet.readers.base import set_layers
from ceilonet.readers.netcdf import units
from ceilonet.readers.netcdf.dataset import File

BACKSCATTER = "m-1 sr-1"
#: Makers' units of a signal that is not calibrated.
_COUNTS = ("1", "m2 counts/s", "V m2", "counts/s", "MHz km2/uJ")


def instrument(file: File, named: str) -> Instrument:
    """The model that the file names; else the configured one."""
    if found := instruments.find(named) or instruments.find(file.options.model or ""):
        return found
    what = f"the model '{named}' is not known" if named else "the file does not name its model"
    raise ReadError(f"{what}: set the station's model")


def records(file: File, housekeeping: Mapping[str, str], time_unit: str = "") -> Array:
    """A record for each stamp. `housekeeping` maps fields to variables, "a|b" or "a|b [unit]"."""
    found = blank_records(len(time := file.time(time_unit)))
    found["time"] = time
    for name, source in housekeeping.items():
        found[name] = reported(file, len(found), name, source)
    return found


def reported(file: File, count: int, name: str, source: str) -> Floats:
    """Housekeeping in a unit that is not known costs that value, and not the profiles."""
    variables, _, usual = source.rstrip("]").partition(" [")
    unit = SCALARS[name][0]
    try:
        return file.series(count, file.first(*variables.split("|")), unit * (unit != "1"), usual)
    except ReadError as error:
        if name == "tilt":  # every height depends on it
            raise
        file.doubts.append(f"{name} is left out: {error.cause}")
        return np.full(count, np.nan)


def ground(file: File) -> float | None:
    """The station's altitude, m."""
    for name in ("station_altitude", "altitude", "elevation", "alt"):
        if name in file and (name != "altitude" or "attenuated_backscatter_0" not in file):
            return file.scalar(name, "m")
    return None


def reference(file: File, name: str, from_sea: bool = False) -> float:
    """A variable's value at the ground: 0, or the altitude if its heights are above the sea."""
    for key in ("units", "long_name", "description"):
        over_ground, over_sea = (
            re.search(words, file.text(key, name), re.I) for words in (units.GROUND, units.SEA)
        )
        if over_ground or over_sea:
            from_sea = not over_ground
            break
    else:
        standard = file.text("standard_name", name)
        from_sea = standard != "height" and (from_sea or standard.endswith("altitude"))
    if (altitude := ground(file) if from_sea else 0.0) is None:
        raise ReadError(f"'{name}' is above sea level, and the station's altitude is missing")
    return altitude


def heights(file: File, count: int, *names: str, usual: str = "") -> Floats:
    """Metres above ground (record, layer), from variables with a layer or several; NaN for none."""
    columns: list[Floats] = [np.empty((count, 0))]
    for name in (name for name in names if name in file):
        several = len(file.shape(name) or ()) == 2
        found = file.table(name, "m", usual) if several else file.series(count, name, "m", usual)
        found = np.where(found >= 0, np.maximum(found - reference(file, name), 0), np.nan)
        columns.append(found if several else found[:, None])
    return np.hstack(columns)


def set_clouds(records: Array, bases: Floats, visibility: Floats) -> None:
    set_layers(records, "cloud_layers_firmware", bases)
    records["vertical_visibility_firmware"] = visibility[:, 0] if visibility.size else np.nan


def positive(values: Floats) -> Floats:
    """For the formats in which 0 means none."""
    return np.where(values > 0, values, np.nan)


def ranges(file: File, name: str = "range", usual: str = "", from_sea: bool = False) -> Floats:
    return file.values(name, "m", usual) - reference(file, name, from_sea)


def is_backscatter(file: File, name: str) -> bool:
    return units.conversion(file.text("units", name), BACKSCATTER) is not None


def signal(file: File, name: str, constant: float, usual: str = BACKSCATTER) -> Floats:
    """The signal in the unit to which `constant` belongs, from backscatter or from counts."""
    given = file.text("units", name) or usual
    if change := units.conversion(given, BACKSCATTER):
        return file.table(name) * np.float32(change[0] * constant)
    if usual in _COUNTS:
        for native in (usual, *_COUNTS):
            if change := units.conversion(given, native):
                values = file.table(name)
                return values if change[0] == 1 else values * np.float32(change[0])
    raise ReadError(f"'{name}' has the unit '{given}', which is not known as one of backscatter")


def _position(file: File) -> dict[str, Any]:
    north, east = (
        file.scalar(file.first(f"station_{name}", name, name[:3]), "degree")
        for name in ("latitude", "longitude")
    )
    up = ground(file)
    # An instrument that was never told reports 0 N 0 E, and raw2l1's template 90 N 180 W.
    if north is None or east is None or (north, abs(east)) in ((0, 0), (90, 180)):
        return {"altitude": round(up, 1) if up else None}
    return {
        "latitude": round(north, 5),
        "longitude": round((east + 180) % 360 - 180, 5) if abs(east) <= 360 else east,
        "altitude": None if up is None else round(up, 1),
    }


def wavelength(file: File, name: str) -> float | None:
    nanometres = file.scalar(name, "nm") or 0.0
    return round(nanometres, 2) / 1e9 if nanometres > 0 else None


def setup(file: File, model: Instrument, axis: Floats, **known: Any) -> Setup:
    """The model's own constant and wavelength stand where `known` has none."""
    usual = Setup(model.name, range_axis(axis), model.nominal_constant, model.wavelength)
    return replace(usual, **_position(file), **{k: v for k, v in known.items() if v is not None})


def split_by_duration(profiles: Profiles, seconds: Floats) -> list[Profiles]:
    seconds = np.nan_to_num(np.rint(seconds)).clip(min=0)
    durations = np.unique(seconds).tolist()
    return [
        replace(
            profiles if len(durations) == 1 else profiles[seconds == duration],
            setup=replace(profiles.setup, duration=duration or None),
        )
        for duration in durations
    ]
