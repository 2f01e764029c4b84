"""The ways in which the likeliest edge may not be the top of mixing, beyond what the path knows."""

from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.grid import LEVEL, centres
from ceilonet.model.products import Evidence
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height.prior import REGIMES, Prior

#: A relative fall that uneven aerosol does not make.
_PLAIN_FALL = 0.14
#: Between these relative falls an edge comes to end the aerosol, with clean air above it.
_TO_CLEAN_AIR = 0.35, 0.55
#: An edge is the greatest fall within so many levels.
_CREST = 3
#: The chance of a night layer within the overlap, for each m of that, and for a deep one.
_HIDDEN_CHANCE, _MOST_HIDDEN = 1 / 700, 0.3
#: By day that withholds a value only if the path too gives other layers this chance.
_DOUBTED = 0.03
#: Haze can swell over this depth towards a layer's own top, m. A rise further down is a base.
_BASE_BELOW = 360.0
#: The relative rise, beyond its noise, that uneven aerosol makes; and that which surely is a base.
_BASE = 0.045, 0.2
#: Under a base, this share of the signal further down is a gap, which swelling does not make.
_GAP = 0.7
#: The chance that a high edge in the morning is a residual layer's; and between which multiples of
#: the usual height it grows to that.
_MOST_UNREACHED, _OVER_USUAL = 1 / 3, (1.0, 1.2)
#: The chance that wind mixes all the aerosol, on a night whose low edge is as faint as can be.
_WINDY = 0.2
#: The relative noise in which a fall of 10 % is lost: `sight` needs four deviations at the least.
_LOST_IN = 0.02


class Risk(NamedTuple):
    chance: Floats
    #: To where the top would then be, m.
    distance: Floats
    #: Where it counts towards withholding the value, and not only in its uncertainty.
    withholds: Mask | bool = True

    @property
    def variance(self) -> Floats:
        return self.chance * self.distance**2

    def where(self, possible: Mask) -> "Risk":
        return self._replace(chance=self.chance * possible)

    def or_else(self, other: "Risk") -> "Risk":
        """One event, of which there are two guesses: the greater chance and the greater harm."""
        chance = np.maximum(*(one.chance * (one.distance > 0) for one in (self, other)))
        distance = np.sqrt(np.maximum(self.variance, other.variance) / np.maximum(chance, 1e-9))
        graver = self.variance > other.variance
        return Risk(chance, distance, np.where(graver, self.withholds, other.withholds))


