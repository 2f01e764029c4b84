"""The cloud mask and the bases of up to three layers, in each native profile.

Source: Teschke, Reichardt and Engelbart, "Wavelet algorithm for the estimation of mixing layer
heights with ceilometers", eq. 1-6. All distances here are ranges along the beam.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.products import CLOUD_LAYERS
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds.beam import Bins, Ending
from ceilonet.retrieval.prepare import noise

#: Depths over which water cloud and thin ice cloud are looked for, m.
_FINE, _COARSE = 30.0, 150.0
#: Distances below an echo at which the air is sampled for comparison, m.
_BELOW_WATER, _BELOW_ICE = (120.0, 180.0, 240.0), (450.0, 750.0, 1050.0)
#: The first gates read too low to serve for that, however they are corrected, m.
_DIM = 60.0
#: A cloud's peak lies within this distance of where its echo becomes strong, m.
_PEAK_DEPTH = 120.0
#: An echo is strong from this share of its maximum.
_STRONG = 0.6
#: A layer has ended where its echo has been absent for this distance, m.
_GAP = 60.0
#: Where noise is not known, an echo must be this deep in m, or this many times its noise, or be
#: seen again within the distance in m in a neighbouring profile.
_DEEP, _UNMISTAKABLE, _AGAIN = 55.0, 30.0, 30.0


@dataclass(frozen=True)
class Clouds:
    #: Ranges (profile, layer) at which clouds begin, lowest first; NaN where there are fewer.
    layers: Floats
    #: The first gate to mask (eq. 5, 6); the number of gates in a clear profile.
    foot: Ints
    #: The samples (profile, gate) that exceed the threshold.
    echo: Mask

    @property
    def base(self) -> Floats:
        return self.layers[:, 0]

    def __getitem__(self, chosen: Mask) -> "Clouds":
        return Clouds(self.layers[chosen], self.foot[chosen], self.echo[chosen])

    def put(self, chosen: Ints, other: "Clouds") -> None:
        self.layers[chosen], self.foot[chosen], self.echo[chosen] = vars(other).values()


def statistical_threshold(values: Floats, weight: Floats, bounds: Ints, sigmas: float) -> Floats:
    """e_C = mean + 3 sqrt(variance) over each interval's samples (eq. 2-4), each row weighted."""
    count = np.maximum(np.diff(bounds) * values.shape[1], 2)
    total, squares = (
        np.add.reduceat(part.sum(axis=1) * weight.astype(float) ** power, bounds[:-1])
        for power, part in ((1, values), (2, values * values))
    )
    variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
    return np.asarray(total / count + sigmas * np.sqrt(variance))


def calibrated_threshold(ranges: Floats, settings: Settings) -> Floats:
    """Falls with height, since aerosol thins out and cloud turns to ice."""
    heights = (settings.cloud_low_height, settings.cloud_high_height)
    levels = np.log([settings.cloud_threshold, settings.cloud_high_threshold])
    return np.exp(np.interp(ranges, heights, levels))


def threshold(
    beta: Floats, sigma: Floats, ranges: Floats, bounds: Ints, settings: Settings
) -> Floats:
    """The cloud threshold for each sample of whole intervals, 1/(m sr).

    The statistic is taken of the signal without range correction, times each profile's noise
    level (eq. 1). Alone it follows the thickest cloud, or the noise when there is none, so it is
    held close to the calibrated threshold, and decides next to nothing.
    """
    usable = int(np.searchsorted(ranges, settings.min_height))
    spreading = (np.maximum(ranges, 1.0) ** 2 / 1e6).astype(np.float32)
    lengths = np.diff(bounds)
    level = sigma[:, -1] / np.repeat(np.maximum.reduceat(sigma[:, -1], bounds[:-1]), lengths).clip(
        1e-30
    )
    level[level <= 0] = 1
    plain = beta[:, usable:] / spreading[usable:]
    statistic = np.repeat(
        statistical_threshold(plain, level, bounds, settings.cloud_sigmas), lengths
    )
    upper = calibrated_threshold(ranges, settings).astype(np.float32)
    lower = upper * np.float32(1 - settings.cloud_threshold_play)
    limit: Floats = np.minimum(statistic / level, 1).astype(np.float32)[:, None] * spreading
    return np.asarray(np.minimum(np.maximum(limit, lower, out=limit), upper, out=limit))


def published_foot(beta: Floats, sigma: Floats, bounds: Ints, start: int, sigmas: float) -> Ints:
    """The first gate at which eq. 1-5 alone find cloud, from the gate `start` up."""
    level = sigma[:, -1].astype(float)
    limit = np.repeat(
        statistical_threshold(beta[:, start:], level, bounds, sigmas), np.diff(bounds)
    )
    return start + rows.first_true(beta[:, start:] * level[:, None] > limit[:, None])


