"""Running PostgreSQL's client programs psql, pg_dump and pg_restore on ceilonet's database."""

import os
import re
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

import psycopg2
from psycopg2.extensions import make_dsn

from ceilonet.model.errors import CeilonetError
from ceilonet.store.server import database, installations, pooling

#: The options of psql that take the next word as their value.
_TAKES_VALUE = re.compile(
    r"-[A-Za-z]*[cfvoULFRPT]|--(username|command|file|set|variable|output|log-file|pset|table-attr"
    r"|field-separator|record-separator)"
)


def psql_options(words: list[str]) -> list[str]:
    """Return psql's arguments, with each bare word passed as a query instead of a database name."""
    options: list[str] = []
    value_next = False
    for word in words:
        options += [word] if value_next or word.startswith("-") else ["--command", word]
        value_next = not value_next and bool(_TAKES_VALUE.fullmatch(word))
    return options


def _username(options: list[str]) -> str | None:
    role, words = None, iter(options)
    for word in words:
        if match := re.fullmatch(r"(?:--username=?|-[AqtxXeEnabHsS1wWz0]*U)(.*)", word, re.S):
            role = match[1] or next(words, None)
        elif _TAKES_VALUE.fullmatch(word):
            next(words, None)
    return role


def is_dump(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(5) == b"PGDMP"


def _plain_allowed(parameters: dict[str, Any]) -> bool:
    """Return whether both the URL and the server allow a connection without TLS."""
    if re.match("require|verify", parameters.get("sslmode") or os.environ.get("PGSSLMODE", "")):
        return False
    try:
        psycopg2.connect(make_dsn(**parameters), sslmode="disable").close()
    except psycopg2.OperationalError:
        return False
    return True


def _client(name: str, url: str) -> Path:
    """Return the path of a suitable client program. pg_dump must be no older than the server."""
    with database.engine(url).connect() as connection:
        driver: Any = connection.connection.dbapi_connection
        major, encrypted = driver.server_version // 10_000, driver.info.ssl_in_use
    plain = not encrypted or _plain_allowed(database.parameters(url))
    usable = [program for program in installations.find(name) if plain or not program.fallback]
    if name == "pg_dump":  # The oldest suitable pg_dump writes the most widely readable dump.
        usable = [program for program in usable if program.major >= major]
        usable.sort(key=lambda program: (program.fallback, program.major))
    if not usable:
        raise CeilonetError(
            f"this server needs {name} {major} or later{' with TLS' * (not plain)}: "
            + installations.advice(major, client=True)
        )
    return usable[0].path


def _call(name: str, url: str, options: list[str]) -> tuple[list[str], dict[str, str]]:
    """Return a client program's command and environment, with the password in the environment."""
    parameters = {"connect_timeout": "10"} | database.parameters(url)
    environment = os.environ | {"PGTZ": "UTC"}
    password, role = parameters.pop("password", None), _username(options)
    if role not in (None, parameters.get("user")):  # A user in --dbname would override -U.
        parameters["user"] = role
    elif password:
        environment["PGPASSWORD"] = password
    return [str(_client(name, url)), f"--dbname={make_dsn(**parameters)}", *options], environment


def run(name: str, url: str, options: list[str]) -> int:
    command, environment = _call(name, url, options)
    # Ctrl-C is left to the client program, because psql cancels its query and continues.
    before = signal.signal(signal.SIGINT, lambda *_: None)
    try:
        return subprocess.run(command, env=environment, check=False).returncode
    finally:
        signal.signal(signal.SIGINT, before)


def require_own_session(url: str) -> None:
    """Refuse a transaction pooler, which would pass a dump's session settings to the daemon."""
    if pooling.shares_sessions({"connect_timeout": "10"} | database.parameters(url)):
        raise CeilonetError(
            "this URL leads to a pooler in transaction mode, which a backup or restore cannot use: "
            "give the server's own in CEILONET_DATABASE_URL"
        )


def restore(dump: Path, url: str) -> bool:
    """Restore a dump in one transaction, and return whether that succeeded.

    The newest pg_restore turns the dump into SQL and psql sends it, because one installation may be
    too old for the dump and another may lack TLS. Truncated SQL lacks its COMMIT and changes
    nothing.
    """
    reader = max(installations.find("pg_restore"), key=lambda program: program.major).path
    options = ["--single-transaction", "--no-owner", "--no-privileges", "--file=-"]
    command, environment = _call("psql", url, ["-qX", "-o", os.devnull, "--set=ON_ERROR_STOP=1"])
    with (
        subprocess.Popen([reader, *options, dump.absolute()], stdout=subprocess.PIPE) as source,
        subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, bufsize=0) as sink,
        suppress(BrokenPipeError),
    ):
        assert source.stdout and sink.stdin  # noqa: PT018
        # Servers before PostgreSQL 17 reject the setting transaction_timeout.
        head = source.stdout.read(4096).replace(b"\nSET transaction_timeout = 0;", b"")
        sink.stdin.write(head)
        shutil.copyfileobj(source.stdout, sink.stdin)
    return source.returncode == sink.returncode == 0
