"""Commands that turn results into files and pictures."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    FromOption,
    StationOption,
    ToOption,
)
from ceilonet.cli.selection import InputsArgument, from_database, from_files
from ceilonet.errors import CeilonetError, ConfigError

if TYPE_CHECKING:
    pass

OutputOption = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]


class Format(StrEnum):
    NC = "nc"
    L2 = "l2"
    CSV = "csv"


class Kind(StrEnum):
    QUICKLOOK = "quicklook"
    AEROSOL = "aerosol"
    CALIBRATION = "calibration"
    HOUSEKEEPING = "housekeeping"
    PROFILE = "profile"


def export(
    output: OutputOption,
    start: FromOption = None,
    stop: ToOption = None,
    kind: Annotated[
        Format | None,
        typer.Option("--format", help="l2 is E-PROFILE's layout. By default, by suffix."),
    ] = None,
    view: Annotated[str, typer.Option(help="The view whose rows a CSV holds.")] = "mlh",
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
) -> None:
    """Write a station's results as NetCDF or CSV; by default, of its newest day."""
    from ceilonet.store.views import SERIES

    chosen = kind or {".nc": Format.NC, ".csv": Format.CSV}.get(output.suffix.lower())
    if chosen is None:
        raise ConfigError(f"{output}: end the name in .nc or .csv, or give --format")
    if view not in SERIES:
        raise ConfigError(
            f"'{view}' is none of the time series {', '.join(SERIES)}; "
            "for any other view, use 'ceilonet sql --csv'"
        )
    if view != "mlh" and chosen != Format.CSV:
        common.warn("--view applies to CSV only")
    with from_database(config, station, start, stop) as selection:
        count = selection.export(output, chosen.value, view)
    print(f"{common.shown(output)}: {count} {'rows' if chosen == Format.CSV else 'intervals'}")


def plot(
    output: OutputOption,
    paths: InputsArgument = None,
    kind: Annotated[Kind, typer.Option(help="The picture.")] = Kind.QUICKLOOK,
    start: FromOption = None,
    stop: ToOption = None,
    at: Annotated[
        str | None, typer.Option(help="Show why the mixing height is what it is at this time.")
    ] = None,
    top: Annotated[int, typer.Option(min=100, max=20_000, help="The greatest height, m.")] = 4000,
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
) -> None:
    """Draw a picture from files, or from the database; by default, of the newest day."""
    from ceilonet.outputs import pictures

    if output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ConfigError(f"{output}: end the name in .png, .pdf or .svg")
    if at:
        kind, start, stop = Kind.PROFILE, at, None
    elif kind == Kind.PROFILE:
        raise ConfigError("--kind profile needs --at")
    picture: pictures.Picture = kind.value
    if not paths:
        with from_database(
            config, station, start, stop, 365 if kind == Kind.CALIBRATION else 1
        ) as chosen:
            figure = chosen.figure(picture, top)
    elif kind in (Kind.CALIBRATION, Kind.HOUSEKEEPING):
        raise ConfigError(f"--kind {kind} is drawn from the database, not from files")
    else:
        (first, end), products = common.period(start, stop), from_files(paths, config, station)
        time = products["time"].values.astype("datetime64[s]")
        first = time[0] - int(products.attrs["interval_s"]) if first is None else first
        end = time[-1] if end is None else end
        if first > time[-1] or end < time[0]:
            raise CeilonetError(f"the products run from {time[0]}Z to {time[-1]}Z")
        figure = pictures.of_products(products, picture, first, end, top)
    pictures.save(figure, output)
    print(common.shown(output))
