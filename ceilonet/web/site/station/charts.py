"""The series of the charts of housekeeping, health, the calibration constant and the corrections.

A response lists charts. A chart has a title, a unit and series; a series has a name, a colour and
points. A point is [x, y, standard uncertainty, remark], and a y of null breaks a line.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, date, datetime
from itertools import product
from typing import Any

from flask import Response, abort, jsonify, request

from ceilonet.model.units import DAY, ZERO_CELSIUS
from ceilonet.store.calibration import calibrations
from ceilonet.store.queries import overviews
from ceilonet.web import context
from ceilonet.web.overview import Row
from ceilonet.web.site import curtain, state

Chart = dict[str, Any]
Point = tuple[float, float | None, float | None, str]
_MAX_PROFILES = 1500  # Greatest number of profiles in a housekeeping chart; more are subsampled.
_MAX_GAP = 900  # Longest time without a profile that a housekeeping curve bridges, s.
_MAX_VERSIONS = 10  # Number of the newest versions of a correction that a chart shows.
_COLOURS = ("#0072b2", "#d55e00", "#009e73")  # The colours of a chart's series, from Okabe and Ito.
_GREY = "#8a93a0"
_MARKERS = {"rayleigh": "circle", "cloud": "square", "photometer": "triangle"}
_GIVEN = {"configured": _COLOURS[2], "nominal": _GREY}  # The constants that are not measured.
_BACKSCATTER = "Mm⁻¹ sr⁻¹"
_OPTICS = "Window and laser", "%", {"window_percent": "window", "laser_percent": "laser energy"}
#: Each chart's title and unit, and the view's columns with their names.
_HOUSEKEEPING = (
    _OPTICS,
    (
        "Temperatures",
        "°C",
        {
            "laser_temperature_k": "laser",
            "internal_temperature_k": "inside",
            "external_temperature_k": "outside",
        },
    ),
    ("Background light, in the instrument's unit", "", {"background": "background light"}),
)
_HEALTH = (_OPTICS, ("Noise at 1 km in the quietest hour", _BACKSCATTER, {"noise": "noise"}))
#: The conversion from a view's unit to each unit that differs from it.
_FROM_SI: dict[str, Callable[[float], float]] = {
    "°C": lambda kelvin: kelvin - ZERO_CELSIUS,
    _BACKSCATTER: lambda value: value * 1e6,
}


def _ms(time: datetime) -> float:
    return time.timestamp() * 1000


def _shown(value: float | None, unit: str) -> float | None:
    """Return a view's value in a chart's unit, or None if it is missing."""
    if value is None or not math.isfinite(value):
        return None
    return float(f"{_FROM_SI.get(unit, float)(value):.6g}")


def _series(name: str, colour: str, points: Sequence[Point], marker: str = "") -> dict[str, Any]:
    """Return a series, which is drawn as a line unless it has a marker."""
    return {"name": name, "colour": colour, "marker": marker, "points": points}


def _chart(title: str, unit: str, series: Sequence[dict[str, Any]]) -> Chart:
    filled = [one for one in series if any(point[1] is not None for point in one["points"])]
    return {"title": title, "unit": unit, "series": filled}


def _of_columns(
    rows: Sequence[Row], charts: Sequence[tuple[str, str, dict[str, str]]], max_gap: float
) -> Iterator[Chart]:
    """Yield charts of a view's columns, with lines that break at gaps over `max_gap` seconds."""
    times = [_ms(row["time"]) for row in rows]
    for title, unit, names in charts:
        series = []
        for colour, (column, name) in zip(_COLOURS, names.items(), strict=False):
            points: list[Point] = []
            for time, row in zip(times, rows, strict=True):
                if points and time - points[-1][0] > 1000 * max_gap:
                    points.append((time, None, None, ""))
                points.append((time, _shown(row[column], unit), None, ""))
            series.append(_series(name, colour, points))
        yield _chart(title, unit, series)


