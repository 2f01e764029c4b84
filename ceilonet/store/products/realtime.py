"""The record of the real-time files, which a collector may already have taken from their folder."""

from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.store.products.results import IN_BOUNDS, Bounds
from ceilonet.store.server.database import fetch, insert, run

Key = tuple[np.datetime64, str]  # The end of an interval, and a format.


class Written(NamedTuple):
    name: str  # The file's name in the folder.
    digest: int | None  # A digest of the file's content, or None if it has been withdrawn.
    updates: int  # The number of times that the file has been corrected.


def written(connection: Connection, station_id: int, bounds: Bounds) -> dict[Key, Written]:
    sql = f"""SELECT time, format, name, digest, updates FROM ceilonet_store.realtime_file
        WHERE {IN_BOUNDS}"""
    rows = fetch(connection, sql, id=station_id, after=bounds[0], last=bounds[1])
    return {(time, kind): Written(*rest) for time, kind, *rest in rows}


def record(connection: Connection, station_id: int, key: Key, file: Written) -> None:
    row = {"station_id": station_id, "time": key[0], "format": key[1], **file._asdict()}
    clause = """ON CONFLICT (station_id, time, format)
        DO UPDATE SET (name, digest, updates) = (:name, :digest, :updates)"""
    insert(connection, "realtime_file", row, clause)


def forget(connection: Connection, station_id: int, last: np.datetime64) -> None:
    """Delete the record of the files whose intervals end at or before `last`."""
    sql = "DELETE FROM ceilonet_store.realtime_file WHERE station_id = :id AND time <= :last"
    run(connection, sql, id=station_id, last=last)
