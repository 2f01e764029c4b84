"""The `process` command, which computes all products from ceilometer files."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from ceilonet.cli import common, inputs
from ceilonet.cli.common import OptionalConfig, StationOption
from ceilonet.model.errors import ConfigError


def process(
    files: inputs.FilesArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The NetCDF file to write.")],
    constant: inputs.ConstantOption = None,
    sounding: inputs.SoundingOption = None,
    config: OptionalConfig = None,
    station: StationOption = None,
) -> None:
    """Compute all products from one station's files, without a database.

    If some files cannot be read, the others are processed and the exit status is 1.
    """
    import numpy as np

    from ceilonet.calibration import standalone
    from ceilonet.outputs import netcdf
    from ceilonet.readers.spool import Spool

    gc.freeze()  # Freezing spares the garbage collector a scan of all imported modules at exit.
    if output.exists() and any(path.exists() and output.samefile(path) for path in files):
        raise ConfigError(f"{output} is one of the inputs: choose another output")
    name, settings, options = inputs.station_settings(config, station, constant)
    spool = Spool(output.parent)
    blocks, failed = inputs.read_blocks(files, options, spool.hold)
    blocks.sort(key=lambda block: block.time[0])
    soundings = inputs.read_soundings(sounding, blocks, settings)
    inputs.check_position(blocks, settings)
    with common.progress("Processing", None):
        days = standalone.day_by_day(blocks, settings, soundings, spool.release)
        own = common.load_config(config).attributes_of(name) if config else {}
        intervals = netcdf.write(days, output, name, netcdf.CF.with_attributes(own), compress=False)
    profiles = len(np.unique(np.concatenate([block.time for block in blocks])))
    common.echo(f"{output}: {profiles} profiles, {intervals} intervals")
    raise typer.Exit(int(failed))
