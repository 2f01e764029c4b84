"""What each interval says about where edges are: all that the tracker needs of it."""

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.grid import CELL, LEVEL
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height import peak
from ceilonet.retrieval.mixing_height.edges import Search

#: Depth of the air below an edge to whose signal its fall is compared, m.
_BELOW = 150.0
#: The wide filter is this many times the peak method's, and begins at this relative noise.
_WIDER, _NOISY = 2.5, 0.06
#: The wide filter's fall is a share of the greatest signal within so many cells below.
_WIDE_REACH = 32


def levels(settings: Settings) -> int:
    return int(settings.mlh_max_height // LEVEL)


def half_precision(values: Floats) -> Floats:
    """As it is stored, so that a track is the same from the database as from files."""
    return np.clip(values, -100, 100).astype(np.float16).astype(np.float32)


def noisy(fall_noise: Floats) -> Floats:
    """0 where an interval's own signal is good, up to 1 where it is noisy or has ended."""
    return np.asarray(np.fmin(fall_noise / _NOISY - 1, 1).clip(0))


def _greatest_below(signal: Floats, depth: int, reach: int) -> Floats:
    """Held level across an edge, or a fall's share of it would peak above the edge."""
    below = rows.window_mean(signal, -depth, 0)
    for shift in 2 ** np.arange(int(np.log2(reach))):
        below[:, shift:] = np.maximum(below[:, shift:], below[:, :-shift])
    return below


def relative(search: Search, settings: Settings, *fields: Floats, reach: int = 8) -> list[Floats]:
    """Fields on the cells as shares of the signal just below, on levels; NaN where unsearched."""
    depth, count = round(_BELOW / CELL), levels(settings)
    below = _greatest_below(search.signal, depth, reach)
    scale = np.maximum(below, search.noise / np.sqrt(depth) + 1e-12)
    scale = np.where(search.inside, scale, np.nan)[:, : 2 * count]
    shares = (field[:, : 2 * count] / scale for field in fields)
    return [half_precision(rows.bin_means(share, 2)) for share in shares]


def slow(
    search: Search, gradient: tuple[Floats, Floats], variance: Floats, settings: Settings
) -> list[Floats]:
    """The fall of the running average, its noise, and the deviation in time.

    Where the peak method's gradient drowns in noise, a wider filter takes over.
    """
    # A Gaussian's area over its height: with that, a sharp fall by 1 gives 1.
    width = float(settings.peak_smoothing * np.sqrt(np.pi / (4 * np.log(2))))
    kernel = peak.gradient_kernel(_WIDER * settings.peak_smoothing) * _WIDER * width
    narrow = (part * width for part in gradient)
    fall, sigma, deviation = relative(search, settings, *narrow, np.sqrt(np.fmax(variance, 0)))
    wide = rows.correlate(search.signal, kernel), search.noise_through(kernel)
    wide_fall, wide_sigma = relative(search, settings, *wide, reach=_WIDE_REACH)
    share = noisy(sigma)
    mixed = (fall + share * (wide_fall - fall), sigma + share * (wide_sigma - sigma))
    return [*map(half_precision, mixed), deviation]


def over_lowest(search: Search, settings: Settings) -> Floats:
    """The signal as a share of the lowest air's, which a well-mixed layer keeps up to its top."""
    lowest = search.signal[:, search.start : search.start + round(_BELOW / CELL)].mean(axis=1)
    share = np.where(search.inside, search.signal, np.nan) / np.maximum(lowest, 1e-9)[:, None]
    return half_precision(rows.bin_means(share[:, : 2 * levels(settings)], 2))


def depolarisation_step(search: Search, cross: Floats, settings: Settings) -> Floats:
    """How much the cross-polarised share of the signal changes across each level, beyond noise.

    Two layers can scatter alike and yet hold other particles. NaN where it is not measured.
    """
    count, depth = levels(settings), round(_BELOW / CELL)
    step = np.full((len(cross), 2 * count), np.nan)
    if known := min(cross.shape[1], 2 * count):
        inside = (search.inside[:, :known] & np.isfinite(cross[:, :known])).astype(float)
        shares, errors = [], []
        for side in ((-depth, 0), (1, depth + 1)):
            crossed, whole, sigma, weight = (
                rows.window_mean(rows.nan_to_zero(x[:, :known]) * inside, *side)
                for x in (cross, search.signal, search.noise, inside)
            )
            whole = np.where((whole > 0) & (weight > 0.25), whole, np.nan)
            shares.append(crossed / whole)
            errors.append(sigma / whole / np.sqrt(depth * weight.clip(0.25)))
        step[:, :known] = (np.abs(shares[0] - shares[1]) - 2.5 * np.hypot(*errors)).clip(0)
    return half_precision(rows.bin_means(step, 2))
