"""Database connections, their time limits, and the advisory locks that serialise writers."""

import re
import select
import time
from collections.abc import Mapping
from contextlib import closing
from datetime import datetime
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
import psycopg2
import psycopg2.extensions
import sqlalchemy
from sqlalchemy import Connection, Dialect, Engine

from ceilonet.model.errors import ConfigError
from ceilonet.store.server import pooling
from ceilonet.store.server.installations import OLDEST
from ceilonet.store.server.times import bindable, from_sql

#: Connection defaults that detect a dead server within about 30 s. Values in the URL override them.
_CONNECTION_DEFAULTS = {
    "application_name": "ceilonet",
    "client_encoding": "UTF8",
    "connect_timeout": "10",
    "keepalives_idle": "15",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}
#: Errors of the database or its driver, whether or not SQLAlchemy has wrapped them.
ERRORS = (sqlalchemy.exc.SQLAlchemyError, psycopg2.Error)
#: Database errors that are not caused by the job: the server is unreachable, full or busy.
OUTAGES = (
    sqlalchemy.exc.OperationalError,
    sqlalchemy.exc.InterfaceError,
    sqlalchemy.exc.TimeoutError,
    psycopg2.OperationalError,
    psycopg2.InterfaceError,
)
_MAX_REMEMBERED = 256  # Number of a table's rows at which a connection's cache is emptied.
_READ_ONLY = "25006"  # The SQLSTATE of a write to a read-only server.
#: Patterns of the server's permission errors, each with the privilege that the role lacks.
_PRIVILEGES = (
    ("FATAL: +permission denied for database", "CONNECT on the database"),
    ("permission denied for database", "CREATE on the database, as its owner has"),
    (
        "permission denied for schema public|no schema has been selected",
        "CREATE on the schema public",
    ),
    (
        "permission denied to create role",
        "CREATEROLE, or an administrator to create that role first",
    ),
    (
        "permission denied for (view|schema ceilonet_read)",
        "SELECT on the views: see 'ceilonet db grant'",
    ),
    ("permission denied for|must be owner", "to own ceilonet's tables, as the daemon's role does"),
)


class Lock(IntEnum):
    """The kinds of PostgreSQL advisory lock. Each value is the first half of a lock's key."""

    SCHEMA = 0x6365_0001
    PARTITIONS = 0x6365_0002
    STATION = 0x6365_0003
    SKY = 0x6365_0004
    CHANGES = 0x6365_0005  # The trigger that numbers the changes takes this lock.
    OUTBOX = 0x6365_0006


def parameters(url: str) -> dict[str, Any]:
    """Return libpq's parameters for a URL, whose scheme may name an SQLAlchemy driver."""
    try:
        parsed: dict[str, Any] = psycopg2.extensions.parse_dsn(re.sub(r"^(\w+)\+\w+:", r"\1:", url))
    except (psycopg2.ProgrammingError, ValueError):
        parsed = {}  # libpq's error is not shown, because it quotes the password.
    # An unescaped @ or / moves part of a password into the host or port, which errors would quote.
    if (
        not parsed
        or "@" in parsed.get("host", "")[1:]
        or not re.fullmatch(r"[\d,]*", parsed.get("port", ""))
    ):
        raise ConfigError(
            "database_url is not a PostgreSQL URL such as postgresql://user:password@host/name "
            "(write @, / and % in a password as %40, %2F and %25)"
        )
    return parsed


def _require_open(connection: psycopg2.extensions.connection, *_: object) -> None:
    """Make the pool replace a connection that was closed while it was idle.

    An idle socket becomes readable only if the server closes it or keepalives fail. Polling the
    socket therefore tells as much as a ping, without the round trip.
    """
    poller = select.poll()
    if not connection.closed:
        poller.register(connection.fileno(), select.POLLIN)
    if connection.closed or poller.poll(0):
        raise sqlalchemy.exc.DisconnectionError


@cache
def engine(url: str) -> Engine:
    settings: dict[str, Any] = _CONNECTION_DEFAULTS | parameters(url)
    pooled = False

    def connect() -> psycopg2.extensions.connection:
        nonlocal pooled
        connection: psycopg2.extensions.connection = psycopg2.connect(**settings)
        if connection.server_version < OLDEST * 10_000:
            connection.close()
            raise psycopg2.OperationalError(f"the server is older than PostgreSQL {OLDEST}")
        if not (pooled := pooling.is_pooled(connection)):
            with connection, connection.cursor() as cursor:
                cursor.execute(pooling.FOR_SESSION)
        return connection

    def begin(connection: Connection) -> None:
        if pooled:
            with closing(connection.connection.cursor()) as cursor:
                cursor.execute(pooling.FOR_TRANSACTION)

    result = sqlalchemy.create_engine(
        "postgresql+psycopg2://",
        creator=connect,
        pool_size=4,
        max_overflow=12,
        hide_parameters=True,
        use_native_hstore=False,
    )
    sqlalchemy.event.listen(result, "begin", begin)
    sqlalchemy.event.listen(result, "checkout", _require_open)
    return result


