"""A delivery is one version of one file. Every stored record belongs to a delivery.

A growing or corrected file keeps its delivery, whereas a log that reuses a name begins a new one.
Records stored before schema 0005 belong to delivery 0 until their file claims them.
"""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from ceilonet.store.server.database import fetch, run, update


@dataclass(frozen=True)
class Delivery:
    id: int
    path: str
    clocks: str  # The clock settings that converted the stamps to UTC, as JSON. Empty if unknown.
    local: bool  # Whether the file's time stamps name no zone, so that `timezone` applies.
    closed: bool  # Whether the records have since left a file that holds a sliding time window.
    first: np.datetime64
    last: np.datetime64


def _select(connection: Connection, where: str, **values: object) -> list[Delivery]:
    sql = "SELECT id, path, clocks, local, closed, first, last FROM ceilonet_store.delivery"
    return [Delivery(*row) for row in fetch(connection, f"{sql} {where}", **values)]


def of_path(connection: Connection, station_id: int, path: str) -> list[Delivery]:
    """Return the deliveries (versions) of the file at a path, with the current delivery last."""
    where = "WHERE station_id = :id AND path = :path ORDER BY NOT closed, id"
    return _select(connection, where, id=station_id, path=path)


def within(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> list[Delivery]:
    where = """WHERE ceilonet_store.stretch(station_id, first, last)
        && ceilonet_store.stretch(:id, :first, :last)"""
    return _select(connection, where, id=station_id, first=first, last=last)


def with_other_clocks(connection: Connection, station_id: int, clocks: str) -> list[Delivery]:
    """Return at most one delivery whose stamps were converted with settings other than `clocks`."""
    # The inequality is written as two ranges, because the operator <> cannot use the index.
    where = "WHERE station_id = :id AND (clocks > '' AND clocks < :own OR clocks > :own) LIMIT 1"
    return _select(connection, where, id=station_id, own=clocks)


def save(connection: Connection, station_id: int, delivery: Delivery) -> int:
    """Update a delivery, or insert it if its id is 0, and return its id."""
    names = "path, clocks, local, closed, first, last"
    values = ":path, :clocks, :local, :closed, :first, :last"
    sql = f"INSERT INTO ceilonet_store.delivery (station_id, {names}) VALUES (:station, {values})"
    if delivery.id:
        sql = f"UPDATE ceilonet_store.delivery SET ({names}) = ({values}) WHERE id = :id"
    saved = run(connection, f"{sql} RETURNING id", station=station_id, **vars(delivery))
    return int(saved.scalar_one())


def remove(connection: Connection, delivery: Delivery) -> None:
    run(connection, "DELETE FROM ceilonet_store.delivery WHERE id = :id", id=delivery.id)


def claim_legacy_records(connection: Connection, station_id: int, path: str) -> None:
    """Give a file's records from before schema 0005 a delivery, unless such files overlap."""
    sql = """
        UPDATE ceilonet_store.file f SET unclaimed = false
        WHERE station_id = :id AND path = :path AND unclaimed AND NOT EXISTS (
            SELECT FROM ceilonet_store.file o WHERE station_id = :id AND path <> :path AND unclaimed
                AND o.first_profile <= f.last_profile AND o.last_profile >= f.first_profile)
        RETURNING first_profile, last_profile
    """
    for first, last in fetch(connection, sql, id=station_id, path=path):
        split_off(connection, station_id, 0, Delivery(0, path, "", False, False, first, last))


def split_off(connection: Connection, station_id: int, source: int, part: Delivery) -> None:
    """Create the delivery `part`, and move to it the records of delivery `source` in its period."""
    values = {"id": station_id, "source": source, "key": save(connection, station_id, part)}
    for table in ("profile", "reserve"):
        sql = f"""
            UPDATE ceilonet_store.{table} SET delivery_id = :key
            WHERE station_id = :id AND time BETWEEN :first AND :last AND delivery_id = :source
        """
        run(connection, sql, first=part.first, last=part.last, **values)


def set_setup(connection: Connection, delivery: Delivery, setup_id: int) -> None:
    update(connection, "delivery", {"id": delivery.id}, setup_id=setup_id)
