"""The `reference` command, which derives a table of heights from reference instruments' files."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ceilonet.cli import common, inputs
from ceilonet.cli.common import OptionalConfig, OutputOption, StationOption

if TYPE_CHECKING:
    from ceilonet.validation.reference import Reference

MastOption = Annotated[
    Path | None, typer.Option(help="A file that locates the mast's segments in the photographs.")
]
HeatFluxOption = Annotated[
    Path | None, typer.Option(help="A CSV of the surface heat flux, for the boundary layer type.")
]


def _cells(*values: Any) -> list[Any]:
    return [None if math.isnan(value) else float(f"{value:.6g}") for value in values]


def _height_rows(references: list["Reference"]) -> Iterator[list[Any]]:
    for ref in references:
        classes = [""] * len(ref.time) if ref.classes is None else ref.classes
        for time, height, kind in zip(ref.time, ref.height.tolist(), classes, strict=True):
            yield [f"{time}Z", *_cells(round(height, 1)), ref.name, kind]


def _segment_rows(references: list["Reference"]) -> Iterator[list[Any]]:
    for mast in (sighting for ref in references for sighting in ref.mast_profiles):
        columns = mast.height, mast.red, mast.white, mast.contrast, mast.extinction
        yield from ([f"{mast.time}Z", *_cells(*row)] for row in zip(*columns, strict=True))


def reference(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Halo stares, backgrounds, photographs, soundings, model files, folders.",
        ),
    ],
    output: OutputOption,
    mast: MastOption = None,
    heat_flux: HeatFluxOption = None,
    picture: Annotated[
        Path | None, typer.Option(help="Write a picture of the stares or the mast to this file.")
    ] = None,
    segments: Annotated[
        Path | None, typer.Option(help="Write the mast's intensities and extinction to this CSV.")
    ] = None,
    config: OptionalConfig = None,
    station: StationOption = None,
) -> None:
    """Derive reference heights from a Doppler lidar, mast photographs, soundings or a model."""
    from ceilonet.outputs import table
    from ceilonet.validation import references
    from ceilonet.validation.reference import Site

    name, settings, _ = inputs.station_settings(config, station)
    optical_range = settings.settings("").slant_optical_range
    site = Site(name, settings.latitude, settings.longitude, settings.altitude, optical_range)
    gathered = references.gather(paths, site, common.warn, mast, heat_flux)
    for reason in gathered.declined:
        common.warn(reason, "declined" if gathered.references else "error")
    if picture and (gathered.references or gathered.framing):
        from ceilonet.outputs.plots import pictures
        from ceilonet.outputs.plots.references import figure

        pictures.save(figure(gathered), picture)
    if not gathered.references:
        if not gathered.declined:
            common.warn("no file gives a reference height", "error")
        raise typer.Exit(1)
    rows = sorted(_height_rows(gathered.references), key=lambda row: (row[0], row[2]))
    table.write(("time", "height", "method", "class"), rows, output)
    if segments:
        header = ("time", "height", "red", "white", "contrast", "extinction")
        table.write(header, _segment_rows(gathered.references), segments)
