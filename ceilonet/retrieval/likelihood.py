"""How well each height would explain an interval, were it the top of the mixing layer.

A mixed layer ends in an edge and has none inside it. So a height gains from an edge at it, up to a
limit, since the strongest edge is seldom the right one, and loses from each edge below it.
Scores are logarithms of likelihood per five minutes.
"""

from dataclasses import dataclass, replace

import numpy as np

from ceilonet.arrays import Floats, Ints, Mask
from ceilonet.atmosphere.sun import Daylight
from ceilonet.grid import LEVEL, centres
from ceilonet.products import Evidence
from ceilonet.retrieval import rows
from ceilonet.settings import Settings
from ceilonet.units import HOUR

#: The 30-minute gradient counts this much, and the interval's own wavelet transform the rest.
_SLOW_SHARE = 0.4
#: It counts this much where the transform's relative noise has reached the second value.
_MOST_SLOW, _DROWNED = 0.85, 0.25
#: A fall of so many deviations is an edge by half.
_EDGE_SIGMAS = 2.2
#: An edge is judged against its neighbours within this many levels; the power sharpens it.
_REACH, _SHARPNESS = 3, 4
#: Gain of a height with a sure edge; with a sure and a strong one; with variance in time.
_EDGE, _STRONG, _VARIANCE = 1.6, 0.2, 0.3
#: Loss for each sure edge below.
_INSIDE = 2.4
#: A rise by this share counts as such an edge too, from this many levels above it.
_ALOFT, _SWELLING = 0.4, 15
#: Gain where an edge could not be seen: below the overlap by night and by day, and lost in noise.
_HIDDEN, _HIDDEN_BY_DAY, _LOST = 0.4, 0.22, 0.2
#: Gain of a cloud base, and loss above an opaque one.
_CLOUD, _ABOVE_CLOUD = 1.5, 4.0
#: Loss for a height well beyond what the sun allows, and for one well short of it.
_TOO_HIGH, _TOO_LOW = 5.0, 1.0
#: How fast a layer grows is less sure than how shallow the night's is.
_TOO_HIGH_BY_DAY = 1.5
#: A night layer can reach this many times its ceiling, and this share of the aerosol's top.
_WINDY, _BELOW_RESIDUAL = 1.4, 0.75
#: Relative deviation in time that is typical of an entrainment zone.
_ENTRAINING = 0.1
#: Sunshine that the ground takes up before any convection is sure, s.
_CALM = 1800.0
#: The floor is this much higher where an edge may be the instrument's own.
_DISTRUST = 1.3
#: Sunshine from which the layer has surely left the lowest few hundred metres, s.
_CONVECTIVE = 5400.0
#: Convection holds the layer up until this share of the day's sunshine, and fades over the second.
_SPENT, _FADING = 0.96, 0.07
#: Convection ends within this time of sunset, s.
_DUSK = 5400.0
#: Intervals that say something of an artefact: in s for each part of the day, and for a whole day.
_LEAST_PART, _LEAST_DAY = 5400, 72_000
#: No overlap errs by more than this share.
_LARGEST_ARTEFACT = 0.45


@dataclass(frozen=True)
class Limits:
    """The heights between which the sun lets a mixing layer lie, m."""

    floor: Floats
    ceiling: Floats
    #: From 0 at night to 1 while the sun can drive convection.
    lit: Floats


def limits(day: Daylight | None, count: int, settings: Settings) -> Limits:
    if day is None:
        return Limits(
            np.zeros(count), np.full(count, float(settings.mlh_max_height)), np.zeros(count)
        )
    lit = np.maximum(day.since_sunrise - settings.growth_delay, 0)
    growth = np.minimum(settings.growth_rate * lit, settings.mlh_max_height)
    left = np.clip(1 - day.since_sunset / max(settings.collapse_delay, 1), 0, 1)
    fading = np.clip((_SPENT - day.share) / _FADING, 0, 1)
    floor = settings.convective_floor * np.sqrt(np.maximum(day.heat - _CALM, 0) / HOUR) * fading
    floor = np.maximum(floor, np.minimum(_DISTRUST * floor, settings.artefact_height))
    return Limits(
        floor, settings.night_ceiling + growth * left**2, np.where(day.since_sunrise > 0, left, 0)
    )


def raised(bounds: Limits, cloud: Floats, aerosol_top: Floats, settings: Settings) -> Limits:
    """The night's ceiling keeps the track off the day's old layer, so well below that it is higher.

    And a low deck stirs the air below it, and keeps the ground from cooling.
    """
    room = np.fmin(_BELOW_RESIDUAL * aerosol_top, _WINDY * settings.night_ceiling)
    deck = np.where(cloud <= settings.overcast_ceiling, cloud + 2 * LEVEL, 0)
    return replace(bounds, ceiling=np.maximum(bounds.ceiling, np.maximum(room, deck)))


def stopped(day: Daylight) -> Floats:
    """The chance that the day's mixing has ended, though its aerosol still stands."""
    return np.where(day.since_sunrise > 0, np.clip(0.5 + day.since_sunset / _DUSK / 2, 0, 1), 0)


def calm(day: Daylight) -> Mask:
    return (day.since_sunset > 0) | (day.heat < _CALM)


def convective(day: Daylight) -> Mask:
    return (day.heat > _CONVECTIVE) & (day.share < 0.9)


