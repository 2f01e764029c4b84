"""The record of which configuration produced the results of each period."""

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.grid import EARLIEST, LATEST
from ceilonet.model.settings import Station
from ceilonet.store.server.database import run
from ceilonet.store.server.times import from_sql

_TIME = "tstzmultirange(tstzrange(:first, :end))"


def record(
    connection: Connection, station_id: int, digest: str, first: np.datetime64, end: np.datetime64
) -> None:
    """Record that the configuration with this digest produced the results of a period."""
    sql = f"""
        UPDATE ceilonet_store.made_with SET times = times - {_TIME}
        WHERE station_id = :id AND digest <> :digest AND times && {_TIME};
        INSERT INTO ceilonet_store.made_with AS m VALUES (:id, :digest, {_TIME})
        ON CONFLICT (station_id, digest) DO UPDATE SET times = m.times + excluded.times
    """
    run(connection, sql, id=station_id, digest=digest, first=first, end=end)


def outdated(
    connection: Connection, name: str, station: Station
) -> tuple[np.datetime64, np.datetime64] | None:
    """Return the first and last stamp of results computed with outdated settings, or None."""
    sql = f"""
        SELECT min(p.first), max(p.last) FROM ceilonet_store.made_with m
        JOIN ceilonet_store.station s ON s.id = m.station_id,
        unnest(times * {_TIME}) AS r,
        LATERAL (SELECT min(time) AS first, max(time) AS last FROM ceilonet_store.profile
            WHERE station_id = s.id AND time > lower(r) AND time <= upper(r) AND time < :end) AS p
        WHERE s.name = :name AND digest <> :digest
    """
    ends: list[np.datetime64] = []
    for first, end, config in station.split_span(EARLIEST, LATEST):
        row = run(connection, sql, name=name, digest=config.digest, first=first, end=end).one()
        ends += map(from_sql, filter(None, row))
    return (min(ends), max(ends)) if ends else None
