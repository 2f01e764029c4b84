"""The reference heights on a station's plot, and the mixing layer height's scores against them."""

from typing import Any

import numpy as np
from flask import Response, jsonify, render_template

from ceilonet.model.arrays import Array, Mask
from ceilonet.model.grid import nearest, seconds_to_nearest
from ceilonet.model.units import DAY
from ceilonet.store import stations
from ceilonet.store.measurements import ancillary
from ceilonet.store.queries import overviews
from ceilonet.store.queries.references import heights
from ceilonet.validation import reference, references, scores
from ceilonet.web import context
from ceilonet.web.site import curtain

_RUNNING_DAYS = 30  # Length of the period of the running scores, which ends with the plot, days.
_WINDOW = 600  # Greatest time difference within a pair, s. It is the default of `validate`.
#: The words, marker and colour of each method.
_METHODS = {
    "richardson": ("sounding, Richardson number", "star", "#ffffff"),
    "parcel": ("sounding, parcel method", "inverted_triangle", "#ffffff"),
    "vertical_variance": ("Doppler lidar's top of turbulence", "square", "#56e0e9"),
    "aerosol_top": ("Doppler lidar's aerosol top", "triangle", "#a6d854"),
    "model": ("weather model's boundary layer height", "diamond", "#f781d8"),
}


def _score(results: dict[str, Array], one: reference.Reference, rows: Mask) -> dict[str, Any]:
    """Return the scores of `validate` for some rows of a reference; none if no result is near."""
    rows = rows & (seconds_to_nearest(results["time"], one.time) <= _WINDOW)
    if not rows.any():
        return {}
    retrieved = results["mlh"][nearest(results["time"], one.time[rows])]
    return scores.score(retrieved.astype(float), one.height[rows])


def data() -> Response:
    name, connection, (first, end) = context.station(), context.connection(), curtain.span()
    key, start = stations.find(connection, name), end - _RUNNING_DAYS * DAY
    bounds = min(first, start), end
    stored = [
        *references.from_soundings(ancillary.soundings(connection, key, *bounds)),
        *reference.by_method(*heights(connection, name, *bounds)),
    ]
    series, rows = [], []
    if stored := [one for one in stored if np.isfinite(one.height).any()]:
        around = bounds[0] - _WINDOW - 1, end + _WINDOW
        results = overviews.columns(connection, key, "summary", around, {"mlh": "f4"})
    for one in stored:
        (title, marker, colour), valid = _METHODS[one.name], np.isfinite(one.height)
        shown, running = valid & (one.time > first), valid & (one.time > start)
        rows.append((title, _score(results, one, shown), _score(results, one, running)))
        if shown.any():
            x, y = one.time[shown].astype(float) * 1000, one.height[shown].round()
            style = {"method": one.name, "title": title, "marker": marker, "colour": colour}
            series.append(style | {"x": x.tolist(), "y": y.tolist()})
    html = render_template("station/scores.html", rows=rows, days=_RUNNING_DAYS)
    return jsonify(series=series, html=html)
