"""Storage of the deliveries. Every stored record belongs to one.

Profiles stored before schema 0005 belong to delivery 0 until their file claims them.
"""

from dataclasses import fields
from os.path import exists

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.lineage.deliveries import Delivery
from ceilonet.model.profiles import Setup
from ceilonet.store.measurements import profiles
from ceilonet.store.server.database import fetch, insert, run, update

COLUMNS = ", ".join(f"d.{field.name}" for field in fields(Delivery))
_OVERLAPS = (
    "ceilonet_store.stretch(station_id, first, last) && ceilonet_store.stretch(:id, :first, :last)"
)
# The inequality is written as two ranges, because the operator <> cannot use the index.
_OTHER_CLOCKS = "station_id = :id AND (clocks > '' AND clocks < :own OR clocks > :own)"


def _select(connection: Connection, where: str, **values: object) -> list[Delivery]:
    sql = f"SELECT {COLUMNS} FROM ceilonet_read.delivery d WHERE {where}"
    return [Delivery(*row) for row in fetch(connection, sql, **values)]


def of_path(connection: Connection, station_id: int, path: str) -> list[Delivery]:
    """Return the deliveries (versions) of the file at a path, with the current delivery last."""
    where = "station_id = :id AND path = :path ORDER BY NOT closed, id"
    return _select(connection, where, id=station_id, path=path)


def within(
    connection: Connection,
    station_id: int,
    first: np.datetime64,
    last: np.datetime64,
    ancillary: bool = False,
) -> list[Delivery]:
    where = f"{_OVERLAPS} AND ancillary = :ancillary"
    return _select(connection, where, id=station_id, first=first, last=last, ancillary=ancillary)


def earlier(connection: Connection, station_id: int, new: Delivery) -> list[Delivery]:
    """Return the earlier deliveries of a file, which may since have been moved or compressed.

    A moved file takes its delivery along, and any exclusion then applies to both of its paths.
    """
    where = f"station_id = :id AND path = :path OR {_OVERLAPS} AND content = :content"
    values = vars(new) | {"id": station_id}
    found = _select(connection, f"{where} ORDER BY NOT closed, id", **values)
    if own := [old for old in found if old.path == new.path]:
        return own
    sql = """
        UPDATE ceilonet_store.delivery SET path = :path WHERE id = :key;
        UPDATE ceilonet_store.exclusion SET path = :path, earlier_paths = earlier_paths || path
        WHERE station_id = :id AND path = :old AND coalesce(delivery_id, :key) = :key;
        DELETE FROM ceilonet_store.file WHERE station_id = :id AND path = :old
    """
    moved = [old for old in found if not exists(old.path)]  # noqa: PTH110
    for old in moved:
        run(connection, sql, id=station_id, key=old.id, old=old.path, path=new.path)
    return of_path(connection, station_id, new.path) if moved else []


def with_other_clocks(
    connection: Connection, station_id: int, clocks: str, dropped: bool = False
) -> list[Delivery]:
    """Return the deliveries that other clock settings converted: any one, or all `dropped` ones."""
    where = f"{_OTHER_CLOCKS} AND " + ("dropped" if dropped else "NOT dropped LIMIT 1")
    return _select(connection, where, id=station_id, own=clocks)


def save(
    connection: Connection, station_id: int, delivery: Delivery, setup: Setup | None = None
) -> int:
    """Update a delivery, or insert it if its id is 0, and return its id."""
    row = {name: value for name, value in vars(delivery).items() if name != "id"}
    row |= {"setup_id": profiles.setup_id(connection, setup)} if setup else {}
    if delivery.id:
        update(connection, "delivery", {"id": delivery.id}, **row)
        return delivery.id
    saved = insert(connection, "delivery", row | {"station_id": station_id}, "RETURNING id")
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
