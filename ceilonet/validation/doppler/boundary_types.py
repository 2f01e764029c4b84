"""The nine boundary layer types of Harvey, Hogan and Dacre 2013, from a Doppler lidar.

The types, such as 'stable' or 'cumulus-capped', are defined as in table 2 of Vande Hey et al. The
thresholds are hand-set, and one type is chosen, where Harvey gives each a probability.
"""

from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Floats

TURBULENT = 0.1  # Vertical velocity variance of turbulent air, m2 s-2 (Barlow et al. 2011).
_MIN_COVER = 0.05  # Fraction of the profiles with cloud at which a boundary layer counts as cloudy.
_DECK_COVER = 0.7  # Least fraction of cloudy profiles for a stratiform cloud deck, not cumulus.
_MAX_GAP = 300.0  # Cloud further above the aerosol top is not part of the boundary layer, m.
_MAX_BASE = 3000.0  # Cloud with a higher base is not part of the boundary layer, m.
_LAYER_SEPARATION = 250.0  # A larger gap in height between cloud bases separates two layers, m.
_MIN_SKEWNESS = -0.2  # Vertical velocity skewness below this shows mixing by cloud-top cooling.


class Types(NamedTuple):
    """The boundary layer type for a downward and an upward surface heat flux; '' if unknown."""

    stable: str
    unstable: str

    def select(self, heat_flux: float) -> str:
        """Return the boundary layer type for a surface heat flux in W m-2, or both if NaN."""
        if np.isnan(heat_flux):
            return "/".join(filter(None, self))
        return self.unstable if heat_flux > 0 else self.stable


def classify(
    height: Floats, variance: Floats, skewness: Floats, cloud_bases: Floats, aerosol_top: float
) -> Types:
    """Return the boundary layer type from vertical velocity moments (gate,) and cloud bases."""
    low, total = cloud_bases <= np.fmin(aerosol_top + _MAX_GAP, _MAX_BASE), len(cloud_bases)
    if len(bases := np.sort(cloud_bases[low])) < _MIN_COVER * total:
        return Types("Ia", "IIIa") if np.isfinite(aerosol_top) else Types("", "")
    layers = np.split(bases, np.flatnonzero(np.diff(bases) > _LAYER_SEPARATION) + 1)
    layers = [layer for layer in layers if len(layer) >= _MIN_COVER * total] or [bases]
    base = np.median(layers[0])
    below = (height < base) & np.isfinite(variance)
    near_base = below & (height > 2 / 3 * base)
    if not near_base.any():
        return Types("Ib/II", "IIIb/IV") if below.any() else Types("Ib", "IIIb")
    turbulent = variance[near_base].mean() >= TURBULENT
    stable = "II" if turbulent else "Ib"
    if len(bases) < _DECK_COVER * total:
        return Types(stable, "VI")
    if len(layers) > 1:
        return Types(stable, "V" if turbulent else "Ic")
    # Cooling at the cloud top drives narrow downdraughts; surface heating drives narrow updraughts.
    coupled = (variance[below] >= TURBULENT).all() and skewness[near_base].mean() > _MIN_SKEWNESS
    return Types(stable, "IIIb" if coupled else "IV")
