"""The `validate` command, which compares the products with reference measurements."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.files.reference import HeatFluxOption, MastOption
from ceilonet.cli.results import validate_network
from ceilonet.cli.results.comparison import Comparison, Quantity
from ceilonet.cli.results.selection import (
    InputsArgument,
    from_database,
    from_files,
)
from ceilonet.model.errors import CeilonetError, ConfigError
from ceilonet.model.units import DAY

if TYPE_CHECKING:
    from ceilonet.validation.reference import Reference
    from ceilonet.validation.scores import Pairs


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
    station: common.StationsOption = None,
    everything: common.AllOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Compare the mixing height and the cloud base with reference measurements.

    For several stations, or all of them, each has a row of scores for each reference.
    """
    if paths and not reference and not firmware:
        raise ConfigError("give a reference: --reference FILE or --firmware")
    if everything and station:
        raise ConfigError("give either --all or --station")
    if paths and (everything or len(set(station or ())) > 1):
        raise ConfigError("files belong to one station: leave them out to validate the database")
    first, end = common.parse_span(start, stop, day)
    comparison = Comparison(
        reference or [], firmware, quantity, window, first, end, camera_distance, mast, heat_flux
    )
    name = station[0] if station else None
    if paths:
        # Without a configuration file, --station only selects the rows of a reference table.
        products = from_files(paths, config, name if config.exists() else None)
        given = comparison.read(products, name or "")
    else:
        names = common.selected_stations(loaded := common.load_config(config), station)
        if everything or len(names) != 1:
            if output:
                raise ConfigError("a picture shows one station: name it with one --station")
            validate_network.print_scores(loaded, names, comparison, as_json)
            return
        with from_database(config, names[0], *comparison.span(names[0])) as selection:
            products, given = comparison.of_stored(selection)
        if not (given or reference or firmware):
            raise ConfigError(
                "no reference is stored for this time: give --reference FILE or --firmware"
            )
    paired = _with_data(comparison.pairs(products, given), window)
    _print_scores(paired, given, as_json)
    if output:
        from ceilonet.outputs.plots.comparison import figure
        from ceilonet.outputs.plots.pictures import save

        save(figure(paired), output)
