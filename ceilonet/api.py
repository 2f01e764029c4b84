"""The functions `ceilonet.read` and `ceilonet.process`, which take and return xarray Datasets."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pydantic import ValidationError

from ceilonet.calibration import standalone
from ceilonet.config import keys, loading, model_files
from ceilonet.model.arrays import Array
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.configuration.station import Station
from ceilonet.model.errors import ConfigError
from ceilonet.model.instrument import instruments
from ceilonet.model.lineage.precedence import without_outranked
from ceilonet.model.profiles import (
    LAYERS,
    SCALARS,
    STATUS_FIELDS,
    Profiles,
    Setup,
    blank_records,
    merge,
    range_axis,
)
from ceilonet.outputs import netcdf
from ceilonet.readers import rotation
from ceilonet.readers.base import ReadOptions, describe_rejections
from ceilonet.readers.files import require_profiles

#: The properties of the instrument that a user can override in the Dataset's attributes.
_ATTRIBUTES = ("model", "nominal_constant", "wavelength", "latitude", "longitude", "altitude")
_MIN_LAST_RANGE = 25  # A range axis that ends below this value cannot be in metres. Hand-set.


class _InvalidValue(ConfigError, ValueError):
    """An argument that has the right type but an invalid value."""


def _on_axis(blocks: list[Profiles], name: str, axis: Array) -> Array:
    """Return a field of all blocks of profiles on a common range axis, NaN at missing gates."""
    if len(blocks) == 1:
        return np.asarray(getattr(blocks[0], name))
    parts = []
    for block in blocks:
        parts.append(np.full((len(block), len(axis)), np.nan, np.float32))
        if (values := getattr(block, name)) is not None:
            parts[-1][:, np.searchsorted(axis, block.setup.range)] = values
    return np.concatenate(parts)


def _ends_digest(time: Array, signal: Array) -> str:
    """Return a hash of a Dataset's first and last profile, to detect later slicing in time."""
    ends = time[[0, -1]].astype("M8[s]").tobytes() + signal[[0, -1]].astype("f4").tobytes()
    return hashlib.sha256(ends).hexdigest()[:16]