def _housekeeping(name: str) -> Iterator[Chart]:
    first, end = curtain.span()
    step = -(-int((end - first).astype(int)) // _MAX_PROFILES)
    columns = [column for _, _, names in _HOUSEKEEPING for column in names]
    rows = overviews.housekeeping(context.connection(), name, (first, end), columns, step)
    return _of_columns(rows, _HOUSEKEEPING, max(_MAX_GAP, 2 * step))


def _midnight(day: date) -> datetime:
    return datetime(day.year, day.month, day.day, tzinfo=UTC)


def _health(name: str) -> Iterator[Chart]:
    days = overviews.health(context.connection(), name)
    return _of_columns([row | {"time": _midnight(row["day"])} for row in days], _HEALTH, DAY)


def _steps(rows: Sequence[Row], ends: Sequence[datetime]) -> list[Point]:
    """Return a level line for each constant, from its `valid_from` to its end."""
    points: list[Point] = []
    for row, end in zip(rows, ends, strict=True):
        for time, word in ((row["valid_from"], "from"), (max(end, row["valid_from"]), "until")):
            remark = f"{word} this time, for {row['instrument']}"
            points.append((_ms(time), row["constant"], row["uncertainty"], remark))
        points.append((_ms(end), None, None, ""))
    return points


def _constant(name: str) -> Iterator[Chart]:
    attempts, periods = calibrations.history(context.connection(), name)
    end = state.current().rows.get(name, {}).get("last_result") or datetime.now(UTC)
    in_force = _steps(periods, [row["valid_to"] or end for row in periods])
    series = [_series("estimate in force", _COLOURS[0], in_force)]
    for method, colour in _GIVEN.items():
        if given := [row for row in attempts if row["method"] == method]:
            ends = [*(row["valid_from"] for row in given[1:]), end]
            series.append(_series(method, colour, _steps(given, ends)))
    measured = sorted({row["method"] for row in attempts} - _GIVEN.keys())
    for method, used in product(measured, (True, False)):
        points = [
            (_ms(row["valid_from"]), row["constant"], row["uncertainty"], row["reason"] or "")
            for row in attempts
            if (row["method"], row["accepted"]) == (method, used)
        ]
        title, colour = (method, "#1b2430") if used else (f"{method}, not used", _COLOURS[1])
        series.append(_series(title, colour, points, _MARKERS.get(method, "diamond")))
    yield _chart("Calibration constant", "", series)


def _corrections(name: str) -> Iterator[Chart]:
    """Yield the corrections that apply by the chosen day, against the range in m."""
    day = context.date_parameter("date") or state.newest_day(name)
    for kind, title, unit in (
        ("overlap", "True overlap over the manufacturer's", ""),
        ("background", "Background", _BACKSCATTER),
    ):
        last = context.day_bounds(day)[1]
        rows = overviews.corrections(context.connection(), name, kind, last, _MAX_VERSIONS)
        series = []
        for row in rows:
            learnt = row["measured"].date()
            remark = f"{row['instrument']}, learnt on {learnt}"
            remark += f" at {row['temperature_k']:.0f} K" if row["temperature_k"] else ""
            remark += "" if row["applied"] else ", not applied"
            newest = row is rows[0]
            points = [
                (x, _shown(y, unit), _shown(error, unit) if newest else None, remark)
                for x, y, error in zip(
                    row["range_m"], row["value"], row["uncertainty"], strict=True
                )
            ]
            style = (f"learnt on {learnt}", _COLOURS[0]) if newest else ("earlier", _GREY)
            series.append(_series(*style, points))
        yield _chart(title, unit, series)


_SECTIONS = {
    "housekeeping": _housekeeping,
    "health": _health,
    "constant": _constant,
    "corrections": _corrections,
}


def data() -> Response:
    charts = _SECTIONS.get(request.args.get("of", "")) or abort(404, "There is no such chart.")
    return jsonify(charts=list(charts(context.station())))
