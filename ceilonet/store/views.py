"""Reading the public views."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.units import DAY
from ceilonet.store.server.database import run

#: The views that have a station and a time.
SERIES = (
    "mlh",
    "mlh_candidates",
    "elevated_layers",
    "cloud_base",
    "sky_condition",
    "backscatter",
    "aerosol_column",
    "housekeeping",
)


def columns(connection: Connection, view: str) -> list[str]:
    return list(run(connection, f"SELECT * FROM {SERIES[SERIES.index(view)]} LIMIT 0").keys())


def rows(
    connection: Connection, view: str, station: str, after: np.datetime64, last: np.datetime64
) -> Sequence[Any]:
    order = {"backscatter": ", height_m", "mlh_candidates": ", method, height_m"}.get(view, "")
    sql = f"""
        SELECT * FROM {SERIES[SERIES.index(view)]}
        WHERE station = :name AND time > :after AND time <= :last ORDER BY time{order}
    """
    found: Sequence[Any] = run(connection, sql, name=station, after=after, last=last).all()
    return found


def pieces(
    after: np.datetime64, last: np.datetime64
) -> Iterator[tuple[np.datetime64, np.datetime64]]:
    """A span as parts that end at midnight, so that a long one is read in bounded memory."""
    while after < last:
        end = min(after - after.astype(int) % DAY + DAY, last)
        yield after, end
        after = end


def troubled_files(connection: Connection, station: str, limit: int) -> list[dict[str, Any]]:
    sql = """
        SELECT * FROM ingested_files WHERE station = :name AND state IN ('partial', 'failed')
        ORDER BY read_at DESC LIMIT :limit
    """
    return [dict(row) for row in run(connection, sql, name=station, limit=limit).mappings()]


def every_third_hour(connection: Connection) -> Sequence[Any]:
    """Station, time, mixing height, cloud base, optical depth, METAR and flags, for the demo."""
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
