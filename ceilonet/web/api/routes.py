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

from ceilonet.model.errors import CeilonetError
from ceilonet.model.units import DAY
from ceilonet.outputs import extras, network, stored
from ceilonet.store import changes, stations
from ceilonet.store.products.results import Bounds
from ceilonet.store.queries import views
from ceilonet.text.decoding import safe_file_name
from ceilonet.web import context
from ceilonet.web.api import events

ROOT = "/api/v1"
JSON = "application/json"
CSV = "text/csv"
NETCDF = "application/x-netcdf"
_CONTENT = {"csv": CSV, "parquet": "application/vnd.apache.parquet", "nc": NETCDF}
SUFFIXES = tuple(f".{kind}" for kind in _CONTENT)  # The endings of the routes that send a file.
MAX_ROWS = 2_500_000  # Most rows in a download of the network: hourly heights of 285 station-years.
MAX_DAYS = 31  # Longest span of one station's download, days.
MAX_PROFILE_DAYS = 2  # Longest span of `backscatter.csv`, which has 150,000 rows a day, days.
MAX_HOURLY_DAYS = 3660  # Longest span of `mlh_hourly.csv`, days.
_OTHER_MAX_DAYS = {"backscatter": MAX_PROFILE_DAYS, "mlh_hourly": MAX_HOURLY_DAYS}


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
            if (len(values) > 1 and key != "station") or not all(values):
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


def _selected(view: str) -> list[str]:
    """Return the stations that a network route's parameter `station` selects, by default all."""
    if typed := request.args.getlist("station"):
        return views.owners(context.connection(), view, map(context.station_or_aerodrome, typed))
    return views.network(context.connection(), view, context.station_names())


def _rows(view: str, name: str | None = None) -> Response:
    """Return a page of the rows of a station, or without a name those of the network."""
    connection, (first, end) = context.connection(), context.requested_span()
    names = _selected(view) if name is None else views.owners(connection, view, [name])
    if view in views.SERIES:
        after, last = stored.query_bounds(connection, names, first, end, empty=True)
    else:  # A history such as `calibration` is short, so by default all of it is returned.
        after = np.datetime64("1899", "s") if first is None else first - 1
        last = np.datetime64("2200-12-31T23:59:58") if end is None else end - 1
    rows, next_start = views.page(connection, view, names, after, last)
    if next_start is None:
        return _envelope(rows)
    owner = "network" if name is None else f"stations/{quote(name, safe='')}"
    span = {"from": f"{next_start}Z", "to": f"{last + 1}Z"}
    query = urlencode({"station": request.args.getlist("station"), **span}, doseq=True)
    return _envelope(rows, f"{request.root_url[:-1]}{ROOT}/{owner}/{view}?{query}")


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


def _period_name(bounds: Bounds) -> str:
    """Return a period as a part of a file's name: a whole day's date, or else the two ends."""
    first, end = bounds[0] + 1, bounds[1] + 1
    # `day` starts one second after midnight, and `from` at midnight.
    if end - first == DAY and first.astype(int) % DAY <= 1:
        return str(first)[:10]
    return "_".join(f"{time.item():%Y-%m-%dT%H%M}" for time in (first, end))


def _send(write: Callable[[Path], object], filename: str) -> Response:
    """Write a download to a temporary file, which is then sent at the client's pace."""
    path = Path(g.resources.enter_context(TemporaryDirectory(prefix="ceilonet-")), "download")
    try:
        write(path)
    except stored.NoResultsError as error:
        abort(404, f"There is nothing to download: {error}.")
    except extras.MissingExtraError as error:
        abort(501, f"The server cannot write this format: {error}.")
    except CeilonetError as error:  # A full disk must not pass for a period without results.
        abort(503, f"The file could not be made: {error}.")
    content = _CONTENT[filename.rpartition(".")[2]]
    # The open export file survives the deletion of its folder, and is sent without a thread.
    response = send_file(path, content, conditional=False, etag=False)
    response.headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{quote(filename)}"
    return response


def _download(view: str | None, name: str) -> Response:
    connection = context.connection()
    bounds = stored.query_bounds(connection, name, *context.requested_span())
    context.limit_span(bounds, _OTHER_MAX_DAYS.get(view or "", MAX_DAYS))
    kind, period = "csv" if view else "nc", _period_name(bounds)
    write = partial(
        stored.Selection(connection, name, bounds).export, kind=kind, view=view or "mlh"
    )
    return _send(write, f"{safe_file_name(name)}_{period}_{view or 'products'}.{kind}")


def _network_download(view: str, kind: str) -> Response:
    connection, names = context.connection(), _selected(view)
    bounds = stored.query_bounds(connection, names, *context.requested_span())
    if views.exceeds(connection, view, names, bounds, MAX_ROWS):
        abort(400, f"There are over {MAX_ROWS:,} rows: ask for a shorter span or fewer stations.")
    write = partial(network.Rows(connection, view, names, bounds).export, kind=kind)
    return _send(write, f"network_{_period_name(bounds)}_{view}.{kind}")


_OF_NETWORK = "from", "to", "day", "station"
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
    *(
        Route(
            f"/network/{view}",
            f"All stations' rows of the view {view}, in order of time",
            partial(_rows, view),
            JSON,
            (view,),
            _OF_NETWORK,
        )
        for view in views.PAGED
    ),
    *(
        Route(
            f"/network/{view}.{kind}",
            f"All stations' rows of the view {view} as a file",
            partial(_network_download, view, kind),
            content,
            query=_OF_NETWORK,
        )
        for kind, content in _CONTENT.items()
        for view in (network.IN_NETCDF if kind == "nc" else views.SERIES)
    ),
)
