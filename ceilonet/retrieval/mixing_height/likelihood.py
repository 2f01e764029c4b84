"""How well each height would explain an interval, were it the top of the mixing layer.

A mixed layer ends in an edge and has none inside it. Each term says one such thing of every level,
on a scale from 0 to about 1. A level's score is their weighted sum: the logarithm of a likelihood,
for five minutes. Each term has a weight for each phase of the day.
"""

from collections.abc import Iterator

import numpy as np

from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.grid import LEVEL, centres
from ceilonet.model.products import Evidence
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height import coupling, deep
from ceilonet.retrieval.mixing_height.evidence import noisy
from ceilonet.retrieval.mixing_height.prior import Prior
from ceilonet.retrieval.prepare.corrections import default_overlap_error

Terms = Iterator[tuple[str, Floats]]

#: A fall of so many deviations of noise and uneven aerosol is an edge by half.
_EDGE_SIGMAS = 2.2
#: Without any noise, a relative fall must still exceed this.
_LEAST_TEXTURE = 1e-3
#: An edge's own flanks reach this far, and what it stands out from this far, in levels.
_FLANK, _SURROUNDINGS = 3, 14
#: Haze can swell towards a layer's own top over so many levels; a rise further down is a base.
_SWELLING = 15
#: What counts in full: a rise, a deviation in time, a step of depolarisation, and noise.
_RISE, _DEVIATION, _DEPOLARISATION, _DROWNING = 0.4, 0.1, 0.05, 0.3
# Each pair is where a term begins, and how much further it counts in full.
#: The deviation in time over the fall.
_RESTLESS = 0.1, 0.3
#: The shares of the signal that are left above a lasting fall, and in clean air.
_LASTING, _CLEAN = (0.95, 0.25), (0.6, 0.4)
#: The least share of the lowest air's signal to which another is compared.
_LEAST_SIGNAL = 0.05
#: From this depth an overlap hides many a night's layer, m. A shallower one hides fewer.
_DEEP_OVERLAP = 120.0


def _full(values: Floats, at: float) -> Floats:
    """0 for none or NaN, up to 1 at this value."""
    return np.asarray(np.minimum(np.fmax(values, 0) * np.float32(1 / at), 1))


def _sure(fall: Floats, noise: Floats, texture: float) -> Floats:
    ratio = np.fmax(fall, 0) / (_EDGE_SIGMAS * np.sqrt(noise * noise + np.float32(texture**2)))
    ratio *= ratio * ratio
    return np.asarray(ratio / (1 + ratio))


def _near(height: Floats, heights: Floats) -> Floats:
    """1 at each row's height, falling off as far as a layer's top is wide."""
    apart = np.fmin(np.abs(height - heights[:, None]) / (40 + 0.02 * height), 2.5) / 2.5
    return np.asarray(np.square(np.square(1 - apart * apart)))


def _shifted(values: Floats, by: int) -> Floats:
    """What lies so many levels above each, or below if negative; 0 beyond the ends."""
    found = np.zeros_like(values)
    if by > 0:
        found[:, :-by] = values[:, by:]
    else:
        found[:, -by:] = values[:, :by]
    return found


def _below(values: Floats, reduction: np.ufunc, gap: int = _FLANK + 1) -> Floats:
    """The sum or the greatest of what a layer that ended at each level would hold."""
    return _shifted(reduction.accumulate(values, axis=1), -gap)


def near_ends(fall: Floats) -> Mask:
    """Where the filters see level air beyond the ends of the search, and so too small a fall."""
    end = rows.running_maximum(np.isnan(fall), _FLANK)
    end[:, :_FLANK] = end[:, -_FLANK:] = True
    return end


def least_around(values: Floats) -> tuple[Floats, Floats]:
    """In the surroundings below each level, and in those above; infinite where all are NaN."""
    half = _SURROUNDINGS // 2
    found = -rows.running_maximum(rows.pad_edges(np.fmax(-values, -np.inf), half, half), half)
    return found[:, : -2 * half], found[:, 2 * half :]


def prominence(fall: Floats) -> Floats:
    """The fall less the least fall around it. Air that thins evenly with height has none."""
    least = np.minimum(*least_around(np.where(near_ends(fall), np.nan, fall)))
    return np.asarray(fall - np.where(np.isfinite(least), least.clip(0), 0))


def of_prior(expected: Prior, height: Floats) -> Terms:
    """They are bounded, so that clear evidence outweighs them."""
    ceiling, floor, usual = (
        x.astype(np.float32)[:, None] for x in (expected.ceiling, expected.floor, expected.usual)
    )
    over, under = np.log(height / ceiling), np.log(np.maximum(floor, 1) / height)
    yield (
        "over_usual",
        _full(np.log(height / usual), 0.8) * (1 - expected.grown.astype("f4"))[:, None],
    )
    yield "over_ceiling", _full(over - 0.3, 0.6)
    yield "far_over_ceiling", _full(over - 0.8, 0.8)
    yield "under_floor", _full(under, 0.8)
    yield "under_afternoon_floor", _full(under + 0.3, 0.8) * expected.grown.astype("f4")[:, None]
    yield "under_ceiling", _full(-over - 0.4, 2)
    yield "high_at_dusk", _full(np.log(height / 600), 1) * expected.stopped.astype("f4")[:, None]


