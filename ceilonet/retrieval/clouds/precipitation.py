"""Strong echoes that are no cloud: precipitation, virga, mist and dense aerosol."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds.beam import Bins

#: The column in which precipitation is looked for ends here, and must be this deep, m.
_RAIN_TOP, _RAIN_DEPTH = 1000.0, 150.0
#: Haze swells within this distance of a cloud base, and what falls is looked for down to this, m.
_SWOLLEN, _UNDER = 120.0, 500.0
#: A streak hangs at least this far from its cloud, and is followed for at most this far, m.
_HANGING, _LONGEST_STREAK = 210.0, 2400.0
#: It fades by this factor within this depth in m, where haze that dries loses less than 2.
_FADING, _FADING_DEPTH = 3.0, 300.0
#: Times its noise by which it must fade.
_FADING_SNR = 4.0
#: Under a low cloud, precipitation is level to this factor over this depth in m, and this many
#: times as bright as elsewhere. Haze that swells into the cloud rises faster.
_LEVEL, _SHALLOW_DEPTH, _SHALLOW_BRIGHTNESS = 2.2, 90.0, 2.0
#: Mist has at least this extinction, 1/m: a visibility below 4 km.
_MIST_EXTINCTION = 7.5e-4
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
    mist: Mask
    dense_aerosol: Mask
    #: The range from which up the air holds virga; infinite for none.
    virga_foot: Floats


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


def _streaks(bins: Bins, base: Floats, bounds: Ints, settings: Settings) -> Floats:
    """The range down to which drizzle or virga hangs from each base; infinite for none.

    It fades downwards as it evaporates. It comes and goes, unlike a layer of smoke under a cloud.
    """
    foot, start = np.full(len(base), np.inf), bins.index(settings.min_height)
    hanging, lag = bins.count(_HANGING), bins.count(_FADING_DEPTH)
    top = np.searchsorted(bins.ranges, base) - 1
    chosen = np.flatnonzero((top - hanging > start) & (base < bins.ranges[-1]))
    under = bins.beta[chosen[:, None], top[chosen, None] - np.arange(hanging)]
    chosen = chosen[under.min(axis=1, initial=np.inf) > settings.drizzle_threshold]
    if not len(chosen):
        return foot
    # Rows from the base downwards, level below the overlap.
    down = np.maximum(top[chosen, None] - np.arange(bins.count(_LONGEST_STREAK) + lag), start)
    echo, sigma = (values[chosen[:, None], down] for values in (bins.beta, bins.sigma))
    echo = rows.window_mean(echo, -1, 2)
    length = rows.first_true((echo < settings.drizzle_threshold) | (down == start))
    upper, lower = echo[:, :-lag], echo[:, lag:]
    # A bright streak can take its whole length to fade.
    bright = upper > settings.precipitation_threshold
    lower = np.where(bright, np.minimum(lower, rows.take(echo, length)[:, None]), lower)
    significant = upper - lower > _FADING_SNR * sigma[:, :-lag] / np.sqrt(1.5)
    fades = (upper > _FADING * lower) & (bright | significant)
    streak = (fades & rows.range_mask(hanging - 1, length, upper.shape[1])).any(axis=1)
    content = np.zeros(len(base))
    content[chosen] = np.where(streak, echo[:, hanging - 1], 0)
    still = steady(content, bounds, settings)[chosen]
    streak &= ~still | (content[chosen] > settings.precipitation_threshold)
    foot[chosen[streak]] = bins.ranges[rows.take(down, length)[streak]]
    return foot


def _lowest(bins: Bins, settings: Settings) -> int:
    """The lowest bin in which a bright echo can be measured, though aerosol cannot."""
    return bins.index(max(settings.min_height / 2, settings.blind_range + bins.depth))


def _under_low_cloud(bins: Bins, base: Floats, settings: Settings) -> Floats:
    """The lowest air's brightness, as a share of that of precipitation; 0 unless it is level."""
    start = _lowest(bins, settings)
    lowest = bins.beta[:, start : start + bins.count(_SHALLOW_DEPTH)]
    level = lowest.max(axis=1) < _LEVEL * (least := lowest.min(axis=1))
    level &= (base > bins.ranges[start] + _SHALLOW_DEPTH / 3) & (base < _RAIN_TOP)
    level &= least > settings.cloud_snr * bins.sigma[:, start]
    return np.where(level, least / (_SHALLOW_BRIGHTNESS * settings.precipitation_threshold), 0)


def _misty(bins: Bins, base: Floats, settings: Settings) -> tuple[Mask, Floats]:
    """Where the signal decays from the ground as in mist, exp(-2 alpha z), and its brightness."""
    start, depth = _lowest(bins, settings), bins.count(_SHALLOW_DEPTH)
    if len(bins.ranges) < start + 2 * depth:
        return np.zeros(len(base), bool), np.zeros(len(base))
    lower, upper = rows.bin_means(bins.beta[:, start : start + 2 * depth], depth).T
    misty = upper < lower * np.exp(-2 * _MIST_EXTINCTION * depth * bins.depth)
    misty &= lower > _MIST_EXTINCTION / settings.cloud_lidar_ratio / 2
    return misty & ~(base < bins.ranges[start + 2 * depth - 1]), lower


def classify(
    beta: Floats,
    bins: Bins,
    base: Floats,
    clear: Mask,
    ranges: Floats,
    bounds: Ints,
    settings: Settings,
) -> Weather:
    """What fills the air below each profile's lowest cloud, whose range is `base`."""
    start, stop = np.searchsorted(ranges, (settings.min_height, _RAIN_TOP))
    top = np.fmin(base - _SWOLLEN, _RAIN_TOP)
    end = np.searchsorted(ranges, top)
    column = rows.mean_where(beta[:, :stop], rows.range_mask(start, end, stop))
    bottom = rows.mean_where(
        beta[:, :stop], rows.range_mask(start, start + (end - start + 2) // 3, stop)
    )

    cloudy, under = np.flatnonzero(np.isfinite(base)), np.zeros(len(beta))
    first, last = (np.searchsorted(ranges, base[cloudy] - depth) for depth in (_UNDER, _SWOLLEN))
    window = first.clip(start)[:, None] + np.arange((last - first).max(initial=0))
    under[cloudy] = rows.mean_where(
        beta[cloudy[:, None], window.clip(max=len(ranges) - 1)], window < last[:, None]
    )

    # Haze ends with the boundary layer; rain goes on up to its cloud.
    joined = under > settings.precipitation_threshold / 4
    least = np.where(joined, settings.precipitation_threshold, settings.cloud_threshold)
    deep = top - settings.min_height >= _RAIN_DEPTH
    strength = np.where(
        deep, np.minimum(column, 2 * bottom) / least, _under_low_cloud(bins, base, settings)
    )
    mist, brightness = _misty(bins, base, settings)
    dust = (strength > 1) & deep & ~joined
    if (mist | dust).any():
        # Heavy rain dims the beam too, but it is not steady, and it has a cloud.
        alone = clear & (rows.interval_sizes(bounds) < _LEAST_PROFILES)
        mist &= clear | steady(brightness, bounds, settings)
        dust &= (alone | steady(column, bounds, settings)) & ~mist
    wet = ~(mist | dust)
    foot = _streaks(bins, base, bounds, settings)
    raining = wet & ((strength > 1) | (foot < settings.min_height + _FADING_DEPTH))
    virga = wet & np.isfinite(foot) & ~raining
    foot = np.where(virga, foot - _SWOLLEN, np.inf)
    return Weather(raining, raining | wet & (strength > 0.5), virga, mist, dust, foot)
