"""The outbox: the notices that wait for each receiver, in the order in which they arose.

A notice is added in the transaction that causes it, and deleted once its receiver has taken it.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection

from ceilonet.model.arrays import Times
from ceilonet.store.server.database import Lock, insert, lock, run, storable, update

FRESH = 3 * 3600  # Age of the data beyond which their events notify nobody, s. Hand-set.
_LEASE = 60  # Time after which another daemon may repeat a post that has not ended, s.
_MAX_DELAY = 60  # Longest wait before a failed post is repeated, s. Hand-set.
_KEPT_DAYS = 30  # Time for which a receiver's notices are kept after it has been removed, days.
# A wait that ends over an hour ahead is over, because the clock must have been set back.
_DUE = "(not_before IS NULL OR not_before NOT BETWEEN now() AND now() + interval '1 hour')"
_ADD = """
    INSERT INTO ceilonet_store.notice (receiver_id, body)
    SELECT r.id, new.body FROM ({}) AS new (body), ceilonet_store.receiver r
    WHERE new.body ->> 'kind' = ANY(r.kinds) AND r.station_ids && CAST(:ids AS integer[])
"""


class Receiver(NamedTuple):
    place: str  # Its key in the configuration: "webhook", or "notify." and a number.
    address: str  # A digest of its URL, which is a secret.
    kinds: list[str]
    station_ids: list[int]


def register(connection: Connection, network: list[int], wanted: Sequence[Receiver]) -> list[int]:
    """Store the receivers of the network of these stations, and return their ids.

    A receiver inherits the waiting notices of the stored one with the same URL, or else of the one
    that stood in its place, so a corrected URL loses nothing. The others get no new notices, and
    hand their waiting ones to a receiver with the same URL, if there is one.
    """
    lock(connection, Lock.OUTBOX)
    sql = f"""SELECT id, {", ".join(Receiver._fields)} FROM ceilonet_store.receiver
        WHERE network_ids && CAST(:network AS integer[]) ORDER BY id"""
    free = {key: Receiver(*row) for key, *row in run(connection, sql, network=network)}
    keys: dict[int, int] = {}
    for names in (
        Receiver._fields,
        Receiver._fields[1:],
        ("address", "kinds"),
        ("address",),
        ("place",),
    ):
        for number, new in enumerate(wanted):
            alike = (
                k
                for k, old in free.items()
                if all(getattr(old, n) == getattr(new, n) for n in names)
            )
            if number not in keys and (key := next(alike, None)) is not None:
                keys[number] = key
                del free[key]
    for number, new in enumerate(wanted):
        row = new._asdict() | {"network_ids": network, "not_before": None}
        if number in keys:
            update(connection, "receiver", {"id": keys[number]}, **row)
        else:
            keys[number] = insert(connection, "receiver", row, "RETURNING id").scalar_one()
    heirs = {new.address: keys[number] for number, new in enumerate(wanted)}
    sql = "UPDATE ceilonet_store.notice SET receiver_id = :heir WHERE receiver_id = :key"
    for key, old in free.items():
        if old.address in heirs:
            run(connection, sql, key=key, heir=heirs[old.address])
    sql = f"""
        UPDATE ceilonet_store.receiver SET place = '', kinds = '{{}}', error = NULL
        WHERE id = ANY(:ids);
        DELETE FROM ceilonet_store.receiver r WHERE id = ANY(:ids) AND NOT EXISTS (
            SELECT FROM ceilonet_store.notice
            WHERE receiver_id = r.id AND created_at > now() - interval '{_KEPT_DAYS} days')
    """
    if free:
        run(connection, sql, ids=list(free))
    return [keys[number] for number in range(len(wanted))]


def skip_used_ids(connection: Connection) -> None:
    """Continue the ids of notices and events from the clock's milliseconds, after a restore.

    The notices that were posted since the backup have used ids that this database does not know.
    A receiver would take a new notice or event with such an id for one that it already has.
    """
    sql = """
        SELECT setval(ids, greatest(nextval(ids), (1000 * extract(epoch FROM now()))::bigint))
        FROM unnest(ARRAY['notice', 'event']) AS name,
            pg_get_serial_sequence('ceilonet_store.' || name, 'id') AS ids
    """
    run(connection, sql)


def add(connection: Connection, station_id: int, body: Mapping[str, Any]) -> None:
    """Add a notice for each receiver that has selected its `kind` and this station."""
    sql = _ADD.format("SELECT CAST(:body AS jsonb)")
    run(connection, sql, ids=[station_id], body=json.dumps(body))


def add_event(connection: Connection, station_id: int, event_id: int, change: str) -> None:
    body = "to_jsonb(e) || jsonb_build_object('change', CAST(:change AS text))"
    sql = _ADD.format(f"SELECT {body} FROM events e WHERE id = :event")
    run(connection, sql, ids=[station_id], event=event_id, change=change)


def add_special_reports(
    connection: Connection, aerodrome: str, members: list[int], times: Times
) -> None:
    """Add a notice for each SPECI that is later than those announced before."""
    body = """to_jsonb(s) || '{"kind": "speci"}'"""
    sql = _ADD.format(f"SELECT {body} FROM current_sky s WHERE station = :name AND time = :time")
    for time in times:
        if changed(connection, "speci", {aerodrome: str(time)}, only_greater=True):
            run(connection, sql, ids=members, name=aerodrome, time=time)


def changed(
    connection: Connection, kind: str, values: Mapping[str, str], only_greater: bool = False
) -> list[str]:
    """Store what is announced for each name, and return the names for which that is new."""
    sql = f"""
        INSERT INTO ceilonet_store.announced AS a (name, kind, value)
        SELECT name, :kind, new.value
        FROM unnest(CAST(:names AS text[]), CAST(:values AS text[])) AS new (name, value)
        WHERE new.value <> coalesce((SELECT value FROM ceilonet_store.announced
            WHERE name = new.name AND kind = :kind), '') ORDER BY name
        ON CONFLICT (name, kind) DO UPDATE SET value = excluded.value
        WHERE excluded.value {">" if only_greater else "<>"} a.value RETURNING name
    """
    found = run(connection, sql, kind=kind, names=list(values), values=list(values.values()))
    return list(found.scalars())


def due(connection: Connection, receivers: list[int]) -> list[int]:
    """Return the receivers to which a notice can be posted now."""
    sql = f"""SELECT id FROM ceilonet_store.receiver r WHERE id = ANY(:ids) AND {_DUE}
        AND EXISTS (SELECT FROM ceilonet_store.notice WHERE receiver_id = r.id)"""
    return list(run(connection, sql, ids=receivers).scalars())


def take(connection: Connection, receiver: int) -> tuple[int, dict[str, Any]] | None:
    """Reserve a receiver for one post, and return the id and the body of its oldest notice."""
    sql = f"""
        UPDATE ceilonet_store.receiver r SET not_before = now() + interval '{_LEASE} s'
        FROM (SELECT id, body FROM ceilonet_store.notice WHERE receiver_id = :id
            ORDER BY id LIMIT 1) AS oldest
        WHERE r.id = :id AND {_DUE} RETURNING oldest.id, oldest.body
    """
    row = run(connection, sql, id=receiver).first()
    return row and (row.id, row.body)


def record_success(connection: Connection, receiver: int, notice: int) -> None:
    sql = "DELETE FROM ceilonet_store.notice WHERE receiver_id = :receiver AND id = :notice"
    run(connection, sql, receiver=receiver, notice=notice)
    update(connection, "receiver", {"id": receiver}, attempts=0, not_before=None, error=None)


def record_failure(connection: Connection, receiver: int, cause: str) -> int:
    """Delay the next post by twice as long as the last, and return the number of failures."""
    sql = f"""
        UPDATE ceilonet_store.receiver SET attempts = attempts + 1, error = :cause,
            not_before = now() + least(2 ^ least(attempts, 20), {_MAX_DELAY}) * interval '1 s'
        WHERE id = :id RETURNING attempts
    """
    return int(run(connection, sql, id=receiver, cause=storable(cause)).scalar() or 0)


def failing(connection: Connection, names: list[str]) -> Sequence[Any]:
    """Return the place, error, number of notices and oldest time of each failing receiver."""
    sql = """
        SELECT place, error, waiting, oldest FROM ceilonet_read.receiver
        WHERE error IS NOT NULL AND waiting > 0
            AND network_ids && ARRAY(SELECT id FROM ceilonet_read.station WHERE name = ANY(:names))
        ORDER BY place
    """
    return list(run(connection, sql, names=names))
