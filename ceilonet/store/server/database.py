"""Connections, their time limits, and the locks that keep writers apart."""

import re
import select
import time
from collections.abc import Mapping
from contextlib import closing
from enum import IntEnum
from functools import cache
from typing import Any

import psycopg2
import psycopg2.extensions
import sqlalchemy
from sqlalchemy import Connection, Dialect, Engine

from ceilonet.model.errors import ConfigError
from ceilonet.store.server import pooling
from ceilonet.store.server.installations import OLDEST
from ceilonet.store.server.times import bindable

#: Defaults that notice a dead peer within about half a minute; the URL's own values win.
_CONNECTION_DEFAULTS = {
    "application_name": "ceilonet",
    "client_encoding": "UTF8",
    "connect_timeout": "10",
    "keepalives_idle": "15",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}
#: Errors of the database or its driver, wrapped or not.
ERRORS = (sqlalchemy.exc.SQLAlchemyError, psycopg2.Error)
#: Those that say nothing about the work: the server is away, full, read-only or busy.
OUTAGES = (
    sqlalchemy.exc.OperationalError,
    sqlalchemy.exc.InterfaceError,
    sqlalchemy.exc.TimeoutError,
    psycopg2.OperationalError,
    psycopg2.InterfaceError,
)
#: The server's refusals, and the privilege that each one misses.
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
    """The first half of an advisory lock's key."""

    SCHEMA = 0x6365_0001
    PARTITIONS = 0x6365_0002
    STATION = 0x6365_0003
    SKY = 0x6365_0004


def parameters(url: str) -> dict[str, Any]:
    """libpq's parameters from a URL, with or without SQLAlchemy's driver in its scheme."""
    try:
        found: dict[str, Any] = psycopg2.extensions.parse_dsn(re.sub(r"^(\w+)\+\w+:", r"\1:", url))
    except (psycopg2.ProgrammingError, ValueError):
        found = {}  # libpq's message quotes the URL, password and all
    # A raw @ or / in a password moves a part of it into the host or port, which errors quote.
    if (
        not found
        or "@" in found.get("host", "")[1:]
        or not re.fullmatch(r"[\d,]*", found.get("port", ""))
    ):
        raise ConfigError(
            "database_url is not a PostgreSQL URL such as postgresql://user:password@host/name "
            "(write @, / and % in a password as %40, %2F and %25)"
        )
    return found


def _require_open(connection: psycopg2.extensions.connection, *_: object) -> None:
    """Have the pool replace a connection that has ended while idle.

    A server says nothing on an idle one except that it is closing, and keepalives turn its silence
    into an error. So the socket tells as much as a ping, without the round trip.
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

    made = sqlalchemy.create_engine(
        "postgresql+psycopg2://",
        creator=connect,
        pool_size=4,
        max_overflow=12,
        hide_parameters=True,
        use_native_hstore=False,
    )
    sqlalchemy.event.listen(made, "begin", begin)
    sqlalchemy.event.listen(made, "checkout", _require_open)
    return made


def limit_waits(seconds: float | None) -> None:
    """Make every call in this process give up on a silent server. COPY then cannot be used."""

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
    return isinstance(error, OUTAGES) or getattr(cause, "pgcode", "") == "25006"  # read-only


def explain(error: BaseException) -> str:
    """The server's or driver's own words on one line, without the statement."""
    lines = str(getattr(error, "orig", None) or error).strip().splitlines()
    said = lines[0] if lines else type(error).__name__
    needs = (need for refusal, need in _PRIVILEGES if re.search(refusal, said))
    return said + next((f"; the role needs {need}" for need in needs), "")


@cache
def _for_driver(sql: str, dialect: Dialect) -> str:
    """Translated once: a job's statements are so short that doing it each time shows."""
    return str(sqlalchemy.text(sql).compile(dialect=dialect))


def run(connection: Connection, sql: str, /, **values: object) -> Any:
    """SQLAlchemy's result. The types of its rows are the SQL's, which mypy cannot know."""
    return connection.exec_driver_sql(_for_driver(sql, connection.dialect), bindable(values))


def run_script(connection: Connection, sql: str) -> None:
    """Execute SQL that has no parameters, so that colons and percent signs stay as they are."""
    connection.exec_driver_sql(sql, execution_options={"no_parameters": True})


def interned(connection: Connection, table: str, digest: str, values: Mapping[str, object]) -> int:
    """The id of a table's row with this digest, which is added unless it is there."""
    select = f"SELECT id FROM ceilonet_store.{table} WHERE digest = :digest"
    insert = f"""
        INSERT INTO ceilonet_store.{table} (digest, {", ".join(values)})
        VALUES (:digest, {", ".join(f":{name}" for name in values)}) ON CONFLICT DO NOTHING
    """
    while (found := run(connection, select, digest=digest).scalar()) is None:
        run(connection, insert, digest=digest, **values)
    return int(found)


def snapshot(engine: Engine) -> Connection:
    """A connection whose queries all see the same state."""
    return engine.connect().execution_options(isolation_level="REPEATABLE READ")


def limit_statements(connection: Connection, seconds: float) -> None:
    """Have the server end any that takes longer, for the rest of the transaction."""
    sql = "SELECT set_config('statement_timeout', :limit, true)"
    run(connection, sql, limit=str(round(1000 * seconds)))


def lock(connection: Connection, kind: Lock, key: int = 0) -> None:
    """Wait for a lock that lasts to the end of the transaction."""
    run(connection, "SELECT pg_advisory_xact_lock(:kind, :key)", kind=int(kind), key=key)


def quoted(name: str) -> str:
    """An identifier as SQL."""
    return '"' + name.replace('"', '""') + '"'


def storable(text: str) -> str:
    """Text that PostgreSQL takes: a file name can hold bytes that are not UTF-8."""
    raw = text.encode("utf-8", "surrogateescape")
    return raw.decode("utf-8", "backslashreplace").replace("\0", "\\x00")
