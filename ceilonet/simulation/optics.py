"""The lidar equation and the visual ranges, on cells between given height edges."""

import numpy as np

from ceilonet.simulation.arrays import Floats

CONTRAST_DEPTH = 3.0  # optical depth that leaves 5 % of the contrast
SLANT_RANGE = 1000.0  # m


def optical_depth(extinction: Floats, edges: Floats) -> Floats:
    """tau = sum alpha dz from the lowest edge to every edge."""
    depth = np.cumsum(extinction * np.diff(edges), axis=1)
    return np.pad(depth, ((0, 0), (1, 0)))


def attenuated_backscatter(backscatter: Floats, slant_depth: Floats) -> Floats:
    """The mean over each cell of beta exp(-2 tau), from mean beta and tau at the edges:

        beta exp(-2 tau_below) (1 - exp(-2 d_tau)) / (2 d_tau)

    This is exact however the extinction varies in a cell, as long as the lidar ratio does not,
    so an opaque cloud integrates to 1 / (2 S) at any gate size.
    """
    two_way = 2 * np.diff(slant_depth, axis=1)  # positive: there are always molecules
    return np.asarray(
        backscatter * np.exp(-2 * slant_depth[:, :-1]) * -np.expm1(-two_way) / two_way
    )


def sor_base(depth: Floats, edges: Floats) -> Floats:
    """The lowest height h where tau reaches 3 h / sqrt(h^2 + (1000 m)^2); NaN for none."""
    return _first_crossing(depth - CONTRAST_DEPTH * edges / np.hypot(edges, SLANT_RANGE), edges)


def vertical_visibility(depth: Floats, edges: Floats) -> Floats:
    """The height where tau reaches 3; NaN for none."""
    return _first_crossing(depth - CONTRAST_DEPTH, edges)


def _first_crossing(excess: Floats, edges: Floats) -> Floats:
    """Where each row, not positive at the ground, first turns positive."""
    above = np.argmax(excess > 0, axis=1)
    rows = np.flatnonzero(above)
    upper = above[rows]
    before, after = excess[rows, upper - 1], excess[rows, upper]
    height = np.full(len(excess), np.nan)
    height[rows] = edges[upper] - (edges[upper] - edges[upper - 1]) * after / (after - before)
    return height
