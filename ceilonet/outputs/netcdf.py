"""The products as a NetCDF file or an xarray Dataset that follows the CF conventions."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import netCDF4
import numpy as np

from ceilonet.model import flags
from ceilonet.model.arrays import Array, Times
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.errors import CeilonetError
from ceilonet.model.products import PEAK_CLASSES, Products, Source, Table, Target
from ceilonet.outputs import discovery
from ceilonet.outputs.atomic import atomic_write

if TYPE_CHECKING:
    import xarray as xr

STANDARD_NAMES = {
    "mlh": "atmosphere_boundary_layer_thickness",
    "attenuated_backscatter": "volume_attenuated_backwards_scattering_function_in_air",
    "aod": "atmosphere_optical_thickness_due_to_ambient_aerosol_particles",
}
#: The variables that hold each product's uncertainty and flags.
_ANCILLARY = {
    "mlh": "mlh_uncertainty mlh_lower mlh_upper mlh_flags",
    "aerosol_backscatter": "aerosol_backscatter_uncertainty backscatter_flags",
    "aod": "aod_uncertainty aod_flags",
    "cbh": "cbh_flags",
    "cbh_sor": "cbh_sor_uncertainty cbh_flags",
}
POSITION = {
    "latitude": {"units": "degrees_north", "standard_name": "latitude"},
    "longitude": {"units": "degrees_east", "standard_name": "longitude"},
    "altitude": {"units": "m", "standard_name": "surface_altitude"},
}
FLAG_BITS = {
    "flag_masks": np.array(list(flags.Flag), np.int32),
    "flag_meanings": " ".join(flags.names()),
}
#: The unlimited dimensions, with chunk lengths that hold one day of typical data.
_CHUNK_LENGTHS = {"time": 288, "profile_time": 2880}


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: Array
    attributes: dict[str, Any]


def time_attributes(long_name: str) -> dict[str, str]:
    return {
        "units": "seconds since 1970-01-01 00:00:00",
        "calendar": "standard",
        "standard_name": "time",
        "long_name": long_name,
    }


def _time(dimension: str, time: Times, long_name: str, **more: str) -> Variable:
    seconds = time.astype(np.int64).astype(np.float64)
    return Variable((dimension,), seconds, time_attributes(long_name) | more)


def lengths_of(products: Products) -> Array:
    """Return the length of each interval, in s."""
    lengths = np.array([source.settings.interval for source in products.sources], np.int32)
    return np.asarray(lengths[products.intervals.source])


def enumeration(long_name: str, *names: str) -> dict[str, Any]:
    """Return the CF attributes of a variable whose values 0, 1, 2... have the given names."""
    codes = np.arange(len(names), dtype=np.int8)
    return {"long_name": long_name, "flag_values": codes, "flag_meanings": " ".join(names)}


def _columns(table: Table, dimension: str) -> Iterator[tuple[str, Variable]]:
    for column in (column for column in fields(table) if column.metadata):
        name, values, across = column.name, getattr(table, column.name), column.metadata["across"]
        attributes = {key: column.metadata[key] for key in ("long_name", "units")}
        if name.endswith("_flags"):
            attributes |= FLAG_BITS
            del attributes["units"]
        elif name == "mlh_peak_class":
            values = values.astype(np.int8)
            attributes = enumeration(attributes["long_name"], "none", *PEAK_CLASSES)
        elif name == "target_class":
            values = values.astype(np.int8)
            attributes = enumeration(attributes["long_name"], *map(str.lower, Target.__members__))
        if name in STANDARD_NAMES:
            attributes["standard_name"] = STANDARD_NAMES[name]
        if name in _ANCILLARY:
            attributes["ancillary_variables"] = _ANCILLARY[name]
        yield name, Variable((dimension, across) if across else (dimension,), values, attributes)


def variables(products: Products) -> dict[str, Variable]:
    intervals, sources = products.intervals, products.sources

    def per_interval(values: Iterable[float], dtype: type = np.float32) -> Array:
        return np.fromiter(values, dtype)[intervals.source]

    def series(values: Array, long_name: str, **attributes: str) -> Variable:
        dimensions = ("time", "height")[: values.ndim]
        return Variable(dimensions, values, attributes | {"long_name": long_name})

    height = {"units": "m", "standard_name": "height", "positive": "up", "axis": "Z"}
    height["long_name"] = "height above ground"
    finality = "whether newer profiles can still change the interval", "provisional", "final"
    backscatter = intervals.aerosol_backscatter
    ratio = per_interval(s.settings.lidar_ratio for s in sources)
    mass, mass_uncertainty = intervals.mass(sources)
    lengths = lengths_of(products)
    time = _time("time", intervals.time, "end of the interval", bounds="time_bounds")
    bounds = np.column_stack([time.values - lengths, time.values])
    result = {
        "time": time,
        "time_bounds": Variable(("time", "bounds"), bounds, {}),
        "profile_time": _time("profile_time", products.clouds.time, "end of the profile"),
        "height": Variable(("height",), products.height, height),
        **dict(_columns(intervals, "time")),
        **dict(_columns(products.clouds, "profile_time")),
        "aerosol_extinction": series(
            backscatter * ratio[:, None],
            "particle extinction, from the assumed lidar ratio",
            units="m-1",
        ),
        "mass_concentration": series(
            mass,
            "particle mass concentration, from extinction and the aerosol type",
            units="kg m-3",
            ancillary_variables="mass_concentration_uncertainty backscatter_flags",
        ),
        "mass_concentration_uncertainty": series(
            mass_uncertainty,
            "standard uncertainty of the particle mass concentration",
            units="kg m-3",
        ),
        "final": Variable(("time",), products.final.astype(np.int8), enumeration(*finality)),
        "calibration_constant": series(
            per_interval((s.constant for s in sources), float),
            "signal, in the instrument's unit, divided by attenuated backscatter",
        ),
        "calibration_uncertainty": series(
            per_interval(s.constant_uncertainty for s in sources),
            "relative uncertainty of the calibration constant",
            units="1",
        ),
        "lidar_ratio": series(ratio, "lidar ratio of the aerosol, assumed or measured", units="sr"),
        "mass_factor": series(
            per_interval(s.mass_factor for s in sources),
            "mass divided by extinction in tracked aerosol layers",
            units="kg m-2",
        ),
        "interval_length": series(lengths, "length of the interval", units="s"),
    }
    for name, attributes in POSITION.items():
        if sources and (value := getattr(sources[-1].setup, name)) is not None:
            result[name] = Variable((), np.array(float(value)), attributes | {"long_name": name})
    return result


def _varying_settings(sources: list[Source]) -> dict[str, list[Any]]:
    """Return all values of each setting that changes within the file for one instrument model."""
    values: dict[tuple[str, str], dict[Any, None]] = {}
    for model, settings in dict.fromkeys((s.setup.model, s.settings) for s in sources):
        for name, value in settings:
            values.setdefault((model, name), {})[value] = None
    return {name: list(distinct) for (_, name), distinct in values.items() if len(distinct) > 1}


def attributes(products: Products, station: str = "") -> dict[str, Any]:
    def joined(values: Iterable[object]) -> str:
        return ", ".join(dict.fromkeys(str(value) for value in values if value))

    sources = products.sources
    settings = {source.setup.model: source.settings.model_dump() for source in sources}
    varying = _varying_settings(sources)
    title = "Mixing layer height, aerosol backscatter and cloud base from a ceilometer"
    return {
        **discovery.describe(title),
        **discovery.area(source.setup for source in sources),
        "station": station,
        "model": joined(source.setup.model for source in sources),
        "serial": joined(source.setup.serial for source in sources),
        "wavelength_nm": joined(f"{source.setup.wavelength * 1e9:g}" for source in sources),
        "calibration": joined(source.calibration for source in sources),
        "mlh_model": joined(source.mlh_model for source in sources),
        "atmosphere": joined(source.atmosphere for source in sources),
        "weather_model": joined(source.weather_model for source in sources),
        "interval_s": np.int32(min((source.settings.interval for source in sources), default=0)),
        "settings": json.dumps(settings),
    } | ({"settings_that_vary": json.dumps(varying)} if varying else {})


def _limits(products: Products) -> list[np.datetime64]:
    """Return the start of the first interval and the end of the last, if there are any."""
    ends = products.intervals.time
    return [ends[0] - lengths_of(products)[0], ends[-1]] if len(ends) else []


def _period(times: list[np.datetime64]) -> dict[str, str]:
    return discovery.period(times[0], times[-1]) if times else {}


def to_dataset(products: Products, station: str = "") -> "xr.Dataset":
    import xarray as xr

    content = {name: tuple(variable) for name, variable in variables(products).items()}
    described = attributes(products, station) | _period(_limits(products))
    return xr.decode_cf(xr.Dataset(content, attrs=described))


class Layout(NamedTuple):
    """The functions that produce a NetCDF file's variables and its global attributes."""

    variables: Callable[[Products], dict[str, Variable]]
    attributes: Callable[[Products, str], dict[str, Any]]
    free_text: Collection[str] = discovery.FREE_TEXT  # The attributes that a station can replace.
    own: Mapping[str, str] = {}  # The station's configured attributes.

    def with_attributes(self, own: Mapping[str, str]) -> "Layout":
        return self._replace(own=own)


