"""Seeded random fluctuations.

Each fluctuation is a function of absolute time, so a day that is simulated in parts is identical
to the day simulated at once.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from ceilonet.simulation.arrays import Floats

COSINES = 32  # Cosines summed in a random fluctuation: enough to be nearly Gaussian and aperiodic.
SCALE_SPREAD = 3.0  # A random fluctuation mixes periods within this factor of its typical period.


def generator(seed: int, name: str, *keys: int) -> np.random.Generator:
    """Return a reproducible random generator; each seed, name and keys give an independent one."""
    return np.random.default_rng([key % 2**64 for key in (seed, zlib.crc32(name.encode()), *keys)])


@dataclass(frozen=True)
class Fluctuations:
    """Smooth random signals of zero mean and unit variance; each name gives an independent one."""

    seed: int
    seconds: Floats  # Unix times of the simulated profiles, s.

    def series(self, name: str, period: float) -> Floats:
        """Return a smooth, unit-variance random series (time,): a sum of random cosines."""
        waves = np.cos(_phases(generator(self.seed, name), self.seconds, period))
        return np.asarray(np.sqrt(2 / COSINES) * waves.sum(axis=1))

    def field(self, name: str, period: float, height: Floats, wavelength: float) -> Floats:
        """Return a smooth, unit-variance random field (time, height): a sum of plane waves."""
        rng = generator(self.seed, name)
        in_time = _phases(rng, self.seconds, period)
        in_height = _phases(rng, height, wavelength).T
        # cos(a + b) = cos a cos b - sin a sin b turns the sum of waves into two matrix products.
        field = np.cos(in_time) @ np.cos(in_height) - np.sin(in_time) @ np.sin(in_height)
        return np.asarray(np.sqrt(2 / COSINES) * field)


def _phases(rng: np.random.Generator, position: Floats, scale: float) -> Floats:
    scales = scale * SCALE_SPREAD ** rng.uniform(-1, 1, COSINES) * rng.choice([-1, 1], COSINES)
    return np.asarray(2 * np.pi * (position[:, None] / scales + rng.random(COSINES)))
