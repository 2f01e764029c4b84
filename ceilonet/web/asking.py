"""What a request asks about: a station, a span of time, and the database to read."""

from datetime import UTC, date, datetime

import numpy as np
from flask import abort, current_app, g, request
from sqlalchemy import Connection

from ceilonet.model.units import DAY
from ceilonet.store import stations
from ceilonet.store.results import Bounds
from ceilonet.store.server import database, schema
from ceilonet.text.decoding import normal_name
from ceilonet.web.backend import Backend

YEARS = range(1900, 2201)


def backend() -> Backend:
    current: Backend = current_app.config["BACKEND"]
    return current


def connection() -> Connection:
    """One snapshot for the whole request."""
    if not backend().database_up:
        abort(503, "The database is unavailable.")
    if "connection" not in g:
        opened = g.resources.enter_context(database.snapshot(database.engine(backend().url)))
        database.limit_statements(opened, g.limit.query_seconds)
        schema.require_readable(opened)
        g.connection = opened
    found: Connection = g.connection
    return found


def names() -> list[str]:
    listed = backend().names
    return stations.names(connection()) if listed is None else listed


def station(typed: str | None = None) -> str:
    name = normal_name(request.args.get("name", "") if typed is None else typed)
    return name if name in names() else abort(404, "There is no such station.")


def moment(key: str) -> np.datetime64 | None:
    """In UTC, unless it has an offset. An unquoted + in a URL arrives as a space."""
    if not (text := request.args.get(key)):
        return None
    try:
        time = datetime.fromisoformat(text[:13] + text[13:].replace(" ", "+"))
        if time.year in YEARS:
            return np.datetime64(int(time.replace(tzinfo=time.tzinfo or UTC).timestamp()), "s")
    except ValueError:
        pass
    return abort(
        400, f"'{key}' should be a date or time from 1900 to 2200, such as 2024-06-15T12:00Z."
    )


def day(key: str) -> date | None:
    if (midnight := moment(key)) is not None and midnight.astype(int) % DAY:
        abort(400, f"'{key}' should be a date, written as 2024-06-15.")
    return None if midnight is None else date.fromisoformat(str(midnight)[:10])


def of_day(chosen: date) -> Bounds:
    """As in a daily file: after 00:00 and up to 24:00."""
    midnight = np.datetime64(chosen, "s")
    return midnight, midnight + DAY


def ends() -> tuple[np.datetime64 | None, np.datetime64 | None]:
    """`from`, which is included, and `to`, which is not; or `day` in their place."""
    first, end = moment("from"), moment("to")
    if chosen := day("day"):
        if first is not None or end is not None:
            abort(400, "'day' stands in place of 'from' and 'to'.")
        first, end = (bound + 1 for bound in of_day(chosen))
    if first is not None and end is not None and end <= first:
        abort(400, "'to' must lie after 'from': it is not included.")
    return first, end


def at_most(bounds: Bounds, days: int) -> Bounds:
    if bounds[1] - bounds[0] > days * DAY + 1:
        abort(400, f"The span is too long: ask for {days} days or fewer at a time.")
    return bounds
