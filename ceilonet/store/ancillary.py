"""Storage of soundings and sun photometer readings."""

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Times
from ceilonet.model.context import Photometry, Sounding
from ceilonet.readers.ancillary import Ancillary
from ceilonet.store.server.database import fetch, run
from ceilonet.store.server.times import all_from_sql

#: A sounding is stored as a little-endian float32 matrix with these columns. Never reorder them.
_COLUMNS = ("altitude", "pressure", "temperature", "vapour_pressure", "wind_speed")


def add_soundings(connection: Connection, station_id: int, soundings: list[Sounding]) -> Times:
    """Store soundings and return the changed launch times. The version with more levels is kept."""
    sql = """
        INSERT INTO ceilonet_store.sounding AS s VALUES (:id, :time, :levels)
        ON CONFLICT (station_id, time) DO UPDATE SET levels = excluded.levels
        WHERE (length(excluded.levels), excluded.levels) > (length(s.levels), s.levels)
    """
    changed = []
    for sounding in soundings:
        columns = [getattr(sounding, name) for name in _COLUMNS]
        levels = np.column_stack(columns).astype("<f4").tobytes()
        if run(connection, sql, id=station_id, time=sounding.time, levels=levels).rowcount:
            changed.append(sounding.time)
    return np.array(changed, "datetime64[s]")


def soundings(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> tuple[Sounding, ...]:
    sql = """
        SELECT time, levels FROM ceilonet_store.sounding
        WHERE station_id = :id AND time BETWEEN :first AND :last ORDER BY time
    """
    stored = []
    for time, levels in fetch(connection, sql, id=station_id, first=first, last=last):
        columns = np.frombuffer(levels, "<f4").reshape(-1, len(_COLUMNS)).T.astype(float)
        stored.append(Sounding(time, **dict(zip(_COLUMNS, columns, strict=True))))
    return tuple(stored)


def add_photometry(connection: Connection, station_id: int, file: Ancillary) -> Times:
    """Store sun photometer readings, and return the times of the new or changed readings.

    Of two readings at one time, the higher AERONET data level is kept, and then the later revision.
    """
    sql = """
        WITH new AS (
            SELECT * FROM unnest(:time, CAST(:depth AS real[]), CAST(:exponent AS real[]))
                AS r (time, depth, exponent)),
        written AS (
            INSERT INTO ceilonet_store.photometry AS p
                (station_id, quality, revision, time, depth, exponent)
            SELECT :id, :level, CAST(:revision AS float8[]), * FROM new
            ON CONFLICT (station_id, time) DO UPDATE SET (quality, revision, depth, exponent)
                = (excluded.quality, excluded.revision, excluded.depth, excluded.exponent)
            WHERE (excluded.quality, excluded.revision) >= (p.quality, p.revision)
            RETURNING time, depth, exponent)
        SELECT time FROM written WHERE NOT EXISTS (
            SELECT FROM ceilonet_store.photometry old
            WHERE station_id = :id AND quality <> 1
                AND old.time = written.time
                AND (old.depth, old.exponent) = (written.depth, written.exponent))
    """
    if not len(file.photometry.time):
        return file.photometry.time
    values = {"level": file.level, "revision": list(file.revision), **vars(file.photometry)}
    return all_from_sql(run(connection, sql, id=station_id, **values).scalars())


def photometry(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> Photometry:
    """Return the sun photometer readings, except the level 1.0 data that release 0.1.1 stored."""
    sql = """
        SELECT extract(epoch FROM time)::float8, depth::float8, exponent::float8
        FROM ceilonet_store.photometry
        WHERE station_id = :id AND quality <> 1 AND time BETWEEN :first AND :last ORDER BY time
    """
    rows = run(connection, sql, id=station_id, first=first, last=last).all()
    seconds, depth, exponent = np.array(rows, float).reshape(-1, 3).T
    return Photometry(seconds.astype(np.int64).astype("datetime64[s]"), depth, exponent)