def _candidates(height: Floats, found: Floats, quality: Floats) -> tuple[Floats, Floats]:
    """1 at a method's candidates, and their quality there."""
    at, rated = np.zeros((2, len(found), len(height)), np.float32)
    for column, rating in zip(found.T, rows.nan_to_zero(quality).T, strict=True):
        if np.isfinite(column).any():
            near = _near(height, column)
            at, rated = np.maximum(at, near), np.maximum(rated, near * rating[:, None])
    return at, rated


def _edges(
    fall: Floats, noise: Floats, settings: Settings
) -> tuple[Floats, Floats, Floats, Floats]:
    """How surely a level is at a faint, a clear and a strong edge; and 1 at each edge's middle."""
    level, standing = np.fmax(fall, 0), prominence(fall)
    crest = level / np.maximum(rows.running_maximum(level, _FLANK), np.float32(1e-6))
    return (
        _sure(standing, noise, settings.aerosol_texture / 2.5),
        _sure(standing, noise, settings.aerosol_texture * 1.5),
        _sure(standing, noise, _LEAST_TEXTURE) * _full(standing, 0.6),
        np.square(np.square(crest)),
    )


def _held(edge: Floats, crest: Floats) -> Floats:
    return np.minimum(_below(edge * edge * (crest == 1), np.add), 2)


def _steps(signal: Floats) -> tuple[Floats, Floats]:
    """The signal just over each level, as a share of that just under it and of the least under it.

    An error of the overlap is a bump or a dip, and leaves the second share near 1. Air above that
    was not seen need not be clean, and so is like the last that was.
    """
    least = np.fmin.accumulate(signal, axis=1)
    # Below the lowest air that is seen, that air stands in.
    least = np.where(np.isnan(least), np.fmax.reduce(least, axis=1, keepdims=True), least)
    seen, signal = np.isfinite(signal), rows.nan_to_zero(signal)
    last = rows.take(signal, rows.last_true(seen))[:, None]
    over = _shifted(rows.running_maximum(signal, 2), _FLANK + 2)
    over = np.where(_shifted(seen, _FLANK + 1), over, np.where(seen, last, np.nan))
    near, far = _shifted(signal, -_FLANK - 1), _shifted(least, -_FLANK)
    return over / np.fmax(near, _LEAST_SIGNAL), over / np.fmax(far, _LEAST_SIGNAL)


def _of_falls(
    evidence: Evidence, height: Floats, doubt: Floats, floor: Floats, settings: Settings
) -> Terms:
    """The two papers' candidates, each by its quality, its strength and its variation in time."""
    moving = _full(evidence.deviation, _DEVIATION)
    # Plumes and the ground's own haze make edges low inside a convective layer too.
    shallow = np.square(np.minimum(height / np.maximum(floor, 1), 1))
    trusted = (1 - doubt) * shallow

    at, rated = _candidates(height, evidence.wavelet, evidence.wavelet_quality)
    faint, clear, _, crest = _edges(evidence.fall, rows.nan_to_zero(evidence.fall_noise), settings)
    yield "wavelet", (at + rated) / 2 * faint * crest * moving
    yield "wavelet_below", _held(at * clear * trusted, crest)

    best = settings.peak_classes[-1]
    at, rated = _candidates(height, evidence.peak, _full(evidence.peak_quality, best))
    fall, noise = evidence.slow_fall, rows.nan_to_zero(evidence.slow_noise)
    faint, clear, strong, crest = _edges(fall, noise, settings)
    # The method drops a fall that is faint, lies above 3 km or has no variance beside it.
    for name, own in (("peak", (at + rated) / 2 * crest), ("other_fall", (1 - at) * crest)):
        yield f"{name}_faint", own * faint
        yield f"{name}_clear", own * clear
        yield f"{name}_strong", own * strong
    edge, middle = clear * crest, clear * (crest == 1)
    yield "moving_fall", faint * crest * moving
    # A strong edge varies much even as it drifts. Thermals make one vary for its strength.
    restless = evidence.deviation / np.fmax(
        rows.running_maximum(rows.nan_to_zero(fall), _FLANK), _DEVIATION
    )
    yield "restless_fall", edge * _full(restless - _RESTLESS[0], _RESTLESS[1])
    yield "faint_under_floor", faint * (1 - strong) * crest * (1 - shallow)
    yield "clear_fall_below", _held(clear * trusted, crest)
    yield "strong_fall_below", _held(strong * trusted, crest)
    yield "may_be_the_instruments", edge * doubt * (1 - moving)
    yield "may_be_the_instruments_below", _below(middle * doubt, np.maximum)
    yield "doubted_strong_below", _below(strong * strong * doubt * (crest == 1), np.maximum)

    left, of_least = _steps(evidence.signal)
    lasting = _below(middle * shallow * _full(_LASTING[0] - of_least, _LASTING[1]), np.maximum)
    yield "lasting_fall_below", lasting
    at_base = _near(height, evidence.cloud_base)
    sitting = 1 - coupling.floating(evidence)[:, None]
    low = (evidence.cloud_base <= settings.overcast_ceiling)[:, None]
    yield "cloud_base", at_base * sitting
    yield "low_cloud_base", at_base * sitting * low
    yield "cloud_with_fall_below", at_base * _below(middle * trusted, np.maximum)
    yield "cloud_with_lasting_fall_below", at_base * lasting

    # What has no residual layer above it may itself be one.
    at_top, rise = _near(height, evidence.aerosol_top), _full(-fall - 3 * noise, _RISE)
    yield "aerosol_top", at_top
    yield "aerosol_top_moving", at_top * moving
    yield "aerosol_top_under_clean_air", edge * _full(_CLEAN[0] - left, _CLEAN[1])
    yield (
        "aerosol_top_under_base",
        edge * _shifted(rows.running_maximum(rise, 2 * _FLANK), 3 * _FLANK),
    )
    base = np.square(rise) * (height > settings.artefact_height / 2)
    # Under a cloud that sits on the layer, a rise with no edge below it is haze that swells.
    base *= 1 - sitting * (1 - _below(middle, np.maximum, 1))
    yield "base_far_below", _below(base, np.maximum, _SWELLING)
    yield "base_below", _below(base, np.maximum, 2 * _FLANK)
    yield "moving", moving * (1 - _full(noise, _DROWNING / 2))


