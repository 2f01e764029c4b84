"""The wear of an instrument's window and laser, from the daily medians of its own readings.

A trend is a Theil-Sen line (Sen 1968), which a few bad days do not move. Thresholds are hand-set.
"""

from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Floats

DAYS = 30  # Number of days from which a trend is taken.
_MIN_DAYS = 7  # Fewest days that give a trend.
_MIN_FALL = 5.0  # Least fall along the trend that counts as wear, percentage points.
_SIGNIFICANCE = 6.0  # Least ratio of that fall to the median absolute deviation from the trend.
_RECOVERY = 5.0  # Rise above the three days before that marks a cleaning or a repair, points.


class Wear(NamedTuple):
    percent: float | None = None  # The newest reading.
    days_left: float | None = None  # Days until the limit; 0 beyond it, and None without wear.


def assess(day: Floats, percent: Floats, limit: float, warned: bool) -> Wear:
    """Return a part's wear from its readings (day,) in %, with `day` in days and ascending.

    A single day below the limit counts only if the firmware has `warned`, or if no day precedes it.
    """
    day, percent = day[np.isfinite(percent)], percent[np.isfinite(percent)]
    if not len(day):
        return Wear()
    newest = float(percent[-1])
    if newest < limit and (warned or (percent[-2:] < limit).all()):
        return Wear(newest, 0.0)
    rises = (n for n in range(len(day) - 1, 0, -1) if percent[n] > _recovered(percent[:n]))
    start = next(rises, 0)
    day, percent = day[start:] - day[-1], percent[start:]
    if len(day) < _MIN_DAYS:
        return Wear(newest)
    later, earlier = np.tril_indices(len(day), -1)
    slope = np.median((percent[later] - percent[earlier]) / (day[later] - day[earlier]))
    level = np.median(percent - slope * day)
    scatter = np.median(np.abs(percent - level - slope * day))
    if slope * day[0] < max(_MIN_FALL, _SIGNIFICANCE * scatter):
        return Wear(newest)
    return Wear(newest, max(float(np.round((limit - level) / slope)), 1.0))


def _recovered(before: Floats) -> float:
    return float(np.median(before[-3:])) + _RECOVERY
