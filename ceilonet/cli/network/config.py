"""`config check`: validate the configuration file and list its stations."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.common import DEFAULT_CONFIG, ConfigOption

if TYPE_CHECKING:
    from ceilonet.config.keys import Config

config_app = typer.Typer(help="Check the configuration file.", no_args_is_help=True)


def _bufr_problems(config: "Config") -> Iterator[str]:
    """Yield each reason why the real-time BUFR files could not be written on this machine."""
    from ceilonet.outputs import extras

    if config.realtime is None or "bufr" not in config.realtime.formats:
        return
    try:
        extras.require("eccodes", "bufr")
    except extras.MissingExtraError as error:
        yield str(error)
    for name in filter(config.realtime.includes, config.stations):
        if (interval := config.science[name].interval) % 60:
            yield f"BUFR needs an interval of whole minutes, but '{name}' has {interval} s"


@config_app.command()
def check(
    file: Annotated[Path | None, typer.Argument(help="The file, in place of --config.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Check the configuration, without connecting to the database."""
    from ceilonet.config import loading

    path = file or config
    loaded = common.load_config(path)
    for key in loading.without_effect(loaded):
        common.warn(f"{path}: {key}: this setting no longer has an effect")
    for problem in _bufr_problems(loaded):
        common.warn(f"{path}: realtime.formats: {problem}")
    if loaded.url:
        from ceilonet.store.server import database

        parameters = database.parameters(loaded.url)
        host = parameters.get("host", "this machine")
        store = f"database {parameters.get('dbname', '')} on {host}"
    elif loaded.unreadable_env_file:
        store = f"database unknown: {loaded.unreadable_env_file} cannot be read"
    else:
        store = f"embedded database in {loaded.data_dir}"
    rows = []
    for name, station in loaded.stations.items():
        constant = station.calibration_constant and f"{station.calibration_constant:g}"
        position = station.latitude, station.longitude, station.altitude
        rows.append((name, station.inbox, *position, constant))
        for key, folder in (("inbox", station.inbox), ("ancillary", station.ancillary)):
            if folder and not folder.is_dir():
                common.warn(f"{path}: stations.{name}.{key}: {folder} is not a folder")
    count = len(loaded.stations)
    common.echo(f"{path} is valid: {count} station{'s' * (count != 1)}, {store}")
    common.print_table(("station", "inbox", "latitude", "longitude", "altitude", "constant"), rows)