def limit_waits(seconds: float | None) -> None:
    """Limit this process's wait for each reply from the database. COPY cannot run under a limit."""

    def wait(connection: psycopg2.extensions.connection) -> None:
        deadline = time.monotonic() + (seconds or 0)
        while (state := connection.poll()) != psycopg2.extensions.POLL_OK:
            poller = select.poll()
            reading = state == psycopg2.extensions.POLL_READ
            poller.register(connection.fileno(), select.POLLIN if reading else select.POLLOUT)
            if not poller.poll(max(deadline - time.monotonic(), 0) * 1000):
                raise psycopg2.OperationalError(f"no answer within {seconds:g} s")

    psycopg2.extensions.set_wait_callback(wait if seconds else None)


def is_outage(error: BaseException) -> bool:
    cause = getattr(error, "orig", error)
    return isinstance(error, OUTAGES) or getattr(cause, "pgcode", "") == _READ_ONLY


def explain(error: BaseException) -> str:
    """Return a database error's message on one line, without the SQL statement."""
    lines = str(getattr(error, "orig", None) or error).strip().splitlines()
    message = lines[0] if lines else type(error).__name__
    needs = (need for refusal, need in _PRIVILEGES if re.search(refusal, message))
    return message + next((f"; the role needs {need}" for need in needs), "")


@cache
def for_driver(sql: str, dialect: Dialect) -> str:
    """Return SQL in the driver's parameter style, cached because translating it is slow."""
    return str(sqlalchemy.text(sql).compile(dialect=dialect))


def run(connection: Connection, sql: str, /, **values: object) -> Any:
    """Execute SQL with :name parameters, and return SQLAlchemy's result with untyped rows."""
    return connection.exec_driver_sql(for_driver(sql, connection.dialect), bindable(values))


def _from_driver(value: object) -> object:
    if isinstance(value, datetime):
        return from_sql(value)
    return bytes(value) if isinstance(value, memoryview) else value


def fetch(connection: Connection, sql: str, /, **values: object) -> list[tuple[Any, ...]]:
    """Return a query's rows, with numpy times in whole seconds and with bytea as bytes."""
    return [tuple(map(_from_driver, row)) for row in run(connection, sql, **values)]


def fetch_time(connection: Connection, sql: str, /, **values: object) -> np.datetime64 | None:
    time = run(connection, sql, **values).scalar()
    return time and from_sql(time)


def insert(connection: Connection, table: str, row: Mapping[str, object], clause: str = "") -> Any:
    """Insert a row. The SQL `clause`, such as ON CONFLICT, can refer to the stored row as `old`."""
    columns, placeholders = ", ".join(row), ", ".join(f":{name}" for name in row)
    sql = f"INSERT INTO ceilonet_store.{table} AS old ({columns}) VALUES ({placeholders}) {clause}"
    return run(connection, sql, **row)


def update(connection: Connection, table: str, match: Mapping[str, object], **new: object) -> int:
    """Set columns in the rows that have the values in `match`, and return the number of rows."""
    changes = ", ".join(f"{name} = :{name}" for name in new)
    condition = " AND ".join(f"{name} = :{name}" for name in match)
    sql = f"UPDATE ceilonet_store.{table} SET {changes} WHERE {condition}"
    return int(run(connection, sql, **match, **new).rowcount)


def run_script(connection: Connection, sql: str) -> None:
    """Execute SQL that has no parameters, so that colons and percent signs stay as they are."""
    connection.exec_driver_sql(sql, execution_options={"no_parameters": True})


def get_or_create(
    connection: Connection, table: str, digest: str, values: Mapping[str, object]
) -> int:
    """Return the id of a table's row with the given digest, inserting the row if it is missing."""
    select = f"SELECT id FROM ceilonet_store.{table} WHERE digest = :digest"
    while (key := run(connection, select, digest=digest).scalar()) is None:
        insert(connection, table, {"digest": digest, **values}, "ON CONFLICT DO NOTHING")
    return int(key)


def remembered(connection: Connection, table: str) -> dict[int, Any]:
    """Return the connection's cache for a table whose rows never change, by their ids."""
    cache: dict[int, Any] = connection.info.setdefault(table, {})
    if len(cache) > _MAX_REMEMBERED:
        cache.clear()
    return cache


def snapshot(engine: Engine) -> Connection:
    """Return a connection whose queries all see the same state of the database."""
    return engine.connect().execution_options(isolation_level="REPEATABLE READ")


def limit_statements(connection: Connection, seconds: float) -> None:
    """Make the server cancel any statement of this transaction that runs longer than `seconds`."""
    sql = "SELECT set_config('statement_timeout', :limit, true)"
    run(connection, sql, limit=str(round(1000 * seconds)))


def lock(connection: Connection, kind: Lock, key: int = 0) -> None:
    """Wait for an advisory lock, which is held until the transaction ends."""
    run(connection, "SELECT pg_advisory_xact_lock(:kind, :key)", kind=int(kind), key=key)


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def storable(text: str) -> str:
    """Return text with NUL and non-UTF-8 bytes escaped, because PostgreSQL rejects them."""
    raw = text.encode("utf-8", "surrogateescape")
    return raw.decode("utf-8", "backslashreplace").replace("\0", "\\x00")
