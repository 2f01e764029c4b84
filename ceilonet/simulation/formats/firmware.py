"""What a flawless firmware would report, taken from the truth."""

import numpy as np

from ceilonet.simulation.arrays import Floats, Mask
from ceilonet.simulation.result import Simulation


def reported_base(sim: Simulation) -> Floats:
    """The true cloud base, no lower than one gate; NaN for none within range."""
    base = np.maximum(sim.cloud_base, sim.lidar.gate_m)
    return np.where(base <= sim.height[-1], base, np.nan)


def foggy(sim: Simulation) -> Mask:
    """Where the cloud begins within one gate of the ground."""
    return sim.cloud_base < sim.lidar.gate_m


def reported_visibility(sim: Simulation) -> Floats:
    """The vertical visibility where fog hides the sky; NaN elsewhere."""
    return np.where(foggy(sim), sim.vertical_visibility, np.nan)
