"""The station page, whose scripts load the plots' data."""

from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

from flask import redirect, render_template, request
from werkzeug.wrappers import Response

from ceilonet.outputs.table import cell
from ceilonet.store.calibration import calibrations, corrections
from ceilonet.store.queries import views
from ceilonet.store.server import database
from ceilonet.text.decoding import normalise_name, safe_file_name
from ceilonet.web import context
from ceilonet.web.site import curtain, events, readings, state, words

_TOPS = (1000, 2000, 4000, 8000, 15_000)  # Upper limits of the height axis that the page offers, m.
_MAX_ROWS = 30  # Number of rows in the tables of calibrations, corrections and rejected files.


def day_and_top(name: str) -> tuple[date, int]:
    first, top = context.time_parameter("from"), request.args.get("top", 4000, int)
    day = context.date_parameter("date")
    if day is None:
        day = state.newest_day(name) if first is None else date.fromisoformat(str(first)[:10])
    return day, top if 100 <= top <= _TOPS[-1] else 4000


def _details(name: str) -> dict[str, Any]:
    connection, row = context.connection(), state.current().rows.get(name)
    return {
        "events": events.by_station([row] if row else [], None).get(name, ()),
        "attempts": calibrations.history(connection, name)[0][::-1][:_MAX_ROWS],
        "corrections": corrections.history(connection, name)[::-1][:_MAX_ROWS],
        "files": views.problem_files(connection, name, _MAX_ROWS),
    }


def page() -> str | Response:
    now, details, typed = state.current(), None, request.args.get("name", "")
    if normalise_name(typed) in now.aerodromes:
        return redirect(f"aerodrome?{request.query_string.decode('latin-1')}")
    name = typed if now.down and typed in now.rows else context.station()
    (day, top), row, clock = day_and_top(name), now.rows.get(name), datetime.now(UTC)
    newest = (row or {}).get("last_result") or clock
    if not now.down:
        with suppress(*database.ERRORS):
            details = _details(name)
    return render_template(
        "station/page.html",
        now=now,
        down=details is None,
        name=name,
        row=row and row | {"readings": readings.newest(row, clock)},
        details=details,
        day=day,
        newest_day=state.newest_day(name),
        top=top,
        tops=_TOPS,
        fields=curtain.FIELDS,
        views=[view for view in views.SERIES if view != "current_sky"],
        data={"name": name, "newest": newest.timestamp() * 1000}
        | {"cell": cell(name), "file": safe_file_name(name), "words": words.for_scripts()},
    )
