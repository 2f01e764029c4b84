"""Exclusions: periods and files that an operator has excluded, and files that are held back."""

from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.lineage.deliveries import Delivery
from ceilonet.model.profiles import Setup
from ceilonet.store.lineage import deliveries
from ceilonet.store.server.database import fetch, insert, run, storable

TimeRange = tuple[np.datetime64, np.datetime64]
#: The SQL condition under which the file exclusion e applies to the delivery d.
_EXCLUDES = """d.path = ANY(e.earlier_paths || e.path)
    AND (e.delivery_id = d.id OR e.delivery_id IS NULL)"""


def add(
    connection: Connection, station_id: int, reason: str, path: str | None, time: TimeRange | None
) -> int:
    """Exclude a file, or a half-open period [start, end), and return the exclusion's id."""
    # An operator's exclusion replaces any earlier exclusion of the path.
    sql = """DELETE FROM ceilonet_store.exclusion WHERE station_id = :id AND path = :path
        RETURNING earlier_paths"""
    paths = [one for own in run(connection, sql, id=station_id, path=path).scalars() for one in own]
    row = {"station_id": station_id, "reason": storable(reason), "path": path}
    more = {"first": time[0], "until": time[1]} if time else {"earlier_paths": paths}
    return int(insert(connection, "exclusion", row | more, "RETURNING id").scalar_one())


def hold_back(connection: Connection, station_id: int, file: Delivery, reason: str) -> None:
    """Exclude one delivery until an operator decides, unless its file is excluded anyway."""
    sql = f"""
        INSERT INTO ceilonet_store.exclusion (station_id, reason, path, delivery_id)
        SELECT :id, :reason, path, id FROM ceilonet_store.delivery d WHERE id = :key AND NOT EXISTS
            (SELECT FROM ceilonet_store.exclusion e WHERE e.station_id = :id AND {_EXCLUDES})
    """
    run(connection, sql, id=station_id, key=file.id, reason=storable(reason))


def release(connection: Connection, file: Delivery) -> bool:
    """Stop holding a delivery back, and return whether it was held back."""
    sql = "DELETE FROM ceilonet_store.exclusion WHERE delivery_id = :key"
    return bool(run(connection, sql, key=file.id).rowcount)


def affected_periods(
    connection: Connection, station_id: int, key: int
) -> list[tuple[np.datetime64, np.datetime64, bool]]:
    """Return the periods whose records an exclusion affects, and whether those are ancillary."""
    sql = f"""
        SELECT coalesce(e.first, d.first), coalesce(e.until - interval '1 s', d.last), d.ancillary
        FROM ceilonet_store.exclusion e
        LEFT JOIN ceilonet_store.delivery d ON d.station_id = :id AND {_EXCLUDES}
        WHERE e.station_id = :id AND e.id = :key AND coalesce(e.first, d.first) IS NOT NULL
    """
    return fetch(connection, sql, id=station_id, key=key)


def remove(connection: Connection, key: int) -> None:
    run(connection, "DELETE FROM ceilonet_store.exclusion WHERE id = :key", key=key)


def overlapping(
    connection: Connection,
    station_id: int,
    first: np.datetime64,
    last: np.datetime64,
    candidates: list[Delivery],
) -> tuple[list[TimeRange], set[int]]:
    """Return the excluded periods that overlap a period, and the ids of excluded deliveries."""
    sql = f"""
        SELECT NULL, first, until FROM ceilonet_store.exclusion
        WHERE station_id = :id AND first <= :last AND until > :first
        UNION ALL SELECT d.id, NULL, NULL FROM ceilonet_store.delivery d
        JOIN ceilonet_store.exclusion e ON e.station_id = :id AND {_EXCLUDES}
        WHERE d.id = ANY(:ids)
    """
    ids = [delivery.id for delivery in candidates]
    rows = fetch(connection, sql, id=station_id, first=first, last=last, ids=ids)
    periods = [(start, end) for key, start, end in rows if not key]
    excluded = {key for key, _, _ in rows if key}
    contents = {file.content for file in candidates if file.id in excluded} - {None}
    return periods, excluded | {file.id for file in candidates if file.content in contents}


def accepted_setups(
    connection: Connection, station_id: int, new: Delivery
) -> list[tuple[Setup, bool]]:
    """Return each setup of the non-excluded deliveries, and whether `new` replaces its delivery."""
    sql = f"""
        SELECT definition, replaced FROM ceilonet_store.setup JOIN (
            SELECT setup_id AS id, false AS replaced FROM (
                SELECT setup_id, delivery_id FROM ceilonet_store.profile WHERE station_id = :id
                ORDER BY time DESC LIMIT 1) AS newest WHERE delivery_id = 0
            UNION SELECT setup_id, path = :path AND first <= :last AND last >= :first
            FROM ceilonet_store.delivery d
            WHERE station_id = :id AND NOT EXISTS (SELECT FROM ceilonet_store.exclusion e
                WHERE e.station_id = :id AND {_EXCLUDES})) AS own USING (id)
    """
    values = {"path": new.path, "first": new.first, "last": new.last}
    rows = run(connection, sql, id=station_id, **values)
    return [(Setup.from_json(text), replaced) for text, replaced in rows]


def held_back(connection: Connection, station_id: int) -> list[tuple[int, int, Delivery]]:
    """Return the exclusion's id, the setup's id and the delivery of every held-back file."""
    sql = f"""
        SELECT e.id, d.setup_id, {deliveries.COLUMNS} FROM ceilonet_store.exclusion e
        JOIN ceilonet_store.delivery d ON d.id = e.delivery_id
        WHERE e.station_id = :id ORDER BY e.id
    """
    rows = fetch(connection, sql, id=station_id)
    return [(key, setup, Delivery(*columns)) for key, setup, *columns in rows]


def list_all(connection: Connection, names: list[str]) -> list[dict[str, Any]]:
    sql = "SELECT * FROM exclusions WHERE station = ANY(:names) ORDER BY id"
    return [dict(row) for row in run(connection, sql, names=names).mappings()]
