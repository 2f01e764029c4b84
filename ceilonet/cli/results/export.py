"""`export`: stored results as NetCDF or CSV."""

from typing import Annotated, Literal

import typer

from ceilonet.cli import common
from ceilonet.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    DayOption,
    FromOption,
    OutputOption,
    StationOption,
    ToOption,
)
from ceilonet.cli.results.selection import from_database
from ceilonet.model.errors import ConfigError


def export(
    output: OutputOption,
    start: FromOption = None,
    stop: ToOption = None,
    day: DayOption = None,
    kind: Annotated[
        Literal["nc", "l2", "csv"] | None,
        typer.Option("--format", help="l2 is E-PROFILE's layout. By default, by suffix."),
    ] = None,
    view: Annotated[str, typer.Option(help="The view whose rows a CSV holds.")] = "mlh",
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
) -> None:
    """Write a station's results as NetCDF or CSV; by default, of its newest day."""
    from ceilonet.store.views import SERIES

    chosen = kind or {".nc": "nc", ".csv": "csv"}.get(output.suffix.lower())
    if chosen is None:
        raise ConfigError(f"{output}: end the name in .nc or .csv, or give --format")
    if view not in SERIES:
        raise ConfigError(
            f"'{view}' is none of the time series {', '.join(SERIES)}; "
            "for any other view, use 'ceilonet sql --csv'"
        )
    if view != "mlh" and chosen != "csv":
        common.warn("--view applies to CSV only")
    if chosen == "l2" and not output.name.startswith("L2"):
        common.warn("A-Profiles opens the file only if its name starts with L2")
    with from_database(config, station, *common.period(start, stop, day)) as selection:
        count = selection.export(output, chosen, view)
    print(f"{common.shown(output)}: {count} {'rows' if chosen == 'csv' else 'intervals'}")
