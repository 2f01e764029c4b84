"""The mixing layer products of a run of intervals."""

import numpy as np

from ceilonet import flags
from ceilonet.arrays import Array, Ints
from ceilonet.flags import Flag
from ceilonet.products import Source
from ceilonet.retrieval import attribution, edges, peak, wavelet
from ceilonet.retrieval.averaging import CELL, Averages
from ceilonet.retrieval.edges import Search

WITHHOLDING = Flag.FOG | Flag.PRECIPITATION | Flag.NO_SIGNAL
#: Air above the search that the filters may look into, m.
_HEADROOM = 450.0


def retrieve(averages: Averages, usable: Ints, source: Source) -> dict[str, Array]:
    """The `mlh` fields of `Intervals`. `usable` is the cell at which each usable signal ends."""
    settings, setup = source.settings, source.setup
    cells = int((settings.mlh_max_height + _HEADROOM) / CELL)
    withheld = averages.flags & WITHHOLDING != 0
    signal = np.where(withheld[:, None], np.nan, averages.clear[:, :cells])
    sigma = averages.clear_noise[:, :cells]
    if short := cells - signal.shape[1]:
        signal, sigma = (
            np.pad(a, ((0, 0), (0, short)), constant_values=np.nan) for a in (signal, sigma)
        )
    start = edges.first_cell(settings)
    stop = edges.clear_end(signal, start)
    by_wavelet = wavelet.candidates(
        Search.of(signal, sigma, start, np.minimum(stop, usable + int(_HEADROOM / CELL))), settings
    )
    mean, mean_sigma, variance = peak.running_average(
        averages.time, averages.cadence, signal, sigma, settings
    )
    by_peak = peak.candidates(Search.of(mean, mean_sigma, start, stop), variance, settings)

    if placed := setup.latitude is not None and setup.longitude is not None:
        middle = averages.time - np.timedelta64(settings.interval // 2, "s")
        ceiling = attribution.ceiling(middle, setup.latitude or 0, setup.longitude or 0, settings)
    else:
        ceiling = np.full(len(signal), settings.mlh_max_height)
    # An edge seen between cumulus can lie a little above their base, and is then the base.
    cloud = np.minimum(averages.lowest_opaque, averages.typical_base)
    reach = np.minimum(ceiling, cloud + settings.edge_separation)
    estimate = attribution.best_estimate(by_wavelet, by_peak, reach, settings)

    under_cloud = ~withheld & (cloud <= ceiling) & (cloud >= settings.min_height)
    topped = under_cloud & ~(estimate.height < cloud)
    height = np.where(topped, cloud, np.where(estimate.height < cloud, estimate.height, np.nan))
    # A deck can be decoupled from the ground without an edge to show it.
    unseen = np.hypot(settings.mlh_base_uncertainty, np.where(topped, cloud, 0) / 4)
    uncertainty = np.where(np.isnan(estimate.height), unseen, estimate.uncertainty)

    missing = np.isnan(height) & ~withheld
    night = ceiling <= settings.night_ceiling
    blind = usable * CELL < np.minimum(ceiling, stop * CELL - settings.edge_separation)
    bits = (
        averages.flags
        | flags.where(cloud <= settings.mlh_max_height, Flag.CLOUD)
        | flags.where(topped, Flag.CLOUD_TOPPED)
        | flags.where(np.isfinite(height) & (estimate.ambiguous | (not placed)), Flag.AMBIGUOUS)
        | flags.where(not placed, Flag.NO_POSITION)
        | flags.where(missing, Flag.NO_LAYER)
        | flags.where(missing & blind, Flag.LOW_SIGNAL)
        | flags.where(missing & (night | (cloud < settings.min_height)), Flag.BELOW_OVERLAP)
    )
    return {
        "mlh": height,
        "mlh_uncertainty": np.where(np.isnan(height), np.nan, uncertainty),
        "mlh_wavelet": wavelet.pick(by_wavelet, by_wavelet.height <= cloud[:, None], settings),
        "mlh_peak": peak.pick(by_peak, by_peak.height <= cloud[:, None], settings),
        "mlh_flags": bits,
        "mlh_wavelet_candidates": by_wavelet.height,
        "mlh_wavelet_quality": by_wavelet.quality,
        "mlh_peak_candidates": by_peak.height,
        "mlh_peak_quality": by_peak.quality,
        "mlh_peak_class": peak.classes(by_peak.quality, settings),
    }
