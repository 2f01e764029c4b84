"""The command that says what files hold."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from ceilonet.cli import common, inputs
from ceilonet.cli.common import JsonOption, OptionalConfig, StationOption
from ceilonet.cli.inputs import FilesArgument
from ceilonet.model.errors import ReadError

if TYPE_CHECKING:
    from ceilonet.model.settings import Station
    from ceilonet.readers.base import Reading


def _summary(path: Path, reading: "Reading", station: "Station") -> dict[str, Any]:
    from ceilonet.cli.files.survey import survey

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


def _setup_lines(setup: dict[str, Any], several: bool) -> dict[str, object]:
    from ceilonet.readers.base import describe

    firmware = setup["firmware"] and f"firmware {setup['firmware']}"
    instrument = ", ".join(filter(None, (setup["model"], setup["serial"], firmware)))
    position = [setup[key] for key in ("latitude", "longitude", "altitude_m")]
    cloud = f"in {setup['cloudy']} profiles, median base {setup['firmware_cbh_m']} m"
    return {
        "instrument": instrument + f" ({setup['profiles']} profiles)" * several,
        "gates": f"{setup['gates']} x {setup['gate_m']:g} m" if setup["gates"] else "none",
        "interval": setup["interval_s"] and f"{setup['interval_s']:g} s",
        "nominal constant": f"{setup['nominal_constant']:.4g}" if setup["gates"] else None,
        "position": None if None in position else "{} N, {} E, {} m".format(*position),
        "firmware cloud": cloud if setup["cloudy"] else None,
        "alarms": describe(setup["alarms"]) or None,
        "warnings": describe(setup["warnings"]) or None,
        "note": "; ".join(setup["notes"]) or None,
    }


def _print_summary(summary: dict[str, Any]) -> None:
    from ceilonet.readers.base import describe

    lines = {
        "format": summary["format"],
        "profiles": summary["profiles"],
        "time": summary["first"] and f"{summary['first']} to {summary['last']}",
        "repeated stamps": summary["repeated"] or None,
        "rejected": f"{summary['rejected']}: {describe(summary['reasons'])}".removesuffix(": "),
    }
    print(common.shown(summary["path"]))
    setups = summary["setups"]
    for part in (lines, *(_setup_lines(setup, len(setups) > 1) for setup in setups)):
        for label, value in part.items():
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

    _, settings, options = inputs.station_settings(config, station)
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
