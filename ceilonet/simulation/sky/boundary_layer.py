"""Heights of the mixed layer and of the residual layer above it."""

from dataclasses import dataclass

import numpy as np

from ceilonet.simulation.arrays import Floats
from ceilonet.simulation.randomness import wander
from ceilonet.simulation.sky.diurnal import Cycle
from ceilonet.simulation.sky.scene import Scene
from ceilonet.simulation.sky.sun import DAY, HOUR

SUBSIDENCE = 0.15  # share of its height that the residual layer loses in a day
THERMALS = 0.035  # standard deviation of a convective top, relative to its height
THERMAL_PERIOD = 360.0  # s
SWELL = 0.02  # the same for slow waves, by day and night
SWELL_PERIOD = 2 * HOUR
ADVECTION = 4 * HOUR  # in which the wind brings a residual layer of another depth


@dataclass(frozen=True)
class BoundaryLayer:
    """Metres above ground for each profile; a top is the middle of its transition zone."""

    mean_height: Floats  # of the mixed layer, without single thermals
    height: Floats
    aerosol_top: Floats

    def below(self, lid: Floats) -> "BoundaryLayer":
        """The layer with its mixing stopped at a cloud deck; NaN where there is none."""
        return BoundaryLayer(
            np.fmin(self.mean_height, lid), np.fmin(self.height, lid), self.aerosol_top
        )


def boundary_layer(scene: Scene, cycle: Cycle, seconds: Floats) -> BoundaryLayer:
    """h = night + (day - night) growth; each evening leaves a residual layer that sinks."""
    night = scene.value("night_height")
    vigour = cycle.vigour if scene.day_height is None else 1.0
    rise = (scene.value("day_height") - night) * vigour
    swell = 1 + scene.variability * SWELL * wander(scene.seed, "swell", seconds, SWELL_PERIOD)
    thermals = scene.variability * THERMALS * wander(scene.seed, "top", seconds, THERMAL_PERIOD)

    mean_height = (night + rise * cycle.growth) * swell
    height = mean_height * (1 + thermals * np.sqrt(cycle.growth))
    residual = (night + rise) * swell * (1 - SUBSIDENCE * cycle.since_collapse / DAY)
    residual *= 1 + (scene.residual_depth - 1) * -np.expm1(-cycle.since_collapse / ADVECTION)
    return BoundaryLayer(mean_height, height, np.maximum(height, residual))
