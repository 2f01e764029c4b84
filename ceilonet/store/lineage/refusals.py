"""The files that nothing reads: those that no station claims, and those that are unreadable."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from ceilonet.store.lineage import files
from ceilonet.store.server.database import run

#: The folder of each file, and why no station reads it. A file without a reason has gone.
Noted = Mapping[str, tuple[Path, str | None]]


def note(connection: Connection, noted: Noted) -> None:
    sql = """
        INSERT INTO ceilonet_store.unclaimed AS u (path, inbox, reason)
        SELECT DISTINCT ON (1) * FROM unnest(
            CAST(:paths AS text[]), CAST(:inboxes AS text[]), CAST(:reasons AS text[]))
        ON CONFLICT (path) DO UPDATE SET inbox = excluded.inbox, reason = excluded.reason
        WHERE (u.inbox, u.reason) <> (excluded.inbox, excluded.reason);
        DELETE FROM ceilonet_store.unclaimed WHERE path = ANY(:gone);
        UPDATE ceilonet_store.file SET dismissed = true
        WHERE state = 'failed' AND NOT dismissed AND path = ANY(:gone)
    """
    present = [(files.key(p), files.key(box), why) for p, (box, why) in noted.items() if why]
    paths, inboxes, reasons = ([row[n] for row in present] for n in range(3))
    gone = [files.key(path) for path, (_, reason) in noted.items() if not reason]
    if noted:
        run(connection, sql, paths=paths, inboxes=inboxes, reasons=reasons, gone=gone)


def replace_unclaimed(connection: Connection, inbox: Path, found: Noted) -> None:
    sql = """DELETE FROM ceilonet_store.unclaimed
        WHERE inbox = :inbox AND path NOT IN (SELECT unnest(CAST(:paths AS text[])))"""
    run(connection, sql, inbox=files.key(inbox), paths=list(map(files.key, found)))
    note(connection, found)


def count_unclaimed(connection: Connection) -> int:
    sql = "SELECT count(*) FROM ceilonet_store.unclaimed WHERE NOT dismissed"
    return int(run(connection, sql).scalar_one())


def unreadable(connection: Connection, names: list[str]) -> list[str]:
    sql = """SELECT path FROM ingested_files
        WHERE station = ANY(:names) AND state = 'failed' AND NOT dismissed"""
    return list(run(connection, sql, names=names).scalars())


def newest(connection: Connection, names: list[str], inboxes: list[str] | None, limit: int) -> Any:
    """Return the newest refused files of each station and inbox, with the number of all there."""
    sql = """
        SELECT * FROM (
            SELECT station, owner, path, reason, count(*) OVER own AS total,
                row_number() OVER (own ORDER BY time DESC, path) AS number
            FROM (
                SELECT station, station AS owner, path, reason, read_at AS time FROM ingested_files
                WHERE station = ANY(:names) AND state = 'failed' AND NOT dismissed
                UNION ALL SELECT NULL, inbox, path, reason, found_at FROM unclaimed_files
                WHERE NOT dismissed AND (inbox = ANY(CAST(:inboxes AS text[]))) IS NOT FALSE) AS f
            WINDOW own AS (PARTITION BY station, owner)) AS ranked
        WHERE number <= :limit ORDER BY owner, number
    """
    return run(connection, sql, names=names, inboxes=inboxes, limit=limit).all()


def dismiss(
    connection: Connection, names: list[str], inboxes: list[str], paths: list[str] | None
) -> int:
    """Dismiss the stations' unreadable and the inboxes' unclaimed files, or only these paths."""
    chosen = "NOT dismissed AND (path = ANY(CAST(:paths AS text[]))) IS NOT FALSE"
    statements = (
        f"""UPDATE ceilonet_store.file SET dismissed = true WHERE state = 'failed' AND {chosen}
        AND station_id IN (SELECT id FROM ceilonet_store.station WHERE name = ANY(:names))""",
        f"""UPDATE ceilonet_store.unclaimed SET dismissed = true
        WHERE inbox = ANY(:inboxes) AND {chosen}""",
    )
    values = {"names": names, "inboxes": inboxes, "paths": paths}
    return sum(run(connection, sql, **values).rowcount for sql in statements)
