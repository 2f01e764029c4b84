"""`status`, `retry` and `dismiss`: report the stations' problems, and deal with them."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ceilonet.cli import common
from ceilonet.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, StationsOption
from ceilonet.model.errors import CeilonetError, ConfigError

#: The kinds of problem that `--json` adds to those of the view, which does not know the settings.
_ADDED_TO_PROBLEMS = ("settings", "clock", "retention")
_PROBLEM_COLUMNS = ("problems", "problem_kinds", "problem_paths")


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
    station: StationsOption = None,
    as_json: JsonOption = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 unless every station is ok or retired.")
    ] = False,
) -> None:
    """Show each station's state, the age of its data and its backlog."""
    from ceilonet.audit import attention
    from ceilonet.store import stations

    path = None if config == DEFAULT_CONFIG else config
    with common.transaction(config, station) as (connection, loaded, names):
        stored = {row["station"]: row for row in stations.status(connection, names)}
        entries = attention.entries(connection, list(stored.values()), loaded, path)
    no_data: dict[str, Any] = {"last_profile": None, "last_result": None, "state": "no_data"}
    rows = [stored.get(name) or {"station": name, **no_data} for name in sorted(names)]
    if as_json:
        for entry in (entry for entry in entries if entry.kind in _ADDED_TO_PROBLEMS):
            for row in [stored[entry.station]] if entry.station else stored.values():
                for key, value in zip(
                    _PROBLEM_COLUMNS, (entry.cause, entry.kind, entry.path), strict=True
                ):
                    row[key].append(value)
        common.print_json(rows)
    else:
        _print_table(rows)
        for entry in (entry for entry in entries if entry.kind not in ("stale", "no_data")):
            common.echo(f"{entry.station}: {entry.cause}" if entry.station else entry.cause)
            if entry.kind != "settings":
                common.echo(f"    {entry.advice}")
                common.echo(f"    {entry.command(path)}")
    raise typer.Exit(int(check and any(row["state"] not in ("ok", "retired") for row in rows)))


def retry(config: ConfigOption = DEFAULT_CONFIG, station: StationsOption = None) -> None:
    """Retry the jobs that failed or were parked, and read files with rejected records again."""
    from ceilonet.store import queue
    from ceilonet.store.lineage import files

    with common.transaction(config, station) as (connection, _, names):
        spans, reread = queue.retry(connection, names), files.retry(connection, names)
    print(f"{spans} spans are due again; {reread} files will be read again at the next scan")


def dismiss(
    file: Annotated[Path | None, typer.Option(help="An unreadable or unclaimed file.")] = None,
    kind: Annotated[
        Literal["unreadable", "unclaimed", "position", "drift", "dispute", "warning"] | None,
        typer.Option(help="A kind of problem, all of which are dismissed."),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationsOption = None,
) -> None:
    """Stop listing a refused file or a problem, until it changes. No data are affected."""
    from ceilonet.store import stations
    from ceilonet.store.lineage import files, refusals

    if (file is None) == (kind is None):
        raise ConfigError("give either --file or --kind")
    with common.transaction(config, station) as (connection, loaded, names):
        folders = {loaded.stations[name].inbox for name in names}
        if kind in (None, "unreadable", "unclaimed"):
            places = [folder / file for folder in (Path.cwd(), *folders)] if file else []
            paths = [files.key(os.path.normpath(place)) for place in places] or None
            inboxes = [files.key(folder) for folder in folders if kind != "unreadable"]
            count = refusals.dismiss(connection, names * (kind != "unclaimed"), inboxes, paths)
        else:
            count = stations.dismiss(connection, names, str(kind))
    if not count:
        raise CeilonetError(f"'status' lists no such problem: {common.printable(file or kind)}")
    print(f"{count} dismissed")
