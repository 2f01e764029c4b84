"""The page of an episode: the stations' time-height pictures, in order of a plume's arrival."""

import base64
from datetime import timedelta
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from flask import abort, render_template, request

from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.grid import LEVEL, interval_end
from ceilonet.model.units import DAY, HOUR
from ceilonet.readers.ancillary.places import distance
from ceilonet.retrieval.events import tracking
from ceilonet.store import stations
from ceilonet.store.products import events
from ceilonet.store.queries import overviews
from ceilonet.store.server.times import from_sql
from ceilonet.web import context
from ceilonet.web.overview import Row
from ceilonet.web.site import curtain, state
from ceilonet.web.site.events import outline

# Two layers belong to one episode if they are this close in time, in altitude and in place.
_LINK_TIME = timedelta(hours=6)
_LINK_HEIGHT = 500.0  # Greatest distance between the ranges of altitudes of two linked layers, m.
_LINK_DISTANCE = 1e6  # Greatest distance between the stations of two linked layers, m.
_REACH = 4 * DAY  # Time before and after the chosen event's start that an episode can cover, s.
_MOST = 3000  # Greatest number of events that are searched for an episode.
_SEEN_SHARE = 0.75  # Share of the episode for which a station must see its height, or is blind.
_STATIONS = 20  # Number of stations on one page.
_COLUMNS = 400  # Greatest number of columns of a picture.
_MAX_TICKS = 8  # Greatest number of labels on the time axis.
_FIELDS = ("plume_tracked", "plume_base", "plume_top", "plume_reach", "plume_limit")


class Frame(NamedTuple):
    """The axes that all pictures share, and the plume that a station must be able to see."""

    start: np.datetime64
    end: np.datetime64
    top: float  # Upper end of the height axis, m above sea level.
    low: float  # The plume's lowest base, m above sea level.
    high: float
    backscatter: float  # The plume's median peak backscatter, m-1 sr-1.
    during: tuple[np.datetime64, np.datetime64]  # When any station has the plume.

    @property
    def seconds(self) -> int:
        return int((self.end - self.start).astype(int))


def _altitudes(event: Row) -> tuple[float, float]:
    """Return a layer's base and top above sea level. An unknown ground counts as sea level."""
    known = event["base_asl_m"] is not None
    return (event["base_asl_m"], event["top_asl_m"]) if known else (event["base_m"], event["top_m"])


def _apart(one: Row, other: Row) -> float:
    """Return the distance in m between two stations, or 0 if a position is unknown."""
    a, b = ((row["latitude"], row["longitude"]) for row in (one, other))
    return 0 if None in (*a, *b) else distance(a, b)


def members(chosen: Row, others: list[Row], places: dict[str, Row]) -> list[Row]:
    """Return the layers that are linked to the chosen one, directly or not, by their start."""

    def linked(one: Row, other: Row) -> bool:
        if max(one["since"], other["since"]) - min(one["time"], other["time"]) > _LINK_TIME:
            return False
        bases, tops = zip(_altitudes(one), _altitudes(other), strict=True)
        near = _apart(places[one["station"]], places[other["station"]]) < _LINK_DISTANCE
        return near and max(bases) - min(tops) < _LINK_HEIGHT

    found, free = [chosen], [event for event in others if event["id"] != chosen["id"]]
    for member in found:
        joins = [linked(member, event) for event in free]
        found += [event for event, join in zip(free, joins, strict=True) if join]
        free = [event for event, join in zip(free, joins, strict=True) if not join]
    return sorted(found, key=lambda event: (event["since"], event["station"]))


def _frame(layers: list[Row], chosen: np.datetime64) -> Frame:
    first = max(from_sql(layers[0]["since"]), chosen - _REACH)
    last = min(from_sql(max(event["time"] for event in layers)), chosen + _REACH)
    start, end = interval_end(np.array([first - 2 * HOUR, last + HOUR]), HOUR)
    bases, tops = zip(*map(_altitudes, layers), strict=True)
    strength = float(np.median([event["peak_backscatter"] for event in layers]))
    top = np.ceil(max(tops) / 1000 + 1) * 1000
    return Frame(start, end, top, min(bases), max(tops), strength, (first, last))


def _png(image: Floats) -> str:
    """Return attenuated backscatter (level, column) as a PNG's data URL, on the station's scale."""
    from matplotlib import colormaps
    from PIL import Image

    field = curtain.FIELDS["attenuated"]
    scaled = np.maximum(image[::-1] * field.factor, field.low) / field.low
    colours = colormaps["viridis"](np.log(scaled) / np.log(field.high / field.low), bytes=True)
    Image.fromarray(colours).save(buffer := BytesIO(), "png", compress_level=1)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _runs(mask: Mask) -> list[list[int]]:
    return list(np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist())


