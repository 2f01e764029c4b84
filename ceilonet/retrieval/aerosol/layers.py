"""The running mean in which aerosol layers are sought, and the top of the surface aerosol.

The thresholds are hand-set.
"""

from typing import NamedTuple

import numpy as np

from ceilonet.atmosphere import molecular
from ceilonet.model.arrays import Floats, Ints
from ceilonet.model.flags import WITHHOLDING
from ceilonet.model.grid import CELL, centres
from ceilonet.model.products import Source
from ceilonet.retrieval import rows
from ceilonet.retrieval.averaging import Averages, running_average

BIN_CELLS = 4  # Number of cells in one bin of the grid on which aerosol layers are sought.
BIN_DEPTH = BIN_CELLS * CELL  # Depth of a height bin in the search for aerosol layers, m.
SMOOTHING = np.array([0.25, 0.5, 0.25])  # Weights that smooth aerosol backscatter along height.
_BOUNDARY_BINS = 6  # Number of 60 m bins inside an aerosol layer's edge searched for its maximum.
_SURFACE_BINS = 6  # Number of 60 m height bins whose mean represents the aerosol near the ground.
MIN_BIN_SNR = 2  # Minimum signal-to-noise ratio of every 60 m height bin of an aerosol layer.
MIN_PEAK_SNR = 5.0  # Minimum signal-to-noise ratio of an aerosol layer's strongest 60 m bin.


class Binned(NamedTuple):
    """The cloud-free attenuated backscatter (interval, bin), in m-1 sr-1."""

    own: Floats  # The mean of each interval alone.
    own_noise: Floats
    mean: Floats  # The running mean in time.
    noise: Floats
    start: int  # The lowest bin with usable overlap.
    stop: Ints  # The lowest bin (interval,) that cloud hides.


def binned(averages: Averages, source: Source) -> Binned:
    settings, time = source.settings, averages.time
    own = rows.bin_means(averages.clear, BIN_CELLS)
    own[averages.withheld] = np.nan
    own_noise = rows.bin_means(averages.clear_noise, BIN_CELLS) / np.sqrt(BIN_CELLS)
    mean, noise, _ = running_average(time, averages.cadence, own, own_noise, settings)
    start = min(int(np.ceil(settings.min_height / BIN_DEPTH)), mean.shape[1] - 1)
    return Binned(own, own_noise, mean, np.nan_to_num(noise), start, rows.first_nan(own, start))


def _half_maximum(excess: Floats, last_bin: Ints) -> Floats:
    """Return the height in m at which an aerosol layer's top has half the nearby maximum."""
    window = last_bin[:, None] + np.arange(-_BOUNDARY_BINS, 3)
    values = rows.take(excess, window)
    deficit = values[:, : _BOUNDARY_BINS + 1].max(axis=1, keepdims=True) / 2 - values
    index = rows.last_true(deficit[:, : _BOUNDARY_BINS + 2] < 0) + 1
    return rows.zero_crossing((window + 0.5) * BIN_DEPTH, deficit, index)


def surface_top(averages: Averages, signal: Binned, source: Source) -> Floats:
    """Return the top (interval,) in m of the aerosol that touches the ground."""
    settings, setup, start, stop = source.settings, source.setup, signal.start, signal.stop
    count = signal.mean.shape[1]
    altitude = centres(count, BIN_DEPTH) + (setup.altitude or 0)
    air = molecular.backscatter(altitude, setup.wavelength)
    excess = rows.extend_constant(signal.mean - air, start, stop, depth=1)
    excess = rows.correlate(excess, SMOOTHING)
    sigma = signal.noise * float(np.linalg.norm(SMOOTHING))

    aerosol = excess > np.maximum(settings.layer_ratio * air, MIN_BIN_SNR * sigma)
    aerosol &= rows.range_mask(0, stop, count)
    near_ground = excess[:, start : start + _SURFACE_BINS].mean(axis=1, keepdims=True)
    surface_aerosol = aerosol & (excess > settings.layer_share * near_ground)
    end = start + rows.first_true(~surface_aerosol[:, start:])
    # An aerosol layer that fades into noise or runs into cloud has no detectable top.
    peak = rows.take(excess, end[:, None] - np.arange(_BOUNDARY_BINS)).max(axis=1)
    has_top = (end > start) & (end < stop - 1) & (peak > MIN_PEAK_SNR * rows.take(sigma, end))
    has_top &= averages.flags & WITHHOLDING == 0
    return np.where(has_top, _half_maximum(excess, end - 1), np.nan)
