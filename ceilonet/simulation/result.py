"""Simulated profiles, together with the true state of the atmosphere."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ceilonet.simulation.arrays import Floats, Mask
from ceilonet.simulation.instruments.lidar import Lidar
from ceilonet.simulation.sky.scene import Scene, Site


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated profiles. Each array's first axis is time, and heights are in m above ground."""

    lidar: Lidar
    site: Site
    scene: Scene
    step_s: int

    time: NDArray[np.datetime64]  # End of each profile's measurement, UTC.
    signal: NDArray[np.float32]  # Measured range-corrected signal, shape (time, gate).
    sunshine: Floats  # Sine of the solar elevation, or 0 at night.
    temperature: Floats  # Temperature inside the instrument's housing, K.

    mlh: Floats
    collapsing: Mask  # True while the mixing layer collapses, which leaves its height ill-defined.
    aerosol_top: Floats  # Top of the mixing layer or of the residual layer, whichever is higher.
    particle_backscatter: NDArray[np.float32]  # Aerosol backscatter (time, gate), m-1 sr-1.
    aod: Floats  # Aerosol optical depth from the ground to 4 km, at the lidar's wavelength.
    cloud_base: Floats  # Height at which cloud extinction begins, even above the last range gate.
    cloud_optical_depth: Floats  # Optical depth of the cloud without rain; 0 in a clear sky.
    sor_base: Floats  # Height at which the slant optical range falls to 1000 m.
    vertical_visibility: Floats  # Height at which the optical depth reaches 3.
    raining: Mask

    @property
    def range(self) -> Floats:
        return self.lidar.range

    @property
    def height(self) -> Floats:
        """Return the height of each range gate's centre (gate,), in m above ground."""
        return self.lidar.range * self.lidar.cos_tilt

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, profiles: slice | Mask | NDArray[np.integer]) -> "Simulation":
        arrays: dict[str, Any] = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **{name: array[profiles] for name, array in arrays.items()})
