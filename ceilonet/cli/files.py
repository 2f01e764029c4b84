"""Commands that run the chain on files, with no database."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ceilonet.cli import common, inputs
from ceilonet.cli.common import JsonOption, OptionalConfig, StationOption
from ceilonet.cli.inputs import ConstantOption, FilesArgument, SoundingOption
from ceilonet.errors import ConfigError

if TYPE_CHECKING:
    pass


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
    name, products, failed = inputs.run_chain(files, config, station, constant, sounding)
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
    _, settings, options = inputs.station_settings(config, station, constant)
    each, failed = inputs.read_each(files, options)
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
