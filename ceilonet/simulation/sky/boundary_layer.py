"""The daily cycle of convection, and the heights of the mixing layer and the residual layer."""

from dataclasses import dataclass

import numpy as np

from ceilonet.simulation.arrays import Floats, Mask, smoothstep
from ceilonet.simulation.randomness import Fluctuations
from ceilonet.simulation.sky.scene import Scene, Site
from ceilonet.simulation.sky.sun import DAY, HOUR, solar_seconds, sunshine

TABLE_STEP = 300.0  # Time step at which the simulated mixing layer's growth is tabulated, s.
LATEST_COLLAPSE = 22 * HOUR  # Latest solar time at which convection ends, even in polar day, s.
SUMMER_HEAT = 8 * HOUR  # Insolation of a mid-latitude summer day, in s of overhead sun.
SUBSIDENCE = 0.15  # Fraction of its height that the residual layer loses in a day.
THERMAL_DEVIATION = 0.035  # Relative standard deviation of the mixing layer height from thermals.
THERMAL_PERIOD = 360.0  # Typical time between two thermals, s.
WAVE_DEVIATION = 0.02  # Relative standard deviation of the layer heights from slow waves.
WAVE_PERIOD = 2 * HOUR  # Typical period of the slow waves in the layer heights, s.
ADVECTION_TIME = 4 * HOUR  # Time constant with which advection changes a residual layer's top, s.


@dataclass(frozen=True)
class DailyCycle:
    solar_hour: Floats
    hours_from_sunrise: Floats  # Time since the nearest sunrise, from -12 to 12 h.
    growth: Floats  # Growth of the mixing layer, from 0 at night to 1 at its greatest depth.
    since_collapse: Floats  # Time since the mixing layer's last evening collapse began, s.
    strength: Floats  # The MLH's daily rise divided by that of a mid-latitude summer, at most 1.


@dataclass(frozen=True)
class BoundaryLayer:
    """Layer tops for each profile, in m above ground. A top is its transition zone's middle."""

    mean_height: Floats  # Mixing layer height without the fluctuations from single thermals.
    height: Floats
    aerosol_top: Floats
    collapsing: Mask


def daily_cycle(site: Site, scene: Scene, seconds: Floats) -> DailyCycle:
    """Return the cycle of convection, timed by the insolation accumulated over each solar day."""
    solar = solar_seconds(site, seconds)
    midnights = DAY * np.arange(solar.min() // DAY - 1, solar.max() // DAY + 2)
    time_of_day = np.arange(0.0, DAY, TABLE_STEP)
    table = midnights[:, None] + time_of_day

    heat = TABLE_STEP * np.cumsum(sunshine(site, table - (solar[0] - seconds[0])), axis=1)
    heat_fraction = heat / np.maximum(heat[:, -1:], 1.0)
    sunrise = time_of_day[np.argmax(heat > 0, axis=1)]
    end_of_heating = time_of_day[np.argmax(heat_fraction >= scene.collapses_at, axis=1)]
    collapse = midnights + np.minimum(end_of_heating, LATEST_COLLAPSE)
    decay = smoothstep(1 - (table - collapse[:, None]) / (scene.collapse_hours * HOUR))
    growth = smoothstep(heat_fraction / scene.grown_at) * decay
    # A mixing layer that grows by encroachment deepens as the square root of the heat input.
    strength = np.sqrt(np.minimum(heat[:, -1] / SUMMER_HEAT, 1.0))

    hour = solar % DAY / HOUR
    today = np.searchsorted(midnights, solar, side="right") - 1
    return DailyCycle(
        solar_hour=hour,
        hours_from_sunrise=(hour - sunrise[today] / HOUR + 12) % 24 - 12,
        growth=np.interp(solar, table.ravel(), growth.ravel()),
        since_collapse=solar - collapse[np.searchsorted(collapse, solar, side="right") - 1],
        strength=np.interp(solar, collapse, strength),
    )


def boundary_layer(scene: Scene, cycle: DailyCycle, random: Fluctuations) -> BoundaryLayer:
    """Return a mixing layer that grows by day and leaves a sinking residual layer at night."""
    night = scene.value("night_height")
    rise = (scene.value("day_height") - night) * (cycle.strength if scene.day_height is None else 1)
    waves = 1 + scene.variability * WAVE_DEVIATION * random.series("swell", WAVE_PERIOD)
    thermals = scene.variability * THERMAL_DEVIATION * random.series("top", THERMAL_PERIOD)

    mean_height = (night + rise * cycle.growth) * waves
    height = mean_height * (1 + thermals * np.sqrt(cycle.growth))
    residual = (night + rise) * waves * (1 - SUBSIDENCE * cycle.since_collapse / DAY)
    residual *= 1 + (scene.residual_depth - 1) * -np.expm1(-cycle.since_collapse / ADVECTION_TIME)
    collapsing = cycle.since_collapse < scene.collapse_hours * HOUR
    return BoundaryLayer(mean_height, height, np.maximum(height, residual), collapsing)
