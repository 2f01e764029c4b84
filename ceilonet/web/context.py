"""The context of the current request: its station, its span of time and its database connection."""

from contextlib import suppress
from datetime import UTC, date, datetime
from typing import cast

import numpy as np
from flask import abort, current_app, g, request
from sqlalchemy import Connection
from werkzeug.exceptions import BadRequest

from ceilonet.model.units import DAY
from ceilonet.store import stations
from ceilonet.store.products.results import Bounds
from ceilonet.store.server import database, schema
from ceilonet.text.decoding import normalise_name
from ceilonet.web.backend import Backend

YEARS = range(1900, 2201)


def backend() -> Backend:
    return cast(Backend, current_app.config["BACKEND"])


def connection() -> Connection:
    """Return the request's database connection, all of whose queries see the same snapshot."""
    if not backend().database_up:
        abort(503, "The database is unavailable.")
    if "connection" not in g:
        opened = g.resources.enter_context(database.snapshot(database.engine(backend().url)))
        database.limit_statements(opened, g.limit.query_seconds)
        schema.require_readable(opened)
        g.connection = opened
    return cast(Connection, g.connection)


def station_names() -> list[str]:
    configured = backend().names
    return stations.names(connection()) if configured is None else configured


def station(typed: str | None = None) -> str:
    name = normalise_name(request.args.get("name", "") if typed is None else typed)
    return name if name in station_names() else abort(404, "There is no such station.")


def aerodromes() -> dict[str, list[str]]:
    """Return the stations that the site shows at each aerodrome."""
    shown, stored = set(station_names()), stations.by_aerodrome(connection())
    return {name: own for name, all_ in stored.items() if (own := [s for s in all_ if s in shown])}


def station_or_aerodrome(typed: str) -> str:
    name = normalise_name(typed)
    return name if name not in station_names() and name in aerodromes() else station(typed)


def time_parameter(key: str) -> np.datetime64 | None:
    """Return the time in a query parameter, which is in UTC unless it has an offset."""
    if not (text := request.args.get(key)):
        return None
    with suppress(ValueError):
        # The plus sign of an offset arrives as a space unless the client has escaped it.
        time = datetime.fromisoformat(text[:13] + text[13:].replace(" ", "+"))
        if time.year in YEARS:
            return np.datetime64(int(time.replace(tzinfo=time.tzinfo or UTC).timestamp()), "s")
    raise BadRequest(f"'{key}' should be a date or time in 1900-2200, such as 2024-06-15T12:00Z.")


def date_parameter(key: str) -> date | None:
    if (midnight := time_parameter(key)) is not None and midnight.astype(int) % DAY:
        abort(400, f"'{key}' should be a date, written as 2024-06-15.")
    return None if midnight is None else date.fromisoformat(str(midnight)[:10])


def day_bounds(day: date) -> Bounds:
    """Return the bounds of a UTC day, which excludes 00:00 and includes 24:00 like a daily file."""
    midnight = np.datetime64(day, "s")
    return midnight, midnight + DAY


def requested_span() -> tuple[np.datetime64 | None, np.datetime64 | None]:
    """Return the start (included) and end (excluded) given by `from` and `to`, or by `day`."""
    first, end = time_parameter("from"), time_parameter("to")
    if day := date_parameter("day"):
        if first is not None or end is not None:
            abort(400, "Give 'day' in place of 'from' and 'to', not together with them.")
        first, end = (bound + 1 for bound in day_bounds(day))
    if first is not None and end is not None and end <= first:
        abort(400, "'to' must lie after 'from', because the end is not included.")
    return first, end


def limit_span(bounds: Bounds, days: int) -> None:
    if bounds[1] - bounds[0] > days * DAY + 1:
        abort(400, f"The span is too long: ask for {days} days or fewer at a time.")
