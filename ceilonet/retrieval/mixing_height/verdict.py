"""From the chance of each level to a mixing height with its uncertainty, or the reason for none."""

import numpy as np

from ceilonet.model import flags
from ceilonet.model.arrays import Array, Floats, Mask
from ceilonet.model.flags import WITHHOLDING, Flag
from ceilonet.model.grid import LEVEL, centres
from ceilonet.model.products import Evidence, Source, Track
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height import coupling, risks, sight
from ceilonet.retrieval.mixing_height.placing import edge_height
from ceilonet.retrieval.mixing_height.prior import Prior

# These are set so that 95 % of the errors of `python -m benchmarks.fit` lie within twice the
# uncertainty.
#: A layer that is seen goes before one that is not, unless it has under this of its chance.
_UNSEEN = 0.2
#: The same for a plain edge at night, against the top of the aerosol above it.
_RESIDUAL = 0.01
#: The chance of other layers from which a value is `ambiguous`.
_AMBIGUOUS = 0.15
#: Uncertainty for each unit of relative noise in the 30-minute gradient, m.
_NOISE_BLUR = 800.0
#: The same for each m of height: a deeper layer has a deeper zone in which its top may lie.
_ENTRAINMENT = 0.02
#: Noise grows as range squared, so the half hour's mean is usable this much further than an
#: interval's, even where the signal dims. An edge can show the second times as far, over hours.
_FURTHER = 1.3, 2.0
#: A height is withheld if its uncertainty exceeds `mlh_max_uncertainty` and this share of it.
_VAGUE = 1 / 4
#: The newest height is withheld from `mlh_max_uncertainty`, and at night from this share of it.
_NEWEST_AT_NIGHT = 2 / 3


