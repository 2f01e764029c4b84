"""The stations' present state. It is cached, to be shown while the database is down."""

import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from ceilonet.store import overviews, stations
from ceilonet.store.server import database
from ceilonet.web import asking

#: Seconds for which it is served again.
_FRESH = 3.0


@dataclass
class State:
    #: Of `station_status` and `latest` together, by name.
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)
    seen: datetime | None = None
    down: bool = False
    read_at: float = -_FRESH


_kept = State()


def current() -> State:
    if not asking.backend().database_up:
        _kept.down = True
    elif _kept.down or time.monotonic() - _kept.read_at > _FRESH:
        try:
            connection, names = asking.connection(), asking.names()
            latest, depths = stations.latest(connection, names), overviews.newest_depths(connection)
            _kept.rows = {
                name: latest[name] | row | {"aod": depths.get(name)}
                for row in stations.status(connection, names)
                for name in [row["station"]]
            }
            _kept.seen, _kept.down, _kept.read_at = datetime.now(UTC), False, time.monotonic()
        except database.ERRORS:
            _kept.down = True
    return _kept
