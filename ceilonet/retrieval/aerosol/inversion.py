"""Particle backscatter by forward inversion of the calibrated signal.

Source: Wiegner and Geiss 2012, "Aerosol profiling with the Jenoptik ceilometer CHM15kx", eq. 1-5.
"""

from typing import NamedTuple

import numpy as np

from ceilonet.atmosphere import molecular
from ceilonet.atmosphere.air import Air
from ceilonet.model import flags
from ceilonet.model.arrays import Array, Floats, Mask
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.flags import WITHHOLDING, Flag
from ceilonet.model.grid import LEVEL, centres
from ceilonet.model.products import Source, Target
from ceilonet.retrieval import rows
from ceilonet.retrieval.averaging import Averages
from ceilonet.retrieval.prepare.corrections import ResidualErrors


def forward_inversion(
    attenuated: Floats, air: Floats, step: Floats, lidar_ratio: Floats | float
) -> tuple[Floats, Floats]:
    """Return particle backscatter in m-1 sr-1 and Klett's denominator N / C, both (row, level).

    beta_p = Z / (S N) - beta_m                                       (Wiegner and Geiss, eq. 1)
    Z / C = S beta_att exp(-2 int (S beta_m - alpha_m) dz)            (eq. 2)
    N / C = 1 - 2 int Z / C dz                                        (eq. 3)

    S is the lidar ratio, C the calibration constant, beta_att the attenuated backscatter, beta_m
    (`air`) and alpha_m the molecular backscatter and extinction. `step` is a level's path in m.
    N / C is close to the two-way transmittance, and the solution diverges as it approaches 0.
    """
    excess = lidar_ratio - molecular.LIDAR_RATIO
    corrected = attenuated * np.exp(-2 * excess * rows.path_integral(air, step[:, None]))
    denominator = 1 - 2 * lidar_ratio * rows.path_integral(corrected, step[:, None])
    return corrected / np.maximum(denominator, 1e-6) - air, denominator


class _Errors(NamedTuple):
    """Contributions to the uncertainty of particle backscatter (interval, level), in m-1 sr-1."""

    scale: Floats  # Particle backscatter's error from calibration, detector steps, water vapour.
    lidar_ratio: Floats
    noise: Floats
    air_density: Floats
    instrument: Floats  # Particle backscatter's error from the overlap and the background.


def _errors(
    particles: Floats,
    denominator: Floats,
    sigma: Floats,
    averages: Averages,
    residual: ResidualErrors,
    air: Air,
    source: Source,
) -> _Errors:
    """Propagate the uncertainties of the forward inversion's inputs to the particle backscatter.

    With total backscatter b and two-way transmittance T, it changes by -b / T per unit of
    ln(calibration constant), and by 2 b (its own integral) / T per sr of lidar ratio.
    """
    total, step = particles + air.backscatter, LEVEL / averages.cos_tilt[:, None]
    transmittance = np.maximum(denominator, source.settings.min_transmission)
    scale_variance = source.constant_uncertainty**2 + averages.step_uncertainty[:, None] ** 2
    per_lidar_ratio = 2 * total * rows.path_integral(particles, step) / transmittance
    return _Errors(
        scale=total * np.sqrt(scale_variance + air.transmittance_uncertainty**2) / transmittance,
        lidar_ratio=per_lidar_ratio * source.settings.lidar_ratio_uncertainty,
        noise=sigma / transmittance,
        air_density=air.backscatter * air.backscatter_uncertainty,
        instrument=np.hypot(total * residual.overlap, residual.background / transmittance),
    )


def _integrate_column(
    particles: Floats, errors: _Errors, air: Floats, usable: Mask, settings: Settings
) -> tuple[Floats, Floats]:
    """Return the backscatter integrated over usable levels in sr-1, and the AOD's uncertainty."""

    def integrate(values: Floats) -> Floats:
        return np.asarray(np.where(usable, values[..., : usable.shape[1]], 0).sum(axis=1) * LEVEL)

    backscatter, by_scale = integrate(particles), integrate(errors.scale)
    by_noise = np.sqrt(LEVEL * integrate(errors.noise**2))
    # Integrated backscatter more negative than noise and calibration explain has a background bias.
    backscatter[backscatter < -2 * np.hypot(by_noise, by_scale)] = np.nan
    # The AOD's uncertainty allows for aerosol in unusable levels that backscatters as much as air.
    hidden = air[: usable.shape[1]].sum() * LEVEL - integrate(air)
    by_ratio = settings.lidar_ratio_uncertainty * backscatter
    by_ratio += settings.lidar_ratio * integrate(errors.lidar_ratio)
    variance = by_scale**2 + by_noise**2 + hidden**2 + integrate(errors.instrument) ** 2
    return backscatter, np.sqrt(by_ratio**2 + settings.lidar_ratio**2 * variance)


