"""The aerodrome page: the present sky condition, a day's reports, and the ceilometers' states."""

from datetime import UTC, date, datetime, timedelta
from typing import Any

from flask import abort, render_template, request

from ceilonet.model.units import DAY, FOOT
from ceilonet.store import stations
from ceilonet.store.products import sky_condition
from ceilonet.store.queries import views
from ceilonet.text.decoding import normalise_name
from ceilonet.web import context
from ceilonet.web.site import readings, state

CURRENT_FOR = timedelta(minutes=10)  # Age beyond which a report is not shown as the present sky.
_HEIGHTS_FT = (0, 200, 500, 1000, 1500, 3000, 5000, 10_000)  # The chart's grid lines.


def _chart_height(feet: float) -> float:
    """Return the position in % from the chart's top. A square root scale spreads the low cloud."""
    return round(float(96 - 92 * min(feet / _HEIGHTS_FT[-1], 1) ** 0.5), 1)


def _chart(rows: list[Any], midnight: datetime) -> dict[str, Any]:
    """Return the marks of the day's chart, at positions in % of its width and height."""
    marks, unknown, special = [], [], []
    for row in rows:
        x = round(100 * (row.time - midnight).total_seconds() / DAY, 2)
        heights = [*(row.bases_m or ()), row.ceiling_m]
        marks += [(x, _chart_height(h / FOOT), h == row.ceiling_m) for h in {*heights} - {None}]
        unknown += [x] * (row.metar in ("//////", "VV///"))
        special += [x] * getattr(row, "speci", False)
    grid = [(feet, _chart_height(feet)) for feet in _HEIGHTS_FT]
    return {"marks": marks, "unknown": unknown, "special": special, "grid": grid}


def page() -> str:
    name, connection = normalise_name(request.args.get("name", "")), context.connection()
    members = context.aerodromes().get(name) or abort(404, "There is no such aerodrome.")
    newest = stations.newest_at(connection, name)
    last = datetime.now(UTC).date() if newest is None else date.fromisoformat(str(newest - 1)[:10])
    day = context.date_parameter("date") or last
    routine, minutes = (
        list(views.rows(connection, view, name, *context.day_bounds(day)))
        for view in views.OF_AERODROMES
    )
    listed = [("METAR", row) for row in routine] + [("SPECI", row) for row in minutes if row.speci]
    now, covered = state.current(), {row.time for row in minutes}
    charted = minutes + [row for row in routine if row.time not in covered]
    current, clock = sky_condition.current(connection, [name]).get(name), datetime.now(UTC)
    is_current = current and readings.is_current(current.time, CURRENT_FOR, clock)
    rows = [now.rows[member] for member in members if member in now.rows]
    return render_template(
        "aerodrome.html",
        now=now,
        name=name,
        current=current,
        until=current.time + CURRENT_FOR if current and is_current else None,
        rows=[row | {"readings": readings.newest(row, clock)} for row in rows],
        day=day,
        one_day=timedelta(1),
        reports=sorted(listed, key=lambda entry: entry[1].time, reverse=True),
        chart=_chart(charted, datetime(day.year, day.month, day.day, tzinfo=UTC)),
        foot=FOOT,
    )
