"""Which of the edges that the two methods found is the top of the mixing layer."""

from dataclasses import dataclass

import numpy as np

from ceilonet.arrays import Floats, Mask, Times
from ceilonet.atmosphere import sun
from ceilonet.retrieval import rows
from ceilonet.retrieval.edges import Candidates
from ceilonet.settings import Settings

#: Weight of an edge that only one of the methods sees.
_UNCONFIRMED = 0.5
#: Contrast from which an edge is as convincing as any stronger one.
_FULL_CONTRAST = 0.3
#: The chance, at equal scores, that the higher of two edges is the mixing layer after all.
_HIGHER_IS_RIGHT = 0.25


@dataclass(frozen=True)
class Estimate:
    height: Floats
    uncertainty: Floats
    ambiguous: Mask


def ceiling(time: Times, latitude: float, longitude: float, settings: Settings) -> Floats:
    """The highest mixing layer that the sun can have driven: above it lies the residual layer."""
    earlier = time - np.timedelta64(int(settings.collapse_delay), "s")
    lit = sun.daylight(np.concatenate([time, earlier]), latitude, longitude).reshape(2, -1).max(0)
    growth = settings.growth_rate * np.maximum(lit - settings.growth_delay, 0)
    return np.asarray(np.minimum(settings.night_ceiling + growth, settings.mlh_max_height))


def _pooled(
    wavelet: Candidates, peak: Candidates, settings: Settings
) -> tuple[Floats, Floats, Floats]:
    """Both methods' edges as one list: height, score, and how far the methods differ."""
    apart = np.abs(wavelet.height[:, :, None] - peak.height[:, None, :])
    apart = np.where(apart <= settings.edge_separation, apart, np.inf)
    to_peak, to_wavelet = apart.min(axis=2), apart.min(axis=1)
    # The wavelet sees this interval alone, so its height stands for an edge that both see.
    height = np.hstack([wavelet.height, np.where(np.isinf(to_wavelet), peak.height, np.nan)])
    gap = np.hstack([to_peak, to_wavelet])
    convincing = np.clip(np.hstack([wavelet.contrast, peak.contrast]) / _FULL_CONTRAST, 0, 1)
    score = convincing * np.where(np.isinf(gap), _UNCONFIRMED, 1)
    return height, np.nan_to_num(score), np.minimum(gap, settings.edge_separation)


def best_estimate(
    wavelet: Candidates, peak: Candidates, limit: Floats, settings: Settings
) -> Estimate:
    """The lowest edge up to `limit` that can compete with the best one.

    The uncertainty adds, in quadrature, a base value, half the gap between the methods, and the
    distance to each rival weighted by the chance that the rival is right.
    """
    height, score, gap = _pooled(wavelet, peak, settings)
    score = np.where(height <= limit[:, None], score, 0)
    rivals = (score > 0) & (score >= settings.rival_share * score.max(axis=1, keepdims=True))
    index = np.where(rivals, height, np.inf).argmin(axis=1)
    chosen = np.where(rivals.any(axis=1), rows.at(height, index), np.nan)

    distance = np.nan_to_num(height - chosen[:, None])
    weight = score * np.where(distance > 0, _HIGHER_IS_RIGHT, 1)
    chance = weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-12)
    variance = settings.mlh_base_uncertainty**2 + (rows.at(gap, index) / 2) ** 2
    uncertainty = np.sqrt(variance + (chance * distance**2).sum(axis=1))
    return Estimate(chosen, np.where(np.isnan(chosen), np.nan, uncertainty), rivals.sum(axis=1) > 1)
