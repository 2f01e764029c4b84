"""The best path of the mixing height through time, with its uncertainty.

Each UTC hour is tracked in a window of its own, so a value depends on the evidence from `MEMORY`
before its hour to `Settings.look_ahead` after it, and on nothing else.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ceilonet.model.arrays import Ints, Mask, Times
from ceilonet.model.flags import WITHHOLDING
from ceilonet.model.grid import centres, interval_end
from ceilonet.model.products import Evidence, Source, Track
from ceilonet.model.settings import Settings
from ceilonet.model.units import HOUR
from ceilonet.retrieval.mixing_height import deep, likelihood, markov, prior, sight, verdict
from ceilonet.retrieval.mixing_height.evidence import levels, noisy
from ceilonet.retrieval.mixing_height.parameters import TRACKER, Parameters
from ceilonet.retrieval.mixing_height.prior import Prior

#: A window begins this long before its hour, s.
MEMORY = 4 * HOUR
#: Hours that are tracked at a time, which bounds the memory.
_MOST_HOURS = 48
#: No level's score counts as less than this under the best.
LEAST_SCORE = -40.0
#: A top is sought in the noise only where the path has this chance to be there, which saves time.
_WORTH_SEEKING = 0.01


def windows(ends: Times, settings: Settings) -> tuple[Times, Ints, slice]:
    """A grid of intervals, each hour's window as indices into it, and the hour's own steps."""
    step = settings.interval
    offsets = np.arange(-MEMORY - HOUR + step, settings.look_ahead - settings.half_window + 1, step)
    grid, index = np.unique(ends[:, None] + offsets.astype("m8[s]"), return_inverse=True)
    return grid, index.reshape(len(ends), -1), slice(MEMORY // step, (MEMORY + HOUR) // step)


def terms(
    evidence: Evidence, unlearnt: Mask, expected: Prior, settings: Settings
) -> Iterator[tuple[Ints, likelihood.Terms]]:
    """Rows of `expected`, and their terms: the prior's for all, the rest where the air was seen."""
    height = centres(evidence.levels).astype(np.float32)
    yield np.arange(len(expected)), likelihood.of_prior(expected, height)
    _, at, found = np.intersect1d(expected.time, evidence.time, True, return_indices=True)
    seen = evidence.flags[found] & WITHHOLDING == 0
    if seen.any():
        yield (
            at[seen],
            likelihood.of_evidence(
                evidence[found[seen]], unlearnt[found[seen]], expected[at[seen]], settings
            ),
        )


def _hours(
    evidence: Evidence, unlearnt: Mask, source: Source, ends: Times, fitted: Parameters
) -> Track:
    """The track in the hours with these ends, by one source's settings and position."""
    settings = source.settings
    step, count = settings.interval, levels(settings)
    evidence = evidence.with_levels(count)
    grid, index, wanted = windows(ends, settings)
    expected, score = prior.of(grid, source), np.zeros((len(grid), count))
    for at, own in terms(evidence, unlearnt, expected, settings):
        weighted = likelihood.weighted(own, expected.phases[at], fitted.weights)
        score[at] += sum(term for _, term in weighted)
    score = (score - score.max(axis=1, keepdims=True)) * min(step / 300, 6)
    matrices = markov.transitions(count, step, fitted.moves)
    likely = np.exp(np.maximum(score, LEAST_SCORE))
    chances = markov.posterior(likely, expected.regime, index, wanted, matrices).reshape(-1, count)
    steps = index[:, wanted].ravel()
    inside = np.flatnonzero(np.isin(interval_end(evidence.time, HOUR), ends))
    # A row of another length of interval takes the next step of this one's.
    nearest = np.searchsorted(grid[steps], evidence.time[inside])
    newest = ~np.isin(evidence.time[inside] + step, evidence.time)
    newest &= (
        settings.look_ahead - settings.half_window >= step
    )  # or the next lies beyond the window
    chances, edges = chances[nearest], sight.edges(evidence, settings)[inside]
    in_noise = noisy(evidence.fall_noise[inside]) > 0
    in_noise &= (chances * in_noise).sum(axis=1, keepdims=True) > _WORTH_SEEKING
    if in_noise.any():
        fall = np.full(score.shape, np.nan)
        _, at, found = np.intersect1d(grid, evidence.time, True, return_indices=True)
        fall[at] = evidence.broad_fall[found]
        edges |= in_noise & deep.tops(fall, index, wanted, step).reshape(-1, count)[nearest]
    return verdict.track(evidence[inside], chances, expected[steps[nearest]], edges, newest, source)


def track(
    evidence: Evidence,
    sources: Sequence[Source],
    ends: Times | None = None,
    fitted: Parameters = TRACKER,
) -> Track:
    """The track in the hours with these ends; by default, in all that have evidence."""
    hour = interval_end(evidence.time, HOUR)
    last = np.flatnonzero(np.append(hour[1:] != hour[:-1], True)[: len(hour)])
    last = last if ends is None else last[np.isin(hour[last], ends)]
    alike: dict[object, tuple[Source, list[np.datetime64]]] = {}
    for row in last.tolist():
        source = sources[evidence.source[row]]
        setup, batch = source.setup, hour[row].astype(int) // (_MOST_HOURS * HOUR)
        key = setup.instrument, setup.latitude, setup.longitude, source.settings, batch
        alike.setdefault(key, (source, []))[1].append(hour[row])
    parts, unlearnt = [], np.array([source.overlap is None for source in sources], bool)
    for source, hours in alike.values():
        near = (hour > hours[0] - MEMORY - HOUR) & (hour <= hours[-1] + HOUR)
        parts.append(
            _hours(evidence[near], unlearnt[evidence.source[near]], source, np.array(hours), fitted)
        )
    return Track.joined(parts) if parts else Track.blank(evidence.time[:0])
