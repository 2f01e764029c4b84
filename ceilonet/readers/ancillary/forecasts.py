"""Reader of Cloudnet's model files, which hold a weather model's profiles at one grid point."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.context import ModelProfile
from ceilonet.model.errors import ReadError
from ceilonet.model.units import GRAVITY
from ceilonet.readers.ancillary import quantities
from ceilonet.readers.ancillary.levels import assemble
from ceilonet.readers.ancillary.places import Position, distance, valid_position
from ceilonet.readers.ancillary.quantities import Column
from ceilonet.readers.netcdf.dataset import File

#: The variable of a Cloudnet model file for each quantity.
_VARIABLES = {
    "pressure": "pressure",
    "height": "height",
    "temperature": "temperature",
    "specific_humidity": "q",
    "relative_humidity": "rh",
    "eastward_wind": "uwind",
    "northward_wind": "vwind",
}
_MARKERS = ("forecast_time", "sfc_pressure", "sfc_bl_height", "sfc_height_amsl", "sfc_geopotential")
_MAX_BOUNDARY_LAYER = 8000.0  # A greater boundary layer height is a fill value, m. Hand-set.


class Forecast(NamedTuple):
    profile: ModelProfile
    lead: float  # Time since the start of the forecast, s; NaN if unknown.
    boundary_layer: float  # The model's boundary layer height above its surface, m; NaN if unknown.


def recognise(file: File) -> bool:
    """Older files do not state their type, but have the model's own variables."""
    kind = file.text("cloudnet_file_type").lower()
    has_profiles = len(file.shape("temperature") or ()) == 2
    is_older = has_profiles and any(name in file for name in _MARKERS)
    return kind == "model" or (not kind and is_older)


def position(file: File) -> Position | None:
    north, east = (file.scalar(name, "degree") for name in ("latitude", "longitude"))
    if north is None or east is None:
        return None
    return valid_position(round(north, 4), round((east + 180) % 360 - 180, 4))


def _ground(file: File, count: int) -> Floats:
    """Return the altitude (time,) of the model's surface, in m; NaN if the file lacks it."""
    height = file.series(count, file.first("sfc_height_amsl", "sfc_height"), "m")
    from_geopotential = file.series(count, "sfc_geopotential", "m2 s-2") / GRAVITY
    return np.where(np.isnan(height), from_geopotential, height).astype(np.float32).astype(float)


def decode(file: File, rejected: Counter[str]) -> list[Forecast]:
    time, model = file.time(), file.text("source")[:200] or file.text("title")[:200] or "unnamed"
    if absent := [name for name in ("pressure", "height", "temperature") if name not in file]:
        raise ReadError(f"the variable '{absent[0]}' is missing")
    columns = {
        quantity: Column(name, file.text("units", name), file.table(name).astype(float).ravel())
        for quantity, name in _VARIABLES.items()
        if name in file
    }
    tables = quantities.to_table(columns).reshape(len(time), -1 if len(time) else 0, 7)
    ground, lead = _ground(file, len(time)), file.series(len(time), "forecast_time", "s", "h")
    top = file.series(len(time), "sfc_bl_height", "m").round(1)
    top = np.where((top > 0) & (top < _MAX_BOUNDARY_LAYER), top, np.nan)
    tables[..., 1] += np.nan_to_num(ground)[:, None]
    rejected += Counter({"profile without a time": int(np.isnat(time).sum())})
    found = [
        Forecast(ModelProfile(**vars(levels), model=model, ground=float(ground[n])), *extra)
        for n, extra in enumerate(zip(lead.tolist(), top.tolist(), strict=True))
        if not np.isnat(time[n])
        for levels in assemble(time[n], tables[n], rejected)
    ]
    return best([(None, found)], None)


def best(
    files: Iterable[tuple[Position | None, list[Forecast]]], station: Position | None
) -> list[Forecast]:
    """Return one forecast for each time, from the files' grid points and forecasts.

    The nearest grid point goes first, then the model's name, the shortest lead, and the last file.
    The table `model_profile` has the same precedence.
    """
    ranked = [
        (distance(place, station) if place and station else np.inf, forecast)
        for place, forecasts in files
        for forecast in forecasts
    ][::-1]
    ranked.sort(key=lambda r: (r[0], r[1].profile.model, np.nan_to_num(r[1].lead, nan=np.inf)))
    chosen = {forecast.profile.time: forecast for _, forecast in reversed(ranked)}
    return [chosen[time] for time in sorted(chosen)]
