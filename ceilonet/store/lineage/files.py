"""The table `file`, which records how far and with what result each input file has been read."""

import json
from collections import Counter
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.readers.ancillary import Ancillary
from ceilonet.readers.base import Reading, describe_rejections
from ceilonet.readers.files import Bookmark, explain_no_profiles
from ceilonet.readers.rotation import LogEnds, Seam
from ceilonet.store.lineage import deliveries
from ceilonet.store.server.database import fetch, run, storable, update

_MAX_PIECES = 500  # Largest number of logs searched to complete a record that is split across logs.
_FROM_FILE = "FROM ceilonet_store.file WHERE station_id = :id AND path = :path"


def key(path: Path | str) -> str:
    return storable(str(path))


def signatures(
    connection: Connection, station_id: int, keys: list[str], failed: bool, kept_from: np.datetime64
) -> dict[str, str]:
    """Return the stored signatures of the files that need reading only if they have changed.

    A file is omitted if its postponed records are due, or if retention has dropped its data
    although they begin at or after `kept_from`. A failed file is omitted unless `failed` is set.
    """
    sql = """
        SELECT path, signature FROM ceilonet_store.file
        WHERE station_id = :id AND path = ANY(:keys) AND (:failed OR state <> 'failed')
            AND (read_again_at IS NULL OR read_again_at > now())
            AND NOT (dropped AND first_profile >= :kept)
    """
    return dict(run(connection, sql, id=station_id, keys=keys, failed=failed, kept=kept_from).all())


class Known(NamedTuple):
    """What is stored of a file's last read."""

    bookmark: Bookmark | None = None
    signature: str | None = None  # None if the file has never been read.
    dropped: bool = False  # Whether retention has dropped any of the file's data.
    unclaimed: bool = False  # Whether its records predate schema 0005 and have no delivery yet.

    def _same_options(self, signature: str) -> bool:
        return (self.signature or "").endswith(signature.rpartition(" ")[2])

    def differs_only_in_options(self, signature: str) -> bool:
        """Return whether the file has its old size and modification time, but new read options."""
        same_bytes = (self.signature or "").split()[:2] == signature.split()[:2]
        return same_bytes and not self._same_options(signature)

    def resume_from(self, signature: str) -> Bookmark | None:
        """Return where to resume. An unchanged file is read whole to restore its dropped data."""
        restores = self.dropped and self.signature == signature
        return self.bookmark if self._same_options(signature) and not restores else None


def known(connection: Connection, station_id: int, path: Path) -> Known:
    sql = f"SELECT bookmark, signature, dropped, unclaimed {_FROM_FILE}"
    row = run(connection, sql, id=station_id, path=key(path)).first()
    return Known() if row is None else Known(row[0] and Bookmark(**row[0]), *row[1:])


