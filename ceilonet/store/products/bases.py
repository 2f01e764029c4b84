"""The record of what the stored results were made from: their inputs, and their configuration."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.units import DAY
from ceilonet.store.server import tables
from ceilonet.store.server.database import fetch, fetch_time, run

RESULTS = tuple(tables.info("fields"))  # The tables that hold the results of an interval.
_SPAN = "tstzmultirange(tstzrange(:first, :last, '(]'))"


class Unit(NamedTuple):
    """The results that are made and withdrawn together: an interval's, or a calibration day's."""

    after: np.datetime64
    end: np.datetime64
    basis: int | None  # The digest of the inputs; None if it is unknown, or if rows are missing.


def of_intervals(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> list[Unit]:
    """Return the stored intervals that overlap a period, each with the length it was made with."""
    rows = " UNION ALL ".join(
        f"""SELECT '{table}' AS source, time, provenance_id, basis FROM ceilonet_store.{table}
        WHERE station_id = :id
            AND time BETWEEN :first - interval '1 h' AND :last + interval '1 h'"""
        for table in RESULTS
    )
    sql = f"""
        WITH stored AS MATERIALIZED ({rows}), lengths AS MATERIALIZED (
            SELECT id, (settings ->> 'interval')::integer * interval '1 s' AS length
            FROM ceilonet_store.provenance WHERE id IN (SELECT provenance_id FROM stored))
        SELECT min(start), start + length, CASE WHEN count(DISTINCT source) = {len(RESULTS)}
            AND count(basis) = count(*) AND min(basis) = max(basis) THEN min(basis) END
        FROM stored JOIN lengths ON id = provenance_id,
            date_bin(length, time - interval '1 s', 'epoch') AS start
        WHERE start < :last AND start + length >= :first GROUP BY 2
    """
    return [Unit(*row) for row in fetch(connection, sql, id=station_id, first=first, last=last)]


def of_days(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> list[Unit]:
    """Return the stored calibration days that overlap a period."""
    sql = """
        SELECT time, max(basis) FROM (
            SELECT station_id, time, basis FROM ceilonet_store.calibration_day
            UNION ALL SELECT station_id, valid_from, NULL FROM ceilonet_store.calibration
            WHERE method NOT IN ('nominal', 'configured', 'manual') AND NOT withdrawn
            UNION ALL SELECT station_id, measured, NULL FROM ceilonet_store.correction
            WHERE reason IS NOT NULL) AS days
        WHERE station_id = :id AND time >= :first AND time < :last + interval '24 h' GROUP BY 1
    """
    rows = fetch(connection, sql, id=station_id, first=first, last=last)
    return [Unit(end - DAY, end, basis) for end, basis in rows]


def days(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> Iterator[tuple[np.datetime64, np.datetime64]]:
    """Yield the parts of a period, one for each UTC day that has profiles or results."""
    columns = dict.fromkeys(("profile", *RESULTS), "time") | {"calibration": "valid_from"}
    earliest = (
        f"""(SELECT min({time}) FROM ceilonet_store.{table}
        WHERE station_id = :id AND {time} BETWEEN :first AND :last)"""
        for table, time in columns.items()
    )
    sql = f"SELECT least({', '.join(earliest)})"
    while first <= last and (
        stored := fetch_time(connection, sql, id=station_id, first=first, last=last)
    ):
        end = stored + -stored.astype(int) % DAY
        yield max(first, end - DAY + 1), min(end, last)
        first = end + 1


def record_configuration(
    connection: Connection,
    station_id: int,
    kind: str,
    label: str,
    whole: Sequence[np.datetime64],
    partly: Sequence[np.datetime64],
) -> bool:
    """Record a period's configuration, and return whether that has replaced another one."""
    sql = f"""
        INSERT INTO ceilonet_store.made_with AS m (station_id, kind, digest, times)
        VALUES (:id, :kind, :label, tstzmultirange(tstzrange(:start, :end, '(]')))
        ON CONFLICT (station_id, kind, digest) DO UPDATE SET times = m.times + excluded.times;
        UPDATE ceilonet_store.made_with SET times = times - {_SPAN}
        WHERE station_id = :id AND kind = :kind AND digest <> :label AND times && {_SPAN}
    """
    spans = dict(zip(("first", "last", "start", "end"), (*whole, *partly), strict=True))
    return bool(run(connection, sql, id=station_id, kind=kind, label=label, **spans).rowcount)


def made_otherwise(
    connection: Connection, station_id: int, kind: str, pattern: str, span: Sequence[np.datetime64]
) -> list[np.datetime64]:
    """Return the first and last profile in (start, end] whose results match no such label."""
    sql = f"""
        SELECT min(p.first), max(p.last) FROM ceilonet_read.made_with m,
        unnest(times * {_SPAN}) AS r,
        LATERAL (SELECT min(time) AS first, max(time) AS last FROM ceilonet_read.profile
            WHERE station_id = :id AND time > lower(r) AND time <= upper(r)) AS p
        WHERE station_id = :id AND kind = :kind AND digest NOT LIKE :pattern
    """
    values = {"kind": kind, "pattern": pattern, "first": span[0], "last": span[1]}
    return list(filter(None, fetch(connection, sql, id=station_id, **values)[0]))
