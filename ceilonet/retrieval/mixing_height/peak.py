"""Layer tops where the gradient's minimum and the variance's maximum meet.

Source: Vande Hey et al., "Comparison of mixing layer height retrieved by ceilometer and Doppler
lidar", table 1 and eq. 1-2.
"""

from dataclasses import replace

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.grid import CELL
from ceilonet.model.products import CANDIDATES
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height import edges
from ceilonet.retrieval.mixing_height.edges import Candidates, Search

LAYERS = 3
#: The gate length for which the classes of Q were set, m.
_REFERENCE_GATE = 5.0
_PER_KM = 1000.0


def gradient_kernel(width: float) -> Floats:
    """Gives -d/dr of the signal after smoothing with a Gaussian of this full width, per m."""
    deviation = width / np.sqrt(8 * np.log(2))
    half = int(np.ceil(4 * deviation / CELL))
    distance = np.arange(-half, half + 1) * CELL
    weights: Floats = -distance * np.exp(-0.5 * (distance / deviation) ** 2)
    return np.asarray(weights / -(weights * distance).sum())


def window_variance(signal: Floats, width: float) -> Floats:
    window = rows.boxcar(width / CELL)
    return np.maximum(rows.correlate(signal**2, window) - rows.correlate(signal, window) ** 2, 0)


def quality_factor(fall: Floats, variance: Floats, sigma: Floats) -> Floats:
    """Q = (-d beta_s / dr) / sigma_beta0, per km (eq. 1). A clean step scores 12.5.

    Coarser gates hold less noise, and noise alone would score higher in them. So the variance
    is raised by the noise that gates of 5 m would show.
    """
    hidden = sigma**2 * (CELL / _REFERENCE_GATE - 1)
    return np.asarray(_PER_KM * fall / np.sqrt(np.maximum(variance + hidden, 1e-40)))


def classes(quality: Floats, settings: Settings) -> Ints:
    """1 possible, 2 likely, 3 highly likely (eq. 2); 0 for no layer."""
    return np.digitize(np.nan_to_num(quality), settings.peak_classes).astype(np.int8)


def gradient(search: Search, settings: Settings) -> tuple[Floats, Floats]:
    """-d/dr of the smoothed signal, and its noise."""
    kernel = gradient_kernel(settings.peak_smoothing)
    return rows.correlate(search.signal, kernel), search.noise_through(kernel)


def collocated(search: Search, in_height: Floats, in_time: Floats, settings: Settings) -> Mask:
    """Near a maximum of the variance in time and height: a steady layer has none in time."""
    in_time = rows.extend_constant(in_time, search.start, search.stop)
    window = rows.boxcar(settings.peak_smoothing / CELL)
    variance = in_height - search.noise**2 + rows.correlate(in_time, window)
    return rows.running_maximum(
        rows.local_maxima(variance, 2), round(settings.peak_collocation / CELL)
    )


def candidates(
    search: Search,
    variance_in_time: Floats,
    settings: Settings,
    known: tuple[Floats, Floats] | None = None,
) -> Candidates:
    """Up to three layers in the running average."""
    fall, fall_noise = known or gradient(search, settings)
    in_height = window_variance(search.signal, settings.peak_smoothing)
    rating = quality_factor(fall, in_height, search.noise)

    allowed = collocated(search, in_height, variance_in_time, settings)
    allowed &= rating >= settings.peak_classes[0]
    allowed &= fall > settings.edge_snr * fall_noise
    allowed[:, int(settings.peak_max_height / CELL) :] = False
    index, found = edges.strongest(search, fall, allowed, LAYERS, settings, rises=False)
    found = replace(
        found, quality=np.where(np.isnan(found.height), np.nan, rows.take(rating, index))
    )
    spare = ((0, 0), (0, CANDIDATES - LAYERS))
    return Candidates(*(np.pad(a, spare, constant_values=np.nan) for a in vars(found).values()))


def pick(found: Candidates, allowed: Mask, settings: Settings) -> Floats:
    """The lowest layer that is at least likely, or else the lowest possible one."""
    likely = found.quality >= settings.peak_classes[1]
    return found.pick(np.where(allowed, likely * 1e6 - found.height, np.nan))
