"""The cloud base and visibility that an error-free firmware would report."""

import numpy as np

from ceilonet.simulation.arrays import Floats, Mask
from ceilonet.simulation.result import Simulation


def reported_base(sim: Simulation) -> Floats:
    """Return the true cloud base (time,) in m, at least one gate high; NaN if beyond range."""
    base = np.maximum(sim.cloud_base, sim.lidar.gate_m)
    return np.where(base <= sim.height[-1], base, np.nan)


def foggy(sim: Simulation) -> Mask:
    """Return True for each profile whose cloud base is within one range gate of the ground."""
    return sim.cloud_base < sim.lidar.gate_m


def reported_visibility(sim: Simulation) -> Floats:
    """Return the vertical visibility (time,) in m for profiles with fog, and NaN for the rest."""
    return np.where(foggy(sim), sim.vertical_visibility, np.nan)
