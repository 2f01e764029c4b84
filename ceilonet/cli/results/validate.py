"""The `validate` command, which compares the products with reference measurements."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, get_args

import typer

from ceilonet.cli import common
from ceilonet.cli.files.reference import HeatFluxOption, MastOption
from ceilonet.cli.results.selection import (
    InputsArgument,
    accepted,
    from_database,
    from_files,
    stored_references,
)
from ceilonet.model.errors import CeilonetError, ConfigError
from ceilonet.model.units import DAY

if TYPE_CHECKING:
    import xarray as xr

    from ceilonet.validation.reference import Reference, Site
    from ceilonet.validation.scores import Pairs

Quantity = Literal["mlh", "cloud_base"]


def _with_data(paired: list["Pairs"], window: int) -> list["Pairs"]:
    """Return the comparisons that are not empty, and warn of reference heights without data."""
    for pairs in paired:
        count = len(pairs.reference_height)
        if pairs.unmatched:
            heights = f"{count} of {count + pairs.unmatched} {pairs.quantity} heights"
            common.warn(f"{pairs.reference}: {heights} have data within {window} s")
        elif not count:
            common.warn(f"{pairs.reference} gives no {pairs.quantity} in this time")
    if not (usable := [pairs for pairs in paired if len(pairs.reference_height)]):
        raise CeilonetError("there is nothing to compare")
    return usable


def _print_scores(paired: list["Pairs"], references: list["Reference"], as_json: bool) -> None:
    from ceilonet.validation import scores

    rows = [row for pairs in paired for row in scores.table(pairs)]
    if not as_json:
        common.print_columns(list(rows[0]), rows)
        return
    masts = [
        {
            "time": f"{sighting.time}Z",
            "sor_m": None if math.isnan(base) else base,
            "height_m": sighting.height.tolist(),
            "extinction": sighting.extinction.round(6).tolist(),
        }
        for ref in references
        for sighting, base in zip(ref.mast_profiles, ref.height.tolist(), strict=False)
    ]
    common.print_json({"scores": rows} | ({"mast": masts} if masts else {}))


def _site(products: "xr.Dataset", name: str, camera_distance: float | None) -> "Site":
    from ceilonet.outputs import netcdf
    from ceilonet.validation.reference import Site

    latitude, longitude, altitude = (
        float(products[key]) if key in products and products[key].notnull() else None
        for key in ("latitude", "longitude", "altitude")
    )
    optical_range = netcdf.settings_of(products).slant_optical_range
    name = name or products.attrs.get("station", "")
    return Site(name, latitude, longitude, altitude, optical_range, camera_distance)


def validate(
    paths: InputsArgument = None,
    reference: Annotated[
        list[Path] | None,
        typer.Option(
            "--reference", "-r", help="Soundings, stares, photographs, a CSV, or a folder."
        ),
    ] = None,
    firmware: Annotated[
        bool, typer.Option("--firmware", help="Compare with the layers that the firmware reports.")
    ] = False,
    quantity: Annotated[
        Quantity | None, typer.Option(help="The quantity that a CSV holds; by default mlh.")
    ] = None,
    window: Annotated[
        int, typer.Option(min=0, max=DAY, help="Greatest time difference within a pair, s.")
    ] = 600,
    camera_distance: Annotated[
        float | None, typer.Option(min=1, help="Distance from the camera to the mast's foot, m.")
    ] = None,
    mast: MastOption = None,
    heat_flux: HeatFluxOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a picture to this file.")
    ] = None,
    start: common.FromOption = None,
    stop: common.ToOption = None,
    day: common.DayOption = None,
    config: common.ConfigOption = common.DEFAULT_CONFIG,
    station: common.StationOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Compare the mixing height and the cloud base with reference measurements."""
    from ceilonet.validation import references, scores
    from ceilonet.validation.reference import Site

    def read(site: Site, warn: Callable[[str], object] = common.warn) -> list["Reference"]:
        return accepted(references.gather(reference or [], site, warn, mast, heat_flux), warn)

    if paths and not reference and not firmware:
        raise ConfigError("give a reference: --reference FILE or --firmware")
    first, end = common.parse_span(start, stop, day)
    if paths:
        # Without a configuration file, --station only selects the rows of a reference table.
        products = from_files(paths, config, station if config.exists() else None)
        given = read(_site(products, station or "", camera_distance))
    else:
        # The references are read twice: first for their times, which select the stored results,
        # and then with the position and the settings of those results.
        name = common.selected_station(common.load_config(config), station)
        provisional_site = Site(name, altitude=0, camera_distance=camera_distance)
        given = [] if first and end else read(provisional_site, lambda text: None)
        span = first, end
        if times := [t for r in given if len(r.time) for t in (r.time.min(), r.time.max())]:
            span = first or min(times) - window, end or max(times) + window + 1
        with from_database(config, station, *span) as selection:
            products = selection.dataset(backscatter=False)
            if reference or firmware:
                given = read(_site(products, name, camera_distance))
            elif not (given := stored_references(selection)):
                raise ConfigError(
                    "no reference is stored for this time: give --reference FILE or --firmware"
                )
    requests = [(ref, ref.quantity or quantity or "mlh") for ref in given]
    for kind in ([quantity] if quantity else get_args(Quantity)) if firmware else ():
        requests.append((scores.firmware(products, kind), kind))
    paired = [scores.pair(products, r.between(first, end), kind, window) for r, kind in requests]
    paired = _with_data(paired, window)
    _print_scores(paired, given, as_json)
    if output:
        from ceilonet.outputs.plots import comparison, pictures

        pictures.save(comparison.figure(paired), output)
