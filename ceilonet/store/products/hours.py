"""The tally of each station's hours, from which its health and its availability follow."""

from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.calibration import wear
from ceilonet.model.arrays import Times
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.flags import Flag
from ceilonet.model.grid import interval_end
from ceilonet.model.units import HOUR
from ceilonet.store.server.database import fetch, run, update

_NOISE = "abs(attenuated_backscatter[34] / NULLIF(signal_to_noise[34], 0))"  # Level 34 is at 1 km.
_MEDIAN = "percentile_cont(0.5) WITHIN GROUP (ORDER BY NULLIF({}, 'NaN'))"
_VALUES = "first, last, received, valid, window_percent, laser_percent, constant, noise, warnings"
# A profile stands for the time since the one before it, unless that is a gap. It then stands for
# the hour's usual step. A message that never has a profile is usable without one. A profile that is
# stamped ahead of the clock has no known delay.
_TALLY = f"""
    WITH profile AS (
        SELECT date_bin('1 h', c.time - interval '1 s', 'epoch') + interval '1 h' AS hour, c.time,
            p.window_transmission, p.laser_energy, p.warnings, v.constant,
            c.cbh_flags & {Flag.INSTRUMENT_ALARM:d} = 0
                AND (c.cbh_flags & {Flag.NO_SIGNAL:d} = 0 OR v.setup LIKE '%"ranges": []%') AS valid
        FROM ceilonet_store.cloud c JOIN ceilonet_store.provenance v ON v.id = c.provenance_id
        LEFT JOIN ceilonet_store.profile p ON p.station_id = :id AND p.time = c.time
            AND p.time > :after AND p.time <= :last
        WHERE c.station_id = :id AND c.time > :after AND c.time <= :last),
    spaced AS (
        SELECT *, date_part('epoch', time - lag(time) OVER (PARTITION BY hour ORDER BY time)) AS gap
        FROM profile),
    usual AS (
        SELECT hour, least(percentile_disc(0.1) WITHIN GROUP (ORDER BY coalesce(gap, 1e9)),
            CASE WHEN count(gap) > 0 THEN 900 ELSE 30 END) AS step
        FROM spaced GROUP BY 1),
    tally AS (
        SELECT hour, min(time) AS first, max(time) AS last, least(sum(seconds), 3600) AS received,
            least(coalesce(sum(seconds) FILTER (WHERE valid), 0), 3600) AS valid,
            {_MEDIAN.format("window_transmission")} AS window_percent,
            {_MEDIAN.format("laser_energy")} AS laser_percent, avg(constant) AS constant,
            string_to_array(mode() WITHIN GROUP (ORDER BY warnings), ' ') AS warnings
        FROM spaced JOIN usual USING (hour),
            LATERAL (SELECT CASE WHEN gap <= 1.5 * step THEN gap ELSE step END) AS own (seconds)
        GROUP BY 1),
    noise AS (
        SELECT date_bin('1 h', time - interval '1 s', 'epoch') + interval '1 h' AS hour,
            {_MEDIAN.format(_NOISE)} AS noise
        FROM ceilonet_store.backscatter
        WHERE station_id = :id AND time > :after AND time <= :last GROUP BY 1)
    INSERT INTO ceilonet_store.hour AS h (station_id, time, {_VALUES})
    SELECT :id, hour, {_VALUES}
    FROM unnest(CAST(:hours AS timestamptz[])) AS hour
        LEFT JOIN tally USING (hour) LEFT JOIN noise USING (hour)
    ON CONFLICT (station_id, time) DO UPDATE
    SET ({_VALUES}) = ({", ".join(f"excluded.{name}" for name in _VALUES.split(", "))}),
        delays = h.delays || ARRAY(
            SELECT date_part('epoch', clock_timestamp() - time)::real FROM unnest(h.awaited) AS time
            WHERE time <= excluded.last AND time > :since
                AND time <= least(:until, clock_timestamp())),
        awaited = ARRAY(
            SELECT time FROM unnest(h.awaited) AS time WHERE time <= :since OR time > :until)
    RETURNING first > :since OR :until >= time
"""


