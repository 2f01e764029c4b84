"""Absorption by water vapour near 910 nm, as a sum over weak, middling and strong lines."""

import numpy as np

from ceilonet.simulation.arrays import Floats

SCALE_HEIGHT = 2200.0  # m
# Share of the laser's spectrum, and its two-way absorption in m2 kg-1. They give a loss of 5 % for
# 1 kg m-2, 17 % for 10 and 30 % for 30.
LINES = ((0.04, 2.0), (0.09, 0.15), (0.87, 0.0072))


def transmission(humidity: float, ground: float, height: Floats) -> Floats:
    """Two-way, from the ground at altitude `ground`; `humidity` is the density at sea level."""
    whole = humidity * SCALE_HEIGHT * np.exp(-ground / SCALE_HEIGHT)
    column = whole * -np.expm1(-height / SCALE_HEIGHT)
    return np.asarray(sum(share * np.exp(-strength * column) for share, strength in LINES))
