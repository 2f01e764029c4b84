"""Extinction and cloud base from the fading of a mast's red and white segments in photographs.

Source: Goersdorf et al., "Efforts to develop a quantitative definition of cloud base height for
aviation", eq. 2 and 4.
"""

from dataclasses import dataclass

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.retrieval.clouds.slant_range import sor_depth

_MIN_CONTRAST = 1e-3  # Least measurable ratio of a mast's contrast to its clear-air one. Hand-set.
_MIN_TRANSMITTANCE = 0.03  # Least camera-to-mast transmittance that an uneven sky allows. Hand-set.


def contrast(red: Floats, white: Floats) -> Floats:
    """Return the dimensionless Michelson contrast (height,), |white - red| / (white + red)."""
    return np.asarray(np.abs(white - red) / (white + red))


def mean_extinction(observed: Floats, clear: Floats, path: Floats) -> Floats:
    """Return the camera-to-mast extinction (height,), m-1, from lost contrast (Koschmieder)."""
    return np.asarray(-np.log(np.clip(observed / clear, _MIN_CONTRAST, 1)) / path)


def transmittance(red: Floats, white: Floats, sky: Floats, clear: Floats) -> Floats:
    """Return the dimensionless transmittance T (height,) of the air between a camera and a mast.

    Paint of brightness I0 appears as I0 T + A (1 - T), where A is the sky's brightness. With the
    clear-air contrast C0, white + red - (white - red) / C0 = 2 A (1 - T), whatever the exposure.
    The simpler T = contrast / C0 holds only if the mast is as bright as the sky.
    """
    airlight_fraction = (white + red - (white - red) / clear) / (2 * sky)
    return np.asarray(np.clip(1 - airlight_fraction, _MIN_TRANSMITTANCE, 1))


@dataclass(frozen=True)
class MastProfile:
    """Profiles (height,) along the mast from one photograph, in order of increasing height."""

    time: np.datetime64
    height: Floats
    red: Floats
    white: Floats
    optical_depth: Floats  # Vertical optical depth from the ground to each height on the mast.

    @property
    def contrast(self) -> Floats:
        """The dimensionless contrast (height,) between the mast's red and white segments."""
        return contrast(self.red, self.white)

    @property
    def extinction(self) -> Floats:
        """The extinction (height,) between each height on the mast and the one below, in m-1."""
        return np.asarray(np.diff(self.optical_depth, prepend=0) / np.diff(self.height, prepend=0))

    def cloud_base(self, slant_optical_range: float) -> float:
        """Return the height on the mast, m, where slant optical range falls to a limit, or NaN."""
        height = np.arange(1.0, self.height[-1] + 0.5)
        depth = np.interp(height, np.append(0, self.height), np.append(0, self.optical_depth))
        obscured = height[depth >= sor_depth(height, slant_optical_range)]
        return float(obscured[0]) if len(obscured) else np.nan
