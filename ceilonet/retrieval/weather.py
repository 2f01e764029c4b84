"""Strong echoes that are no cloud: precipitation, virga, and dense aerosol."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ceilonet.arrays import Floats, Ints, Mask
from ceilonet.retrieval import rows
from ceilonet.settings import Settings

#: The column in which precipitation is looked for ends here, and must be this deep, m.
_RAIN_TOP, _RAIN_DEPTH = 1000.0, 150.0
#: Haze swells within this distance of a cloud base, and what falls is looked for down to this, m.
_SWOLLEN, _UNDER = 120.0, 500.0
#: Virga is this many times as bright as the air below it.
_VIRGA_CONTRAST = 3.0
#: The least number of profiles from which steadiness can be told.
_LEAST_PROFILES = 4
#: An aerosol layer is judged over this depth from its base, and rises over the second at least, m.
_LAYER_DEPTH, _SOFT_EDGE = 600.0, 90.0


@dataclass(frozen=True)
class Weather:
    precipitation: Mask
    #: The same at half the threshold.
    damp: Mask
    virga: Mask
    dense_aerosol: Mask


def steady(values: Floats, bounds: Ints, settings: Settings) -> Mask:
    """Whether a value keeps still through each profile's interval. Falling drops and ice do not."""
    still = np.zeros(len(values), bool)
    for start, stop in pairwise(bounds.tolist()):
        own = values[start:stop]
        if len(own) >= _LEAST_PROFILES and own.all():
            still[start:stop] = own.std() < settings.aerosol_steadiness * own.mean()
    return still


def smoke(
    beta: Floats, base: Floats, ranges: Floats, gate: float, bounds: Ints, settings: Settings
) -> Mask:
    """Where the echo at `base` is aerosol: faint for a cloud, soft at its edge, and steady."""
    low = np.flatnonzero(base < settings.aerosol_layer_height)
    size = max(round(_SOFT_EDGE / 2 / gate), 1)
    steps = np.arange(-2 * size, round(_LAYER_DEPTH / gate) // size * size)
    gates = np.searchsorted(ranges, base[low])[:, None] + steps
    window = beta[low[:, None], gates.clip(0, len(ranges) - 1)]
    blocks = window.reshape(len(low), len(steps) // size, size).mean(axis=2)
    peak = blocks.max(axis=1)
    like = (peak < settings.dense_cloud_threshold) & (np.diff(blocks).max(axis=1) < peak / 2)
    content = np.zeros(len(base))
    content[low[like]] = blocks[like].sum(axis=1)
    return steady(content, bounds, settings) if like.any() else content > 0


def classify(
    beta: Floats, base: Floats, ranges: Floats, bounds: Ints, settings: Settings
) -> Weather:
    """What fills the air below each profile's lowest cloud, whose range is `base`."""
    start, stop = np.searchsorted(ranges, (settings.min_height, _RAIN_TOP))
    top = np.fmin(base - _SWOLLEN, _RAIN_TOP)
    end = np.searchsorted(ranges, top)
    column = rows.mean_where(beta[:, :stop], rows.span(start, end, stop))
    bottom = rows.mean_where(beta[:, :stop], rows.span(start, start + (end - start + 2) // 3, stop))

    cloudy = np.flatnonzero(np.isfinite(base))
    under, lower = np.zeros((2, len(beta)))
    for mean, near, far in ((under, _SWOLLEN, _UNDER), (lower, 2 * _UNDER, 3 * _UNDER)):
        first, last = (np.searchsorted(ranges, base[cloudy] - depth) for depth in (far, near))
        window = first.clip(start)[:, None] + np.arange((last - first).max(initial=0))
        mean[cloudy] = rows.mean_where(
            beta[cloudy[:, None], window.clip(max=len(ranges) - 1)], window < last[:, None]
        )

    # Haze ends with the boundary layer; rain goes on up to its cloud.
    joined = under > settings.precipitation_threshold / 4
    least = np.where(joined, settings.precipitation_threshold, settings.cloud_threshold)
    deep = top - settings.min_height >= _RAIN_DEPTH
    strength = np.where(deep, np.minimum(column, 2 * bottom) / least, 0)
    dust = (strength > 1) & ~joined
    if dust.any():
        dust &= steady(column, bounds, settings)
    raining = (strength > 1) & ~dust
    dry = np.where(
        base > 2 * _UNDER + settings.min_height + _SWOLLEN, np.minimum(lower, bottom), bottom
    )
    virga = (under > settings.precipitation_threshold) & (under > _VIRGA_CONTRAST * dry)
    return Weather(raining, (strength > 0.5) & ~dust, virga & deep & ~raining, dust)
