"""The wavelet and peak methods exactly as published. docs/methods.md lists the differences."""

import numpy as np

from ceilonet.model.arrays import Floats, Ints
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.grid import CELL
from ceilonet.model.products import CANDIDATES
from ceilonet.retrieval import rows
from ceilonet.retrieval.averaging import first_cell
from ceilonet.retrieval.mixing_height import peak, wavelet
from ceilonet.retrieval.mixing_height.edges import Candidates, Search

#: The wavelet paper's smoothing (20 gates) and scales (10 to 100 gates), unless they are set, m.
_LENGTHS = {"wavelet_smoothing": 300.0, "wavelet_min_scale": 150.0, "wavelet_max_scale": 1500.0}


def _greatest(strength: Floats, count: int) -> Ints:
    """Return the cells of the greatest positive values, lowest first; the row length if none."""
    best = np.argsort(-strength, axis=1, kind="stable")[:, :CANDIDATES]
    found = (rows.take(strength, best) > 0) & (np.arange(CANDIDATES) < count)
    return np.sort(np.where(found, best, strength.shape[1]), axis=1)


def _candidates(index: Ints, strength: Floats, quality: Floats) -> Candidates:
    found = np.where(index < strength.shape[1], 1, np.nan)
    height = (index + 0.5) * CELL
    return Candidates(height * found, quality * found, rows.take(strength, index) * found)


def wavelet_candidates(zeroed: Floats, settings: Settings) -> Candidates:
    """Return the tops by eq. 7-17 in the whole profile, which is zero from cloud up (eq. 6)."""
    smoothing, smallest, largest = (
        getattr(settings, name) if name in settings.model_fields_set else length
        for name, length in _LENGTHS.items()
    )
    cells, start = zeroed.shape[1], first_cell(settings)
    signal = rows.extend_constant(zeroed, start, np.full(len(zeroed), cells))
    smooth = rows.correlate(signal, rows.boxcar(smoothing / CELL))
    bank = wavelet.kernels(settings.wavelet_orders, min(smallest, largest), largest, mirrored=False)
    signed = settings.wavelet_spectrogram == "signed"
    strength = wavelet.spectrogram(smooth, bank, signed, settings.wavelet_power)
    inside = np.broadcast_to(np.arange(cells) >= start, signal.shape)
    index = _greatest(np.where(rows.local_maxima(strength, 1) & inside, strength, 0), CANDIDATES)
    # In SI units every quality index would be 1, so the noise floor is divided by its own rms.
    floor = signal - smooth
    floor /= np.sqrt(rows.mean_where(floor**2, inside)).clip(1e-30)[:, None]
    half = round(settings.wavelet_quality_window / CELL)
    quality = wavelet.quality(floor, inside, index, half, settings.wavelet_quality_power)
    return _candidates(index, strength, quality)


def peak_candidates(search: Search, variance_in_time: Floats, settings: Settings) -> Candidates:
    """Return the three steepest gradients near a variance maximum with Q over 1.8 (eq. 1-2)."""
    decrease = peak.gradient(search, settings)[0]
    in_height = peak.window_variance(search.signal, settings.peak_smoothing)
    rating = peak.quality_factor(decrease, in_height, 0 * search.noise)
    found = rows.local_maxima(decrease, 1) & search.inside & (rating >= settings.peak_classes[0])
    found &= peak.collocated(search, in_height, variance_in_time, settings)
    found[:, int(settings.peak_max_height / CELL) :] = False
    index = _greatest(np.where(found, decrease, 0), peak.LAYERS)
    return _candidates(index, decrease, rows.take(rating, index))