def await_results(connection: Connection, station_id: int, stamps: Times) -> None:
    """Note profiles that have just arrived, so that the delay of their results can be recorded."""
    sql = """
        INSERT INTO ceilonet_store.hour AS h (station_id, time, awaited)
        SELECT :id, date_bin('1 h', time - interval '1 s', 'epoch') + interval '1 h',
            array_agg(time)
        FROM (SELECT to_timestamp(unnest(CAST(:seconds AS bigint[])))) AS new (time) GROUP BY 2
        ON CONFLICT (station_id, time) DO UPDATE SET awaited = h.awaited || excluded.awaited
    """
    run(connection, sql, id=station_id, seconds=stamps.astype(np.int64))


def tally(
    connection: Connection,
    station_id: int,
    bounds: tuple[np.datetime64, np.datetime64],
    settings: Settings,
) -> None:
    """Count the hours of a period whose results have changed, and assess the wear once an hour."""
    first, last = interval_end(np.array([bounds[0] + 1, bounds[1]]), HOUR)
    values = {"after": first - HOUR, "last": last, "since": bounds[0], "until": bounds[1]}
    hours = np.arange(first, last + 1, HOUR)
    begun_or_ended = run(connection, _TALLY, id=station_id, hours=hours, **values).scalars().all()
    if not all(value is False for value in begun_or_ended):
        _assess(connection, station_id, settings)


def _assess(connection: Connection, station_id: int, settings: Settings) -> None:
    sql = f"""
        SELECT date_part('epoch', date_trunc('day', time - interval '1 s')) / 86400,
            {_MEDIAN.format("window_percent")}, {_MEDIAN.format("laser_percent")},
            (array_agg(window_percent ORDER BY time DESC))[1],
            (array_agg(laser_percent ORDER BY time DESC))[1],
            mode() WITHIN GROUP (ORDER BY warnings),
            (array_agg(array_to_string(warnings, ' ') ORDER BY time DESC))[1]
        FROM ceilonet_store.hour WHERE station_id = :id AND received > 0 AND time > (
            SELECT date_trunc('day', max(time)) - interval '{wear.DAYS} days'
            FROM ceilonet_store.hour WHERE station_id = :id AND received > 0)
        GROUP BY 1 ORDER BY 1
    """
    rows = fetch(connection, sql, id=station_id)
    day, *readings = np.array([row[:5] for row in rows], float).reshape(-1, 5).T
    # A warning counts if it was usual on a day, and is still set in the newest hour.
    usual = [set(row[5] or ()) & set((rows[-1][6] or "").split()) for row in rows[-2:]] or [set()]
    new: dict[str, Any] = {"lasting_warnings": sorted(set.intersection(*usual))}
    limits = {"window": settings.dirty_window, "laser": settings.laser_limit}
    for number, (part, limit) in enumerate(limits.items()):
        percent = readings[number]
        # The newest hour's reading replaces a lower daily median, so a cleaning counts at once.
        percent[-1:] = np.fmax(percent[-1:], readings[number + 2][-1:])
        found = wear.assess(day, percent, limit, any(part in name for name in usual[-1]))
        new |= {f"{part}_percent": found.percent, f"{part}_days": found.days_left}
    update(connection, "station", {"id": station_id}, **new)


def of_period(
    connection: Connection, name: str, after: np.datetime64, last: np.datetime64
) -> tuple[list[tuple[Any, ...]], np.datetime64 | None]:
    """Return a station's hours with profiles in a period, and the time of its first profile.

    An hour has its first and last stamp, its seconds with profiles and usable ones, and its delays.
    """
    own = "ceilonet_read.hour WHERE received > 0 AND station_id = :id"
    key = run(
        connection, "SELECT id FROM ceilonet_read.station WHERE name = :name", name=name
    ).scalar()
    sql = f"""SELECT first, last, received, valid, delays FROM {own}
        AND time > :after AND time <= :last ORDER BY time"""
    begin = fetch(connection, f"SELECT first FROM {own} ORDER BY time LIMIT 1", id=key)
    return fetch(connection, sql, id=key, after=after, last=last), begin[0][0] if begin else None
