"""The conversion of backscatter to mass for each aerosol type. docs/methods.md has the sources."""

from functools import cache
from typing import Literal, NamedTuple

import numpy as np

AerosolType = Literal["urban", "dust", "smoke", "volcanic_ash", "sea_salt"]
EPISODE_TYPES = ("dust", "smoke", "volcanic_ash")  # The types that arrive as plumes.
_WAVELENGTHS = (532e-9, 910e-9, 1064e-9)  # The wavelengths of the tabulated values, m.
_LIDAR_RATIO_UNCERTAINTY = 0.25  # Relative standard uncertainty of a type's lidar ratio. Hand-set.
# During an episode, a level has a mass only up to the greater of these two limits. A stronger echo
# may be mist, virga, a cloud fragment or an untracked plume. The view `backscatter` repeats both.
MAX_HAZE = 2.5e-6  # Greatest particle backscatter that counts as haze, m-1 sr-1. Hand-set.
MAX_OVER_PEAK = 3  # Greatest backscatter in a plume, divided by its 30-minute peak. Hand-set.


class _Optics(NamedTuple):
    """A type's properties at `_WAVELENGTHS`. They describe the same particles, so form a pair."""

    mass_per_extinction: tuple[float, float, float]  # Mass divided by extinction, g m-2.
    lidar_ratio: tuple[float, float, float]  # Extinction divided by backscatter, sr.
    uncertainty: float  # Relative standard uncertainty of the mass-to-extinction ratio.


_OPTICS: dict[AerosolType, _Optics] = {
    "urban": _Optics((0.54, 2.16, 3.26), (52, 24, 22), 0.5),
    "dust": _Optics((1.78, 2.39, 2.6), (50, 50, 50), 0.35),
    "smoke": _Optics((0.30, 1.03, 1.47), (49, 24, 20), 0.5),
    "volcanic_ash": _Optics((1.45, 1.45, 1.45), (50, 50, 50), 0.4),
    "sea_salt": _Optics((0.72, 0.89, 0.95), (25, 25, 25), 0.5),
}


class Conversion(NamedTuple):
    factor: float  # Mass concentration divided by particle backscatter, kg sr m-2.
    uncertainty: float  # Relative standard uncertainty of the factor.


@cache
def conversion(kind: AerosolType, wavelength: float) -> Conversion:
    """Return a type's conversion at a wavelength in m, by a power law between tabulated values."""
    optics = _OPTICS[kind]
    tabulated = 1e-3 * np.multiply(optics.mass_per_extinction, optics.lidar_ratio)
    factor = np.exp(np.interp(np.log(wavelength), np.log(_WAVELENGTHS), np.log(tabulated)))
    return Conversion(float(factor), float(np.hypot(optics.uncertainty, _LIDAR_RATIO_UNCERTAINTY)))
