"""The `plot` command, which draws pictures from files or from the database."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.results.selection import InputsArgument, from_database, from_files, read_profiles
from ceilonet.model.errors import CeilonetError, ConfigError
from ceilonet.outputs.plots import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _corrections_figure(paths: list[Path], config: Path, station: str | None) -> "Figure":
    from ceilonet.calibration import standalone
    from ceilonet.calibration.learning import kinds
    from ceilonet.outputs.plots import corrections

    name, settings, blocks = read_profiles(paths, config, station)
    observed = standalone.observations(blocks, settings)
    constants = {day.instrument: day.nominal_constant for day in observed}
    versions = [(version, constants[version.instrument]) for version in kinds.corrections(observed)]
    return corrections.figure(name, versions)


def plot(
    output: common.OutputOption,
    paths: InputsArgument = None,
    kind: Annotated[Picture, typer.Option(help="The kind of picture.")] = "quicklook",
    start: common.FromOption = None,
    stop: common.ToOption = None,
    day: common.DayOption = None,
    at: Annotated[
        str | None, typer.Option(help="Show how the mixing height at this time was derived.")
    ] = None,
    top: Annotated[int, typer.Option(min=100, max=20_000, help="Top of the picture, m.")] = 4000,
    config: common.ConfigOption = common.DEFAULT_CONFIG,
    station: common.StationOption = None,
) -> None:
    """Draw a picture from files or from the database, by default of the newest day."""
    from ceilonet.outputs.plots import pictures

    if output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ConfigError(f"{output}: end the name in .png, .pdf or .svg")
    if at:
        kind, start, stop, day = "profile", at, None, None
    elif kind == "profile":
        raise ConfigError("--kind profile needs --at")
    first, end = common.parse_span(start, stop, day)
    if not paths:
        days = 365 if kind in ("calibration", "corrections") else 1
        with from_database(config, station, first, end, days) as selection:
            figure = selection.figure(kind, top)
    elif kind in ("calibration", "housekeeping"):
        raise ConfigError(f"--kind {kind} is drawn from the database, not from files")
    elif kind == "corrections":
        figure = _corrections_figure(paths, config, station)
    else:
        products = from_files(paths, config, station)
        time = products["time"].values.astype("datetime64[s]")
        first = time[0] - int(products.attrs["interval_s"]) if first is None else first
        end = time[-1] if end is None else end
        if first > time[-1] or end < time[0]:
            raise CeilonetError(f"the products cover only the time from {time[0]}Z to {time[-1]}Z")
        figure = pictures.draw_products(products, kind, first, end, top)
    pictures.save(figure, output)
    common.echo(output)
