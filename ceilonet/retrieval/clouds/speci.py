"""The times of special reports (SPECI), which are due when the ceiling crosses a limit."""

from collections.abc import Sequence

import numpy as np

from ceilonet.model.arrays import Floats, Mask, Times
from ceilonet.model.units import FOOT

IMPROVEMENT_DELAY = 600  # Time for which an improvement must last before it is reported, s (ICAO).
_LONGEST_GAP = 1800  # Longest time without a known sky across which a change is reported, s.
MEMORY = IMPROVEMENT_DELAY + _LONGEST_GAP  # Time before a report on which its SPECI depends, s.


def due(time: Times, ceiling: Floats, limits_ft: Sequence[float]) -> Mask:
    """Return which of the minutes' reports are special.

    `ceiling` is in m; it is infinite without a ceiling, and NaN if it is unknown. The category in
    force is the worst of the last ten minutes, so it worsens at once and improves after that time.
    """
    known, result = np.flatnonzero(~np.isnan(ceiling)), np.zeros(len(time), bool)
    # A ceiling is stored to 0.1 m, so one that lies at a limit may have been rounded to below it.
    limits = np.array(limits_ft, float) * FOOT - 0.051
    time, category = time[known], (ceiling[known, None] < limits).sum(axis=1)
    first = np.searchsorted(time, time - IMPROVEMENT_DELAY)
    in_force = [category[start : stop + 1].max() for stop, start in enumerate(first)]
    result[known[1:]] = (np.diff(in_force) != 0) & (np.diff(time) <= _LONGEST_GAP)
    return result
