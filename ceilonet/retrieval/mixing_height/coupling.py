"""Whether a cloud sits on the mixing layer, or floats above it.

In noise no edge may show under a cloud, though the air there is clean. A mean over a great depth
still tells clean air from haze.
"""

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.grid import centres
from ceilonet.model.products import Evidence
from ceilonet.retrieval import rows

#: This upper share of the air that was seen under the cloud is averaged.
_UPPER = 1 / 3
#: Its signal over the lowest air's, as mean and deviation: in a mixed layer, which dims the beam
#: but swells upwards; and in free air, which returns little more than its molecules do.
_MIXED, _FREE = (0.9, 0.25), (0.25, 0.2)
#: Before the air is seen, a base at this height is as likely either, m. The odds that it floats
#: grow as this power of its height: few mixing layers pass 3 km, and many clouds do.
_EVEN_ODDS, _POWER = 2500.0, 4


def floating(evidence: Evidence) -> Floats:
    """The chance that each interval's lowest cloud floats, by Bayes's rule; 1 without cloud."""
    base = np.minimum(evidence.cloud_base, evidence.cloud_limit)
    seen = np.isfinite(evidence.signal) & (centres(evidence.levels) < base[:, None])
    top = rows.last_true(seen) + 1
    upper = seen & rows.range_mask((top * (1 - _UPPER)).astype(int), top, evidence.levels)
    count, share = upper.sum(axis=1), rows.mean_where(evidence.signal, upper)
    scatter = rows.mean_where((evidence.signal - share[:, None]) ** 2, upper)
    noise = scatter / np.maximum(count, 1)

    def log_likelihood(mean: float, deviation: float) -> Floats:
        variance = deviation**2 + noise
        return np.asarray(-((share - mean) ** 2 / variance + np.log(variance)) / 2)

    log_odds = _POWER * np.log(base.clip(1) / _EVEN_ODDS)
    log_odds += (log_likelihood(*_FREE) - log_likelihood(*_MIXED)) * (count > 0)
    return np.asarray((1 + np.tanh(log_odds / 2)) / 2, np.float32)
