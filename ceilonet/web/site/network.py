"""The network page: a map and a table of the stations, now or at an earlier time."""

from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from flask import render_template, request

from ceilonet.model import flags
from ceilonet.store import overviews
from ceilonet.store.server import database
from ceilonet.web import context, overview
from ceilonet.web.overview import Row
from ceilonet.web.site import events, state

_SORT_COLUMNS = {  # The column of a station's row for each value of the URL parameter `sort`.
    "station": "station",
    "age": "last_profile",
    "mlh": "mlh_m",
    "cloud": "cloud_base_m",
    "aod": "aod",
    "constant": "constant",
}


def _results_at(rows: list[Row], time: Any) -> list[Row]:
    """Return the stations' rows with the results at `time` in place of the newest results."""
    earlier = overviews.network_at(context.connection(), time)
    for row in earlier.values():
        row["cloud_flags"] = None if row["cbh_flags"] is None else flags.names(row["cbh_flags"])
    return [row | earlier.get(row["station"], {}) for row in rows]


def _sorted(rows: list[Row], order: str) -> list[Row]:
    """Sort the stations by a column or by severity. A leading minus sign reverses the order."""
    rows, reverse = overview.worst_first(rows), order.startswith("-")
    if (key := _SORT_COLUMNS.get(order.lstrip("-"))) is None:
        return rows[::-1] if reverse else rows
    valid = [row for row in rows if row[key] is not None]
    comparable = str.casefold if key == "station" else lambda value: value
    valid.sort(key=lambda row: comparable(row[key]), reverse=reverse)
    return valid + [row for row in rows if row[key] is None]


def _points(rows: list[Row], past: bool) -> dict[str, list[Any]]:
    """Return the map's data. A silent station's last values are withheld unless `past` is set."""
    placed = [row for row in rows if row["latitude"] is not None and row["longitude"] is not None]
    current = [row if past or row["state"] not in events.SILENT else {} for row in placed]
    keys = "station", "latitude", "longitude", "state"
    points = {key: [row[key] for row in placed] for key in keys}
    for name in ("mlh", "cloud", "aod"):
        points[name] = [row.get(_SORT_COLUMNS[name]) for row in current]
    cloud_flags = (row.get("cloud_flags") for row in current)
    points["clear"] = [names is not None and "obscured" not in names for names in cloud_flags]
    return points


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


def page() -> str:
    now, time = state.current(), context.time_parameter("time")
    rows, search = list(now.rows.values()), request.args.get("q", "").strip()
    counts = Counter(row["state"] for row in overview.worst_first(rows))
    newest = max((row["time"] for row in rows if row["time"]), default=datetime.now(UTC))
    if time is not None and not now.down:
        rows = _results_at(rows, time)
    shown = [
        row
        for row in _sorted(rows, request.args.get("sort", ""))
        if request.args.get("state", row["state"]) == row["state"] and _matches(row, search)
    ]
    points, found = _points(shown, time is not None), {}
    if not now.down:
        with suppress(*database.ERRORS):
            found = events.by_station(shown, time)
    points["events"] = [sorted({e["kind"] for e in found.get(n, ())}) for n in points["station"]]
    return render_template(
        "network.html",
        now=now,
        rows=shown,
        events=found,
        counts=counts,
        search=search,
        time=time,
        unplaced=len(shown) - len(points["station"]),
        data={"points": points, "newest": newest.timestamp() * 1000},
    )
