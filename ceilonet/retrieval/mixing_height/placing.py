"""The path says which edge is the top. These say how high that edge is."""

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.grid import LEVEL
from ceilonet.model.products import Evidence
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows

#: An interval's own edge places the height from so many deviations, and alone at twice that.
_OWN_EDGE = 2.0


def edge_height(height: Floats, evidence: Evidence, settings: Settings) -> Floats:
    """By the interval's own edge as far as that shows well, and else by the path."""
    reach = round(settings.edge_separation / LEVEL)
    window = (height // LEVEL).astype(int)[:, None] + np.arange(-reach, reach + 1)
    fall = rows.nan_to_zero(rows.take(evidence.fall, window)).astype(float)
    edges = np.where(rows.local_maxima(fall, 2), fall, 0)
    edges[:, [0, -1]] = 0
    peak = edges.argmax(axis=1)
    noise = rows.nan_to_zero(rows.take(evidence.fall_noise, rows.take(window, peak)))
    error = np.hypot(noise, settings.aerosol_texture)
    trust = np.clip(rows.take(edges, peak) / error / _OWN_EDGE - 1, 0, 1)
    own = (window[:, 0] + rows.parabolic_peak(fall, peak) + 0.5) * LEVEL
    return np.asarray(np.round(height + trust * (own - height), 1))
