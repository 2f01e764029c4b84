"""Aerosol backscatter of the mixing layer, the residual layer and the free troposphere."""

import numpy as np

from ceilonet.simulation.arrays import Floats, fraction_below
from ceilonet.simulation.randomness import Fluctuations
from ceilonet.simulation.sky.boundary_layer import BoundaryLayer, DailyCycle
from ceilonet.simulation.sky.scene import Scene
from ceilonet.simulation.sky.sun import HOUR

REFERENCE_WAVELENGTH = 1064e-9  # Wavelength for which a scene's backscatter is stated, m.
RESIDUAL_DECAY = 2 * HOUR  # Time constant of the residual layer's loss of aerosol, s.
FREE_SCALE_HEIGHT = 1500.0  # Scale height of the aerosol in the free troposphere, m.
MIN_TRANSITION = 60.0  # Minimum thickness of the transition zone at a layer top, m.
PATCH_PERIOD = HOUR  # Typical period of the random variations in aerosol backscatter, s.
PATCH_WAVELENGTH = 900.0  # Typical vertical wavelength of the variations in aerosol backscatter, m.
ELEVATED_DEVIATION = 60.0  # Standard deviation of an elevated layer's height, m.
ELEVATED_PERIOD = 6 * HOUR  # Typical period of the variations in an elevated layer's height, s.
ELEVATED_ONSET = 1200.0  # Time in which a passing layer reaches its full strength, s.


def aerosol_backscatter(
    scene: Scene,
    cycle: DailyCycle,
    layer: BoundaryLayer,
    random: Fluctuations,
    height: Floats,
    wavelength: float,
) -> Floats:
    """Return the particle backscatter (time, height) at the given wavelength, in m-1 sr-1."""
    afternoon = scene.value("aerosol_backscatter")
    mixed = afternoon * (1 + scene.night_excess * (1 - cycle.growth))
    loss = scene.residual_loss * -np.expm1(-cycle.since_collapse / RESIDUAL_DECAY)
    residual = afternoon * (1 - loss)
    free = scene.free_backscatter * np.exp(-height / FREE_SCALE_HEIGHT)
    in_aerosol, in_mixed = (
        fraction_below(top, height, np.maximum(scene.entrainment * top, MIN_TRANSITION))
        for top in (layer.aerosol_top, layer.height)
    )
    total = free + (residual[:, None] - free) * in_aerosol + (mixed - residual)[:, None] * in_mixed
    if elevated := scene.elevated_layer:
        displacement = ELEVATED_DEVIATION * random.series("elevated", ELEVATED_PERIOD)
        centre = elevated.height + scene.variability * displacement
        strength = np.full(len(centre), elevated.backscatter)
        if elevated.arrives:
            age = random.seconds - np.datetime64(elevated.arrives, "s").astype(float)
            duration = elevated.hours * HOUR
            centre = centre - elevated.descent * age / duration
            strength *= np.clip(0.5 + np.minimum(age, duration - age) / ELEVATED_ONSET, 0, 1)
        distance = 2 * (height - centre[:, None]) / elevated.thickness
        total += strength[:, None] * np.exp2(-(distance**2)) * (1 - in_mixed)
    patches = random.field("patches", PATCH_PERIOD, height, PATCH_WAVELENGTH)
    spectral = (REFERENCE_WAVELENGTH / wavelength) ** scene.angstrom_exponent
    return np.asarray(spectral * total * np.exp(scene.variability * scene.unevenness * patches))
