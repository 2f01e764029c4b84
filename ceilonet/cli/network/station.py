"""`station`: rename a station together with its stored data, or retire it."""

from dataclasses import replace
from typing import Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.common import DEFAULT_CONFIG, ConfigOption
from ceilonet.model.errors import CeilonetError, ConfigError

station_app = typer.Typer(help="Rename or retire a station.", no_args_is_help=True)


@station_app.command()
def rename(
    old: Annotated[str, typer.Argument(help="The station's name in the database.")],
    new: Annotated[str, typer.Argument(help="The station's new name in the configuration.")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Rename a station in the database. Data already stored under the new name are merged in."""
    from ceilonet.config.loading import is_station_name
    from ceilonet.jobs.intake import revision
    from ceilonet.jobs.station import register
    from ceilonet.store import stations
    from ceilonet.store.lineage import renaming
    from ceilonet.store.server import database
    from ceilonet.text.decoding import normalise_name

    loaded, old, new = common.load_config(config), normalise_name(old), normalise_name(new)
    aerodromes = {station.aerodrome for station in loaded.stations.values()}
    if not is_station_name(new) or new == old or new in aerodromes:
        raise ConfigError(f"{new!r} cannot be the station's new name")
    if old in loaded.stations and new in loaded.stations:
        raise ConfigError(f"'{old}' and '{new}' are two stations of the configuration")
    with common.current_database(loaded, patience=None), common.database_url(loaded) as url:
        with database.engine(url).connect() as connection:
            old_id, name_in_use = stations.find(connection, old), stations.status(connection, [new])
        if name_in_use and new not in loaded.stations:
            raise CeilonetError(f"the database has a station '{new}' that is not configured here")
        duplicate = register(url, loaded, [new])[new] if name_in_use else None
        with database.engine(url).begin() as connection:
            stations.lock_station(connection, old_id)
            if duplicate:
                revision.merge_station(connection, replace(duplicate, id=old_id), duplicate.id)
            renaming.rename(connection, old, new)
    hint = "; now rename it in the configuration, and reload" * (old in loaded.stations)
    common.echo(f"{old} is now {new}{hint}")


@station_app.command()
def retire(
    name: Annotated[str, typer.Argument(metavar="ID", help="The station, configured or not.")],
    undo: Annotated[bool, typer.Option("--undo", help="Return the station to service.")] = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Mark a station as closed, so that no more data are expected. Its stored data are kept."""
    from ceilonet.store import stations
    from ceilonet.text.decoding import normalise_name

    with common.transaction(config) as (connection, *_):
        stations.retire(connection, stations.find(connection, normalise_name(name)), not undo)
    common.echo(f"{name} is {'in service' if undo else 'retired'}")
