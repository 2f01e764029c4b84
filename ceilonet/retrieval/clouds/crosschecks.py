"""Second opinions: from physics on the calibration constant, from the firmware on our clouds."""

from dataclasses import dataclass

import numpy as np

from ceilonet.model.arrays import Array, Floats, Ints, Mask
from ceilonet.model.products import Source
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds import beam
from ceilonet.retrieval.clouds.beam import Bins, Ending

#: Share of an interval's profiles that makes a case.
_MOST = 0.8
#: Cloud is compared with the firmware's below the first height, m. Whoever reports one below the
#: second agrees with it.
_COMPARED, _AGREEING = 3000.0, 4000.0
#: Beyond a cloud that can judge the constant, at most this share of its peak is left.
_ENDED = 0.005
#: Constants from these sources were never measured on the instrument's own signal.
_GIVEN = ("configured", "manual")


@dataclass(frozen=True)
class ConstantCheck:
    """A value for each profile."""

    suspect: Mask
    #: The factor that brings backscatter to a scale on which clouds can be looked for.
    scale: Floats
    #: A scale that may be the true one as well. A sky is clear only if it is so on both.
    rival_scale: Floats
    #: Where the scale is a mere bound: the signal is far too bright, and no constant explains it.
    unscaled: Mask


def _mostly(mask: Mask, bounds: Ints) -> Mask:
    return np.asarray(
        rows.interval_reduce(np.add, mask, bounds) >= _MOST * rows.interval_sizes(bounds)
    )


def constant(bins: Bins, ending: Ending, bounds: Ints, source: Source) -> ConstantCheck:
    """Hold the constant against what any profile must show, and against the model's nominal one.

    Attenuated backscatter integrates to 1 / (2 S) in opaque cloud (O'Connor et al. 2004), and never
    to much more. Air is no darker than its molecules.
    """
    settings, factor = source.settings, source.settings.constant_contradiction
    share = 2 * settings.cloud_lidar_ratio * bins.integral[:, -1]
    greatest = rows.interval_reduce(np.maximum, share, bounds)
    too_bright = _mostly(share > factor, bounds)

    # A photon counter loses most of a low cloud's echo. A mean over broken cloud has the shape
    # too, but air is seen through its gaps.
    opaque = ending.opaque & (bins.ranges[ending.peak] > settings.saturation_height)
    left, error = bins.beyond(ending.peak)
    opaque &= bins.dark(ending.peak) & (np.abs(left) + 2 * error < _ENDED * ending.height)
    air = beam.air_return(bins, bounds, settings)
    dark = opaque | (air < bins.molecules[0] / factor)
    too_dark = _mostly(dark, bounds) & (greatest < 1 / factor)

    ratio = source.constant / source.setup.nominal_constant
    # The scale of old firmware's signal varies too much for its nominal constant to mean anything.
    far = source.calibration in _GIVEN and not source.setup.has_detector_steps
    far &= not 1 / factor <= ratio <= factor
    scale = rival = np.where(too_bright, 1 / np.maximum(greatest, 1), 1)
    if far and ratio < 1:
        scale = rival = np.where(too_bright, ratio, 1)
    elif far:
        # The nominal constant is the better guess wherever the data lean towards it.
        possible = greatest * ratio < factor
        leaning = rows.interval_reduce(np.logical_or, ending.opaque | dark | np.isnan(air), bounds)
        rival = np.where(possible, ratio, scale)
        scale = np.where(leaning & (greatest < 1 / factor), rival, scale)
    return ConstantCheck(
        too_bright | too_dark | far,
        scale.astype(np.float32),
        rival.astype(np.float32),
        too_bright & (not far or ratio > 1),
    )


def firmware(records: Array, base: Floats, seen: Mask, bounds: Ints) -> Mask:
    """The profiles of each interval in which the firmware and `base` mostly disagree on low cloud.

    `seen` tells the profiles in which the sky was seen. A file may lack the firmware's clouds, so
    its silence counts only beside its housekeeping.
    """
    theirs = np.fmin(
        records["cloud_layers_firmware"][:, 0], records["vertical_visibility_firmware"]
    )
    speaks = np.isfinite(records["window_transmission"]) | np.isfinite(records["laser_energy"])
    missed = seen & (theirs < _COMPARED) & ~(base < _AGREEING)
    invented = speaks & (base < _COMPARED) & ~(theirs < _AGREEING)
    return _mostly(missed | invented, bounds)
