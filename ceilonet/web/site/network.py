"""The network page: a map and a table of the stations, now or at an earlier time."""

from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import urlencode

import numpy as np
from flask import render_template, request

from ceilonet.model import flags
from ceilonet.store.queries import overviews
from ceilonet.store.server import database
from ceilonet.web import context, overview
from ceilonet.web.overview import Row
from ceilonet.web.site import events, readings, state

_READINGS = ("mlh", "cloud", "aod")
#: The column of a station's row for each other value of the URL parameter `sort`.
_SORT_COLUMNS = {"station": "station", "age": "last_profile", "constant": "constant"}
_SLIDER_STEP = 300  # Time between two positions of the slider, s.


def _readings_at(time: np.datetime64) -> dict[str, Row]:
    """Return each station's readings and METAR groups at an earlier time."""
    found = overviews.network_at(context.connection(), time)
    for row in found.values():
        row["cloud_flags"] = None if row["cbh_flags"] is None else flags.names(row["cbh_flags"])
    return {
        name: {"readings": readings.earlier(row)} | {k: row[k] for k in ("metar", "metar_time")}
        for name, row in found.items()
    }


def _sorted(rows: list[Row], order: str) -> list[Row]:
    """Sort the stations by a column or by severity. A leading minus sign reverses the order.

    In either direction, current values come first, then outdated ones, and then missing ones.
    """
    rows, key, reverse = overview.worst_first(rows), order.lstrip("-"), order.startswith("-")
    if key not in (*_READINGS, *_SORT_COLUMNS):
        return rows[::-1] if reverse else rows

    def value(row: Row) -> Any:
        if key in _READINGS:
            return row["readings"][key].value if key in row["readings"] else None
        return row["station"].casefold() if key == "station" else row[_SORT_COLUMNS[key]]

    valid = sorted((row for row in rows if value(row) is not None), key=value, reverse=reverse)
    rows = valid + [row for row in rows if value(row) is None]
    if key in _READINGS:
        rows.sort(key=lambda row: not (key in row["readings"] and row["readings"][key].current))
    return rows


def _points(rows: list[Row], found: dict[str, list[Row]]) -> list[dict[str, Any]]:
    """Return the map's stations. Each current value comes with its expiry, in ms since 1970."""
    return [
        {key: row[key] for key in ("station", "latitude", "longitude", "state")}
        | {"row": number, "events": sorted({e["kind"] for e in found.get(row["station"], ())})}
        | {
            name: {
                "value": reading.value,
                "clear": reading.text == readings.CLEAR,
                "until": reading.until and reading.until.timestamp() * 1000,
            }
            for name, reading in row["readings"].items()
            if reading.current
        }
        for number, row in enumerate(rows)
        if row["latitude"] is not None and row["longitude"] is not None
    ]


def _matches(row: Row, search: str) -> bool:
    """Return whether a station has a text anywhere, or for NAME=VALUE exactly that attribute."""
    name, _, value = (part.strip() for part in search.casefold().partition("="))
    own = {key.casefold(): text.casefold() for key, text in row["attributes"].items()}
    if value and name in own:
        return bool(own[name] == value)
    return (
        search.casefold()
        in " ".join([row["station"], row["model"] or "", *own.values()]).casefold()
    )


def _slider_end(rows: list[Row], now: datetime) -> float:
    """Return the time of the network's newest results, in ms. A fast clock does not count."""
    times = (row["last_result"] for row in rows if row["last_result"])
    newest = max((time for time in times if time <= now + overview.ALLOWED_LEAD), default=now)
    return -(-min(newest, now).timestamp() // _SLIDER_STEP) * _SLIDER_STEP * 1000


def _time_query(row: Row | None, time: datetime | None) -> str:
    """Return the part of a link that opens a station or an aerodrome at the time chosen."""
    if time is None:
        return ""
    query = {"date": str((time - timedelta(seconds=1)).date())}
    if row and (reading := row["readings"].get("mlh")):
        query["at"] = f"{reading.time:%Y-%m-%dT%H:%M:%S}Z"
    return "&" + urlencode(query, safe=":")


def page() -> str:
    now, time, clock = state.current(), context.time_parameter("time"), datetime.now(UTC)
    rows, search = list(now.rows.values()), request.args.get("q", "").strip()
    counts = Counter(row["state"] for row in rows)
    shown = [
        row
        for row in rows
        if request.args.get("state", row["state"]) == row["state"] and _matches(row, search)
    ]
    earlier: dict[str, Row] = {}
    found, down = {}, True
    if not now.down:
        with suppress(*database.ERRORS):
            earlier = {} if time is None else _readings_at(time)
            found, down = events.by_station(shown, time), False
    if time is None:
        shown = [row | {"readings": readings.newest(row, clock)} for row in shown]
    else:
        shown = [row | earlier.get(row["station"], {"readings": {}}) for row in shown]
    shown = _sorted(shown, request.args.get("sort", ""))
    points = _points(shown, found)
    return render_template(
        "network.html",
        now=now,
        down=down,
        rows=shown,
        events=found,
        counts=counts,
        states=overview.STATES,
        search=search,
        time=None if time is None else datetime.fromtimestamp(time.astype(int), UTC),
        time_query=_time_query,
        unplaced=len(shown) - len(points),
        data={"points": points, "newest": _slider_end(rows, clock)},
    )
