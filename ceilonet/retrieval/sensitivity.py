"""The signal of a detector that changes its sensitivity in steps, brought to one sensitivity.

Source: Wiegner and Geiss 2012, eq. 10 and section 4.3.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ceilonet.arrays import Floats, Ints, Times
from ceilonet.context import RESET_TIME, STEP_FACTOR, Gain, step_count
from ceilonet.products import Source
from ceilonet.profiles import Profiles, significant
from ceilonet.units import DAY


def resets(time: Times) -> Ints:
    """How many nightly resets have gone before each stamp."""
    return np.asarray((time.astype("datetime64[s]").astype(np.int64) - RESET_TIME - 1) // DAY)


def normalised(
    profiles: Profiles, source: Source, gains: Sequence[Gain]
) -> tuple[Profiles, Floats]:
    """The profiles, and the relative uncertainty that this adds to each.

    The reader has applied the usual step factor, so only the measured one's departure remains.
    """
    if not profiles.setup.stepped:
        return profiles, np.zeros(len(profiles))
    count = step_count(profiles.records["detector_step"])
    factor = (source.step_factor / STEP_FACTOR) ** count
    variance = (count * source.step_uncertainty / source.step_factor) ** 2
    day = resets(profiles.time)
    for gain in gains:
        after = (profiles.time >= gain.time) & (day == resets(np.array([gain.time]))[0])
        factor[after] /= gain.factor
        variance[after] += gain.uncertainty**2
    signal = significant(profiles.signal) * factor[:, None].astype(np.float32)
    return replace(profiles, signal=signal), np.sqrt(variance)
