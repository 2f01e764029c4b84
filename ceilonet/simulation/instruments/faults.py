"""Random instrument errors that resemble those of real ceilometers."""

from dataclasses import replace

import numpy as np

from ceilonet.simulation.instruments.lidar import CL31, Lidar
from ceilonet.simulation.randomness import generator

NOISE = (0.8, 3.0)  # Bounds of the factor on the noise of a simulated quiet ceilometer.
#: Bounds of ln(true / manufacturer's overlap) at the ground. A value of 0.65 that decays within 340
#: m gives a real CHM15k's overlap ratios: 1.44 at 270 m, 1.17 at 390 m and 1.01 at 570 m.
OVERLAP_ERROR = (-0.4, 0.7)
#: Bounds of the range in which an overlap error falls to 1/e, divided by the range of 63 % overlap.
OVERLAP_DECAY = (0.6, 1.0)
PER_KELVIN = (-0.005, 0.02)  # Bounds of the overlap's relative change with temperature, K-1.
SHORT_OVERLAP = 200.0  # Simulated lidars that reach 63 % overlap below this range get ripples, m.
RIPPLE_AMPLITUDE = (0.0, 0.1)  # Bounds of the relative amplitude of the ripples in the signal.
RIPPLE_WAVELENGTH = (150.0, 450.0)  # Bounds of the wavelength of the ripples in the signal, m.
RIPPLE_DECAY = (300.0, 900.0)  # Bounds of the range over which the ripples in the signal decay, m.
RANGES = np.arange(0.0, 2000.0, 15.0)  # Ranges at which a simulated overlap error is given, m.
#: Pairs of range (m) and instrument background (m-1 sr-1), which follow one real CL51 up to 5 km.
BACKGROUND = ((0.0, 0.0), (1000.0, -5e-8), (3000.0, 2e-7), (5000.0, 9e-7), (8000.0, 2e-6))
#: Bounds of the factor on a real CL51's background, for a simulated lidar as noisy as a CL31.
BACKGROUND_SCALE = (-0.5, 1.2)
BACKGROUND_CHANGE = (0.0, 0.3)  # Bounds of the relative rms drift of a lidar's background.


def with_faults(lidar: Lidar, seed: int) -> Lidar:
    """Return a simulated lidar with a random noise level, overlap error and background."""
    draw = generator(seed, "faults").uniform
    error_at_ground, decay_range = draw(*OVERLAP_ERROR), draw(*OVERLAP_DECAY) * lidar.overlap_m
    error = error_at_ground * np.exp(-((RANGES / decay_range) ** 2))
    per_kelvin = draw(*PER_KELVIN)
    if lidar.overlap_m < SHORT_OVERLAP:
        ripple = np.sin(2 * np.pi * (RANGES / draw(*RIPPLE_WAVELENGTH) + draw()))
        error += draw(*RIPPLE_AMPLITUDE) * ripple * np.exp(-((RANGES / draw(*RIPPLE_DECAY)) ** 2))
        per_kelvin = 0.0
    scale = draw(*BACKGROUND_SCALE) * lidar.night_noise / CL31.night_noise
    return replace(
        lidar,
        noise=lidar.noise * float(np.exp(draw(*np.log(NOISE)))),
        overlap_ratio=tuple(zip(RANGES.tolist(), np.exp(error).tolist(), strict=True)),
        per_kelvin=per_kelvin,
        background=tuple((distance, scale * value) for distance, value in BACKGROUND),
        background_change=draw(*BACKGROUND_CHANGE),
    )
