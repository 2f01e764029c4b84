"""The table `station`, which holds each station's identity, position and latest state."""

import json
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.configuration.station import Station
from ceilonet.model.errors import CeilonetError
from ceilonet.store.server.database import Lock, fetch_time, lock, run, storable, update

#: Allowed lead of a time stamp over the clock, s. A stamp can end a 5-minute average just begun.
_ALLOWED_LEAD = 360
_RECENT_RECORDS = 100  # Number of records after which earlier ones count only 1/e as much.


def register(
    connection: Connection,
    name: str,
    station: Station,
    stale_after: float,
    aerodrome: str | None = None,
    free_text: Mapping[str, str] | None = None,
) -> int:
    # A plain upsert would use up a value of the identity column at every call.
    sql = """
        INSERT INTO ceilonet_store.station (name, stale_after) SELECT :name, :stale_after
        WHERE NOT EXISTS (SELECT FROM ceilonet_store.station WHERE name = :name)
        ON CONFLICT DO NOTHING;
        UPDATE ceilonet_store.station SET latitude = :latitude, longitude = :longitude,
            altitude = :altitude, aerodrome = :aerodrome, stale_after = :stale_after
        WHERE name = :name RETURNING id
    """
    position = {key: getattr(station, key) for key in ("latitude", "longitude", "altitude")}
    values = {"name": name, "aerodrome": aerodrome, "stale_after": timedelta(seconds=stale_after)}
    key = int(run(connection, sql, **position, **values).scalar_one())
    if free_text is not None:
        update(connection, "station", {"id": key}, attributes=json.dumps(free_text))
    return key


def attributes(connection: Connection, station_id: int) -> dict[str, str]:
    sql = "SELECT attributes FROM ceilonet_read.station WHERE id = :id"
    return dict(run(connection, sql, id=station_id).scalar_one())


def other_positions(connection: Connection, station_id: int) -> list[tuple[float, float]]:
    """Return the configured latitude and longitude of each other station in service."""
    sql = """SELECT latitude, longitude FROM ceilonet_store.station
        WHERE id <> :id AND latitude IS NOT NULL AND NOT retired"""
    return list(run(connection, sql, id=station_id))


def dismiss(connection: Connection, names: list[str], kind: str) -> int:
    """Hide the stations' problems of one kind until their text changes, and count them."""
    sql = """
        UPDATE ceilonet_store.station s SET dismissed = dismissed || p.text
        FROM station_status v, unnest(v.problem_kinds, v.problems) AS p (kind, text)
        WHERE s.name = v.station AND s.name = ANY(:names) AND p.kind = :kind
    """
    return int(run(connection, sql, names=names, kind=kind).rowcount)


def find(connection: Connection, name: str) -> int:
    sql = "SELECT id FROM ceilonet_read.station WHERE name = :name"
    key = run(connection, sql, name=name).scalar()
    if key is None and (others := members(connection, name)) != [name]:
        raise CeilonetError(f"'{name}' is an aerodrome: choose one of {', '.join(others)}")
    if key is None:
        raise CeilonetError(f"the database has no station '{name}' yet")
    return int(key)


def names(connection: Connection) -> list[str]:
    return list(run(connection, "SELECT name FROM ceilonet_read.station ORDER BY 1").scalars())


def lock_station(connection: Connection, station_id: int) -> None:
    """Lock a station's data for writing until the transaction ends."""
    lock(connection, Lock.STATION, station_id)


def set_inbox_problem(connection: Connection, station_id: int, problem: str | None) -> None:
    sql = """
        UPDATE ceilonet_store.station SET inbox_problem = :problem
        WHERE id = :id AND inbox_problem IS DISTINCT FROM :problem
    """
    run(connection, sql, id=station_id, problem=problem)


def status(connection: Connection, names: list[str]) -> list[dict[str, Any]]:
    sql = "SELECT * FROM station_status WHERE station = ANY(:names) ORDER BY station"
    return [dict(row) for row in run(connection, sql, names=names).mappings()]


def status_and_latest(connection: Connection, names: list[str]) -> list[dict[str, Any]]:
    rows = run(connection, "SELECT * FROM latest WHERE station = ANY(:names)", names=names)
    latest = {row["station"]: dict(row) for row in rows.mappings()}
    return [row | latest[row["station"]] for row in status(connection, names)]


def at_aerodrome(connection: Connection, aerodrome: str) -> list[int]:
    sql = "SELECT id FROM ceilonet_read.station WHERE aerodrome = :aerodrome ORDER BY name"
    return list(run(connection, sql, aerodrome=aerodrome).scalars())


