"""The three answers for a profile: cloud; clear, since the beam got through; or not seen."""

from dataclasses import dataclass, replace

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.products import Source
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds import beam, crosschecks, mask, precipitation
from ceilonet.retrieval.prepare import noise

#: Cloud is looked for again, with a lower threshold, where less than this of the beam gets through.
_DIMMED = 0.3
#: The threshold is lowered to no less than this share.
_MOST_DIMMED = 0.1
#: A layer begins about this far below its peak, m.
_FLANK = 210.0


@dataclass(frozen=True)
class Sky:
    #: Backscatter and its noise, on the scale that was trusted.
    beta: Floats
    sigma: Floats
    clouds: mask.Clouds
    #: The range up to which each profile was seen to be clear; NaN unless that is its answer.
    clear_range: Floats
    weather: precipitation.Weather
    suspect_constant: Mask


def _behind_dense_air(
    beta: Floats, sigma: Floats, limit: Floats, bins: beam.Bins, passed: Floats, source: Source
) -> mask.Clouds:
    """The clouds that a threshold finds which allows for what the air below has taken."""
    settings, ranges = source.settings, source.setup.range
    left = np.maximum(passed, 1 - 2 * settings.cloud_lidar_ratio * bins.integral)
    share = np.maximum(left, _MOST_DIMMED, dtype="f4")[:, np.searchsorted(bins.ranges[:-1], ranges)]
    return mask.detect(beta, sigma, limit * share, ranges, source.setup.gate_length, settings)


def _look(
    beta: Floats,
    sigma: Floats,
    bins: beam.Bins,
    ending: beam.Ending,
    unscaled: Mask,
    bounds: Ints,
    source: Source,
) -> Sky:
    """The answers on one scale. Where it is `unscaled`, only a cloud's shape counts."""
    settings, ranges, gate = source.settings, source.setup.range, source.setup.gate_length
    lowest = settings.min_height + settings.blind_range
    limit = mask.threshold(beta, sigma, ranges, bounds, settings)
    found = mask.detect(beta, sigma, limit, ranges, gate, settings)
    if (smoke := precipitation.smoke(beta, found.base, ranges, gate, bounds, settings)).any():
        found = mask.without_lowest(found, smoke, ranges, settings)
    # Mist can be as bright as fog is taken to be.
    in_mist = (found.base < lowest) & (ending.above_mist | beam.only_mist(bins, settings))
    found.layers[in_mist | unscaled & ~ending.opaque] = np.nan
    shaped = ending.opaque & np.isnan(found.base) & ~smoke
    if (alive := shaped & bins.alive(ending.peak)).any():
        # A thin layer of ash or smoke has that shape too, but the air is seen beyond it.
        foot = np.maximum(bins.ranges[ending.peak] - _FLANK, 0)
        steady = precipitation.smoke(beta, foot, ranges, gate, bounds, settings)
        smoke |= steady & rows.interval_reduce(np.logical_or, alive, bounds)
    if len(dim := np.flatnonzero(shaped & ~smoke)):
        found.put(dim, mask.by_shape(beta[dim], bins, ending[dim], ranges, gate, settings))

    reach = np.zeros(len(beta))
    if len(empty := np.flatnonzero(np.isnan(found.base) & ~unscaled)):
        own = bins if len(empty) == len(beta) else bins[empty]
        passed = beam.transmission(own, settings)
        reach[empty] = beam.clear_range(own, passed, sigma, empty, source)
        if len(dim := empty[dimmed := (passed[:, -1] < _DIMMED) & ~smoke[empty]]):
            again = _behind_dense_air(
                beta[dim], sigma[dim], limit[dim], own[dimmed], passed[dimmed], source
            )
            found.put(dim[again.base > lowest], again[again.base > lowest])

    # A profile that ends low cannot show more than its own range.
    clear = np.isnan(found.base) & (reach >= min(settings.min_clear_height, ranges[-1] / 2))
    air = beam.air_return(bins, bounds, settings)
    clear &= air > bins.molecules[0] / settings.constant_contradiction
    weather = precipitation.classify(beta, bins, found.base, clear, ranges, bounds, settings)
    weather.dense_aerosol[smoke] = True
    clear &= ~weather.precipitation  # it falls from a cloud that was not found
    return Sky(beta, sigma, found, np.where(clear, reach, np.nan), weather, unscaled)


def examine(
    measured: Floats, noise_of: noise.Noise, molecules: Floats, bounds: Ints, source: Source
) -> Sky:
    """Examine whole intervals of attenuated backscatter, whose constant may be far from right."""
    beta = mask.without_spikes(
        measured, noise_of, bounds, source.setup.gate_length, source.settings
    )
    sigma, bins = noise_of.sigma, beam.Bins.of(beta, noise_of, molecules, source)
    ending = beam.ending(bins, source.settings)
    check = crosschecks.constant(bins, ending, bounds, source)

    def look(scale: Floats) -> Sky:
        if (scale == 1).all():
            return _look(beta, sigma, bins, ending, check.unscaled, bounds, source)
        scaled, factor = bins.scaled(scale), scale[:, None]
        shape = beam.ending(scaled, source.settings)
        return _look(beta * factor, sigma * factor, scaled, shape, check.unscaled, bounds, source)

    sky = look(check.scale)
    if (check.rival_scale != check.scale).any():
        sky.clear_range[np.isnan(look(check.rival_scale).clear_range)] = np.nan
    return replace(sky, suspect_constant=check.suspect)
