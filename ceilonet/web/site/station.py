"""The station page, its calendar of data coverage, and its pictures drawn by Matplotlib."""

import time
from calendar import monthrange
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from io import BytesIO
from typing import Any

import numpy as np
from flask import Response, abort, jsonify, redirect, render_template, request
from werkzeug.wrappers import Response as BaseResponse

from ceilonet.model.units import DAY
from ceilonet.outputs import stored
from ceilonet.outputs.plots import Picture
from ceilonet.store import calibrations, corrections, overviews, results, stations, views
from ceilonet.store.results import Bounds
from ceilonet.store.server import database
from ceilonet.text.decoding import normalise_name
from ceilonet.web import context
from ceilonet.web.site import curtain, events, state, words

_PICTURES: dict[Picture, int] = {  # Number of days, ending with the chosen day, in each picture.
    "quicklook": 1,
    "aerosol": 1,
    "housekeeping": 1,
    "calibration": 120,
    "corrections": 30,
}
_CACHE_TIME = 45  # Longest time for which a picture is served without being drawn again, s.
_TOPS = (1000, 2000, 4000, 8000, 15_000)  # Upper limits of the height axis that the page offers, m.
_MAX_ROWS = 30  # Number of rows in the tables of calibrations, corrections and rejected files.


def newest_day(name: str) -> date:
    newest = state.current().rows.get(name, {}).get("last_result") or datetime.now(UTC)
    return (newest - timedelta(seconds=1)).astimezone(UTC).date()


def _day_and_top(name: str) -> tuple[date, int]:
    first, top = context.time_parameter("from"), request.args.get("top", 4000, int)
    day = context.date_parameter("date")
    if day is None:
        day = newest_day(name) if first is None else date.fromisoformat(str(first)[:10])
    return day, top if 100 <= top <= _TOPS[-1] else 4000


def interval_length(name: str, bounds: Bounds) -> int:
    """Return the shortest averaging interval of the station's results within `bounds`, in s."""
    connection = context.connection()
    sources = results.sources_within(connection, stations.find(connection, name), bounds)
    return min((source.settings.interval for source in sources), default=300)


def _details(name: str) -> dict[str, Any]:
    connection, row = context.connection(), state.current().rows.get(name)
    return {
        "events": events.by_station([row] if row else [], None).get(name, ()),
        "attempts": calibrations.history(connection, name)[0][::-1][:_MAX_ROWS],
        "corrections": corrections.history(connection, name)[::-1][:_MAX_ROWS],
        "files": views.problem_files(connection, name, _MAX_ROWS),
    }


def page() -> str | BaseResponse:
    now, details, typed = state.current(), None, request.args.get("name", "")
    if normalise_name(typed) in now.aerodromes:
        return redirect(f"aerodrome?{request.query_string.decode('latin-1')}")
    name = typed if now.down and typed in now.rows else context.station()
    day, top = _day_and_top(name)
    if not now.down:
        with suppress(*database.ERRORS):
            details = _details(name)
    return render_template(
        "station.html",
        now=now,
        down=details is None,
        name=name,
        row=now.rows.get(name),
        details=details,
        day=day,
        top=top,
        tops=_TOPS,
        fields=curtain.FIELDS,
        views=[view for view in views.SERIES if view != "current_sky"],
        data={"name": name, "day": str(day), "top": top} | words.for_scripts(),
    )


def calendar() -> Response:
    """Return twelve months of coverage that include the chosen day, and if possible the newest."""
    name, connection = context.station(), context.connection()
    day, newest = _day_and_top(name)[0], newest_day(name)
    last = newest if timedelta(0) < newest - day < timedelta(330) else day
    months = (np.datetime64(last, "M") + np.arange(-11, 1)).tolist()
    bounds = context.day_bounds(months[0])[0], context.day_bounds(last + timedelta(31))[1]
    counts = overviews.coverage(connection, stations.find(connection, name), bounds)
    per_day = DAY / interval_length(name, context.day_bounds(max(counts, default=day)))
    rows = [
        [month + timedelta(n) for n in range(monthrange(month.year, month.month)[1])]
        for month in months
        if month >= min([*counts, day]).replace(day=1)
    ]
    html = render_template("calendar.html", name=name, months=rows, counts=counts, per_day=per_day)
    return jsonify(html=html)


@lru_cache(32)
def _png(name: str, bounds: Bounds, kind: Picture, top: int, epoch: float) -> bytes:
    """Return a picture as PNG. `epoch` is only a cache key, which makes old pictures expire."""
    figure = stored.Selection(context.connection(), name, bounds).figure(kind, top)
    figure.savefig(buffer := BytesIO(), format="png")
    return buffer.getvalue()


def picture() -> Response:
    name, kind = context.station(), request.args.get("kind", "quicklook")
    if kind not in _PICTURES:
        abort(404, "There is no such picture.")
    day, top = _day_and_top(name)
    # Multi-day pictures end a day after the chosen one, as a calibration runs from noon to noon.
    end = context.day_bounds(day)[1] + DAY * (_PICTURES[kind] > 1)
    bounds = end - 1 - _PICTURES[kind] * DAY, end - 1
    png = _png(name, bounds, kind, top, time.monotonic() // _CACHE_TIME)
    return Response(png, content_type="image/png")
