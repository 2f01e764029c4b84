"""Selection of the products and references that a command works on, from files or the database."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ceilonet.cli import common, inputs

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr
    from sqlalchemy import Connection

    from ceilonet.config.keys import Config
    from ceilonet.model.configuration.station import Station
    from ceilonet.model.profiles import Profiles
    from ceilonet.outputs.stored import Selection
    from ceilonet.validation.reference import Reference
    from ceilonet.validation.references import ReferenceSet

InputsArgument = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE]...",
        help="A products file or ceilometer files. The default is the database.",
    ),
]


@contextmanager
def snapshot(config: "Config") -> Iterator[tuple["Connection", Callable[..., None]]]:
    """Yield a connection that sees one state of the database, and a function to show progress."""
    from ceilonet.store.server import database

    with (
        common.current_database(config, patience=None) as engine,
        database.snapshot(engine) as connection,
        common.progress("Reading", None) as advance,
    ):
        yield connection, advance


@contextmanager
def from_database(
    config: Path,
    station: str | None,
    first: "np.datetime64 | None",
    end: "np.datetime64 | None",
    days: int = 1,
) -> Iterator["Selection"]:
    """Yield a station's stored results. If `first` or `end` is None, the period is `days` long."""
    from ceilonet.config.keys import NO_IDS
    from ceilonet.outputs.stored import Selection, query_bounds

    loaded = common.load_config(config)
    name = common.station_or_aerodrome(loaded, station)
    ids = loaded.eprofile_ids(name) if name in loaded.stations else NO_IDS
    with snapshot(loaded) as (connection, advance):
        bounds = query_bounds(connection, name, first, end, days)
        yield Selection(connection, name, bounds, advance, ids)


def read_profiles(
    paths: list[Path], config: Path, station: str | None
) -> tuple[str, "Station", list["Profiles"]]:
    """Return the station's name, settings and profiles, or exit if any file cannot be read."""
    # Files need no configuration, so the default configuration file applies only with --station.
    is_wanted = station or config != common.DEFAULT_CONFIG
    name, settings, options = inputs.station_settings(config if is_wanted else None, station)
    blocks, failed = inputs.read_merged(paths, options)
    if failed:
        raise typer.Exit(1)
    return name, settings, blocks


def from_files(paths: list[Path], config: Path, station: str | None) -> "xr.Dataset":
    """Return the contents of a products file, or the products computed from ceilometer files."""
    from ceilonet.outputs import netcdf

    if len(paths) == 1 and (products := netcdf.read(paths[0])) is not None:
        return products
    from ceilonet.calibration import standalone

    name, settings, blocks = read_profiles(paths, config, station)
    inputs.check_position(blocks, settings)
    with common.progress("Processing", None):
        return netcdf.to_dataset(standalone.run_chain(blocks, settings), name)


def stored_references(selection: "Selection") -> list["Reference"]:
    """Return the references that the daemon has stored from the station's ancillary folder."""
    from ceilonet.store import stations
    from ceilonet.store.measurements import ancillary
    from ceilonet.store.queries.references import heights
    from ceilonet.validation import reference, references

    connection, name = selection.connection, selection.name
    soundings = ancillary.soundings(connection, stations.find(connection, name), *selection.bounds)
    return [
        *reference.by_method(*heights(connection, name, *selection.bounds)),
        *references.from_soundings(soundings),
    ]


def accepted(gathered: "ReferenceSet", warn: Callable[[str], object]) -> list["Reference"]:
    """Return the references that were read, or raise the error of a file that was declined."""
    # Unusable photographs (at night) and Doppler lidar files (scans) only cause a warning.
    tolerated = gathered.references and (gathered.half_hours or gathered.framing)
    if gathered.declined and not tolerated:
        raise gathered.declined[0]
    for reason in gathered.declined:
        warn(f"declined: {reason}")
    return gathered.references
