"""A day in progress is calibrated only up to a round time, so most new files change no result."""

import numpy as np

from ceilonet.model.profiles import Profiles
from ceilonet.model.units import HOUR

CALIBRATION_STRETCH = HOUR // 2  # A day in progress is calibrated up to a multiple of this, s.
CORRECTION_STRETCH = 3 * HOUR  # Overlap and background are relearnt at multiples of this time, s.
_TOLERANCE = 150  # Profiles that end this shortly before a round time count as reaching it, s.


def used_until(
    first: np.datetime64, last: np.datetime64, end: np.datetime64, stretch: int
) -> np.datetime64:
    """Return the round time at which to cut a day in progress; under 3 h of data are not cut."""
    reached = last + _TOLERANCE
    cut = reached - reached.astype(int) % stretch
    return end if reached >= end or cut - first < CORRECTION_STRETCH - _TOLERANCE else cut


def whole_stretches(blocks: list[Profiles], end: np.datetime64, stretch: int) -> list[Profiles]:
    """Return the profiles of a day in progress up to a round time, such as the last half hour."""
    first, last = min(b.time[0] for b in blocks), max(b.time[-1] for b in blocks)
    until = used_until(first, last, end, stretch)
    return [b[: np.searchsorted(b.time, until, "right")] for b in blocks if b.time[0] <= until]
