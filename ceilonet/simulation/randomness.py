"""Seeded fluctuations.

They are functions of absolute time, so a day simulated in pieces is the day simulated whole.
"""

import zlib

import numpy as np

from ceilonet.simulation.arrays import Floats

WAVES = 32  # enough for a sum of cosines to look Gaussian and never repeat
SCALE_SPREAD = 3.0  # scales lie within this factor of the one asked for


def stream(seed: int, name: str, *keys: int) -> np.random.Generator:
    """A generator that is independent of those with any other name or keys."""
    return np.random.default_rng([key % 2**64 for key in (seed, zlib.crc32(name.encode()), *keys)])


def wander(seed: int, name: str, seconds: Floats, period: float) -> Floats:
    """A smooth series of zero mean and unit variance: sqrt(2/N) sum cos(w t + phi)."""
    waves = np.cos(_phases(stream(seed, name), seconds, period))
    return np.asarray(np.sqrt(2 / WAVES) * waves.sum(axis=1))


def texture(
    seed: int, name: str, seconds: Floats, period: float, height: Floats, wavelength: float
) -> Floats:
    """A smooth (time, height) field of unit variance: sqrt(2/N) sum cos(w t + k z + phi)."""
    rng = stream(seed, name)
    in_time = _phases(rng, seconds, period)
    in_height = _phases(rng, height, wavelength).T
    # The angle-sum identity turns N cosines per cell into two matrix products.
    field = np.cos(in_time) @ np.cos(in_height) - np.sin(in_time) @ np.sin(in_height)
    return np.asarray(np.sqrt(2 / WAVES) * field)


def _phases(rng: np.random.Generator, position: Floats, scale: float) -> Floats:
    scales = scale * SCALE_SPREAD ** rng.uniform(-1, 1, WAVES) * rng.choice([-1, 1], WAVES)
    return np.asarray(2 * np.pi * (position[:, None] / scales + rng.random(WAVES)))
