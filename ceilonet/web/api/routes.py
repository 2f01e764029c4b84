"""The API's routes. The same table serves them and describes them."""

import math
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
from ceilonet.store import stations, views
from ceilonet.web import asking

ROOT = "/api/v1"
JSON, CSV, NETCDF = "application/json", "text/csv", "application/x-netcdf"
#: Days in one download. A day of `backscatter` is 150,000 rows of CSV.
MOST_DAYS, MOST_DAYS_OF_LEVELS = 31, 2
SPAN = ("from", "to", "day")


@dataclass(frozen=True)
class Route:
    path: str
    summary: str
    work: Callable[..., Response]
    content: str
    #: The views whose columns its rows have.
    views: tuple[str, ...] = ()
    query: tuple[str, ...] = SPAN

    def answer(self, **named: str) -> Response:
        for key, values in request.args.lists():
            if key not in self.query:
                known = ", ".join(self.query) or "none"
                abort(400, f"'{key[:40]}' is no parameter of this route; it has {known}.")
            if len(values) > 1 or not values[0]:
                abort(400, f"'{key}' takes one value.")
        return self.work(*map(asking.station, named.values()))


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return list(map(_plain, value)) if isinstance(value, list) else value


def _envelope(rows: Any, following: str | None = None) -> Response:
    listed = [{name: _plain(value) for name, value in row.items()} for row in rows]
    return jsonify(rows=listed, next=following)


def _stations() -> Response:
    connection, names = asking.connection(), asking.names()
    latest = stations.latest(connection, names)
    return _envelope(row | latest[row["station"]] for row in stations.status(connection, names))


def _rows(view: str, name: str) -> Response:
    connection, (first, end) = asking.connection(), asking.ends()
    if view in views.SERIES:
        after, last = stored.span(connection, name, first, end, empty=True)
    else:  # histories are short, and wanted whole
        after = np.datetime64("1899", "s") if first is None else first - 1
        last = np.datetime64("2200-12-31T23:59:58") if end is None else end - 1
    rows, following = views.page(connection, view, name, after, last)
    if following is None:
        return _envelope(rows)
    rest = urlencode({"from": f"{following}Z", "to": f"{last + 1}Z"})
    return _envelope(
        rows, f"{request.root_url[:-1]}{ROOT}/stations/{quote(name, safe='')}/{view}?{rest}"
    )


def _download(view: str | None, name: str) -> Response:
    connection = asking.connection()
    bounds = stored.span(connection, name, *asking.ends())
    asking.at_most(bounds, MOST_DAYS_OF_LEVELS if view == "backscatter" else MOST_DAYS)
    kind = "csv" if view else "nc"
    path = Path(g.resources.enter_context(TemporaryDirectory(prefix="ceilonet-")), "download")
    stored.Selection(connection, name, bounds).export(path, kind, view or "mlh")
    # The open file outlives its folder. The server sends it at the client's pace without a thread.
    response = send_file(path, CSV if view else NETCDF, conditional=False, etag=False)
    saved = f"{stored.file_name(name)}_{str(bounds[0] + 1)[:10]}_{view or 'products'}.{kind}"
    response.headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{quote(saved)}"
    return response


_ONE = "/stations/{station}"
ROUTES = (
    Route(
        "/stations",
        "Each station's state and newest results",
        _stations,
        JSON,
        ("station_status", "latest"),
        (),
    ),
    *(
        Route(
            f"{_ONE}/{view}",
            f"Rows of the view {view}, in order of time",
            partial(_rows, view),
            JSON,
            (view,),
        )
        for view in views.PAGED
    ),
    *(
        Route(f"{_ONE}/{view}.csv", f"The view {view} as a file", partial(_download, view), CSV)
        for view in views.SERIES
    ),
    Route(
        f"{_ONE}/products.nc",
        "All products, as export writes them",
        partial(_download, None),
        NETCDF,
    ),
)
