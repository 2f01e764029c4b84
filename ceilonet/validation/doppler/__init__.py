"""Half-hourly mixing layer and aerosol tops from Doppler lidar stares. Thresholds are hand-set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.units import HOUR, STD_PER_MAD
from ceilonet.readers.ancillary.halo import Background, Stare
from ceilonet.retrieval import rows
from ceilonet.validation.doppler import hydrometeors, turbulence
from ceilonet.validation.doppler.boundary_types import TURBULENT, Types, classify

_HALF_HOUR = HOUR // 2
_BLIND_RANGE = 90.0  # The Doppler lidar's outgoing pulse spoils the gates below this height, m.
_MAX_HEIGHT = 6000.0  # No boundary layer top is sought above this height, m.
_PROFILE_TIME = 30  # Time over which a Doppler lidar's rays are averaged into one profile, s.
_MIN_PROFILES = 20  # Fewest 30 s Doppler lidar profiles in a half hour for a mixing layer height.
_COMPLETE_FRACTION = 0.9  # Coverage above which a half hour of Doppler lidar data is complete.
_BACKGROUND_LIFETIME = 2 * HOUR  # How long a Doppler lidar's noise measurement stays valid, s.
_DETECTION_SNR = 2.0  # A Doppler lidar's return counts as zero below this signal-to-noise ratio.
_ZERO_FRACTION = 0.8  # Fraction of time without echo for an aerosol-free gate (Vande Hey et al.).
_CLOUD_BACKSCATTER = 2e-5  # Attenuated backscatter above which an echo is cloud, m-1 sr-1.
_CLOUD_SNR = 8.0  # Signal-to-noise ratio that the echo of a cloud must exceed.
_MAX_PENETRATION = 300.0  # Greatest depth to which the beam enters a boundary layer cloud, m.
_EDGE_RATIO = 3.0  # Least ratio of backscatter below to above a sharp top of an aerosol layer.
_EDGE_DEPTH = 150.0  # Depth over which the decrease of backscatter at a sharp top is measured, m.


@dataclass(frozen=True)
class HalfHour:
    """Half an hour of Doppler lidar data, as 30 s mean profiles and as statistics of each gate."""

    time: np.datetime64  # The middle of the half hour of Doppler lidar data.
    rays: int
    height: Floats  # Height of each range gate (gate,) above the Doppler lidar, m.
    seconds: Floats  # Start time of each 30 s mean Doppler lidar profile (profile,), s since 1970.
    snr: Floats  # Signal-to-noise ratio (profile, gate).
    velocity: Floats  # Vertical velocity (profile, gate), m s-1.
    tilt: float  # Zenith angle of the beam, degrees.
    cloud_bases: Floats  # Cloud base (profile,), m; NaN without cloud.
    backscatter: Floats  # Mean attenuated backscatter (gate,), m-1 sr-1.
    mean_velocity: Floats  # Mean vertical velocity (gate,), m s-1; NaN without signal.
    variance: Floats  # Variance of the vertical velocity (gate,), m2 s-2; NaN without signal.
    variance_error: Floats
    skewness: Floats

    @property
    def long_enough(self) -> bool:
        return len(self.seconds) >= _MIN_PROFILES


class HalfHourHeights(NamedTuple):
    time: np.datetime64
    rays: int
    mixing_top: float
    aerosol_top: float
    types: Types


def correct_background(stare: Stare, backgrounds: Sequence[Background]) -> Stare:
    """Return a Doppler stare as if the firmware had smoothed its measured noise by a parabola.

    Source: Vakkari et al. 2019, Atmos. Meas. Tech. 12, 839.
    """
    intensity, far = stare.intensity.copy(), stare.height > _BLIND_RANGE
    checks = sorted((b for b in backgrounds if len(b.power) == len(far)), key=lambda b: b.seconds)
    latest = np.searchsorted([check.seconds for check in checks], stare.seconds, "right") - 1
    for number in set(latest.tolist()) - {-1}:
        check = checks[number]
        fit = np.polynomial.Polynomial.fit(stare.height[far], check.power[far], 2)
        rays = (latest == number) & (stare.seconds < check.seconds + _BACKGROUND_LIFETIME)
        intensity[rays] *= check.power / fit(stare.height)
    return replace(stare, intensity=intensity)


def _summarise(stare: Stare) -> HalfHour:
    profile = stare.seconds // _PROFILE_TIME
    _, starts, counts = np.unique(profile, return_index=True, return_counts=True)
    snr, backscatter, velocity = (
        np.add.reduceat(rays, starts) / counts[:, None]
        for rays in (stare.intensity, stare.backscatter, stare.velocity)
    )
    # The Doppler lidar's noise mean and scatter are taken from the farthest quarter of its gates.
    far = slice(len(stare.height) * 3 // 4, None)
    snr -= np.median(snr[:, far], axis=1, keepdims=True)
    snr *= np.sqrt(counts)[:, None]
    snr /= max(STD_PER_MAD * float(np.median(np.abs(snr[:, far]))), 1e-7)
    gates = (stare.height > _BLIND_RANGE) & (stare.height < _MAX_HEIGHT)
    height, snr, backscatter = stare.height[gates], snr[:, gates], backscatter[:, gates]
    cloud = rows.first_true((backscatter > _CLOUD_BACKSCATTER) & (snr > _CLOUD_SNR))
    moments = np.full((4, len(height)), np.nan)
    if len(starts) >= _MIN_PROFILES:
        # Doppler velocities above a cloud are noise, even if the gate's mean signal is strong.
        hidden = (np.arange(len(height)) > cloud[:, None]) & (snr < _CLOUD_SNR)
        usable, mean_snr = ~np.repeat(hidden, counts, axis=0), snr.mean(axis=0)
        moments = turbulence.moments(stare.velocity[:, gates], usable, stare.seconds, mean_snr)
    return HalfHour(
        np.datetime64(int(stare.seconds[0] // _HALF_HOUR * _HALF_HOUR) + _HALF_HOUR // 2, "s"),
        len(stare.seconds),
        height,
        stare.seconds[starts],
        snr.astype(np.float32),
        velocity[:, gates].astype(np.float32),
        stare.tilt,
        np.append(height, np.nan)[cloud],
        backscatter.mean(axis=0),
        *moments,
    )


class Series:
    """Groups Doppler lidar rays, in any order, into half hours, and summarises complete ones."""

    def __init__(self) -> None:
        self._summaries: dict[float, HalfHour] = {}
        self._incomplete: dict[tuple[float, bytes], Stare] = {}

    def _keep_longest(self, half: float, stare: Stare) -> None:
        if half not in self._summaries or len(stare.seconds) > self._summaries[half].rays:
            self._summaries[half] = _summarise(stare)

    def add(self, stare: Stare) -> None:
        halves = stare.seconds // _HALF_HOUR
        for half in np.unique(halves).tolist() if (stare.height > _BLIND_RANGE).sum() > 3 else ():
            key, names = (half, stare.height.tobytes()), ("velocity", "intensity", "backscatter")
            arrays = {name: getattr(stare, name)[halves == half] for name in ("seconds", *names)}
            if earlier := self._incomplete.pop(key, None):
                arrays = {n: np.concatenate([a, getattr(earlier, n)]) for n, a in arrays.items()}
            seconds, order = np.unique(arrays["seconds"], return_index=True)
            joined = replace(stare, seconds=seconds, **{n: arrays[n][order] for n in names})
            profiles = len(np.unique(seconds // _PROFILE_TIME))
            if profiles > _COMPLETE_FRACTION * _HALF_HOUR / _PROFILE_TIME:
                self._keep_longest(half, joined)
            else:
                self._incomplete[key] = joined

    def half_hours(self) -> list[HalfHour]:
        """Return the Doppler lidar's statistics for each half hour with data, in order of time."""
        for (half, _), stare in self._incomplete.items():
            self._keep_longest(half, stare)
        return [self._summaries[half] for half in sorted(self._summaries)]


