"""Queries on the public views, for the API, the exports and the site."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.units import DAY, HOUR
from ceilonet.store import stations
from ceilonet.store.server.database import fetch_time, for_driver, run
from ceilonet.store.server.times import bindable

#: The public views that hold a time series for each station.
SERIES = (
    "mlh",
    "mlh_hourly",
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
_BATCH = 20_000  # Number of rows that an export holds at a time.
_PAGES_PER_QUERY = 4  # Number of the API's pages that an export asks the server to sort at once.
Batch = Sequence[Any]  # Consecutive rows of a view.


class Site(NamedTuple):
    """A station's present position and its configured attributes."""

    name: str
    latitude: float | None
    longitude: float | None
    altitude: float | None
    attributes: dict[str, str]


class Paged(NamedTuple):
    """The rule by which the API divides the rows of a database view into pages."""

    time: str = "time"  # The name of the time column by which the view is paged.
    order: str = ""  # Further ORDER BY columns for rows with equal times, each after a comma.
    seconds: int = 31 * DAY  # The length of the period that a page of one station covers, s.
    table: str = ""  # A table with the view's times, whose index quickly finds the next page.


#: The views that the API serves.
PAGED = {
    "mlh": Paged(table="summary"),
    "mlh_hourly": Paged(seconds=366 * DAY, table="hourly"),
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


def owners(connection: Connection, view: str, names: Iterable[str]) -> list[str]:
    """Return the values of the column `station` that select these stations' or aerodromes' rows."""
    aerodromes = {} if view in OF_AERODROMES else stations.by_aerodrome(connection)
    return sorted({owner for name in names for owner in aerodromes.get(name, [name])})


def network(connection: Connection, view: str, names: Sequence[str]) -> list[str]:
    """Return the values of the column `station` that select all rows of a network of stations."""
    aerodromes = stations.by_aerodrome(connection) if view in OF_AERODROMES else {}
    served = [name for name, members in aerodromes.items() if not set(members).isdisjoint(names)]
    return sorted(served if view == "current_sky" else [*names, *served])


def _source(view: str) -> str:
    time = PAGED[view].time
    own = "station = ANY(CAST(:names AS text[]))"
    return f"{view} WHERE {own} AND {time} >= :first AND {time} < :end"


def _ordered(view: str) -> str:
    time, order, *_ = PAGED[view]
    return f'SELECT * FROM {_source(view)} ORDER BY {time}, station COLLATE "C"{order}'


def rows(
    connection: Connection, view: str, station: str, after: np.datetime64, last: np.datetime64
) -> Sequence[Any]:
    """Return a station's or an aerodrome's rows of a view whose time is in (`after`, `last`]."""
    names = owners(connection, view, [station])
    return list(run(connection, _ordered(view), names=names, first=after + 1, end=last + 1))


def _first_time(
    connection: Connection,
    view: str,
    names: Sequence[str],
    after: np.datetime64,
    last: np.datetime64,
) -> np.datetime64 | None:
    time, _, _, table = PAGED[view]
    match = "station_id = (SELECT id FROM ceilonet_read.station WHERE name = owner)"
    source = f"ceilonet_read.{table} WHERE {match}" if table else f"{view} WHERE station = owner"
    sql = f"""
        SELECT min((SELECT min({time}) FROM {source} AND {time} >= :first AND {time} < :end))
        FROM unnest(CAST(:names AS text[])) AS owner
    """
    return fetch_time(connection, sql, names=list(names), first=after + 1, end=last + 1)


def _page_end(view: str, names: Sequence[str], first: np.datetime64, pages: int = 1) -> Any:
    """Return the end of a period in which the stations have as many rows as one has in `pages`."""
    return first - 1 + max(pages * PAGED[view].seconds // len(names), 1)


def page(
    connection: Connection,
    view: str,
    names: Sequence[str],
    after: np.datetime64,
    last: np.datetime64,
) -> tuple[list[dict[str, Any]], np.datetime64 | None]:
    """Return a period's first page of rows and the next page's start, skipping gaps in the data."""
    if (first := _first_time(connection, view, names, after, last)) is None:
        return [], None
    end = min(_page_end(view, names, first), last)
    found = run(connection, _ordered(view), names=list(names), first=first, end=end + 1)
    return [row._asdict() for row in found], _first_time(connection, view, names, end, last)


def batches(
    connection: Connection,
    view: str,
    names: Sequence[str],
    after: np.datetime64,
    last: np.datetime64,
) -> Iterator[Batch]:
    """Yield a period's rows in order of time and station, without ever holding many of them.

    The period is read in parts, so that the server never sorts many rows either.
    """
    while (first := _first_time(connection, view, names, after, last)) is not None:
        after = min(_page_end(view, names, first, _PAGES_PER_QUERY), last)
        sql = for_driver(_ordered(view), connection.dialect)
        values = bindable({"names": list(names), "first": first, "end": after + 1})
        with connection.exec_driver_sql(sql, values, {"yield_per": _BATCH}) as result:
            yield from result.partitions(_BATCH)


def exceeds(
    connection: Connection,
    view: str,
    names: Sequence[str],
    bounds: tuple[np.datetime64, np.datetime64],
    limit: int,
) -> bool:
    """Return whether the stations have more than `limit` rows of a view within (start, end]."""
    sql = f"SELECT 1 FROM {_source(view)} OFFSET :limit LIMIT 1"
    span = {"first": bounds[0] + 1, "end": bounds[1] + 1}
    return bool(run(connection, sql, names=list(names), limit=limit, **span).scalar())


def newest(connection: Connection, names: Sequence[str]) -> np.datetime64 | None:
    """Return the time stamp of the newest processed profile of some stations or aerodromes."""
    sql = """SELECT max(last_result) FROM ceilonet_read.station
        WHERE ARRAY[name, aerodrome] && CAST(:names AS text[])"""
    return fetch_time(connection, sql, names=list(names))


def sites(connection: Connection, names: Sequence[str]) -> list[Site]:
    """Return the description of each name. An aerodrome has that of its first station."""
    sql = """
        SELECT DISTINCT ON (owner) owner, latitude, longitude, altitude_m, v.attributes
        FROM ceilonet_read.station s JOIN station_status v ON v.station = s.name,
            unnest(ARRAY[s.name, s.aerodrome]) AS owner
        WHERE owner = ANY(CAST(:names AS text[])) ORDER BY owner, s.name
    """
    stored = {row[0]: Site(*row) for row in run(connection, sql, names=list(names))}
    return [stored.get(name) or Site(name, None, None, None, {}) for name in names]


def interval_lengths(connection: Connection, keys: Iterable[int]) -> dict[int, int]:
    """Return the averaging interval, in s, for each of some values of the column `provenance`."""
    sql = """SELECT provenance, (settings ->> 'interval')::integer FROM provenance
        WHERE provenance = ANY(:keys)"""
    return dict(run(connection, sql, keys=list(keys)).all())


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
