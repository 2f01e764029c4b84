"""The command that scores the products against references."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, get_args

import typer

from ceilonet.cli import common
from ceilonet.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    DayOption,
    FromOption,
    JsonOption,
    StationOption,
    ToOption,
)
from ceilonet.cli.results.selection import InputsArgument, from_database, from_files
from ceilonet.model.errors import CeilonetError, ConfigError
from ceilonet.model.units import DAY

if TYPE_CHECKING:
    from ceilonet.validation.references import Reference
    from ceilonet.validation.scores import Pairs


Quantity = Literal["mlh", "cloud_base"]


def _with_data(paired: list["Pairs"], window: int) -> list["Pairs"]:
    """Those that have anything to compare; what was left out is said."""
    for pairs in paired:
        if pairs.unmatched:
            count = f"{len(pairs.truth)} of {len(pairs.truth) + pairs.unmatched}"
            heights = f"{count} {pairs.quantity} heights"
            common.warn(f"{pairs.reference}: {heights} have data within {window} s")
        elif not len(pairs.truth):
            common.warn(f"{pairs.reference} gives no {pairs.quantity} in this time")
    if not (usable := [pairs for pairs in paired if len(pairs.truth)]):
        raise CeilonetError("there is nothing to compare")
    return usable


def _print_scores(paired: list["Pairs"], given: list["Reference"], as_json: bool) -> None:
    from ceilonet.validation import scores

    rows = [row for pairs in paired for row in scores.table(pairs)]
    if not as_json:
        header = [key.replace("_", " ") for key in rows[0]]
        common.print_table(header, (list(row.values()) for row in rows))
        return
    masts = [
        {"time": time, "sor_m": None if math.isnan(base) else base, "height_m": h, "extinction": e}
        for one in given
        for (time, (h, e)), base in zip(one.extinction.items(), one.height.tolist(), strict=False)
    ]
    print(json.dumps({"scores": rows} | ({"mast": masts} if masts else {}), indent=2))


def validate(
    paths: InputsArgument = None,
    reference: Annotated[
        list[Path] | None,
        typer.Option("--reference", "-r", help="Soundings, or a CSV of heights or of a mast."),
    ] = None,
    firmware: Annotated[
        bool, typer.Option("--firmware", help="Compare with the instrument's own layers.")
    ] = False,
    quantity: Annotated[
        Quantity | None, typer.Option(help="What a CSV's heights are; by default mlh.")
    ] = None,
    window: Annotated[
        int, typer.Option(min=0, max=DAY, help="Greatest distance in time, s.")
    ] = 600,
    camera_distance: Annotated[
        float | None, typer.Option(min=1, help="From the mast's foot, m.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A picture to write.")
    ] = None,
    start: FromOption = None,
    stop: ToOption = None,
    day: DayOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score mixing height and cloud base against references."""
    from ceilonet.outputs import netcdf
    from ceilonet.validation import references, scores

    if not reference and not firmware:
        raise ConfigError("give a reference: --reference FILE or --firmware")
    given = references.read(reference or [], camera_distance, common.warn)
    first, end = common.period(start, stop, day)
    if paths:
        products = from_files(paths, config, station)
    else:
        span = first, end
        if times := [t for one in given if len(one.time) for t in (one.time.min(), one.time.max())]:
            span = first or min(times) - window, end or max(times) + window + 1
        with from_database(config, station, *span) as selection:
            products = selection.dataset(backscatter=False)
    given = [one.for_range(netcdf.settings_of(products).slant_optical_range) for one in given]
    asked = [(one, one.quantity or quantity or "mlh") for one in given]
    for each in ([quantity] if quantity else get_args(Quantity)) if firmware else ():
        asked.append((scores.firmware(products, each), each))
    paired = [scores.pair(products, one.between(first, end), what, window) for one, what in asked]
    paired = _with_data(paired, window)
    _print_scores(paired, given, as_json)
    if output:
        from ceilonet.outputs.plots import comparison, pictures

        pictures.save(comparison.figure(paired), output)
