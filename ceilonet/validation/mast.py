"""Extinction and cloud base from how the red and white segments of a mast fade in photographs.

Source: Goersdorf et al., "Efforts to develop a quantitative definition of cloud base height for
aviation", eq. 2 and 4.
"""

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.retrieval.clouds.slant_range import sor_depth

#: A contrast below this share of the clear one cannot be measured.
_FAINTEST = 1e-3


def contrast(red: Floats, white: Floats) -> Floats:
    """Michelson's: |white - red| / (white + red)."""
    return np.asarray(np.abs(white - red) / (white + red))


def mean_extinction(seen: Floats, clear: Floats, path: Floats) -> Floats:
    """Koschmieder's law along the line of sight: sigma = -ln(C / C0) / d."""
    return np.asarray(-np.log(np.clip(seen / clear, _FAINTEST, 1)) / path)


def optical_depth(height: Floats, extinction: Floats) -> Floats:
    """From the ground to each of the rising heights, in air that is alike at mast and camera."""
    return np.asarray(np.maximum.accumulate(extinction * height))


def sor_base(height: Floats, depth: Floats, optical_range: float) -> float:
    """Where the slant optical range first falls to `optical_range`; NaN above the mast."""
    fine = np.arange(1.0, height[-1] + 0.5)
    excess = np.interp(fine, np.append(0, height), np.append(0, depth))
    reached = np.flatnonzero(excess >= sor_depth(fine, optical_range))
    return float(fine[reached[0]]) if len(reached) else np.nan
