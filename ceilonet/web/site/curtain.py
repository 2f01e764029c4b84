"""Data for the time-height plot: one field, the mixing layer height and the cloud bases."""

import base64
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from flask import Response, abort, jsonify, request

from ceilonet.model.arrays import Array, Ints
from ceilonet.model.grid import LEVEL
from ceilonet.model.products import Intervals
from ceilonet.store import stations
from ceilonet.store.products import provenance
from ceilonet.store.products.events import tracked_layers
from ceilonet.store.products.results import Bounds
from ceilonet.store.queries import overviews
from ceilonet.web import context
from ceilonet.web.site import events

_MAX_DAYS = 32  # Longest span of the time-height plot, days.
_MAX_COLUMNS = 1100  # Greatest number of intervals in the time-height plot; more are subsampled.
_MAX_CLOUD_BASES = 3000  # Greatest number of cloud base times in the plot; more are subsampled.


class Field(NamedTuple):
    title: str
    column: str
    unit: str = ""
    factor: float = 1.0  # Conversion factor from SI units to the displayed unit.
    low: float = 0.0  # Lower end of the colour scale, which is logarithmic unless this is 0.
    high: float = 0.0  # Upper end of the colour scale; 0 for a field of classes.


_UNIT = "Mm⁻¹ sr⁻¹"
FIELDS = {
    "attenuated": Field("Attenuated backscatter", "attenuated_backscatter", _UNIT, 1e6, 0.1, 10),
    "aerosol": Field("Particle backscatter", "aerosol_backscatter", _UNIT, 1e6, 0.05, 5),
    "class": Field("Classes", "target_class"),
    "depolarisation": Field("Depolarisation", "depolarisation", "", 1, 0, 0.5),
    "mass": Field("Mass", "aerosol_backscatter", "µg/m³", 1e9, 3, 3000),
}


def encode(values: Array, dtype: str = "<f4") -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _image(
    station_id: int, field: Field, layers: Intervals, slots: Ints, shape: tuple[int, int]
) -> dict[str, str]:
    """Return a time-height image, its distinct flag values, and each pixel's index into them."""
    image, flags = np.full(shape, np.nan, "f4"), np.zeros(shape, "i4")
    names, times = [field.column, "backscatter_flags"], layers.time
    names += ["target_class", "aerosol_backscatter_uncertainty"] * (field is FIELDS["mass"])
    profiles = overviews.profiles(context.connection(), station_id, times, names, shape[0])
    values: Array = profiles[field.column] * field.factor
    if field is FIELDS["mass"] and len(values):
        sources = provenance.resolve(context.connection(), profiles)
        rows = layers[np.searchsorted(times, profiles["time"])].with_levels(shape[0])
        values = replace(rows, **profiles).mass(sources)[0] * field.factor
    columns = slots[np.searchsorted(times, profiles["time"])]
    image[:, columns], flags[:, columns] = values.T, profiles["backscatter_flags"].T
    sets, index = np.unique(flags, return_inverse=True)
    return {"values": encode(image), "sets": encode(sets, "<i4"), "set": encode(index, "<u2")}


def _clouds(station_id: int, bounds: Bounds) -> dict[str, str]:
    dtypes = {"cbh": "f4", "cbh_sor": "f4", "cbh_flags": "i4", "cbh_layers": ("f4", (3,))}
    step = -(-int((bounds[1] - bounds[0]).astype(int)) // _MAX_CLOUD_BASES)
    clouds = overviews.columns(context.connection(), station_id, "cloud", bounds, dtypes, step)
    return {
        "time": encode(clouds["time"].astype(float) * 1000, "<f8"),
        "layers": encode(clouds["cbh_layers"][:, :3]),
        "sor": encode(clouds["cbh_sor"]),
        "flags": encode(clouds["cbh_flags"], "<i4"),
    }


def span() -> Bounds:
    """Return the period of the time-height plot that the request names."""
    first, end = context.requested_span()
    if first is None or end is None:
        abort(400, "Give 'from' and 'to'.")
    context.limit_span((first, end), _MAX_DAYS)
    return first, end


def data() -> Response:
    """Return the plot's data. They state their own field, period and top, with times in ms."""
    connection, (first, end) = context.connection(), span()
    key = asked if (asked := request.args.get("field", "")) in FIELDS else "attenuated"
    field, station_id = FIELDS[key], stations.find(connection, context.station())
    levels = int(np.clip(request.args.get("top", 4000, int) // LEVEL + 1, 1, 520))
    dtypes = {"provenance_id": "i4", "mlh": "f4", "mlh_uncertainty": "f4", "mlh_flags": "i4"}
    summary = overviews.columns(connection, station_id, "summary", (first, end + 3600), dtypes)
    reply: dict[str, Any] = {"key": key, "field": field._asdict(), "columns": 0, "levels": levels}
    known = np.array([first, min(end, np.datetime64("now", "s"))])
    reply["known"] = (
        known.astype(int) * 1000
    ).tolist()  # Where a gap means that there are no data.
    if not len(summary["time"]):
        return jsonify(reply)
    sources = provenance.resolve(connection, summary)
    interval = max(source.settings.interval for source in sources)
    step = interval * -(-int((end - first).astype(int)) // (interval * _MAX_COLUMNS))
    start = first - first.astype(int) % step
    columns = -(-int((end - start).astype(int)) // step)
    # Each column of the time-height plot shows the first averaging interval that ends within it.
    slots, rows = np.unique(((summary["time"] - start).astype(int) - 1) // step, return_index=True)
    slots, rows = slots[slots < columns], rows[slots < columns]
    if not len(rows):
        return jsonify(reply)
    track = np.full((4, columns), np.nan)
    names = "time", "mlh", "mlh_uncertainty", "mlh_flags"
    track[:, slots] = [summary[name][rows].astype(float) for name in names]
    layers = tracked_layers(connection, station_id, summary["time"][rows])
    return jsonify(
        reply
        | {"outline": encode(events.outline(layers, slots))}
        | {"events": events.for_picture(context.station(), (first, end))}
        | {"columns": columns, "start": int(start.astype(int)) * 1000}
        | {"step": step * 1000, "interval": interval * 1000, "track": encode(track, "<f8")}
        | {"clouds": _clouds(station_id, (first, end))}
        | _image(station_id, field, layers, slots, (levels, columns))
    )
