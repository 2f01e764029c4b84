"""Commands on files, with no database."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ceilonet.cli import common
from ceilonet.cli.common import JsonOption, OptionalConfig, StationOption
from ceilonet.errors import CeilonetError, ConfigError, ReadError

if TYPE_CHECKING:
    from ceilonet.context import Photometry, Sounding
    from ceilonet.products import Products
    from ceilonet.profiles import Profiles
    from ceilonet.readers.ancillary import Ancillary
    from ceilonet.readers.base import Reading, ReadOptions
    from ceilonet.settings import Station

FilesArgument = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Ceilometer files.")]
SoundingOption = Annotated[list[Path] | None, typer.Option(help="An IGRA2 or Wyoming file.")]
ConstantOption = Annotated[
    float | None, typer.Option(help="The calibration constant: signal over attenuated backscatter.")
]


def station_settings(
    config: Path | None, station: str | None, constant: float | None = None
) -> tuple[str, "Station", "ReadOptions"]:
    """The name, settings and read options that these command-line options stand for."""
    from ceilonet.readers.base import ReadOptions
    from ceilonet.settings import Station

    if constant is not None and not 0 < constant < math.inf:
        raise ConfigError(f"--constant must be a positive number, not {constant}")
    name, settings, options = "", Station(), ReadOptions()
    if config is not None:
        loaded = common.load_config(config)
        if loaded.stations or station:
            name = common.one_station(loaded, station)
            settings, options = loaded.science[name], loaded.read_options(name)
        else:
            settings = Station(network_overrides=loaded.retrieval, model_overrides=loaded.models)
    elif station is not None:
        raise ConfigError("--station needs --config")
    return name, replace(settings, calibration_constant=constant) if constant else settings, options


def read_each(paths: list[Path], options: "ReadOptions") -> tuple[list["Profiles"], bool]:
    """The blocks of each file that can be read, and whether any could not."""
    from ceilonet.readers.base import describe
    from ceilonet.readers.files import read_file, why_empty

    blocks, failed = [], False
    with common.progress("Reading", len(paths)) as advance:
        for path in paths:
            try:
                reading = read_file(path, options)
                if not reading.blocks and (reading.rejected or len(paths) == 1):
                    raise ReadError(why_empty(reading), path)
            except ReadError as error:
                common.warn(error, "error")
                failed = True
            else:
                blocks += reading.blocks
                if reading.rejected:
                    common.warn(f"{path}: records rejected: {describe(reading.rejected)}")
            advance()
    if not blocks:
        raise typer.Exit(1) if failed else CeilonetError("the files hold no records")
    return blocks, failed


def read_all(paths: list[Path], options: "ReadOptions") -> tuple[list["Profiles"], bool]:
    from ceilonet.profiles import merge

    blocks, failed = read_each(paths, options)
    return merge(blocks), failed


def _ancillary(paths: list[Path] | None, wanted: str) -> Iterator["Ancillary"]:
    from ceilonet.readers import ancillary
    from ceilonet.readers.base import describe

    for path in paths or ():
        found = ancillary.read(path)
        if not (found.soundings if wanted == "sounding" else len(found.photometry.time)):
            raise ReadError(f"it holds no usable {wanted}", path)
        if found.rejected:
            common.warn(f"{path}: records rejected: {describe(found.rejected)}")
        yield found


def read_soundings(paths: list[Path] | None) -> tuple["Sounding", ...]:
    found = [one for file in _ancillary(paths, "sounding") for one in file.soundings]
    return tuple(sorted(found, key=lambda one: one.time))


def read_photometry(paths: list[Path]) -> "Photometry":
    import numpy as np

    from ceilonet.context import Photometry

    parts = [Photometry(), *(file.photometry for file in _ancillary(paths, "optical depth"))]
    time, depth, exponent = map(
        np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)
    )
    rows = np.unique(time, return_index=True)[1]
    return Photometry(time[rows], depth[rows], exponent[rows])


def run_chain(
    paths: list[Path],
    config: Path | None,
    station: str | None,
    constant: float | None = None,
    soundings: list[Path] | None = None,
) -> tuple[str, "Products", bool]:
    """The station's name, the products, and whether a file could not be read."""
    from ceilonet.calibration import steps
    from ceilonet.retrieval import chain
    from ceilonet.survey import position_problem

    name, settings, options = station_settings(config, station, constant)
    launches = read_soundings(soundings) if soundings else ()
    blocks, failed = read_all(paths, options)
    for problem in dict.fromkeys(position_problem(block.setup, settings) for block in blocks):
        if problem:
            common.warn(problem)
    context = replace(steps.context_of(blocks, settings), soundings=launches)
    with common.progress("Processing", sum(map(len, blocks))) as advance:
        return name, chain.run(blocks, settings, context, advance), failed


