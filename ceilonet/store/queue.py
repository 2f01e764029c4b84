"""The spans that wait for a job: queued where data land, and taken off with their results."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Times
from ceilonet.model.grid import interval_end
from ceilonet.model.units import HOUR
from ceilonet.store.server.database import run, storable
from ceilonet.store.server.times import from_sql

#: A job on products covers at most one block of this many seconds on the UTC grid.
BLOCK = 6 * HOUR
_AT_ONCE = np.datetime64(0, "s")
#: Each wait after a failure is this many times the one before.
_BACKOFF_GROWTH = 4
# The last test frees work that a step of the clock has put off for too long.
_DUE = """
    NOT parked AND ready_at <= now()
    AND (not_before IS NULL OR not_before NOT BETWEEN now() AND now() + interval '1 hour')
"""
_LIVE = "kind = ANY(:live) AND last > s.last_profile - interval '1 hour'"
_ONE = "station_id = :id AND kind = :kind AND block = :block"


@dataclass(frozen=True)
class Span:
    """The times from `first` to `last`, all in one block of the kind's grid.

    For products and sky they are the ends of intervals.
    """

    kind: str
    block: np.datetime64
    first: np.datetime64
    last: np.datetime64
    ready_at: np.datetime64 = _AT_ONCE

    def __str__(self) -> str:
        return f"{self.kind} {self.first}Z to {self.last}Z"


def spans(kind: str, ends: Times) -> list[Span]:
    """The spans that cover these times. Like an interval, a block includes its end."""
    ends = np.unique(ends)
    blocks = interval_end(ends, BLOCK) - BLOCK
    _, starts, counts = np.unique(blocks, return_index=True, return_counts=True)
    return [
        Span(kind, blocks[i], ends[i], ends[i + n - 1]) for i, n in zip(starts, counts, strict=True)
    ]


def add(connection: Connection, station_id: int, work: list[Span], claim: str | None) -> None:
    """A `claim` is a digest of settings, and keeps the work from daemons that have others."""
    sql = """
        INSERT INTO ceilonet_store.pending AS p
            (station_id, claim, kind, block, first, last, ready_at)
        SELECT :id, :claim, kind, block, min(first), max(last), min(ready_at)
        FROM unnest(:kind, :block, :first, :last, :ready_at)
            AS w (kind, block, first, last, ready_at)
        GROUP BY kind, block
        ON CONFLICT (station_id, kind, block) DO UPDATE
        SET first = least(p.first, excluded.first), last = greatest(p.last, excluded.last),
            ready_at = least(p.ready_at, excluded.ready_at), claim = excluded.claim
        WHERE excluded.first < p.first OR excluded.last > p.last OR excluded.ready_at < p.ready_at
            OR excluded.claim IS DISTINCT FROM p.claim
    """
    if work:
        columns = {f.name: np.array([getattr(s, f.name) for s in work]) for f in fields(Span)}
        run(connection, sql, id=station_id, claim=claim, **columns)


def release_claims(connection: Connection, station_ids: list[int]) -> None:
    """Leave these stations' work to anyone. A span whose job is under way is not waited for."""
    sql = """
        UPDATE ceilonet_store.pending SET claim = NULL WHERE (station_id, kind, block) IN (
            SELECT station_id, kind, block FROM ceilonet_store.pending
            WHERE station_id = ANY(:ids) AND claim IS NOT NULL FOR UPDATE SKIP LOCKED)
    """
    run(connection, sql, ids=station_ids)


def _span(row: tuple[object, ...]) -> Span:
    return Span(row[0], *map(from_sql, row[1:]))  # type: ignore[arg-type]


def next_due(
    connection: Connection, station_id: int, digest: str, live_only: bool, **order: list[str]
) -> list[Span]:
    """The span to do next and, if there is more, the one after it.

    The newest hour of the `live` kinds comes first, then all `kinds` in their order. Each goes
    forward in time, but the last two days before the rest unless it is `oldest_first`.
    """
    sql = f"""
        SELECT kind, block, first, last FROM (
            SELECT p.*, last > s.last_profile - interval '2 days' AS recent,
                ({_LIVE}) IS TRUE AS live
            FROM ceilonet_store.pending p JOIN ceilonet_store.station s ON s.id = p.station_id
            WHERE station_id = :id AND {_DUE} AND coalesce(claim, :digest) = :digest) AS due
        WHERE live OR NOT :live_only
        ORDER BY live DESC, array_position(:kinds, kind),
            CASE WHEN kind = ANY(:oldest_first) OR NOT recent THEN block END NULLS FIRST, block DESC
        LIMIT 2
    """
    found = run(connection, sql, id=station_id, digest=digest, live_only=live_only, **order)
    return [_span(row) for row in found]