def read(
    path: str | os.PathLike[str],
    *,
    timezone: str = "UTC",
    clock_offset: float = 0,
    stamp_position: str = "before",
    stamp_format: str | None = None,
    unit_id: str | None = None,
    model: str | None = None,
    calibration_constant: float | None = None,
) -> xr.Dataset:
    """Return the profiles in a ceilometer file of any known format, sorted and unique in time.

    `signal(time, range)` is range-corrected, in the instrument's own unit. If the range gates
    change within the file, `range` holds all of them and a profile is NaN at the gates it lacks.
    The options are the station keys with the same names. Raises `ReadError` if nothing is readable.
    """
    station_keys = {
        "timezone": timezone,
        "clock_offset": clock_offset,
        "stamp_position": stamp_position,
        "stamp_format": stamp_format,
        "unit_id": unit_id,
        "model": model,
        "calibration_constant": calibration_constant,
    }
    try:
        station = keys.StationConfig.model_validate(station_keys | {"inbox": "."})
    except ValidationError as error:
        raise _InvalidValue("; ".join(loading.describe_errors(error, keys.StationConfig))) from None
    options = station.read_options(ReadOptions.future_tolerance)
    reading = require_profiles(Path(path), options)
    blocks = reading.blocks
    records = np.concatenate([block.records for block in blocks])
    axis = np.unique(np.concatenate([block.setup.range for block in blocks]))
    setups = np.array([replace(block.setup, ranges=()).to_json() for block in blocks], object)

    def variable(dimensions: str, values: Array, long_name: str, units: str | None = None) -> Any:
        attributes = {} if units is None else {"units": units}
        return dimensions.split(), values, attributes | {"long_name": long_name}

    signal, bases = _on_axis(blocks, "signal", axis), records["cloud_layers_firmware"][:, 0].copy()
    setups = np.repeat(setups, [len(block) for block in blocks])
    variables = {
        "signal": variable(
            "time range", signal, "range-corrected signal: constant x attenuated backscatter"
        ),
        "cbh_firmware": variable(
            "time", bases, "lowest cloud base reported by the instrument, above ground", "m"
        ),
        "setup": variable("time", setups, "the instrument and its settings, as JSON"),
    }
    if any(block.depolarisation is not None for block in blocks):
        ratio = _on_axis(blocks, "depolarisation", axis)
        variables["depolarisation"] = variable("time range", ratio, "depolarisation ratio", "1")
    for name, (units, long_name) in SCALARS.items():
        variables[name] = variable("time", records[name].copy(), long_name, units)
    for name, (_, long_name) in LAYERS.items():
        dimensions = f"time {name.split('_')[0]}_layer"
        variables[name] = variable(dimensions, records[name].copy(), long_name, "m")
    for name, long_name in STATUS_FIELDS.items():
        variables[name] = variable("time", records[name].copy(), long_name)

    main = max(blocks, key=len).setup
    attributes = {name: getattr(main, name) for name in (*_ATTRIBUTES, "serial", "firmware")}
    attributes = {name: value for name, value in attributes.items() if value is not None} | {
        "format": reading.format,
        "rejected": reading.rejected.total(),
        "rejected_reasons": describe_rejections(reading.rejected),
        "notes": "; ".join(reading.notes),
    }
    coordinates = {
        "time": ("time", records["time"].astype("datetime64[ns]")),
        "range": variable("range", axis, "distance to the centre of the range gate", "m"),
    }
    dataset = xr.Dataset(variables, coordinates, attributes)
    dataset = dataset.sortby("time") if len(blocks) > 1 else dataset
    if reading.head is not None:
        ends = [end.decode("latin-1") for end in (reading.head, reading.tail)]
        digest = _ends_digest(dataset["time"].values, dataset["signal"].values)
        dataset.attrs["log_ends"] = json.dumps([*ends, digest, asdict(options)])
    return dataset


def _split_records(datasets: list[xr.Dataset], files: list[list[Profiles]]) -> Iterator[Profiles]:
    """Yield the records that a logger split between two files, unless a Dataset was sliced."""
    pieces, options = [], {}
    for number, (dataset, blocks) in enumerate(zip(datasets, files, strict=True)):
        if "log_ends" in dataset.attrs and len(blocks) == 1 and len(blocks[0]):
            head, tail, digest, options[str(number)] = json.loads(dataset.attrs["log_ends"])
            if digest == _ends_digest(blocks[0].time, blocks[0].signal):
                ends = head.encode("latin-1"), tail.encode("latin-1")
                pieces.append(rotation.LogEnds(str(number), *ends, *blocks[0].time[[0, -1]]))
    for seam in rotation.seams(pieces):
        name = seam.pieces[0].path
        joined, setup = rotation.join(seam, ReadOptions(**options[name])), files[int(name)][0].setup
        for block in joined[1].blocks if joined else ():
            yield replace(block, setup=setup) if block.setup.ranges == setup.ranges else block


def _default_setup(attributes: Mapping[Any, Any]) -> Setup:
    instrument = instruments.find_model(str(attributes.get("model", "")))
    if instrument is None:
        models = ", ".join(instruments.INSTRUMENTS)
        raise ConfigError(f"the Dataset needs an attribute 'model', one of {models}")
    return Setup(instrument.name, (), instrument.nominal_constant, instrument.wavelength)