def _panel(place: Row, own: list[Row], frame: Frame) -> dict[str, Any]:
    """Return a station's picture, and when it could not have seen the plume."""
    connection, altitude = context.connection(), place["altitude_m"] or 0
    key = stations.find(connection, place["station"])
    rows, sources = events.intervals(connection, key, (frame.start, frame.end), _FIELDS)
    interval = max((source.settings.interval for source in sources), default=300)
    step = interval * -(-frame.seconds // (interval * _COLUMNS))
    ends = frame.start + step * np.arange(1, -(-frame.seconds // step) + 1)
    column = np.searchsorted(ends, rows.time)
    height = frame.high - altitude  # A station is blind unless it sees all of the plume's heights.
    sees = tracking.is_visible(rows, height, frame.backscatter) & (height > 0)
    seen = np.bincount(column, sees | rows.plume_tracked.any(axis=1), len(ends)) * interval / step
    during = (ends > frame.during[0]) & (ends - step < frame.during[1])
    share, levels = float(seen[during].mean()), max(int((frame.top - altitude) // LEVEL), 1)
    shown, first = np.unique(column, return_index=True)
    image = np.full((levels, len(ends)), np.nan, np.float32)
    if len(rows):
        name = curtain.FIELDS["attenuated"].column
        profiles = overviews.profiles(connection, key, rows.time[first], [name], levels)
        image[:, np.searchsorted(ends, profiles["time"])] = profiles[name].T
    before = seen[ends <= from_sql(own[0]["since"])][-2:] if own else [1]
    return {
        "station": place["station"],
        "events": own,
        "verdict": "plume" if own else "clear" if share >= _SEEN_SHARE else "blind",
        "blind_share": 1 - min(share, 1),
        "blind_before": not any(before),
        "image": _png(image),
        "columns": frame.seconds / step,
        "width": len(ends),
        "ground": altitude,
        "depth": levels * LEVEL,
        "blind": _runs((seen < 0.5) & (ends <= np.datetime64("now"))),
        "outline": outline(rows[first], shown).round().astype(int).tolist(),
    }


def _ticks(frame: Frame) -> list[tuple[float, str]]:
    """Return the labels of the time axis, each with its position from 0 to 1."""
    hours = next(n for n in (1, 2, 3, 6, 12, 24, 48) if frame.seconds <= _MAX_TICKS * n * HOUR)
    first = interval_end(np.array([frame.start]), hours * HOUR)[0]
    times = np.arange(first, frame.end, hours * HOUR)
    labels = (f"{time:%H:%M}" if time.hour else f"{time:%d %b}" for time in times.tolist())
    return list(zip((times - frame.start).astype(int) / frame.seconds, labels, strict=True))


def page() -> str:
    now, connection = state.current(), context.connection()
    chosen = events.by_id(connection, min(abs(request.args.get("event", 0, int)), 2**62))
    if not chosen or chosen["kind"] != "aerosol_layer" or chosen["station"] not in now.rows:
        abort(
            404, "There is no such aerosol layer. A correction of the data may have withdrawn it."
        )
    since = from_sql(chosen["since"])
    bounds = since - _REACH, since + _REACH
    others = events.listed(connection, list(now.rows), bounds, "aerosol_layer", limit=_MOST)
    frame = _frame(layers := members(chosen, others, now.rows), since)
    reached: dict[str, list[Row]] = {}
    for event in layers:
        reached.setdefault(event["station"], []).append(event)
    distances = {
        name: min(_apart(row, now.rows[other]) for other in reached)
        for name, row in now.rows.items()
        if name not in reached and row["state"] != "retired"
    }
    nearby = sorted((d, name) for name, d in distances.items() if d < _LINK_DISTANCE)
    names, skipped = (
        [*reached, *(name for _, name in nearby)],
        max(request.args.get("offset", 0, int), 0),
    )
    return render_template(
        "episode.html",
        now=now,
        chosen=chosen,
        layers=layers,
        reached=len(reached),
        frame=frame,
        ticks=_ticks(frame),
        panels=[
            _panel(now.rows[n], reached.get(n, []), frame) for n in names[skipped:][:_STATIONS]
        ],
        following=skipped + _STATIONS if len(names) > skipped + _STATIONS else None,
    )
