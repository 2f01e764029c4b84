"""The `export` command, which writes stored results to a NetCDF or CSV file."""

from typing import Annotated, Literal

import typer

from ceilonet.cli import common
from ceilonet.cli.results.selection import from_database
from ceilonet.model.errors import ConfigError


def export(
    output: common.OutputOption,
    start: common.FromOption = None,
    stop: common.ToOption = None,
    day: common.DayOption = None,
    kind: Annotated[
        Literal["nc", "l2", "csv"] | None,
        typer.Option("--format", help="The format, by default from the suffix. l2 is E-PROFILE's."),
    ] = None,
    view: Annotated[
        str | None,
        typer.Option(help="The SQL view to export as CSV: mlh, or an aerodrome's sky_condition."),
    ] = None,
    config: common.ConfigOption = common.DEFAULT_CONFIG,
    station: common.StationOption = None,
) -> None:
    """Export a station's or an aerodrome's results, by default for its newest day."""
    from ceilonet.store import stations
    from ceilonet.store.views import SERIES

    file_format = kind or {".nc": "nc", ".csv": "csv"}.get(output.suffix.lower())
    if file_format is None:
        raise ConfigError(f"{output}: end the name in .nc or .csv, or give --format")
    if view is not None and view not in SERIES:
        raise ConfigError(
            f"'{view}' is not one of the time series {', '.join(SERIES)}; "
            "for any other view, use 'ceilonet sql --csv'"
        )
    if view not in (None, "mlh") and file_format != "csv":
        common.warn("--view applies to CSV only")
    if file_format == "l2" and not output.name.startswith("L2"):
        common.warn("A-Profiles opens the file only if its name starts with L2")
    with from_database(config, station, *common.parse_span(start, stop, day)) as selection:
        is_station = stations.members(selection.connection, selection.name) == [selection.name]
        view = view or ("mlh" if is_station else "sky_condition")
        count = selection.export(output, file_format, view)
    common.echo(f"{output}: {count} {'rows' if file_format == 'csv' else 'intervals'}")
