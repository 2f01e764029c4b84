"""From the chance of each level to a mixing height with its uncertainty, or the reason for none."""

import numpy as np

from ceilonet.model import flags
from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.flags import WITHHOLDING, Flag
from ceilonet.model.grid import LEVEL, centres
from ceilonet.model.products import Evidence, Source, Track
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height import risks
from ceilonet.retrieval.mixing_height.placing import edge_height
from ceilonet.retrieval.mixing_height.prior import Prior

# These are set so that 95 % of the errors of `python -m benchmarks.fit` lie within twice the
# uncertainty.
#: The power of the chances in the uncertainty: the sky holds more surprises than the fit's days.
#: A value is withheld by the second, more cautious one.
_TEMPERING, _CAUTIOUS = 0.9, 0.72
#: A layer that is seen goes before one that is not, unless it has under this of its chance.
_UNSEEN = 0.2
#: The chance of other layers from which a value is `ambiguous`.
_AMBIGUOUS = 0.15
#: Uncertainty for each unit of relative noise in the 30-minute gradient, m.
_NOISE_BLUR = 800.0
#: Noise grows as range squared, so the half hour's mean is usable this much further than an
#: interval's, even where the signal dims.
_FURTHER = 1.3
#: A height is withheld if its uncertainty exceeds `mlh_max_uncertainty` and this share of it.
_VAGUE = 1 / 4
#: Nor is one given whose uncertainty exceeds both itself and this, m.
_LOW = 300.0
#: The newest height is withheld from this share of `mlh_max_uncertainty`.
_NEWEST = 2 / 3


def likeliest_layer(
    chances: Floats, favour: Floats, lid: Floats, settings: Settings
) -> tuple[Floats, Floats, Floats]:
    """The likeliest layer's height, its usual and cautious uncertainty, and the chance of others.

    A height above the `lid` that cloud sets counts as the lid itself.
    """
    height = centres(chances.shape[1])
    middle = height[rows.correlate(chances * favour, np.hanning(11)[1:-1]).argmax(axis=1)]
    height, middle = np.minimum(height, lid[:, None]), np.minimum(middle, lid)
    near = np.abs(height - middle[:, None]) <= settings.edge_separation
    own = np.where(near, chances, 0)
    best = (own * height).sum(axis=1) / own.sum(axis=1)
    tempered = chances ** np.reshape([_TEMPERING, _CAUTIOUS], (2, 1, 1))
    variance = (tempered * (height - best[:, None]) ** 2).sum(axis=2) / tempered.sum(axis=2)
    uncertainty = np.sqrt(variance + settings.mlh_base_uncertainty**2)
    return np.round(best, 1), np.round(uncertainty, 1), 1 - own.sum(axis=1)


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
    favour = np.where(seen, 1, np.where(shallow, _UNSEEN**4, _UNSEEN))
    height, (uncertainty, cautious), rivals = likeliest_layer(chances, favour, cloud, settings)
    topped = height > base
    visible = ~topped & (height >= evidence.lowest)
    height = np.minimum(np.where(visible, edge_height(height, evidence, settings), height), cloud)

    limit = np.maximum(settings.mlh_max_uncertainty, _VAGUE * height)
    # A cloud may float above the layer. With no edge under it, its uncertainty says enough.
    unrivalled = topped & ~(seen & (levels < base[:, None] - settings.edge_separation)).any(axis=1)
    # Without a position every value is doubtful, and is flagged so.
    spread = np.where(unrivalled | (not placed), uncertainty / 2, cautious)
    vague = spread > np.minimum(limit, np.maximum(height, _LOW))
    # In a weak signal, a broad fall can be the signal's fading as well as an edge.
    noise = rows.zeroed(rows.at(evidence.slow_noise, (height // LEVEL).astype(int)))
    uncertainty = np.hypot(uncertainty, _NOISE_BLUR * np.minimum(noise, 0.3) * ~topped)
    stopped, drop = risks.residual_layer(evidence, height, topped, expected, settings)
    early, rise = risks.early_fall(evidence, height, expected)
    early *= visible
    passed, depth = risks.edge_below(evidence, height, expected, settings)
    elsewhere = early * rise**2 + passed * depth**2
    uncertainty = np.round(np.sqrt(uncertainty**2 + stopped * drop**2 + elsewhere), 1)
    at_risk = (stopped > np.where(expected.night, 0, risks.MOST_HIDDEN)) | (elsewhere > 0)
    vague |= at_risk & (uncertainty > limit)
    # A real layer can swell deeply, so this doubt alone withholds no final value.
    aloft, descent = risks.layer_aloft(evidence, height, settings)
    aloft *= visible
    uncertainty = np.round(np.sqrt(uncertainty**2 + aloft * descent**2), 1)
    # The newest value is acted on, and has no later evidence to correct it.
    vague |= newest & placed & ~topped & (uncertainty > _NEWEST * settings.mlh_max_uncertainty)
    rivals = np.maximum.reduce([rivals, stopped, passed, aloft])

    withheld = evidence.flags & WITHHOLDING != 0
    likely_hidden = (chances * (levels < evidence.lowest[:, None])).sum(axis=1) > 0.5
    hidden = ~withheld & ~topped & (height < evidence.lowest + likely_hidden * LEVEL)
    lost = ~withheld & ~topped & (height > _FURTHER * evidence.highest + settings.edge_separation)
    missing = (
        withheld | hidden | lost | vague | ~(topped | rows.at(seen, (height // LEVEL).astype(int)))
    )
    hidden |= missing & ~withheld & likely_hidden
    doubtful = vague | (rivals > _AMBIGUOUS) | (not placed)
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
