"""What the two layer methods share: the part of a profile to search, and their candidates."""

from dataclasses import dataclass

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.grid import CELL
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows

#: Depth of the air either side of an edge whose signals are compared, m.
_SIDE = 120.0
#: Cells at either end of the search in which an edge cannot be told from the end itself.
_MARGIN = 2
#: Beyond an end, the search is continued with the mean of so many cells.
_END = 3
#: The least signal-to-noise ratio of the fall across an edge.
_FALL_SNR = 2.5


@dataclass(frozen=True)
class Search:
    """Averaged profiles (interval, cell), continued level below `start` and from `stop` up."""

    signal: Floats
    noise: Floats
    start: int
    stop: Ints

    @classmethod
    def of(cls, signal: Floats, sigma: Floats, start: int, stop: Ints) -> "Search":
        signal, sigma = (rows.extend_constant(x, start, stop, _END) for x in (signal, sigma))
        return cls(signal, sigma, start, stop)

    @property
    def inside(self) -> Mask:
        return rows.range_mask(self.start, self.stop, self.signal.shape[1])

    def noise_through(self, kernel: Floats) -> Floats:
        """What an odd or even filter leaves, sigma sqrt(sum k^2): sigma changes little across one.

        Near an end, the weights beyond it all fall on the last few cells, and leave more.
        """
        half, plain = len(kernel) // 2, (kernel**2).sum()
        beyond, lost = (np.cumsum(np.append(0, x[:half])) for x in (kernel, kernel**2))
        last = np.convolve(kernel, np.ones(_END))[_END - 1 : half + _END]
        gain = np.sqrt(plain + np.maximum(beyond * (2 * last + beyond) / _END - lost, 0))
        cell = np.arange(self.signal.shape[1])
        distance = np.minimum(cell - self.start, self.stop[:, None] - 1 - cell)
        return np.asarray(self.noise * gain.take(half - distance, mode="clip"))


@dataclass(frozen=True)
class Candidates:
    """Arrays (interval, candidate), lowest first, NaN where there are fewer."""

    height: Floats
    quality: Floats
    strength: Floats

    def pick(self, score: Floats) -> Floats:
        """The height of each interval's best-scoring candidate; NaN scores do not compete."""
        best = np.nan_to_num(score, nan=-np.inf).argmax(axis=1)
        return np.where(np.isnan(rows.take(score, best)), np.nan, rows.take(self.height, best))


def contrast(search: Search) -> tuple[Floats, Mask]:
    """(below - above) / the greater of them at each cell, and whether noise could explain it."""
    side = round(_SIDE / CELL)
    below, above = (
        rows.window_mean(search.signal, -side, 0),
        rows.window_mean(search.signal, 1, side + 1),
    )
    fall = below - above
    significant = np.abs(fall) > _FALL_SNR * np.sqrt(2 / side) * search.noise
    return np.clip(fall / np.maximum(np.maximum(below, above), 1e-15), -1, 1), significant


def strongest(
    search: Search, strength: Floats, allowed: Mask, count: int, settings: Settings, rises: bool
) -> tuple[Ints, Candidates]:
    """The greatest local maxima of `strength` at real edges: their cells, and themselves."""
    change, significant = contrast(search)
    real = significant & ((np.abs(change) if rises else change) >= settings.edge_contrast)
    cells = strength.shape[1]
    top = np.minimum(search.stop - _MARGIN, int(settings.mlh_max_height / CELL) - 1)
    found = rows.local_maxima(strength, round(settings.edge_separation / CELL) - 1) & allowed & real
    found &= rows.range_mask(search.start + _MARGIN, top, cells) & (strength > 0)
    best = np.argsort(np.where(found, -strength, np.inf), axis=1, kind="stable")[:, :count]
    index = np.sort(np.where(rows.take(found, best), best, cells), axis=1)

    def kept(values: Floats) -> Floats:
        return np.where(index < cells, values, np.nan)

    height = kept((rows.parabolic_peak(strength, index) + 0.5) * CELL)
    unrated = np.full_like(height, np.nan)
    return index, Candidates(height, unrated, kept(rows.take(strength, index)))
