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
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.grid import CELL
from ceilonet.model.products import CANDIDATES
from ceilonet.retrieval import rows
from ceilonet.retrieval.mixing_height import edges
from ceilonet.retrieval.mixing_height.edges import Candidates, Search

_LEAST_NOISE = 0.003  # Least noise that is assumed, as a fraction of the signal. Hand-set.


@cache
def _step_response(order: int) -> tuple[Floats, Floats]:
    """Return the positions and values of a Daubechies wavelet's integral, whose peak is (0, 1)."""
    _, psi, position = pywt.Wavelet(f"db{order}").wavefun(level=10)
    integral = np.cumsum(psi)
    extreme = np.abs(integral).argmax()
    return position - position[extreme], integral / integral[extreme]


def kernel(order: int, scale: float, half: int, mirrored: bool = True) -> Floats:
    """Return the weights of psi((z - h) / a), eq. 7, scaled so that a unit step at h gives 1.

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
    """Return a kernel for each order and scale, weighted for the integral over scales.

    With the 1 / sqrt(a) of eq. 7, a step's transform grows as sqrt(a).
    """
    scales = np.arange(smallest, largest + 1, 2 * CELL)
    weights = np.sqrt(scales) / np.sqrt(scales).mean()
    half = int(np.ceil(max(np.abs(_step_response(n)[0]).max() for n in orders) * largest / CELL))
    pairs = list(zip(scales, weights, strict=True))
    return np.array([w * kernel(n, a, half, mirrored) for n in orders for a, w in pairs])


def spectrogram(signal: Floats, bank: Floats, signed: bool, power: float) -> Floats:
    """Return (mean |W|^p sign W)+ (eq. 11) or mean |W|^p (eq. 10), in the signal's unit."""
    if signed and power == 1:  # The sum is linear, so one convolution serves for all scales.
        return np.maximum(rows.correlate(signal, bank.mean(axis=0)), 0)
    total = np.zeros(signal.shape)
    for weights in bank:
        transform = rows.correlate(signal, weights)
        total += np.abs(transform) ** power * (np.sign(transform) if signed else 1)
    return np.asarray(np.maximum(total / len(bank), 0) ** (1 / power))


def quality(
    floor: Floats, inside: Mask, index: Ints, half: int, power: float, unit: Floats | float = 1.0
) -> Floats:
    """Return 1 / (1 + P^2), with P = |local - global variance of the noise floor|^q (eq. 14-17).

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
    """Return the smoothed signal, its spectrogram and the spectrogram's noise, in m-1 sr-1."""
    smoothing = rows.boxcar(settings.wavelet_smoothing / CELL)
    smooth = rows.correlate(search.signal, smoothing)
    bank = kernels(settings.wavelet_orders, settings.wavelet_min_scale, settings.wavelet_max_scale)
    signed = settings.wavelet_spectrogram == "signed"
    strength = spectrogram(smooth, bank, signed, settings.wavelet_power)
    sigma = search.noise_through(np.convolve(bank.mean(axis=0), smoothing))
    return Transform(smooth, strength, sigma)


def candidates(search: Search, settings: Settings, known: Transform | None = None) -> Candidates:
    """Return the spectrogram's greatest maxima (eq. 12 and 13), each with its quality index."""
    smooth, strength, sigma = known or transform(search, settings)
    signed = settings.wavelet_spectrogram == "signed"
    above_noise = strength > settings.edge_snr * sigma
    index, found = edges.strongest(search, strength, above_noise, CANDIDATES, settings, not signed)

    # The noise floor is the signal less its running median, which removes a clean edge but not the
    # rim of a cloud. It is divided by the noise, so that all heights compare. Its excess variance
    # is relative to the aerosol's natural variation, so a candidate in weak signal also rates low.
    sigma = np.hypot(search.noise, _LEAST_NOISE * smooth).clip(1e-15)
    floor = (search.signal - _sliding_median(search.signal, settings.wavelet_smoothing)) / sigma
    unit = (settings.aerosol_variability * rows.take(smooth / sigma, index)).clip(1e-3)
    half = round(settings.wavelet_quality_window / CELL)
    rating = quality(floor, search.inside, index, half, settings.wavelet_quality_power, unit)
    return replace(found, quality=np.where(np.isnan(found.height), np.nan, rating))


def pick(found: Candidates, allowed: Mask, settings: Settings) -> Floats:
    """Return the height (interval,) in m of the best candidate (eq. 18); the strongest in a tie."""
    rating = np.where(allowed, np.nan_to_num(found.quality, nan=-1), -1)
    tied = rating >= rating.max(axis=1, keepdims=True) - settings.wavelet_quality_tie
    return found.pick(np.where(allowed & tied, found.strength, np.nan))
