"""`exclude`: remove a file or a period of time from every result, and restore it."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    StationOption,
    StationsOption,
)
from ceilonet.model.errors import CeilonetError, ConfigError

exclude_app = typer.Typer(help="Exclude files or periods from the results.", no_args_is_help=True)


@exclude_app.command()
def add(
    reason: Annotated[str, typer.Option(help="Why the data are excluded.")],
    file: Annotated[
        Path | None, typer.Option(help="A file's path, or name in its folder. It need not exist.")
    ] = None,
    start: common.FromOption = None,
    stop: common.ToOption = None,
    day: common.DayOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
) -> None:
    """Exclude a file or a period. The data are kept, and 'exclude remove' restores them."""
    from ceilonet.jobs.intake import revision
    from ceilonet.store.lineage import deliveries, exclusions, files, retention

    first, end = common.parse_span(start, stop, day)
    period = None if first is None or end is None else (first, end)
    if (file is None) == (period is None) or (file and (start or stop)):
        raise ConfigError("give either --file, or --from and --to, or --day")
    if not reason.strip():
        raise ConfigError("--reason must not be empty")
    loaded, path = common.load_config(config), None
    with common.locked_station(config, station) as (connection, target):
        if file is not None:
            folders = filter(None, (loaded.stations[target.name].inbox, target.ancillary))
            places = file.absolute(), *(folder / file for folder in folders), file.resolve()
            for path in (files.key(os.path.normpath(place)) for place in places):
                deliveries.claim_legacy_records(connection, target.id, path)
                if deliveries.of_path(connection, target.id, path):
                    break
            else:
                raise CeilonetError(
                    f"{common.printable(file)}: no record of {target.name} is known to come "
                    "from it. 'ingested_files' lists the paths; data of release 0.1.1 may need "
                    "--from/--to"
                )
        key = exclusions.add(connection, target.id, reason, path, period)
        records = revision.apply_exclusion(connection, target, key, remove=False)
        dropped = retention.limits(connection, target.id)[0]
        revision.review_held_back(connection, target)
    count = sum(len(stamps) for stamps, _ in records.removed)
    print(f"exclusion {key}: {count} profiles taken out; {common.RECOMPUTES}")
    if any(first < dropped for first, _ in records.taken_back):
        common.warn(f"only their files can restore results before {dropped}Z, after retention")


@exclude_app.command("list")
def list_exclusions(
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationsOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the exclusions, and the files that are held back."""
    from ceilonet.store.lineage import exclusions

    with common.transaction(config, station) as (connection, _, names):
        rows = exclusions.list_all(connection, names)
    if as_json:
        common.print_json(rows)
        return
    for row in rows:
        row["data"] = row["path"] or "{valid_from:%FT%TZ} to {valid_to:%FT%TZ}".format(**row)
        row["reason"] = "held back: " * row["held"] + row["reason"]
    common.print_columns(("id", "station", "data", "reason"), rows)


@exclude_app.command()
def remove(
    key: Annotated[int, typer.Argument(metavar="ID", help="An id from 'exclude list'.")],
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationsOption = None,
) -> None:
    """Restore excluded data, or accept a file that is held back."""
    from ceilonet.jobs.intake import revision
    from ceilonet.store.lineage import exclusions

    loaded = common.load_config(config)
    with common.current_database(loaded, patience=None) as engine:
        with engine.connect() as connection:
            rows = exclusions.list_all(connection, common.selected_stations(loaded, station))
        if not (name := next((row["station"] for row in rows if row["id"] == key), None)):
            raise CeilonetError(f"there is no exclusion {key}: see 'ceilonet exclude list'")
        with common.locked_station(config, name) as (connection, target):
            records = revision.apply_exclusion(connection, target, key, remove=True)
            revision.review_held_back(connection, target)
    count = sum(len(stamps) for stamps, _ in records.added)
    print(f"{count} profiles put back; {common.RECOMPUTES}")
