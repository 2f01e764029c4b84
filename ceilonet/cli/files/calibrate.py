"""The command that measures the calibration constant in files."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from ceilonet.cli import common, inputs
from ceilonet.cli.common import JsonOption, OptionalConfig, StationOption
from ceilonet.model.errors import ConfigError

Method = Literal["rayleigh", "cloud", "steps", "photometer"]


def calibrate(
    paths: inputs.FilesArgument,
    method: Annotated[Method, typer.Option(help="How to measure it.")],
    aeronet: Annotated[
        list[Path] | None, typer.Option(help="An AERONET file, for photometer.")
    ] = None,
    sounding: inputs.SoundingOption = None,
    config: OptionalConfig = None,
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure the calibration constant in files. Unsuitable data are declined, with status 0."""
    from ceilonet.calibration import methods
    from ceilonet.model.context import Context

    if method == "photometer" and not aeronet:
        raise ConfigError("--method photometer needs --aeronet")
    _, settings, options = inputs.station_settings(config, station)
    blocks, failed = inputs.read_all(paths, options)
    readings = inputs.read_photometry(aeronet, settings.apply(blocks[0].setup))
    context = Context(soundings=inputs.read_soundings(sounding, blocks, settings))
    with common.progress("Calibrating", None):
        found = methods.over_days(method, blocks, settings, context, readings)
    result = {
        "method": found.method,
        "constant": found.constant,
        "uncertainty": found.constant and found.constant * found.uncertainty,
        "relative_uncertainty": found.constant and found.uncertainty,
        "reason": found.reason,
    }
    if method == "steps":
        spread = found.step_uncertainty
        result |= {"step_factor": found.step_factor, "uncertainty": spread}
    if method == "photometer":
        result |= {
            "lidar_ratio": found.lidar_ratio,
            "lidar_ratio_uncertainty": found.lidar_ratio_uncertainty,
        }
    if as_json:
        print(json.dumps(result, indent=2))
    elif found.constant:
        print(f"constant {found.constant:.4g} +- {found.uncertainty:.1%}: {found.reason}")
    elif found.step_factor:
        print(
            f"step factor {found.step_factor:.3f} +- {found.step_uncertainty:.3f}: {found.reason}"
        )
    else:
        print(common.shown(f"declined: {found.reason}"))
    raise typer.Exit(int(failed))
