"""What speaks for and against some heights in one interval, as the tracker weighs it."""

import re

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.grid import LEVEL
from ceilonet.model.products import Evidence, Source
from ceilonet.retrieval.mixing_height import likelihood, prior, tracker
from ceilonet.retrieval.mixing_height.evidence import levels
from ceilonet.retrieval.mixing_height.parameters import TRACKER

#: Each term counts towards the first of these whose pattern fits its name.
GROUPS = {
    "the time of day": r"ceiling|floor|dusk|usual",
    "the overlap": r"hidden|instruments|doubted",
    "cloud": r"cloud|deck",
    "depolarisation": r"particles",
    "layers below it": r"below",
    "a wavelet candidate": r"wavelet",
    "a peak candidate": r"peak",
    "another fall of backscatter": r"other_fall|broad_fall",
    "variation in time": r"moving|restless",
    "the aerosol's top, and noise": r"",
}


def scores(evidence: Evidence, source: Source, heights: Floats) -> dict[str, Floats]:
    """Each group's part in the logarithm of each height's likelihood. `evidence` is one row."""
    count = levels(source.settings)
    expected, unlearnt = prior.of(evidence.time, source), np.array([source.overlap is None])
    found = {group: np.zeros(count) for group in GROUPS}
    for _, terms in tracker.terms(evidence.with_levels(count), unlearnt, expected, source.settings):
        for name, score in likelihood.weighted(terms, expected.phases, TRACKER.weights):
            found[next(g for g, pattern in GROUPS.items() if re.search(pattern, name))] += score[0]
    # A height lies between levels: the best one near it stands for it.
    near = ((heights // LEVEL).astype(int)[:, None] + np.arange(-1, 2)).clip(0, count - 1)
    best = near[np.arange(len(near)), np.sum(list(found.values()), axis=0)[near].argmax(axis=1)]
    return {group: score[best] for group, score in found.items()}
