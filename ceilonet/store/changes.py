"""The feed of changes, from which a consumer learns which spans of which views to read again.

A trigger numbers a transaction's changes while it commits, under a lock that the commit releases.
Revisions therefore become visible in their order and without gaps, whatever runs concurrently.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.errors import CeilonetError
from ceilonet.model.grid import EARLIEST, LATEST
from ceilonet.store.server import tables
from ceilonet.store.server.database import run

KEPT_PER_STATION = 20_000  # Number of changes kept for each station: a week of 5-minute files.
ALWAYS = EARLIEST, LATEST
VIEWS = tables.info("views")  # The public views that show each table's rows.
PAGE = 10_000  # Number of changes that one request returns.


class CursorError(CeilonetError):
    """The feed cannot be resumed from a revision, so the consumer must read the views again."""


def add(
    connection: Connection,
    owner: int | str,
    spans: Mapping[str, tuple[np.datetime64, np.datetime64]],
) -> None:
    """Record the changed span of each table, for a station's id or for any name."""
    name = ":owner" if isinstance(owner, str) else "(SELECT name FROM {}.station WHERE id = :owner)"
    # The margin keeps the changed rows inside a span whether or not a consumer includes its ends.
    sql = f"""
        INSERT INTO ceilonet_store.change (name, product, first, last)
        SELECT {name.format("ceilonet_store")}, view, first - interval '1 s', last + interval '1 s'
        FROM unnest(:views, :first, :last) AS new (view, first, last)
    """
    if rows := [(view, *span) for table, span in spans.items() for view in VIEWS[table]]:
        views, first, last = map(np.array, zip(*rows, strict=True))
        run(connection, sql, owner=owner, views=views, first=first, last=last)


def add_for_all(
    connection: Connection, table: str, first: np.datetime64, last: np.datetime64
) -> None:
    """Record a changed span of a table for every station and aerodrome."""
    sql = """
        INSERT INTO ceilonet_store.change (name, product, first, last)
        SELECT DISTINCT owner, view, :first - interval '1 s', :last FROM ceilonet_store.station,
            unnest(ARRAY[name, aerodrome]) AS owner, unnest(CAST(:views AS text[])) AS view
        WHERE owner IS NOT NULL
    """
    run(connection, sql, views=list(VIEWS.get(table, ())), first=first, last=last)


def prune(connection: Connection) -> None:
    sql = """
        DELETE FROM ceilonet_store.change WHERE revision <= (
            SELECT max(revision) FROM ceilonet_store.change WHERE revision IS NOT NULL
        ) - :kept * (SELECT greatest(count(*), 5) FROM ceilonet_store.station)
    """
    run(connection, sql, kept=KEPT_PER_STATION)


def interrupt(connection: Connection) -> None:
    """Make every consumer read the views again, after a backup has been restored.

    A consumer may have followed changes that this database has lost, and their revisions would be
    used again. The feed therefore keeps only its newest change, renumbered by the clock in ms.
    """
    sql = """
        DELETE FROM ceilonet_store.change
        WHERE revision < (SELECT max(revision) FROM ceilonet_store.change);
        UPDATE ceilonet_store.change
        SET revision = greatest(revision + 2, (1000 * extract(epoch FROM now()))::bigint)
    """
    run(connection, sql)


def after(connection: Connection, revision: int | None) -> list[dict[str, Any]]:
    """Return a page of the changes after a revision, or without one only the newest change."""
    sql = "SELECT * FROM changes WHERE revision >= :start ORDER BY revision LIMIT :page"
    newest = run(connection, "SELECT coalesce(max(revision), 0) FROM changes").scalar_one()
    start = newest if revision is None else revision + 1
    rows = [dict(row) for row in run(connection, sql, start=start, page=PAGE).mappings()]
    remedy = f"read the views again, and resume from revision {newest}"
    if start > newest + 1:
        raise CursorError(f"revision {revision} does not exist in this database: {remedy}")
    if rows and revision is not None and rows[0]["revision"] != start:
        raise CursorError(f"the changes after revision {revision} are no longer kept: {remedy}")
    return rows
