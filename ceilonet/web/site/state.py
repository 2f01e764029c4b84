"""The stations' present state, cached so that it can be shown while the database is down."""

import time
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from typing import Any

from ceilonet.store import stations
from ceilonet.store.queries import overviews
from ceilonet.store.server import database
from ceilonet.web import context

_CACHE_TIME = 3.0  # Time for which the stations' state is served without a new query, s.


@dataclass
class State:
    #: Each station's joined row of the views `station_status` and `latest`, by station name.
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)
    aerodromes: dict[str, list[str]] = field(default_factory=dict)  # Each aerodrome's stations.
    seen: datetime | None = None  # Time of the last status query that succeeded, shown on pages.
    down: bool = False  # Whether the database is unavailable.
    read_at: float = -_CACHE_TIME  # Monotonic time of the last status query that succeeded.


_cache = State()


def current() -> State:
    if not context.backend().database_up:
        _cache.down = True
    elif _cache.down or time.monotonic() - _cache.read_at > _CACHE_TIME:
        try:
            more = overviews.beside_latest(context.connection())
            rows = stations.status_and_latest(context.connection(), context.station_names())
            _cache.rows = {row["station"]: row | more[row["station"]] for row in rows}
            _cache.aerodromes = context.aerodromes()
            _cache.seen, _cache.down, _cache.read_at = datetime.now(UTC), False, time.monotonic()
        except database.ERRORS:
            _cache.down = True
    return _cache


def newest_day(name: str) -> date:
    """Return the day of a station's newest result. A result at midnight ends the day before."""
    newest = current().rows.get(name, {}).get("last_result") or datetime.now(UTC)
    return (newest - timedelta(seconds=1)).astimezone(UTC).date()