def oldest_due(
    connection: Connection,
    station_id: int,
    kind: str,
    first: np.datetime64,
    last: np.datetime64,
    limit: int,
) -> tuple[list[Span], int]:
    """Of those that reach into a time, the first few, and the number of all.

    Neither a claim nor the wait after a failure is a hindrance.
    """
    sql = """
        SELECT kind, block, first, last, count(*) OVER () FROM ceilonet_store.pending
        WHERE station_id = :id AND kind = :kind AND NOT parked AND ready_at <= now()
            AND last >= :first AND first <= :last ORDER BY block LIMIT :limit
    """
    found = run(
        connection, sql, id=station_id, kind=kind, first=first, last=last, limit=limit
    ).all()
    return [_span(row[:-1]) for row in found], found[0][-1] if found else 0


def stations_due(
    connection: Connection, digests: Mapping[int, str], live: list[str]
) -> dict[int, bool]:
    """Of the stations with these ids and settings, those that have work.

    With each, whether any of it is of the `live` kinds and in its newest hour.
    """
    # Each probe ends at its first find: an archive can leave many thousands of spans.
    due = f"""SELECT FROM ceilonet_store.pending
        WHERE station_id = s.id AND {_DUE} AND coalesce(claim, own.digest) = own.digest"""
    sql = f"""
        SELECT s.id, EXISTS ({due} AND {_LIVE})
        FROM unnest(CAST(:ids AS integer[]), CAST(:digests AS text[])) AS own (id, digest)
        JOIN ceilonet_store.station s USING (id), LATERAL ({due} LIMIT 1) AS p
    """
    values = {"ids": list(digests), "digests": list(digests.values())}
    return dict(run(connection, sql, live=live, **values).all())


def _one(connection: Connection, sql: str, station_id: int, span: Span) -> Span | None:
    row = run(connection, sql, id=station_id, kind=span.kind, block=span.block).first()
    return None if row is None else _span(row)


def current(connection: Connection, station_id: int, span: Span) -> Span | None:
    """What is queued for the span's block now; None if another worker has done it."""
    sql = f"SELECT kind, block, first, last FROM ceilonet_store.pending WHERE {_ONE}"
    return _one(connection, sql, station_id, span)


def take(connection: Connection, station_id: int, span: Span) -> Span | None:
    """The same, and take it off the queue."""
    sql = f"DELETE FROM ceilonet_store.pending WHERE {_ONE} RETURNING kind, block, first, last"
    return _one(connection, sql, station_id, span)


def fail(
    connection: Connection, station_id: int, span: Span, error: str, attempts: int, delay: float
) -> bool:
    """Note a failure; whether that was the span's last attempt.

    The second attempt comes at once, since a lone failure is seldom the span's own doing.
    """
    sql = f"""
        UPDATE ceilonet_store.pending
        SET attempts = attempts + 1, parked = attempts + 1 >= :attempts,
            not_before = CASE WHEN attempts > 0 THEN
                now() + make_interval(secs => least(:delay * :growth ^ (attempts - 1), 3000)) END,
            error = :error
        WHERE {_ONE} RETURNING parked
    """
    values = {"attempts": attempts, "delay": delay, "growth": _BACKOFF_GROWTH, "kind": span.kind}
    error = storable(f"processing {span} failed: {error}")
    found = run(connection, sql, id=station_id, block=span.block, error=error, **values)
    return bool(found.scalar())


def park_kind(connection: Connection, station_id: int, kind: str, error: str) -> None:
    """Park all of a station's spans of one kind."""
    sql = """
        UPDATE ceilonet_store.pending SET attempts = attempts + 1, parked = true, error = :error
        WHERE station_id = :id AND kind = :kind
    """
    run(connection, sql, id=station_id, kind=kind, error=error)


def retry(connection: Connection, names: list[str]) -> int:
    """Make the failed spans of these stations due now; how many."""
    sql = """
        UPDATE ceilonet_store.pending
        SET attempts = 0, parked = false, not_before = NULL, error = NULL
        WHERE attempts > 0
            AND station_id IN (SELECT id FROM ceilonet_store.station WHERE name = ANY(:names))
    """
    return int(run(connection, sql, names=names).rowcount)


def now(connection: Connection) -> np.datetime64:
    """By the clock that decides what is due."""
    return from_sql(run(connection, "SELECT clock_timestamp()").scalar_one())
