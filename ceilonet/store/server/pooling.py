"""Session settings that also hold behind a connection pooler such as PgBouncer."""

from contextlib import closing
from typing import Any

import psycopg2

#: The idle timeout releases a station's lock if its writer disappears without disconnecting.
_SETTINGS = (
    "TIME ZONE 'UTC'",
    "jit = off",
    "tcp_keepalives_idle = 30",
    "idle_in_transaction_session_timeout = '15min'",
)
FOR_SESSION = ";".join(f"SET {setting}" for setting in _SETTINGS)
#: Behind a pooler, settings are made per transaction, as sessions change and are shared.
FOR_TRANSACTION = ";".join(f"SET LOCAL {setting}" for setting in _SETTINGS)


def _session(connection: psycopg2.extensions.connection) -> int:
    with connection, connection.cursor() as cursor:
        cursor.execute("SELECT pg_backend_pid()")
        return int(cursor.fetchall()[0][0])


def is_pooled(connection: psycopg2.extensions.connection) -> bool:
    """Return whether a connection passes through a pooler, which reports a false process id."""
    return _session(connection) != connection.get_backend_pid()


def shares_sessions(parameters: dict[str, Any]) -> bool:
    """Return whether clients share server sessions, as behind a pooler in transaction mode."""
    with closing(psycopg2.connect(**parameters)) as first:
        if not is_pooled(first):
            return False
        with closing(psycopg2.connect(**parameters)) as second:
            seen = {(client, _session(client)) for _ in range(5) for client in (first, second)}
    return not len(seen) == len({session for _, session in seen}) == 2
