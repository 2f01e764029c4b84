"""The hourly mixing layer heights, which are stored so that a network's month is read quickly.

An interval is usable if it has a height and none of the flags in `UNUSABLE`. The hour's height is
the median of the usable heights h. Its uncertainty is the standard deviation of the mixture of
their distributions, sqrt(mean(u^2) + var(h)). It is not divided by the square root of their number,
because the errors u of adjacent intervals are strongly correlated.
"""

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Times
from ceilonet.model.flags import Flag
from ceilonet.model.grid import interval_end
from ceilonet.model.units import HOUR
from ceilonet.store.server.database import run
from ceilonet.store.server.times import all_from_sql

UNUSABLE = Flag.AMBIGUOUS | Flag.INSTRUMENT_ALARM  # Flags that keep an interval out of its hour.
MIN_USABLE_TIME = HOUR // 2  # Time that the usable intervals of an hour must cover, s. Hand-set.
_VALUES = "mlh, mlh_uncertainty, intervals, first, final_at"
_OWN = "station_id = :id AND time > :after AND time <= :last"
_FRESH = f"""
    SELECT hour AS time, CASE WHEN seconds >= {MIN_USABLE_TIME} THEN median::real END AS mlh,
        CASE WHEN seconds >= {MIN_USABLE_TIME} THEN sqrt(variance)::real END AS mlh_uncertainty,
        intervals, first, final_at
    FROM (
        SELECT date_bin('1 h', time - interval '1 s', 'epoch') + interval '1 h' AS hour,
            percentile_cont(0.5) WITHIN GROUP (ORDER BY h) AS median,
            avg(u * u ORDER BY time) + var_pop(h ORDER BY time) AS variance,
            sum((settings ->> 'interval')::integer) FILTER (WHERE usable) AS seconds,
            count(h)::integer AS intervals, min(time) AS first, max(final_at) AS final_at
        FROM ceilonet_read.summary JOIN ceilonet_read.provenance p ON p.id = provenance_id,
            LATERAL (SELECT mlh <> 'NaN' AND mlh_flags & {UNUSABLE:d} = 0) AS rule (usable),
            LATERAL (SELECT CASE WHEN usable THEN mlh::float8 END,
                CASE WHEN usable THEN mlh_uncertainty::float8 END) AS used (h, u)
        WHERE {_OWN} GROUP BY 1) AS hours
"""


def renew(
    connection: Connection, station_id: int, bounds: tuple[np.datetime64, np.datetime64]
) -> tuple[np.datetime64, np.datetime64]:
    """Recompute the hours that overlap a period, and return the ends of the first and the last."""
    sql = f"""
        WITH fresh AS ({_FRESH}), emptied AS (
            DELETE FROM ceilonet_store.hourly WHERE {_OWN} AND time NOT IN (SELECT time FROM fresh))
        INSERT INTO ceilonet_store.hourly (station_id, time, {_VALUES})
        SELECT :id, * FROM (TABLE fresh
            EXCEPT SELECT time, {_VALUES} FROM ceilonet_store.hourly WHERE {_OWN}) AS new
        ON CONFLICT (station_id, time) DO UPDATE
        SET ({_VALUES}) = ({", ".join(f"excluded.{name}" for name in _VALUES.split(", "))})
    """
    first, last = interval_end(np.array(bounds), HOUR)
    run(connection, sql, id=station_id, after=first - HOUR, last=last)
    return first, last


def outdated(
    connection: Connection, station_id: int, bounds: tuple[np.datetime64, np.datetime64]
) -> Times:
    """Return the ends, within (start, end], of the hours that the stored intervals do not give."""
    sql = f"""
        SELECT time FROM ({_FRESH}) AS fresh FULL JOIN (
            SELECT time, {_VALUES} FROM ceilonet_read.hourly WHERE {_OWN}) AS stored USING (time)
        WHERE fresh::text IS DISTINCT FROM stored::text ORDER BY 1
    """
    after, last = interval_end(np.array(bounds) + 1, HOUR) - HOUR
    return all_from_sql(run(connection, sql, id=station_id, after=after, last=last).scalars())
