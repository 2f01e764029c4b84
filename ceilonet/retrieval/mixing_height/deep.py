"""A deep layer's top that noise hides in any half hour, and that shows over hours.

Haze that only thins with height is convex: it falls nowhere faster than it has on average since the
lowest air. So a fall counts as far as it exceeds that chord's, which noise hardly touches.
"""

import numpy as np

from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.grid import interval_bounds, interval_end
from ceilonet.model.products import Evidence
from ceilonet.model.settings import Settings
from ceilonet.model.units import HOUR
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height.evidence import noise_of_signal, noisy

#: The signal is averaged over so many levels on either side of a top.
_SIDE = 24
#: Falls are summed over so many whole hours, up to the interval's own. All lie within the tracker's
#: memory.
_HOURS = 1, 2, 4
#: A top is seen from so many deviations of such a sum, while the half hour's own fall has the
#: second. No half hour counts for more than the third. Set with `benchmarks.accuracy smooth`.
_SEEN, _STILL_THERE, _MOST = 4.2, 1.0, 4.0
#: The top lies where the sum has this share of its greatest around, or within so many levels.
_CREST, _NEAR = 0.8, 5


def deviations(evidence: Evidence, settings: Settings) -> Floats:
    """(below - above - the chord's fall) / its noise, where an interval's own signal is noisy."""
    known, signal = np.isfinite(evidence.signal), rows.zeroed(evidence.signal)
    below, above = rows.window_mean(signal, -_SIDE, 0), rows.window_mean(signal, 1, _SIDE + 1)
    # From the middle of the lowest air, whose signal is 1, to that of the air below.
    chord = np.arange(evidence.levels) - _SIDE // 2 - (rows.first(known)[:, None] + 2)
    excess = below - above - (1 - below) * _SIDE / np.maximum(chord, 1)
    ratio = rows.zeroed(excess / (noise_of_signal(evidence, settings) * np.sqrt(2 / _SIDE)))
    counts = ~rows.widest(~known, _SIDE) & (chord >= _SIDE) & noisy(evidence.fall_noise)
    counts[:, -_SIDE:] = False
    return np.asarray(ratio.clip(-_MOST, _MOST) * counts)


def tops(evidence: Evidence, settings: Settings) -> Mask:
    """(interval, level), of whole hours."""
    own, bounds = deviations(evidence, settings), interval_bounds(evidence.time, HOUR)
    ends = interval_end(evidence.time[bounds[:-1]], HOUR)
    hourly, sizes = np.add.reduceat(own, bounds[:-1]), np.diff(bounds)
    # So many intervals share each one's running average, and with it their noise.
    shared = max(settings.peak_window / settings.interval, 1)
    total, count, found = np.zeros(hourly.shape), np.zeros(len(ends)), np.zeros(hourly.shape, bool)
    for back in range(max(_HOURS)):
        earlier = np.searchsorted(ends, ends - back * HOUR)
        there = ends[earlier] == ends - back * HOUR
        total, count = total + hourly[earlier] * there[:, None], count + sizes[earlier] * there
        if back + 1 in _HOURS:
            ratio = total / np.sqrt(np.maximum(count, shared) * shared)[:, None]
            found |= (ratio > _SEEN) & (ratio > _CREST * rows.widest(ratio, _SIDE // 2))
    near = np.repeat(rows.widest(found, _NEAR), sizes, axis=0)
    return np.asarray(near & (rows.widest(own, _NEAR // 2 + 1) > _STILL_THERE))
