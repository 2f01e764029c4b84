"""`process`: the chain on files."""

from pathlib import Path
from typing import Annotated

import typer

from ceilonet.cli import common, inputs
from ceilonet.cli.common import OptionalConfig, StationOption
from ceilonet.cli.inputs import ConstantOption, FilesArgument, SoundingOption
from ceilonet.model.errors import ConfigError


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
