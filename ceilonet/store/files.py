"""What is known of each file in an inbox."""

import json
from collections import Counter
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from ceilonet.readers.ancillary import Ancillary
from ceilonet.readers.base import Reading, describe
from ceilonet.readers.files import Bookmark, why_empty
from ceilonet.store.server.database import run, storable
from ceilonet.store.server.times import from_sql

_ONE = "FROM ceilonet_store.file WHERE station_id = :id AND path = :path"


def key(path: Path | str) -> str:
    return storable(str(path))


def signatures(
    connection: Connection, station_id: int, keys: list[str], failed: bool
) -> dict[str, str]:
    """Of these files, those that need no reading unless they have changed; `failed` ones too."""
    sql = """
        SELECT path, signature FROM ceilonet_store.file
        WHERE station_id = :id AND path = ANY(:keys) AND (:failed OR state <> 'failed')
            AND (read_again_at IS NULL OR read_again_at > now())
    """
    return dict(run(connection, sql, id=station_id, keys=keys, failed=failed).all())


def bookmark(connection: Connection, station_id: int, path: Path) -> tuple[Bookmark | None, str]:
    """Where the last read ended, and the file's signature then."""
    sql = f"SELECT bookmark, signature {_ONE}"
    row = run(connection, sql, id=station_id, path=key(path)).first()
    return (None, "") if row is None else (row[0] and Bookmark(**row[0]), row[1])


@dataclass(frozen=True)
class _Entry:
    """The columns that a read sets."""

    signature: str
    state: str
    reason: str | None
    format: str = ""
    profiles: int = 0
    rejected: int = 0
    settled: str = "{}"
    bookmark: str | None = None
    first_profile: np.datetime64 | None = None
    last_profile: np.datetime64 | None = None
    read_again_at: np.datetime64 | None = None


def _entry(
    signature: str, name: str, count: int, rejected: Counter[str], stamps: list[np.datetime64]
) -> _Entry:
    states = ("partial", "ok") if count else ("failed", "empty")
    entry = _Entry(signature, states[not rejected], describe(rejected) or None, name, count)
    first, last = min(stamps, default=None), max(stamps, default=None)
    return replace(entry, rejected=rejected.total(), first_profile=first, last_profile=last)


def _write(connection: Connection, station_id: int, path: Path, entry: _Entry) -> None:
    names = list(vars(entry))
    sql = f"""
        INSERT INTO ceilonet_store.file (station_id, path, read_at, {", ".join(names)})
        VALUES (:id, :path, now(), {", ".join(f":{name}" for name in names)})
        ON CONFLICT (station_id, path) DO UPDATE
        SET read_at = now(), {", ".join(f"{name} = excluded.{name}" for name in names)}
    """
    run(connection, sql, id=station_id, path=key(path), **vars(entry))


def record(
    connection: Connection,
    station_id: int,
    path: Path,
    signature: str,
    reading: Reading,
    continued: bool,
    reached: Bookmark | None,
) -> None:
    """Note a read; one that `continued` from the bookmark adds to what was noted."""
    rejected, profiles, name = Counter(reading.rejected), reading.profiles, reading.format
    stamps = [block.time[end] for block in reading.blocks for end in (0, -1)]
    if continued:
        sql = f"SELECT settled, profiles, format, first_profile, last_profile {_ONE}"
        settled, count, name, *ends = run(connection, sql, id=station_id, path=key(path)).one()
        rejected, profiles = rejected + Counter(settled), profiles + count
        stamps += map(from_sql, ends)
    entry = _entry(signature, name, profiles, rejected, stamps)
    entry = replace(
        entry,
        reason=entry.reason if profiles else why_empty(reading),
        settled=json.dumps(rejected - reading.unsettled),
        bookmark=json.dumps(asdict(reached)) if reached else None,
        read_again_at=reading.postponed,
    )
    _write(connection, station_id, path, entry)


def record_ancillary(
    connection: Connection,
    station_id: int,
    path: Path,
    signature: str,
    found: Ancillary,
    doubt: str | None,
) -> None:
    stamps = [*(one.time for one in found.soundings), *found.photometry.time]
    entry = _entry(signature, found.format, found.records, found.rejected, stamps)
    reason = "; ".join(filter(None, (entry.reason, doubt))) or None
    _write(connection, station_id, path, replace(entry, reason=reason))


def record_failure(
    connection: Connection, station_id: int, path: Path, signature: str, cause: str
) -> None:
    _write(connection, station_id, path, _Entry(signature, "failed", storable(cause)))


def retry(connection: Connection, names: list[str]) -> int:
    """Have the next scan read these stations' failed and partial files again; how many."""
    sql = """
        UPDATE ceilonet_store.file SET signature = '', bookmark = NULL
        WHERE state IN ('partial', 'failed')
            AND station_id IN (SELECT id FROM ceilonet_store.station WHERE name = ANY(:names))
    """
    return int(run(connection, sql, names=names).rowcount)
