"""Commands that turn results into files, pictures and scores."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ceilonet.cli import common, files
from ceilonet.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    FromOption,
    JsonOption,
    StationOption,
    ToOption,
)
from ceilonet.errors import CeilonetError, ConfigError, nearest
from ceilonet.units import DAY

if TYPE_CHECKING:
    import xarray as xr

    from ceilonet.outputs.stored import Selection
    from ceilonet.validation.scores import Pairs

OutputOption = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
InputsArgument = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE]...", help="A products file or ceilometer files; else the database."
    ),
]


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


class Quantity(StrEnum):
    MLH = "mlh"
    CLOUD_BASE = "cloud_base"


@contextmanager
def _selection(
    config: Path, station: str | None, start: str | None, stop: str | None, days: int = 1
) -> Iterator["Selection"]:
    """Without --to, so many days from --from; without either, up to the newest results' day."""
    from ceilonet.outputs.stored import Selection
    from ceilonet.store import database, stations

    loaded, (first, end), length = (
        common.load_config(config),
        common.period(start, stop),
        days * DAY,
    )
    name = common.one_station(loaded, station)
    with (
        common.current_database(loaded, patience=None) as engine,
        database.snapshot(engine) as connection,
        common.progress("Reading", None) as advance,
    ):
        if first is None:
            if end is None:
                if (newest := stations.newest(connection, stations.find(connection, name))) is None:
                    raise CeilonetError(f"{name} has no results yet")
                end = newest + (-newest.astype(int)) % DAY
            first = end - length
        yield Selection(
            connection, name, (first - 1, (first + length if end is None else end) - 1), advance
        )


def _from_files(paths: list[Path], config: Path, station: str | None) -> "xr.Dataset":
    from ceilonet.outputs import netcdf

    if len(paths) == 1 and (products := netcdf.read(paths[0])) is not None:
        return products
    name, found, failed = files.run_chain(
        paths, config if station or config != DEFAULT_CONFIG else None, station
    )
    if failed:
        raise typer.Exit(1)
    return netcdf.to_dataset(found, name)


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
        raise ConfigError(f"there is no view '{view}' to export{nearest(view, SERIES)}")
    with _selection(config, station, start, stop) as selection:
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
    from ceilonet.outputs import stored

    if output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ConfigError(f"{output}: end the name in .png, .pdf or .svg")
    if at:
        kind, start, stop = Kind.PROFILE, at, None
    elif kind == Kind.PROFILE:
        raise ConfigError("--kind profile needs --at")
    picture: stored.Picture = kind.value
    if not paths:
        with _selection(
            config, station, start, stop, 365 if kind == Kind.CALIBRATION else 1
        ) as chosen:
            figure = chosen.figure(picture, top)
    elif kind in (Kind.CALIBRATION, Kind.HOUSEKEEPING):
        raise ConfigError(f"--kind {kind} is drawn from the database, not from files")
    else:
        (first, end), products = common.period(start, stop), _from_files(paths, config, station)
        time = products["time"].values.astype("datetime64[s]")
        first = time[0] - int(products.attrs["interval_s"]) if first is None else first
        end = time[-1] if end is None else end
        if first > time[-1] or end < time[0]:
            raise CeilonetError(f"the products run from {time[0]}Z to {time[-1]}Z")
        figure = stored.of_products(products, picture, first, end, top)
    stored.save(figure, output)
    print(common.shown(output))


def _print_scores(comparisons: list["Pairs"]) -> None:
    from ceilonet.validation import scores

    rows = [row for pairs in comparisons for row in scores.table(pairs)]
    common.print_table([key.replace("_", " ") for key in rows[0]], (list(r.values()) for r in rows))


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
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score mixing height and cloud base against references."""
    from ceilonet.validation import references, scores

    if not reference and not firmware:
        raise ConfigError("give a reference: --reference FILE or --firmware")
    given, (first, end) = (
        references.read(reference or [], camera_distance, common.warn),
        common.period(start, stop),
    )
    if paths:
        products = _from_files(paths, config, station)
    else:
        if times := [t for one in given if len(one.time) for t in (one.time.min(), one.time.max())]:
            start, stop = start or str(min(times) - window), stop or str(max(times) + window + 1)
        with _selection(config, station, start, stop) as selection:
            products = selection.dataset(backscatter=False)
    asked: list[tuple[references.Reference, references.Quantity]] = [
        (one, one.quantity or (quantity or Quantity.MLH).value) for one in given
    ]
    for each in ([quantity] if quantity else Quantity) if firmware else ():
        asked.append((scores.firmware(products, each.value), each.value))
    paired = [scores.pair(products, one.between(first, end), what, window) for one, what in asked]
    for pairs in paired:
        if not pairs.unmatched and not len(pairs.truth):
            common.warn(f"{pairs.reference} gives no {pairs.quantity} in this time")
        elif pairs.unmatched:
            count = f"{len(pairs.truth)} of {len(pairs.truth) + pairs.unmatched}"
            common.warn(
                f"{pairs.reference}: {count} {pairs.quantity} heights have data within {window} s"
            )
    if not (paired := [pairs for pairs in paired if len(pairs.truth)]):
        raise CeilonetError("there is nothing to compare")
    if as_json:
        masts = [
            {"time": time, "sor_m": None if base != base else base, "height_m": h, "extinction": e}
            for one in given
            for (time, (h, e)), base in zip(
                one.extinction.items(), one.height.tolist(), strict=False
            )
        ]
        rows = [row for pairs in paired for row in scores.table(pairs)]
        print(json.dumps({"scores": rows} | ({"mast": masts} if masts else {}), indent=2))
    else:
        _print_scores(paired)
    if output:
        from ceilonet.outputs import comparison, stored

        stored.save(comparison.figure(paired), output)
