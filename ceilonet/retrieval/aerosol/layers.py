"""The boundaries of the surface aerosol layer and of elevated layers. Thresholds are hand-set."""

import numpy as np

from ceilonet.atmosphere import molecular
from ceilonet.model.arrays import Floats, Ints
from ceilonet.model.flags import WITHHOLDING
from ceilonet.model.grid import CELL, centres
from ceilonet.model.products import DIMENSION_LENGTHS, Source
from ceilonet.retrieval import rows
from ceilonet.retrieval.averaging import Averages, running_average

_BIN_CELLS = 4  # Number of cells in one bin of the grid on which aerosol layers are sought.
_BIN_DEPTH = _BIN_CELLS * CELL  # Depth of a height bin in the search for aerosol layers, m.
_SMOOTHING = np.array([0.25, 0.5, 0.25])  # Weights that smooth aerosol backscatter along height.
_BOUNDARY_BINS = 6  # Number of 60 m bins inside an aerosol layer's edge searched for its maximum.
_SURFACE_BINS = 6  # Number of 60 m height bins whose mean represents the aerosol near the ground.
_MIN_LAYER_BINS = 3  # Minimum depth of an elevated aerosol layer, in height bins of 60 m.
_MIN_BIN_SNR = 2  # Minimum signal-to-noise ratio of every 60 m height bin of an aerosol layer.
_MIN_PEAK_SNR = 5.0  # Minimum signal-to-noise ratio of an aerosol layer's strongest 60 m bin.


def _boundary(excess: Floats, last_bin: Ints, direction: int) -> Floats:
    """Return the height in m of half an aerosol layer's peak, at its top (1) or base (-1)."""
    window = last_bin[:, None] + direction * np.arange(-_BOUNDARY_BINS, 3)
    values = rows.take(excess, window)
    deficit = values[:, : _BOUNDARY_BINS + 1].max(axis=1, keepdims=True) / 2 - values
    index = rows.last_true(deficit[:, : _BOUNDARY_BINS + 2] < 0) + 1
    return rows.zero_crossing((window + 0.5) * _BIN_DEPTH, deficit, index)


def retrieve(averages: Averages, source: Source) -> tuple[Floats, dict[str, Floats]]:
    """Return the surface aerosol's top (interval,) and elevated layers' limits (interval, layer).

    Heights are in m. Layers are sought in the signal's running average less molecular backscatter.
    """
    settings, setup = source.settings, source.setup
    signal = rows.bin_means(averages.clear, _BIN_CELLS)
    signal[averages.withheld] = np.nan
    sigma = rows.bin_means(averages.clear_noise, _BIN_CELLS) / np.sqrt(_BIN_CELLS)
    mean, sigma, _ = running_average(averages.time, averages.cadence, signal, sigma, settings)
    count = mean.shape[1]
    start = min(int(np.ceil(settings.min_height / _BIN_DEPTH)), count - 1)
    stop = rows.first_nan(signal, start)
    altitude = centres(count, _BIN_DEPTH) + (setup.altitude or 0)
    air = molecular.backscatter(altitude, setup.wavelength)
    excess = rows.correlate(rows.extend_constant(mean - air, start, stop, depth=1), _SMOOTHING)
    sigma = np.nan_to_num(sigma) * float(np.linalg.norm(_SMOOTHING))

    aerosol = excess > np.maximum(settings.layer_ratio * air, _MIN_BIN_SNR * sigma)
    aerosol &= rows.range_mask(0, stop, count)
    near_ground = excess[:, start : start + _SURFACE_BINS].mean(axis=1, keepdims=True)
    surface_aerosol = aerosol & (excess > settings.layer_share * near_ground)
    end = start + rows.first_true(~surface_aerosol[:, start:])
    # An aerosol layer that fades into noise or runs into cloud has no detectable top.
    peak = rows.take(excess, end[:, None] - np.arange(_BOUNDARY_BINS)).max(axis=1)
    has_top = (end > start) & (end < stop - 1) & (peak > _MIN_PEAK_SNR * rows.take(sigma, end))
    aerosol_top = np.where(has_top, _boundary(excess, end - 1, 1), np.nan)

    bases, tops = np.full((2, len(mean), DIMENSION_LENGTHS["layer"]), np.nan)
    aloft = aerosol & np.logical_or.accumulate(~aerosol & rows.range_mask(end, count, count), 1)
    strong, layer = excess > _MIN_PEAK_SNR * sigma, np.zeros(len(mean), int)
    while (row := np.flatnonzero((aloft & strong).any(axis=1) & (layer < bases.shape[1]))).size:
        core, clean = rows.first_true(aloft[row] & strong[row]), ~aloft[row]
        first = rows.last_true(clean & rows.range_mask(0, core, count)) + 1
        after = rows.first_true(clean & rows.range_mask(core, count, count))
        aloft[row] &= rows.range_mask(after, count, count)
        accepted = (after - first >= _MIN_LAYER_BINS) & (after < stop[row])
        row, first, after = row[accepted], first[accepted], after[accepted]
        inside = excess[row] * rows.range_mask(first - 1, after + 1, count)
        bases[row, layer[row]] = _boundary(inside, first, -1)
        tops[row, layer[row]] = _boundary(inside, after - 1, 1)
        layer[row] += 1
    for heights in (aerosol_top, bases, tops):
        heights[averages.flags & WITHHOLDING != 0] = np.nan
    return aerosol_top, {"elevated_base": bases, "elevated_top": tops}
