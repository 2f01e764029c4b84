"""Parameters that make the true heights likely, in the very windows that the tracker uses.

The loss is -log of the chance that the tracker gives to the levels near the truth. Its gradient is
how the chances of all levels and moves shift when those levels are favoured a little, so a second
run of the forward-backward algorithm gives it.
"""

import re
from dataclasses import dataclass

import numpy as np

from ceilonet.model.grid import centres, interval_end
from ceilonet.retrieval.mixing_height import markov, prior, tracker
from ceilonet.retrieval.mixing_height.parameters import Moves, Parameters

#: Terms lie between 0 and 2, and are kept as bytes.
_BYTE = 127
#: The chance that a truth is wrong, or cannot be found. No such interval can dominate the fit.
_MISLABELLED = 0.002
_NUDGE = 1e-4
#: The pull of each weight towards 0, for each interval of the fit.
_DECAY = 4e-4
#: The names of terms that speak against a top, and of those that may do either.
_AGAINST = re.compile(r"_below$|^above_|ceiling$|floor$|^high_|^over_")
_EITHER = re.compile(r"^(may_be|hidden|drowned|aerosol_top)")


@dataclass
class Example:
    """A day on the tracker's grid. `terms` is (step, name, level)."""

    names: list[str]
    terms: np.ndarray
    of_prior: int
    expected: prior.Prior
    near_truth: np.ndarray
    windows: np.ndarray
    wanted: slice


def example(day):
    evidence, source = day.evidence, day.sources[0]
    ends = np.unique(interval_end(evidence.time, 3600))
    grid, windows, wanted = tracker.windows(ends, source.settings)
    expected = prior.of(grid, source)
    unlearnt = np.array([one.overlap is None for one in day.sources])[evidence.source]
    terms, sizes = {}, []
    for at, own in tracker.terms(evidence, unlearnt, expected, source.settings):
        for name, term in own:
            terms[name] = np.zeros((len(grid), evidence.levels), np.uint8)
            terms[name][at] = np.round(term * _BYTE)
        sizes.append(len(terms))
    # A level above opaque cloud stands for its base, and all those within the overlap are alike.
    low, high = evidence.lowest[:, None] - 15, np.fmax(evidence.cloud_limit, day.truth)[:, None]
    height, truth = (np.clip(x, low, high) for x in (centres(evidence.levels), day.truth[:, None]))
    near = np.zeros((len(grid), evidence.levels), np.float32)
    near[np.searchsorted(grid, evidence.time)] = np.nan_to_num(
        np.exp(
            -0.5
            * np.minimum(
                ((height - truth) / (np.reshape(day.error, (-1, 1)) + 0.03 * truth)) ** 2, 50
            )
        )
    ) * (evidence.flags[:, None] & tracker.WITHHOLDING == 0)
    stack = np.stack(list(terms.values()), axis=1)
    return Example(list(terms), stack, sizes[0], expected, near, windows, wanted)


def _expectations(score, regime, matrices):
    """The chances (step, window, level), and the expected count of each move over its chance."""
    likely = np.exp(np.maximum(score - score.max(axis=2, keepdims=True), tracker.LEAST_SCORE))
    before, moved, after = np.ones((3, *likely.shape))
    for step in range(len(likely)):
        moved[step] = markov.step(before[step], regime[step], matrices)
        if step + 1 < len(likely):
            before[step + 1] = moved[step] * likely[step]
    for step in range(len(likely) - 1, 0, -1):
        belief = after[step] * likely[step]
        after[step - 1] = markov.step(belief, regime[step], matrices.transpose(0, 2, 1))
    after *= likely
    after /= (moved * after).sum(axis=2, keepdims=True)
    before /= before.sum(axis=2, keepdims=True)
    moves = [before[regime == kind].T @ after[regime == kind] for kind in range(len(matrices))]
    return moved * after, np.array(moves)


def gradient(chosen, weights, matrices, names):
    """The log-chance of an interval's truth, and its gradient by the weights and by log matrices.

    `chosen` holds an example, one of its windows, and whether the hours after it are still unknown.
    """
    parts, scores = [], []
    for one, window, live in chosen:
        rows, own = one.windows[window], [names.index(name) for name in one.names]
        terms, mixture = one.terms[rows].astype(np.float32), one.expected.phases[rows] / _BYTE
        if live:
            terms[one.wanted.stop :, one.of_prior :] = 0
        scores.append(((mixture @ weights[own].T).astype(np.float32)[:, None] @ terms)[:, 0])
        parts.append((terms, mixture, own))
    score = np.stack(scores, axis=1).astype(float)
    regime = np.stack([one.expected.regime[one.windows[at]] for one, at, _ in chosen], axis=1)
    near = np.stack([one.near_truth[one.windows[at]] for one, at, _ in chosen], axis=1)
    wanted = chosen[0][0].wanted
    near[: wanted.start - 12] = near[wanted.stop :] = 0
    known = near.any(axis=2)
    chances, moves = _expectations(score, regime, matrices)
    right = (chances * near).sum(axis=2) + _MISLABELLED
    nudged = _expectations(score + _NUDGE * near / right[..., None], regime, matrices)
    scale = 1 / (_NUDGE * known.sum())
    by_score = ((nudged[0] - chances) * scale).astype(np.float32)
    by_weights = -_DECAY * weights
    for at, (terms, mixture, own) in enumerate(parts):
        by_weights[own] += (terms @ by_score[:, at, :, None])[..., 0].T @ mixture
    return np.log(right[known]).mean(), by_weights, (nudged[1] - moves) * matrices * scale


def matrices_of(log_moves, levels):
    return np.array([markov.matrix(levels, 300, Moves(*np.exp(row))) for row in log_moves])


def by_moves(by_matrices, log_moves):
    levels = by_matrices.shape[1]
    base = np.log(matrices_of(log_moves, levels))
    shifts = np.eye(log_moves.shape[1]) * _NUDGE
    changes = (np.log(matrices_of(log_moves + shift, levels)) - base for shift in shifts)
    return np.column_stack([(one * by_matrices).sum(axis=(1, 2)) / _NUDGE for one in changes])


def signs(names):
    """The least and the greatest weights. What speaks for a top cannot be fitted to speak against
    it, nor the reverse: such weights would fit the simulator's quirks, and fail on real days."""
    against = np.array([bool(_AGAINST.search(name)) for name in names])
    free = np.array([bool(_EITHER.search(name)) for name in names])
    return np.where(against | free, -np.inf, 0)[:, None], np.where(against & ~free, 0, np.inf)[
        :, None
    ]


class Adam:
    """Kingma and Ba's ascent, within bounds."""

    def __init__(self, values, bounds):
        self._bounds = bounds
        self.values, self._mean, self._square, self._steps = values, 0, 0, 0

    def step(self, slope, rate):
        self._steps += 1
        self._mean += 0.1 * (slope - self._mean)
        self._square += 0.01 * (slope**2 - self._square)
        size = np.sqrt(self._square / (1 - 0.99**self._steps)) + 1e-8
        change = rate * self._mean / (1 - 0.9**self._steps) / size
        self.values = np.clip(self.values + change, *self._bounds)


def parameters(names, weights, log_moves):
    return Parameters(
        {name: tuple(own) for name, own in zip(names, weights.round(3).tolist(), strict=True)},
        tuple(Moves(*(float(f"{value:.3g}") for value in row)) for row in np.exp(log_moves)),
    )
