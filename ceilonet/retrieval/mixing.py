"""The layers in a run of intervals: each method's own, and the evidence for the tracker."""

import numpy as np

from ceilonet.arrays import Array, Ints
from ceilonet.flags import WITHHOLDING
from ceilonet.grid import CELL
from ceilonet.products import Evidence, Source
from ceilonet.retrieval import edges, evidence, layers, peak, rows, wavelet
from ceilonet.retrieval.averaging import Averages
from ceilonet.retrieval.edges import Search

#: Air above the search that the filters may look into, m.
_HEADROOM = 450.0


def retrieve(
    averages: Averages, bits: Ints, usable: Ints, source: Source
) -> tuple[dict[str, Array], Evidence]:
    """Fields of `Intervals`, and the evidence. `usable` is the cell at which each signal ends."""
    settings = source.settings
    cells = int((settings.mlh_max_height + _HEADROOM) / CELL)
    withheld = averages.flags & WITHHOLDING != 0
    signal = np.where(withheld[:, None], np.nan, averages.clear[:, :cells])
    sigma = averages.clear_noise[:, :cells]
    if short := cells - signal.shape[1]:
        signal, sigma = (
            np.pad(a, ((0, 0), (0, short)), constant_values=np.nan) for a in (signal, sigma)
        )
    start = edges.first_cell(settings)
    stop = rows.first_gap(signal, start)
    fast = Search.of(signal, sigma, start, np.minimum(stop, usable + int(_HEADROOM / CELL)))
    transform = wavelet.transform(fast, settings)
    by_wavelet = wavelet.candidates(fast, settings, transform)
    mean, mean_sigma, variance = peak.running_average(
        averages.time, averages.cadence, signal, sigma, settings
    )
    slow = Search.of(mean, mean_sigma, start, stop)
    gradient = peak.gradient(slow, settings)
    by_peak = peak.candidates(slow, variance, settings, gradient)

    fall, fall_noise = evidence.relative(fast, settings, transform.strength, transform.noise)
    slow_fall, slow_noise, deviation = evidence.slow(slow, gradient, variance, settings)
    aerosol = layers.retrieve(averages, withheld, source)
    # Lingering rain withholds an interval's own results, but not its part in its neighbours'.
    withheld = bits & WITHHOLDING != 0
    allowed = np.where(withheld, -1, averages.cloud_limit)[:, None]
    for heights in aerosol.values():
        heights[withheld] = np.nan
    found = Evidence(
        averages.time,
        np.zeros(len(bits), np.int32),
        flags=bits,
        lowest=np.where(
            stop > start, np.maximum(averages.lowest, start * CELL), start * CELL
        ).astype(np.float32),
        highest=(usable * CELL).astype(np.float32),
        cloud_base=averages.cloudy_base.astype(np.float32),
        cloud_limit=averages.cloud_limit.astype(np.float32),
        aerosol_top=aerosol.pop("aerosol_top").astype(np.float32),
        fall=fall,
        fall_noise=fall_noise,
        slow_fall=slow_fall,
        slow_noise=slow_noise,
        deviation=deviation,
    )
    return aerosol | {
        "mlh_wavelet": wavelet.pick(by_wavelet, by_wavelet.height <= allowed, settings),
        "mlh_peak": peak.pick(by_peak, by_peak.height <= allowed, settings),
        "mlh_wavelet_candidates": by_wavelet.height,
        "mlh_wavelet_quality": by_wavelet.quality,
        "mlh_peak_candidates": by_peak.height,
        "mlh_peak_quality": by_peak.quality,
        "mlh_peak_class": peak.classes(by_peak.quality, settings),
    }, found
