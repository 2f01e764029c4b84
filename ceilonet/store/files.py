"""What is known of each file in an inbox."""

import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from sqlalchemy import Connection

from ceilonet.readers.ancillary import Ancillary
from ceilonet.readers.base import Reading, describe
from ceilonet.readers.files import Bookmark, why_empty
from ceilonet.store.database import run, storable
from ceilonet.store.times import to_sql

_UPSERT = """
    INSERT INTO ceilonet_store.file AS f (station_id, path, signature, format, state, reason,
        profiles, rejected, settled, bookmark, first_profile, last_profile, read_at, read_again_at)
    VALUES (:id, :path, :signature, :format, :state, :reason, :profiles, :rejected, :settled,
        :bookmark, :first, :last, now(), :again)
    ON CONFLICT (station_id, path) DO UPDATE SET
        (signature, format, state, reason, profiles, rejected, settled, bookmark, first_profile,
            last_profile, read_at, read_again_at)
        = (excluded.signature, excluded.format, excluded.state, excluded.reason, excluded.profiles,
            excluded.rejected, excluded.settled, excluded.bookmark, excluded.first_profile,
            excluded.last_profile, excluded.read_at, excluded.read_again_at)
"""
_ONE = "FROM ceilonet_store.file WHERE station_id = :id AND path = :path"


def key(path: Path | str) -> str:
    return storable(str(path))


def signatures(connection: Connection, station_id: int) -> dict[str, str]:
    """The files that need no reading unless they have changed."""
    sql = """
        SELECT path, signature FROM ceilonet_store.file
        WHERE station_id = :id AND (read_again_at IS NULL OR read_again_at > now())
    """
    return dict(run(connection, sql, id=station_id).all())


def bookmark(connection: Connection, station_id: int, path: Path) -> tuple[Bookmark | None, str]:
    """Where the last read ended, and the file's signature then."""
    sql = f"SELECT bookmark, signature {_ONE}"
    row = run(connection, sql, id=station_id, path=key(path)).first()
    return (None, "") if row is None else (row[0] and Bookmark(**row[0]), row[1])


def record(
    connection: Connection,
    station_id: int,
    path: Path,
    signature: str,
    reading: Reading,
    continued: bool,
    mark: Bookmark | None,
) -> None:
    """Note a read; one that `continued` from the bookmark adds to what was noted."""
    rejected, profiles, name = Counter(reading.rejected), reading.profiles, reading.format
    stamps = [to_sql(block.time[end]) for block in reading.blocks for end in (0, -1)]
    if continued:
        sql = f"SELECT settled, profiles, format, first_profile, last_profile {_ONE}"
        settled, count, name, *ends = run(connection, sql, id=station_id, path=key(path)).one()
        rejected, profiles, stamps = rejected + Counter(settled), profiles + count, stamps + ends
    states = ("partial", "ok") if profiles else ("failed", "empty")
    run(
        connection,
        _UPSERT,
        id=station_id,
        path=key(path),
        signature=signature,
        format=name,
        state=states[not rejected],
        reason=(describe(rejected) or None) if profiles else why_empty(reading),
        profiles=profiles,
        rejected=rejected.total(),
        settled=json.dumps(rejected - reading.unsettled),
        bookmark=mark and json.dumps(asdict(mark)),
        first=min(stamps, default=None),
        last=max(stamps, default=None),
        again=None if reading.postponed is None else to_sql(reading.postponed),
    )


def record_ancillary(
    connection: Connection, station_id: int, path: Path, signature: str, found: Ancillary
) -> None:
    stamps = [to_sql(t) for t in (*(one.time for one in found.soundings), *found.photometry.time)]
    run(
        connection,
        _UPSERT,
        id=station_id,
        path=key(path),
        signature=signature,
        format=found.format,
        state=(("partial", "ok") if stamps else ("failed", "empty"))[not found.rejected],
        reason=describe(found.rejected) or None,
        profiles=found.records,
        rejected=found.rejected.total(),
        settled="{}",
        bookmark=None,
        first=min(stamps, default=None),
        last=max(stamps, default=None),
        again=None,
    )


def record_failure(
    connection: Connection, station_id: int, path: Path, signature: str, cause: str
) -> None:
    nothing = dict.fromkeys(("bookmark", "first", "last", "again"))
    run(
        connection,
        _UPSERT,
        id=station_id,
        path=key(path),
        signature=signature,
        format="",
        state="failed",
        reason=storable(cause),
        profiles=0,
        rejected=0,
        settled="{}",
        **nothing,
    )


def retry(connection: Connection, names: list[str]) -> int:
    """Have the next scan read these stations' failed and partial files again; how many."""
    sql = """
        UPDATE ceilonet_store.file SET signature = '', bookmark = NULL
        WHERE state IN ('partial', 'failed')
            AND station_id IN (SELECT id FROM ceilonet_store.station WHERE name = ANY(:names))
    """
    return int(run(connection, sql, names=names).rowcount)
