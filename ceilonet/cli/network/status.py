"""`status` and `retry`: report the stations' state, and repeat failed jobs and files."""

from typing import Annotated, Any

import typer

from ceilonet.cli import common
from ceilonet.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, StationOption


def _print_table(rows: list[dict[str, Any]]) -> None:
    from ceilonet.web.overview import age

    for row in rows:
        if time := row["last_profile"]:
            row["last_profile"] = f"{time:%Y-%m-%d %H:%M:%S} ({age(time)})"
        if row.get("constant") is not None:
            change = f", {drift:+.0%} in 30 d" if (drift := row["calibration_change"]) else ""
            row["constant"] = f"{row['constant']:.3g} ({row['calibration']}{change})"
    backlog = "pending", "parked", "failed_files"
    common.print_columns(("station", "state", "model", "last_profile", *backlog, "constant"), rows)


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

    from ceilonet.audit import outdated
    from ceilonet.store import stations
    from ceilonet.store.lineage import retention

    with common.transaction(config, station) as (connection, loaded, names):
        stored = {row["station"]: row for row in stations.status(connection, names)}
        plan = retention.plan(connection, loaded.site, loaded.retention.days, np.datetime64("now"))
        retention_notes = plan.waiting + plan.held_back
        for name, row in stored.items():
            given = None if config == DEFAULT_CONFIG else config
            row["problems"] += outdated.problems(connection, loaded, name, given)
            row["problems"] += retention_notes if as_json else []
    no_data: dict[str, Any] = {"last_profile": None, "last_result": None, "state": "no_data"}
    rows = [stored.get(name) or {"station": name, **no_data} for name in sorted(names)]
    if as_json:
        common.print_json(rows)
    else:
        _print_table(rows)
        for row in rows:
            alarms = [f"alarm: {name}" for name in row.get("alarms", ())]
            for problem in (*row.get("problems", ()), *alarms):
                common.echo(f"{row['station']}: {problem}")
        for note in retention_notes:
            print(note)
    raise typer.Exit(int(check and any(row["state"] not in ("ok", "retired") for row in rows)))


def retry(config: ConfigOption = DEFAULT_CONFIG, station: StationOption = None) -> None:
    """Retry the jobs that failed or were parked, and read files with rejected records again."""
    from ceilonet.store import files, queue

    with common.transaction(config, station) as (connection, _, names):
        spans, reread = queue.retry(connection, names), files.retry(connection, names)
    print(f"{spans} spans are due again; {reread} files will be read again at the next scan")
