"""The mixing height as a hidden Markov chain on the 30 m levels."""

from functools import cache

import numpy as np

from ceilonet.model.arrays import Array, Floats, Ints
from ceilonet.model.grid import centres
from ceilonet.retrieval.mixing_height.parameters import TRACKER


@cache
def transitions(levels: int, interval: int) -> Floats:
    """(regime, from, to): the chance of each move within one interval."""
    height = centres(levels)
    move, length = height - height[:, None], interval / 300

    def shares(weights: Array) -> Floats:
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    matrices = []
    for regime, (rise, up, fall, down) in enumerate(TRACKER.moves):
        width = (
            TRACKER.wander + (TRACKER.day_wander if regime else TRACKER.night_wander) * height
        ) * np.sqrt(length)
        matrices.append(
            (1 - rise - fall) * shares(np.exp(-0.5 * np.minimum((move / width[:, None]) ** 2, 100)))
            + rise * shares((move >= 0) * np.exp(-np.abs(move) / (up * length)))
            + fall * shares((move <= 0) * np.exp(-np.abs(move) / (down * length)))
            + TRACKER.jump_chance * length / levels
        )
    return np.array(matrices)


def _step(belief: Floats, regime: Ints, matrices: Floats) -> Floats:
    moved = np.empty_like(belief)
    for kind in set(regime.tolist()):
        own = regime == kind
        moved[own] = belief[own] @ matrices[kind]
    return np.asarray(moved / moved.sum(axis=1, keepdims=True))


def posterior(
    likelihood: Floats, regime: Ints, windows: Ints, wanted: slice, matrices: Floats
) -> Floats:
    """The chance of each level given a whole window, by the forward-backward algorithm.

    `windows` (window, step) holds rows of `likelihood` and `regime`. The result is
    (window, wanted step, level).
    """
    chances = np.empty((len(windows), wanted.stop - wanted.start, likelihood.shape[1]))
    belief: Floats = np.ones(chances[:, 0].shape)
    for step, row in enumerate(windows.T[: wanted.stop]):
        belief = _step(belief, regime[row], matrices) * likelihood[row]
        if step >= wanted.start:
            chances[:, step - wanted.start] = belief
    belief, backwards = np.ones_like(belief), matrices.transpose(0, 2, 1)
    for step in range(windows.shape[1] - 1, wanted.start, -1):
        row = windows[:, step]
        belief = _step(belief * likelihood[row], regime[row], backwards)
        if step <= wanted.stop:
            chances[:, step - 1 - wanted.start] *= belief
    return np.asarray(chances / chances.sum(axis=2, keepdims=True))