def _aerosol_top(half_hour: HalfHour) -> float:
    """Return the height, in m, at which the aerosol echo ends (Vande Hey et al., section 4)."""
    zero_fraction, height = (half_hour.snr < _DETECTION_SNR).mean(axis=0), half_hour.height
    first = int(rows.first_true(zero_fraction[None] >= _ZERO_FRACTION)[0])
    if not 0 < first < len(height):
        return np.nan
    # An echo that ends far above a cloud base ends in cloud or precipitation, and not in aerosol.
    bases = half_hour.cloud_bases[half_hour.snr[:, first - 1] >= _DETECTION_SNR]
    if (bases < height[first - 1] - _MAX_PENETRATION).mean() > 0.5:
        return np.nan
    return float(height[first - 1 : first + 1].mean())


def _mixing_top(half_hour: HalfHour) -> float:
    """Return the mixing layer height, in m, as the top of the turbulence (Barlow et al. 2011).

    If the Doppler signal ends lower down, it is a cloud base or a sharp aerosol top, or else NaN.
    """
    height, variance, error = half_hour.height, half_hour.variance, half_hour.variance_error
    reliable = (error < TURBULENT / 2) | (variance - 3 * error > TURBULENT)
    # A single calm range gate below a turbulent gate is not the top of the mixing layer.
    calm = reliable & (variance < TURBULENT) & ~np.append(variance[1:] >= TURBULENT, False)
    end = int(rows.first_true((calm | ~reliable)[None])[0])
    if not 0 < end < len(height) or not (variance[:end] >= TURBULENT).any():
        return np.nan
    cloudy = half_hour.cloud_bases <= height[end]
    if cloudy.mean() > 0.5:
        return float(np.median(half_hour.cloud_bases[cloudy]))
    if calm[end]:
        return float(np.interp(TURBULENT, variance[[end, end - 1]], height[[end, end - 1]]))
    sides = height[end] + np.array([-1, 1]) * _EDGE_DEPTH / 2
    below, above = np.interp(sides, height, half_hour.backscatter)
    return float(height[end - 1 : end + 1].mean()) if below > _EDGE_RATIO * abs(above) else np.nan


def derive_heights(half: HalfHour) -> HalfHourHeights:
    """Return a half hour's mixing layer and aerosol tops, m, and its boundary layer type."""
    unknown = HalfHourHeights(half.time, half.rays, np.nan, np.nan, Types("", ""))
    if not half.long_enough:
        return unknown
    velocity = np.where(half.snr > _CLOUD_SNR, half.velocity, np.nan)
    echo = hydrometeors.Echo(half.height, half.backscatter, half.mean_velocity, half.tilt)
    if hydrometeors.at_ground(echo, velocity, half.cloud_bases):
        return unknown
    virga = hydrometeors.virga_base(echo)
    tops = _mixing_top(half), _aerosol_top(half)
    mixing_top, aerosol_top = (top if top < virga else np.nan for top in tops)
    types = classify(half.height, half.variance, half.skewness, half.cloud_bases, aerosol_top)
    return HalfHourHeights(half.time, half.rays, round(mixing_top, 1), round(aerosol_top, 1), types)
