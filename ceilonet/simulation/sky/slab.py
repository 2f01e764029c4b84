"""A layer of drops or ice whose optical depth is known in closed form."""

from dataclasses import dataclass

import numpy as np

from ceilonet.simulation.arrays import Floats, Mask

DROPLET_LIDAR_RATIO = 18.8  # sr


@dataclass(frozen=True)
class Slab:
    """Extinction rises linearly from zero at the base over `ramp`, then stays level to the top."""

    base: Floats  # m above ground, for each profile
    depth: Floats  # m
    extinction: Floats  # m-1; zero where the slab is absent
    ramp: float = 0.0  # m
    lidar_ratio: float = DROPLET_LIDAR_RATIO

    @property
    def present(self) -> Mask:
        return (self.extinction > 0) & (self.depth > 0)

    @property
    def visible_base(self) -> Floats:
        """The base, or NaN where the slab is absent."""
        return np.where(self.present, self.base, np.nan)

    def optical_depth(self, height: Floats) -> Floats:
        """From the ground to each height, on (time, height), at x metres into the slab:

        tau = alpha x^2 / (2 ramp) within the ramp, and alpha (x - ramp / 2) above it.
        """
        path = np.clip(height - self.base[:, None], 0.0, self.depth[:, None])
        if self.ramp > 0:
            within = np.minimum(path, self.ramp)
            path += within * (within / (2 * self.ramp) - 1)
        return np.asarray(self.extinction[:, None] * path)
