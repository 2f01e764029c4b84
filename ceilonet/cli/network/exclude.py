"""`exclude`: take a file or a time out of every result, and put it back."""

import json
import os
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    DayOption,
    FromOption,
    JsonOption,
    StationOption,
    ToOption,
)
from ceilonet.model.errors import CeilonetError, ConfigError

exclude_app = typer.Typer(help="Data that no result may use.", no_args_is_help=True)
_FOLLOWS = "the daemon, or 'ceilonet run --once', renews the results"


@exclude_app.command()
def add(
    reason: Annotated[str, typer.Option(help="Why.")],
    file: Annotated[
        Path | None, typer.Option(help="A file's path, or its name in the inbox. It may be gone.")
    ] = None,
    start: FromOption = None,
    stop: ToOption = None,
    day: DayOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
) -> None:
    """Exclude a file, or a time. The data are kept, and "exclude remove" puts them back."""
    from ceilonet.jobs import revision
    from ceilonet.store import files
    from ceilonet.store.lineage import deliveries, exclusions

    first, end = common.period(start, stop, day)
    time = None if first is None or end is None else (first, end)
    if (file is None) == (time is None) or (file and (start or stop)):
        raise ConfigError("give either --file, or --from and --to, or --day")
    if not reason.strip():
        raise ConfigError("--reason must not be empty")
    loaded, path = common.load_config(config), None
    with common.holding(config, station) as (connection, own):
        if file is not None:
            places = file.absolute(), loaded.stations[own.name].inbox / file, file.resolve()
            for path in (files.key(os.path.normpath(place)) for place in places):
                deliveries.claim_older(connection, own.id, path)
                if deliveries.of_path(connection, own.id, path):
                    break
            else:
                raise CeilonetError(
                    f"{common.shown(file)}: no profile of {own.name} is known to come from it. "
                    "'ingested_files' lists the paths; data of release 0.1.1 may need a time"
                )
        key = exclusions.add(connection, own.id, reason, path, time)
        with revision.revising(connection, own) as records:
            for stretch in exclusions.stretches(connection, own.id, key):
                records.settle(*stretch)
        revision.review_held(connection, own)
    count = sum(len(stamps) for stamps, _ in records.removed)
    print(f"exclusion {key}: {count} profiles taken out; {_FOLLOWS}")


@exclude_app.command("list")
def show(
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the exclusions, and the files that are held back."""
    from ceilonet.store.lineage import exclusions

    loaded = common.load_config(config)
    with common.current_database(loaded) as engine, engine.connect() as connection:
        rows = exclusions.listed(connection, common.some_stations(loaded, station))
    if as_json:
        print(json.dumps(rows, indent=2, default=datetime.isoformat))
        return
    for row in rows:
        row["data"] = row["path"] or "{valid_from:%FT%TZ} to {valid_to:%FT%TZ}".format(**row)
        row["reason"] = "held back: " * row["held"] + row["reason"]
    columns = ("id", "station", "data", "reason")
    common.print_table(columns, ([row[column] for column in columns] for row in rows))


@exclude_app.command()
def remove(
    key: Annotated[int, typer.Argument(metavar="ID", help='From "exclude list".')],
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
) -> None:
    """Put excluded data back, or accept a file that is held back."""
    from ceilonet.jobs import revision
    from ceilonet.store.lineage import exclusions

    loaded = common.load_config(config)
    with common.current_database(loaded, patience=None) as engine:
        with engine.connect() as connection:
            rows = exclusions.listed(connection, common.some_stations(loaded, station))
        if not (name := next((row["station"] for row in rows if row["id"] == key), None)):
            raise CeilonetError(f"there is no exclusion {key}: see 'ceilonet exclude list'")
        with common.holding(config, name) as (connection, own):
            with revision.revising(connection, own) as records:
                revision.lift(records, key)
            revision.review_held(connection, own)
    print(f"{sum(len(stamps) for stamps, _ in records.added)} profiles put back; {_FOLLOWS}")
