"""PostgreSQL's own client programs, aimed at the database."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

from psycopg2.extensions import make_dsn

from ceilonet.store.server import database
from ceilonet.store.server.embedded import BINARIES, VERSION

#: psql's options that take the next word as their value.
_TAKES_VALUE = re.compile(
    r"-[A-Za-z]*[cfvoULFRPT]|--(username|command|file|set|variable|output|log-file|pset|table-attr"
    r"|field-separator|record-separator)"
)


def psql_options(words: list[str]) -> list[str]:
    """psql would take a bare word for a database name; here it is a query."""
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


def _program(name: str, url: str) -> Path:
    if name == "psql":
        # The system's has line editing, and any version will do for queries.
        return Path(shutil.which(name) or BINARIES / name)
    # pg_dump refuses a server that is newer than itself.
    with database.engine(url).connect() as connection:
        major = (connection.dialect.server_version_info or (0,))[0]
    newer = shutil.which(name) if int(major) > VERSION else None
    return Path(newer or BINARIES / name)


def run(name: str, url: str, options: list[str]) -> int:
    """Run a client program; its exit status. The password stays off its command line."""
    parameters = {"connect_timeout": "10"} | database.parameters(url)
    environment = os.environ | {"PGTZ": "UTC"}
    password, role = parameters.pop("password", None), _username(options)
    if role not in (None, parameters.get("user")):  # in --dbname, the owner's name would win
        parameters["user"] = role
    elif password:
        environment["PGPASSWORD"] = password
    command = [str(_program(name, url)), f"--dbname={make_dsn(**parameters)}", *options]
    # Ctrl-C is the program's to handle: psql cancels a query and goes on.
    before = signal.signal(signal.SIGINT, lambda *_: None)
    try:
        return subprocess.run(command, env=environment, check=False).returncode
    finally:
        signal.signal(signal.SIGINT, before)
