"""The mixing layer height of a series of intervals, from their evidence.

A height depends on the evidence from `MEMORY` before it to `LOOK_AHEAD` after it, and on no other.
"""

from collections.abc import Sequence

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask, Times
from ceilonet.model.configuration.station import Station
from ceilonet.model.configuration.weights import Weights
from ceilonet.model.flags import WITHHOLDING
from ceilonet.model.grid import BIN_CENTRES, STEP
from ceilonet.model.products import Evidence, Source, Track
from ceilonet.model.units import DAY
from ceilonet.retrieval.mixing_height import decoder, inputs, network, prior

_NETWORK_BACK = network.STEPS_BACK + decoder.STEPS_BACK
MEMORY = STEP * (_NETWORK_BACK + inputs.REFERENCE_STEPS)  # Reach of a height into the past, s.
LOOK_AHEAD = STEP * (network.STEPS_AHEAD + decoder.STEPS_AHEAD)  # Reach into the future, s.


def with_signal(evidence: Evidence) -> Evidence:
    """Return the intervals that have a profile. Those of releases before 0.3 have none."""
    evidence = evidence.with_levels(len(BIN_CENTRES))
    return evidence[np.flatnonzero(np.isfinite(evidence.backscatter).any(axis=1))]


def probabilities(
    evidence: Evidence, time: Times, source: Source, weights: Weights
) -> tuple[Floats, Floats]:
    """Return the distribution of the top and its visibility (time, bin) at times `STEP` apart."""
    evidence, shape = with_signal(evidence), (len(time), len(BIN_CENTRES))
    if not len(evidence):
        return np.full(shape, 1 / shape[1], np.float32), np.zeros(shape, np.float32)
    interval = source.settings.interval
    # Steps beyond the evidence are left out, as the network treats them like absent steps.
    back = np.clip((time[0] - evidence.time[0]).astype(int) + interval, 0, MEMORY - STEP) // STEP
    ahead = np.clip((evidence.time[-1] - time[-1]).astype(int) + STEP, 0, LOOK_AHEAD) // STEP
    steps = np.arange(time[0] - back * STEP, time[-1] + ahead * STEP + 1, STEP)
    index = inputs.rows_of_steps(evidence.time, steps, interval)
    channels = inputs.channels(evidence, index, inputs.sunlight(steps, source.setup))
    used = slice(max(back - _NETWORK_BACK, 0), None)
    steps, index = steps[used], index[used]
    top, visible = network.predict(channels[used], index >= 0, weights)
    top *= prior.weights(steps, evidence.cloud_base[index], source)
    top[(index < 0) | (evidence.flags[index] & WITHHOLDING != 0)] = 1
    wanted: Ints = np.searchsorted(steps, time)
    return decoder.distribution(top / top.sum(axis=1, keepdims=True), wanted), visible[wanted]


def track(
    evidence: Evidence, sources: Sequence[Source], station: Station, wanted: Mask | None = None
) -> Track:
    """Return the heights of the wanted intervals; by default, of all.

    Intervals that an earlier release or another model has processed are left out of the result.
    """
    models = station.weights_by_label
    groups: dict[object, list[int]] = {}
    seconds = evidence.time.astype(int)
    days, phases = (seconds - seconds[:1]) // DAY, seconds % STEP  # A day at a time limits memory.
    for row in range(len(evidence)) if wanted is None else np.flatnonzero(wanted).tolist():
        source = sources[evidence.source[row]]
        if source.mlh_model in models:
            place = source.setup.latitude, source.setup.longitude
            key = place, source.settings, source.mlh_model, days[row], phases[row]
            groups.setdefault(key, []).append(row)
    parts = []
    for members in groups.values():
        own = evidence[np.array(members)]
        source = sources[own.source[0]]
        near = evidence.within(own.time[0] - MEMORY - 1, own.time[-1] + source.settings.look_ahead)
        found = probabilities(near, own.time, source, models[source.mlh_model])
        parts.append(decoder.decide(own, *found, source))
    return Track.joined(parts) if parts else Track.blank(evidence.time[:0])
