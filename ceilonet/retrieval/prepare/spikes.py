"""The removal of the spikes that remain where the firmware has zeroed or removed the noise."""

import numpy as np

from ceilonet.model.arrays import Floats, Ints
from ceilonet.model.products import Source
from ceilonet.retrieval import rows
from ceilonet.retrieval.prepare.noise import Noise

_MIN_DEPTH = 55.0  # Depth from which an echo is no spike of noise, m. Hand-set.
_MIN_SNR = 30.0  # SNR from which an echo is no spike of noise. Hand-set.
_REPEAT_DISTANCE = 30.0  # An echo this near one in the next or last profile is no spike, m.


def removed(beta: Floats, noise: Noise, bounds: Ints, source: Source) -> Floats:
    """Return the backscatter without lone echoes in the profiles whose noise was not measurable.

    A cloud's echo lasts in range or in time, and a spike of noise does neither.
    """
    chosen, setup = np.flatnonzero(noise.assumed), source.setup
    if not len(chosen):
        return beta
    own, sigma, near = beta[chosen], noise.sigma[chosen], setup.gates(_REPEAT_DISTANCE)
    echo, half = own > sigma, max(setup.gates(_MIN_DEPTH / 2), 1)
    deep = ~rows.running_maximum(~echo, half)
    smooth = rows.window_mean(own, -((max(near, 1) - 1) // 2), near // 2 + 1)
    strong, repeated = np.zeros((2, *beta.shape), bool)
    strong[chosen] = rows.running_maximum(smooth > source.settings.cloud_snr * sigma, near)
    same_interval = ~np.isin(np.arange(1, len(beta)), bounds)[:, None]
    repeated[1:] |= strong[:-1] & same_interval
    repeated[:-1] |= strong[1:] & same_interval
    lasting = rows.running_maximum(deep | repeated[chosen] | (own > _MIN_SNR * sigma), 2 * half)
    beta = beta.copy()
    beta[chosen] = np.where(echo & ~lasting, sigma, own)
    return beta
