"""Data that no result may use: a time or a file by an operator's word, or a file held back."""

from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.profiles import Setup
from ceilonet.store.lineage.deliveries import Delivery
from ceilonet.store.server.database import run, storable
from ceilonet.store.server.times import from_sql

Stretch = tuple[np.datetime64, np.datetime64]
_BANS = "(e.delivery_id = d.id OR e.delivery_id IS NULL AND e.path = d.path)"


def add(
    connection: Connection,
    station_id: int,
    reason: str,
    path: str | None = None,
    time: Stretch | None = None,
    held: int | None = None,
) -> int:
    """`time` excludes its end. `held` is the one delivery of the path that is held back."""
    if path and not held:  # the operator has decided
        sql = "DELETE FROM ceilonet_store.exclusion WHERE station_id = :id AND path = :path"
        run(connection, sql, id=station_id, path=path)
    sql = """
        INSERT INTO ceilonet_store.exclusion (station_id, reason, path, first, until, delivery_id)
        VALUES (:id, :reason, :path, :first, :until, :held) RETURNING id
    """
    first, until = time or (None, None)
    values = {"reason": storable(reason), "path": path, "first": first, "until": until}
    return int(run(connection, sql, id=station_id, held=held, **values).scalar_one())


def stretches(connection: Connection, station_id: int, key: int) -> list[Stretch]:
    """The times that an exclusion bears on."""
    sql = f"""
        SELECT coalesce(e.first, d.first), coalesce(e.until, d.last) FROM ceilonet_store.exclusion e
        LEFT JOIN ceilonet_store.delivery d ON d.station_id = :id AND d.path = e.path AND {_BANS}
        WHERE e.station_id = :id AND e.id = :key
    """
    found = run(connection, sql, id=station_id, key=key)
    return [(from_sql(first), from_sql(last)) for first, last in found if first]


def remove(connection: Connection, key: int) -> None:
    run(connection, "DELETE FROM ceilonet_store.exclusion WHERE id = :key", key=key)


def bearing(
    connection: Connection,
    station_id: int,
    first: np.datetime64,
    last: np.datetime64,
    known: list[Delivery],
) -> list[int | Stretch]:
    """The excluded times that reach into this one, and the ids of these that are excluded."""
    sql = f"""
        SELECT NULL, first, until FROM ceilonet_store.exclusion
        WHERE station_id = :id AND first <= :last AND until > :first
        UNION ALL SELECT d.id, NULL, NULL FROM ceilonet_store.delivery d
        JOIN ceilonet_store.exclusion e ON e.station_id = :id AND e.path = d.path AND {_BANS}
        WHERE d.id = ANY(:ids)
    """
    ids = [0, *(one.id for one in known)]
    found = run(connection, sql, id=station_id, first=first, last=last, ids=ids)
    return [key or (from_sql(start), from_sql(end)) for key, start, end in found]


def own_setups(
    connection: Connection, station_id: int, judged: Delivery
) -> list[tuple[Setup, bool]]:
    """Of the data that are not excluded, with whether `judged` would replace them."""
    sql = f"""
        SELECT definition, replaced FROM ceilonet_store.setup JOIN (
            SELECT setup_id AS id, false AS replaced FROM (
                SELECT setup_id, delivery_id FROM ceilonet_store.profile WHERE station_id = :id
                ORDER BY time DESC LIMIT 1) AS newest WHERE delivery_id = 0
            UNION SELECT setup_id, path = :path AND first <= :last AND last >= :first
            FROM ceilonet_store.delivery d
            WHERE station_id = :id AND NOT EXISTS (SELECT FROM ceilonet_store.exclusion e
                WHERE e.station_id = :id AND e.path = d.path AND {_BANS})) AS own USING (id)
    """
    values = {"path": judged.path, "first": judged.first, "last": judged.last}
    found = run(connection, sql, id=station_id, **values)
    return [(Setup.from_json(text), replaced) for text, replaced in found]


def held(
    connection: Connection, station_id: int, delivery: int | None = None
) -> list[tuple[int, int, Delivery]]:
    """The files that are held back, or one of them, each after its exclusion's and setup's id."""
    sql = """
        SELECT e.id, d.setup_id, d.id, d.path, d.clocks, d.local, d.closed, d.first, d.last
        FROM ceilonet_store.exclusion e
        JOIN ceilonet_store.delivery d ON d.id = e.delivery_id
        WHERE e.station_id = :id AND e.delivery_id = coalesce(:own, e.delivery_id) ORDER BY e.id
    """
    found = run(connection, sql, id=station_id, own=delivery)
    return [(key, setup, Delivery.from_row(*rest)) for key, setup, *rest in found]


def listed(connection: Connection, names: list[str]) -> list[dict[str, Any]]:
    sql = "SELECT * FROM exclusions WHERE station = ANY(:names) ORDER BY id"
    return [dict(row) for row in run(connection, sql, names=names).mappings()]


def of_file(connection: Connection, station_id: int, path: str) -> bool:
    """Whether an operator has excluded it."""
    sql = """SELECT FROM ceilonet_store.exclusion
        WHERE station_id = :id AND path = :path AND delivery_id IS NULL"""
    return run(connection, sql, id=station_id, path=path).first() is not None
