"""What the wavelet and peak methods share: the searched part of a profile, and its candidates."""

from dataclasses import dataclass

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.grid import CELL
from ceilonet.retrieval import rows

_SIDE = 120.0  # Depth on each side of an edge whose mean signals are compared, m. Hand-set.
_MARGIN = 2  # Number of cells at each end of the search in which no edge is accepted. Hand-set.
_END = 3  # Number of cells whose mean continues a profile beyond an end of the search. Hand-set.
_MIN_STEP_SNR = 2.5  # Least signal-to-noise ratio of the signal's step across an edge. Hand-set.


@dataclass(frozen=True)
class Search:
    """Averaged profiles (interval, cell), held constant below `start` and from `stop` up."""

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
        """Return the noise (interval, cell) after filtering with weights k: sigma sqrt(sum k^2).

        Near an end the noise is greater, as the weights beyond it all act on the last few cells.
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
    """Candidate layer tops (interval, candidate), lowest first, and padded with NaN."""

    height: Floats
    quality: Floats
    strength: Floats

    def pick(self, score: Floats) -> Floats:
        """Return the height (interval,) in m of the best-scoring candidate. NaN never wins."""
        best = np.nan_to_num(score, nan=-np.inf).argmax(axis=1)
        return np.where(np.isnan(rows.take(score, best)), np.nan, rows.take(self.height, best))


def contrast(search: Search) -> tuple[Floats, Mask]:
    """Return the signal's relative step (interval, cell), and whether it exceeds the noise."""
    side = round(_SIDE / CELL)
    below = rows.window_mean(search.signal, -side, 0)
    above = rows.window_mean(search.signal, 1, side + 1)
    step = below - above
    significant = np.abs(step) > _MIN_STEP_SNR * np.sqrt(2 / side) * search.noise
    return np.clip(step / np.maximum(np.maximum(below, above), 1e-15), -1, 1), significant


def strongest(
    search: Search, strength: Floats, allowed: Mask, count: int, settings: Settings, rises: bool
) -> tuple[Ints, Candidates]:
    """Return the cells and the candidates of the greatest maxima of `strength` at real edges."""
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