def _validated(dataset: xr.Dataset) -> xr.Dataset:
    """Check a user's Dataset, and return it with the dimensions and order that `read` gives."""
    if "signal" not in dataset or set(dataset["signal"].dims) != {"time", "range"}:
        raise ConfigError("the Dataset needs a variable signal(time, range), as read() gives it")
    if dataset["time"].dtype.kind != "M" or dataset["time"].isnull().any():
        raise ConfigError("the Dataset needs a coordinate 'time' of dates and times")
    ranges = dataset["range"].values
    if len(ranges) and ("range" not in dataset.coords or not ranges.max() > _MIN_LAST_RANGE):
        raise ConfigError("the Dataset needs a coordinate 'range' in metres")
    if not abs(float(dataset.attrs.get("latitude", 0))) <= 90:
        raise ConfigError("the attribute 'latitude' must lie between -90 and 90")
    if (np.diff(ranges) < 0).any():
        dataset = dataset.sortby("range")
    # `Dataset.where` gives every variable a range dimension; per-profile variables lose it here.
    restored = {
        name: variable.isel(range=variable.notnull().argmax("range"), drop=True).variable
        for name, variable in dataset.data_vars.items()
        if "range" in variable.dims and name not in ("signal", "depolarisation") and len(ranges)
    }
    return dataset.assign(restored)


def _blocks(dataset: xr.Dataset) -> Iterator[Profiles]:
    """Yield one block of profiles for each instrument setup in a Dataset."""
    dataset = _validated(dataset)
    signal = np.asarray(dataset["signal"].transpose("time", "range").values, np.float32)
    records = blank_records(len(signal))
    # Times are truncated to whole seconds when stored, so adding 0.5 s first rounds them.
    records["time"] = dataset["time"].values + np.timedelta64(500, "ms")
    for name in (*SCALARS, *LAYERS, *STATUS_FIELDS):
        if name in dataset:
            records[name] = dataset[name].transpose("time", ...).values
    if "cbh_firmware" in dataset:
        records["cloud_layers_firmware"][:, 0] = dataset["cbh_firmware"].values

    setups = dataset["setup"].values if "setup" in dataset else np.full(len(signal), "")
    distinct = [text for text in dict.fromkeys(setups.tolist()) if isinstance(text, str)]
    for text in distinct:
        setup = Setup.from_json(text) if text else _default_setup(dataset.attrs)
        rows, ranges = setups == text, dataset["range"].values
        values, gates = signal if rows.all() else signal[rows], np.ones(len(ranges), bool)
        if len(distinct) == 1:
            edited = {name: dataset.attrs[name] for name in _ATTRIBUTES if name in dataset.attrs}
            model = instruments.find_model(str(edited.pop("model", "")))
            numbers: dict[str, Any] = {name: float(value) for name, value in edited.items()}
            setup = replace(setup, model=model.name if model else setup.model, **numbers)
        else:
            gates[:] = ~np.isnan(values).all(axis=0)
            values, ranges = values[:, gates], ranges[gates]
        ratio = None
        if "depolarisation" in dataset and (setup.depolarisation or not text):
            ratio = dataset["depolarisation"].transpose("time", "range").values[rows][:, gates]
        setup = replace(setup, ranges=range_axis(ranges), depolarisation=ratio is not None)
        yield Profiles(setup, records[rows], values, ratio)


def process(
    profiles: xr.Dataset | Iterable[xr.Dataset],
    constant: float | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Return the products of one station's profiles, as `ceilonet process` would write them.

    `profiles` is one or several Datasets from `read`. Without a calibration `constant`, the nominal
    constant is used and the results are flagged. `settings` overrides retrieval settings by name.
    """
    if constant is not None and not 0 < constant < np.inf:
        raise ConfigError(f"the calibration constant must be a positive number, not {constant}")
    datasets = [profiles] if isinstance(profiles, xr.Dataset) else list(profiles)
    files = [list(_blocks(dataset)) for dataset in datasets]
    blocks = merge(
        [*without_outranked([("", file) for file in files]), *_split_records(datasets, files)]
    )
    if not blocks:
        raise ConfigError("there are no profiles to process")
    overrides = {k: os.fspath(v) if isinstance(v, Path) else v for k, v in (settings or {}).items()}
    station = Station(calibration_constant=constant, overrides=overrides)
    try:
        for block in blocks:
            station.settings(block.setup.model)
    except ValidationError as error:
        raise _InvalidValue("; ".join(loading.describe_errors(error, Settings))) from None
    models = {name: model_files.read(Path(name)) for name in model_files.named_in([overrides])}
    station = replace(station, model_files=models)
    return netcdf.to_dataset(standalone.run_chain(blocks, station))
