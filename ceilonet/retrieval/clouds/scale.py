"""A check of the calibration constant against what any profile must show.

Attenuated backscatter integrates to 1 / (2 S) in opaque cloud (O'Connor et al. 2004) and never to
much more, and air is no darker than its molecules.
"""

from dataclasses import dataclass

import numpy as np

from ceilonet.model.arrays import Floats, Mask
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds.bins import Bins
from ceilonet.retrieval.clouds.table import MOLECULES_SEEN

_ENDED = 0.005  # Greatest signal beyond a cloud that judges the constant, over its peak. Hand-set.
_GIVEN = ("configured", "manual")  # Origins of constants that the signal itself has not confirmed.


@dataclass(frozen=True)
class Scale:
    """The verdict on the calibration constant, with a value for each profile."""

    suspect: Mask  # Whether the signal or the nominal constant contradicts the constant.
    factor: Floats  # Factor that brings the backscatter to the scale on which cloud is sought.
    rival: Floats  # Another factor that may be right. A sky is clear only if it is so with both.
    unknown: Mask  # Whether the signal is far too bright, and no known constant explains that.


def check(bins: Bins, air: Floats) -> Scale:
    """Return the verdict on the constant. `air` (profile,) is the lowest air's backscatter."""
    source, settings, bounds = bins.source, bins.source.settings, bins.bounds
    limit, lost = settings.constant_contradiction, bins.light_lost[:, -1]
    greatest = rows.interval_reduce(np.maximum, lost, bounds)
    too_bright = rows.interval_majority(lost > limit, bounds)

    profile, peak = np.arange(len(lost)), np.diff(bins.light_lost, prepend=0).argmax(axis=1)
    left, error = bins.beyond(profile, peak)
    ended = np.abs(left) + 2 * error < _ENDED * bins.beta[profile, peak]
    # A photon counter loses most of a low cloud's echo, and air shows through broken cloud's gaps.
    opaque = ended & (bins.ranges[peak] > max(settings.saturation_height, settings.min_height))
    opaque &= left + 2 * error < MOLECULES_SEEN * bins.molecules[peak]
    dark = opaque | (air < bins.molecules[0] / limit)
    too_dark = rows.interval_majority(dark, bounds) & (greatest < 1 / limit)

    nominal = source.constant / source.setup.nominal_constant
    # The scale of old firmware's signal varies too much for its nominal constant to mean anything.
    far = source.calibration in _GIVEN and not source.setup.has_detector_steps
    far &= not 1 / limit <= nominal <= limit
    factor = rival = np.where(too_bright, 1 / np.maximum(greatest, 1), 1)
    if far and nominal < 1:
        factor = rival = np.where(too_bright, nominal, 1)
    elif far:
        # The nominal constant is the better guess wherever the signal leans towards it.
        leaning = rows.interval_reduce(np.logical_or, ended | dark | np.isnan(air), bounds)
        rival = np.where(greatest * nominal < limit, nominal, factor)
        factor = np.where(leaning & (greatest < 1 / limit), rival, factor)
    unknown = too_bright & (not far or nominal > 1)
    return Scale(too_bright | too_dark | far, factor.astype("f4"), rival.astype("f4"), unknown)
