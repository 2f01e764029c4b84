"""The work that waits: marked where data land, and cleared with its results."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from ceilonet.arrays import Times
from ceilonet.store.database import run, storable
from ceilonet.store.times import from_sql, to_sql

#: A job covers at most one block of this many seconds on the UTC grid.
BLOCK = 6 * 3600
#: Each wait after a failure is this many times the one before.
_BACKOFF_GROWTH = 4
# The second test frees work that a step of the clock has put off for too long.
_DUE = """
    NOT parked
    AND (not_before IS NULL OR not_before NOT BETWEEN now() AND now() + interval '1 hour')
"""


@dataclass(frozen=True)
class Span:
    """The intervals that end from `first` to `last`, all in the block that starts at `block`."""

    block: np.datetime64
    first: np.datetime64
    last: np.datetime64

    def __str__(self) -> str:
        return f"{self.first}Z to {self.last}Z"


def spans(ends: Times) -> list[Span]:
    """The spans that cover these interval ends."""
    ends = np.unique(ends)
    blocks = (ends.astype(np.int64) // BLOCK * BLOCK).astype("datetime64[s]")
    _, starts, counts = np.unique(blocks, return_index=True, return_counts=True)
    return [Span(blocks[i], ends[i], ends[i + n - 1]) for i, n in zip(starts, counts, strict=True)]


def mark(connection: Connection, station_id: int, work: list[Span]) -> None:
    sql = """
        INSERT INTO ceilonet_store.pending AS p (station_id, block, first, last)
        SELECT :id, * FROM unnest(:block, :first, :last)
        ON CONFLICT (station_id, block) DO UPDATE
        SET first = least(p.first, excluded.first), last = greatest(p.last, excluded.last)
    """
    if work:
        parts = ("block", "first", "last")
        run(
            connection,
            sql,
            id=station_id,
            **{p: [to_sql(getattr(s, p)) for s in work] for p in parts},
        )


def newest_due(connection: Connection, station_id: int) -> list[Span]:
    """The span to do next and, if there is more, the one after it."""
    sql = f"""
        SELECT block, first, last FROM ceilonet_store.pending
        WHERE station_id = :id AND {_DUE} ORDER BY block DESC LIMIT 2
    """
    return [Span(*map(from_sql, row)) for row in run(connection, sql, id=station_id)]


def stations_due(connection: Connection) -> set[int]:
    sql = f"SELECT DISTINCT station_id FROM ceilonet_store.pending WHERE {_DUE}"
    return set(run(connection, sql).scalars())


def clear(connection: Connection, station_id: int, block: np.datetime64) -> Span | None:
    """Remove a block's mark; what it covered, or None if another worker has done it."""
    sql = """
        DELETE FROM ceilonet_store.pending WHERE station_id = :id AND block = :block
        RETURNING block, first, last
    """
    row = run(connection, sql, id=station_id, block=to_sql(block)).first()
    return None if row is None else Span(*map(from_sql, row))


def fail(
    connection: Connection, station_id: int, span: Span, error: str, attempts: int, delay: float
) -> bool:
    """Note a failure; whether that was the span's last attempt.

    The second attempt comes at once, since a lone failure is seldom the span's own doing.
    """
    sql = """
        UPDATE ceilonet_store.pending
        SET attempts = attempts + 1, parked = attempts + 1 >= :attempts,
            not_before = CASE WHEN attempts > 0 THEN
                now() + make_interval(secs => least(:delay * :growth ^ (attempts - 1), 3000)) END,
            error = :error
        WHERE station_id = :id AND block = :block RETURNING parked
    """
    values = {"attempts": attempts, "delay": delay, "growth": _BACKOFF_GROWTH}
    error = storable(f"processing {span} failed: {error}")
    return bool(
        run(
            connection, sql, id=station_id, block=to_sql(span.block), error=error, **values
        ).scalar()
    )


def retry(connection: Connection, names: list[str]) -> int:
    """Make the failed spans of these stations due now; how many."""
    sql = """
        UPDATE ceilonet_store.pending
        SET attempts = 0, parked = false, not_before = NULL, error = NULL
        WHERE attempts > 0
            AND station_id IN (SELECT id FROM ceilonet_store.station WHERE name = ANY(:names))
    """
    return int(run(connection, sql, names=names).rowcount)
