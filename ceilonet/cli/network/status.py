"""`status` and `retry`: how the stations are doing, and another try for what has failed."""

import json
import shlex
from datetime import datetime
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


def _renewal(config: Path, name: str, first: Any, last: Any) -> str:
    words = [
        "ceilonet",
        "reprocess",
        "--station",
        name,
        "--from",
        f"{first}",
        "--to",
        f"{last + 1}",
    ]
    words += ["--config", str(config)] * (config != DEFAULT_CONFIG)
    return f"results were made with other settings; to renew them: {shlex.join(words)}"


def status(
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
    as_json: JsonOption = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if a station's state is not ok.")
    ] = False,
) -> None:
    """Show each station's state, the age of its data and its backlog."""
    import numpy as np

    from ceilonet.store import stations
    from ceilonet.store.lineage import freshness, retention

    loaded = common.load_config(config)
    names = common.some_stations(loaded, station)
    with common.current_database(loaded) as engine, engine.connect() as connection:
        known = {row["station"]: row for row in stations.status(connection, names)}
        plan = retention.plan(connection, loaded.site, loaded.retention.days, np.datetime64("now"))
        waiting = plan.waiting + plan.held_back
        for name, row in known.items():
            if ends := freshness.outdated(connection, name, loaded.science[name]):
                row["problems"].append(_renewal(config, name, *ends))
            row["problems"] += waiting * as_json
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
        for warning in waiting:
            print(warning)
    raise typer.Exit(int(check and any(row["state"] not in ("ok", "retired") for row in rows)))


def retry(config: ConfigOption = DEFAULT_CONFIG, station: StationOption = None) -> None:
    """Try again the spans that failed or were parked, and the files with rejected records."""
    from ceilonet.store import files, queue

    loaded = common.load_config(config)
    names = common.some_stations(loaded, station)
    with common.current_database(loaded) as engine, engine.begin() as connection:
        spans, again = queue.retry(connection, names), files.retry(connection, names)
    print(f"{spans} spans are due again; {again} files will be read again at the next scan")
