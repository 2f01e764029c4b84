"""The ways in which the likeliest edge may not be the top of mixing, beyond what the path knows.

Each gives a chance, and the distance in m to where the top would then be.
"""

import numpy as np

from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.grid import LEVEL, centres
from ceilonet.model.products import Evidence
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height.prior import REGIMES, Prior

#: A relative fall that uneven aerosol does not make.
_PLAIN_FALL = 0.14
#: An edge is the greatest fall within so many levels.
_CREST = 3
#: The chance of a night layer within the overlap, for each m of that, and at most.
_HIDDEN_CHANCE, MOST_HIDDEN = 1 / 700, 0.3
#: Haze can swell over this depth towards a layer's own top, m. A rise further down is a base.
_SWELLING = 360.0
#: The relative rise, beyond its noise, that uneven aerosol makes; and that which surely is a base.
_BASE = 0.045, 0.2


def _greatest_fall(evidence: Evidence, height: Floats, offsets: range) -> Floats:
    """Of the running average, at so many levels from each row's height."""
    near = (height // LEVEL).astype(int)[:, None] + np.array(offsets)
    return np.asarray(rows.zeroed(rows.at(evidence.slow_fall, near)).max(axis=1))


def _only_aloft(evidence: Evidence, height: Floats, settings: Settings) -> Mask:
    """Whether the aerosol above begins at a base of its own, and so is no residual layer."""
    above = centres(evidence.levels) > height[:, None] + settings.edge_separation
    fall, noise = rows.zeroed(evidence.slow_fall), rows.zeroed(evidence.slow_noise)
    base = rows.first(above & (-fall - 3 * noise > _BASE[1]))
    return base < rows.first(above & rows.maxima(fall, _CREST) & (fall > _PLAIN_FALL))


def residual_layer(
    evidence: Evidence, height: Floats, topped: Mask, expected: Prior, settings: Settings
) -> tuple[Floats, Floats]:
    """The chance that the aerosol's top is not where mixing ends, and how much lower that is.

    Towards sunset mixing stops before the aerosol shows it. At night, a layer with no residual one
    above it may itself be the residual one, over a mixing layer that the overlap hides.
    """
    covered = height < evidence.aerosol_top - settings.edge_separation
    lower = topped | covered & ~_only_aloft(evidence, height, settings)
    drop = np.where(lower, 0, np.maximum(height - settings.night_ceiling, 0))
    chance = expected.stopped / 2 * (drop > 0)
    weak = expected.floor < 1.5 * evidence.lowest  # convection may not have passed the overlap
    morning = (expected.regime == REGIMES.index("growth")) & (expected.grown == 0)
    calm = (expected.lit < 0.5) | weak & morning
    alone = ~lower & np.isfinite(evidence.aerosol_top) & calm & (chance == 0)
    hidden = np.minimum(evidence.lowest * _HIDDEN_CHANCE, MOST_HIDDEN)
    # So may one over a fall at the overlap's very end.
    falling = _greatest_fall(evidence, rows.zeroed(evidence.lowest), range(3)) > _PLAIN_FALL
    shallow = ~topped & falling & weak & (chance == 0)
    hidden = np.where(alone, hidden, hidden / 2)
    alone |= shallow
    to_hidden = np.maximum(height - 0.75 * evidence.lowest, 0)
    return np.where(alone, hidden, chance), np.where(alone, to_hidden, drop)


def early_fall(evidence: Evidence, height: Floats, expected: Prior) -> tuple[Floats, Floats]:
    """The chance that a low edge in the afternoon is only uneven aerosol, and the way to the top.

    The day's layer then still fills the aerosol. The fainter the edge, the likelier that is.
    """
    fall = _greatest_fall(evidence, height, range(-2, 3))
    chance = np.clip(1 - fall / _PLAIN_FALL, 0, 1) * (expected.grown == 1) * ~expected.night
    return chance, np.fmax(evidence.aerosol_top - height, 0)


def edge_below(
    evidence: Evidence, height: Floats, expected: Prior, settings: Settings
) -> tuple[Floats, Floats]:
    """The chance that a plain edge below is the night's top after all, and the way down to it.

    The path passes one over where it could be the overlap's. At most the odds are even.
    """
    levels, fall = centres(evidence.levels), rows.zeroed(evidence.slow_fall)
    below = rows.maxima(fall, _CREST) & (levels < height[:, None] - settings.edge_separation)
    fall = (fall - 3 * rows.zeroed(evidence.slow_noise)) * below
    chance = np.interp(fall.max(axis=1), (_PLAIN_FALL, 3 * _PLAIN_FALL), (0, 0.5))
    return chance * (1 - expected.lit), height - levels[fall.argmax(axis=1)]


def layer_aloft(evidence: Evidence, height: Floats, settings: Settings) -> tuple[Floats, Floats]:
    """The chance that the edge ends a layer aloft, and the way down to below that layer's base.

    Mixing would have levelled a rise of the signal. Near cloud, humid air makes one too.
    """
    levels = centres(evidence.levels)
    inside = (levels > settings.artefact_height) & (levels < height[:, None] - _SWELLING)
    rise = rows.zeroed(-evidence.slow_fall - evidence.slow_noise) * inside
    chance = np.interp(rise.max(axis=1), _BASE, (0, 1)) * ~np.isfinite(evidence.cloud_base)
    return chance, height - levels[rise.argmax(axis=1)] + 2 * settings.edge_separation
