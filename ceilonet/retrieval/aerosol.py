"""Particle backscatter by forward inversion of the calibrated signal.

Source: Wiegner and Geiss 2012, "Aerosol profiling with the Jenoptik ceilometer CHM15kx", eq. 1-5.
"""

import numpy as np

from ceilonet import flags
from ceilonet.arrays import Array, Floats, Ints
from ceilonet.atmosphere import molecular
from ceilonet.atmosphere.air import above
from ceilonet.context import Sounding
from ceilonet.flags import WITHHOLDING, Flag
from ceilonet.grid import LEVEL, centres
from ceilonet.products import Source
from ceilonet.retrieval import rows
from ceilonet.retrieval.averaging import Averages


def _path(values: Floats, step: Floats) -> Floats:
    """The integral along the beam from the ground to the centre of each level."""
    return (np.cumsum(values, axis=-1) - values / 2) * step[:, None]


def forward_inversion(
    attenuated: Floats, air: Floats, step: Floats, lidar_ratio: float
) -> tuple[Floats, Floats]:
    """Particle backscatter and N / C, from attenuated and molecular backscatter.

    beta_p = Z / (S N) - beta_m                                       (eq. 1)
    Z / C = S beta_att exp(-2 int (S beta_m - alpha_m) dz)            (eq. 2)
    N / C = 1 - 2 int Z / C dz                                        (eq. 3)

    `step` is each profile's path through one level. N / C is near the two-way transmission; the
    solution diverges as it nears 0.
    """
    corrected = attenuated * np.exp(-2 * (lidar_ratio - molecular.LIDAR_RATIO) * _path(air, step))
    denominator = 1 - 2 * lidar_ratio * _path(corrected, step)
    return corrected / np.maximum(denominator, 1e-6) - air, denominator


def _levels(cells: Floats) -> Floats:
    return (cells[:, 0::2].astype(np.float64) + cells[:, 1::2]) / 2


def retrieve(
    averages: Averages, usable: Ints, source: Source, sounding: Sounding | None, of_steps: Floats
) -> dict[str, Array]:
    """The backscatter and `aod` fields of `Intervals`.

    `of_steps` is the relative uncertainty that the detector's steps add to each interval.
    """
    settings, setup = source.settings, source.setup
    ratio, count = settings.lidar_ratio, source.levels
    height = centres(count)
    atmosphere = above(setup, height, sounding, settings)
    air = atmosphere.backscatter
    step = LEVEL / averages.upright
    start = int(np.ceil(settings.min_height / LEVEL))
    clear = _levels(averages.clear) / atmosphere.transmission
    sigma = rows.zeroed(_levels(averages.clear_noise)) / (np.sqrt(2) * atmosphere.transmission)
    stop = np.where(
        averages.flags & WITHHOLDING, start, start + rows.first(np.isnan(clear[:, start:]))
    )

    cloud = np.minimum(averages.lowest_opaque, averages.typical_base)
    stop = np.clip(np.floor((cloud - settings.cloud_margin) / LEVEL), start, stop).astype(int)

    # The air below the overlap is taken to be like the lowest that is seen; eq. 4 and 5 take it
    # as empty, which costs 2 % in a hazy layer.
    signal = rows.continued(clear, start, stop, depth=2)
    particles, transmission = forward_inversion(signal, air, step, ratio)
    stable = rows.first(transmission < settings.min_transmission)
    top = np.minimum(np.minimum(stop, stable), usable // 2)
    valid = rows.span(start, top, count)

    of_constant = source.constant_uncertainty**2 + of_steps[:, None] ** 2
    scale = np.sqrt(of_constant + atmosphere.transmission_uncertainty**2)
    transmission = np.maximum(transmission, settings.min_transmission)
    # From eq. 1, with n = N / C: d beta / d ln C = -beta / n; d beta / d S = 2 beta int beta_p / n.
    by_scale = (particles + air) * scale / transmission
    by_ratio = 2 * (particles + air) * _path(particles, step) / transmission
    by_ratio *= settings.lidar_ratio_uncertainty
    by_noise = sigma / transmission
    by_air = air * atmosphere.backscatter_uncertainty
    uncertainty = np.sqrt(by_scale**2 + by_ratio**2 + by_noise**2 + by_air**2)

    column_top = min(int(settings.aod_height / LEVEL), count)
    column = rows.span(0, np.minimum(top, column_top), count)

    def integrated(values: Floats) -> Floats:
        total: Floats = np.where(column, values, 0).sum(axis=1) * LEVEL
        return total

    whole = (np.minimum(stop, stable) >= column_top) & (top > start)
    column_noise = np.sqrt(LEVEL * integrated(by_noise**2))
    # Less than no aerosol, beyond what noise and constant explain, is a bias of the background.
    biased = integrated(particles) < -2 * np.hypot(column_noise, integrated(by_scale))
    backscatter = np.where(whole & ~biased, integrated(particles), np.nan)
    # As much aerosol as air could hide where the signal is lost in noise.
    hidden = air[:column_top].sum() * LEVEL - integrated(np.broadcast_to(air, clear.shape))
    by_lidar_ratio = settings.lidar_ratio_uncertainty * backscatter + ratio * integrated(by_ratio)
    others = integrated(by_scale) ** 2 + column_noise**2 + hidden**2
    aod_uncertainty = np.sqrt(by_lidar_ratio**2 + ratio**2 * others)

    common = (
        averages.flags
        | flags.where(sounding is None, Flag.STANDARD_ATMOSPHERE)
        | flags.where(atmosphere.humidity_assumed, Flag.ASSUMED_HUMIDITY)
    )
    attenuated = _levels(averages.attenuated)
    in_cloud = (rows.span(stop, count, count) & np.isfinite(averages.typical_base)[:, None]) | (
        height >= cloud[:, None]
    )
    weak = (height >= top[:, None] * LEVEL) & (np.arange(count) < stop[:, None])
    weak |= valid & (clear < settings.min_snr * sigma)
    attenuated_sigma = _levels(averages.attenuated_noise) / np.sqrt(2)
    return {
        "usable_height": np.where(top > start, top * LEVEL, np.nan),
        "attenuated_backscatter": attenuated,
        "signal_to_noise": attenuated / np.where(attenuated_sigma > 0, attenuated_sigma, np.nan),
        "aerosol_backscatter": np.where(valid, particles, np.nan),
        "aerosol_backscatter_uncertainty": np.where(valid, uncertainty, np.nan),
        "backscatter_flags": common[:, None]
        | flags.where(np.arange(count) < start, Flag.BELOW_OVERLAP)
        | flags.where(in_cloud, Flag.CLOUD)
        | flags.where(weak, Flag.LOW_SIGNAL)
        | flags.where(np.isnan(attenuated), Flag.NO_SIGNAL),
        "aod": ratio * backscatter,
        "aod_uncertainty": aod_uncertainty,
        "integrated_backscatter": backscatter,
        "aod_flags": common
        | flags.where(np.any(in_cloud[:, :column_top], axis=1), Flag.CLOUD)
        | flags.where(biased | (top < np.minimum(stop, column_top)), Flag.LOW_SIGNAL),
    }
