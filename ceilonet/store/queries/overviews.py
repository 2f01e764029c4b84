"""Queries for the web site: the whole network at one time, and one station over a long period."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Array
from ceilonet.model.flags import Flag
from ceilonet.model.products import Intervals
from ceilonet.model.units import DAY
from ceilonet.store.products.results import IN_BOUNDS, Bounds
from ceilonet.store.server import binary
from ceilonet.store.server.database import run


def network_at(connection: Connection, time: np.datetime64) -> dict[str, dict[str, Any]]:
    """Return each station's last results in the half hour up to `time`. Missing values are None."""
    sql = """
        SELECT * FROM (SELECT id, name AS station FROM ceilonet_read.station) AS s
        LEFT JOIN (
            SELECT DISTINCT ON (1) m.station, m.time, m.height_m AS mlh_m,
                m.uncertainty_m AS mlh_uncertainty_m, m.flags AS mlh_flags, a.aod,
                m.time AS aod_time
            FROM mlh m JOIN aerosol_column a USING (station, time)
            WHERE m.time > :after AND m.time <= :last AND a.time > :after AND a.time <= :last
            ORDER BY 1, 2 DESC) AS newest USING (station)
        LEFT JOIN LATERAL (
            SELECT NULLIF(cbh, 'NaN') AS cloud_base_m, cbh_flags, time AS cloud_time
            FROM ceilonet_read.cloud WHERE station_id = s.id AND time > :after AND time <= :last
            ORDER BY time DESC LIMIT 1) AS c ON true
        LEFT JOIN LATERAL (
            SELECT metar, time AS metar_time FROM sky_condition
            WHERE station = s.station AND time > :after AND time <= :last) AS k
            ON cbh_flags IS NOT NULL
    """
    rows = run(connection, sql, after=time - 1800, last=time).mappings()
    return {row["station"]: dict(row) for row in rows}


def beside_latest(connection: Connection) -> dict[str, dict[str, Any]]:
    """Return what the view `latest` lacks: the optical depth, the values' times and lifetime."""
    sql = """
        SELECT s.name AS station, s.stale_after, s.last_result AS cloud_time,
            NULLIF(a.aod, 'NaN') AS aod, a.time AS aod_time
        FROM ceilonet_read.station s LEFT JOIN LATERAL (
            SELECT aod, time FROM ceilonet_read.summary WHERE station_id = s.id
                AND time >= s.last_result ORDER BY time LIMIT 1) AS a ON true
    """
    return {row["station"]: dict(row) for row in run(connection, sql).mappings()}


def columns(
    connection: Connection,
    station_id: int,
    table: str,
    bounds: Bounds,
    dtypes: dict[str, Any],
    every: int = 1,
) -> dict[str, Array]:
    """Return columns of a result table, keeping only the first row of each `every` seconds."""
    step = "ceil(date_part('epoch', time) / :every)"
    source = f"""(
        SELECT DISTINCT ON ({step}) {", ".join(["time", *dtypes])} FROM ceilonet_read.{table}
        WHERE {IN_BOUNDS} ORDER BY {step}, time) AS thinned
    """
    span = {"id": station_id, "after": bounds[0], "last": bounds[1], "every": every}
    return binary.copy_out(connection, source, {"time": "M8[s]"} | dtypes, None, **span)


def profiles(
    connection: Connection, station_id: int, times: Array, names: Sequence[str], levels: int
) -> dict[str, Array]:
    """Return the named profile products as (time, level) arrays, cut to the lowest `levels`."""
    fills = {c.name: c.metadata["fill"] for c in Intervals.profile_fields() if c.name in names}
    kinds = {name: ("f4" if np.isnan(fill) else "i4", (levels,)) for name, fill in fills.items()}
    cut = ", ".join(f"{name}[1 : :levels] AS {name}" for name in kinds)
    source = f"""(
        SELECT time, provenance_id, {cut} FROM ceilonet_read.backscatter
        WHERE {IN_BOUNDS} AND time = ANY(:times) ORDER BY time) AS cut
    """
    span = {"id": station_id, "after": times[0] - 1, "last": times[-1], "times": times}
    dtypes = {"time": "M8[s]", "provenance_id": "i4", **kinds}
    return binary.copy_out(connection, source, dtypes, fills, levels=levels, **span)


