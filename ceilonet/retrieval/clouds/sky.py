"""Cloud detection from start to end, with three answers for a profile: cloud, clear or unseen."""

from dataclasses import dataclass, replace

import numpy as np

from ceilonet.model import flags
from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.flags import Flag
from ceilonet.retrieval.clouds import clear_sky, layers, mask, scale, table
from ceilonet.retrieval.clouds.bins import Bins
from ceilonet.retrieval.clouds.table import Echo

_MASKED_BELOW_VIRGA = 120.0  # Depth below the foot of virga that is masked with it, m. Hand-set.


@dataclass(frozen=True)
class Sky:
    """What each profile shows."""

    bins: Bins  # The signal on the scale on which cloud was sought.
    factor: Floats  # The factor that brought the measured backscatter to that scale.
    clouds: mask.Clouds
    clear_range: Floats  # Range up to which the sky is known to be clear, m; NaN if it is not.
    virga_foot: Floats  # Range from which up the air holds virga, m; infinite if there is none.
    weak_precipitation: Mask  # Whether the echo near the ground would count as rain's last drops.
    flags: Ints  # The flags for precipitation, virga, mist, dense aerosol and a suspect constant.


def _on_scale(measured: Bins, factor: Floats, unknown: Mask, air: Floats) -> Sky:
    """Find and classify the echo layers. Where the scale is `unknown`, only their shape counts."""
    bins, count = measured.scaled(factor) if (factor != 1).any() else measured, len(factor)
    settings, ranges, limit = bins.source.settings, bins.ranges, mask.threshold(bins)

    def classes(kind: str, found: layers.Layers, **context: Mask) -> Ints:
        met = table.criteria(found, ranges, limit, settings) | context
        for name in ("bright", "brilliant"):
            met[name] &= ~unknown[found.profile] | met["towering"]
        return table.classify(kind, met)

    peaks = layers.peaks(bins, limit)
    of_peaks = classes("peak", peaks)
    cloud, lowest = of_peaks == Echo.CLOUD, np.full(count, len(ranges))
    np.minimum.at(lowest, peaks.profile[cloud], peaks.base[cloud])
    of_peaks[peaks.peak > lowest[peaks.profile]] = Echo.AIR  # Only weather below cloud is flagged.

    reach = np.zeros(count)
    empty = (lowest == len(ranges)) & ~unknown
    empty &= air * factor > bins.molecules[0] / settings.constant_contradiction
    reach[empty] = clear_sky.clear_range(bins, np.flatnonzero(empty))
    # A profile that ends low cannot show more than its own range.
    clear = reach >= min(settings.min_clear_height, bins.source.setup.ranges[-1] / 2)

    streaks, ground = layers.below_cloud(bins, lowest)
    of_streaks = classes("streak", streaks)
    foot = np.full(count, np.inf)
    for found, echo in ((peaks, of_peaks), (streaks, of_streaks)):
        virga = echo == Echo.VIRGA
        np.minimum.at(foot, found.profile[virga], ranges[found.base[virga]] - _MASKED_BELOW_VIRGA)
    brightened = table.brightened(ground, foot, bins.bounds, settings)
    of_ground = classes("ground", ground, brightened=brightened, **{"clear above": clear})

    wet = of_ground == Echo.PRECIPITATION
    weak = wet | (of_ground == Echo.WEAK_PRECIPITATION)
    foot[wet] = np.inf
    bits = flags.where(np.isfinite(foot), Flag.VIRGA)
    for weather in (Echo.PRECIPITATION, Echo.MIST, Echo.DENSE_AEROSOL):
        present = of_ground == weather
        present[peaks.profile[of_peaks == weather]] = True
        bits |= flags.where(present, Flag[weather.name])
    clouds = mask.clouds(bins, limit, peaks, cloud)
    # Precipitation falls from a cloud, even if that cloud was not found.
    return Sky(bins, factor, clouds, np.where(clear & ~wet, reach, np.nan), foot, weak, bits)


def examine(bins: Bins) -> Sky:
    """Examine profiles whose calibration constant may be far from right."""
    air = clear_sky.air_return(bins)
    check = scale.check(bins, air)
    sky = _on_scale(bins, check.factor, check.unknown, air)
    if (check.rival != check.factor).any():
        rival = _on_scale(bins, check.rival, check.unknown, air)
        sky.clear_range[np.isnan(rival.clear_range)] = np.nan
    return replace(sky, flags=sky.flags | flags.where(check.suspect, Flag.SUSPECT_CONSTANT))