def _to_levels(cells: Floats) -> Floats:
    return rows.bin_means(cells.astype(np.float64), 2)


def retrieve(
    averages: Averages, targets: Array, residual: ResidualErrors, air: Air, source: Source
) -> dict[str, Array]:
    """Return backscatter products (interval, level) in m-1 sr-1, AOD (interval,), and flags."""
    settings, count = source.settings, source.levels
    height, step = centres(count), LEVEL / averages.cos_tilt
    clear = _to_levels(averages.clear) / air.vapour_transmittance
    sigma = rows.nan_to_zero(_to_levels(averages.clear_noise))
    sigma /= np.sqrt(2) * air.vapour_transmittance
    start = int(np.ceil(settings.min_height / LEVEL))
    stop = np.where(averages.flags & WITHHOLDING, start, rows.first_nan(clear, start))
    below_cloud = np.floor((averages.cloud_limit - settings.cloud_margin) / LEVEL)
    # The inversion also stops at ice that depolarisation reveals but the cloud mask misses.
    first_ice = rows.first_true((targets == Target.ICE_CLOUD) & np.isfinite(clear))
    stop = np.clip(np.minimum(below_cloud, first_ice), start, stop).astype(int)

    # Air below the usable overlap is assumed to equal the lowest measured air. Wiegner and Geiss
    # (eq. 4 and 5) assume that it is free of aerosol, which causes an error of 2 % in haze.
    signal = rows.extend_constant(clear, start, stop, depth=2)
    empty_levels = start if settings.published else 0
    signal[:, :empty_levels] = 0
    particles, denominator = forward_inversion(signal, air.backscatter, step, settings.lidar_ratio)
    particles[:, :empty_levels] = 0
    stable_top = np.minimum(stop, rows.first_true(denominator < settings.min_transmission))
    top = np.minimum(stable_top, averages.usable_cells // 2)
    attenuated = _to_levels(averages.attenuated)
    valid = rows.range_mask(start, top, count) & np.isfinite(attenuated)
    valid &= (targets != Target.UNSEEN).any(axis=1, keepdims=True)

    errors = _errors(particles, denominator, sigma, averages, residual, air, source)
    uncertainty = np.sqrt(sum(error**2 for error in errors))

    aod_levels = min(int(settings.aod_height / LEVEL), count)
    usable = rows.range_mask(0, top, aod_levels)
    column, aod_error = _integrate_column(particles, errors, air.backscatter, usable, settings)
    noisy_column = np.isnan(column) | (top < np.minimum(stop, aod_levels))
    incomplete = (stable_top < aod_levels) | (top <= start)
    column[incomplete] = aod_error[incomplete] = np.nan

    interval_flags = (
        averages.flags
        | flags.where(source.atmosphere == "standard", Flag.STANDARD_ATMOSPHERE)
        | flags.where(air.humidity_assumed, Flag.ASSUMED_HUMIDITY)
    )
    in_cloud = rows.range_mask(stop, count, count) & np.isfinite(averages.median_base)[:, None]
    in_cloud |= (height >= averages.cloud_limit[:, None]) | rows.range_mask(first_ice, count, count)
    low_snr = rows.range_mask(top, stop, count) | (valid & (clear < settings.min_snr * sigma))
    attenuated_sigma = _to_levels(averages.attenuated_noise) / np.sqrt(2)
    return {
        "usable_height": np.where(top > start, top * LEVEL, np.nan),
        "attenuated_backscatter": attenuated,
        "signal_to_noise": attenuated / np.where(attenuated_sigma > 0, attenuated_sigma, np.nan),
        "aerosol_backscatter": np.where(valid, particles, np.nan),
        "aerosol_backscatter_uncertainty": np.where(valid, uncertainty, np.nan),
        "backscatter_flags": interval_flags[:, None]
        | flags.where(np.arange(count) < start, Flag.BELOW_OVERLAP)
        | flags.where(in_cloud, Flag.CLOUD)
        | flags.where(low_snr, Flag.LOW_SIGNAL)
        | flags.where(np.isnan(attenuated), Flag.NO_SIGNAL),
        "aod": settings.lidar_ratio * column,
        "aod_uncertainty": aod_error,
        "integrated_backscatter": column,
        "aod_flags": interval_flags
        | flags.where(in_cloud[:, :aod_levels].any(axis=1), Flag.CLOUD)
        | flags.where(noisy_column, Flag.LOW_SIGNAL),
    }
