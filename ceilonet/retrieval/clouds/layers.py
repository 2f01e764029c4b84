"""The first step of cloud detection: the echo layers of each profile, with their properties.

A layer is a peak of the signal, the streak that hangs from the lowest cloud, or the air in the
lowest range gates. Nothing here decides what a layer is. The distances are hand-set.
"""

from dataclasses import dataclass

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds.bins import Bins

MIN_RISE = 1.3  # Least ratio of a peak to the air below it, for the peak to be a layer.
_RISE_SNR = 4.0  # SNR of the least rise from the air below to a peak.
_FAINTEST = 0.1  # Least two-way transmittance for which a layer's backscatter is corrected.
_MISTY = 0.3  # Fraction of the light lost below a peak from which the air may be mist.
_SEPARATION = 60.0  # A peak is the greatest signal within this distance, m.
_NOISY_DEPTH = 150.0  # Depth over which the signal is averaged where one bin is too noisy, m.
_REACH = 240.0  # Least distance below a peak in which its base and the air below are sought, m.
_RELATIVE_REACH = 0.3  # That distance divided by the peak's range, for ice cloud's gradual edges.
_DIM_RANGE = 60.0  # Range within which the gates read too low to stand for the air below, m.
_TAIL = 600.0  # Distance above a peak over which its signal is integrated, m.
_SWOLLEN = 120.0  # Distance below a cloud base within which haze swells, m.
_HANGING = 210.0  # Least distance for which a streak hangs from its cloud, m.
_LOWEST_DEPTH = 90.0  # Depth of the lowest range gates that give evidence of weather, m.
_MIN_COLUMN = 150.0  # Least depth of air above the overlap that gives a mean backscatter, m.
_COLUMN_TOP = 1000.0  # Range up to which the air near the ground is averaged, m.
_MIN_PROFILES = 4  # Fewest profiles in an interval from which a layer's variation is known.


@dataclass(frozen=True)
class Layers:
    """Echo layers, with one value in each array for each. Backscatter is in m-1 sr-1."""

    profile: Ints  # Index of the layer's profile.
    base: Ints  # The layer's lowest bin.
    peak: Ints  # The bin at which the layer's backscatter is taken.
    backscatter: Floats  # Attenuated backscatter at the peak.
    below: Floats  # Attenuated backscatter of the air below, or the least in the lowest gates.
    mean: Floats  # Mean attenuated backscatter: the integrated signal divided by the depth.
    extinction: Floats  # Extinction coefficient that the signal's decay implies, m-1.
    attached: Mask  # Whether an unbroken echo joins the layer to a cloud above it.
    variation: Floats  # Relative standard deviation of the integrated signal within the interval.
    transmittance: Floats  # Two-way transmittance of the air below the layer.
    sharpness: Floats  # Greatest relative rise of the signal in 30 m; at the ground, the least.
    beyond: Floats  # Greatest mean signal from 300 to 600 m above the peak that noise allows.
    molecules_beyond: Floats  # Least signal there that noise allows, divided by the molecules'.
    depolarisation: Floats  # Volume depolarisation ratio up to the peak; NaN if not measured.


def _described(
    bins: Bins, profile: Ints, base: Ints, peak: Ints, top: Ints, **own: Floats | Mask
) -> Layers:
    """Return layers that span the bins base:top, with the properties that all kinds share."""
    others, count = bins.companions(profile)
    contents = bins.mean(others, base, top)
    variation = contents.std(axis=0) / np.maximum(contents.mean(axis=0), 1e-30)
    left, error = bins.beyond(profile, peak)
    interval_left = bins.beyond(others, peak)[0].mean(axis=0) - 2 * error / np.sqrt(count)
    flank = peak - np.arange(bins.count(_REACH) + 1)[:, None]
    signal = bins.at(bins.beta, profile, flank)
    ratio = np.full(len(profile), np.nan)
    if bins.cross is not None:
        cross = np.where(flank >= base, bins.at(bins.cross, profile, flank), 0).sum(axis=0)
        ratio = cross / np.maximum(np.where(flank >= base, signal, 0).sum(axis=0) - cross, 1e-30)
    lost = np.where(base > 0, bins.at(bins.light_lost, profile, base - 1), 0)
    shared = {
        "mean": bins.mean(profile, base, top),
        "variation": np.where(count >= _MIN_PROFILES, variation, np.nan),
        "transmittance": np.maximum(1 - lost, _FAINTEST),
        "sharpness": np.diff(-signal, axis=0).max(axis=0) / np.maximum(signal[0], 1e-30),
        "beyond": np.abs(left) + 2 * error,
        "molecules_beyond": interval_left / bins.molecules[peak],
        "depolarisation": ratio,
    }
    return Layers(profile, base, peak, **shared | own)  # type: ignore[arg-type]


