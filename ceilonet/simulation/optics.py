"""The lidar equation and the optical ranges, on height bins with given edges."""

import numpy as np

from ceilonet.simulation.arrays import Floats

VISIBILITY_DEPTH = 3.0  # Optical depth that reduces contrast to 5 %, which defines visibility.
SLANT_RANGE = 1000.0  # Slant optical range that defines the cloud base for aviation, m.


def optical_depth(extinction: Floats, edges: Floats) -> Floats:
    """Return the optical depth from the lowest bin edge to every edge, shape (time, edge)."""
    return np.pad(np.cumsum(extinction * np.diff(edges), axis=1), ((0, 0), (1, 0)))


def attenuated_backscatter(backscatter: Floats, slant_depth: Floats) -> Floats:
    """Return each bin's mean attenuated backscatter (time, bin), in m-1 sr-1.

    The mean is beta exp(-2 tau) (1 - exp(-2 d_tau)) / (2 d_tau), where tau is the optical depth
    below the bin and d_tau the depth within it. This is exact if the lidar ratio S is constant
    within the bin, so an opaque cloud integrates to 1 / (2 S) for any range gate length.
    """
    two_way = 2 * np.diff(slant_depth, axis=1)  # Two-way optical depth of each bin; never 0.
    transmittance = np.exp(-2 * slant_depth[:, :-1])
    return np.asarray(backscatter * transmittance * -np.expm1(-two_way) / two_way)


def sor_base(depth: Floats, edges: Floats) -> Floats:
    """Return the cloud base by slant optical range (time,), in m, or NaN if there is none.

    The base is the lowest height h at which the optical depth reaches 3 h / sqrt(h^2 + (1 km)^2).
    """
    return _zero_crossing(depth - VISIBILITY_DEPTH * edges / np.hypot(edges, SLANT_RANGE), edges)


def vertical_visibility(depth: Floats, edges: Floats) -> Floats:
    """Return the height (time,) in m at which the optical depth reaches 3, or NaN if none."""
    return _zero_crossing(depth - VISIBILITY_DEPTH, edges)


def _zero_crossing(excess: Floats, edges: Floats) -> Floats:
    first_positive = np.argmax(excess > 0, axis=1)
    rows = np.flatnonzero(first_positive)
    upper = first_positive[rows]
    before, after = excess[rows, upper - 1], excess[rows, upper]
    height = np.full(len(excess), np.nan)
    height[rows] = edges[upper] - (edges[upper] - edges[upper - 1]) * after / (after - before)
    return height
