"""`status` and `retry`: report the stations' state, and repeat failed jobs and files."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from ceilonet.cli import common
from ceilonet.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, StationOption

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


def _cell(row: dict[str, Any], column: str) -> object:
    from ceilonet.web.overview import age

    if (value := row.get(column)) is None:
        return None
    if column == "last_profile":
        return f"{value:%Y-%m-%d %H:%M:%S} ({age(value)})"
    if column == "constant":
        change = f", {row['calibration_change']:+.0%} in 30 d" if row["calibration_change"] else ""
        return f"{value:.3g} ({row['calibration']}{change})"
    return value


def _reprocess_hint(config: Path, name: str, first: Any, last: Any) -> str:
    command = f"ceilonet reprocess --station {shlex.quote(name)} --from {first} --to {last + 1}"
    if config != DEFAULT_CONFIG:
        command += f" --config {shlex.quote(str(config))}"
    return f"results were made with other settings; to renew them: {command}"


def status(
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
    as_json: JsonOption = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 unless every station is ok or retired.")
    ] = False,
) -> None:
    """Show each station's state, the age of its data and its backlog."""
    import numpy as np

    from ceilonet.store import stations
    from ceilonet.store.lineage import freshness, retention

    loaded = common.load_config(config)
    names = common.selected_stations(loaded, station)
    with common.transaction(loaded) as connection:
        stored = {row["station"]: row for row in stations.status(connection, names)}
        plan = retention.plan(connection, loaded.site, loaded.retention.days, np.datetime64("now"))
        retention_notes = plan.waiting + plan.held_back
        for name, row in stored.items():
            if ends := freshness.outdated(connection, name, loaded.science[name]):
                row["problems"].append(_reprocess_hint(config, name, *ends))
            row["problems"] += retention_notes if as_json else []
    no_data: dict[str, Any] = {"last_profile": None, "last_result": None, "state": "no_data"}
    rows = [stored.get(name) or {"station": name, **no_data} for name in sorted(names)]
    if as_json:
        common.print_json(rows)
    else:
        common.print_table(
            [column.replace("_", " ") for column in _COLUMNS],
            ([_cell(row, column) for column in _COLUMNS] for row in rows),
        )
        for row in rows:
            alarms = [f"alarm: {name}" for name in row.get("alarms", ())]
            for problem in (*row.get("problems", ()), *alarms):
                print(common.printable(f"{row['station']}: {problem}"))
        for note in retention_notes:
            print(note)
    raise typer.Exit(int(check and any(row["state"] not in ("ok", "retired") for row in rows)))


def retry(config: ConfigOption = DEFAULT_CONFIG, station: StationOption = None) -> None:
    """Retry the jobs that failed or were parked, and read files with rejected records again."""
    from ceilonet.store import files, queue

    loaded = common.load_config(config)
    names = common.selected_stations(loaded, station)
    with common.transaction(loaded) as connection:
        spans, reread = queue.retry(connection, names), files.retry(connection, names)
    print(f"{spans} spans are due again; {reread} files will be read again at the next scan")
