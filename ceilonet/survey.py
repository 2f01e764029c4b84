"""A description of a block of profiles, with what an operator should know about it."""

from collections import Counter
from typing import Any

import numpy as np

from ceilonet.instruments import INSTRUMENTS
from ceilonet.profiles import Profiles, Setup
from ceilonet.retrieval import noise
from ceilonet.settings import Station

#: Positions further apart than these disagree: degrees (about 5 km) and metres.
_DEGREES, _METRES = 0.05, 50.0
#: Range-corrected noise grows fourfold as the range doubles; less than this counts as flat.
_FLAT = 1.6


def position_problem(setup: Setup, station: Station) -> str | None:
    if station.latitude is None or station.longitude is None:
        known = setup.latitude is not None
        return None if known else "no position in the files or the configuration"
    if setup.latitude is None or setup.longitude is None:
        return None
    east = abs((station.longitude - setup.longitude + 180) % 360 - 180)
    if max(abs(station.latitude - setup.latitude), east) > _DEGREES:
        return (
            f"the files give the position {setup.latitude}, {setup.longitude}; "
            f"the configuration {station.latitude}, {station.longitude}"
        )
    both = station.altitude is not None and setup.altitude is not None
    if both and abs((station.altitude or 0) - (setup.altitude or 0)) > _METRES:
        return (
            f"the files give the altitude {setup.altitude} m; "
            f"the configuration {station.altitude} m"
        )
    return None


def _h2_problem(profiles: Profiles, station: Station) -> str | None:
    setup = profiles.setup
    instrument = INSTRUMENTS.get(station.model or setup.model)
    knee = instrument and instrument.h2_off_range
    if not knee or not station.noise_h2 or not setup.ranges or setup.ranges[-1] < 2 * knee:
        return None
    sample = np.nan_to_num(profiles.signal[:: max(len(profiles) // 50, 1)])
    sigma = np.median(noise.estimate(sample, setup.range, setup.gate_length), axis=0)
    near, far = np.interp((1.2 * knee, 2.4 * knee), setup.range, sigma)
    if 0 < far < _FLAT * near:
        return f"the noise is flat above {knee:g} m: this station probably needs noise_h2 = false"
    return None


def survey(profiles: Profiles, station: Station) -> dict[str, Any]:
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
