"""Seeded random fluctuations.

Each fluctuation is a function of absolute time, so a day that is simulated in parts is identical
to the day simulated at once.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from ceilonet.simulation.arrays import Floats

COSINES = 32  # Number of cosines in a fluctuation, enough for a nearly Gaussian, aperiodic sum.
SCALE_SPREAD = 3.0  # The period of each cosine lies within this factor of the nominal period.


def generator(seed: int, name: str, *keys: int) -> np.random.Generator:
    """Return a random generator that is independent of any with another seed, name or keys."""
    return np.random.default_rng([key % 2**64 for key in (seed, zlib.crc32(name.encode()), *keys)])


@dataclass(frozen=True)
class Fluctuations:
    """Smooth random functions of zero mean and unit variance, which are independent by name."""

    seed: int
    seconds: Floats  # Unix times at which the fluctuations are evaluated.

    def series(self, name: str, period: float) -> Floats:
        """Return the random time series sqrt(2/N) sum cos(w t + phi), shape (time,)."""
        waves = np.cos(_phases(generator(self.seed, name), self.seconds, period))
        return np.asarray(np.sqrt(2 / COSINES) * waves.sum(axis=1))

    def field(self, name: str, period: float, height: Floats, wavelength: float) -> Floats:
        """Return the random field sqrt(2/N) sum cos(w t + k z + phi), shape (time, height)."""
        rng = generator(self.seed, name)
        in_time = _phases(rng, self.seconds, period)
        in_height = _phases(rng, height, wavelength).T
        # The angle-sum identity replaces N cosines for each grid point by two matrix products.
        field = np.cos(in_time) @ np.cos(in_height) - np.sin(in_time) @ np.sin(in_height)
        return np.asarray(np.sqrt(2 / COSINES) * field)


def _phases(rng: np.random.Generator, position: Floats, scale: float) -> Floats:
    scales = scale * SCALE_SPREAD ** rng.uniform(-1, 1, COSINES) * rng.choice([-1, 1], COSINES)
    return np.asarray(2 * np.pi * (position[:, None] / scales + rng.random(COSINES)))
