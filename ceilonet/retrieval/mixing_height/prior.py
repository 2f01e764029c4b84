"""The weights that a site's settings give to each height. Without those settings, all are 1."""

import numpy as np

from ceilonet.atmosphere import sun
from ceilonet.model.arrays import Floats, Times
from ceilonet.model.grid import BIN_CENTRES
from ceilonet.model.products import Source
from ceilonet.model.units import HOUR

#: Values of the settings that shape the ceiling, for those that are not set. Hand-set.
_CEILING = {"night_ceiling": 550, "growth_delay": 3600, "growth_rate": 0.11, "collapse_delay": 2700}
_SOFTNESS = 0.15  # Relative excess over a limit at which a height's weight is 0.6. Hand-set.
_LEAST_WEIGHT = 1e-5  # Weight of a height far beyond a limit, which evidence can overcome.
_CALM_SUNSHINE = 1800.0  # Insolation before convection is certain, s of overhead sun. Hand-set.
_FADING = (0.93, 0.99)  # Fractions of the day's insolation between which the floor fades. Hand-set.


def _within(height: Floats, limit: Floats) -> Floats:
    excess = np.maximum(np.log(np.maximum(height, 1) / np.maximum(limit, 1)), 0) / _SOFTNESS
    return np.asarray(np.maximum(np.exp(-0.5 * np.minimum(excess, 10) ** 2), _LEAST_WEIGHT))


def weights(steps: Times, cloud_base: Floats, source: Source) -> Floats:
    """Return the factors (step, bin) on the network's probabilities."""
    setup, settings = source.setup, source.settings
    result = np.ones((len(steps), len(BIN_CENTRES)), np.float32)
    if settings.overcast_ceiling is not None:
        at_cloud = (1 - _SOFTNESS) * cloud_base[:, None] < BIN_CENTRES
        result *= np.where(at_cloud, _within(BIN_CENTRES, np.array(settings.overcast_ceiling)), 1)
    given = {name: value for name in _CEILING if (value := getattr(settings, name)) is not None}
    if setup.latitude is None or setup.longitude is None:
        return result
    day = sun.daylight(steps, setup.latitude, setup.longitude)
    if given:
        night, delay, rate, collapse = (_CEILING | given).values()
        remaining = np.clip(1 - day.since_sunset / max(collapse, 1), 0, 1)
        ceiling = night + rate * np.maximum(day.since_sunrise - delay, 0) * remaining**2
        result *= _within(BIN_CENTRES, ceiling[:, None])
    if settings.convective_floor:
        # A layer that grows by encroachment deepens as the square root of the heat put in.
        heat = np.maximum(day.insolation - _CALM_SUNSHINE, 0) / HOUR
        floor = settings.convective_floor * np.sqrt(heat)
        floor *= np.interp(day.insolation_fraction, _FADING, (1, 0))
        result *= _within(floor[:, None], BIN_CENTRES)
    return result