def base_level(bins: Bins, profile: Ints, peak: Ints, backscatter: Floats, below: Floats) -> Floats:
    """Return the signal at a layer's base: that of the air, plus 15 % of the rise to the peak."""
    settings = bins.source.settings
    near_ground = peak <= bins.index(settings.blind_range + _DIM_RANGE + _SEPARATION)
    below = np.where(near_ground, np.fmin(below, bins.beta[profile, 0]), below)
    below = np.clip(below, 0, np.abs(backscatter) / settings.cloud_rise)
    return np.asarray(below + settings.cloud_base_share * (backscatter - below))


def reach_below(bins: Bins, peak: Ints) -> Floats:
    """Return the number of bins below each peak in which its base and the air below are sought."""
    return np.asarray(np.maximum(_REACH, _RELATIVE_REACH * bins.ranges[peak]) / bins.depth)


def peaks(bins: Bins, threshold: Floats) -> Layers:
    """Return the peaks of the signal that stand out from the noise and from the air below.

    A peak far below the cloud `threshold` (profile, bin) counts only if it is its profile's
    greatest, which it can be when the calibration constant is far too large.
    """
    settings, half = bins.source.settings, bins.count(_NOISY_DEPTH) // 2
    fine = bins.beta > settings.cloud_snr * bins.sigma
    coarse, reduction = bins.running_mean(half), np.float32((2 * half + 1) ** -0.5)
    faint = (coarse > settings.cloud_snr * reduction * bins.sigma) & (coarse > threshold)
    faint &= ~rows.running_maximum(fine, half)
    signal = bins.beta * fine + coarse * faint
    found = rows.local_maxima(signal, bins.count(_SEPARATION)) & (signal > 0)
    found &= (signal > _FAINTEST * threshold) | (signal == signal.max(axis=1, keepdims=True))
    profile, peak = np.nonzero(found)

    backscatter, resolved = signal[profile, peak], fine[profile, peak]
    reach = reach_below(bins, peak)
    # The air is sampled at four distances, in means over a quarter of the reach.
    ends = np.rint(peak + 1 - reach * np.arange(1, 6)[:, None] / 4).astype(int)
    lowest = bins.index(settings.blind_range + _DIM_RANGE)
    air, error = bins.mean_with_error(
        profile, np.maximum(ends[1:], lowest), np.maximum(ends[:-1], lowest + 1)
    )
    # A hole in the air can lower one sample, so the second least counts. In mist the signal decays
    # all the way up to the cloud, so the nearest counts too.
    air += error
    in_mist = bins.at(bins.light_lost, profile, ends[0]) > _MISTY
    below = np.minimum(np.sort(air, axis=0)[1], np.where(in_mist, air[0], np.inf))
    below = np.where(peak > lowest, below, np.nan)
    noise = bins.sigma[profile, peak] * np.where(resolved, 1, reduction)
    rises = backscatter - below > _RISE_SNR * noise
    kept = rises & (backscatter > MIN_RISE * below)
    kept |= backscatter > settings.dense_cloud_threshold / 2
    profile, peak, resolved = profile[kept], peak[kept], resolved[kept]
    backscatter, below, reach = backscatter[kept], below[kept], reach[kept]

    down = peak[:, None] - np.arange(int(reach.max(initial=0)) + 2)
    flank = np.where(
        resolved[:, None],
        bins.at(bins.beta, profile[:, None], down),
        bins.at(coarse, profile[:, None], down),
    )
    # A range gate resolves a thin cloud better than a bin does, unless noise raises the gate.
    around = peak * bins.size + np.arange(-1, bins.size + 1)[:, None]
    greatest = bins.at(bins.gates, profile, around).max(axis=0)
    greatest -= _RISE_SNR * np.sqrt(bins.size) * bins.sigma[profile, peak]
    refined = np.where(np.isnan(below), backscatter, np.maximum(greatest, backscatter))
    inside = (flank >= base_level(bins, profile, peak, refined, below)[:, None]) & (down >= 0)
    base = peak + 1 - np.clip(rows.first_true(~inside), 1, reach.astype(int) + 1)

    # In an opaque layer, Klett's solution gives the extinction β / (2 ∫ β dr) without a constant.
    tail = np.minimum(bins.count(_TAIL), len(bins.ranges) - peak)
    integral = (bins.mean(profile, peak, peak + tail) * tail - backscatter / 2) * bins.depth
    weak = bins.beta < settings.precipitation_threshold
    breaks = np.cumsum(weak, axis=1, dtype=np.int32)[profile, peak]
    run = profile * len(bins.ranges) + breaks  # Peaks that no weak bin separates share a number.
    dense = np.flatnonzero(backscatter > settings.dense_cloud_threshold)
    next_dense = np.append(run[dense], -1)[np.searchsorted(dense, np.arange(len(run)), "right")]
    return _described(
        bins,
        profile,
        base,
        peak,
        2 * peak - base + bins.count(_SEPARATION),
        backscatter=refined,
        below=below,
        extinction=backscatter / np.maximum(2 * integral, backscatter * bins.depth),
        attached=next_dense == run,
    )