def by_aerodrome(connection: Connection) -> dict[str, list[str]]:
    """Return the names of the stations at each aerodrome."""
    sql = """SELECT aerodrome, array_agg(name ORDER BY name) FROM ceilonet_read.station
        WHERE aerodrome IS NOT NULL GROUP BY 1 ORDER BY 1"""
    return dict(run(connection, sql).all())


def members(connection: Connection, name: str) -> list[str]:
    """Return the name of a station, or the names of an aerodrome's stations."""
    sql = "SELECT name FROM ceilonet_read.station WHERE :name IN (name, aerodrome) ORDER BY 1"
    found = list(run(connection, sql, name=name).scalars())
    return [name] if name in found or not found else found


def newest_at(connection: Connection, name: str) -> np.datetime64 | None:
    """Return the time stamp of the newest processed profile of a station or of an aerodrome."""
    sql = "SELECT max(last_result) FROM ceilonet_read.station WHERE :name IN (name, aerodrome)"
    return fetch_time(connection, sql, name=name)


def newest(connection: Connection, station_id: int) -> np.datetime64 | None:
    """Return the time stamp of the station's newest processed profile."""
    sql = "SELECT last_result FROM ceilonet_read.station WHERE id = :id"
    return fetch_time(connection, sql, id=station_id)


def name_of(connection: Connection, station_id: int) -> str:
    """Return a station's current name, which may differ from that in the daemon's configuration."""
    sql = "SELECT name FROM ceilonet_store.station WHERE id = :id"
    return str(run(connection, sql, id=station_id).scalar_one())


def retire(connection: Connection, station_id: int, retired: bool) -> None:
    update(connection, "station", {"id": station_id}, retired=retired)


def all_exist(connection: Connection, ids: list[int]) -> bool:
    sql = "SELECT count(*) FROM ceilonet_store.station WHERE id = ANY(:ids)"
    return bool(run(connection, sql, ids=ids).scalar_one() == len(ids))


def record_arrival(connection: Connection, station_id: int, newest: np.datetime64) -> None:
    """Update a station's count of consecutive reads stamped in the future, ignoring late files."""
    sql = """
        UPDATE ceilonet_store.station SET early_by = greatest(lead, 0),
            early_files = CASE WHEN lead > :allowed THEN early_files + 1 ELSE 0 END
        FROM (SELECT extract(epoch FROM :newest - now()) AS lead) AS arrival
        WHERE id = :id AND (lead > :allowed OR early_files > 0 AND :newest > now() - stale_after)
    """
    run(connection, sql, id=station_id, newest=newest, allowed=_ALLOWED_LEAD)


def count_records(
    connection: Connection, station_id: int, path: str, usable: int, rejected: Mapping[str, int]
) -> None:
    """Add a read to the station's running counts of usable and of rejected records."""
    sql = """
        UPDATE ceilonet_store.station SET recent_usable = :kept * recent_usable + :usable,
            recent_rejected = CASE WHEN :rejected > 0 OR recent_rejected > 1
                THEN :kept * recent_rejected + :rejected ELSE 0 END,
            rejected_in = CASE WHEN :rejected > 0 THEN :path ELSE rejected_in END,
            rejected_for = coalesce(:reason, rejected_for)
        WHERE id = :id
    """
    total, reason = sum(rejected.values()), max(rejected, key=rejected.__getitem__, default=None)
    kept = round(float(np.exp(-(usable + total) / _RECENT_RECORDS)), 4)
    values = {"usable": usable, "rejected": total, "reason": reason and storable(reason)}
    run(connection, sql, id=station_id, kept=kept, path=path, **values)


def mark_announced(
    connection: Connection, states: dict[str, str]
) -> list[tuple[str, str | None, str]]:
    """Store the stations' logged states; return (station, old state, new state) for each change."""
    sql = """
        UPDATE ceilonet_store.station s SET announced = c.state FROM (
            SELECT id, announced, state FROM ceilonet_store.station
            JOIN unnest(CAST(:names AS text[]), CAST(:states AS text[])) AS n (name, state)
                USING (name)
            WHERE announced IS DISTINCT FROM state FOR NO KEY UPDATE OF station SKIP LOCKED) AS c
        WHERE s.id = c.id RETURNING s.name, c.announced, c.state
    """
    return list(run(connection, sql, names=list(states), states=list(states.values())))


def any_data(connection: Connection) -> bool:
    sql = "SELECT count(coalesce(last_profile, last_result)) FROM ceilonet_store.station"
    return bool(run(connection, sql).scalar())
