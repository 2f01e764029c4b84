"""What the time of day lets one expect of the mixing height, before any profile is seen."""

from dataclasses import dataclass

import numpy as np

from ceilonet.atmosphere import sun
from ceilonet.model.arrays import Columns, Floats, Ints, Mask, Times
from ceilonet.model.products import Source
from ceilonet.model.units import HOUR

#: The moves are fitted for each regime, and the evidence's weights for each phase.
PHASES = ("night", "morning", "afternoon", "dusk")
REGIMES = ("night", "growth", "afternoon", "collapse", "unknown")
#: The sunshine that the ground takes up before convection is sure, s of overhead sun.
_CALM_SUNSHINE = 1800.0
#: The floor fades between these shares of the day's sunshine.
_FADING = (0.93, 0.99)
#: Growth ends and collapse begins at these shares; it ends so many s after sunset.
_GROWN, _COLLAPSING, _COLLAPSED = 0.6, 0.92, 3 * HOUR
#: Convection ends within this time of sunset, s.
_DUSK = 5400.0
#: Most layers stay below this at any hour, m. It is all that is known without a position.
_USUAL = 2500.0


@dataclass(frozen=True)
class Prior(Columns):
    """For each interval. Heights are in m."""

    floor: Floats
    ceiling: Floats
    #: Most layers stay below it. In the morning, what lies above is likelier the residual layer.
    usual: Floats
    #: From 0 at night to 1 while the sun drives convection; a half without a position.
    lit: Floats
    #: From 0 in the morning to 1 from noon, by when the night's layer is gone.
    grown: Floats
    #: The chance that the day's mixing has ended, though its aerosol still stands.
    stopped: Floats
    #: Index into REGIMES.
    regime: Ints
    #: The sun is down.
    night: Mask

    @property
    def phases(self) -> Floats:
        """(interval, phase): the share of each of PHASES. Dusk is at its height at sunset."""
        dusk = 1 - np.abs(2 * self.stopped - 1)
        others = 1 - self.lit, self.lit * (1 - self.grown), self.lit * self.grown
        return np.column_stack([*(share * (1 - dusk) for share in others), dusk])


def of(time: Times, source: Source) -> Prior:
    setup, settings, zero = source.setup, source.settings, np.zeros(len(time))
    if setup.latitude is None or setup.longitude is None:
        unknown = np.full(len(time), REGIMES.index("unknown"))
        top = zero + settings.mlh_max_height
        return Prior(time, zero, top, zero + _USUAL, zero + 0.5, zero, zero, unknown, zero > 0)
    middle = time - np.timedelta64(settings.interval // 2, "s")
    day = sun.daylight(middle, setup.latitude, setup.longitude)
    growth = settings.growth_rate * np.maximum(day.since_sunrise - settings.growth_delay, 0)
    left = np.clip(1 - day.since_sunset / max(settings.collapse_delay, 1), 0, 1)
    # A layer that grows by encroachment deepens as the root of the heat put in.
    floor = settings.convective_floor * np.sqrt(
        np.maximum(day.insolation - _CALM_SUNSHINE, 0) / HOUR
    )
    risen, up = day.since_sunrise > 0, day.since_sunset < 0
    evening = np.where(up, day.insolation_fraction > _COLLAPSING, day.since_sunset < _COLLAPSED)
    ceiling = settings.night_ceiling + np.minimum(growth, settings.mlh_max_height) * left**2
    morning = np.maximum(settings.night_ceiling + floor, 1) / np.interp(
        day.insolation_fraction, (0.25, 0.5), (1, 0.1)
    )
    return Prior(
        time,
        floor=floor * np.interp(day.insolation_fraction, _FADING, (1, 0)),
        ceiling=np.maximum(ceiling, 1),
        usual=np.clip(ceiling, 1, morning),
        lit=risen * left * np.minimum(day.insolation / _CALM_SUNSHINE, 1),
        grown=risen * np.interp(day.insolation_fraction, (0.3, 0.55), (0, 1)),
        stopped=np.where(risen, np.clip(0.5 + day.since_sunset / _DUSK / 2, 0, 1), 0),
        regime=np.select([evening, up & (day.insolation_fraction < _GROWN), up], [3, 1, 2], 0),
        night=~up,
    )
