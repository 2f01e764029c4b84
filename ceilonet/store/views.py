"""Queries on the public views, for the API, the exports and the site."""

import heapq
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.units import DAY, HOUR
from ceilonet.store import stations
from ceilonet.store.server.database import fetch_time, run

#: The public views that hold a time series for each station.
SERIES = (
    "mlh",
    "mlh_candidates",
    "elevated_layers",
    "cloud_base",
    "sky_condition",
    "current_sky",
    "backscatter",
    "aerosol_column",
    "housekeeping",
)
#: The views in which an aerodrome has rows of its own. In the others, it stands for its stations.
OF_AERODROMES = ("sky_condition", "current_sky")


class Paged(NamedTuple):
    """The rule by which the API divides the rows of a database view into pages."""

    time: str = "time"  # The name of the time column by which the view is paged.
    order: str = ""  # Further ORDER BY columns for rows with equal times, each after a comma.
    seconds: int = 31 * DAY  # The length of the period that one page of the API covers, s.
    table: str = ""  # A table with the view's times, whose index quickly finds the next page.


#: The views that the API serves.
PAGED = {
    "mlh": Paged(table="summary"),
    "mlh_candidates": Paged(order=", method, height_m", seconds=7 * DAY, table="summary"),
    "elevated_layers": Paged(order=", base_m", table="summary"),
    "cloud_base": Paged(seconds=DAY, table="cloud"),
    "sky_condition": Paged(),
    "current_sky": Paged(),
    "backscatter": Paged(order=", height_m", seconds=2 * HOUR, table="backscatter"),
    "aerosol_column": Paged(table="summary"),
    "housekeeping": Paged(seconds=DAY, table="profile"),
    "calibration": Paged("valid_from", ", id", 1000 * DAY),
    "calibration_in_force": Paged("valid_from", ", instrument", 1000 * DAY),
    "corrections": Paged("measured", ", id", 100 * DAY),
    "reference_heights": Paged(order=", method"),
    "soundings": Paged(seconds=1000 * DAY),
    "model_profiles": Paged(),
    "photometry": Paged(),
    "ingested_files": Paged("read_at", ", path"),
}


def column_info(connection: Connection, view: str) -> Sequence[Any]:
    sql = """
        SELECT attname, typname, col_description(attrelid, attnum)
        FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
        WHERE attrelid = to_regclass(:view) AND attnum > 0 ORDER BY attnum
    """
    return list(run(connection, sql, view=view))


def _names(connection: Connection, view: str, station: str) -> list[str]:
    return [station] if view in OF_AERODROMES else stations.members(connection, station)


def rows(
    connection: Connection, view: str, station: str, after: np.datetime64, last: np.datetime64
) -> Sequence[Any]:
    """Return a station's or an aerodrome's rows of a view whose time is in (`after`, `last`]."""
    time, order, *_ = PAGED[view]
    sql = f"""
        SELECT * FROM {view} WHERE station = :name AND {time} >= :first AND {time} < :end
        ORDER BY {time}{order}
    """
    each = (
        run(connection, sql, name=name, first=after + 1, end=last + 1)
        for name in _names(connection, view, station)
    )
    return list(heapq.merge(*each, key=attrgetter(time)))


def _first_time(
    connection: Connection, view: str, station: str, after: np.datetime64, last: np.datetime64
) -> np.datetime64 | None:
    time, _, _, table = PAGED[view]
    match = "station_id = (SELECT id FROM ceilonet_read.station WHERE name = :name)"
    source = f"ceilonet_read.{table} WHERE {match}" if table else f"{view} WHERE station = :name"
    sql = f"SELECT min({time}) FROM {source} AND {time} >= :first AND {time} < :end"
    each = (
        fetch_time(connection, sql, name=name, first=after + 1, end=last + 1)
        for name in _names(connection, view, station)
    )
    return min((time for time in each if time is not None), default=None)


def page(
    connection: Connection, view: str, station: str, after: np.datetime64, last: np.datetime64
) -> tuple[list[dict[str, Any]], np.datetime64 | None]:
    """Return a period's first page of rows and the next page's start, skipping gaps in the data."""
    if (first := _first_time(connection, view, station, after, last)) is None:
        return [], None
    end = min(first - 1 + PAGED[view].seconds, last)
    content = [row._asdict() for row in rows(connection, view, station, first - 1, end)]
    return content, _first_time(connection, view, station, end, last)


def split_by_day(
    after: np.datetime64, last: np.datetime64
) -> Iterator[tuple[np.datetime64, np.datetime64]]:
    """Yield the parts of a period, split at UTC midnight, so that reading needs little memory."""
    while after < last:
        end = min(after - after.astype(int) % DAY + DAY, last)
        yield after, end
        after = end


def problem_files(connection: Connection, station: str, limit: int) -> list[dict[str, Any]]:
    sql = """
        SELECT * FROM ingested_files WHERE station = :name AND state IN ('partial', 'failed')
        ORDER BY read_at DESC LIMIT :limit
    """
    return [dict(row) for row in run(connection, sql, name=station, limit=limit).mappings()]


def demo_rows(connection: Connection) -> Sequence[Any]:
    """Return the demo's rows: station, time, MLH, cloud base, optical depth, METAR and flags."""
    sql = """
        SELECT station, to_char(time, 'HH24:MI'),
            round(m.height_m) || ' +- ' || round(m.uncertainty_m),
            (SELECT round(min(height_m)) FROM cloud_base c WHERE c.station = m.station
                AND c.time > m.time - interval '5 min' AND c.time <= m.time)::integer,
            round(a.aod::numeric, 3), s.metar, array_to_string(m.flags, ' ')
        FROM mlh m JOIN aerosol_column a USING (station, time)
            LEFT JOIN sky_condition s USING (station, time)
        WHERE extract(epoch FROM time) % (3 * 3600) = 0 ORDER BY station, time
    """
    return list(run(connection, sql))