def _of_air(evidence: Evidence, over_ceiling: Floats) -> Terms:
    """What the signal and its depolarisation say, apart from any fall."""
    noise = rows.nan_to_zero(evidence.slow_noise)
    yield "drowned", np.square(_full(noise, _DROWNING))
    # This is no clear evidence, and above the sun's ceiling it would lead to a residual layer.
    broad = _full(evidence.broad_fall, deep.MOST) * (1 - _full(over_ceiling, 0.3))
    yield "broad_fall", broad * noisy(evidence.fall_noise)
    # Noise is taken off, so that a signal which fades into it does not seem thinned.
    thinned = _full(0.85 - evidence.signal - noise * evidence.signal.clip(0.3), 0.5)
    yield "thinned_below", _below(thinned * (noise < _DROWNING), np.maximum, 2 * _FLANK)
    step = _full(evidence.depolarisation_step, _DEPOLARISATION)
    if step.any():
        crest = rows.nan_to_zero(evidence.depolarisation_step)
        crest = crest / np.maximum(rows.running_maximum(crest, _FLANK + 2), np.float32(1e-6))
        yield "other_particles_above", step * np.square(np.square(crest))
        yield "other_particles_below", _below(step * (crest == 1), np.maximum)


def _doubt(evidence: Evidence, height: Floats, unlearnt: Mask, settings: Settings) -> Floats:
    """1 where a fall may be the overlap's: low, and not beyond three times its usual error."""
    doubt = np.zeros(evidence.slow_fall.shape, np.float32)
    low = slice(int(settings.artefact_height // LEVEL) + 1)
    error = default_overlap_error(height[low] - _FLANK * LEVEL, settings).clip(_LEAST_TEXTURE)
    fall = rows.running_maximum(
        rows.nan_to_zero(evidence.slow_fall[:, : low.stop + _FLANK]), _FLANK
    )[:, low]
    near = _full(settings.artefact_height - height[low], max(settings.artefact_height / 3, 1))
    doubt[:, low] = near * _full(3 - fall / error, 1.5) * unlearnt[:, None]
    return doubt


def of_evidence(evidence: Evidence, unlearnt: Mask, expected: Prior, settings: Settings) -> Terms:
    """`unlearnt` marks the rows whose overlap has not been learnt."""
    height = centres(evidence.levels).astype(np.float32)
    doubt = _doubt(evidence, height, unlearnt, settings)
    floor, ceiling = (x.astype(np.float32)[:, None] for x in (expected.floor, expected.ceiling))
    yield from _of_falls(evidence, height, doubt, floor, settings)
    yield from _of_air(evidence, np.log(height / ceiling))

    hidden = (height < evidence.lowest[:, None]).astype(np.float32)
    yield "hidden", hidden * _full(evidence.lowest, _DEEP_OVERLAP)[:, None]
    # A top just under the overlap still shows as a fall in the lowest air.
    first = (evidence.lowest // LEVEL).astype(int)
    yield (
        "hidden_under_fall",
        hidden * _full(rows.take(evidence.slow_fall, first + 1), 0.2)[:, None],
    )
    over = height - evidence.cloud_base[:, None] - 2 * LEVEL
    yield "above_cloud", _full(over, settings.edge_separation)
    yield "above_deck", _full(height - evidence.cloud_limit[:, None] - 2 * LEVEL, 300)


def weighted(terms: Terms, phases: Floats, weights: dict[str, tuple[float, ...]]) -> Terms:
    """`phases` is (interval, phase), as `Prior.phases` gives it."""
    mixed = (np.array(list(weights.values())) @ phases.T).astype(np.float32)
    weight = dict(zip(weights, mixed[:, :, None], strict=True))
    return ((name, term * weight[name]) for name, term in terms)
