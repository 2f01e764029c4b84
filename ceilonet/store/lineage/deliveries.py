"""A delivery is one version of one file. Every stored record belongs to a delivery.

A growing or corrected file keeps its delivery, whereas a log that reuses a name begins a new one.
Records stored before schema 0005 belong to delivery 0 until their file claims them.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sqlalchemy import Connection

from ceilonet.store.server.database import run
from ceilonet.store.server.times import from_sql


@dataclass(frozen=True)
class Delivery:
    id: int
    path: str
    clocks: str  # The `Clocks` that converted the time stamps to UTC, as JSON. Empty if unknown.
    local: bool  # Whether the file's time stamps name no zone, so that `timezone` applies.
    closed: bool  # Whether the delivery holds the records that a sliding-window file has shed.
    first: np.datetime64
    last: np.datetime64

    @classmethod
    def from_row(cls, *row: Any) -> Self:
        key, path, clocks, local, closed, first, last = row
        return cls(key, path, clocks, local, closed, from_sql(first), from_sql(last))


def _select(connection: Connection, where: str, **values: object) -> list[Delivery]:
    sql = "SELECT id, path, clocks, local, closed, first, last FROM ceilonet_store.delivery"
    return [Delivery.from_row(*row) for row in run(connection, f"{sql} {where}", **values)]


def of_path(connection: Connection, station_id: int, path: str) -> list[Delivery]:
    """Return the deliveries of one path, with the current delivery last."""
    where = "WHERE station_id = :id AND path = :path ORDER BY NOT closed, id"
    return _select(connection, where, id=station_id, path=path)


def within(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> list[Delivery]:
    where = """WHERE ceilonet_store.stretch(station_id, first, last)
        && ceilonet_store.stretch(:id, :first, :last)"""
    return _select(connection, where, id=station_id, first=first, last=last)


def with_other_clocks(
    connection: Connection, station_id: int, clocks: str, limit: int
) -> list[Delivery]:
    """Return up to `limit` deliveries that were converted to UTC with other clock settings."""
    # Two range conditions can use the index, which the operator <> cannot.
    where = "WHERE station_id = :id AND (clocks > '' AND clocks < :own OR clocks > :own) LIMIT :n"
    return _select(connection, where, id=station_id, own=clocks, n=limit)


def save(connection: Connection, station_id: int, delivery: Delivery) -> int:
    """Update a delivery, or insert it if its id is 0, and return its id."""
    names = "path, clocks, local, closed, first, last"
    values = ":path, :clocks, :local, :closed, :first, :last"
    insert = (
        f"INSERT INTO ceilonet_store.delivery (station_id, {names}) VALUES (:station, {values})"
    )
    update = f"UPDATE ceilonet_store.delivery SET ({names}) = ({values}) WHERE id = :id"
    sql = f"{update if delivery.id else insert} RETURNING id"
    return int(run(connection, sql, station=station_id, **vars(delivery)).scalar_one())


def remove(connection: Connection, delivery: Delivery) -> None:
    run(connection, "DELETE FROM ceilonet_store.delivery WHERE id = :id", id=delivery.id)


def claim_legacy_records(connection: Connection, station_id: int, path: str) -> None:
    """Assign a file its records from before schema 0005, unless another such file overlaps it."""
    sql = """
        UPDATE ceilonet_store.file f SET unclaimed = false
        WHERE station_id = :id AND path = :path AND unclaimed AND NOT EXISTS (
            SELECT FROM ceilonet_store.file o WHERE station_id = :id AND path <> :path AND unclaimed
                AND o.first_profile <= f.last_profile AND o.last_profile >= f.first_profile)
        RETURNING first_profile, last_profile
    """
    if ends := run(connection, sql, id=station_id, path=path).first():
        delivery = Delivery(0, path, "", False, False, from_sql(ends[0]), from_sql(ends[1]))
        split_off(connection, station_id, 0, delivery)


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
    sql = "UPDATE ceilonet_store.delivery SET setup_id = :setup WHERE id = :id"
    run(connection, sql, id=delivery.id, setup=setup_id)
