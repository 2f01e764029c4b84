"""How far the beam got: what the air took of it, and whether it ended in a cloud.

The constant may be wrong, so the tests here rest on the shape of the profile wherever they can.
All distances are ranges along the beam.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.products import Source
from ceilonet.model.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.prepare import noise

#: The profile's shape is judged in bins of this depth, up to this range, m.
_BIN, _TOP = 30.0, 6000.0
#: Times the noise from which a bin holds a signal, and from which two bins differ.
_SIGNAL_SNR, _CHANGE_SNR = 5.0, 3.0
#: Distances below an echo's peak at which the air is sampled, m.
_BELOW = (60.0, 120.0, 210.0)
#: The echo of opaque cloud has died away after the first of these distances from its peak, and
#: what is left is measured up to the second, m.
_BEYOND = (300.0, 600.0)
#: Its integral from the peak up is at most this depth times the peak, m. The depth is
#: 1 / (2 extinction), so this is an extinction of 2.5 per km.
_WIDEST = 200.0
#: An echo with this rise over the air below is opaque cloud if at most this share of its peak is
#: left beyond it: one pair for cloud in clear air, one for cloud in rain, one for cloud in mist.
#: Humid haze at the top of the boundary layer rises by up to 5, and leaves 2 % or more.
_IN_CLEAR_AIR, _IN_RAIN, _IN_MIST = (10.0, 0.05), (1.3, 0.01), (1.3, 0.1)
#: Air that returns less than this share of its molecules' echo is not reached by the beam.
_DARK = 0.3
#: Fog has at least this extinction, 1/m: a visibility below 1 km.
_FOG_EXTINCTION = 3e-3
#: Air is dense from this integral of its attenuated backscatter, 1/sr: a quarter of opaque cloud's.
_DENSE = 0.007
#: A layer has a top where the signal falls to this share within this depth in m, having kept the
#: second share over the same depth below. Attenuation alone does not change its pace so.
_TOP_FALL, _TOP_DEPTH, _LEVEL = 0.15, 180.0, 0.5
#: Droplets that have taken this share of the beam must have dimmed the signal by the second at
#: least. If not, the air thickens upwards, as rain does, and its "top" is the beam's end.
_MUCH_TAKEN, _DIMMING = 0.5, 0.7
#: Air is thin below this share of the profile's brightest.
_THIN_AIR = 0.05
#: The air's own return is looked for over this depth above the overlap, m.
_AIR_DEPTH = 450.0
#: The peak backscatter of a thin water cloud, 1/(m sr): an extinction of 4 per km. A profile is
#: clear up to where such a cloud would still have shown.
_THIN_CLOUD = 2e-4
#: Below this transmission a cloud's rise is too faint to be told from the top of mist.
_LEAST_TRANSMISSION = 0.02


@dataclass(frozen=True)
class Bins:
    """Attenuated backscatter and its noise (profile, bin), and the bins' ranges and depth."""

    beta: Floats
    sigma: Floats
    #: The profiles whose zeros say no more than that the signal is below a threshold.
    zeroed: Mask
    ranges: Floats
    depth: float
    #: The molecules' backscatter in each bin.
    molecules: Floats

    @classmethod
    def of(cls, beta: Floats, noise_of: noise.Noise, molecules: Floats, source: Source) -> "Bins":
        ranges, gate = source.setup.range, source.setup.gate_length
        size = min(max(round(_BIN / gate), 1), len(ranges))
        stop = max(int(np.searchsorted(ranges, _TOP)) // size, 1) * size
        factor = noise.averaging_factor(gate, size * gate, source.settings.noise_correlation)
        middle = slice(size // 2, stop, size)
        return cls(
            rows.bin_means(beta[:, :stop], size),
            noise_of.sigma[:, middle] * np.float32(factor),
            noise_of.zeroed,
            rows.bin_means(ranges[:stop], size),
            size * gate,
            molecules[middle],
        )

    def __getitem__(self, chosen: Ints | Mask) -> "Bins":
        return replace(
            self, beta=self.beta[chosen], sigma=self.sigma[chosen], zeroed=self.zeroed[chosen]
        )

    def scaled(self, factor: Floats) -> "Bins":
        return replace(self, beta=self.beta * factor[:, None], sigma=self.sigma * factor[:, None])

    def smoothed(self) -> "Bins":
        beta = rows.window_mean(self.beta, -1, 2).astype(np.float32)
        return replace(self, beta=beta, sigma=self.sigma / np.float32(np.sqrt(3)))

    def count(self, distance: float) -> int:
        return max(round(distance / self.depth), 1)

    def index(self, distance: float) -> int:
        return min(int(np.searchsorted(self.ranges, distance)), len(self.ranges) - 1)

    @cached_property
    def signal(self) -> Floats:
        """Backscatter, with 0 for what noise explains."""
        return self.beta * (self.beta > _SIGNAL_SNR * self.sigma)

    @cached_property
    def integral(self) -> Floats:
        """Of `signal`, up to the top of each bin, 1/sr. The air below the first is like it."""
        signal = self.signal
        unseen = max(float(self.ranges[0]) - self.depth / 2, 0)
        return np.asarray(np.cumsum(signal, axis=1) * self.depth + signal[:, :1] * unseen)

    def beyond(self, peak: Ints) -> tuple[Floats, Floats]:
        """The mean signal well beyond each row's bin, and its noise; infinite past the last bin."""
        window = peak[:, None] + np.arange(self.count(_BEYOND[0]), self.count(_BEYOND[1]) + 1)
        error = rows.take(self.sigma, window).mean(axis=1)
        error = np.where(self.zeroed, error, error / np.sqrt(window.shape[1]))
        inside = window[:, window.shape[1] // 2] < len(self.ranges)
        return rows.take(self.beta, window).mean(axis=1), np.where(inside, error, np.inf)

    def dark(self, peak: Ints, passed: Floats | float = 1.0) -> Mask:
        """Whether not even the molecules are seen beyond each row's bin, though they could be."""
        left, error = self.beyond(peak)
        return np.asarray(left + 2 * error < _DARK * passed * self.molecules[peak])

    def alive(self, peak: Ints) -> Mask:
        """Whether the molecules are surely seen there."""
        left, error = self.beyond(peak)
        return np.asarray(left - 2 * error > _DARK * self.molecules[peak])


@dataclass(frozen=True)
class Ending:
    """The echo in each profile that stands out most from the air below it."""

    #: Its bin, its backscatter, and that of the air below.
    peak: Ints
    height: Floats
    below: Floats
    #: Whether it rises, and then ends the beam.
    opaque: Mask
    #: Whether the air below it is mist: its signal decays evenly, and more slowly than in fog.
    above_mist: Mask

    def __getitem__(self, chosen: Ints) -> "Ending":
        return Ending(*(values[chosen] for values in vars(self).values()))


def _rise(bins: Bins, lowest: int, settings: Settings) -> tuple[Ints, Floats]:
    """The bin that exceeds the air below it most, and that air. Bin 0 and 0 where none does."""
    beta, below = bins.beta, np.full_like(bins.beta, np.inf)
    pairs = (beta[:, lowest:-1] + beta[:, lowest + 1 :]) / 2
    for distance in _BELOW:
        own = below[:, lowest + bins.count(distance) + 1 :]
        np.minimum(own, pairs[:, : own.shape[1]], out=own)
    below[:, 0] = 0
    gain = np.where(beta > settings.cloud_snr * bins.sigma, beta - below, 0)
    gain[:, 0] = 0
    peak = gain.argmax(axis=1)
    return peak, rows.take(below, peak)


def ending(bins: Bins, settings: Settings) -> Ending:
    """Find opaque cloud by its shape: a rise, and then the end of the beam."""
    beta, lowest = bins.beta, bins.index(settings.blind_range + 2 * _BIN)
    peak, air = _rise(bins, lowest, settings)
    # The lowest cloud has no air below it that could be measured, so it must be bright instead.
    ground = bins.signal[:, : lowest + bins.count(_BELOW[1])].argmax(axis=1)
    lying = rows.take(beta, ground) > settings.dense_cloud_threshold
    lying &= bins.beyond(ground)[0] < bins.molecules[0]
    peak, air = np.where(lying, ground, peak), np.where(lying, 0, air)

    height, error, (left, left_error) = (
        rows.take(beta, peak),
        rows.take(bins.sigma, peak),
        bins.beyond(peak),
    )
    upward = rows.take(beta, peak[:, None] + np.arange(bins.count(_BEYOND[0])))
    echo = (lying | (peak > 0)) & (height - air > _CHANGE_SNR * error)
    echo &= upward.sum(axis=1) * bins.depth < _WIDEST * height

    def shaped(rise: float, share: float, margin: Floats | float) -> Mask:
        return (height > rise * air) & (np.abs(left) + margin < share * height)

    # Above a thin layer of aerosol, the air is as bright as below it.
    in_clear_air = shaped(*_IN_CLEAR_AIR, 2 * left_error) & (left + 2 * left_error < air / 2)
    # In even mist the signal decays exponentially, so halfway up it is the geometric mean.
    bottom, halfway = (
        beta[:, lowest : lowest + 3].mean(axis=1),
        rows.take(beta, (lowest + peak) // 2),
    )
    even = (halfway**2 > bottom * air / 2) & (halfway**2 < 8 * bottom * np.maximum(air, error))
    # Only droplets can have taken so much, and the cloud is then far brighter than it seems.
    taken = rows.take(bins.integral, peak - bins.count(_BELOW[1]))
    in_mist = shaped(*_IN_MIST, 0) & np.isfinite(left_error) & (taken > 2 * _DENSE) & even
    opaque = echo & (in_clear_air | shaped(*_IN_RAIN, 2 * left_error) | in_mist)

    path = (peak - bins.count(_BELOW[0]) - lowest) * bins.depth
    slow = air > bottom * np.exp(-2 * _FOG_EXTINCTION * np.maximum(path, 0))
    above_mist = opaque & even & slow & (halfway > air) & (path > _BEYOND[0] / 2)
    return Ending(peak, height, air, opaque, above_mist)


def only_mist(bins: Bins, settings: Settings) -> Mask:
    """Where the echo from the ground decays evenly, and more slowly than in fog, however bright."""
    start, depth = bins.index(settings.min_height), bins.count(2 * _BIN)
    if len(bins.ranges) < start + 3 * depth:
        return np.zeros(len(bins.beta), bool)
    means = rows.bin_means(bins.signal[:, start : start + 3 * depth], depth).clip(1e-20)
    extinction = -np.diff(np.log(means)) / (2 * depth * bins.depth)
    even = ((extinction > _FOG_EXTINCTION / 4) & (extinction < 0.9 * _FOG_EXTINCTION)).all(axis=1)
    # A layer of fog may still lie under the mist.
    at_ground = means[:, 0] * np.exp(2 * _FOG_EXTINCTION * bins.ranges[start + depth // 2])
    return np.asarray(even & (bins.beta[:, : start + 1].mean(axis=1) < at_ground))


def air_return(bins: Bins, bounds: Ints, settings: Settings) -> Floats:
    """The mean backscatter of the lowest air; NaN where it is no more than noise.

    Where one profile is too noisy to tell, it is enough to agree with an interval that is not.
    """
    start = bins.index(settings.min_height)
    part = slice(start, start + bins.count(_AIR_DEPTH))
    weights = np.maximum(bins.sigma[:, part], 1e-15, dtype=float) ** -2
    error = weights.sum(axis=1) ** -0.5
    mean, lengths = (weights * bins.beta[:, part]).sum(axis=1) * error**2, np.diff(bounds)
    pooled, variance = (
        np.repeat(np.add.reduceat(values, bounds[:-1]) / lengths**power, lengths)
        for power, values in ((1, mean), (2, error**2))
    )
    agrees = (pooled > _SIGNAL_SNR * np.sqrt(variance)) & (mean > pooled - _CHANGE_SNR * error)
    alone = mean > _SIGNAL_SNR * error
    return np.where(alone, mean, np.where(agrees, pooled, np.nan))


def _decay(bins: Bins, brightest: Ints, settings: Settings) -> Floats:
    """The transmission by the signal's own decay, which stops at the top of a layer of mist."""
    fine, bins = bins, bins.smoothed()
    signal, lag, count = bins.signal, bins.count(_TOP_DEPTH), len(bins.ranges)
    index, start = np.arange(count), bins.index(settings.min_height)
    above = rows.window_mean(fine.beta, lag - 1, lag + 4) + 0.5 * bins.sigma
    below = signal[:, np.maximum(index - lag, 0)]
    tops = (above < _TOP_FALL * signal) & (signal > _LEVEL * below)
    tops &= rows.range_mask(brightest, count - lag, count)
    first = rows.first_true(tops)
    top = np.where(
        first < count, rows.first_true(~tops & rows.range_mask(first, count, count)) - 1, count
    )
    # What looks like the top may be a cloud too dim to tell, so the decay of the lower half is
    # carried on, unless the signal itself is less.
    strongest = rows.take(signal, brightest).clip(1e-20)
    level = rows.take(signal, (brightest + top + 1) // 2) ** 2 / strongest
    level = np.minimum(level, rows.take(signal, np.maximum(top - 1, brightest)))
    taken = 2 * settings.cloud_lidar_ratio * (fine.integral[:, -1] - fine.integral[:, start])
    thickening = (taken > _MUCH_TAKEN) & (level > _DIMMING * signal[:, start])
    top[thickening | fine.dark(top.clip(max=count - 1), level / strongest)] = count
    decay = np.where(rows.range_mask(0, top, count), signal, level[:, None]) / strongest[:, None]
    below = 1 - 2 * settings.cloud_lidar_ratio * fine.integral[:, start, None]
    return np.asarray(
        np.where(rows.range_mask(0, brightest, count), 1, decay) * below.clip(_LEVEL, 1)
    )


def transmission(bins: Bins, settings: Settings) -> Floats:
    """Two-way transmission (profile, bin) of air in which no cloud was found.

    In thin air it is 1 - 2 S int beta_att. In dense air that is a small difference of large terms,
    and the signal's own decay serves: beta_att / max(beta_att), up to the layer's top. Where the
    signal ends for good, the decay alone counts, since the constant may be far too large.
    """
    integral, signal, start = bins.integral, bins.signal, bins.index(settings.min_height)
    result = np.maximum(1 - 2 * settings.lidar_ratio * integral, 0)
    brightest = start + signal[:, start:].argmax(axis=1)
    left, error = bins.beyond(brightest)
    ended = np.abs(left) + 2 * error < _IN_RAIN[1] * rows.take(signal, brightest)
    if len(dense := np.flatnonzero(ended | (integral[:, -1] > _DENSE))):
        decay = _decay(bins[dense], brightest[dense], settings)
        result[dense] = np.where(ended[dense, None], decay, np.maximum(result[dense], decay))
    return result


def clear_range(bins: Bins, passed: Floats, sigma: Floats, chosen: Ints, source: Source) -> Floats:
    """The range up to which a thin water cloud would have shown, given the transmission `passed`.

    That holds too as far as the signal of thin air reaches without a break. `bins` are those of the
    `chosen` rows of `sigma`, the gates' noise.
    """
    settings, ranges, gate = source.settings, source.setup.range, source.setup.gate_length
    step = max(round(5 * _BIN / gate), 1)
    at = np.minimum(np.searchsorted(bins.ranges, ranges[::step]), len(bins.ranges) - 1)
    least = settings.cloud_snr * noise.averaging_factor(gate, _BIN, settings.noise_correlation)
    needed = np.maximum(least * sigma[chosen, ::step] / _THIN_CLOUD, _LEAST_TRANSMISSION)
    lost = rows.first_true(passed[:, at] <= needed)
    by_noise = np.concatenate([[0], ranges[::step][:-1], ranges[-1:]])[lost]
    start = bins.index(settings.min_height)
    faded = start + rows.first_true(bins.beta[:, start:] <= _CHANGE_SNR * bins.sigma[:, start:])
    seen = np.maximum(faded - bins.count(_AIR_DEPTH), 0)
    thin = rows.take(bins.beta, seen) < _THIN_AIR * bins.signal.max(axis=1)
    return np.asarray(np.maximum(by_noise, thin * bins.ranges[seen]))
