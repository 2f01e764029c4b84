"""The correction for detector steps, after Wiegner and Geiss 2012, eq. 10 and section 4.3."""

from collections.abc import Sequence

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Times
from ceilonet.model.context import RESET_TIME, STEP_FACTOR, Gain, step_count
from ceilonet.model.products import Source
from ceilonet.model.profiles import Profiles
from ceilonet.model.units import DAY


def reset_count(time: Times) -> Ints:
    """Return the number (time,) of nightly detector resets between 1970 and each time stamp."""
    return np.asarray((time.astype("datetime64[s]").astype(np.int64) - RESET_TIME - 1) // DAY)


def factors(profiles: Profiles, source: Source, gains: Sequence[Gain]) -> tuple[Floats, Floats]:
    """Return the signal's factor (profile,) for detector steps, and its relative uncertainty.

    The file reader has corrected each step by a default factor, which the measured one replaces.
    """
    count = step_count(profiles.records["detector_step"])
    factor = (source.step_factor / STEP_FACTOR) ** count
    variance = (count * source.step_uncertainty / source.step_factor) ** 2
    day = reset_count(profiles.time)
    for gain in gains:
        after = (profiles.time >= gain.time) & (day == reset_count(np.array([gain.time]))[0])
        factor[after] /= gain.factor
        variance[after] += gain.uncertainty**2
    return factor, np.sqrt(variance)
