"""From the network's probabilities to a height with its uncertainty, or the reason for none.

docs/methods.md gives the equations, and the origin of the constants.
"""

import numpy as np

from ceilonet.model import flags
from ceilonet.model.arrays import Floats, Ints
from ceilonet.model.flags import WITHHOLDING, Flag
from ceilonet.model.grid import BIN_CENTRES, BIN_EDGES, LEVEL
from ceilonet.model.products import Evidence, Source, Track
from ceilonet.retrieval import rows

STEPS_BACK = 12  # Number of earlier steps that the forward pass takes in.
STEPS_AHEAD = 4  # Number of later steps that the backward pass takes in.
NEIGHBOUR_EXPONENT = 0.35  # Power of other steps' probabilities, which share most of their input.
MOVE_SCALE = 1.0  # Mean distance that a top moves in one step, in bins.
JUMP_PROBABILITY = 1e-4  # Probability that a top moves to an arbitrary bin in one step.
TEMPERATURE = 1.5  # The probabilities are raised to 1 / this, to allow for real skies.
DOUBT = 0.25  # Weight of the tempered probabilities, beside the smoothed ones.
BLUR = 1.5  # Standard deviation, in bins, by which other instruments place the same top elsewhere.
MIN_VISIBLE = 0.5  # Least probability that the top is visible, for a height to be given.
MAX_RELATIVE_UNCERTAINTY = 0.25  # Share of a deep layer's height that its uncertainty may reach.
ENTRAINMENT_ZONE = 0.15  # Half the depth of the zone around a top, divided by its height.
HIDDEN_PROBABILITY = 0.3  # Probability below the overlap from which that explains an unseen top.
AMBIGUOUS_PROBABILITY = 0.15  # Probability of other layers from which a height is `ambiguous`.


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def transitions(bins: int) -> Floats:
    """Return the symmetric weights (from, to) of a top's moves in one step."""
    distance = np.abs(np.arange(bins) - np.arange(bins)[:, None])
    moves = np.exp(-distance / MOVE_SCALE) / (2 * MOVE_SCALE) + JUMP_PROBABILITY / bins
    return np.asarray(moves, np.float32)


def smooth(probability: Floats, wanted: Ints) -> Floats:
    """Return the wanted steps' posterior (step, bin) by the forward-backward algorithm.

    Each step has its own window, so there are no seams and no dependence on the order of arrival.
    """
    moves, posterior = transitions(probability.shape[1]), probability[wanted]
    padding = (STEPS_BACK, STEPS_AHEAD), (0, 0)
    likelihood = np.pad(probability**NEIGHBOUR_EXPONENT, padding, constant_values=1)
    for lags in (range(-STEPS_BACK, 0), range(STEPS_AHEAD, 0, -1)):
        message = np.ones_like(posterior)
        for lag in lags:
            message = _normalised(message * likelihood[wanted + STEPS_BACK + lag])
            message = (message[:, None] @ moves)[:, 0]
        posterior = _normalised(posterior * message)
    return posterior


def distribution(probability: Floats, wanted: Ints) -> Floats:
    """Return the calibrated probability (step, bin) of the top being in each bin."""
    tempered = _normalised(probability[wanted] ** (1 / TEMPERATURE))
    mixture = (1 - DOUBT) * smooth(probability, wanted) + DOUBT * tempered
    kernel = np.exp(-0.5 * (np.arange(-6, 7) / BLUR) ** 2)
    return _normalised(rows.correlate(mixture, kernel))


def quantile(probability: Floats, level: float) -> Floats:
    """Return the height (row,) in m below which a distribution has this much probability."""
    cumulative = np.cumsum(probability, axis=1, dtype=float)
    index = rows.first_true(cumulative >= level)
    above = (rows.take(cumulative, index) - level) / rows.take(probability, index)
    return np.asarray(BIN_EDGES[index + 1] - above * np.diff(BIN_EDGES)[index])


def same_layer(height: Floats, source: Source) -> Floats:
    """Return the distance in m within which other heights belong to the same layer top."""
    return np.asarray(np.maximum(source.settings.edge_separation, ENTRAINMENT_ZONE * height))


def decide(evidence: Evidence, probability: Floats, visible: Floats, source: Source) -> Track:
    """Return the products of each interval's distribution and visibility (interval, bin).

    The mixing layer ends at opaque cloud, so the probability above its base counts at the base.
    """
    settings, placed = source.settings, source.setup.latitude is not None
    lid = np.floor(evidence.cloud_limit.astype(float) * 10) / 10
    lower, height, upper = (np.minimum(quantile(probability, q), lid) for q in (0.1, 0.5, 0.9))
    distance = np.minimum(BIN_CENTRES, lid[:, None]) - height[:, None]
    uncertainty = np.sqrt(
        (probability * distance**2).sum(axis=1) + settings.mlh_base_uncertainty**2
    )

    measurable = probability * (evidence.lowest[:, None] < BIN_CENTRES)
    visibility = (measurable * visible).sum(axis=1) / np.maximum(measurable.sum(axis=1), 1e-30)
    in_range = (evidence.lowest < height) & (height < settings.mlh_max_height)
    seen = (visibility >= MIN_VISIBLE) & in_range
    limit = np.maximum(settings.mlh_max_uncertainty, MAX_RELATIVE_UNCERTAINTY * height)
    dry = evidence.flags & WITHHOLDING == 0
    given = dry & seen & (uncertainty <= limit)

    reach = same_layer(height, source)
    rivals = (probability * (np.abs(distance) > reach[:, None])).sum(axis=1)
    doubtful = seen & ((rivals > AMBIGUOUS_PROBABILITY) | ~given) | (not placed)
    hidden = ~seen & (1 - measurable.sum(axis=1) > HIDDEN_PROBABILITY)
    in_noise = (evidence.highest < upper) & (evidence.highest + reach < lid) & ~hidden
    cloud_base = np.minimum(evidence.cloud_base, lid)
    bits = (
        evidence.flags
        | flags.where(lid <= settings.mlh_max_height, Flag.CLOUD)
        | flags.where(given & (height > cloud_base - reach + LEVEL), Flag.CLOUD_TOPPED)
        | flags.where(dry & doubtful, Flag.AMBIGUOUS)
        | flags.where(not placed, Flag.NO_POSITION)
        | flags.where(dry & ~given, Flag.NO_LAYER)
        | flags.where(dry & seen & ~given, Flag.TOO_UNCERTAIN)
        | flags.where(dry & hidden, Flag.BELOW_OVERLAP)
        | flags.where(dry & ~given & in_noise, Flag.LOW_SIGNAL)
    )
    height, uncertainty, lower, upper = (
        np.where(given, values.round(1), np.nan).astype(np.float32)
        for values in (height, uncertainty, lower, upper)
    )
    aerosol_top = np.where(height > evidence.aerosol_top, height, evidence.aerosol_top)
    return Track(
        evidence.time, evidence.source, height, uncertainty, lower, upper, bits, aerosol_top
    )
