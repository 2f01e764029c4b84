"""An incomplete day is cut to whole stretches of time, so that most late files change no result."""

import numpy as np

from ceilonet.model.profiles import Profiles
from ceilonet.model.units import HOUR

CALIBRATION_STRETCH = HOUR // 2  # An incomplete day is calibrated in multiples of this duration, s.
CORRECTION_STRETCH = 3 * HOUR  # An incomplete day's corrections use multiples of this time, s.
_TOLERANCE = 150  # A profile within this time of the end of a stretch completes the stretch, s.


def used_until(
    first: np.datetime64, last: np.datetime64, end: np.datetime64, stretch: int
) -> np.datetime64:
    """Return the time up to which a day's profiles are used. Under three hours, all are used."""
    reached = last + _TOLERANCE
    cut = reached - reached.astype(int) % stretch
    return end if reached >= end or cut - first < CORRECTION_STRETCH - _TOLERANCE else cut


def whole_stretches(blocks: list[Profiles], end: np.datetime64, stretch: int) -> list[Profiles]:
    """Return a day's profiles up to the end of the last complete stretch of `stretch` seconds."""
    first, last = min(b.time[0] for b in blocks), max(b.time[-1] for b in blocks)
    until = used_until(first, last, end, stretch)
    return [b[: np.searchsorted(b.time, until, "right")] for b in blocks if b.time[0] <= until]
