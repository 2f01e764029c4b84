"""Options and helpers that the commands share."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

from ceilonet.model.errors import CeilonetError, ConfigError
from ceilonet.model.units import DAY

if TYPE_CHECKING:
    import numpy as np
    from sqlalchemy import Connection, Engine

    from ceilonet.config.keys import Config
    from ceilonet.jobs.station import RegisteredStation

DEFAULT_CONFIG = Path("ceilonet.toml")
ConfigOption = Annotated[
    Path, typer.Option("--config", envvar="CEILONET_CONFIG", help="The configuration file.")
]
OptionalConfig = Annotated[
    Path | None, typer.Option("--config", help="A configuration file to take settings from.")
]
StationOption = Annotated[str | None, typer.Option(help="Name of a configured station.")]
StationsOption = Annotated[
    list[str] | None,
    typer.Option("--station", help="Name of a configured station. Repeat it to select several."),
]
AllOption = Annotated[bool, typer.Option("--all", help="Select every station.")]
OutputOption = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
FromOption = Annotated[
    str | None, typer.Option("--from", help="Start date or time in UTC, included.")
]
ToOption = Annotated[str | None, typer.Option("--to", help="End date or time, not included.")]
DayOption = Annotated[
    str | None, typer.Option(help="One UTC day, after 00:00 and up to 24:00, as in a daily file.")
]
RECOMPUTES = "the daemon, or 'ceilonet run --once', recomputes the results"
DB_TIMEOUT = 60.0  # Longest time for which a command waits for the database to respond, s.


class Commands(TyperGroup):
    """The group of all commands. It refuses a second --station where only one can be used."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        command: Any = self
        for word in args:
            command = getattr(command, "commands", {}).get(word, command)
        takes_one = any(
            option.name == "station" and not option.multiple for option in command.params
        )
        if takes_one and sum(word.partition("=")[0] == "--station" for word in args) > 1:
            raise ConfigError(f"'{command.name}' works on one station: give --station only once")
        return super().resolve_command(ctx, args)


def load_config(path: Path) -> "Config":
    from ceilonet.config import loading

    if path == DEFAULT_CONFIG and not os.access(path, os.F_OK):
        raise ConfigError(f"there is no {path} here: name the configuration with --config")
    return loading.load(path)


def parse_time(text: str, option: str) -> "np.datetime64":
    import numpy as np

    with suppress(ValueError):
        time = datetime.fromisoformat(text.strip())
        if 1900 <= time.year <= 2200:
            return np.datetime64(int(time.replace(tzinfo=time.tzinfo or UTC).timestamp()), "s")
    raise ConfigError(
        f"{option}: '{printable(text)}' is not a date or time such as 2024-06-15T12:00"
    )


def parse_span(
    start: str | None, stop: str | None, day: str | None = None
) -> tuple["np.datetime64 | None", "np.datetime64 | None"]:
    """Return the start (included) and end (excluded) given by --from and --to, or by --day."""
    if day is not None:
        if start or stop or (midnight := parse_time(day, "--day")).astype(int) % DAY:
            raise ConfigError("--day takes a date, and cannot be combined with --from or --to")
        return midnight + 1, midnight + DAY + 1
    first = parse_time(start, "--from") if start else None
    end = parse_time(stop, "--to") if stop else None
    if first is not None and end is not None and end <= first:
        raise ConfigError("--to must lie after --from, because the end is not included")
    return first, end


def selected_station(config: "Config", typed: str | None) -> str:
    if typed is None and len(config.stations) != 1:
        raise ConfigError(f"name a station with --station: {', '.join(config.stations)[:300]}")
    return config.station_name(typed or next(iter(config.stations)))


def station_or_aerodrome(config: "Config", typed: str | None) -> str:
    from ceilonet.text.decoding import normalise_name

    name = normalise_name(typed or "")
    return name if config.stations_at(name) else selected_station(config, typed)


def selected_stations(config: "Config", typed: str | Sequence[str] | None) -> list[str]:
    """Return each named station once, or all stations if none is named."""
    named = filter(None, [typed] if isinstance(typed, str) else typed or ())
    return list(dict.fromkeys(map(config.station_name, named)) or config.stations)


@contextmanager
def database_url(config: "Config", create: bool = False) -> Iterator[str]:
    """Yield the database's URL. If the database is embedded, its server runs meanwhile."""
    from ceilonet import logs
    from ceilonet.store.server import database

    logs.configure()
    with ExitStack() as resources:
        if (url := config.url) is None:
            from ceilonet.store.server.embedded import EmbeddedServer

            server = EmbeddedServer.of(config)
            if not (create or server.exists):
                remedy = "start the daemon with 'ceilonet run'"
                raise CeilonetError(f"there is no database in {config.data_dir} yet: {remedy}")
            url = resources.enter_context(server).url
        resources.callback(database.engine(url).dispose)
        try:
            yield url
        except database.ERRORS as error:
            raise CeilonetError(f"database: {database.explain(error)}") from None


@contextmanager
def current_database(config: "Config", patience: float | None = DB_TIMEOUT) -> Iterator["Engine"]:
    """Yield a database engine after checking the schema. SQL's COPY needs `patience=None`."""
    from ceilonet.store.server import database, schema

    with database_url(config) as url:
        database.limit_waits(DB_TIMEOUT)
        with database.engine(url).connect() as connection:
            schema.require_current(connection)
        database.limit_waits(patience)
        yield database.engine(url)


@contextmanager
def transaction(
    config: Path, station: str | Sequence[str] | None = None
) -> Iterator[tuple["Connection", "Config", list[str]]]:
    """Yield a transaction, the configuration, and the named stations or else all stations."""
    loaded = load_config(config)
    names = selected_stations(loaded, station)
    with current_database(loaded) as engine, engine.begin() as connection:
        yield connection, loaded, names


@contextmanager
def locked_station(
    config: Path, station: str | None
) -> Iterator[tuple["Connection", "RegisteredStation"]]:
    """Yield a transaction in which the command is the station's only writer, and the station."""
    from ceilonet.jobs.station import register
    from ceilonet.store import stations
    from ceilonet.store.server import database, schema

    loaded = load_config(config)
    name = selected_station(loaded, station)
    with database_url(loaded) as url, database.engine(url).begin() as connection:
        schema.require_current(connection)
        registered = register(url, loaded, [name])[name]
        stations.lock_station(connection, registered.id)
        yield connection, registered


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[..., None]]:
    """Yield a function that advances a progress bar, which is shown only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda amount=1, total=None: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount=1, total=None: bar.update(task, advance=amount, total=total)


def printable(text: object) -> str:
    """Return text with its control characters escaped, so that it is safe to print."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def echo(text: object) -> None:
    print(printable(text))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [header, *([printable("-" if cell is None else cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(w) for cell, w in zip(row, widths, strict=True)).rstrip())


def print_columns(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> None:
    """Print a table with the given columns, and one line for each row."""
    header = [column.replace("_", " ") for column in columns]
    print_table(header, ([row.get(column) for column in columns] for row in rows))


def print_json(rows: object) -> None:
    print(json.dumps(rows, indent=2, default=datetime.isoformat))


def warn(message: object, kind: str = "warning") -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)
