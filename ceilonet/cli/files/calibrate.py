"""The `calibrate` command, which derives the calibration constant from ceilometer files."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ceilonet.cli import common, inputs
from ceilonet.cli.common import JsonOption, OptionalConfig, StationOption
from ceilonet.model.errors import ConfigError

Method = Literal["rayleigh", "cloud", "steps", "photometer"]


def calibrate(
    paths: inputs.FilesArgument,
    method: Annotated[Method, typer.Option(help="The calibration method.")],
    aeronet: Annotated[
        list[Path] | None, typer.Option(help="An AERONET file, for --method photometer.")
    ] = None,
    sounding: inputs.SoundingOption = None,
    config: OptionalConfig = None,
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Derive the calibration constant from files. Unsuitable data are declined with status 0."""
    from ceilonet.calibration import methods
    from ceilonet.model.context import Context

    if method == "photometer" and not aeronet:
        raise ConfigError("--method photometer needs --aeronet")
    _, settings, options = inputs.station_settings(config, station)
    blocks, failed = inputs.read_merged(paths, options)
    readings = inputs.read_photometry(aeronet, settings.apply(blocks[0].setup))
    context = Context(soundings=inputs.read_soundings(sounding, blocks, settings))
    with common.progress("Calibrating", None):
        outcome = methods.calibrate_days(method, blocks, settings, context, readings)
    constant, step_factor, reason = outcome.constant, outcome.step_factor, outcome.reason
    report = {
        "method": outcome.method,
        "constant": constant,
        "uncertainty": constant and constant * outcome.uncertainty,
        "relative_uncertainty": constant and outcome.uncertainty,
        "reason": reason,
    }
    if method == "steps":
        report |= {"step_factor": step_factor, "uncertainty": outcome.step_uncertainty}
    if method == "photometer":
        report["lidar_ratio"] = outcome.lidar_ratio
        report["lidar_ratio_uncertainty"] = outcome.lidar_ratio_uncertainty
    if as_json:
        common.print_json(report)
    elif constant:
        print(f"constant {constant:.4g} +- {outcome.uncertainty:.1%}: {reason}")
    elif step_factor:
        print(f"step factor {step_factor:.3f} +- {outcome.step_uncertainty:.3f}: {reason}")
    else:
        common.echo(f"declined: {reason}")
    raise typer.Exit(int(failed))
