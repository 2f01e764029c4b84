"""Days with known mixing layer heights, and the random excerpts of them that make a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.flags import WITHHOLDING
from ceilonet.model.grid import BIN_CENTRES, BIN_EDGES, CELL, STEP
from ceilonet.model.products import Evidence, Source
from ceilonet.retrieval.mixing_height import inputs

EXCERPT_STEPS = 96  # Length of an excerpt in steps of the network, which is 8 hours.
TARGET_WIDTH = 20.0  # Standard deviation of the target distribution of a top at the ground, m.
TARGET_GROWTH = 0.015  # Growth of the target distribution's standard deviation with height.
GAP_PROBABILITY = 0.25  # Probability that a stretch of an excerpt's data is removed.
DROPOUT_PROBABILITY = 0.3  # Probability that single intervals of an excerpt are removed.
DROPOUT_SHARE = 0.04  # Share of the intervals that are removed from such an excerpt.
NO_POSITION_PROBABILITY = 0.06  # Probability that an excerpt loses the sun's position.
NO_VARIABILITY_PROBABILITY = 0.15  # Probability that an excerpt loses the variance in an interval.
_ALL = slice(None)


@dataclass(frozen=True)
class Example:
    """A stretch of evidence with the true heights of some or all of its intervals."""

    evidence: Evidence
    source: Source
    height: Floats  # True mixing layer height of each interval, m; NaN where it is not known.
    visible: Floats  # Probability that the true top of each interval shows in the signal.

    @classmethod
    def of(cls, evidence: Evidence, source: Source, height: Floats, visible: Floats) -> "Example":
        """Return an example in half precision, without the heights that are never retrieved."""
        height = np.minimum(height, evidence.cloud_limit)
        height = np.where(evidence.flags & WITHHOLDING, np.nan, height)
        visible = visible * (height > evidence.lowest + CELL)  # An edge needs a sample below it.
        evidence = evidence.with_levels(len(BIN_CENTRES))
        halves = {f.name: getattr(evidence, f.name).astype("f2") for f in Evidence.profile_fields()}
        return cls(replace(evidence, **halves), source, height, visible)

    def single_precision(self, rows: Ints | slice = _ALL) -> Evidence:
        """Return a copy of some rows of the evidence, in the precision that the tracker uses."""
        part = self.evidence[rows]
        singles = {f.name: getattr(part, f.name).astype("f4") for f in Evidence.profile_fields()}
        return replace(part, **singles)


@dataclass(frozen=True)
class Batch:
    channels: Floats  # The network's input (excerpt, step, bin, channel).
    present: Mask  # Whether each step (excerpt, step) has data.
    target: Floats  # Distribution of the true top (excerpt, step, bin); 0 where it is not known.
    visible: Floats  # Probability (excerpt, step) that the true top shows in the signal.
    weight: float  # Factor on the batch's loss.


def target_distribution(height: Floats) -> Floats:
    """Return a Gaussian (interval, bin) around each height in m, or zeros for a height of NaN."""
    distance = (BIN_CENTRES - height[:, None]) / (TARGET_WIDTH + TARGET_GROWTH * height[:, None])
    density = np.nan_to_num(np.exp(-0.5 * np.minimum(distance**2, 60))) * np.diff(BIN_EDGES)
    return np.asarray(density / density.sum(axis=1, keepdims=True).clip(1e-30), np.float32)


def _surviving_rows(count: int, rng: np.random.Generator) -> Ints:
    kept = np.ones(count, bool)
    if rng.random() < DROPOUT_PROBABILITY:
        kept &= rng.random(count) > DROPOUT_SHARE
    if rng.random() < GAP_PROBABILITY:
        start = rng.integers(count)
        kept[start : start + int(np.exp(rng.uniform(0, np.log(count / 3 + 1))))] = False
    return np.flatnonzero(kept) if kept.any() else np.arange(count)


def _excerpt(example: Example, rng: np.random.Generator) -> tuple[Floats, Mask, Floats, Floats]:
    """Return the fields of a `Batch` for a random excerpt around a known height."""
    time, interval = example.evidence.time, example.source.settings.interval
    known = time[rng.choice(np.flatnonzero(np.isfinite(example.height)))]
    span = np.timedelta64(STEP * (EXCERPT_STEPS - 1), "s")
    first = known - STEP * rng.integers(EXCERPT_STEPS)
    first = min(max(first, time[0]), max(time[-1] - span, time[0]))
    steps = first + STEP * np.arange(EXCERPT_STEPS)
    rows = np.flatnonzero((time >= first) & (time <= first + span))
    rows = rows[_surviving_rows(len(rows), rng)]
    evidence, index = (
        example.single_precision(rows),
        inputs.rows_of_steps(time[rows], steps, interval),
    )
    if rng.random() < NO_VARIABILITY_PROBABILITY:
        evidence.variability[:] = np.nan
    solar = inputs.sunlight(steps, example.source.setup) * (rng.random() > NO_POSITION_PROBABILITY)
    channels = inputs.channels(evidence, index, solar)
    height = np.where(time[rows][index] == steps, example.height[rows][index], np.nan)
    return channels, index >= 0, target_distribution(height), example.visible[rows][index]


def batch(
    examples: Sequence[Example], size: int, rng: np.random.Generator, weight: float = 1.0
) -> Batch:
    """Return random excerpts of random examples, some of them with gaps or missing inputs."""
    excerpts = [_excerpt(examples[n], rng) for n in rng.integers(len(examples), size=size)]
    channels, present, target, visible = map(np.stack, zip(*excerpts, strict=True))
    return Batch(channels, present, target, visible, weight)
