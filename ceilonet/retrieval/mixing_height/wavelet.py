"""Layer tops by the continuous wavelet transform.

Source: Teschke, Reichardt and Engelbart, "Wavelet algorithm for the estimation of mixing layer
heights with ceilometers", eq. 7-18.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.grid import CELL
from ceilonet.model.products import CANDIDATES
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height import edges
from ceilonet.retrieval.mixing_height.edges import Candidates, Search

#: The share of the signal that stands in for the noise where there is none.
_LEAST_NOISE = 0.003


@cache
def _step_response(order: int) -> tuple[Floats, Floats]:
    """The running integral of a Daubechies wavelet, with its extreme at position 0 and value 1."""
    _, psi, position = pywt.Wavelet(f"db{order}").wavefun(level=10)
    integral = np.cumsum(psi)
    extreme = np.abs(integral).argmax()
    return position - position[extreme], integral / integral[extreme]


def kernel(order: int, scale: float, half: int, mirrored: bool = True) -> Floats:
    """Cell weights of psi((z - h) / a), eq. 7, scaled so that a fall by 1 at h gives 1.

    Orders 2 and 3 are lopsided and would displace an edge. Each is centred on its response to a
    step and averaged with its mirror image, so that any symmetric edge comes out at its height.
    """
    position, response = _step_response(order)
    borders = (np.arange(-half, half + 2) - 0.5) * CELL / scale
    integral = np.interp(borders, position, response, left=0, right=0)
    return np.diff(integral + integral[::-1]) / 2 if mirrored else np.diff(integral)


@cache
def kernels(
    orders: tuple[int, ...], smallest: float, largest: float, mirrored: bool = True
) -> Floats:
    """One row for each order and scale, with the weight that it has in the integral over scales.

    With the 1 / sqrt(a) of eq. 7, a step's transform grows as sqrt(a).
    """
    scales = np.arange(smallest, largest + 1, 2 * CELL)
    weights = np.sqrt(scales) / np.sqrt(scales).mean()
    half = int(np.ceil(max(np.abs(_step_response(n)[0]).max() for n in orders) * largest / CELL))
    return np.array(
        [
            w * kernel(n, a, half, mirrored)
            for n in orders
            for a, w in zip(scales, weights, strict=True)
        ]
    )


def spectrogram(signal: Floats, bank: Floats, signed: bool, power: float) -> Floats:
    """Eq. 11, (sum |W|^p sign W)+, or eq. 10, sum |W|^p; as a mean, in the signal's unit."""
    if signed and power == 1:  # linear, so one convolution does for all scales
        return np.maximum(rows.correlate(signal, bank.mean(axis=0)), 0)
    total = np.zeros(signal.shape)
    for weights in bank:
        transform = rows.correlate(signal, weights)
        total += np.abs(transform) ** power * (np.sign(transform) if signed else 1)
    return np.asarray(np.maximum(total / len(bank), 0) ** (1 / power))


def quality(
    floor: Floats, inside: Mask, index: Ints, half: int, power: float, unit: Floats | float = 1.0
) -> Floats:
    """1 / (1 + P^2) with P = |local variance - global variance|^q of the noise floor, eq. 14-17.

    The paper names no unit. Here the variances are in squares of `unit`, one for each candidate.
    """
    departure = floor - rows.mean_where(floor, inside)[:, None]
    overall = rows.mean_where(departure**2, inside)
    window = index[..., None] + np.arange(-half, half + 1)
    local = np.where(rows.take(inside, window), rows.take(floor, window), 0).var(axis=-1)
    result: Floats = 1 / (1 + ((np.abs(local - overall[:, None]) / unit**2) ** power) ** 2)
    return result


def _sliding_median(signal: Floats, width: float) -> Floats:
    half = max(round(width / CELL / 2), 1)
    padded = rows.pad_edges(signal, half, half)
    return np.sort(sliding_window_view(padded, 2 * half + 1, axis=1))[..., half]


class Transform(NamedTuple):
    smooth: Floats
    strength: Floats
    noise: Floats


def transform(search: Search, settings: Settings) -> Transform:
    """The smoothed signal, its spectrogram, and that one's noise."""
    smoothing = rows.boxcar(settings.wavelet_smoothing / CELL)
    smooth = rows.correlate(search.signal, smoothing)
    bank = kernels(settings.wavelet_orders, settings.wavelet_min_scale, settings.wavelet_max_scale)
    signed = settings.wavelet_spectrogram == "signed"
    strength = spectrogram(smooth, bank, signed, settings.wavelet_power)
    sigma = search.noise_through(np.convolve(bank.mean(axis=0), smoothing))
    return Transform(smooth, strength, sigma)


def candidates(search: Search, settings: Settings, known: Transform | None = None) -> Candidates:
    """The greatest maxima of the spectrogram (eq. 12, 13), each with its quality index."""
    smooth, strength, sigma = known or transform(search, settings)
    signed = settings.wavelet_spectrogram == "signed"
    above_noise = strength > settings.edge_snr * sigma
    index, found = edges.strongest(search, strength, above_noise, CANDIDATES, settings, not signed)

    # A sliding median keeps a clean edge out of the floor, and leaves the rim of a cloud in it. In
    # units of the noise the floor is alike at every height. Its excess is measured against what
    # the candidate's own aerosol may vary, so one that barely rises from the noise rates low too.
    sigma = np.hypot(search.noise, _LEAST_NOISE * smooth).clip(1e-15)
    floor = (search.signal - _sliding_median(search.signal, settings.wavelet_smoothing)) / sigma
    unit = (settings.aerosol_variability * rows.take(smooth / sigma, index)).clip(1e-3)
    half = round(settings.wavelet_quality_window / CELL)
    rating = quality(floor, search.inside, index, half, settings.wavelet_quality_power, unit)
    return replace(found, quality=np.where(np.isnan(found.height), np.nan, rating))


def pick(found: Candidates, allowed: Mask, settings: Settings) -> Floats:
    """The candidate of the best quality (eq. 18); the strongest of several that are as good."""
    rating = np.where(allowed, np.nan_to_num(found.quality, nan=-1), -1)
    tied = rating >= rating.max(axis=1, keepdims=True) - settings.wavelet_quality_tie
    return found.pick(np.where(allowed & tied, found.strength, np.nan))
