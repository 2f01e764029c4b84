"""The rows of a view for several stations as a CF-1.10 time series (CF chapter 9).

Views on the fixed UTC grid become arrays of station by time. The others, in which each station has
its own time stamps, become an indexed ragged array with one element for each row.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from ceilonet.model import flags
from ceilonet.model.arrays import Array
from ceilonet.model.profiles import LAYERS
from ceilonet.outputs import discovery, netcdf
from ceilonet.store.queries.views import Batch, Site

GRIDDED = ("mlh", "mlh_hourly", "aerosol_column")
_MIXING_HEIGHT = {
    "standard_name": netcdf.STANDARD_NAMES["mlh"],
    "ancillary_variables": "uncertainty_m final",
}
#: Further attributes, by view and column.
_ATTRIBUTES = {
    ("mlh", "height_m"): _MIXING_HEIGHT,
    ("mlh_hourly", "height_m"): _MIXING_HEIGHT | {"cell_methods": "time: median"},
    ("aerosol_column", "aod"): {"standard_name": netcdf.STANDARD_NAMES["aod"]},
}
#: The UDUNITS names of the units that close the descriptions of the views' columns.
_UNITS = {"count": "1", "oktas": "1", "%": "percent", "1/sr": "sr-1"} | {
    name: name for name in ("1", "m", "s", "K", "degree")
}
_TYPES = {"float4": "f4", "float8": "f8", "int2": "i2", "int4": "i4", "bool": "i1"}
_BITS = {name: int(flags.Flag[name.upper()]) for name in flags.names()}
#: The most layers in a row: those of any instrument's firmware, or a METAR's four cloud groups.
_LAYERS = max(4, *(count for count, _ in LAYERS.values()))
_CHUNK = 16_384  # Number of values in a chunk of a variable.
#: A function that returns the averaging time, in s, of each row of a batch.
Lengths = Callable[[Batch], Array]


def _station_variables(file: netCDF4.Dataset, sites: Sequence[Site]) -> dict[str, str]:
    """Write what describes each station, and return the attributes that all stations share."""

    def add_text(name: str, values: list[str], **attributes: str) -> None:
        variable = file.createVariable(name, str, ("station",))
        variable[:] = np.array(values, object)
        variable.setncatts(attributes)

    file.createDimension("station", len(sites))
    names = [site.name for site in sites]
    add_text("station", names, long_name="name of the station", cf_role="timeseries_id")
    for name, attributes in netcdf.POSITION.items():
        variable = file.createVariable(name, "f8", ("station",), fill_value=np.nan)
        variable[:] = np.array([getattr(site, name) for site in sites], float)
        variable.setncatts(attributes | {"long_name": name})
    shared = {}
    for key in sorted({key for site in sites for key in site.attributes}):
        values = [site.attributes.get(key, "") for site in sites]
        name = "station_" + re.sub(r"\W", "_", key, flags=re.ASCII)
        while name in file.variables or name == "station_index":
            name += "_"
        if len(set(values)) == 1:
            shared[key] = values[0]
        else:
            add_text(name, values, long_name=key)
    return shared


def _create(
    file: netCDF4.Dataset, name: str, dtype: Any, dimensions: tuple[str, ...], fill: Any = None
) -> Any:
    # A chunk spans all stations, because the rows arrive in order of time.
    stations = len(file.dimensions["station"]) if "station" in dimensions else 1
    sizes = {"station": stations, "layer": _LAYERS, "bounds": 2}
    chunks = [sizes.get(dimension, max(_CHUNK // stations, 1)) for dimension in dimensions]
    options: dict[str, Any] = {} if dtype is str else {"compression": "zlib", "complevel": 1}
    return file.createVariable(
        name, dtype, dimensions, fill_value=fill, chunksizes=chunks, chunk_cache=1 << 19, **options
    )


def _create_column(file: netCDF4.Dataset, view: str, column: Any, along: tuple[str, ...]) -> None:
    name, kind, description = column
    meaning, _, unit = description.removesuffix("]").rpartition(" [")
    attributes: dict[str, Any] = {"long_name": meaning.replace("NULL", "missing")}
    dtype: Any = "i4" if name == "flags" else _TYPES.get(kind.lstrip("_"), str)
    if name == "flags":
        attributes = {"long_name": "quality flags", **netcdf.FLAG_BITS}
    elif kind == "bool":
        attributes = netcdf.enumeration(meaning, "false", "true")
    elif unit in _UNITS:
        attributes["units"] = _UNITS[unit]
    if kind.startswith("_") and name != "flags" and dtype is not str:
        if "layer" not in file.dimensions:
            file.createDimension("layer", _LAYERS)
        along = *along, "layer"
    fill = None if dtype is str else np.nan if dtype.startswith("f") else -1
    attributes["coordinates"] = "latitude longitude altitude" + " time station" * ("row" in along)
    _create(file, name, dtype, along, fill).setncatts(
        attributes | _ATTRIBUTES.get((view, name), {})
    )


def _as_array(variable: Any, cells: Sequence[Any]) -> Array:
    """Return a column's cells in the type of its variable, with its fill value for NULL."""
    if variable.dtype is str:
        return np.array([" ".join(c) if isinstance(c, list) else c or "" for c in cells], object)
    if variable.name == "flags":
        cells = [sum(map(_BITS.__getitem__, names)) for names in cells]
    if "layer" in variable.dimensions:
        cells = [[*(cell or ()), *[None] * (_LAYERS - len(cell or ()))] for cell in cells]
    values = np.array(cells, float)
    return np.asarray(np.where(np.isnan(values), variable._FillValue, values), variable.dtype)


