"""Connections, their time limits, and the locks that keep writers apart."""

import re
import select
import time
from collections.abc import Mapping
from enum import IntEnum
from functools import cache
from typing import Any

import psycopg2
import psycopg2.extensions
import sqlalchemy
from sqlalchemy import Connection, Engine

from ceilonet.model.errors import ConfigError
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


@cache
def engine(url: str) -> Engine:
    settings: dict[str, Any] = _CONNECTION_DEFAULTS | parameters(url)

    def connect() -> psycopg2.extensions.connection:
        connection: psycopg2.extensions.connection = psycopg2.connect(**settings)
        with connection, connection.cursor() as cursor:
            # A writer that dies unseen must not keep its station locked.
            cursor.execute(
                "SET TIME ZONE 'UTC'; SET jit = off; SET tcp_keepalives_idle = 30;"
                "SET idle_in_transaction_session_timeout = '15min'"
            )
        return connection

    return sqlalchemy.create_engine(
        "postgresql+psycopg2://",
        creator=connect,
        pool_size=4,
        max_overflow=12,
        pool_pre_ping=True,
        hide_parameters=True,
        use_native_hstore=False,
    )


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
    return lines[0] if lines else type(error).__name__


@cache
def _statement(sql: str) -> sqlalchemy.TextClause:
    return sqlalchemy.text(sql)


def run(connection: Connection, sql: str, /, **values: object) -> Any:
    """SQLAlchemy's result. The types of its rows are the SQL's, which mypy cannot know."""
    return connection.execute(_statement(sql), bindable(values))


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
