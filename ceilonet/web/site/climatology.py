"""The climatology page: mixing layer height and frequency of low ceilings, by month and hour."""

from calendar import month_abbr, monthrange
from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

import numpy as np
from flask import abort, render_template, request

from ceilonet.model.units import DAY, FOOT, HOUR
from ceilonet.store import stations
from ceilonet.store.queries import overviews
from ceilonet.web import context
from ceilonet.web.site import state

_CEILINGS = (200, 500, 1000, 1500, 3000)  # Ceiling thresholds that the page offers, ft.


class Cell(NamedTuple):
    value: float | None
    coverage: float  # Share of this hour, over the month's days so far, that has a value.


def _seconds_so_far(year: int, month: int, hour: int) -> float:
    """Return how much of one hour of the day has passed in a month, in s, but at least 1."""
    passed = (datetime.now(UTC) - datetime(year, month, 1, hour, tzinfo=UTC)).total_seconds()
    days, rest = divmod(passed, DAY)
    return max(min(days * HOUR + min(rest, HOUR), monthrange(year, month)[1] * HOUR), 1)


def _table(rows: Sequence[Any], year: int) -> dict[str, list[Cell]]:
    """Return 24 hourly cells for each month with data."""
    cells = {(month, hour): (value, seconds) for month, hour, value, seconds in rows}
    return {
        month_abbr[month]: [
            Cell(value, min(seconds / _seconds_so_far(year, month, hour), 1))
            for hour in range(24)
            for value, seconds in [cells.get((month, hour), (None, 0))]
        ]
        for month in sorted({month for month, _ in cells})
    }


def page() -> str:
    name, connection = context.station(), context.connection()
    year = request.args.get("year", state.newest_day(name).year, int)
    ceiling = request.args.get("ceiling", 1000, int)
    if year not in context.YEARS or not 0 < ceiling < 50_000:
        abort(400, "Give a year such as 2024, and the ceiling in feet.")
    station_id = stations.find(connection, name)
    bounds = np.datetime64(date(year, 1, 1), "s"), np.datetime64(date(year + 1, 1, 1), "s")
    heights = _table(overviews.daily_cycle(connection, station_id, bounds), year)
    low_ceilings = overviews.low_ceilings(connection, station_id, bounds, ceiling * FOOT)
    return render_template(
        "climatology.html",
        now=state.current(),
        name=name,
        year=year,
        ceiling=ceiling,
        ceilings=_CEILINGS,
        heights=heights,
        highest=max((cell.value or 1 for row in heights.values() for cell in row), default=1),
        low=_table(low_ceilings, year),
    )