def _at(values: Array, height: Floats) -> Array:
    return rows.take(values, (height // LEVEL).astype(int))


def likeliest_layer(
    chances: Floats, favour: Floats, lid: Floats, settings: Settings
) -> tuple[Floats, Floats, risks.Risk]:
    """The likeliest layer's height, its uncertainty, and the part that other layers have in that.

    A height above the `lid` that cloud sets counts as the lid itself.
    """
    height = centres(chances.shape[1])
    middle = height[rows.correlate(chances * favour, np.hanning(11)[1:-1]).argmax(axis=1)]
    height, middle = np.minimum(height, lid[:, None]), np.minimum(middle, lid)
    near = np.abs(height - middle[:, None]) <= settings.edge_separation
    own, others = chances * near, chances * ~near
    best = (own * height).sum(axis=1) / own.sum(axis=1)
    squares, chance = (height - best[:, None]) ** 2, others.sum(axis=1)
    uncertainty = np.sqrt((chances * squares).sum(axis=1) + settings.mlh_base_uncertainty**2)
    distance = np.sqrt((others * squares).sum(axis=1) / np.maximum(chance, 1e-30))
    return np.round(best, 1), np.round(uncertainty, 1), risks.Risk(chance, distance, False)


def _with_risks(
    uncertainty: Floats, limit: Floats, doubts: list[risks.Risk]
) -> tuple[Floats, Mask, Floats]:
    """The whole uncertainty, whether the risks take it over the limit, and the greatest risk."""
    decisive = sum(risk.variance * risk.withholds for risk in doubts)
    whole = np.sqrt(uncertainty**2 + sum(risk.variance for risk in doubts))
    chance = np.maximum.reduce([risk.chance * (risk.distance > 0) for risk in doubts])
    return np.round(whole, 1), (decisive > 0) & (uncertainty**2 + decisive > limit**2), chance


def track(
    evidence: Evidence, chances: Floats, expected: Prior, edges: Mask, newest: Mask, source: Source
) -> Track:
    """`edges` is as `sight` gives it; `newest` marks the intervals that no other follows."""
    settings, placed = source.settings, source.setup.latitude is not None
    cloud = np.floor(evidence.cloud_limit.astype(float) * 10) / 10
    base, levels = np.minimum(evidence.cloud_base, cloud) - 2 * LEVEL, centres(evidence.levels)
    seen = edges & (levels >= evidence.lowest[:, None]) | (levels > base[:, None])
    # Where all the aerosol lies in one shallow layer, its top is the best that can be said.
    shallow = evidence.aerosol_top[:, None] < settings.night_ceiling
    # Nor is a change of the particles themselves passed over for a layer that is only supposed.
    parted = sight.other_particles(evidence).any(axis=1, keepdims=True)
    favour = np.where(seen, 1, np.where(shallow | parted, _UNSEEN**4, _UNSEEN))
    # Where the path is torn between two edges at night, the upper is likelier an old layer's.
    lowest_seen = levels[rows.first_true(seen).clip(0, len(levels) - 1)][:, None]
    favour *= np.where(expected.night[:, None], np.minimum(lowest_seen / levels, 1) ** 2, 1)
    favour *= np.where(risks.residual(evidence, expected, settings), _RESIDUAL, 1)
    height, uncertainty, others = likeliest_layer(chances, favour, cloud, settings)
    rivals = others.chance
    # Convective air without an edge is mixed up to its cloud, though that be too ragged to follow.
    edgeless = ~(seen & (levels < base[:, None] - settings.edge_separation)).any(axis=1)
    floating = coupling.floating(evidence)
    capped = edgeless & (floating < _AMBIGUOUS) & (base < expected.usual) & (expected.lit == 1)
    capped &= ~_at(seen, height)
    lift = np.where(capped, np.floor(base + 2 * LEVEL) - height, 0)
    height, uncertainty = height + lift, np.hypot(uncertainty, lift)
    rivals = np.where(lift > settings.edge_separation, np.maximum(rivals, 1 - rivals), rivals)
    topped = height > base
    visible = ~topped & (height >= evidence.lowest)
    height = np.minimum(np.where(visible, edge_height(height, evidence, settings), height), cloud)

    limit = np.maximum(settings.mlh_max_uncertainty, _VAGUE * height)
    # A cloud may float above the layer. With no edge under it, its uncertainty says enough.
    unrivalled = topped & edgeless
    # Without a position every value is doubtful, and is flagged so.
    vague = uncertainty > np.where(unrivalled | (not placed), 2 * limit, limit)
    # In a weak signal, a broad fall can be the signal's fading as well as an edge.
    noise = rows.nan_to_zero(_at(evidence.slow_noise, height))
    blur = np.hypot(_NOISE_BLUR * np.minimum(noise, 0.3), _ENTRAINMENT * height)
    uncertainty = np.hypot(uncertainty, blur * ~topped)
    doubts = risks.of(evidence, height, topped, rivals, floating, expected, settings)
    # Other layers count twice: the sky holds more surprises than the fit's days. The newest
    # interval's chances are wide enough, since nothing later has narrowed them.
    doubts.append(others.where(~newest))
    uncertainty, too_risky, risk = _with_risks(uncertainty, limit, doubts)
    # The newest value is acted on, and has no later evidence to correct it.
    strict = np.where(expected.night, _NEWEST_AT_NIGHT, 1) * settings.mlh_max_uncertainty
    vague |= too_risky | newest & placed & ~topped & (uncertainty > strict)

    withheld = evidence.flags & WITHHOLDING != 0
    likely_hidden = (chances * (levels < evidence.lowest[:, None])).sum(axis=1) > 0.5
    hidden = ~withheld & ~topped & (height < evidence.lowest + likely_hidden * LEVEL)
    eroded = _at(sight.eroded_bases(evidence), height) & (expected.lit == 1) & np.isinf(base)
    shown = topped | eroded | _at(seen, height)
    reach = np.where(shown, _FURTHER[1], _FURTHER[0]) * evidence.highest + settings.edge_separation
    lost = ~withheld & ~topped & (height > reach)
    missing = withheld | hidden | lost | vague | ~shown
    hidden |= missing & ~withheld & likely_hidden
    doubtful = vague | (np.maximum(rivals, risk) > _AMBIGUOUS) | (not placed)
    bits = (
        evidence.flags
        | flags.where(cloud <= settings.mlh_max_height, Flag.CLOUD)
        | flags.where(topped & ~missing, Flag.CLOUD_TOPPED)
        | flags.where(~withheld & doubtful, Flag.AMBIGUOUS)
        | flags.where(not placed, Flag.NO_POSITION)
        | flags.where(missing & ~withheld, Flag.NO_LAYER)
        | flags.where(lost, Flag.LOW_SIGNAL)
        | flags.where(hidden, Flag.BELOW_OVERLAP)
    )
    height = np.where(missing, np.nan, height).astype(np.float32)
    return Track(
        evidence.time,
        evidence.source,
        mlh=height,
        mlh_uncertainty=np.where(missing, np.nan, uncertainty).astype(np.float32),
        mlh_flags=bits,
        aerosol_top=np.where(height > evidence.aerosol_top, height, evidence.aerosol_top),
    )
