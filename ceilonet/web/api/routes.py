"""The API's routes, in one table that drives both the server and the OpenAPI document."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote, urlencode

import numpy as np
from flask import Response, abort, g, jsonify, request, send_file

from ceilonet.outputs import stored
from ceilonet.store import changes, stations, views
from ceilonet.text.decoding import safe_file_name
from ceilonet.web import context
from ceilonet.web.api import events

ROOT = "/api/v1"
JSON = "application/json"
CSV = "text/csv"
NETCDF = "application/x-netcdf"
MAX_DAYS = 31  # Longest span of one download, days.
MAX_PROFILE_DAYS = 2  # Longest span of `backscatter.csv`, which has 150,000 rows a day, days.


@dataclass(frozen=True)
class Route:
    path: str
    summary: str
    handler: Callable[..., Response]
    content: str  # The media type of the route's response.
    views: tuple[str, ...] = ()  # The SQL views whose columns the response's rows contain.
    query: tuple[str, ...] = ("from", "to", "day")  # The query parameters that the route accepts.

    def respond(self, **path_arguments: str) -> Response:
        for key, values in request.args.lists():
            if key not in self.query:
                accepted = ", ".join(self.query) or "none"
                abort(400, f"'{key[:40]}' is no parameter of this route; it accepts {accepted}.")
            if len(values) > 1 or not values[0]:
                abort(400, f"'{key}' takes one value.")
        return self.handler(*map(context.station_or_aerodrome, path_arguments.values()))


def _json_value(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return list(map(_json_value, value)) if isinstance(value, list) else value


def _envelope(rows: Any, next_url: str | None = None) -> Response:
    listed = [{name: _json_value(value) for name, value in row.items()} for row in rows]
    return jsonify(rows=listed, next=next_url)


def _stations() -> Response:
    return _envelope(stations.status_and_latest(context.connection(), context.station_names()))


def _rows(view: str, name: str) -> Response:
    connection, (first, end) = context.connection(), context.requested_span()
    if view in views.SERIES:
        after, last = stored.query_bounds(connection, name, first, end, empty=True)
    else:  # A history such as `calibration` is short, so by default all of it is returned.
        after = np.datetime64("1899", "s") if first is None else first - 1
        last = np.datetime64("2200-12-31T23:59:58") if end is None else end - 1
    rows, next_start = views.page(connection, view, name, after, last)
    if next_start is None:
        return _envelope(rows)
    url = f"{request.root_url[:-1]}{ROOT}/stations/{quote(name, safe='')}/{view}"
    query = urlencode({"from": f"{next_start}Z", "to": f"{last + 1}Z"})
    return _envelope(rows, f"{url}?{query}")


def _changes() -> Response:
    text = request.args.get("after")
    if text is not None and not re.fullmatch(r"[0-9]{1,18}", text):
        abort(400, "'after' takes a revision, which is a whole number from 0.")
    try:
        rows = changes.after(context.connection(), None if text is None else int(text))
    except changes.CursorError as error:
        abort(410, f"{str(error).capitalize()}.")
    more = len(rows) == changes.PAGE
    url = f"{request.root_url[:-1]}{ROOT}/changes?after={rows[-1]['revision']}" if more else None
    return _envelope(rows, url)


def _download(view: str | None, name: str) -> Response:
    connection = context.connection()
    bounds = stored.query_bounds(connection, name, *context.requested_span())
    context.limit_span(bounds, MAX_PROFILE_DAYS if view == "backscatter" else MAX_DAYS)
    kind = "csv" if view else "nc"
    path = Path(g.resources.enter_context(TemporaryDirectory(prefix="ceilonet-")), "download")
    stored.Selection(connection, name, bounds).export(path, kind, view or "mlh")
    # The open export file survives the deletion of its folder, and is sent without a thread.
    response = send_file(path, CSV if view else NETCDF, conditional=False, etag=False)
    day = str(bounds[0] + 1)[:10]
    filename = f"{safe_file_name(name)}_{day}_{view or 'products'}.{kind}"
    response.headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{quote(filename)}"
    return response


_STATION = "/stations/{station}"
ROUTES = (
    Route(
        "/stations",
        "Each station's state and newest results",
        _stations,
        JSON,
        ("station_status", "latest"),
        (),
    ),
    Route("/changes", "The changes after a revision", _changes, JSON, ("changes",), ("after",)),
    Route(
        "/events",
        "The events that overlap a period, newest first; by default, all",
        lambda: _envelope(*events.page()),
        JSON,
        ("events",),
        events.QUERY,
    ),
    *(
        Route(
            f"{_STATION}/{view}",
            f"Rows of the view {view}, in order of time",
            partial(_rows, view),
            JSON,
            (view,),
        )
        for view in views.PAGED
    ),
    *(
        Route(f"{_STATION}/{view}.csv", f"View {view} as CSV", partial(_download, view), CSV)
        for view in views.SERIES
    ),
    Route(f"{_STATION}/products.nc", "All products as NetCDF", partial(_download, None), NETCDF),
)