def housekeeping(
    connection: Connection, name: str, bounds: Bounds, names: Sequence[str], every: int
) -> list[dict[str, Any]]:
    """Return columns of the view `housekeeping` for the first profile of each `every` seconds."""
    step = "ceil(date_part('epoch', time) / :every)"
    sql = f"""
        SELECT DISTINCT ON ({step}) time, {", ".join(names)} FROM housekeeping
        WHERE station = :name AND time > :after AND time <= :last ORDER BY {step}, time
    """
    rows = run(connection, sql, name=name, after=bounds[0], last=bounds[1], every=every)
    return [dict(row) for row in rows.mappings()]


def health(connection: Connection, name: str) -> list[dict[str, Any]]:
    sql = "SELECT * FROM instrument_health WHERE station = :name ORDER BY day"
    return [dict(row) for row in run(connection, sql, name=name).mappings()]


def corrections(
    connection: Connection, name: str, kind: str, last: np.datetime64, limit: int
) -> list[dict[str, Any]]:
    """Return a station's corrections of one kind that apply before `last`, newest first."""
    sql = """
        SELECT * FROM corrections WHERE station = :name AND kind = :kind AND valid_from < :last
        ORDER BY measured DESC LIMIT :limit
    """
    rows = run(connection, sql, name=name, kind=kind, last=last, limit=limit)
    return [dict(row) for row in rows.mappings()]


#: The intervals with their lengths in s, which change with the setting `interval`.
_WITH_LENGTHS = f"""(
    WITH own AS MATERIALIZED (
        SELECT time, mlh, provenance_id FROM ceilonet_read.summary WHERE {IN_BOUNDS}),
    lengths AS MATERIALIZED (
        SELECT id AS provenance_id, (settings ->> 'interval')::integer AS length
        FROM ceilonet_read.provenance WHERE id IN (SELECT DISTINCT provenance_id FROM own))
    SELECT * FROM own JOIN lengths USING (provenance_id)) AS intervals
"""


def coverage(
    connection: Connection, station_id: int, bounds: Bounds
) -> dict[Any, tuple[float, float]]:
    """Return, by UTC date, the shares of the day with results and with a mixing layer height."""
    sql = f"""
        SELECT ((time - interval '1 s') AT TIME ZONE 'UTC')::date, sum(length),
            coalesce(sum(length) FILTER (WHERE mlh <> 'NaN'), 0)
        FROM {_WITH_LENGTHS} GROUP BY 1
    """
    rows = run(connection, sql, id=station_id, after=bounds[0], last=bounds[1])
    return {day: (seconds / DAY, with_height / DAY) for day, seconds, with_height in rows}


_MONTH_AND_HOUR = """
    date_part('month', (time - interval '1 s') AT TIME ZONE 'UTC')::integer,
    date_part('hour', (time - interval '1 s') AT TIME ZONE 'UTC')::integer
"""


def daily_cycle(connection: Connection, station_id: int, bounds: Bounds) -> Sequence[Any]:
    """Return rows of month, UTC hour, median mixing layer height in m, and seconds covered."""
    sql = f"""
        SELECT {_MONTH_AND_HOUR}, percentile_cont(0.5) WITHIN GROUP (ORDER BY mlh), sum(length)
        FROM {_WITH_LENGTHS} WHERE mlh <> 'NaN' GROUP BY 1, 2
    """
    return list(run(connection, sql, id=station_id, after=bounds[0], last=bounds[1]))


def low_ceilings(
    connection: Connection, station_id: int, bounds: Bounds, limit: float
) -> Sequence[Any]:
    """Return rows of month, UTC hour, fraction of half hours with a low ceiling, and their seconds.

    A profile is usable if it shows fog or is not obscured, and a half hour counts if at least half
    of its profiles are usable. The ceiling is low if more than half of the usable profiles show fog
    or a cloud base below `limit`, in m.
    """
    sql = f"""
        SELECT {_MONTH_AND_HOUR}, avg((2 * low > seen)::integer)::float8, 1800 * count(*) FROM (
            SELECT max(time) AS time, count(*) AS profiles,
                count(*) FILTER (WHERE cbh_flags & {Flag.FOG:d} > 0
                    OR cbh_flags & {Flag.OBSCURED:d} = 0) AS seen,
                count(*) FILTER (WHERE cbh_flags & {Flag.FOG:d} > 0
                    OR coalesce(NULLIF(cbh_sor, 'NaN'), cbh) < :limit) AS low
            FROM ceilonet_read.cloud WHERE {IN_BOUNDS}
            GROUP BY ceil(date_part('epoch', time) / 1800)) AS halves
        WHERE 2 * seen >= profiles GROUP BY 1, 2
    """
    return list(run(connection, sql, id=station_id, after=bounds[0], last=bounds[1], limit=limit))
