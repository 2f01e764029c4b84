"""Array types of the simulator, and the smooth step functions that shape its atmosphere."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Mask = NDArray[np.bool_]


def smoothstep(x: Floats) -> Floats:
    """Return 3 x^2 - 2 x^3 for x between 0 and 1, with 0 below that range and 1 above it."""
    x = np.clip(x, 0.0, 1.0)
    return x * x * (3 - 2 * x)


def fraction_below(top: Floats, height: Floats, thickness: Floats) -> Floats:
    """Return a smooth (tanh) step (time, height) from 1 below a layer's top to 0 above it."""
    return np.asarray(0.5 - 0.5 * np.tanh((height - top[:, None]) * (2 / thickness[:, None])))
