"""The path says which edge is the top. These say how high that edge is."""

import numpy as np

from ceilonet.model.arrays import Floats, Ints
from ceilonet.model.grid import LEVEL
from ceilonet.model.products import Evidence
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height.evidence import NOISY

#: An interval's own edge places the height from so many deviations, and alone at twice that.
_OWN_EDGE = 2.0
#: The levels around the path in which a noisy edge is sought. More lie below it, since a layer
#: ends at the first of two falls that noise has merged.
_AROUND = np.arange(-10, 7)
#: The derivative of a Gaussian with a deviation of three levels.
_TAPS = np.arange(-10, 11)
_GRADIENT: Floats = -1.0 * _TAPS * np.exp(-0.5 * (_TAPS / 3) ** 2)


def _level(height: Floats) -> Ints:
    return np.asarray((height // LEVEL).astype(int)[:, None])


def _in_noise(height: Floats, evidence: Evidence) -> Floats:
    """The middle of the half hour's fall: sum(z g^2) / sum(g^2), with g = -d signal / dz.

    In noise the path follows a wide filter, over a signal that fades, and so lies too high.
    """
    reach = np.arange(_AROUND[0] + _TAPS[0], _AROUND[-1] + _TAPS[-1] + 1)
    signal = rows.at(evidence.signal, _level(height) + reach)
    weight = rows.correlate(signal, _GRADIENT)[:, _TAPS[-1] : _TAPS[0]].clip(1e-9) ** 2
    middle = (_level(height)[:, 0] + 0.5 + (weight * _AROUND).sum(1) / weight.sum(1)) * LEVEL
    # Beyond the end of an interval's own signal, its noise is NaN and counts as great.
    noise = np.fmin(rows.at(evidence.fall_noise, _level(height))[:, 0], 2 * NOISY)
    # Near cloud, or the search's end, the sums are NaN and the path stands.
    return height + rows.zeroed(np.clip(noise / NOISY - 1, 0, 1) * (middle - height))


def edge_height(height: Floats, evidence: Evidence, settings: Settings) -> Floats:
    """By the interval's own edge as far as that shows well, and else by the half hour's."""
    reach = round(settings.edge_separation / LEVEL)
    window = _level(height) + np.arange(-reach, reach + 1)
    fall = rows.zeroed(rows.at(evidence.fall, window)).astype(float)
    edges = np.where(rows.maxima(fall, 2), fall, 0)
    edges[:, [0, -1]] = 0
    peak = edges.argmax(axis=1)
    noise = rows.zeroed(rows.at(evidence.fall_noise, rows.at(window, peak)))
    error = np.hypot(noise, settings.aerosol_texture)
    trust = np.clip(rows.at(edges, peak) / error / _OWN_EDGE - 1, 0, 1)
    own = (window[:, 0] + rows.vertex(fall, peak) + 0.5) * LEVEL
    height = _in_noise(height, evidence)
    return np.asarray(np.round(height + trust * (own - height), 1))
