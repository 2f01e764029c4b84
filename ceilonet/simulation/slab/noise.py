"""Random series and fields with the broad spectra of turbulence and of layered air."""

import numpy as np

from ceilonet.simulation.arrays import Floats, smoothstep

OCTAVE = 3.0  # Ratio of successive scales in a random series or field.
SPECTRAL_DECAY = 0.55  # Ratio of the amplitudes of successive scales. Kolmogorov's law gives 0.69.
_INTERPOLATED_DEVIATION = 0.862  # Standard deviation of smoothly interpolated unit random values.


def _stretch(rng: np.random.Generator, position: Floats, scale: float, *shape: int) -> Floats:
    """Return random values (position, *shape) of unit variance, independent `scale` apart."""
    knots = rng.standard_normal((int(np.ptp(position) / scale) + 3, *shape), np.float32)
    return _interpolate(knots, (position - position.min()) / scale + rng.random())


def _interpolate(knots: Floats, index: Floats) -> Floats:
    whole = index.astype(int)
    weight = smoothstep(index - whole).astype(np.float32).reshape(-1, *[1] * (knots.ndim - 1))
    values = knots[whole] + weight * (knots[whole + 1] - knots[whole])
    return np.asarray(values / _INTERPOLATED_DEVIATION)


def series(rng: np.random.Generator, seconds: Floats, scale: float, octaves: int = 2) -> Floats:
    """Return a series (time,) of about unit variance, whose longest time scale is `scale` in s."""
    amplitudes = SPECTRAL_DECAY ** np.arange(octaves)
    parts = [_stretch(rng, seconds, scale / OCTAVE**n) for n in range(octaves)]
    return np.asarray(amplitudes @ parts / np.linalg.norm(amplitudes))


def field(
    rng: np.random.Generator, seconds: Floats, duration: float, height: Floats, depth: float
) -> Floats:
    """Return a field (time, height) of about unit variance, with these scales in s and in m."""
    total = np.zeros((len(seconds), len(height)), np.float32)
    for octave in range(2):
        index = (seconds - seconds[0]) * OCTAVE**octave / duration + rng.random()
        profiles = _stretch(rng, height, depth / OCTAVE**octave, int(index[-1]) + 2)
        total += SPECTRAL_DECAY**octave * _interpolate(np.ascontiguousarray(profiles.T), index)
    return np.asarray(total / np.float32(np.hypot(1, SPECTRAL_DECAY)))


def episodes(rng: np.random.Generator, seconds: Floats, scale: float, bias: float) -> Floats:
    """Return a series (time,) that switches between 0 and 1, and is mostly 1 if `bias` > 0."""
    return smoothstep(0.5 + 2 * (series(rng, seconds, scale) + bias))
