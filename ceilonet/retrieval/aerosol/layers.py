"""The top of the aerosol that is joined to the ground, and the layers above it."""

import numpy as np

from ceilonet.atmosphere import molecular
from ceilonet.model.arrays import Floats, Ints
from ceilonet.model.flags import WITHHOLDING
from ceilonet.model.grid import CELL, centres
from ceilonet.model.products import ELEVATED_LAYERS, Source
from ceilonet.retrieval import rows
from ceilonet.retrieval.averaging import Averages, running_average
from ceilonet.retrieval.prepare import noise

#: Cells to a bin, and its depth in m.
_CELLS = 4
_BIN = _CELLS * CELL
#: A layer's rim lies where it has half the strength that it reaches within this many bins.
_RIM = 6
#: The least depth of a layer aloft, in bins, and the least signal-to-noise ratio of its peak.
_LEAST_DEPTH, _LEAST_SNR = 3, 5.0
#: The lowest bins, whose mean stands for the aerosol near the ground.
_LOWEST = 6


def _rim(excess: Floats, last: Ints, direction: int) -> Floats:
    """The height of half strength next to a layer's `last` bin, going up (1) or down (-1)."""
    window = last[:, None] + direction * np.arange(-_RIM, 3)
    values = rows.at(excess, window)
    lacking = values[:, : _RIM + 1].max(axis=1, keepdims=True) / 2 - values
    index = rows.last(lacking[:, : _RIM + 2] < 0) + 1
    return rows.crossing((window + 0.5) * _BIN, lacking, index)


def retrieve(averages: Averages, source: Source) -> dict[str, Floats]:
    """`aerosol_top`, `elevated_base` and `elevated_top`, from the running average."""
    settings, setup = source.settings, source.setup
    signal = np.where(averages.withheld[:, None], np.nan, rows.binned(averages.clear, _CELLS))
    sigma = rows.binned(averages.clear_noise, _CELLS) / np.sqrt(_CELLS)
    mean, sigma, _ = running_average(averages.time, averages.cadence, signal, sigma, settings)
    count, start = mean.shape[1], int(np.ceil(settings.min_height / _BIN))
    start = min(start, count - 1)
    air = molecular.backscatter(centres(count, _BIN) + (setup.altitude or 0), setup.wavelength)
    stop = rows.first_gap(signal, start)
    smoothing = np.array([0.25, 0.5, 0.25])
    excess = rows.correlate(rows.continued(mean - air, start, stop, depth=1), smoothing)
    sigma = noise.through(np.nan_to_num(sigma), smoothing)

    near_ground = excess[:, start : start + _LOWEST].mean(axis=1, keepdims=True)
    least = np.maximum(settings.layer_ratio * air, settings.layer_share * near_ground)
    laden = (excess > np.maximum(least, 2 * sigma)) & rows.span(start, stop, count)
    end = start + rows.first(~laden[:, start:])
    # A layer that fades into noise, or runs into cloud, has no top that can be seen.
    seen = (end > start) & (end < stop - 1)
    seen &= rows.at(excess, end[:, None] - np.arange(_RIM)).max(axis=1) > _LEAST_SNR * rows.at(
        sigma, end
    )
    found = {"aerosol_top": np.where(seen, _rim(excess, end - 1, 1), np.nan)}

    bases, tops = np.full((2, len(mean), ELEVATED_LAYERS), np.nan)
    aloft = (excess > np.maximum(settings.layer_ratio * air, 2 * sigma)) & rows.span(0, stop, count)
    aloft &= rows.span(rows.first(~aloft & rows.span(end, count, count)), count, count)
    strong, number = excess > _LEAST_SNR * sigma, np.zeros(len(mean), int)
    while (
        chosen := np.flatnonzero((aloft & strong).any(axis=1) & (number < ELEVATED_LAYERS))
    ).size:
        own = aloft[chosen]
        core = rows.first(own & strong[chosen])
        first = rows.last(~own & rows.span(0, core, count)) + 1
        after = rows.first(~own & rows.span(core, count, count))
        aloft[chosen] &= rows.span(after, count, count)
        real = (after - first >= _LEAST_DEPTH) & (after < stop[chosen])
        chosen, first, after = chosen[real], first[real], after[real]
        inside = excess[chosen] * rows.span(first - 1, after + 1, count)
        bases[chosen, number[chosen]] = _rim(inside, first, -1)
        tops[chosen, number[chosen]] = _rim(inside, after - 1, 1)
        number[chosen] += 1
    found |= {"elevated_base": bases, "elevated_top": tops}
    for heights in found.values():
        heights[averages.flags & WITHHOLDING != 0] = np.nan
    return found
