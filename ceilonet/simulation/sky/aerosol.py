"""Aerosol backscatter of the mixed layer, the residual layer and the air above them."""

import numpy as np

from ceilonet.simulation.arrays import Floats
from ceilonet.simulation.randomness import texture, wander
from ceilonet.simulation.sky.boundary_layer import BoundaryLayer
from ceilonet.simulation.sky.diurnal import Cycle
from ceilonet.simulation.sky.scene import Scene
from ceilonet.simulation.sky.sun import HOUR

REFERENCE_WAVELENGTH = 1064e-9  # m
RESIDUAL_DECAY = 2 * HOUR
FREE_SCALE_HEIGHT = 1500.0  # m
THINNEST_ZONE = 60.0  # m
PATCH_PERIOD = HOUR
PATCH_WAVELENGTH = 900.0  # m
ELEVATED_SWAY = 60.0  # m, standard deviation of an elevated layer's height
ELEVATED_PERIOD = 6 * HOUR


def share_below(top: Floats, height: Floats, entrainment: float) -> Floats:
    """(1 - tanh(2 (z - top) / thickness)) / 2, on (time, height): 1 well below, 0 well above."""
    thickness = np.maximum(entrainment * top, THINNEST_ZONE)
    return np.asarray(0.5 - 0.5 * np.tanh((height - top[:, None]) * (2 / thickness[:, None])))


def aerosol_backscatter(
    scene: Scene,
    cycle: Cycle,
    layer: BoundaryLayer,
    seconds: Floats,
    height: Floats,
    wavelength: float,
) -> Floats:
    """m-1 sr-1 on (time, height), scaled from 1064 nm by (1064 nm / lambda)^angstrom."""
    load = scene.value("aerosol_backscatter")
    mixed = load * (1 + scene.night_excess * (1 - cycle.growth))
    residual = load * (1 + scene.residual_loss * np.expm1(-cycle.since_collapse / RESIDUAL_DECAY))
    free = scene.free_backscatter * np.exp(-height / FREE_SCALE_HEIGHT)

    backscatter = (
        free
        + (residual[:, None] - free) * share_below(layer.aerosol_top, height, scene.entrainment)
        + (mixed - residual)[:, None] * share_below(layer.height, height, scene.entrainment)
        + _elevated(scene, seconds, height)
        * (1 - share_below(layer.height, height, scene.entrainment))
    )
    patches = texture(scene.seed, "patches", seconds, PATCH_PERIOD, height, PATCH_WAVELENGTH)
    spectral = (REFERENCE_WAVELENGTH / wavelength) ** scene.angstrom_exponent
    return np.asarray(
        spectral * backscatter * np.exp(scene.variability * scene.unevenness * patches)
    )


def _elevated(scene: Scene, seconds: Floats, height: Floats) -> Floats | float:
    """beta = peak 2^-(2 (z - centre) / thickness)^2."""
    layer = scene.elevated_layer
    if layer is None:
        return 0.0
    sway = ELEVATED_SWAY * wander(scene.seed, "elevated", seconds, ELEVATED_PERIOD)
    centre = layer.height + scene.variability * sway
    distance = 2 * (height - centre[:, None]) / layer.thickness
    return np.asarray(layer.backscatter * np.exp2(-(distance**2)))
