"""The `inspect` command, which describes the contents of ceilometer files."""

import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from ceilonet.cli import common, inputs
from ceilonet.cli.common import JsonOption, OptionalConfig, StationOption
from ceilonet.model.errors import ReadError

if TYPE_CHECKING:
    from ceilonet.model.settings import Station
    from ceilonet.readers.base import ReadOptions


def _summary(path: Path, options: "ReadOptions", station: "Station") -> dict[str, Any]:
    from ceilonet.cli.files.survey import survey
    from ceilonet.readers.base import SeveralUnitsError
    from ceilonet.readers.files import read_file

    try:
        units, notes = {options.unit_id: read_file(path, options)}, []
    except SeveralUnitsError as error:
        units = {unit: read_file(path, replace(options, unit_id=unit)) for unit in error.units}
        notes = [error.cause]
    readings = units.values()
    stamps = [block.time[end] for r in readings for block in r.blocks for end in (0, -1)]
    rejected = sum((reading.rejected for reading in readings), Counter[str]())
    return {
        "path": str(path),
        "format": next(iter(readings)).format or None,
        "profiles": sum(reading.profiles for reading in readings),
        "first": f"{min(stamps)}Z" if stamps else None,
        "last": f"{max(stamps)}Z" if stamps else None,
        "repeated": sum(reading.repeated for reading in readings),
        "rejected": rejected.total(),
        "reasons": dict(rejected),
        "notes": notes + list(dict.fromkeys(doubt for r in readings for doubt in r.notes)),
        "setups": [
            survey(block, station) | {"unit_id": unit or next(iter(reading.unit_ids), None)}
            for unit, reading in units.items()
            for block in reading.blocks
        ],
    }


def _setup_lines(setup: dict[str, Any], with_count: bool) -> dict[str, object]:
    from ceilonet.readers.base import describe_rejections

    firmware = setup["firmware"] and f"firmware {setup['firmware']}"
    instrument = ", ".join(filter(None, (setup["model"], setup["serial"], firmware)))
    position = [setup[key] for key in ("latitude", "longitude", "altitude_m")]
    cloud = f"in {setup['cloudy']} profiles, median base {setup['firmware_cbh_m']} m"
    return {
        "instrument": instrument + f" ({setup['profiles']} profiles)" * with_count,
        "unit id": setup["unit_id"],
        "gates": f"{setup['gates']} x {setup['gate_m']:g} m" if setup["gates"] else "none",
        "interval": setup["interval_s"] and f"{setup['interval_s']:g} s",
        "nominal constant": f"{setup['nominal_constant']:.4g}" if setup["gates"] else None,
        "position": None if None in position else "{} N, {} E, {} m".format(*position),
        "firmware cloud": cloud if setup["cloudy"] else None,
        "alarms": describe_rejections(setup["alarms"]) or None,
        "warnings": describe_rejections(setup["warnings"]) or None,
        "note": "; ".join(setup["notes"]) or None,
    }


def _print_summary(summary: dict[str, Any]) -> None:
    from ceilonet.readers.base import describe_rejections

    reasons = describe_rejections(summary["reasons"])
    lines = {
        "format": summary["format"],
        "profiles": summary["profiles"],
        "time": summary["first"] and f"{summary['first']} to {summary['last']}",
        "repeated stamps": summary["repeated"] or None,
        "rejected": f"{summary['rejected']}: {reasons}" if reasons else "0",
        "note": "; ".join(summary["notes"]) or None,
    }
    print(common.printable(summary["path"]))
    setups = summary["setups"]
    for part in (lines, *(_setup_lines(setup, len(setups) > 1) for setup in setups)):
        for label, value in part.items():
            if value is not None:
                print(f"  {label:<18}{common.printable(value)}")


def inspect(
    files: inputs.FilesArgument,
    config: OptionalConfig = None,
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Describe the contents of files, and the reasons why records were rejected.

    The exit status is 1 if a file cannot be read, or if all of its records are rejected.
    """
    _, settings, options = inputs.station_settings(config, station)
    summaries, failed = [], False
    for path in files:
        try:
            summaries.append(_summary(path, options, settings))
        except ReadError as error:
            common.warn(error, "error")
            summaries.append({"path": str(path), "profiles": 0, "error": error.cause})
            failed = True
            continue
        failed |= bool(summaries[-1]["rejected"]) and not summaries[-1]["profiles"]
        if not as_json:
            _print_summary(summaries[-1])
    if as_json:
        print(json.dumps(summaries, indent=2))
    raise typer.Exit(int(failed))
