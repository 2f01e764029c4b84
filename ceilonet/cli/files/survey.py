"""The summary of a file that `inspect` prints, with warnings for the instrument's operator."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ceilonet.cli import common
from ceilonet.cli.inputs import position_problem
from ceilonet.model.configuration.station import Station
from ceilonet.model.instrument.instruments import INSTRUMENTS
from ceilonet.model.profiles import Profiles
from ceilonet.readers.base import ReadOptions, SeveralUnitsError, describe_rejections
from ceilonet.readers.files import read_file
from ceilonet.retrieval.prepare import noise

#: Range-corrected noise grows fourfold when the range doubles. Noise that grows by less than this
#: factor is taken to lack the range correction. Hand-set.
_MIN_NOISE_GROWTH = 1.6


def _h2_problem(profiles: Profiles, station: Station) -> str | None:
    """Return a warning if the noise suggests that Vaisala's setting "noise H2" is off."""
    setup = profiles.setup
    instrument = INSTRUMENTS.get(station.model or setup.model)
    limit = instrument and instrument.h2_off_range
    if not limit or not station.noise_h2 or not setup.ranges or setup.ranges[-1] < 2 * limit:
        return None
    sample = np.nan_to_num(profiles.signal[:: max(len(profiles) // 50, 1)])
    sigma = np.median(noise.estimate(sample, setup.range, setup.gate_length), axis=0)
    near, far = np.interp((1.2 * limit, 2.4 * limit), setup.range, sigma)
    if 0 < far < _MIN_NOISE_GROWTH * near:
        return f"the noise is flat above {limit:g} m: this station probably needs noise_h2 = false"
    return None


def _summarise_block(profiles: Profiles, station: Station) -> dict[str, Any]:
    setup, records = profiles.setup, profiles.records
    bases = records["cloud_layers_firmware"][:, 0]
    bases = bases[np.isfinite(bases)]
    steps = np.diff(profiles.time).astype(float)
    notes = [position_problem(setup, station), _h2_problem(profiles, station)]
    if not setup.overlap_corrected and station.overlap is None:
        notes.append("the signal is not corrected for overlap: set overlap_file to see low layers")
    return {
        "model": station.model or setup.model,
        "serial": setup.serial,
        "firmware": setup.firmware,
        "profiles": len(profiles),
        "gates": len(setup.ranges),
        "gate_m": round(setup.gate_length, 3) if setup.ranges else None,
        "interval_s": setup.duration or (float(np.median(steps)) if len(steps) else None),
        "nominal_constant": setup.nominal_constant,
        "latitude": setup.latitude,
        "longitude": setup.longitude,
        "altitude_m": setup.altitude,
        "cloudy": len(bases),
        "firmware_cbh_m": round(float(np.median(bases))) if len(bases) else None,
        "alarms": Counter(" ".join(records["alarms"]).split()),
        "warnings": Counter(" ".join(records["warnings"]).split()),
        "notes": [note for note in notes if note],
    }


def summarise_file(path: Path, options: ReadOptions, station: Station) -> dict[str, Any]:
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
            _summarise_block(block, station)
            | {"unit_id": unit or next(iter(reading.unit_ids), None)}
            for unit, reading in units.items()
            for block in reading.blocks
        ],
    }


def _setup_lines(setup: dict[str, Any], with_count: bool) -> dict[str, object]:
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


def print_summary(summary: dict[str, Any]) -> None:
    reasons = describe_rejections(summary["reasons"])
    lines = {
        "format": summary["format"],
        "profiles": summary["profiles"],
        "time": summary["first"] and f"{summary['first']} to {summary['last']}",
        "repeated stamps": summary["repeated"] or None,
        "rejected": f"{summary['rejected']}: {reasons}" if reasons else "0",
        "note": "; ".join(summary["notes"]) or None,
    }
    common.echo(summary["path"])
    setups = summary["setups"]
    for part in (lines, *(_setup_lines(setup, len(setups) > 1) for setup in setups)):
        for label, value in part.items():
            if value is not None:
                print(f"  {label:<18}{common.printable(value)}")
