"""Optical depth in cloud by Klett's backward solution, and the heights that follow from it.

Source: Goersdorf et al., "Efforts to develop a quantitative definition of cloud base height for
aviation", eq. 3 and 4.
"""

from dataclasses import dataclass

import numpy as np

from ceilonet.arrays import Floats, Ints, Mask
from ceilonet.retrieval import noise, rows
from ceilonet.settings import Settings

#: Optical depth at which contrast has fallen to 5 %.
VISIBILITY_DEPTH = 3.0
#: A cloud's echo is followed until it falls below this many times its noise ...
_TAIL_SNR = 2.0
#: ... or this share of its peak, where receivers ring.
_TAIL_SHARE = 1e-3
#: The air above a cloud is examined from and to these distances, m.
_ABOVE = (150.0, 1150.0)
#: An echo from there below this share of the molecules' means that the beam is spent.
_SPENT = 0.3
#: From this share of an opaque cloud's integral, a cloud is opaque whatever is seen above it.
_SURELY_OPAQUE = 0.9


@dataclass(frozen=True)
class Visibility:
    """Heights above ground, NaN where the optical depth is not reached."""

    sor_base: Floats
    vertical: Floats
    depth_reached: Floats
    opaque: Mask


def sor_depth(height: Floats, optical_range: float) -> Floats:
    """The vertical optical depth at which slant optical range is `optical_range`.

    Eq. 4 solved for the depth: tau = 3 h / sqrt(h^2 + SOR^2). For 1000 m, 0.86 at 300 m.
    """
    return np.asarray(VISIBILITY_DEPTH * height / np.hypot(height, optical_range))


def klett_depth(integral: Floats, total: Floats, remaining: Floats) -> Floats:
    """Optical depth along the beam, from the running and total integral of the signal.

    Klett's backward solution for one lidar ratio, integrated:
    exp(-2 tau(r)) = T + (1 - T) (1 - I(r) / I(r_m)), with T the two-way transmission `remaining`
    at the far end r_m. The calibration cancels.
    """
    share = np.clip(integral / total[:, None], 0, 1)
    return -0.5 * np.log(1 - (1 - remaining[:, None]) * share)


def _far_end(beta: Floats, sigma: Floats, echo: Mask) -> Ints:
    """The gate after the tail of the highest cloud echo."""
    count = beta.shape[1]
    faint = np.maximum(_TAIL_SNR * sigma, _TAIL_SHARE * beta.max(axis=1, keepdims=True))
    top = rows.last(echo)
    # Aerosol above a thin cloud is no tail: that ends where the signal stops falling.
    level = np.zeros_like(echo)
    level[:, 2:] = beta[:, 2:] >= beta[:, :-2]
    return rows.first(((beta < faint) | level) & rows.span(top + 1, count, count))


def _opaque(
    share: Floats,
    beta: Floats,
    sigma: Floats,
    end: Ints,
    molecular: Floats,
    gate: float,
    settings: Settings,
) -> Mask:
    """Tell opaque from thin by the calibrated integral and by what is seen above the cloud.

    Either alone fails: the constant can be wrong or the detector saturated, and a weak instrument
    sees nothing above any cloud.
    """
    window = end[:, None] + np.arange(round(_ABOVE[0] / gate), round(_ABOVE[1] / gate) + 1)
    expected = molecular[np.minimum(window, len(molecular) - 1)].mean(axis=1)
    seen = rows.at(beta, window).mean(axis=1) / expected
    error = rows.at(sigma, window).mean(axis=1) / expected
    error *= noise.reduction(gate, _ABOVE[1] - _ABOVE[0], settings.noise_correlation)
    inside = window[:, -1] < beta.shape[1]
    spent = inside & (seen + 2 * error < _SPENT) & (2 * error < _SPENT)
    alive = inside & (seen - 3 * error > _SPENT)
    opaque: Mask = spent | (share >= _SURELY_OPAQUE) | ((share >= settings.opaque_share) & ~alive)
    return opaque


def _tail(beta: Floats, end: Ints, gate: float) -> Floats:
    """The integral that the signal would still gain beyond `end`, from its slope there."""
    lag = max(round(30 / gate), 1)
    final = np.maximum(rows.at(beta, end - 1), 1e-12).astype(np.float64)
    ratio = np.clip(final / np.maximum(rows.at(beta, end - 1 - lag), 1e-12), 1e-3, 0.7) ** (1 / lag)
    tail: Floats = final * gate * ratio / (1 - ratio)
    return tail


def invert(
    beta: Floats,
    sigma: Floats,
    echo: Mask,
    base: Floats,
    edges: Floats,
    upright: Floats,
    molecular: Floats,
    settings: Settings,
) -> Visibility:
    """Invert cloudy profiles. `base` and the gates' `edges` are ranges; `upright` is cos(tilt)."""
    gate = float(np.median(np.diff(edges)))
    lowest = int(np.searchsorted(edges[1:], settings.blind_range))
    start = np.searchsorted(edges, base)
    # Noise beyond the point where a thick cloud has spent the beam is no second cloud.
    end = np.maximum(_far_end(beta, sigma, echo), np.minimum(start + 1, beta.shape[1]))
    count = int(end.max())
    widths = np.diff(edges[: count + 1]) * (np.arange(count) >= lowest)
    integral = np.zeros((len(beta), count + 1))
    np.cumsum(beta[:, :count] * widths, axis=1, out=integral[:, 1:])
    total = np.maximum(rows.at(integral, end), 1e-12)

    share = 2 * settings.cloud_lidar_ratio * total
    opaque = _opaque(share, beta, sigma, end, molecular, gate, settings)
    tail = _tail(beta, end, gate)
    # A thin cloud has no far end inside it; there, the calibration gives the boundary value.
    remaining = np.where(opaque, tail / (total + tail), 1 - share).clip(_TAIL_SHARE**2, 1)
    depth = klett_depth(integral, total, remaining) * upright[:, None]
    inside = rows.span(start, end + 1, count + 1)

    def height_at(needed: Floats | float) -> Floats:
        excess = depth - needed
        index = rows.first(inside & (excess >= 0))
        found = np.maximum(rows.crossing(edges[: count + 1], excess, index), base) * upright
        return np.where(index <= count, found, np.nan)

    heights = edges[: count + 1] * upright[:, None]
    return Visibility(
        sor_base=height_at(sor_depth(heights, settings.slant_optical_range)),
        vertical=height_at(VISIBILITY_DEPTH),
        depth_reached=-0.5 * np.log(remaining) * upright,
        opaque=opaque,
    )