def read_dropped_again(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> None:
    """Make the next scan read a period's files again, if retention has dropped their data."""
    sql = """
        UPDATE ceilonet_store.file SET signature = '', bookmark = NULL
        WHERE station_id = :id AND dropped AND first_profile <= :last AND last_profile >= :first
    """
    run(connection, sql, id=station_id, first=first, last=last)


@dataclass(frozen=True)
class _Entry:
    """The columns of the table `file` that are set whenever a file is read."""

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
    head: bytes | None = None
    tail: bytes | None = None
    head_rejected: str = "{}"
    tail_rejected: str = "{}"
    joined: int = 0
    dropped: bool = False
    dismissed: bool = False


def _entry(
    signature: str, name: str, count: int, rejected: Counter[str], stamps: list[np.datetime64]
) -> _Entry:
    states = ("partial", "ok") if count else ("failed", "empty")
    entry = _Entry(
        signature, states[not rejected], describe_rejections(rejected) or None, name, count
    )
    first, last = min(stamps, default=None), max(stamps, default=None)
    return replace(entry, rejected=rejected.total(), first_profile=first, last_profile=last)


def _write(connection: Connection, station_id: int, path: Path, entry: _Entry) -> None:
    names = list(vars(entry))
    sql = f"""
        INSERT INTO ceilonet_store.file (station_id, path, read_at, {", ".join(names)})
        VALUES (:id, :path, now(), {", ".join(f":{name}" for name in names)})
        ON CONFLICT (station_id, path) DO UPDATE
        SET read_at = now(), unclaimed = false,
            {", ".join(f"{name} = excluded.{name}" for name in names)}
    """
    run(connection, sql, id=station_id, path=key(path), **vars(entry))


def record_reading(
    connection: Connection,
    station_id: int,
    path: Path,
    signature: str,
    reading: Reading,
    continued: bool,
    new_bookmark: Bookmark | None,
) -> None:
    """Record the result of reading a file. A `continued` read adds to the stored counts."""
    rejected, profiles, file_format = Counter(reading.rejected), reading.profiles, reading.format
    stamps = [block.time[end] for block in reading.blocks for end in (0, -1)]
    piece = LogEnds.from_reading("", reading)
    head, head_rejected = piece.head if piece else None, reading.head_rejected
    dropped = False
    if continued:
        columns = "settled, profiles - joined, format, head, head_rejected, dropped"
        sql = f"SELECT {columns}, first_profile, last_profile {_FROM_FILE}"
        [row] = fetch(connection, sql, id=station_id, path=key(path))
        settled, count, file_format, head, head_rejected, dropped, *ends = row
        rejected, profiles = rejected + Counter(settled), profiles + count
        stamps += ends
    entry = _entry(signature, file_format, profiles, rejected, stamps)
    notes = "; ".join(filter(None, (entry.reason, *reading.notes)))
    entry = replace(
        entry,
        state="failed" if reading.unknown_format else entry.state,
        reason=storable(notes if profiles else explain_no_profiles(reading)) or None,
        settled=json.dumps(rejected - reading.tail_rejected),
        bookmark=json.dumps(asdict(new_bookmark)) if new_bookmark else None,
        read_again_at=reading.postponed,
        dropped=dropped,
        head=head,
        tail=reading.tail,
        head_rejected=json.dumps(head_rejected),
        tail_rejected=json.dumps(reading.tail_rejected),
    )
    _write(connection, station_id, path, entry)


def neighbouring_pieces(connection: Connection, station_id: int, path: Path) -> list[LogEnds]:
    """Return the partial records at the ends of a log and of the logs that may adjoin it."""
    sql = f"""
        WITH own AS (SELECT first_profile AS first {_FROM_FILE} AND head IS NOT NULL),
        logs AS NOT MATERIALIZED (
            SELECT f.*, first FROM ceilonet_store.file f, own
            WHERE station_id = :id AND head IS NOT NULL)
        SELECT DISTINCT ON (path) path, head, tail, first_profile, last_profile FROM (
            (SELECT * FROM logs WHERE path = :path)
            UNION ALL (SELECT * FROM logs WHERE first_profile < (TABLE own)
                ORDER BY first_profile DESC LIMIT 1)
            UNION ALL (SELECT * FROM logs WHERE first_profile > (TABLE own)
                ORDER BY first_profile LIMIT 1)
            UNION ALL (SELECT * FROM logs WHERE first_profile IS NULL
                ORDER BY read_at DESC LIMIT :most)
            -- A log without a complete record has no time, so any recent log may be its neighbour.
            UNION ALL (SELECT * FROM logs WHERE (TABLE own) IS NULL
                ORDER BY read_at DESC LIMIT :most)) AS near
    """
    rows = fetch(connection, sql, id=station_id, path=key(path), most=_MAX_PIECES)
    return [LogEnds(*row) for row in rows]


def record_join(connection: Connection, station_id: int, seam: Seam, reading: Reading) -> None:
    """Credit records split across logs to the first log, and stop counting them as rejected."""
    select = f"SELECT profiles - joined, joined, settled, head_rejected, tail_rejected {_FROM_FILE}"
    for piece in seam.pieces:
        count, joined, *counts = run(connection, select, id=station_id, path=piece.path).one()
        settled, head, tail = map(Counter[str], counts)
        if piece is seam.after:
            settled, head = settled - head, Counter()
        elif piece is seam.pieces[0]:
            joined, tail = reading.profiles, reading.rejected
        else:
            joined, tail = 0, Counter()
        rejected = settled + tail
        update(
            connection,
            "file",
            {"station_id": station_id, "path": piece.path},
            profiles=count + joined,
            joined=joined,
            state="partial" if rejected else "ok",
            rejected=rejected.total(),
            reason=describe_rejections(rejected) or None,
            settled=json.dumps(settled),
            head_rejected=json.dumps(head),
            tail_rejected=json.dumps(tail),
        )


def rejected_for(connection: Connection, station_id: int, reason: str) -> list[Path]:
    """Return the paths of the failed files whose stored reason contains the text `reason`."""
    sql = """
        SELECT path FROM ceilonet_store.file
        WHERE station_id = :id AND state = 'failed' AND strpos(reason, :reason) > 0
    """
    return list(map(Path, run(connection, sql, id=station_id, reason=reason).scalars()))


def record_ancillary(
    connection: Connection,
    station_id: int,
    path: Path,
    signature: str,
    content: Ancillary,
    warning: str | None,
) -> None:
    entry = _entry(signature, content.format, content.records, content.rejected, content.times)
    reason = "; ".join(filter(None, (entry.reason, warning))) or None
    _write(connection, station_id, path, replace(entry, reason=reason))


def record_failure(
    connection: Connection, station_id: int, path: Path, signature: str, cause: str
) -> None:
    deliveries.claim_legacy_records(connection, station_id, key(path))
    _write(connection, station_id, path, _Entry(signature, "failed", storable(cause)))


def retry(connection: Connection, names: list[str]) -> int:
    """Make the next scan reread the stations' failed and partial files, and return their number."""
    sql = """
        UPDATE ceilonet_store.file SET signature = '', bookmark = NULL
        WHERE state IN ('partial', 'failed')
            AND station_id IN (SELECT id FROM ceilonet_store.station WHERE name = ANY(:names))
    """
    return int(run(connection, sql, names=names).rowcount)
