"""The mixing height as a hidden Markov chain on the 30 m levels."""

from functools import cache

import numpy as np

from ceilonet.model.arrays import Array, Floats, Ints
from ceilonet.model.grid import centres
from ceilonet.retrieval.mixing_height.parameters import Moves

#: The chance of a jump is that to any of so many levels.
_JUMP_LEVELS = 100


def matrix(levels: int, interval: int, moves: Moves) -> Floats:
    """(from, to): the chance of each move within one interval."""
    height = centres(levels)
    move, length = height - height[:, None], interval / 300

    def shares(weights: Array) -> Floats:
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    width = (moves.wander + moves.wander_share * height[:, None]) * np.sqrt(length)
    return shares(
        shares(np.exp(-0.5 * np.minimum((move / width) ** 2, 100)))
        + moves.rise * shares((move >= 0) * np.exp(-np.abs(move) / (moves.rise_size * length)))
        + moves.fall * shares((move <= 0) * np.exp(-np.abs(move) / (moves.fall_size * length)))
        + length * np.where(move > 0, moves.jump_up, moves.jump_down) / _JUMP_LEVELS
    )


@cache
def transitions(levels: int, interval: int, regimes: tuple[Moves, ...]) -> Floats:
    """(regime, from, to)."""
    return np.array([matrix(levels, interval, moves) for moves in regimes])


def step(belief: Floats, regime: Ints, matrices: Floats) -> Floats:
    moved, kinds = np.empty_like(belief), set(regime.tolist())
    for kind in kinds:
        own = regime == kind if len(kinds) > 1 else slice(None)
        # Row by row: for a live job's two or three, one product of matrices takes twice as long.
        moved[own] = (belief[own, None] @ matrices[kind])[:, 0]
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
    for at, row in enumerate(windows.T[: wanted.stop]):
        belief = step(belief, regime[row], matrices) * likelihood[row]
        if at >= wanted.start:
            chances[:, at - wanted.start] = belief
    belief, backwards = np.ones_like(belief), matrices.transpose(0, 2, 1)
    for at in range(windows.shape[1] - 1, wanted.start, -1):
        row = windows[:, at]
        belief = step(belief * likelihood[row], regime[row], backwards)
        if at <= wanted.stop:
            chances[:, at - 1 - wanted.start] *= belief
    return np.asarray(chances / chances.sum(axis=2, keepdims=True))
