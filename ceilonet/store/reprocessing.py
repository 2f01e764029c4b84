"""The progress of an unfinished `reprocess` command, stored so that the command can resume."""

from sqlalchemy import Connection

from ceilonet.store.server.database import run


def begin(connection: Connection, station_id: int, settings: str, call: str, part: str) -> bool:
    """Mark a `reprocess` part as queued; return whether it is new. New settings reset progress."""
    forget = """
        DELETE FROM ceilonet_store.campaign
        WHERE station_id = :id AND NOT starts_with(digest, :settings)
    """
    insert = "INSERT INTO ceilonet_store.campaign VALUES (:id, :digest) ON CONFLICT DO NOTHING"
    run(connection, forget, id=station_id, settings=settings)
    return bool(run(connection, insert, id=station_id, digest=f"{settings} {call} {part}").rowcount)


def end(connection: Connection, station_id: int, settings: str, call: str) -> None:
    sql = """DELETE FROM ceilonet_store.campaign
        WHERE station_id = :id AND starts_with(digest, :call)"""
    run(connection, sql, id=station_id, call=f"{settings} {call} ")
