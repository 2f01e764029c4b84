"""Extraction of what all NetCDF formats hold: records, layer heights, the signal and the setup."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ceilonet.model.arrays import Array, Floats
from ceilonet.model.errors import ReadError
from ceilonet.model.instrument import instruments
from ceilonet.model.instrument.instruments import Instrument
from ceilonet.model.profiles import SCALARS, Setup, blank_records, range_axis
from ceilonet.readers.base import set_layers
from ceilonet.readers.netcdf.dataset import File
from ceilonet.text import units

BACKSCATTER = "m-1 sr-1"
#: The units in which manufacturers give an uncalibrated signal.
_COUNT_UNITS = ("1", "m2 counts/s", "V m2", "counts/s", "MHz km2/uJ")
VAISALA_OBSCURED = 4  # Vaisala's detection status for an obscured sky without a cloud base.
VAISALA_HOUSEKEEPING = {
    "tilt": "tilt_angle",
    "window_transmission": "window_transmission",
    "laser_temperature": "laser_temperature [celsius]",
    "background": "background_light",
}


def instrument(file: File, named: str) -> Instrument:
    """Return the instrument model that the file names, or else the configured model."""
    if model := instruments.find_model(named) or instruments.find_model(file.options.model or ""):
        return model
    what = f"the model '{named}' is not known" if named else "the file does not name its model"
    raise ReadError(f"{what}: set the station's model")


def records(file: File, housekeeping: Mapping[str, str], time_unit: str = "") -> Array:
    """Return a table of each profile's time and the requested housekeeping, from a NetCDF file."""
    table = blank_records(len(time := file.time(time_unit)))
    table["time"] = time
    for name, source in housekeeping.items():
        table[name] = housekeeping_series(file, len(table), name, source)
    return table


def housekeeping_series(file: File, count: int, name: str, source: str) -> Floats:
    """Return a housekeeping quantity, such as tilt, for each profile; NaN if its unit is unknown.

    `source` has the NetCDF variables to try and a default unit, as in "temp|temp_int [celsius]".
    """
    variables, _, assumed = source.rstrip("]").partition(" [")
    unit = SCALARS[name][0]
    try:
        return file.series(count, file.first(*variables.split("|")), unit * (unit != "1"), assumed)
    except ReadError as error:
        if name == "tilt":  # An unreadable beam tilt is an error, as all heights depend on it.
            raise
        file.notes.append(f"{name} is left out: {error.cause}")
        return np.full(count, np.nan)


def _constant(file: File, names: tuple[str, ...], unit: str) -> float | None:
    """Return a property of the station from the first variable, or else attribute, that has it."""
    variables = (file.scalar(name, unit) for name in names)
    attributes = (file.number(name, unit) for name in names)
    return next((value for value in chain(variables, attributes) if value is not None), None)


def _station_altitude(file: File) -> float | None:
    """Return the station's altitude above sea level in m, or None if the file lacks it."""
    is_axis = "attenuated_backscatter_0" in file  # In E-PROFILE's L2, 'altitude' is the gates'.
    names = "station_altitude", "altitude", "elevation", "alt"
    return _constant(file, tuple(n for n in names if not (is_axis and n == "altitude")), "m")


def ground_level(file: File, name: str, from_sea: bool = False) -> float:
    """Return the station's altitude, in m, for heights given above sea level, and otherwise 0."""
    for key in ("units", "long_name", "description"):
        if re.search(f"{units.GROUND}|{units.SEA}", text := file.text(key, name), re.I):
            from_sea = not re.search(units.GROUND, text, re.I)
            break
    else:
        standard = file.text("standard_name", name)
        from_sea = standard != "height" and (from_sea or standard.endswith("altitude"))
    if (altitude := _station_altitude(file) if from_sea else 0.0) is None:
        raise ReadError(f"'{name}' is above sea level, and the station's altitude is missing")
    return altitude


def heights(file: File, count: int, *names: str, assumed: str = "") -> Floats:
    """Return cloud bases or other heights (profile, layer) in a NetCDF file, in m above ground."""
    columns: list[Floats] = [np.empty((count, 0))]
    for name in (name for name in names if name in file):
        if len(file.shape(name) or ()) == 2:
            layers = file.table(name, "m", assumed)
        else:
            layers = file.series(count, name, "m", assumed)[:, None]
        columns.append(np.where(layers >= 0, (layers - ground_level(file, name)).clip(0), np.nan))
    return np.hstack(columns)


def set_clouds(records: Array, bases: Floats, visibility: Floats) -> None:
    set_layers(records, "cloud_layers_firmware", bases)
    records["vertical_visibility_firmware"] = visibility[:, 0] if visibility.size else np.nan


def _hexadecimal(text: str) -> int:
    try:
        return int(text.strip("\0 "), 16)
    except ValueError:
        return 0


def status_words(file: File, count: int, name: str) -> list[int]:
    """Return each telegram's status bits, which are stored as hexadecimal text or a number."""
    if texts := file.strings(count, name):
        return [_hexadecimal(text) for text in texts]
    return [round(v) if v > 0 else 0 for v in file.series(count, name).tolist()]


def positive(values: Floats) -> Floats:
    """Replace zero and negative values by NaN, for formats that write 0 for a missing value."""
    return np.where(values > 0, values, np.nan)


def ranges(file: File, name: str = "range", assumed: str = "", from_sea: bool = False) -> Floats:
    return file.values(name, "m", assumed) - ground_level(file, name, from_sea)


def is_backscatter(file: File, name: str) -> bool:
    return units.conversion(file.text("units", name), BACKSCATTER) is not None


def signal(file: File, name: str, constant: float, assumed: str = BACKSCATTER) -> Floats:
    """Return the range-corrected signal (profile, gate), converting from backscatter if needed."""
    given = file.text("units", name) or assumed
    if change := units.conversion(given, BACKSCATTER):
        return file.table(name) * np.float32(change[0] * constant)
    if assumed in _COUNT_UNITS:
        for native in (assumed, *_COUNT_UNITS):
            if change := units.conversion(given, native):
                values = file.table(name)
                return values if change[0] == 1 else values * np.float32(change[0])
    raise ReadError(f"'{name}' has the unit '{given}', which is not known as one of backscatter")


def _position(file: File) -> dict[str, Any]:
    north, east = (
        _constant(file, (f"station_{name}", name, name[:3]), "degree")
        for name in ("latitude", "longitude")
    )
    altitude = _station_altitude(file)
    # The positions 0 N 0 E and 90 N 180 W are placeholders, of instruments and of raw2l1's files.
    if north is None or east is None or (north, abs(east)) in ((0, 0), (90, 180)):
        return {"altitude": round(altitude, 1) if altitude else None}
    return {
        "latitude": round(north, 5),
        "longitude": round((east + 180) % 360 - 180, 5) if abs(east) <= 360 else east,
        "altitude": None if altitude is None else round(altitude, 1),
    }


def wavelength(file: File, name: str) -> float | None:
    nanometres = _constant(file, (name,), "nm") or 0.0
    return round(nanometres, 2) / 1e9 if nanometres > 0 else None


def setup(file: File, model: Instrument, axis: Floats, **given: Any) -> Setup:
    default = Setup(model.name, range_axis(axis), model.nominal_constant, model.wavelength)
    return replace(default, **_position(file), **{k: v for k, v in given.items() if v is not None})
