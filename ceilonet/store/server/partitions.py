"""The bulky tables have a partition for each UTC month: made on demand, and dropped when old."""

import time
from collections.abc import Iterator, Mapping

import numpy as np
from sqlalchemy import Connection, Engine

from ceilonet.model.arrays import Times
from ceilonet.store.server.database import Lock, lock, run

PROFILES = ("profile",)
PRODUCTS = ("cloud", "summary", "backscatter", "evidence", "sky")
#: The tables that each key of `[retention]` stands for.
_RETENTION = {
    "profiles": ("profile", "evidence"),
    "backscatter": ("backscatter",),
    "cloud_base": ("cloud", "sky"),
    "mlh": ("summary",),
}
#: Rows of a few kB stay in their page, and summaries leave room for the tracker's updates.
_OPTIONS = {"profile": "toast_tuple_target = 8160", "summary": "fillfactor = 80"}


def _name(table: str, month: np.datetime64) -> str:
    return f"{table}_{str(month).replace('-', '_')}"


def _missing(connection: Connection, names: list[str]) -> list[str]:
    # Not to_regclass: its cache can be older than the lock that was waited for.
    sql = """
        SELECT unnest(:names) EXCEPT SELECT relname::text FROM pg_class
        WHERE relname = ANY(CAST(:names AS name[]))
            AND relnamespace = 'ceilonet_store'::regnamespace
    """
    return list(run(connection, sql, names=names).scalars())


def ensure(engine: Engine, tables: tuple[str, ...], times: Times) -> None:
    """Make the partitions for these times, in a transaction of their own."""
    months = np.unique(times.astype("datetime64[M]"))
    wanted = {_name(table, month): (table, month) for table in tables for month in months}
    with engine.begin() as connection:
        if not wanted or not _missing(connection, list(wanted)):
            return
        lock(connection, Lock.PARTITIONS)
        for name in _missing(connection, list(wanted)):
            table, month = wanted[name]
            # Unlike CREATE ... PARTITION OF, attaching does not wait for operators' queries.
            connection.exec_driver_sql(
                f"CREATE TABLE ceilonet_store.{name} "
                f"(LIKE ceilonet_store.{table} INCLUDING STORAGE) "
                f"WITH ({_OPTIONS.get(table, 'fillfactor = 100')});"
                f"ALTER TABLE ceilonet_store.{table} ATTACH PARTITION ceilonet_store.{name} "
                f"FOR VALUES FROM ('{month}-01 00:00+00') TO ('{month + 1}-01 00:00+00')"
            )


def expire(engine: Engine, days: Mapping[str, int]) -> Iterator[str]:
    """Drop the months that are older than these keys of `[retention]` allow; their names."""
    sql = """
        SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid
        WHERE inhparent = CAST(:parent AS regclass) AND relname < :first_kept ORDER BY 1
    """
    names, today = [], np.datetime64(int(time.time()), "s").astype("M8[D]")
    for key, table in ((k, table) for k in days for table in _RETENTION[k]):
        kept = _name(table, (today - days[key]).astype("M8[M]"))
        with engine.begin() as connection:
            found = run(connection, sql, parent=f"ceilonet_store.{table}", first_kept=kept)
            names += found.scalars()
    for name in names:
        with engine.begin() as connection:
            # A drop waits for running queries and blocks new ones, so it gives up soon.
            connection.exec_driver_sql(
                f"SET LOCAL lock_timeout = '3s'; DROP TABLE IF EXISTS ceilonet_store.{name}"
            )
        yield name
