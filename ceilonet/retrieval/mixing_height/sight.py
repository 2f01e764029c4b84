"""The levels at which an edge was seen, so that no height rests on the time of day alone."""

import numpy as np

from ceilonet.model.arrays import Floats, Mask, Times
from ceilonet.model.grid import interval_bounds
from ceilonet.model.products import Evidence
from ceilonet.model.settings import Settings
from ceilonet.model.units import HOUR
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height.evidence import noisy
from ceilonet.retrieval.mixing_height.likelihood import least_around, near_ends, prominence

# These are set so that noise shows no edge in air that is level, or that thins evenly.
#: An edge is seen from so many deviations: in one interval, in the half hour around it, or in the
#: mean of an hour's half hours.
_SEEN, _SEEN_IN_HALF_HOUR, _SEEN_IN_HOUR = 5.5, 7.0, 4.0
#: Once seen, it is followed while it has so many deviations, for at most this long in s. That and
#: the hour before it must lie within the tracker's memory.
_FADED, _FOLLOWED = 2.0, 3 * HOUR
#: It is lost if it does not show for this long, s.
_LOST = 900
#: A fall counts as far as it exceeds this multiple of the air's thinning around it: for a new edge,
#: and for one that is followed.
_STEEPER = 2.0, 1.5
#: Noise makes the least of the falls around too small by up to so many deviations.
_LEAST_BY_CHANCE = 3.0
#: The levels above an edge that are clear of its own flank.
_ABOVE = 4, 12
#: In a noisy interval, a fall is held against these levels beside it.
_FLANKS = (-28, -12), (13, 29)
#: An edge counts within so many levels.
_NEAR = 3
#: The relative deviation in time from which a rise is a top. A base that only drifts has less.
_RESTLESS = 0.08
#: The relative fall that air without any layer shows: that is one deviation, beside the noise.
_EVEN_AIR = 0.011


def _thinning(fall: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The fall of the air around each level, apart from its edges: the least on either side.

    The second is the least below, where that is beyond an edge's own flank. Haze that only thins
    falls no faster than that, however soon it levels out above.
    """
    cut, margin = near_ends(fall), _LEAST_BY_CHANCE * noise
    # At the lowest level, half of the filter sees level air.
    below, whole = least_around(fall * (1 + cut.astype(fall.dtype)))[0], np.where(cut, np.nan, fall)
    # Above, the noise is greater and soon makes some fall small. So the mean fall counts there,
    # unless the least is too far under it for chance, as between two edges.
    least, at_most = (least_around(x)[1] for x in (whole, whole + margin))
    mean = rows.window_mean(rows.nan_to_zero(whole), *_ABOVE)
    above = np.maximum(least, mean.clip(at_most - margin, at_most))
    around = np.minimum(below, above)
    clear = rows.range_mask(
        rows.first_true(np.isfinite(fall)) + 2 * _NEAR, fall.shape[1], fall.shape[1]
    )
    return np.where(np.isfinite(around), around.clip(0), 0), np.where(clear, below, 0)


def _nearby(edge: Floats, noise: Floats) -> Floats:
    """The most deviations by which an edge stands out near each level."""
    return rows.running_maximum(rows.nan_to_zero(edge / np.hypot(noise, _EVEN_AIR)), _NEAR)


def _deviations(evidence: Evidence) -> tuple[Floats, Floats, Floats]:
    """Of an edge in the interval; and in the half hour, of a new one and of a followed one."""
    fall = evidence.slow_fall
    thinning, lower = _thinning(fall, evidence.slow_noise)
    # The wavelet is blind to even thinning, but takes its start at the lowest level for an edge.
    sudden = np.minimum(prominence(evidence.fall), evidence.fall - thinning)
    # In a noisy signal the least fall around is low by chance. Air that thins evenly falls on both
    # flanks too, though less than here, where the filter may be wider.
    below, above = (rows.window_mean(rows.nan_to_zero(fall), *side) for side in _FLANKS)
    flanks = np.maximum(2 * np.minimum(below, above) * (noisy(evidence.fall_noise) > 0), lower)
    new, known = (
        _nearby(fall - np.maximum(steeper * thinning, flanks), evidence.slow_noise)
        for steeper in _STEEPER
    )
    return _nearby(sudden, evidence.fall_noise), new, known


def followed(time: Times, plain: Mask, faint: Mask) -> Mask:
    """The plain edges, and the faint ones that go on from them: Canny's two thresholds, in time."""
    found, seconds = plain.copy(), time.astype(np.int64).tolist()
    last_plain, last_shown = np.full((2, plain.shape[1]), -np.inf)
    levels = np.arange(plain.shape[1])
    around = (levels + np.arange(-_NEAR, _NEAR + 1)[:, None]).clip(0, len(levels) - 1)
    for now, is_plain, is_faint, shown in zip(seconds, plain, faint, found, strict=True):
        origin = np.where(last_shown >= now - _LOST, last_plain, -np.inf).take(around).max(axis=0)
        origin[is_plain] = now
        shown |= is_faint & (origin >= now - _FOLLOWED)
        last_plain[shown], last_shown[shown] = origin[shown], now
    return found


def _leading_to(time: Times, plain: Mask, faint: Mask, settings: Settings) -> Mask:
    """The faint edges that grow into plain ones, as far back as the tracker looks ahead."""
    found, unbroken = plain.copy(), np.diff(time) <= np.timedelta64(settings.interval, "s")
    faint = faint[:-1] & unbroken[:, None]
    for _ in range((settings.look_ahead - settings.half_window) // settings.interval):
        found[:-1] |= faint & rows.running_maximum(found[1:], _NEAR)
    return found


def eroded_bases(evidence: Evidence) -> Mask:
    """Where cleaner air eats into a hazy layer from below: a rise that thermals keep moving."""
    rise = _nearby(-evidence.slow_fall, evidence.slow_noise) > _SEEN_IN_HALF_HOUR
    return np.asarray(rise & (evidence.deviation > _RESTLESS))


def other_particles(evidence: Evidence) -> Mask:
    """Where the depolarisation plainly changes."""
    return np.asarray(
        rows.running_maximum(rows.nan_to_zero(evidence.depolarisation_step), _NEAR) > 2 * _EVEN_AIR
    )


def edges(evidence: Evidence, settings: Settings) -> Mask:
    """(interval, level), of whole hours."""
    fast, slow, known = _deviations(evidence)
    bounds, best = interval_bounds(evidence.time, HOUR), np.maximum(fast, slow)
    sizes = rows.interval_sizes(bounds)[:, None]
    in_hour = rows.interval_reduce(np.add, slow.clip(0, 2 * _SEEN), bounds) / sizes
    lasting = (in_hour > _SEEN_IN_HOUR) & (best > _SEEN_IN_HOUR / 2) & (sizes > 5)
    plain = (fast > _SEEN) | (slow > _SEEN_IN_HALF_HOUR) | other_particles(evidence)
    time, faint = evidence.time, known > _FADED
    return followed(time, plain | lasting, faint) | _leading_to(time, plain, faint, settings)