def _append_rows(file: netCDF4.Dataset, seconds: Array, columns: Mapping[str, Array]) -> None:
    start = len(file.dimensions["row"])
    for name, values in {"time": seconds, **columns}.items():
        file[name][start : start + len(seconds)] = values


def _append_grid(file: netCDF4.Dataset, seconds: Array, columns: dict[str, Array]) -> None:
    """Add rows to the arrays of station by time. The last time may be in the file already."""
    times, slots = np.unique(seconds, return_inverse=True)
    start = len(file.dimensions["time"])
    start -= (continued := bool(start and file["time"][start - 1] == times[0]))
    part, stations = slice(start, start + len(times)), columns.pop("station_index")
    # The last time is read before the axis grows: netCDF misreads a variable shorter than its axis.
    earlier = {name: file[name][:, start] for name in columns if continued}
    file["time"][part] = times
    for name, values in columns.items():
        block = np.full((len(file[name]), len(times)), file[name]._FillValue)
        block[:, 0] = earlier.get(name, block[:, 0])
        block[stations, slots] = values
        file[name][:, part] = block


def write(
    view: str,
    columns: Sequence[Any],
    sites: Sequence[Site],
    batches: Iterable[Batch],
    lengths: Lengths,
    path: Path,
) -> int:
    """Write batches of rows that are in order of time, and return the number of rows.

    `columns` holds the name, the PostgreSQL type and the description of each column.
    """
    gridded, count, distinct = view in GRIDDED, 0, set[int]()
    index = {site.name: number for number, site in enumerate(sites)}
    along = ("station", "time") if gridded else ("row",)
    with netcdf.created(path) as file:
        shared = _station_variables(file, sites)
        file.createDimension(along[-1], None)
        _create(file, "time", "f8", along[-1:]).setncatts(netcdf.time_attributes("end time"))
        if not gridded:
            attributes = {
                "long_name": "index of the row's station",
                "instance_dimension": "station",
            }
            _create(file, "station_index", "i4", along).setncatts(attributes)
        length = "interval_length", "int4", "Length of the interval [s]"
        for column in (*columns[2:], *[length] * gridded):
            _create_column(file, view, column, along)
        file.set_auto_maskandscale(False)
        for batch in batches:
            names, times, *cells = zip(*batch, strict=True)
            pairs = zip(columns[2:], cells, strict=True)
            values = {name: _as_array(file[name], own) for (name, *_), own in pairs}
            values["station_index"] = np.array([index[name] for name in names], "i4")
            if gridded:
                values["interval_length"] = lengths(batch)
                distinct.update(np.unique(values["interval_length"]).tolist())
            append = _append_grid if gridded else _append_rows
            append(file, np.array([time.timestamp() for time in times]), values)
            count += len(batch)
        first, last = (np.datetime64(int(file["time"][at]), "s") for at in (0, -1))
        # A shared axis can have bounds only if all stations average over the same time.
        if len(distinct) == 1:
            file.createDimension("bounds", 2)
            bounds = _create(file, "time_bounds", "f8", ("time", "bounds"))
            bounds[:] = file["time"][:][:, None] - [max(distinct), 0]
            file["time"].bounds = "time_bounds"
        usual = discovery.describe(f"The view {view} of a network of ceilometers")
        usual |= discovery.period(first - max(distinct, default=0), last) | discovery.area(sites)
        file.setncatts(discovery.combined(usual | {"featureType": "timeSeries"}, shared))
    return count