CF = Layout(variables, attributes)


def _create_variable(file: netCDF4.Dataset, name: str, variable: Variable, compress: bool) -> None:
    dimensions, values, metadata = variable
    for dimension, length in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, None if dimension in _CHUNK_LENGTHS else length)
    options: dict[str, Any] = {"fill_value": np.nan if values.dtype == np.float32 else None}
    if dimensions and dimensions[0] in _CHUNK_LENGTHS:
        chunks = (_CHUNK_LENGTHS[dimensions[0]], *(max(n, 1) for n in values.shape[1:]))
        options |= {"chunksizes": chunks, "chunk_cache": 1 << 20}
        options |= {"compression": "zlib", "complevel": 1} if compress else {}
    created = file.createVariable(name, values.dtype, dimensions, **options)
    created.setncatts(metadata)
    created.set_auto_maskandscale(False)


@contextmanager
def created(path: Path) -> Iterator[netCDF4.Dataset]:
    """Yield a new NetCDF file, which appears under its name only when it is complete."""
    with atomic_write(path) as temporary:
        try:
            with netCDF4.Dataset(temporary, "w") as file:
                yield file
        except RuntimeError as error:
            raise CeilonetError(f"{path}: cannot be written: {error}") from error


def write(
    parts: Iterable[Products], path: Path, station: str, layout: Layout = CF, compress: bool = True
) -> int:
    """Write consecutive products with equal levels to one file, and return the interval count."""
    sources: dict[Source, None] = {}
    limits: list[np.datetime64] = []
    written = dict.fromkeys(_CHUNK_LENGTHS, 0)
    with created(path) as file:
        for part in parts:
            for name, variable in layout.variables(part).items():
                if is_new := name not in file.variables:
                    _create_variable(file, name, variable, compress)
                start = written.get(variable.dimensions[0]) if variable.dimensions else None
                if start is not None and variable.values.size:
                    file[name][start : start + len(variable.values)] = variable.values
                elif is_new and variable.values.size:
                    file[name][...] = variable.values
            written["time"] += len(part.intervals)
            written["profile_time"] += len(part.clouds)
            sources |= dict.fromkeys(part.sources)
            limits += _limits(part)
            usual = layout.attributes(replace(part, sources=list(sources)), station)
            file.setncatts(
                discovery.combined(usual | _period(limits), layout.own, layout.free_text)
            )
            del part  # It is freed before the next part is computed.
    return written["time"]


def read(path: Path) -> "xr.Dataset | None":
    """Return the products in a CF file that ceilonet has written, or None for any other file."""
    import xarray as xr

    try:
        with netCDF4.Dataset(path) as file:
            if "mlh_flags" not in file.variables or "interval_s" not in file.ncattrs():
                return None
    except OSError:
        return None
    return xr.load_dataset(path)


def interval_lengths(products: "xr.Dataset") -> Array:
    """Return each averaging interval's length, from `interval_length` or else `interval_s`."""
    seconds = products.get("interval_length", int(products.attrs["interval_s"]))
    return np.broadcast_to(seconds, products["time"].shape).astype("m8[s]")


def settings_of(products: "xr.Dataset") -> Settings:
    """Return the settings with which the newest results in the Dataset were computed."""
    return Settings.from_stored(list(json.loads(products.attrs["settings"]).values())[-1])