def _smoothed(beta: Floats, gates: int) -> Floats:
    """Sliding mean over a few gates; with an even number, centred half a gate higher."""
    count = beta.shape[1]
    padded = rows.pad_edges(beta, (gates - 1) // 2, gates // 2)
    total = padded[:, :count].copy()
    for shift in range(1, gates):
        total += padded[:, shift : shift + count]
    return total / np.float32(gates)


def _least_echo(sigma: Floats, gates: int, gate: float, settings: Settings) -> Floats:
    """What stands out from the noise of a mean over so many gates."""
    reduction = noise.averaging_factor(gate, gates * gate, settings.noise_correlation)
    return np.float32(settings.cloud_snr * reduction) * sigma


def _first_bright(ranges: Floats, settings: Settings) -> int:
    return min(int(np.searchsorted(ranges, settings.blind_range + _DIM)), len(ranges) - 1)


def _onset(
    beta: Floats, echo: Mask, least: Floats, lags: Ints, lowest: int, settings: Settings
) -> Ints:
    """The first echo that is dense, or stands out from the air below: haze and rain do neither.

    In one that is fainter than water cloud, the rise itself must reach `least`. Else noise on deep
    haze would pass for ice cloud.
    """
    row, gate = np.divmod(place := np.flatnonzero(echo), beta.shape[1])
    value = beta.take(place)
    near, middle, far = (beta.take(place - np.minimum(lag, gate - lowest)) for lag in lags)
    below = (near + middle + far) / 3
    # In mist the signal falls all the way up to the cloud.
    below = np.minimum(below, np.maximum(near, below / 2))
    sure = value > np.minimum(below + least.take(place), settings.cloud_threshold)
    cloud = sure & (value > settings.cloud_rise * below) | (value > settings.fog_threshold)
    onset = np.full(len(beta), beta.shape[1])
    np.minimum.at(onset, row[cloud], gate[cloud])
    return onset


def _base(
    beta: Floats, echo: Mask, onset: Ints, ranges: Floats, gate: float, settings: Settings
) -> Floats:
    """Where the signal starts its rise to the cloud's peak, above any rain that falls from it."""
    count = beta.shape[1]
    lowest = int(np.searchsorted(ranges, settings.blind_range))
    layer = rows.range_mask(
        onset, rows.first_true(~echo & rows.range_mask(onset, count, count)) + 1, count
    )
    strongest = np.where(layer, beta, 0).max(axis=1)
    # In mist or rain, only what stands out from that can be the cloud's peak.
    around = rows.take(beta, np.maximum(onset - round(_BELOW_WATER[0] / gate), lowest))
    least = np.maximum(settings.dense_cloud_threshold, settings.cloud_rise * around)
    strong = np.minimum(_STRONG * strongest, least)
    start = np.minimum(rows.first_true(layer & (beta >= strong[:, None])), count - 1)
    upward = start[:, None] + np.arange(round(_PEAK_DEPTH / gate) + 1)
    # The first peak: a second one close above belongs to another cloud.
    values = rows.take(beta, upward)
    highest = np.maximum.accumulate(values, axis=1)
    peak_value = rows.take(highest, rows.first_true(values < _STRONG * highest))
    peak = start + rows.first_true(values >= peak_value[:, None])

    lags = np.rint(np.array(_BELOW_WATER) / gate).astype(int)
    below = np.maximum(peak[:, None] - lags, _first_bright(ranges, settings))
    floor = rows.take(beta, np.where(below < peak[:, None] - lags[0] // 2, below, lowest)).mean(
        axis=1
    )
    floor = np.clip(floor, 0, peak_value / settings.cloud_rise)
    level = floor + settings.cloud_base_share * (peak_value - floor)
    excess = beta - level[:, None].astype(beta.dtype)
    reach = np.maximum(np.minimum(peak - lags[-1], onset), lowest)
    clear = rows.last_true((excess < 0) & rows.range_mask(reach, peak, count))
    return np.where(clear >= 0, rows.zero_crossing(ranges, excess, clear + 1), ranges[reach])


def _layer_end(echo: Mask, onset: Ints, gap: int) -> Ints:
    """The first gate above the onset that has had no echo for `gap` gates."""
    recent = echo.copy()
    for shift in range(1, gap):
        recent[:, shift:] |= echo[:, :-shift]
    return rows.first_true(~recent & rows.range_mask(onset, echo.shape[1], echo.shape[1]))


def _layers(
    beta: Floats, echo: Mask, least: Floats, lags: Ints, lowest: int, gap: int, settings: Settings
) -> Iterator[tuple[Ints, Mask, Ints, Ints]]:
    """For each layer from the ground up: the rows that have it, their echo, its onset and end."""
    chosen = np.flatnonzero(echo.any(axis=1))
    echo = echo[chosen]
    for _ in range(CLOUD_LAYERS):
        if not len(chosen):
            return
        onset = _onset(beta[chosen], echo, least[chosen], lags, lowest, settings)
        chosen, echo, onset = (part[onset < beta.shape[1]] for part in (chosen, echo, onset))
        end = _layer_end(echo, onset, gap)
        yield chosen, echo, onset, end
        echo = echo & rows.range_mask(end, beta.shape[1], beta.shape[1])
        more = echo.any(axis=1)
        chosen, echo = chosen[more], echo[more]


def _sharp_layers(
    beta: Floats,
    smooth: Floats,
    echo: Mask,
    least: Floats,
    ranges: Floats,
    gate: float,
    settings: Settings,
) -> tuple[Floats, Ints]:
    """Bases and tops of the layers that single gates show, and the gate of the lowest onset."""
    count, bright = len(ranges), _first_bright(ranges, settings)
    found, foot = np.full((2, len(beta), CLOUD_LAYERS), np.nan), np.full(len(beta), count)
    lags, gap = np.rint(np.array(_BELOW_WATER) / gate).astype(int), max(round(_GAP / gate), 1)
    if not len(heard := np.flatnonzero(echo.any(axis=0))):
        return found, foot
    # Only the gates around the echoes are searched.
    low = int(heard[0] - lags[-1]) - 2
    low = low if low > bright else 0
    part = slice(low, max(int(heard[-1]) + round(3 * _PEAK_DEPTH / gate) + 2, bright + 1))
    searched = smooth[:, part], echo[:, part], least[:, part]
    layers = _layers(*searched, lags, max(bright - low, 0), gap, settings)
    for number, (chosen, own, onset, end) in enumerate(layers):
        base = _base(beta[chosen, part], own, onset, ranges[part], gate, settings)
        if number:
            base = np.maximum(base, found[1, chosen, number - 1] - _GAP / 2)
        found[:, chosen, number] = base, ranges[np.minimum(low + end, count - 1)]
        foot[chosen] = np.minimum(foot[chosen], low + onset)
    return found, foot


def _thin_layers(
    beta: Floats, sigma: Floats, limit: Floats, ranges: Floats, gate: float, settings: Settings
) -> Floats:
    """Bases and tops of high cloud that single gates do not show against their noise."""
    found = np.full((2, len(beta), CLOUD_LAYERS), np.nan)
    size = max(round(_COARSE / gate), 1)
    blocks = len(ranges) // size
    if size == 1 or blocks < 2:
        return found
    stop, middle = blocks * size, slice(size // 2, blocks * size, size)
    mean = np.einsum("ijk->ij", beta[:, :stop].reshape(len(beta), blocks, size)) / size
    least = _least_echo(sigma[:, middle], size, gate, settings)
    echo = mean > np.maximum(limit[:, middle], least)
    echo &= ranges[middle] > settings.cloud_low_height
    lags = np.rint(np.array(_BELOW_ICE) / (size * gate)).astype(int)
    centres = np.append(ranges[middle], ranges[-1])
    layers = _layers(mean, echo, least, lags, 0, 3, settings)
    for number, (chosen, _, onset, end) in enumerate(layers):
        found[:, chosen, number] = centres[onset], centres[end]
    return found


def _falling(beta: Floats, layers: Floats, ranges: Floats, settings: Settings) -> Mask:
    """The layers that are too faint for droplets and hang from the next: cores of rain or virga."""
    falling = np.zeros(layers.shape[1:], bool)
    for number in range(CLOUD_LAYERS - 1):
        chosen = np.flatnonzero(np.isfinite(layers[0, :, number + 1]))
        base, top = np.searchsorted(ranges, layers[:, chosen, number])
        above = np.maximum(np.searchsorted(ranges, layers[0, chosen, number + 1]), top + 1)
        peak = np.where(rows.range_mask(base, top, len(ranges)), beta[chosen], 0).max(axis=1)
        between = rows.mean_where(beta[chosen], rows.range_mask(top, above, len(ranges)))
        faint = peak < settings.dense_cloud_threshold
        falling[chosen, number] = faint & (between > settings.precipitation_threshold)
    return falling


def _merged(sharp: Floats, thin: Floats) -> Floats:
    """The lowest bases of both searches, leaving out each that lies within a lower layer."""
    bases, tops = np.concatenate([sharp, thin], axis=2)
    # Of two bases that are one, the sharp one is the better.
    rank = np.concatenate([sharp[0] - _COARSE, thin[0]], axis=1)
    order = np.argsort(rank, axis=1, kind="stable")
    bases, tops = rows.take(bases, order), np.fmax.accumulate(rows.take(tops, order), axis=1)
    margin = np.where(order[:, 1:] >= CLOUD_LAYERS, _COARSE, -_GAP)
    bases[:, 1:][bases[:, 1:] < tops[:, :-1] + margin] = np.nan
    return np.asarray(np.maximum(np.sort(bases, axis=1)[:, :CLOUD_LAYERS], 0))


def without_spikes(
    beta: Floats, noise_of: noise.Noise, bounds: Ints, gate: float, settings: Settings
) -> Floats:
    """The signal without the lone echoes of profiles whose noise could not be measured.

    What zeroing leaves of noise is short spikes. A cloud lasts in range or in time.
    """
    chosen = np.flatnonzero(noise_of.assumed)
    if not len(chosen):
        return beta
    own, sigma = beta[chosen], noise_of.sigma[chosen]
    echo, half = own > sigma, max(round(_DEEP / gate / 2), 1)
    deep = ~rows.running_maximum(~echo, half)
    near = np.zeros(beta.shape, bool)
    near[chosen] = rows.running_maximum(
        _smoothed(own, max(round(_FINE / gate), 1)) > settings.cloud_snr * sigma,
        round(_AGAIN / gate),
    )
    again = np.zeros(beta.shape, bool)
    follows = ~np.isin(np.arange(1, len(beta)), bounds)[:, None]
    again[1:] |= near[:-1] & follows
    again[:-1] |= near[1:] & follows
    lasting = rows.running_maximum(deep | again[chosen] | (own > _UNMISTAKABLE * sigma), 2 * half)
    beta = beta.copy()
    beta[chosen] = np.where(echo & ~lasting, sigma, own)
    return beta


def detect(
    beta: Floats, sigma: Floats, limit: Floats, ranges: Floats, gate: float, settings: Settings
) -> Clouds:
    """Find cloud in attenuated backscatter `beta`, given its noise and the threshold `limit`."""
    count = len(ranges)
    size = max(round(_FINE / gate), 1)
    smooth = _smoothed(beta, size)
    least = _least_echo(sigma, size, gate, settings)
    echo = smooth > np.maximum(limit, least)
    echo[:, : min(int(np.searchsorted(ranges, settings.blind_range)), count - 1)] = False
    sharp, foot = _sharp_layers(beta, smooth, echo, least, ranges, gate, settings)
    sharp[:, _falling(beta, sharp, ranges, settings)] = np.nan
    bases = _merged(sharp, _thin_layers(beta, sigma, limit, ranges, gate, settings))

    # Virga and swollen haze under a cloud go with it.
    foot = np.minimum(np.searchsorted(ranges, np.nan_to_num(bases[:, 0], nan=np.inf)), foot)
    cloudy = foot < count
    top = int(foot[cloudy].max(initial=0))
    faint = np.minimum(limit[cloudy, :top] / 2, np.float32(settings.precipitation_threshold))
    foot[cloudy] = (
        rows.last_true((smooth[cloudy, :top] < faint) & rows.range_mask(0, foot[cloudy], top)) + 1
    )
    foot[cloudy] = np.maximum(foot[cloudy] - round(settings.cloud_margin / gate), 0)
    return Clouds(bases, foot, echo)


def by_shape(
    beta: Floats, bins: Bins, ending: Ending, ranges: Floats, gate: float, settings: Settings
) -> Clouds:
    """The clouds that end the beam in these profiles, however faint their echo."""
    count, peak = len(ranges), np.searchsorted(ranges, bins.ranges[ending.peak])
    level = ending.below + settings.cloud_base_share * (ending.height - ending.below)
    excess = _smoothed(beta, max(round(_FINE / gate), 1)) - level[:, None].astype(beta.dtype)
    reach = np.maximum(peak - round(_BELOW_WATER[-1] / gate), 0)
    clear = rows.last_true((excess < 0) & rows.range_mask(reach, peak, count))
    layers = np.full((len(beta), CLOUD_LAYERS), np.nan)
    layers[:, 0] = np.where(
        clear >= 0, rows.zero_crossing(ranges, excess, clear + 1), ranges[reach]
    )
    start = np.searchsorted(ranges, layers[:, 0])
    end = rows.first_true((excess < 0) & rows.range_mask(peak + 1, count, count))
    foot = np.maximum(start - round(settings.cloud_margin / gate) - 1, 0)
    return Clouds(layers, foot, rows.range_mask(start, end, count))


def without_lowest(found: Clouds, wrong: Mask, ranges: Floats, settings: Settings) -> Clouds:
    """The same, where the lowest layer of some profiles has turned out to be no cloud."""
    layers, foot = found.layers.copy(), found.foot.copy()
    layers[wrong] = np.column_stack([layers[wrong, 1:], np.full(wrong.sum(), np.nan)])
    masked = np.nan_to_num(layers[wrong, 0], nan=np.inf) - settings.cloud_margin - _FINE
    foot[wrong] = np.searchsorted(ranges, masked)
    return Clouds(layers, foot, found.echo)
