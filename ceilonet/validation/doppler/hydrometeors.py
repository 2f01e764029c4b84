"""The detection of fog and precipitation in a Doppler lidar's stare. Thresholds are hand-set.

Drops and ice crystals give the echo in place of the aerosol, and fall through the air. A height
from such an echo therefore says nothing about the boundary layer.
"""

from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.retrieval import rows

_NEAR_GROUND = 240.0  # Top of the layer in which fog and precipitation count as at the ground, m.
_FOG_TOP = 200.0  # A cloud base below this leaves too little clear air to measure, m.
_MAX_SHARE = 0.2  # Fraction of the profiles that is enough to raise the aerosol top.
_BRIGHT = 5e-6  # Attenuated backscatter that aerosol seldom reaches at 1.5 um, m-1 sr-1.
_BRIGHT_SPEED = 0.25  # Half-hourly fall speed at which a bright echo is snow or drizzle, m s-1.
_SURFACE_SPEED = 0.5  # Half-hourly fall speed that air near the ground seldom sustains, m s-1.
_VIRGA_SPEED = 1.0  # Half-hourly fall speed that air aloft seldom sustains, m s-1.
_SHOWER_SPEED = 2.5  # Fall speed over 30 s that downdraughts near the ground seldom reach, m s-1.
_WIND = 10.0  # Horizontal wind along a tilted beam for which the fall speeds allow, m s-1.


class Echo(NamedTuple):
    """A half hour's means (gate,) along a Doppler lidar's beam."""

    height: Floats  # Height above the lidar, m.
    backscatter: Floats  # Attenuated backscatter, m-1 sr-1.
    velocity: Floats  # Upward velocity, m s-1; NaN without signal.
    tilt: float  # Zenith angle of the beam, degrees.

    @property
    def wind_error(self) -> float:
        """The error u tan(tilt) that the wind can cause in the vertical velocity, m s-1."""
        return _WIND * float(np.tan(np.radians(self.tilt)))


def at_ground(echo: Echo, velocity: Floats, cloud_bases: Floats) -> bool:
    """Tell whether there is fog or precipitation near the ground in a half hour.

    `velocity` (profile, gate) is NaN where the signal is weak. With a tilted beam, a dim echo is
    precipitation if it must be falling whatever the wind, and a bright echo if it may be falling.
    """
    low = echo.height <= max(_NEAR_GROUND, echo.height[0])
    fall = -np.nan_to_num(echo.velocity[low]).mean()
    # The median of the lowest gates is not raised by a cloud in the highest of them.
    bright = np.median(echo.backscatter[low]) > _BRIGHT
    profile_fall = -rows.mean_where(velocity[:, low], np.isfinite(velocity[:, low]))
    spoiled = (cloud_bases < _FOG_TOP) | (profile_fall > _SHOWER_SPEED + echo.wind_error)
    return bool(
        spoiled.mean() >= _MAX_SHARE
        or fall > _SURFACE_SPEED + echo.wind_error
        or (bright and fall > _BRIGHT_SPEED - echo.wind_error)
    )


def virga_base(echo: Echo) -> float:
    """Return the lowest height, in m, of a bright echo that falls; infinity if there is none."""
    falling = (echo.backscatter > _BRIGHT) & (-echo.velocity > _VIRGA_SPEED + echo.wind_error)
    return float(echo.height[falling].min(initial=np.inf))
