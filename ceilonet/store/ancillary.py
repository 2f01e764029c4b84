"""Soundings and sun photometer readings."""

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Times
from ceilonet.model.context import Photometry, Sounding
from ceilonet.store.server.database import run
from ceilonet.store.server.times import all_from_sql, from_sql

_COLUMNS = ("altitude", "pressure", "temperature", "vapour_pressure", "wind_speed")


def add_soundings(connection: Connection, station_id: int, soundings: list[Sounding]) -> Times:
    """The launches that are new. Of two versions the fuller one stays, whichever came first."""
    sql = """
        INSERT INTO ceilonet_store.sounding AS s VALUES (:id, :time, :levels)
        ON CONFLICT (station_id, time) DO UPDATE SET levels = excluded.levels
        WHERE (length(excluded.levels), excluded.levels) > (length(s.levels), s.levels)
    """
    changed = []
    for one in soundings:
        levels = np.column_stack([getattr(one, name) for name in _COLUMNS]).astype("<f4").tobytes()
        if run(connection, sql, id=station_id, time=one.time, levels=levels).rowcount:
            changed.append(one.time)
    return np.array(changed, "datetime64[s]")


def soundings(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> tuple[Sounding, ...]:
    sql = """
        SELECT time, levels FROM ceilonet_store.sounding
        WHERE station_id = :id AND time BETWEEN :first AND :last ORDER BY time
    """
    found = run(connection, sql, id=station_id, first=first, last=last)
    return tuple(
        Sounding(from_sql(time), *np.frombuffer(levels, "<f4").reshape(-1, 5).T.astype(float))
        for time, levels in found
    )


def add_photometry(
    connection: Connection, station_id: int, readings: Photometry, level: float
) -> Times:
    """The times of the readings that are new, or of a better level than those stored."""
    sql = """
        INSERT INTO ceilonet_store.photometry AS p (station_id, quality, time, depth, exponent)
        SELECT :id, :level, * FROM unnest(:time, :depth, :exponent)
        ON CONFLICT (station_id, time) DO UPDATE
        SET (quality, depth, exponent) = (excluded.quality, excluded.depth, excluded.exponent)
        WHERE (excluded.quality, excluded.depth) > (p.quality, p.depth) RETURNING time
    """
    if not len(readings.time):
        return readings.time
    return all_from_sql(
        run(connection, sql, id=station_id, level=level, **vars(readings)).scalars()
    )


def photometry(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> Photometry:
    sql = """
        SELECT extract(epoch FROM time)::float8, depth::float8, exponent::float8
        FROM ceilonet_store.photometry
        WHERE station_id = :id AND time BETWEEN :first AND :last ORDER BY time
    """
    found = run(connection, sql, id=station_id, first=first, last=last).all()
    seconds, depth, exponent = np.array(found, float).reshape(-1, 3).T
    return Photometry(seconds.astype(np.int64).astype("datetime64[s]"), depth, exponent)
