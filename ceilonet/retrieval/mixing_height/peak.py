"""Layer tops where the gradient's minimum and the variance's maximum meet.

Source: Vande Hey et al., "Comparison of mixing layer height retrieved by ceilometer and Doppler
lidar", table 1 and eq. 1-2.
"""

from dataclasses import replace

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.grid import CELL
from ceilonet.model.products import CANDIDATES
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height import edges
from ceilonet.retrieval.mixing_height.edges import Candidates, Search

LAYERS = 3  # Number of layer tops that the paper reports.
_REFERENCE_GATE = 5.0  # Range gate length for which the paper set its quality classes, m.
_PER_KM = 1000.0


def gradient_kernel(width: float) -> Floats:
    """Return the weights, in m-1, that give -d/dr after Gaussian smoothing of this FWHM in m."""
    deviation = width / np.sqrt(8 * np.log(2))
    half = int(np.ceil(4 * deviation / CELL))
    distance = np.arange(-half, half + 1) * CELL
    weights: Floats = -distance * np.exp(-0.5 * (distance / deviation) ** 2)
    return np.asarray(weights / -(weights * distance).sum())


def window_variance(signal: Floats, width: float) -> Floats:
    window = rows.boxcar(width / CELL)
    return np.maximum(rows.correlate(signal**2, window) - rows.correlate(signal, window) ** 2, 0)


def quality_factor(decrease: Floats, variance: Floats, sigma: Floats) -> Floats:
    """Return Q = (-d beta_s / dr) / sigma_beta0 (eq. 1), in km-1. A noise-free step scores 12.5.

    Noise alone would score higher in longer range gates, so the variance is raised by the further
    noise that gates of 5 m would show.
    """
    hidden = sigma**2 * (CELL / _REFERENCE_GATE - 1)
    return np.asarray(_PER_KM * decrease / np.sqrt(np.maximum(variance + hidden, 1e-40)))


def classes(quality: Floats, settings: Settings) -> Ints:
    """Return the quality class (eq. 2): 1 possible, 2 likely, 3 highly likely, and 0 for none."""
    return np.digitize(np.nan_to_num(quality), settings.peak_classes).astype(np.int8)


def gradient(search: Search, settings: Settings) -> tuple[Floats, Floats]:
    """Return -d/dr of the smoothed signal and its noise (interval, cell), in m-2 sr-1."""
    kernel = gradient_kernel(settings.peak_smoothing)
    return rows.correlate(search.signal, kernel), search.noise_through(kernel)


def collocated(search: Search, in_height: Floats, in_time: Floats, settings: Settings) -> Mask:
    """Return which cells lie near a maximum of the sum of the variances in time and in height."""
    in_time = rows.extend_constant(in_time, search.start, search.stop)
    window = rows.boxcar(settings.peak_smoothing / CELL)
    variance = in_height - search.noise**2 + rows.correlate(in_time, window)
    reach = round(settings.peak_collocation / CELL)
    return rows.running_maximum(rows.local_maxima(variance, 2), reach)


def candidates(
    search: Search, in_time: Floats, settings: Settings, known: tuple[Floats, Floats] | None = None
) -> Candidates:
    """Return up to three layer tops of the running average, whose variance is `in_time`."""
    decrease, decrease_noise = known or gradient(search, settings)
    in_height = window_variance(search.signal, settings.peak_smoothing)
    rating = quality_factor(decrease, in_height, search.noise)

    allowed = collocated(search, in_height, in_time, settings)
    allowed &= rating >= settings.peak_classes[0]
    allowed &= decrease > settings.edge_snr * decrease_noise
    allowed[:, int(settings.peak_max_height / CELL) :] = False
    index, found = edges.strongest(search, decrease, allowed, LAYERS, settings, rises=False)
    quality = np.where(np.isnan(found.height), np.nan, rows.take(rating, index))
    found = replace(found, quality=quality)
    spare = ((0, 0), (0, CANDIDATES - LAYERS))
    return Candidates(*(np.pad(a, spare, constant_values=np.nan) for a in vars(found).values()))


def pick(found: Candidates, allowed: Mask, settings: Settings) -> Floats:
    """Return the height (interval,) in m of the lowest likely top, or else of the lowest top."""
    likely = found.quality >= settings.peak_classes[1]
    return found.pick(np.where(allowed, likely * 1e6 - found.height, np.nan))
