"""The layer tops that the wavelet and peak methods find, and the evidence for the tracker."""

import numpy as np

from ceilonet.model.arrays import Array, Floats
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.flags import WITHHOLDING
from ceilonet.model.grid import CELL
from ceilonet.model.products import Evidence, Source
from ceilonet.retrieval import rows
from ceilonet.retrieval.averaging import Averages, first_cell, running_average
from ceilonet.retrieval.mixing_height import evidence, peak, published, wavelet
from ceilonet.retrieval.mixing_height.edges import Search
from ceilonet.retrieval.prepare import noise

_HEADROOM = 450.0  # Depth above the greatest layer top that the filters may use, m. Hand-set.
_NOISE_SCALES = 0.4, 2.0  # Limits of the measured noise divided by the expected noise. Hand-set.


def _noise_scale(averages: Averages, settings: Settings) -> Floats:
    """Return the factor (interval, 1) nearest to 1 that fits the expected noise to the measured."""
    ratio, error = noise.filtered_ratio(averages.attenuated, averages.attenuated_noise, CELL)
    mean, error, _ = running_average(
        averages.time, averages.cadence, ratio[:, None], error[:, None], settings
    )
    scale = np.fmin(np.fmax(mean - error, 1), mean + error)
    return np.asarray(scale.clip(*_NOISE_SCALES), np.float32)


def retrieve(
    averages: Averages, aerosol_top: Floats, source: Source
) -> tuple[dict[str, Array], Evidence]:
    """Return the two methods' fields of `Intervals`, and the tracker's evidence."""
    settings, usable = source.settings, averages.usable_cells
    cells = int((settings.mlh_max_height + _HEADROOM) / CELL)
    signal = np.where(averages.withheld[:, None], np.nan, averages.clear[:, :cells])
    sigma = averages.clear_noise[:, :cells]
    if short := cells - signal.shape[1]:
        signal, sigma = (
            np.pad(a, ((0, 0), (0, short)), constant_values=np.nan) for a in (signal, sigma)
        )
    start = first_cell(settings)
    stop = rows.first_nan(signal, start)
    scale = _noise_scale(averages, settings)
    fast = Search.of(signal, sigma * scale, start, np.minimum(stop, usable + int(_HEADROOM / CELL)))
    transform = wavelet.transform(fast, settings)
    mean, mean_sigma, variance = running_average(
        averages.time, averages.cadence, signal, sigma, settings
    )
    slow = Search.of(mean, mean_sigma * scale, start, stop)
    gradient = peak.gradient(slow, settings)
    if settings.published:
        by_wavelet = published.wavelet_candidates(averages.zeroed, settings)
        by_peak = published.peak_candidates(slow, variance, settings)
    else:
        by_wavelet = wavelet.candidates(fast, settings, transform)
        by_peak = peak.candidates(slow, variance, settings, gradient)
    method_fields = {
        "spectrogram": transform.strength * fast.inside,
        "gradient": gradient[0] * settings.peak_smoothing * slow.inside,
        "running_deviation": np.sqrt(np.fmax(variance, 0)) * slow.inside,
    }
    allowed = np.where(averages.flags & WITHHOLDING, -1, averages.cloud_limit)[:, None]
    return {
        "mlh_wavelet": wavelet.pick(by_wavelet, by_wavelet.height <= allowed, settings),
        "mlh_peak": peak.pick(by_peak, by_peak.height <= allowed, settings),
        "mlh_wavelet_candidates": by_wavelet.height,
        "mlh_wavelet_quality": by_wavelet.quality,
        "mlh_peak_candidates": by_peak.height,
        "mlh_peak_quality": by_peak.quality,
        "mlh_peak_class": peak.classes(by_peak.quality, settings),
    }, evidence.collect(averages, aerosol_top, slow, scale, **method_fields)
