"""The page of current and past events, and the events that the other pages show."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from flask import render_template

from ceilonet.model.arrays import Floats, Ints
from ceilonet.model.grid import EARLIEST, LATEST
from ceilonet.model.products import Intervals
from ceilonet.store.products import events
from ceilonet.store.products.results import Bounds
from ceilonet.web import context
from ceilonet.web.api import events as selection
from ceilonet.web.overview import Row
from ceilonet.web.site import readings, state

_PAGE = 100  # Number of past events on one page.
_MOST = 5000  # Greatest number of events that the map or a picture shows.
_UNDECIDED = timedelta(hours=2)  # Time after its last sighting for which the map shows an event.


def page() -> str:
    now = state.current()
    lasting: list[Row] = []
    past: list[Row] = []
    older = None
    if not now.down:
        lasting = selection.selected(True, _MOST)[0]
        past, older = selection.selected(False, _PAGE)
    clock = datetime.now(UTC)
    silent = {name for name, row in now.rows.items() if readings.is_silent(row, clock)}
    return render_template(
        "events.html",
        now=now,
        kinds=selection.KINDS,
        current=[row for row in lasting if row["station"] not in silent],
        interrupted=[row for row in lasting if row["station"] in silent],
        past=past,
        older=older and older.partition("?")[2],
    )


def by_station(rows: list[Row], time: np.datetime64 | None) -> dict[str, list[Row]]:
    """Return the events at a time, or the current ones. A silent station has no current event."""
    connection = context.connection()
    if time is None:
        names = [row["station"] for row in rows if not readings.is_silent(row, datetime.now(UTC))]
        listed = events.listed(connection, names, (EARLIEST, LATEST), lasting=True, limit=_MOST)
    else:
        names, at = [row["station"] for row in rows], datetime.fromtimestamp(time.astype(int), UTC)
        listed = events.listed(connection, names, (time - 1, time), limit=_MOST)
        listed = [event for event in listed if at <= event["time"] + _UNDECIDED]
    found: dict[str, list[Row]] = {}
    for event in listed:
        found.setdefault(event["station"], []).append(event)
    return found


def outline(layers: Intervals, columns: Ints) -> Floats:
    """Return the line segments (segment, 4) around the tracked layers of a picture's columns.

    A segment is x0, y0, x1, y1, with x in columns and y in m above ground.
    """
    boxes: dict[int, list[tuple[float, float]]] = {}
    for row, slot in np.argwhere(layers.plume_tracked).tolist():
        heights = float(layers.plume_base[row, slot]), float(layers.plume_top[row, slot])
        boxes.setdefault(int(columns[row]), []).append(heights)
    segments = [(x, y, x + 1, y) for x, own in boxes.items() for box in own for y in box]
    for x in sorted({*boxes, *(x + 1 for x in boxes)}):
        # A vertical edge lies where just one of the two adjoining columns has a layer.
        ys = sorted(y for side in (x - 1, x) for box in boxes.get(side, ()) for y in box)
        segments += [(x, low, x, high) for low, high in zip(ys[::2], ys[1::2], strict=True)]
    return np.array(segments, float).reshape(-1, 4)


def for_picture(name: str, bounds: Bounds) -> list[dict[str, Any]]:
    """Return a station's events for its time-height plot, with their times in ms."""
    rows = events.listed(context.connection(), [name], bounds, limit=_MOST)
    return [
        {key: row[key] for key in ("kind", "base_m", "top_m")}
        | {"from": row["since"].timestamp() * 1000, "to": row["time"].timestamp() * 1000}
        for row in rows
    ]
