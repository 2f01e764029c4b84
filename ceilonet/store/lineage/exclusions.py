"""Exclusions: periods and files that an operator has excluded, and files that are held back."""

from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.profiles import Setup
from ceilonet.store.lineage.deliveries import Delivery
from ceilonet.store.server.database import fetch, insert, run, storable

TimeRange = tuple[np.datetime64, np.datetime64]
#: The SQL condition under which the file exclusion e applies to the delivery d.
_EXCLUDES = "e.path = d.path AND (e.delivery_id = d.id OR e.delivery_id IS NULL)"


def add(
    connection: Connection,
    station_id: int,
    reason: str,
    path: str | None = None,
    time: TimeRange | None = None,
    held: int | None = None,
) -> int:
    """Exclude a file, or a half-open period [start, end), and return the exclusion's id.

    `held` restricts the exclusion of a file to the one delivery that the daemon holds back.
    """
    if path and not held:  # An operator's exclusion replaces any earlier exclusion of the path.
        sql = "DELETE FROM ceilonet_store.exclusion WHERE station_id = :id AND path = :path"
        run(connection, sql, id=station_id, path=path)
    row = {"station_id": station_id, "reason": storable(reason), "path": path, "delivery_id": held}
    period = {"first": time[0], "until": time[1]} if time else {}
    return int(insert(connection, "exclusion", row | period, "RETURNING id").scalar_one())


def affected_periods(connection: Connection, station_id: int, key: int) -> list[TimeRange]:
    """Return the periods whose records an exclusion affects."""
    sql = f"""
        SELECT coalesce(e.first, d.first), coalesce(e.until, d.last) FROM ceilonet_store.exclusion e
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
    return periods, {key for key, _, _ in rows if key}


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


def held_back(
    connection: Connection, station_id: int, delivery: int | None = None
) -> list[tuple[int, int, Delivery]]:
    """Return (exclusion id, setup id, delivery) for every held-back file, or for one `delivery`."""
    sql = """
        SELECT e.id, d.setup_id, d.id, d.path, d.clocks, d.local, d.closed, d.first, d.last
        FROM ceilonet_store.exclusion e
        JOIN ceilonet_store.delivery d ON d.id = e.delivery_id
        WHERE e.station_id = :id AND e.delivery_id = coalesce(:key, e.delivery_id) ORDER BY e.id
    """
    rows = fetch(connection, sql, id=station_id, key=delivery)
    return [(key, setup, Delivery(*columns)) for key, setup, *columns in rows]


def list_all(connection: Connection, names: list[str]) -> list[dict[str, Any]]:
    sql = "SELECT * FROM exclusions WHERE station = ANY(:names) ORDER BY id"
    return [dict(row) for row in run(connection, sql, names=names).mappings()]


def is_excluded(connection: Connection, station_id: int, path: str) -> bool:
    sql = """SELECT FROM ceilonet_store.exclusion
        WHERE station_id = :id AND path = :path AND delivery_id IS NULL"""
    return run(connection, sql, id=station_id, path=path).first() is not None