def _quantile(values: Floats, share: float, least: float) -> Floats:
    """Of each column's finite values; NaN where there are too few."""
    count = np.isfinite(values).sum(axis=0)
    if not len(values):
        return np.full(values.shape[1], np.nan)
    found = np.sort(values, axis=0)[(count * share).astype(int), np.arange(values.shape[1])]
    return np.where(count >= least, found, np.nan)


def artefact(falls: Floats, mixed: Mask, settings: Settings) -> Floats:
    """The fall that the instrument adds at each low level, from the falls of the past day.

    It is what stays when convection has swept the air clean of layers, if it is there at other
    times too; where there is no convection, what is there nearly always.
    """
    least = _LEAST_PART / settings.interval
    by_day, by_night = _quantile(falls[mixed], 0.5, least), _quantile(falls[~mixed], 0.5, least)
    always = _quantile(falls, 0.1, _LEAST_DAY / settings.interval)
    found = np.where(np.isnan(by_day), always, np.fmin(by_day, by_night))
    return np.asarray(np.nan_to_num(found).clip(0, _LARGEST_ARTEFACT))


def _edges(fall: Floats, noise: Floats, settings: Settings) -> tuple[Floats, Floats]:
    """From 0 to 1: how surely each level is at an edge, and the same only at each edge's middle."""
    fall = np.fmax(fall, 0)
    ratio = (fall / (_EDGE_SIGMAS * np.hypot(np.nan_to_num(noise), settings.aerosol_texture))) ** 3
    sure = ratio / (1 + ratio)
    near = fall / np.maximum(rows.widest(fall, _REACH), np.float32(1e-6))
    return sure * near**_SHARPNESS, sure**2 * (near == 1)


def sun_scores(bounds: Limits, height: Floats) -> Floats:
    over = np.maximum(height - bounds.ceiling[:, None], 0) / (100 + 0.2 * bounds.ceiling[:, None])
    under = np.maximum(1 - height / np.maximum(bounds.floor[:, None], 1), 0)
    strictness = _TOO_HIGH + (_TOO_HIGH_BY_DAY - _TOO_HIGH) * bounds.lit[:, None]
    return np.asarray(-strictness * np.minimum(over, 1.5) - _TOO_LOW * np.minimum(3 * under, 1))


def _edges_below(
    middles: Floats, fall: Floats, noise: Floats, bounds: Limits, settings: Settings
) -> Floats:
    """For each level, how many edges a layer that ended there would hold."""
    height = centres(fall.shape[1]).astype(np.float32)
    # Plumes near the ground make edges inside a convective layer too.
    middles = middles * np.clip(height / np.maximum(bounds.floor[:, None], 1), 0, 1) ** 2
    count = np.zeros(fall.shape, np.float32)
    count[:, _REACH:] = np.cumsum(middles**2, axis=1)[:, :-_REACH]
    # The base of a layer aloft is one too, but haze can swell towards the layer's own top.
    rise = np.minimum(np.fmax(-fall - 3 * noise, 0) / _ALOFT, 1) ** 2
    rise[:, height < settings.artefact_height] = 0
    count[:, _SWELLING:] += np.maximum.accumulate(rise, axis=1)[:, :-_SWELLING]
    return count


def scores(evidence: Evidence, artefacts: Floats, bounds: Limits, settings: Settings) -> Floats:
    """(interval, level), without the sun's own part."""
    height = centres(evidence.levels).astype(np.float32)
    fall, slow = evidence.fall - artefacts, evidence.slow_fall - artefacts
    fast_edge, fast_middle = _edges(fall, evidence.fall_noise, settings)
    slow_edge, slow_middle = _edges(slow, evidence.slow_noise, settings)
    drowned = np.fmin(evidence.fall_noise / _DROWNED, 1)
    share = _SLOW_SHARE + (_MOST_SLOW - _SLOW_SHARE) * drowned**2
    edge = fast_edge + share * (slow_edge - fast_edge)
    middle = fast_middle + share * (slow_middle - fast_middle)
    moving = np.minimum(np.nan_to_num(evidence.deviation) / _ENTRAINING, 1)
    gain = edge * (_EDGE + _STRONG * np.fmin(2 * np.fmax(slow, 0), 1) + _VARIANCE * moving)

    inside = _edges_below(middle, slow, evidence.slow_noise, bounds, settings)
    unseen = np.minimum(np.nan_to_num(evidence.slow_noise) / 0.3, 1) ** 2
    hidden = _HIDDEN + (_HIDDEN_BY_DAY - _HIDDEN) * bounds.lit[:, None]
    gain = np.where(height < evidence.lowest[:, None], hidden, np.maximum(gain, _LOST * unseen))

    base = evidence.cloud_base[:, None]
    at_base = np.exp(-0.5 * (np.minimum(np.abs(height - base), 1000) / (40 + 0.02 * height)) ** 2)
    gain = np.maximum(gain, _CLOUD * at_base)
    above = np.clip((height - base - 2 * LEVEL) / settings.edge_separation, 0, 1)
    return np.asarray(gain - _INSIDE * inside - _ABOVE_CLOUD * above)


def regimes(day: Daylight | None, count: int) -> Ints:
    """0 night, 1 growth, 2 the afternoon, 3 collapse, 4 unknown."""
    if day is None:
        return np.full(count, 4)
    up = day.since_sunset < 0
    evening = np.where(up, day.share > 0.85, day.since_sunset < 3 * HOUR)
    return np.select([evening, up & (day.share < 0.6), up], [3, 1, 2], 0)
