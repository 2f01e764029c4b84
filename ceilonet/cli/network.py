"""Commands that run the daemon, and ask after its stations."""

import json
import logging
import sys
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ceilonet.cli import common
from ceilonet.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, StationOption
from ceilonet.errors import CeilonetError, ConfigError

if TYPE_CHECKING:
    from ceilonet.config import Config


_COLUMNS = [
    "station",
    "state",
    "model",
    "last_profile",
    "pending",
    "parked",
    "failed_files",
    "constant",
]


def run_once(path: Path, config: "Config") -> None:
    """Take in what waits and finish the pending work, with a progress bar."""
    from ceilonet.daemon.service import Daemon
    from ceilonet.store import stations

    with ExitStack() as resources, common.progress("Taking in and processing", None) as advance:
        daemon, shown = Daemon(path, config, resources, once=True), 0

        def show(daemon: Daemon) -> None:
            nonlocal shown
            done = daemon.turns.files_read
            advance(done - shown, done + daemon.waiting_files() + 1)
            shown = done

        if not daemon.run(show):
            raise CeilonetError("stopped before the work was done; the next run takes it up")
        with daemon.link.engine.connect() as connection:
            rows = stations.status(connection, list(config.stations))
    if failing := [row["station"] for row in rows if row["pending"] or row["parked"]]:
        raise CeilonetError(f"processing failed for {', '.join(failing)}: see 'ceilonet status'")


def run(
    config: ConfigOption = DEFAULT_CONFIG,
    once: Annotated[
        bool, typer.Option("--once", help="Take in what waits, finish pending work and exit.")
    ] = False,
) -> None:
    """Run the daemon: watch the inboxes, process what arrives and store the results."""
    loaded = common.load_config(config)
    if not loaded.stations:
        raise ConfigError(f"{config}: there is no station: add [stations.NAME] with its inbox")
    from ceilonet import logs
    from ceilonet.daemon.service import Daemon

    logs.configure(logging.WARNING if once and sys.stderr.isatty() else logging.INFO)
    if once:
        run_once(config, loaded)
        return
    with ExitStack() as resources:
        Daemon(config, loaded, resources, once=False).run()


def _cell(row: dict[str, Any], column: str) -> object:
    from ceilonet.outputs.overview import age

    if (value := row.get(column)) is None:
        return None
    if column == "last_profile":
        return f"{value:%Y-%m-%d %H:%M:%S} ({age(value)})"
    if column == "constant":
        change = f", {row['calibration_change']:+.0%} in 30 d" if row["calibration_change"] else ""
        return f"{value:.3g} ({row['calibration']}{change})"
    return value


def status(
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
    as_json: JsonOption = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if a station's state is not ok.")
    ] = False,
) -> None:
    """Show each station's state, the age of its data and its backlog."""
    from ceilonet.store import stations

    loaded = common.load_config(config)
    names = common.some_stations(loaded, station)
    with common.current_database(loaded) as engine, engine.connect() as connection:
        known = {row["station"]: row for row in stations.status(connection, names)}
    unseen: dict[str, Any] = {"last_profile": None, "last_result": None, "state": "no_data"}
    rows: list[dict[str, Any]] = [
        known.get(name) or {"station": name} | unseen for name in sorted(names)
    ]
    if as_json:
        print(json.dumps(rows, indent=2, default=datetime.isoformat))
    else:
        common.print_table(
            [column.replace("_", " ") for column in _COLUMNS],
            ([_cell(row, column) for column in _COLUMNS] for row in rows),
        )
        for row in rows:
            alarms = [f"alarm: {name}" for name in row.get("alarms", ())]
            for problem in (*row.get("problems", ()), *alarms):
                print(common.shown(f"{row['station']}: {problem}"))
    raise typer.Exit(int(check and any(row["state"] != "ok" for row in rows)))


def retry(config: ConfigOption = DEFAULT_CONFIG, station: StationOption = None) -> None:
    """Try again the spans that failed or were parked, and the files with rejected records."""
    from ceilonet.store import files, pending

    loaded = common.load_config(config)
    names = common.some_stations(loaded, station)
    with common.current_database(loaded) as engine, engine.begin() as connection:
        spans, again = pending.retry(connection, names), files.retry(connection, names)
    print(f"{spans} spans are due again; {again} files will be read again at the next scan")
