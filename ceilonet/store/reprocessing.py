"""The record of which parts an unfinished `reprocess` has queued, so that it can be resumed."""

from sqlalchemy import Connection

from ceilonet.store.server.database import run


def begin(connection: Connection, station_id: int, settings: str, call: str, part: str) -> bool:
    """Record a part as queued and return whether it is new. Other settings' progress is erased."""
    forget = """
        DELETE FROM ceilonet_store.campaign
        WHERE station_id = :id AND NOT starts_with(digest, :settings)
    """
    insert = "INSERT INTO ceilonet_store.campaign VALUES (:id, :digest) ON CONFLICT DO NOTHING"
    run(connection, forget, id=station_id, settings=settings)
    return bool(run(connection, insert, id=station_id, digest=f"{settings} {call} {part}").rowcount)


def end(connection: Connection, station_id: int, settings: str, call: str) -> None:
    """Erase the progress of a `reprocess` call that has finished."""
    sql = """DELETE FROM ceilonet_store.campaign
        WHERE station_id = :id AND starts_with(digest, :call)"""
    run(connection, sql, id=station_id, call=f"{settings} {call} ")
