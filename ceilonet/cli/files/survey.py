"""A summary of one block of profiles, with warnings for the instrument's operator."""

from collections import Counter
from typing import Any

import numpy as np

from ceilonet.cli.inputs import position_problem
from ceilonet.model.instruments import INSTRUMENTS
from ceilonet.model.profiles import Profiles
from ceilonet.model.settings import Station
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
