"""The fine-tuning of a model on a station's reference heights, and its score on held-out days."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ceilonet.model.arrays import Floats, Mask, Times
from ceilonet.model.configuration.station import Station
from ceilonet.model.configuration.weights import Weights
from ceilonet.model.errors import CeilonetError
from ceilonet.model.flags import WITHHOLDING
from ceilonet.model.grid import interval_end, nearest
from ceilonet.model.products import Evidence, Source
from ceilonet.model.units import DAY
from ceilonet.retrieval.mixing_height import tracker
from ceilonet.training import descent, examples, simulated
from ceilonet.training.examples import Example
from ceilonet.validation import scores
from ceilonet.validation.reference import Reference

HELD_OUT = 0.25  # Share of the days with references that are kept for scoring.
TOLERANCE = 150.0  # Error up to which a height counts as right, m.
LEARNING_RATE = 0.003  # Greatest spectral norm of an update of a kernel. Hand-set.
EXCERPTS = 4  # Number of real excerpts in each update, and of simulated ones.
REFERENCE_WEIGHT = 0.15  # Weight of the real excerpts' loss, beside the simulated ones'. Hand-set.
UPDATES_PER_SIMULATED_DAY = 2  # Updates for each simulated day that is mixed in.
CHECKED_SHARE = 0.2  # Share of the simulated days that are kept to check for forgetting.


@dataclass(frozen=True)
class Labelled:
    """A station's evidence, with a reference height for some of its intervals."""

    evidence: Evidence
    sources: Sequence[Source]
    height: Floats  # Reference height of each interval, m; NaN where there is none.

    @property
    def days(self) -> Times:
        """The UTC date of each interval. One that ends at midnight belongs to the day before."""
        return (interval_end(self.evidence.time, DAY) - DAY).astype("M8[D]")


@dataclass(frozen=True)
class Outcome:
    weights: Weights
    held_out: Times  # The dates on which the models were scored and not trained.
    scores: list[dict[str, Any]]  # A row for each set of days and for each of the two models.
    better: bool  # Whether the new model beats the old one on the held-out days.


def label(
    evidence: Evidence, sources: Sequence[Source], references: Sequence[Reference], window: int
) -> Labelled:
    """Give each interval the median of the reference heights that are nearest to it in time.

    References further than `window` seconds from any interval, or in fog or rain, are left out.
    """
    time = np.concatenate([reference.time for reference in references])
    height = np.concatenate([reference.height for reference in references])
    rows = nearest(evidence.time, time)
    usable = (np.abs(evidence.time[rows] - time) <= window) & (height > 0)
    usable &= evidence.flags[rows] & WITHHOLDING == 0
    usable &= height < np.array([s.settings.mlh_max_height for s in sources])[evidence.source[rows]]
    order = np.argsort(rows[usable], kind="stable")
    labelled, starts = np.unique(rows[usable][order], return_index=True)
    result = np.full(len(evidence), np.nan)
    result[labelled] = [np.median(part) for part in np.split(height[usable][order], starts)[1:]]
    return Labelled(evidence, sources, result)


def _examples(data: Labelled, chosen: Mask) -> list[Example]:
    """Return an example for each chosen day. It has the hours around that day, without heights."""
    result, time, days = [], data.evidence.time, data.days
    for day in np.unique(days[chosen]):
        own = chosen & (days == day)
        near = (time >= time[own][0] - tracker.MEMORY) & (time <= time[own][-1] + tracker.MEMORY)
        source, height = (
            data.sources[data.evidence.source[own][0]],
            np.where(own, data.height, np.nan),
        )
        result.append(Example.of(data.evidence[near], source, height[near], np.ones(near.sum())))
    return result


def _retrieved(data: Labelled, chosen: Mask, weights: Weights) -> Floats:
    sources = [replace(source, mlh_model=weights.label) for source in data.sources]
    station = Station(model_files={weights.label: weights})
    return tracker.track(data.evidence, sources, station, chosen).mlh


def _score(sets: Sequence[tuple[Labelled, Mask]], weights: Weights) -> dict[str, Any]:
    """Return the scores of a model on the chosen intervals. A missing height counts as a miss."""
    height = np.concatenate([_retrieved(data, chosen, weights) for data, chosen in sets])
    truth = np.concatenate([data.height[chosen] for data, chosen in sets])
    within = round(float(np.mean(np.abs(height - truth) <= TOLERANCE)), 3)
    return scores.score(height, truth) | {"within_150_m": within}


def fine_tune(
    data: Labelled, start: Weights, updates: int, seed: int, advance: Callable[[], object]
) -> Outcome:
    """Return the fine-tuned model with its scores. `advance` is called after each update.

    Half of each update comes from simulated days, so that other weather is not forgotten.
    """
    rng, known = np.random.default_rng(seed), np.isfinite(data.height)
    if len(days := np.unique(data.days[known])) < 2:
        raise CeilonetError(
            f"reference heights match the profiles on {len(days)} day{'s' * (not len(days))}; "
            "training needs two days or more, because whole days are held out for scoring"
        )
    held_out = np.sort(rng.choice(days, max(round(HELD_OUT * len(days)), 1), replace=False))
    scored = known & np.isin(data.days, held_out)
    real = _examples(data, known & ~scored)
    pool = simulated.examples(range(max(updates // UPDATES_PER_SIMULATED_DAY, 10)))
    checked, pool = pool[: (cut := int(CHECKED_SHARE * len(pool)))], pool[cut:]
    arrays = descent.fit(
        start.arrays,
        lambda: [
            examples.batch(real, EXCERPTS, rng, REFERENCE_WEIGHT),
            examples.batch(pool, EXCERPTS, rng),
        ],
        updates,
        LEARNING_RATE,
        normalise=False,
        report=lambda update, loss: advance(),
    )
    tuned = Weights.of("fine-tuned", arrays)
    sets = {
        "held out": [(data, scored)],
        "trained on": [(data, known & ~scored)],
        "simulated": [
            (Labelled(e.single_precision(), [e.source], e.height), e.height * e.visible > 0)
            for e in checked
        ],
    }
    table = [
        {"days": name, "model": when} | _score(members, weights)
        for name, members in sets.items()
        for when, weights in (("before", start), ("after", tuned))
    ]
    return Outcome(tuned, held_out, table, table[1]["within_150_m"] > table[0]["within_150_m"])