def process(
    files: FilesArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The NetCDF file to write.")],
    constant: ConstantOption = None,
    sounding: SoundingOption = None,
    config: OptionalConfig = None,
    station: StationOption = None,
) -> None:
    """Run the whole chain on one station's files, with no database.

    If some files cannot be read, the rest are processed and the exit status is 1.
    """
    from ceilonet.outputs import netcdf

    if output.exists() and any(path.exists() and output.samefile(path) for path in files):
        raise ConfigError(f"{output} is one of the inputs: choose another output")
    name, products, failed = run_chain(files, config, station, constant, sounding)
    netcdf.write(products, output, name)
    counts = f"{len(products.clouds)} profiles, {len(products.intervals)} intervals"
    print(f"{common.shown(output)}: {counts}")
    raise typer.Exit(int(failed))


def metar(
    files: FilesArgument,
    constant: ConstantOption = None,
    config: OptionalConfig = None,
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print METAR cloud groups for each half hour. Not certified for flight operations.

    Files of instruments that measured at the same time count as one aerodrome's.
    """
    from ceilonet.retrieval import chain, sky

    if not sky.available():
        raise ConfigError(sky.MISSING_EXTRA)
    _, settings, options = station_settings(config, station, constant)
    each, failed = read_each(files, options)
    with common.progress("Finding layers", None):
        found = (chain.run(blocks, settings) for blocks in sky.by_ceilometer(each))
        reports = sky.reports([(products.clouds, products.sources) for products in found])
    rows = [{"time": f"{r.time}Z", "metar": r.groups, "coverage": r.coverage} for r in reports]
    print(
        json.dumps(rows, indent=2)
        if as_json
        else "\n".join(f"{r['time']} {r['metar']}" for r in rows)
    )
    raise typer.Exit(int(failed))


def _summary(path: Path, reading: "Reading", station: "Station") -> dict[str, Any]:
    from ceilonet.survey import survey

    stamps = [block.time[end] for block in reading.blocks for end in (0, -1)]
    return {
        "path": str(path),
        "format": reading.format or None,
        "profiles": reading.profiles,
        "first": f"{min(stamps)}Z" if stamps else None,
        "last": f"{max(stamps)}Z" if stamps else None,
        "repeated": reading.repeated,
        "rejected": reading.rejected.total(),
        "reasons": dict(reading.rejected),
        "setups": [survey(block, station) for block in reading.blocks],
    }


def _print_summary(summary: dict[str, Any]) -> None:
    from ceilonet.readers.base import describe

    def counted(counts: Counter[str]) -> str | None:
        return describe(counts) or None

    lines = {
        "format": summary["format"],
        "profiles": summary["profiles"],
        "time": summary["first"] and f"{summary['first']} to {summary['last']}",
        "repeated stamps": summary["repeated"] or None,
        "rejected": f"{summary['rejected']}: {describe(summary['reasons'])}".removesuffix(": "),
    }
    print(common.shown(summary["path"]))
    parts = [lines]
    for setup in summary["setups"]:
        several = len(summary["setups"]) > 1
        names = (
            setup["model"],
            setup["serial"],
            setup["firmware"] and f"firmware {setup['firmware']}",
        )
        position = [setup[key] for key in ("latitude", "longitude", "altitude_m")]
        parts.append(
            {
                "instrument": ", ".join(filter(None, names))
                + (f" ({setup['profiles']} profiles)" if several else ""),
                "gates": f"{setup['gates']} x {setup['gate_m']:g} m" if setup["gates"] else "none",
                "interval": setup["interval_s"] and f"{setup['interval_s']:g} s",
                "nominal constant": f"{setup['nominal_constant']:.4g}" if setup["gates"] else None,
                "position": None if None in position else "{} N, {} E, {} m".format(*position),
                "firmware cloud": None
                if setup["firmware_cbh_m"] is None
                else f"in {setup['cloudy']} profiles, median base {setup['firmware_cbh_m']} m",
                "alarms": counted(setup["alarms"]),
                "warnings": counted(setup["warnings"]),
                "note": "; ".join(setup["notes"]) or None,
            }
        )
    for label, value in (line for part in parts for line in part.items()):
        if value is not None:
            print(f"  {label:<18}{common.shown(value)}")


def inspect(
    files: FilesArgument,
    config: OptionalConfig = None,
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what files hold, and what was rejected and why.

    The exit status is 1 if a file cannot be read, or all of its records are rejected.
    """
    from ceilonet.readers.files import read_file

    _, settings, options = station_settings(config, station)
    summaries, failed = [], False
    for path in files:
        try:
            reading = read_file(path, options)
        except ReadError as error:
            common.warn(error, "error")
            summaries.append({"path": str(path), "profiles": 0, "error": error.cause})
            failed = True
            continue
        failed |= bool(reading.rejected) and not reading.blocks
        summaries.append(_summary(path, reading, settings))
        if not as_json:
            _print_summary(summaries[-1])
    if as_json:
        print(json.dumps(summaries, indent=2))
    raise typer.Exit(int(failed))
