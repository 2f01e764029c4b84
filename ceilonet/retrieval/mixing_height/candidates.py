"""The layer tops that the wavelet and the peak method find, and the evidence for the tracker."""

import numpy as np

from ceilonet.model.arrays import Array, Floats
from ceilonet.model.flags import WITHHOLDING
from ceilonet.model.grid import CELL
from ceilonet.model.products import Evidence, Source
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.averaging import Averages, first_cell, running_average
from ceilonet.retrieval.mixing_height import deep, evidence, peak, published, wavelet
from ceilonet.retrieval.mixing_height.edges import Search
from ceilonet.retrieval.prepare import noise

#: Air above the search that the filters may look into, m.
_HEADROOM = 450.0
#: The noise is taken to be within these multiples of what `noise_correlation` makes of it.
_NOISE_SCALES = 0.4, 2.0


def _noise_scale(averages: Averages, settings: Settings) -> Floats:
    """By how much the noise that meets the filters exceeds that expected, in the half hour."""
    own, error = noise.filtered_ratio(averages.attenuated, averages.attenuated_noise, CELL)
    mean, error, _ = running_average(
        averages.time, averages.cadence, own[:, None], error[:, None], settings
    )
    # What is expected stands as far as the measurement allows it.
    scale = np.fmin(np.fmax(mean - error, 1), mean + error)
    return np.asarray(scale.clip(*_NOISE_SCALES), np.float32)


def retrieve(
    averages: Averages, aerosol_top: Floats, source: Source
) -> tuple[dict[str, Array], Evidence]:
    """Fields of `Intervals`, and the evidence."""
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
    by_wavelet = wavelet.candidates(fast, settings, transform)
    mean, mean_sigma, variance = running_average(
        averages.time, averages.cadence, signal, sigma, settings
    )
    slow = Search.of(mean, mean_sigma * scale, start, stop)
    gradient = peak.gradient(slow, settings)
    by_peak = peak.candidates(slow, variance, settings, gradient)

    fall, fall_noise = evidence.relative(fast, settings, transform.strength, transform.noise)
    slow_fall, slow_noise, deviation = evidence.slow(slow, gradient, variance, settings)
    allowed = np.where(averages.flags & WITHHOLDING, -1, averages.cloud_limit)[:, None]
    found = Evidence(
        averages.time,
        averages.source,
        flags=averages.flags,
        lowest=np.where(
            stop > start, np.maximum(averages.lowest_height, start * CELL), start * CELL
        ).astype(np.float32),
        highest=(usable * CELL).astype(np.float32),
        cloud_base=averages.quartile_base.astype(np.float32),
        cloud_limit=averages.cloud_limit.astype(np.float32),
        aerosol_top=aerosol_top.astype(np.float32),
        fall=fall,
        fall_noise=fall_noise,
        slow_fall=slow_fall,
        slow_noise=slow_noise,
        deviation=deviation,
        signal=evidence.over_lowest(slow, settings),
        depolarisation_step=evidence.depolarisation_step(fast, averages.cross, settings),
        broad_fall=deep.broad_fall(signal, sigma * scale, start, stop, settings),
        wavelet=by_wavelet.height.astype(np.float32),
        wavelet_quality=by_wavelet.quality.astype(np.float32),
        peak=by_peak.height.astype(np.float32),
        peak_quality=by_peak.quality.astype(np.float32),
    )
    if settings.published:  # the tracker is in no paper, and keeps the evidence that it needs
        by_wavelet = published.wavelet_candidates(averages.zeroed, settings)
        by_peak = published.peak_candidates(slow, variance, settings)
    return {
        "mlh_wavelet": wavelet.pick(by_wavelet, by_wavelet.height <= allowed, settings),
        "mlh_peak": peak.pick(by_peak, by_peak.height <= allowed, settings),
        "mlh_wavelet_candidates": by_wavelet.height,
        "mlh_wavelet_quality": by_wavelet.quality,
        "mlh_peak_candidates": by_peak.height,
        "mlh_peak_quality": by_peak.quality,
        "mlh_peak_class": peak.classes(by_peak.quality, settings),
    }, found
