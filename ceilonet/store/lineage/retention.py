"""Dropping old months. A new or shortened retention waits, since it may be a slip of the finger."""

import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, Engine

from ceilonet.model.units import DAY
from ceilonet.store.server.database import run
from ceilonet.store.server.times import from_sql

WAIT = 7 * DAY
#: The tables that each key of `[retention]` stands for.
_TABLES = {
    "profiles": ("profile", "evidence"),
    "backscatter": ("backscatter",),
    "cloud_base": ("cloud", "sky"),
    "mlh": ("summary",),
}


class Wish(NamedTuple):
    key: str
    days: int
    since: np.datetime64
    #: The days that hold now; None for ever.
    in_force: int | None


def _now() -> np.datetime64:
    return np.datetime64(int(time.time()), "s")


def first_kept(days: int | None) -> np.datetime64:
    """The start of the oldest month that stays."""
    oldest = max(int(_now().astype(int)) - days * DAY, 0) if days else 0
    return np.datetime64(np.datetime64(oldest, "s").astype("M8[M]"), "s")


def wishes(connection: Connection, site: str, days: Mapping[str, int]) -> list[Wish]:
    """`site` tells apart the configurations that share a database."""
    sql = "SELECT key, days, since, in_force FROM ceilonet_store.retention WHERE site = :site"
    known = {row[0]: row[1:] for row in run(connection, sql, site=site)}
    found = []
    for key, wanted in days.items():
        before, since, in_force = known.get(key, (None, None, None))
        since = from_sql(since) if before == wanted else _now()
        due = _now() >= since + WAIT or (in_force is not None and wanted >= in_force)
        found.append(Wish(key, wanted, since, wanted if due else in_force))
    return found


def record(connection: Connection, site: str, wanted: list[Wish]) -> None:
    forget = "DELETE FROM ceilonet_store.retention WHERE site = :site AND key <> ALL(:keys)"
    sql = """
        INSERT INTO ceilonet_store.retention VALUES (:site, :key, :days, :since, :in_force)
        ON CONFLICT (site, key) DO UPDATE SET (days, since, in_force) = (:days, :since, :in_force)
    """
    run(connection, forget, site=site, keys=["", *(wish.key for wish in wanted)])
    for wish in wanted:
        run(connection, sql, site=site, **wish._asdict())


def _too_old(connection: Connection, key: str, days: int) -> list[tuple[np.datetime64, str]]:
    """The months and names of partitions."""
    sql = """
        SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid
        WHERE inhparent = CAST(:parent AS regclass)
    """
    parents = (f"ceilonet_store.{table}" for table in _TABLES[key])
    names = [name for parent in parents for name in run(connection, sql, parent=parent).scalars()]
    months = sorted((np.datetime64(name[-7:].replace("_", "-"), "M"), name) for name in names)
    return [(month, name) for month, name in months if month < first_kept(days)]


def warnings(connection: Connection, wanted: list[Wish]) -> Iterator[str]:
    """What each retention that still waits would drop."""
    for key, days, since, in_force in wanted:
        if in_force != days:
            months = [month for month, _ in _too_old(connection, key, days)]
            what = f"the months {months[0]} to {months[-1]}" if months else "nothing yet"
            yield (
                f"retention {key} = {days} takes effect at {since + WAIT}Z, and will drop {what}, "
                "for every station in the database; 'ceilonet db prune' applies it now"
            )


def drop(engine: Engine, wanted: list[Wish]) -> Iterator[str]:
    """Drop the months that are too old by the days in force; their partitions' names."""
    files = """
        UPDATE ceilonet_store.file SET dropped = true
        WHERE NOT dropped AND first_profile < :end AND last_profile >= :start - interval '1 hour'
    """
    rest = """
        DELETE FROM ceilonet_store.reserve WHERE time >= :start AND time < :end;
        DELETE FROM ceilonet_store.dispute WHERE last < :end
    """
    for wish in wanted:
        with engine.begin() as connection:
            old = _too_old(connection, wish.key, wish.in_force) if wish.in_force else []
        for month, name in old:
            with engine.begin() as connection:
                # A drop waits for running queries and blocks new ones, so it gives up soon.
                connection.exec_driver_sql("SET LOCAL lock_timeout = '3s'")
                for sql in (files, rest) if wish.key == "profiles" else (files,):
                    run(connection, sql, start=month, end=month + 1)
                connection.exec_driver_sql(f"DROP TABLE IF EXISTS ceilonet_store.{name}")
            yield name