def _lowest_bin(bins: Bins) -> int:
    """Return the lowest bin in which a bright echo can be measured, although aerosol cannot."""
    settings = bins.source.settings
    return bins.index(max(settings.min_height / 2, settings.blind_range + bins.depth))


def below_cloud(bins: Bins, cloud: Ints) -> tuple[Layers, Layers]:
    """Return the streaks that hang from a cloud, and each profile's air near the ground.

    `cloud` (profile,) is the lowest bin of the lowest cloud, or else the number of bins.
    """
    start, depth, cloudy = _lowest_bin(bins), bins.count(_LOWEST_DEPTH), cloud < len(bins.ranges)
    length, least = int(cloud[cloudy].max(initial=1)), bins.source.settings.drizzle_threshold
    signal, under = bins.running_mean(1)[:, :length], rows.range_mask(start, cloud, length)
    unbroken = ~((signal + bins.sigma[:, :length] < least) & under).any(axis=1)
    foot = np.maximum(rows.last_true((signal < least) & under) + 1, start)
    profile = np.flatnonzero(cloudy & (cloud - foot >= bins.count(_HANGING)))
    base, top = foot[profile], cloud[profile] - bins.count(_HANGING) + 1
    streak = (signal - bins.sigma[:, :length])[profile] * rows.range_mask(base, top, length)
    air, error = bins.mean_with_error(
        profile, np.maximum(base - depth, start), np.maximum(base, start + 1)
    )
    streaks = _described(
        bins,
        profile,
        base,
        streak.argmax(axis=1),
        top,
        backscatter=streak.max(axis=1),
        below=air + error,
        extinction=np.zeros(len(profile)),
        attached=np.ones(len(profile), bool),
    )

    profile, base = np.arange(len(cloud)), np.full(len(cloud), start)
    gates = bins.at(bins.beta, profile, start + np.arange(max(depth, 2))[:, None])
    lower, upper = (bins.mean(profile, base + n * depth, base + (n + 1) * depth) for n in (0, 1))
    decay = np.log(np.maximum(lower, 1e-30) / np.maximum(upper, 1e-30)) / (2 * depth * bins.depth)
    top = np.minimum(cloud - bins.count(_SWOLLEN), bins.index(_COLUMN_TOP))
    ground = _described(
        bins,
        profile,
        base,
        np.clip(cloud - 1, start, min(start + depth, len(bins.ranges)) - 1),
        top,
        backscatter=gates.max(axis=0),
        below=gates.min(axis=0),
        sharpness=np.diff(gates, axis=0).min(axis=0) / gates[-1].clip(1e-30),
        mean=np.where(
            top >= bins.index(bins.source.settings.min_height + _MIN_COLUMN),
            bins.mean(profile, base, top),
            np.nan,
        ),
        extinction=np.where(cloud >= start + 2 * depth, decay, np.nan),
        attached=unbroken & cloudy & (cloud > start),
    )
    return streaks, ground
