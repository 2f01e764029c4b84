"""The daily cycle of convection, timed by the sunshine that the ground has received."""

from dataclasses import dataclass

import numpy as np

from ceilonet.simulation.arrays import Floats
from ceilonet.simulation.sky.scene import Scene, Site
from ceilonet.simulation.sky.sun import DAY, HOUR, solar_seconds, sunshine

TABLE_STEP = 300.0  # s
LATEST_COLLAPSE = 22 * HOUR  # solar time; ends the cycle under the midnight sun
SUMMER_HEAT = 8 * HOUR  # of overhead sun: a summer's day at middle latitudes


@dataclass(frozen=True)
class Cycle:
    """Where each profile stands in its day."""

    solar_hour: Floats
    hours_from_sunrise: Floats  # -12 to 12
    growth: Floats  # 0 at night, 1 when the mixed layer is at its deepest
    since_collapse: Floats  # s since the last evening collapse began
    vigour: Floats  # depth of convection relative to a summer's day, 0 to 1


def smoothstep(x: Floats) -> Floats:
    """3 x^2 - 2 x^3 between 0 and 1, level outside."""
    x = np.clip(x, 0.0, 1.0)
    return x * x * (3 - 2 * x)


def daily_cycle(site: Site, scene: Scene, seconds: Floats) -> Cycle:
    """Tabulate whole solar days around the given times, then read the table at those times."""
    solar = solar_seconds(site, seconds)
    midnights = DAY * np.arange(solar.min() // DAY - 1, solar.max() // DAY + 2)
    clock = np.arange(0.0, DAY, TABLE_STEP)
    table = midnights[:, None] + clock

    heat = TABLE_STEP * np.cumsum(sunshine(site, table - (solar[0] - seconds[0])), axis=1)
    share = heat / np.maximum(heat[:, -1:], 1.0)
    sunrise = clock[np.argmax(heat > 0, axis=1)]
    collapse = midnights + np.minimum(
        clock[np.argmax(share >= scene.collapses_at, 1)], LATEST_COLLAPSE
    )
    growth = smoothstep(share / scene.grown_at) * smoothstep(
        1 - (table - collapse[:, None]) / (scene.collapse_hours * HOUR)
    )
    # A layer that grows by encroachment deepens as the square root of the heat put in.
    vigour = np.sqrt(np.minimum(heat[:, -1] / SUMMER_HEAT, 1.0))

    hour = solar % DAY / HOUR
    today = np.searchsorted(midnights, solar, side="right") - 1
    return Cycle(
        solar_hour=hour,
        hours_from_sunrise=(hour - sunrise[today] / HOUR + 12) % 24 - 12,
        growth=np.interp(solar, table.ravel(), growth.ravel()),
        since_collapse=solar - collapse[np.searchsorted(collapse, solar, side="right") - 1],
        vigour=np.interp(solar, collapse, vigour),
    )
