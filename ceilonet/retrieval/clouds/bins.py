"""Attenuated backscatter in range bins of about 30 m, on which all cloud detection works.

All distances are ranges along the beam. The thresholds are hand-set.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.products import Source
from ceilonet.retrieval import rows
from ceilonet.retrieval.prepare import noise

_BIN_DEPTH = 30.0  # Nominal depth of a range bin, m.
_SIGNAL_SNR = 5.0  # SNR from which a bin's backscatter counts towards the integrated signal.
_INTEGRAL_RANGE = 6000.0  # Range up to which the signal is integrated, m.
_BEYOND = (300.0, 600.0)  # Distances above a peak between which an opaque cloud returns nothing, m.
_SAMPLED_PROFILES = 10  # Number of an interval's profiles from which persistence is judged.


@dataclass(frozen=True)
class Bins:
    """Whole intervals of profiles. Arrays are (profile, bin) unless a comment says otherwise."""

    beta: Floats  # Attenuated backscatter, m-1 sr-1.
    gates: Floats  # The same on the instrument's own range gates (profile, gate).
    sigma: Floats  # Standard deviation of the noise, m-1 sr-1.
    cross: Floats | None  # Cross-polarised part of the backscatter, if it is measured.
    zeroed: Mask  # The profiles (profile,) in which the firmware has zeroed weak values.
    molecules: Floats  # Molecular backscatter (bin,), m-1 sr-1.
    ranges: Floats  # Centres of the bins (bin,), m.
    size: int  # Number of range gates in a bin.
    bounds: Ints  # Indices of the profiles that delimit the intervals.
    source: Source

    @classmethod
    def of(
        cls,
        beta: Floats,
        cross: Floats | None,
        profile_noise: noise.Noise,
        molecules: Floats,
        bounds: Ints,
        source: Source,
    ) -> "Bins":
        ranges, gate = source.setup.range, source.setup.gate_length
        size = min(max(round(_BIN_DEPTH / gate), 1), len(ranges))
        factor = noise.averaging_factor(gate, size * gate, source.settings.noise_correlation)
        middle = slice(size // 2, len(ranges) // size * size, size)
        return cls(
            rows.bin_means(beta, size),
            beta,
            profile_noise.sigma[:, middle] * np.float32(factor),
            None if cross is None else rows.bin_means(cross, size),
            profile_noise.zeroed,
            molecules[middle],
            rows.bin_means(ranges, size),
            size,
            bounds,
            source,
        )

    def scaled(self, factor: Floats) -> "Bins":
        """Return the bins with each profile multiplied by its factor."""
        factor = factor[:, None]
        beta, gates, sigma = (values * factor for values in (self.beta, self.gates, self.sigma))
        cross = None if self.cross is None else self.cross * factor
        return replace(self, beta=beta, gates=gates, sigma=sigma, cross=cross)

    @property
    def depth(self) -> float:
        return self.size * self.source.setup.gate_length

    def count(self, distance: float) -> int:
        """Return the number of bins in a distance in m, and at least 1."""
        return max(round(distance / self.depth), 1)

    def index(self, distance: float) -> int:
        """Return the index of the first bin whose centre lies at or beyond a range in m."""
        return min(int(np.searchsorted(self.ranges, distance)), len(self.ranges) - 1)

    def at(self, values: Floats, profile: Ints, index: Ints) -> Floats:
        """Return values[profile, index], with the index clipped to the profile."""
        length = values.shape[1]
        return np.asarray(values.take(profile * length + np.clip(index, 0, length - 1)))

    @cached_property
    def _sums(self) -> Floats:
        sums = np.zeros((len(self.beta), len(self.ranges) + 1), np.float32)
        np.cumsum(self.beta, axis=1, out=sums[:, 1:])
        return sums

    def mean(self, profile: Ints, start: Ints, stop: Ints) -> Floats:
        """Return the mean backscatter of the bins start:stop, or of the nearest bin if none."""
        start = np.clip(start, 0, len(self.ranges) - 1)
        stop = np.clip(stop, start + 1, len(self.ranges))
        total = self.at(self._sums, profile, stop) - self.at(self._sums, profile, start)
        return np.asarray(total / (stop - start).astype(np.float32))

    def running_mean(self, half: int) -> Floats:
        """Return the mean (profile, bin) over `half` bins on either side, with 0 past the ends."""
        sums, width = rows.pad_edges(self._sums, half, half), 2 * half + 1
        return np.asarray((sums[:, width:] - sums[:, :-width]) / np.float32(width))

    def mean_with_error(self, profile: Ints, start: Ints, stop: Ints) -> tuple[Floats, Floats]:
        """Return `mean` and its standard error, which is infinite past the end of the profile."""
        middle = (start + stop) // 2
        # A zero says only that the signal is below the noise, however many zeros there are.
        independent = np.where(self.zeroed[profile], 1, stop - start)
        error = self.at(self.sigma, profile, middle) / np.sqrt(independent)
        return self.mean(profile, start, stop), np.where(middle < len(self.ranges), error, np.inf)

    def beyond(self, profile: Ints, peak: Ints) -> tuple[Floats, Floats]:
        """Return the mean signal from 300 to 600 m beyond each peak, and its standard error."""
        near, far = (peak + self.count(distance) for distance in _BEYOND)
        return self.mean_with_error(profile, near, far + 1)

    def companions(self, profile: Ints) -> tuple[Ints, Ints]:
        """Return ten profiles (10, profile) of each one's interval, and how many of them differ."""
        interval = np.searchsorted(self.bounds, profile, "right") - 1
        first, size = self.bounds[interval], np.diff(self.bounds)[interval]
        spread = np.arange(_SAMPLED_PROFILES)[:, None] * size // _SAMPLED_PROFILES
        return first + spread, np.minimum(size, _SAMPLED_PROFILES)

    @cached_property
    def light_lost(self) -> Floats:
        """The fraction of the light that droplets would have taken below each bin's top.

        It is 2 S ∫ β dr with the droplets' lidar ratio S, and reaches 1 in opaque cloud
        (O'Connor et al. 2004). Only the signal that exceeds the noise counts, and only to 6 km.
        """
        beta, sigma = (x[:, : self.index(_INTEGRAL_RANGE) + 1] for x in (self.beta, self.sigma))
        signal = beta * (beta > _SIGNAL_SNR * sigma)
        signal[:, 0] *= max(self.ranges[0] / self.depth + 0.5, 1)  # The air below is like bin 0.
        factor = 2 * self.source.settings.cloud_lidar_ratio * self.depth
        return np.asarray(np.cumsum(signal, axis=1) * np.float32(factor))
