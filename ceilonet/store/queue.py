"""The job queue. Spans are added with new data, and removed when their results are stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Times
from ceilonet.model.grid import interval_end
from ceilonet.model.units import HOUR
from ceilonet.store.server.database import fetch, run, storable
from ceilonet.store.server.times import from_sql

BLOCK = 6 * HOUR  # Length of the fixed UTC blocks into which work on products is divided, s.
_IMMEDIATELY = np.datetime64(0, "s")
_BACKOFF_GROWTH = 4  # Factor by which the wait before a retry grows with each failure. Hand-set.
# A retry scheduled over an hour ahead is due now, because the clock must have been set back.
_DUE = """
    NOT parked AND ready_at <= now()
    AND (not_before IS NULL OR not_before NOT BETWEEN now() AND now() + interval '1 hour')
"""
_LIVE = "kind = ANY(:live) AND last > s.last_profile - interval '1 hour'"
_SAME_BLOCK = "station_id = :id AND kind = :kind AND block = :block"


@dataclass(frozen=True)
class Span:
    """The period from `first` to `last` that one job covers, within one block of its kind.

    For the live kinds, such as "products" and "sky", `first` and `last` are the ends of intervals.
    """

    kind: str
    block: np.datetime64
    first: np.datetime64
    last: np.datetime64
    ready_at: np.datetime64 = _IMMEDIATELY

    def __str__(self) -> str:
        return f"{self.kind} {self.first}Z to {self.last}Z"


def spans(kind: str, ends: Times) -> list[Span]:
    """Return one span for each queue block (start, end] that contains any time in `ends`."""
    ends = np.unique(ends)
    blocks = interval_end(ends, BLOCK) - BLOCK
    _, starts, counts = np.unique(blocks, return_index=True, return_counts=True)
    return [
        Span(kind, blocks[i], ends[i], ends[i + n - 1]) for i, n in zip(starts, counts, strict=True)
    ]


def add(connection: Connection, station_id: int, work: list[Span], claim: str | None) -> None:
    """Queue spans, merged by block. Only daemons with the settings digest `claim` run them."""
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
    """Let any daemon run the given stations' queued jobs. Spans locked by a job are skipped."""
    sql = """
        UPDATE ceilonet_store.pending SET claim = NULL WHERE (station_id, kind, block) IN (
            SELECT station_id, kind, block FROM ceilonet_store.pending
            WHERE station_id = ANY(:ids) AND claim IS NOT NULL FOR UPDATE SKIP LOCKED)
    """
    run(connection, sql, ids=station_ids)


