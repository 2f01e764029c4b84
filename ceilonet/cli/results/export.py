"""The `export` command, which writes stored results as NetCDF, CSV, Parquet or BUFR."""

from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ceilonet.cli import common
from ceilonet.cli.results.selection import from_database, snapshot
from ceilonet.model.errors import CeilonetError, ConfigError

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from ceilonet.config.keys import Config
    from ceilonet.store.products.results import Bounds

_SUFFIXES = {".nc": "nc", ".csv": "csv", ".parquet": "parquet", ".bufr": "bufr"}


def _write_bufr(
    connection: "Connection",
    config: "Config",
    names: list[str],
    bounds: "Bounds",
    output: Path,
    advance: Callable[..., None],
) -> int:
    """Write the messages of one station after another, and return their number."""
    from ceilonet.outputs import bufr
    from ceilonet.outputs.stored import Selection
    from ceilonet.store.queries import views

    selections = [
        Selection(connection, name, bounds, advance, config.eprofile_ids(config.station_name(name)))
        for name in names
    ]
    for selection in selections:
        bufr.wigos_parts(selection.name, selection.ids)
    # A single station without results is left in, because its error names its newest result.
    if not (selections := [one for one in selections if len(names) == 1 or one.has_results()]):
        raise CeilonetError(f"no station has results from {bounds[0] + 1}Z to {bounds[1] + 1}Z")
    for site in views.sites(connection, [selection.name for selection in selections]):
        if site.altitude is None:
            common.warn(f"{site.name} has no altitude, so the heights of its levels are missing")
    return bufr.write(chain.from_iterable(one.messages() for one in selections), output)


def export(
    output: common.OutputOption,
    start: common.FromOption = None,
    stop: common.ToOption = None,
    day: common.DayOption = None,
    kind: Annotated[
        Literal["nc", "l2", "csv", "parquet", "bufr"] | None,
        typer.Option("--format", help="The format, by default from the suffix. l2 is E-PROFILE's."),
    ] = None,
    view: Annotated[
        str | None,
        typer.Option(help="The SQL view; by default mlh, or an aerodrome's sky_condition."),
    ] = None,
    config: common.ConfigOption = common.DEFAULT_CONFIG,
    station: common.StationsOption = None,
    everything: common.AllOption = False,
) -> None:
    """Export the results of stations or aerodromes, by default for their newest day."""
    from ceilonet.outputs import network, stored
    from ceilonet.store import stations
    from ceilonet.store.queries import views

    if (file_format := kind or _SUFFIXES.get(output.suffix.lower())) is None:
        raise ConfigError(f"{output}: end the name in {' or '.join(_SUFFIXES)}, or give --format")
    if view is not None and view not in views.SERIES:
        raise ConfigError(
            f"'{view}' is not one of the time series {', '.join(views.SERIES)}; "
            "for any other view, use 'ceilonet sql --csv'"
        )
    if everything and station:
        raise ConfigError("give either --all or --station")
    loaded, span = common.load_config(config), common.parse_span(start, stop, day)
    names = list(dict.fromkeys(common.station_or_aerodrome(loaded, n) for n in station or ()))
    if not (names or everything):
        names = [common.selected_station(loaded, None)]
    if view is None:
        view = "sky_condition" if names and all(map(loaded.stations_at, names)) else "mlh"
    elif file_format in ("l2", "bufr"):
        common.warn(f"--view does not apply to the format {file_format}")
    # One station's NetCDF file holds all products, apart from the hourly heights.
    is_series = file_format == "nc" and view == "mlh_hourly"
    if len(names) == 1 and file_format in ("nc", "l2", "csv") and not is_series:
        if file_format == "nc" and view != "mlh" and names[0] in loaded.stations:
            common.warn("one station's NetCDF file holds all products, whatever the --view")
        if file_format == "l2" and not output.name.startswith("L2"):
            common.warn("A-Profiles opens the file only if its name starts with L2")
        with from_database(config, names[0], *span) as selection:
            count = selection.export(output, file_format, view)
        common.echo(f"{output}: {count} {'rows' if file_format == 'csv' else 'intervals'}")
        return
    if file_format == "l2":
        raise ConfigError("an L2 file holds one station: name it with one --station")
    with snapshot(loaded) as (connection, advance):
        view = "backscatter" if file_format == "bufr" else view
        if everything:
            names = views.network(
                connection, view, [*loaded.stations] or stations.names(connection)
            )
        else:
            names = views.owners(connection, view, names)
        bounds = stored.query_bounds(connection, names, *span)
        if file_format == "bufr":
            count = _write_bufr(connection, loaded, names, bounds, output, advance)
        else:
            count = network.Rows(connection, view, names, bounds, advance).export(
                output, file_format
            )
        for name in names if len(names) > 1 and not everything else ():
            if not views.exceeds(connection, view, [name], bounds, 0):
                common.warn(f"{name} has no results in this time")
    common.echo(f"{output}: {count} {'messages' if file_format == 'bufr' else 'rows'}")
