"""Storage of the routine sky conditions, and of the aerodromes' reports for each minute."""

import json
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Floats, Times
from ceilonet.model.products import Report
from ceilonet.store import changes
from ceilonet.store.products.results import Bounds
from ceilonet.store.server.database import Lock, fetch, fetch_time, lock, run

#: The columns that hold the fields of a `Report`, in the same order, with their types.
_COLUMNS = {
    "time": "timestamptz",
    "metar": "text",
    "coverage": "real",
    "ceiling": "real",
    "total_oktas": "integer",
    "bases": "real[]",
    "oktas": "integer[]",
    "basis": "bigint",
}
_NAMES = ", ".join(_COLUMNS)
_NEW_ROWS = f"""json_to_recordset(CAST(:rows AS json))
    AS new ({", ".join(f"{name} {kind}" for name, kind in _COLUMNS.items())})"""
_WITHIN = "name = :name AND time > :after AND time <= :last"


def _as_json(reports: Sequence[Report]) -> str:
    rows = [dict(zip(_COLUMNS, vars(report).values(), strict=True)) for report in reports]
    return json.dumps(rows, default=lambda time: f"{time}Z")


def lock_reports(connection: Connection, name: str) -> None:
    """Lock a station's or an aerodrome's reports for writing until the transaction ends."""
    lock(connection, Lock.SKY, zlib.crc32(name.encode()) >> 1)


def pop(connection: Connection, name: str, bounds: Bounds) -> list[Report]:
    """Delete and return the routine reports of a station or an aerodrome in a period."""
    sql = f"DELETE FROM ceilonet_store.sky WHERE {_WITHIN} RETURNING {_NAMES}"
    rows = fetch(connection, sql, name=name, after=bounds[0], last=bounds[1])
    if rows:
        changes.add(connection, name, {"sky": bounds})
    return [Report(*row) for row in rows]


def load(connection: Connection, table: str, name: str, bounds: Bounds) -> list[Report]:
    sql = f"SELECT {_NAMES} FROM ceilonet_store.{table} WHERE {_WITHIN}"
    rows = fetch(connection, sql, name=name, after=bounds[0], last=bounds[1])
    return [Report(*row) for row in rows]


def add(connection: Connection, name: str, aerodrome: bool, reports: Sequence[Report]) -> None:
    sql = f"""INSERT INTO ceilonet_store.sky (name, aerodrome, {_NAMES})
        SELECT :name, :aerodrome, * FROM {_NEW_ROWS}"""
    if reports:
        run(connection, sql, name=name, aerodrome=aerodrome, rows=_as_json(reports))
        changes.add(connection, name, {"sky": (reports[0].time, reports[-1].time)})


def withdraw_baseless(connection: Connection, station_id: int, bounds: Bounds) -> None:
    """Delete a station's and all aerodromes' reports for which no cloud base is stored."""
    routine = "(aerodrome OR name = (SELECT name FROM ceilonet_store.station WHERE id = :id))"
    for table, own, seconds in (("sky", routine, 1800), ("sky_minute", "true", 600)):
        sql = f"""
            WITH gone AS (
                DELETE FROM ceilonet_store.{table} r
                WHERE {own} AND time > :after AND time <= :last AND NOT EXISTS (
                    SELECT FROM ceilonet_store.station s, ceilonet_store.cloud c
                    WHERE r.name IN (s.name, s.aerodrome) AND c.station_id = s.id
                        AND c.time > r.time - interval '{seconds} s' AND c.time <= r.time)
                RETURNING name, time)
            SELECT name, min(time), max(time) FROM gone GROUP BY 1
        """
        for name, first, last in fetch(
            connection, sql, id=station_id, after=bounds[0], last=bounds[1]
        ):
            changes.add(connection, name, {table: (first, last)})


def newest_minute(connection: Connection, name: str) -> np.datetime64 | None:
    sql = "SELECT max(time) FROM ceilonet_store.sky_minute WHERE name = :name"
    return fetch_time(connection, sql, name=name)


def replace_minutes(
    connection: Connection, name: str, bounds: Bounds, reports: Sequence[Report], kept: Bounds
) -> None:
    """Replace an aerodrome's minutes within `bounds`, and delete those outside `kept`."""
    sql = f"""
        DELETE FROM ceilonet_store.sky_minute WHERE {_WITHIN};
        INSERT INTO ceilonet_store.sky_minute (name, {_NAMES}) SELECT :name, * FROM {_NEW_ROWS};
        WITH old AS (DELETE FROM ceilonet_store.sky_minute
                WHERE name = :name AND time <= :oldest RETURNING time),
            new AS (DELETE FROM ceilonet_store.sky_minute
                WHERE name = :name AND time > :newest RETURNING time)
        SELECT min(time), max(time) FROM (TABLE old UNION TABLE new) gone GROUP BY time > :newest
    """
    times = {"after": bounds[0], "last": bounds[1], "oldest": kept[0], "newest": kept[1]}
    for first, last in fetch(connection, sql, name=name, rows=_as_json(reports), **times):
        changes.add(connection, name, {"sky_minute": (first, last)})


def ceilings(connection: Connection, name: str, bounds: Bounds) -> tuple[Times, Floats]:
    """Return the minutes' times and ceilings in m: infinite for none, and NaN if unknown."""
    sql = f"""
        SELECT time, coalesce(ceiling, CASE WHEN metar LIKE '%/////' OR metar = 'VV///'
            THEN real 'NaN' ELSE real 'Infinity' END)
        FROM ceilonet_store.sky_minute WHERE {_WITHIN} ORDER BY time
    """
    rows = fetch(connection, sql, name=name, after=bounds[0], last=bounds[1])
    return np.array([row[0] for row in rows], "M8[s]"), np.array([row[1] for row in rows], float)


def set_special(connection: Connection, name: str, bounds: Bounds, times: Times) -> None:
    """Mark these minutes as SPECI, and the other minutes within `bounds` as not."""
    sql = f"""UPDATE ceilonet_store.sky_minute SET speci = NOT speci
        WHERE {_WITHIN} AND speci <> (time = ANY(CAST(:times AS timestamptz[])))"""
    run(connection, sql, name=name, after=bounds[0], last=bounds[1], times=times)
    changes.add(connection, name, {"sky_minute": bounds})


def current(connection: Connection, names: list[str]) -> dict[str, Any]:
    """Return the newest row of the view `current_sky` for each of these aerodromes that has one."""
    sql = """SELECT c.* FROM unnest(CAST(:names AS text[])) AS name, LATERAL (
        SELECT * FROM current_sky WHERE station = name ORDER BY time DESC LIMIT 1) AS c"""
    return {row.station: row for row in run(connection, sql, names=names)}
