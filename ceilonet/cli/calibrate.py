"""The command that measures the calibration constant in files."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ceilonet.cli import common, inputs
from ceilonet.cli.common import (
    JsonOption,
    OptionalConfig,
    StationOption,
)
from ceilonet.errors import ConfigError


class Method(StrEnum):
    RAYLEIGH = "rayleigh"
    CLOUD = "cloud"
    STEPS = "steps"
    PHOTOMETER = "photometer"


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
    from ceilonet.context import Context

    if method == Method.PHOTOMETER and not aeronet:
        raise ConfigError("--method photometer needs --aeronet")
    _, settings, options = inputs.station_settings(config, station)
    blocks, failed = inputs.read_all(paths, options)
    readings = inputs.read_photometry(aeronet, settings.apply(blocks[0].setup))
    context = Context(soundings=inputs.read_soundings(sounding, blocks, settings))
    with common.progress("Calibrating", None):
        found = methods.over_days(method.value, blocks, settings, context, readings)
    result = {
        "method": found.method,
        "constant": found.constant,
        "uncertainty": found.constant and found.constant * found.uncertainty,
        "relative_uncertainty": found.constant and found.uncertainty,
        "reason": found.reason,
    }
    if method == Method.STEPS:
        spread = found.step_uncertainty
        result |= {"step_factor": found.step_factor, "uncertainty": spread}
    if method == Method.PHOTOMETER:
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
