"""A random ceilometer, and the random damage that its data suffer before they are read."""

from dataclasses import replace

import numpy as np

from ceilonet.simulation.arrays import Floats
from ceilonet.simulation.instruments.faults import with_faults
from ceilonet.simulation.instruments.lidar import CHM15K, CL31, CL51, CL61, CS135, Lidar
from ceilonet.simulation.sky.sun import HOUR
from ceilonet.simulation.slab import noise
from ceilonet.simulation.slab.weather import either, log_uniform, uniform

MODELS = (CHM15K, CHM15K, CHM15K, CHM15K, CL31, CL31, CL31, CL51, CL51, CL61, CL61, CS135)
GATE_LENGTHS = (15.0, 30.0, 30.0, 30.0, 30.0, 30.0, 45.0)  # Lengths of the range gates, m.
CADENCES = (30, 60, 60, 100, 100, 150, 300, 300, 300, 300)  # Times between profiles, s.
POLARISED = (0.12, 0.8)  # Probability of depolarisation data: of other models, and of a CL61.
FAULTY = 0.55  # Probability of an overlap error, ripples and a background.
ARTEFACT = 0.25  # Probability of a steady false layer in the near range.
SMOOTHED = 0.15  # Probability that the firmware or the network smooths the signal along range.
CLIPPED = 0.15  # Probability that the signal is clipped and coarsely quantised.
ZEROED = 0.05  # Probability that the firmware replaces all values below its noise with zeros.

_RANGE = either(0.35, uniform(2200, 5000), uniform(5000, 7700))  # Range of the last gate, m.
_NOISE = log_uniform(0.3, 2.3)  # Factor on the noise, before any fault raises it further.
_BACKGROUND = uniform(-1.3, 1.3)  # Factor on a faulty instrument's background, of either sign.
_FLICKER = either(0.7, log_uniform(0.002, 0.025))  # Relative deviation of the laser's power.
_MISCALIBRATION = log_uniform(0.6, 1.6)  # True calibration constant divided by the assumed one.


def random_lidar(rng: np.random.Generator) -> Lidar:
    """Return an instrument of a random model, range, resolution, noise level and faults."""
    lidar, gate = MODELS[rng.integers(len(MODELS))], float(rng.choice(GATE_LENGTHS))
    # Longer gates average the noise of the model's own gates, which its receiver correlates.
    correlation = (
        lidar.gate_m * sum(lidar.noise_kernel) ** 2 / np.sum(np.square(lidar.noise_kernel))
    )
    level = _NOISE(rng) * float(np.sqrt(correlation / max(gate, correlation)))
    kernel: tuple[float, ...] = (1.0, 0.5) if gate < correlation else (1.0,)
    if rng.random() < SMOOTHED:
        kernel, level = (0.5, 1.0, 0.5), 0.6 * level
    lidar = replace(lidar, gate_m=gate, first_gate=0.5, gates=int(_RANGE(rng) / gate))
    lidar = replace(lidar, noise=level, noise_kernel=kernel)
    lidar = replace(lidar, depolarisation=rng.random() < POLARISED[lidar.depolarisation])
    if rng.random() < FAULTY:
        lidar, factor = with_faults(lidar, int(rng.integers(2**62))), _BACKGROUND(rng)
        lidar = replace(lidar, background=tuple((r, factor * b) for r, b in lidar.background))
    if rng.random() < ARTEFACT:
        bump = rng.uniform(-0.3, 0.3), rng.uniform(0.4, 1) * lidar.overlap_m
        lidar = replace(lidar, artefact=(*bump, rng.uniform(0.08, 0.25) * lidar.overlap_m))
    return replace(lidar, constant=lidar.constant * _MISCALIBRATION(rng))


def degraded(signal: Floats, ranges: Floats, seconds: Floats, rng: np.random.Generator) -> Floats:
    """Return the signal (time, gate) after laser flicker, clipping or the zeroing of its noise."""
    signal = signal * np.exp(_FLICKER(rng) * noise.series(rng, seconds, HOUR / 3, 3))[:, None]
    typical = abs(np.median(signal[:, (ranges > 200) & (ranges < 500)]))
    chance = rng.random()
    if chance < CLIPPED:
        ceiling = typical * log_uniform(2.5, 200)(rng)
        floor, quantum = typical * rng.uniform(-0.5, 0.1), typical * rng.uniform(0.003, 0.04)
        signal = np.round(signal.clip(floor, ceiling) / quantum) * quantum
    elif chance < CLIPPED + ZEROED:
        far = np.std((signal / ranges**2)[:, -20:], axis=1, keepdims=True)
        signal = signal * (signal > rng.uniform(1, 5) * far * ranges**2)
    return np.asarray(signal, np.float32)
