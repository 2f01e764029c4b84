"""The monthly partitions of the large tables, which are created on demand."""

import time

import numpy as np
from sqlalchemy import Connection, Engine

from ceilonet.model.arrays import Times
from ceilonet.store.server import tables
from ceilonet.store.server.database import Lock, lock, run

PROFILES = ("profile",)
PRODUCTS = tuple(name for name in tables.info("retention") if name not in PROFILES)
_OPTIONS = tables.info("partition_options")
_TRUSTED = 10.0  # Time for which a partition that was seen is taken to exist, s.
_seen: dict[tuple[Engine, str], float] = {}  # When this process last saw each partition.


def forget() -> None:
    """Look for every partition again. A job may have failed because one was dropped."""
    _seen.clear()


def _name(table: str, month: np.datetime64) -> str:
    return f"{table}_{str(month).replace('-', '_')}"


def _missing(connection: Connection, names: list[str]) -> list[str]:
    # to_regclass is avoided, because its cache can miss a table created during the wait for a lock.
    sql = """
        SELECT unnest(:names) EXCEPT SELECT relname::text FROM pg_class
        WHERE relname = ANY(CAST(:names AS name[]))
            AND relnamespace = 'ceilonet_store'::regnamespace
    """
    return list(run(connection, sql, names=names).scalars())


def ensure(engine: Engine, parents: tuple[str, ...], times: Times) -> None:
    """Create the missing monthly partitions that `times` need, in a separate transaction."""
    months = np.unique(times.astype("datetime64[M]"))
    wanted = {_name(table, month): (table, month) for table in parents for month in months}
    if all(_seen.get((engine, name), -np.inf) > time.monotonic() - _TRUSTED for name in wanted):
        return
    with engine.begin() as connection:
        if not _missing(connection, list(wanted)):
            _seen.update({(engine, name): time.monotonic() for name in wanted})
            return
        lock(connection, Lock.PARTITIONS)
        for name in _missing(connection, list(wanted)):
            table, month = wanted[name]
            # Unlike CREATE ... PARTITION OF, attaching a partition does not wait for queries.
            connection.exec_driver_sql(
                f"CREATE TABLE ceilonet_store.{name} "
                f"(LIKE ceilonet_store.{table} INCLUDING STORAGE) "
                f"WITH ({_OPTIONS.get(table, 'fillfactor = 100')});"
                f"ALTER TABLE ceilonet_store.{table} ATTACH PARTITION ceilonet_store.{name} "
                f"FOR VALUES FROM ('{month}-01 00:00+00') TO ('{month + 1}-01 00:00+00')"
            )