def _greatest_fall(evidence: Evidence, height: Floats, offsets: range) -> Floats:
    """Of the running average, at so many levels from each row's height."""
    near = (height // LEVEL).astype(int)[:, None] + np.array(offsets)
    return np.asarray(rows.nan_to_zero(rows.take(evidence.slow_fall, near)).max(axis=1))


def residual(evidence: Evidence, expected: Prior, settings: Settings) -> Mask:
    """(interval, level): where the aerosol ends at night, if a plain edge lies below."""
    levels, fall = centres(evidence.levels), rows.nan_to_zero(evidence.slow_fall)
    plain = rows.first_true(fall - 3 * rows.nan_to_zero(evidence.slow_noise) > _PLAIN_FALL)
    reach = round(settings.edge_separation / LEVEL)
    ends = rows.running_maximum(fall, reach) > np.mean(_TO_CLEAN_AIR)
    ends |= levels > evidence.aerosol_top[:, None] - settings.edge_separation
    above = rows.range_mask(plain + reach + 1, evidence.levels, evidence.levels)
    return np.asarray(ends & above & (expected.lit < 0.5)[:, None])


def _topmost(evidence: Evidence, height: Floats, settings: Settings) -> Mask:
    """Whether no residual layer lies above, so that the height may be that of one.

    Aerosol that begins at a base of its own is a layer aloft, and no residual one.
    """
    levels, beyond = centres(evidence.levels), height + settings.edge_separation
    above = levels > beyond[:, None]
    fall, noise = rows.nan_to_zero(evidence.slow_fall), rows.nan_to_zero(evidence.slow_noise)
    base = rows.first_true(above & (-fall - 3 * noise > _BASE[1]))
    edges = above & rows.local_maxima(fall, _CREST) & (fall > _PLAIN_FALL)
    # A thin residual layer lies beyond `aerosol_top`, and shows only by its own edge.
    thin = rows.first_true(edges & (fall > 4 * noise)) < base
    return ~(thin | (beyond < evidence.aerosol_top) & (rows.first_true(edges) <= base))


def _ended(height: Floats, topmost: Mask, expected: Prior, settings: Settings) -> Risk:
    """Towards sunset mixing stops, before the aerosol shows it."""
    drop = np.maximum(height - settings.night_ceiling, 0)
    return Risk(expected.stopped / 2 * topmost, drop, expected.night)


def _hidden(
    evidence: Evidence, height: Floats, topmost: Mask, expected: Prior, doubted: Mask
) -> Risk:
    """Until convection has passed the overlap, that may hide the layer under a residual one."""
    weak = expected.floor < 1.5 * evidence.lowest
    morning = (expected.regime == REGIMES.index("growth")) & (expected.grown == 0)
    alone = topmost & np.isfinite(evidence.aerosol_top) & ((expected.lit < 0.5) | weak & morning)
    # A top just inside the overlap shows as a fall at its very end.
    falling = _greatest_fall(evidence, rows.nan_to_zero(evidence.lowest), range(3)) > _PLAIN_FALL
    chance = np.minimum(evidence.lowest * _HIDDEN_CHANCE, _MOST_HIDDEN)
    # A deep night layer has some of the day's aerosol above it, and a residual layer has none.
    bare = np.interp(_greatest_fall(evidence, height, range(-2, 3)), _TO_CLEAN_AIR, (1, 2))
    chance *= np.where(alone, bare, (falling & weak) / 2)
    return Risk(chance, np.maximum(height - 0.75 * evidence.lowest, 0), expected.night | doubted)


def _unreached(evidence: Evidence, height: Floats, topmost: Mask, expected: Prior) -> Risk:
    """The morning's layer is still growing under a residual one, and its own top does not show.

    Where the signal is good that is rare enough to leave the value standing.
    """
    early = topmost & (expected.regime == REGIMES.index("growth"))
    chance = np.interp(height / expected.usual, _OVER_USUAL, (0, _MOST_UNREACHED)) * early
    noise = rows.take(evidence.slow_noise, (height / 2 // LEVEL).astype(int))
    return Risk(chance, np.maximum(height - expected.usual / 2, 0), noise > _LOST_IN)


def _early_fall(evidence: Evidence, height: Floats, expected: Prior) -> Risk:
    """A low edge is only uneven aerosol, and the afternoon's layer or a windy night's fills it all.

    The fainter the edge, the likelier that is.
    """
    fall = _greatest_fall(evidence, height, range(-2, 3))
    deep = np.where(expected.night, _WINDY, expected.grown == 1)
    chance = np.clip(1 - fall / _PLAIN_FALL, 0, 1) * deep
    return Risk(chance, np.fmax(evidence.aerosol_top - height, 0), ~expected.night)


def _edge_below(evidence: Evidence, height: Floats, expected: Prior, settings: Settings) -> Risk:
    """A plain edge below is the night's top after all.

    The path passes one over where it could be the overlap's. At most the odds are even.
    """
    levels, fall = centres(evidence.levels), rows.nan_to_zero(evidence.slow_fall)
    below = rows.local_maxima(fall, _CREST) & (levels < height[:, None] - settings.edge_separation)
    fall = (fall - 3 * rows.nan_to_zero(evidence.slow_noise)) * below
    chance = np.interp(fall.max(axis=1), (_PLAIN_FALL, 3 * _PLAIN_FALL), (0, 0.5))
    return Risk(chance * (1 - expected.lit), height - levels[fall.argmax(axis=1)])


def _layer_aloft(evidence: Evidence, height: Floats, settings: Settings) -> Risk:
    """The edge ends a layer aloft, and the top lies below that layer's base.

    Mixing would have levelled a rise of the signal. But humid air makes one too, near cloud and in
    some deep layers, so only a gap under the rise withholds a value.
    """
    levels = centres(evidence.levels)
    inside = (levels > settings.artefact_height) & (levels < height[:, None] - _BASE_BELOW)
    rise = rows.nan_to_zero(-evidence.slow_fall - evidence.slow_noise) * inside
    chance = np.interp(rise.max(axis=1), _BASE, (0, 1)) * ~np.isfinite(evidence.cloud_base)
    base = levels[rise.argmax(axis=1)]
    under = np.where(inside & (levels <= base[:, None]), evidence.signal, np.nan)
    gap = np.asarray((under < _GAP * np.fmax.accumulate(under, axis=1)).any(axis=1))
    return Risk(chance, height - base + 2 * settings.edge_separation, gap)


def of(
    evidence: Evidence,
    height: Floats,
    topped: Mask,
    rivals: Floats,
    floating: Floats,
    expected: Prior,
    settings: Settings,
) -> list[Risk]:
    """`rivals` is the path's own chance of other layers, and `floating` that of `coupling`."""
    topmost, visible = _topmost(evidence, height, settings), ~topped & (height >= evidence.lowest)
    hidden = _hidden(evidence, height, topmost, expected, rivals > _DOUBTED)
    of_edges = (
        _ended(height, topmost, expected, settings).or_else(hidden),
        _unreached(evidence, height, topmost, expected),
        _early_fall(evidence, height, expected),
        _layer_aloft(evidence, height, settings),
    )
    return [
        *(r.where(visible) for r in of_edges),
        _edge_below(evidence, height, expected, settings),
        # Under a cloud that floats, the top may lie at any height.
        Risk(floating, height / np.sqrt(3)).where(topped),
    ]