def next_due(
    connection: Connection, station_id: int, digest: str, live_only: bool, **order: list[str]
) -> list[Span]:
    """Return the next two spans that are due for a station, or fewer if there are no more.

    Spans of the `live` kinds in the station's newest hour come first, and then the order is that of
    `kinds`. Within a kind, the last two days come first, newest first, and older spans follow,
    oldest first. Kinds in `oldest_first` go strictly forward in time.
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
    rows = fetch(connection, sql, id=station_id, digest=digest, live_only=live_only, **order)
    return [Span(*row) for row in rows]


def oldest_due(
    connection: Connection, station_id: int, kind: str, period: Sequence[np.datetime64], limit: int
) -> tuple[list[Span], int]:
    """Return up to `limit` due spans of a kind in a period, oldest first, and the number due.

    A span counts even if it is reserved for other settings or is waiting for a retry.
    """
    sql = """
        SELECT kind, block, first, last, count(*) OVER () FROM ceilonet_store.pending
        WHERE station_id = :id AND kind = :kind AND NOT parked AND ready_at <= now()
            AND last >= :first AND first <= :last ORDER BY block LIMIT :limit
    """
    first, last = period
    rows = fetch(connection, sql, id=station_id, kind=kind, first=first, last=last, limit=limit)
    return [Span(*row[:-1]) for row in rows], rows[0][-1] if rows else 0


def stations_due(
    connection: Connection, digests: Mapping[int, str], live: list[str]
) -> dict[int, bool]:
    """Return, for each station id with work due, whether any of that work is live.

    `digests` gives each station's settings digest. Live work is of the `live` kinds and lies in the
    station's newest hour.
    """
    # Each subquery stops at its first row, because an archive can queue many thousands of spans.
    due = f"""SELECT FROM ceilonet_store.pending
        WHERE station_id = s.id AND {_DUE} AND coalesce(claim, own.digest) = own.digest"""
    sql = f"""
        SELECT s.id, EXISTS ({due} AND {_LIVE})
        FROM unnest(CAST(:ids AS integer[]), CAST(:digests AS text[])) AS own (id, digest)
        JOIN ceilonet_store.station s USING (id), LATERAL ({due} LIMIT 1) AS p
    """
    values = {"ids": list(digests), "digests": list(digests.values())}
    return dict(run(connection, sql, live=live, **values).all())


def _query_span(connection: Connection, sql: str, station_id: int, span: Span) -> Span | None:
    rows = fetch(connection, sql, id=station_id, kind=span.kind, block=span.block)
    return Span(*rows[0]) if rows else None


def current(connection: Connection, station_id: int, span: Span) -> Span | None:
    """Return the queued span with the kind and block of `span`, or None if its job is done."""
    sql = f"SELECT kind, block, first, last FROM ceilonet_store.pending WHERE {_SAME_BLOCK}"
    return _query_span(connection, sql, station_id, span)


def within(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> list[Span]:
    sql = """SELECT kind, block, first, last, ready_at FROM ceilonet_store.pending
        WHERE station_id = :id AND last >= :first AND first <= :last"""
    return [Span(*row) for row in fetch(connection, sql, id=station_id, first=first, last=last)]


def pop(connection: Connection, station_id: int, span: Span) -> Span | None:
    """Remove and return the queued span with the kind and block of `span`, or else None."""
    sql = f"""DELETE FROM ceilonet_store.pending WHERE {_SAME_BLOCK}
        RETURNING kind, block, first, last"""
    return _query_span(connection, sql, station_id, span)


def absorb(connection: Connection, station_ids: list[int], span: Span) -> Span:
    """Remove these stations' free spans of the same kind and block; return `span` with them."""
    sql = """
        DELETE FROM ceilonet_store.pending WHERE (station_id, kind, block) IN (
            SELECT station_id, kind, block FROM ceilonet_store.pending
            WHERE station_id = ANY(:ids) AND kind = :kind AND block = :block AND claim IS NULL
            FOR UPDATE SKIP LOCKED)
        RETURNING first, last
    """
    rows = fetch(connection, sql, ids=station_ids, kind=span.kind, block=span.block)
    times = [span.first, span.last, *(time for row in rows for time in row)]
    return Span(span.kind, span.block, min(times), max(times))


def record_failure(
    connection: Connection, station_id: int, span: Span, error: str, attempts: int, delay: float
) -> bool:
    """Record a failure of a span's job, and return whether the span is now parked.

    The first retry is immediate, because a single failure is seldom caused by the span itself.
    """
    sql = f"""
        UPDATE ceilonet_store.pending
        SET attempts = attempts + 1, parked = attempts + 1 >= :attempts,
            not_before = CASE WHEN attempts > 0 THEN
                now() + make_interval(secs => least(:delay * :growth ^ (attempts - 1), 3000)) END,
            error = :error
        WHERE {_SAME_BLOCK} RETURNING parked
    """
    values = {"attempts": attempts, "delay": delay, "growth": _BACKOFF_GROWTH, "kind": span.kind}
    error = storable(f"processing {span} failed: {error}")
    parked = run(connection, sql, id=station_id, block=span.block, error=error, **values)
    return bool(parked.scalar())


def park_kind(connection: Connection, station_id: int, kind: str, error: str) -> None:
    sql = """
        UPDATE ceilonet_store.pending SET attempts = attempts + 1, parked = true, error = :error
        WHERE station_id = :id AND kind = :kind
    """
    run(connection, sql, id=station_id, kind=kind, error=error)


def retry(connection: Connection, names: list[str]) -> int:
    """Make the named stations' failed spans due now, and return the number of spans."""
    sql = """
        UPDATE ceilonet_store.pending
        SET attempts = 0, parked = false, not_before = NULL, error = NULL
        WHERE attempts > 0
            AND station_id IN (SELECT id FROM ceilonet_store.station WHERE name = ANY(:names))
    """
    return int(run(connection, sql, names=names).rowcount)


def now(connection: Connection) -> np.datetime64:
    """Return the time by the database server's clock, which decides when spans are due."""
    return from_sql(run(connection, "SELECT clock_timestamp()").scalar_one())
