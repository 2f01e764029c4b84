"""Profiles grouped by period to learn overlap and background, and several days' results joined."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ceilonet.calibration.attempt import CalibrationInput
from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.corrections import Curves
from ceilonet.model.grid import interval_bounds
from ceilonet.model.instrument import status
from ceilonet.retrieval.prepare import corrections


def split(data: CalibrationInput, seconds: int, selected: Mask) -> Iterator[corrections.Corrected]:
    """Yield the selected, valid profiles in nominal m-1 sr-1, for one period at a time."""
    valid = status.effects(data.profiles.records) & status.INVALID == 0
    indices = np.flatnonzero(selected & valid)
    for start, stop in pairwise(interval_bounds(data.profiles.time[indices], seconds).tolist()):
        profiles = replace(data.profiles[indices[start:stop]], depolarisation=None)
        yield corrections.apply(profiles, data.source, data.station, data.context)


def stack(days: Sequence[Curves]) -> tuple[Floats, Floats]:
    """Return several days' overlap or background curves and errors (curve, range) on one grid."""
    values = [day.at_ranges(days[-1].ranges, day.values, np.nan) for day in days]
    errors = [day.at_ranges(days[-1].ranges, day.errors, np.nan) for day in days]
    return np.concatenate(values), np.concatenate(errors)
