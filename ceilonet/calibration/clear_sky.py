"""The mean cloud-free profile, and its fit to molecular backscatter. Thresholds are hand-set."""

from dataclasses import dataclass, replace

import numpy as np

from ceilonet.atmosphere import air, molecular
from ceilonet.calibration.attempt import CalibrationInput, Declined, mean_step_count, robust_std
from ceilonet.model.arrays import Floats, Mask, Times
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.flags import WITHHOLDING, Flag
from ceilonet.model.grid import CELL, centres, interval_end, seconds_to_nearest
from ceilonet.retrieval import chain, rows
from ceilonet.retrieval.averaging import Averages, first_cell

_UNUSABLE = WITHHOLDING | Flag.INSTRUMENT_ALARM
_LOW_CLOUD = 6000.0  # A cloud base below this height counts as low cloud, m (as in E-PROFILE).
_CLOUD_MARGIN = 900  # Time before and after low cloud that is not used, s (as in E-PROFILE).
_UNSETTLED_FRACTION = 0.1  # Fraction of profiles with low cloud that doubles the clear time needed.
_FREE_TROPOSPHERE = slice(int(2000 / CELL), int(12_000 / CELL))  # Cells at heights of 2 to 12 km.
_CLOUD_SIGMAS = 4.0  # Summed signal at 2-12 km this many standard deviations too high means cloud.
_CELLS_PER_BIN = 20  # Number of 15 m cells in each bin of the fit to molecular backscatter.
_FAR_RANGE = 5000.0  # Height above which a constant offset of the raw signal is fitted, m.
_ROUGHNESS = 0.025  # Relative scatter of a clean-air signal about molecular backscatter, per 300 m.
_MAX_RESIDUAL = 3  # Largest excess of signal over a molecular backscatter fit, standard deviations.
_MAX_MISFIT = 1.7  # Largest rms misfit of clean air to molecular backscatter, standard deviations.


@dataclass(frozen=True)
class MeanProfile:
    """Mean cloud-free attenuated backscatter (cell,), by the nominal constant, vapour-corrected."""

    signal: Floats
    noise: Floats
    offset_shape: Floats  # Range-corrected signal caused by a constant offset in the raw signal.
    air: air.Air
    path_length: float  # Distance along the beam through one cell, m.
    time: Times  # End times of the intervals that make up the mean cloud-free profile.
    duration: float  # Total measuring time of the cloud-free profiles that were averaged, s.
    step_count: float


@dataclass(frozen=True)
class Window:
    """A layer of clean air, in which signal = `scale` x attenuated molecular backscatter."""

    cells: slice
    scale: float
    noise: float  # Relative uncertainty of the ratio of signal to molecular backscatter.
    signal: Floats  # Mean cloud-free signal without its offset; constant where overlap is too poor.

    def __str__(self) -> str:
        return f"{self.cells.start * CELL:.0f}-{self.cells.stop * CELL:.0f} m"

    @property
    def middle(self) -> int:
        """The index of the cell at the middle height of the aerosol-free layer."""
        return int(self.cells.start + self.cells.stop) // 2


def _cloud_free(averages: Averages, low_cloud_times: Times) -> Mask:
    clear = (averages.cloud_fraction == 0) & (averages.flags & _UNUSABLE == 0)
    clear &= seconds_to_nearest(low_cloud_times, averages.time) > _CLOUD_MARGIN
    if clear.sum() > 2:
        aloft = np.nan_to_num(averages.attenuated[:, _FREE_TROPOSPHERE]).sum(axis=1)
        tolerance = _CLOUD_SIGMAS * robust_std(aloft[clear]) + 0.1 * abs(aloft[clear].mean())
        clear &= aloft - np.median(aloft[clear]) <= tolerance
    return np.asarray(clear)


def mean_profile(data: CalibrationInput, selected: Mask, min_time: float, when: str) -> MeanProfile:
    """Return the noise-weighted mean (cell,) of the selected cloud-free profiles, in m-1 sr-1."""
    source, settings, profiles = data.source, data.source.settings, data.profiles[selected]
    if source.levels * 2 * CELL < settings.rayleigh_low + settings.rayleigh_depth:
        raise Declined("the profiles do not reach aerosol-free air")
    averages, bases = chain.screen_and_average([(profiles, source)], data.station, data.context)
    # Humid air in the gaps between low clouds can resemble molecular backscatter. Calibration then
    # needs twice as much cloud-free time, which at night equals E-PROFILE's three hours.
    unsettled = np.mean(bases.cbh < _LOW_CLOUD) > _UNSETTLED_FRACTION
    min_time *= 1 + unsettled
    averages = averages[_cloud_free(averages, bases.time[bases.cbh < _LOW_CLOUD])]
    durations = np.minimum(np.nan_to_num(averages.profiles * averages.cadence), settings.interval)
    if (duration := float(durations.sum())) < min_time:
        raise Declined(
            f"{duration / 60:.0f} min {when} are free of cloud, fog and alarms; "
            f"{min_time / 60:.0f} are needed" + (" between low clouds" if unsettled else "")
        )
    noise = np.nan_to_num(averages.attenuated_noise)
    far_noise = noise[:, int(settings.rayleigh_low / CELL) :].mean(axis=1, dtype=float)
    weights = np.maximum(far_noise, max(np.median(far_noise) / 2, 1e-20))[:, None] ** -2
    weights = weights * np.isfinite(averages.attenuated)
    weights /= np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    height = centres(weights.shape[1], CELL)
    mid_time = averages.time[len(averages.time) // 2]
    sounding = data.context.sounding(mid_time, settings.sounding_reach)
    clear_air = air.clear_air_above(source.setup, height, sounding, settings, mid_time)
    averaged = np.isin(interval_end(profiles.time, settings.interval), averages.time)
    return MeanProfile(
        signal=(weights * np.nan_to_num(averages.attenuated)).sum(axis=0)
        / clear_air.vapour_transmittance,
        noise=np.sqrt((weights**2 * noise**2).sum(axis=0)) / clear_air.vapour_transmittance,
        offset_shape=(height / 1e4) ** 2 / clear_air.vapour_transmittance,
        air=clear_air,
        path_length=CELL / float(averages.cos_tilt.mean()),
        time=averages.time,
        duration=duration,
        step_count=mean_step_count(profiles[averaged]),
    )


def _fit_offset(signal: Floats, noise: Floats, clean: Floats, shape: Floats) -> tuple[float, float]:
    """Return the raw signal's constant offset and its error, fitted with molecular backscatter.

    Aerosol and cirrus only add signal, so the brightest height bins are dropped until the rest fit.
    """
    kept = np.ones(len(signal), bool)
    sigma = np.hypot(noise, _ROUGHNESS * np.abs(signal))
    while kept.sum() >= max(len(signal) // 3, 4):
        design = np.column_stack([clean / clean.max(), shape])[kept] / sigma[kept, None]
        covariance = np.linalg.pinv(design.T @ design)
        solution = covariance @ design.T @ (signal / sigma)[kept]
        residual = (signal / sigma)[kept] - design @ solution
        misfit = float(np.sqrt((residual**2).sum() / (kept.sum() - 2)))
        if residual.max() < _MAX_RESIDUAL and misfit < _MAX_MISFIT:
            return float(solution[1]), float(np.sqrt(covariance[1, 1])) * max(misfit, 1)
        kept[np.flatnonzero(kept)[residual.argmax()]] = False
    raise Declined("the far range does not fit molecular backscatter: cirrus, or a bad background")


def _molecular_windows(profile: MeanProfile, settings: Settings) -> list[Window]:
    """Return every height range in which the signal is proportional to molecular backscatter."""
    beta, path = profile.air.backscatter, profile.path_length
    clean = beta * np.exp(-2 * molecular.LIDAR_RATIO * rows.path_integral(beta, path))
    clean, signal, shape, noise = (
        rows.bin_means(cells, _CELLS_PER_BIN)
        for cells in (clean, profile.signal, profile.offset_shape, profile.noise)
    )
    noise = np.maximum(noise / np.sqrt(_CELLS_PER_BIN), 1e-4 * clean)
    bottoms = np.arange(len(clean)) * _CELLS_PER_BIN * CELL
    valid = np.isfinite(signal)
    far = valid & (bottoms >= min(_FAR_RANGE, bottoms[valid].max(initial=0) / 2))
    offset, offset_error = _fit_offset(signal[far], noise[far], clean[far], shape[far])

    corrected, start = profile.signal - offset * profile.offset_shape, first_cell(settings)
    corrected[:start] = corrected[start : start + 4].mean()
    ratio, ratio_noise = (signal - offset * shape) / clean, noise / clean
    size, windows = round(settings.rayleigh_depth / (_CELLS_PER_BIN * CELL)), []
    allowed = bottoms >= max(settings.rayleigh_low, settings.min_height)
    allowed &= bottoms + settings.rayleigh_depth <= settings.rayleigh_high
    for first in np.flatnonzero(allowed[: len(clean) - size + 1]).tolist():
        bins = slice(first, first + size)
        cells = slice(bins.start * _CELLS_PER_BIN, bins.stop * _CELLS_PER_BIN)
        weights = ratio_noise[bins] ** -2
        scale = float(np.average(ratio[bins], weights=weights))
        if not scale > 0 or np.isnan(corrected[: cells.stop]).any():
            continue
        residual = (ratio[bins] - scale) / np.hypot(ratio_noise[bins], _ROUGHNESS * scale)
        if np.sqrt((residual**2).sum() / (size - 1)) < _MAX_MISFIT:
            from_offset = offset_error * np.average((shape / clean)[bins], weights=weights)
            error = float(np.hypot(weights.sum() ** -0.5, from_offset))
            windows.append(Window(cells, scale, error / scale, corrected))
    return windows


def klett_constant(
    profile: MeanProfile, window: Window, lidar_ratio: float, scattering_ratio: float
) -> float:
    """Return the calibration constant divided by the nominal one, by Klett inversion of signal X.

    C = 2 S int X exp(-2 (S - S_m) int beta_m) dz + (scale / R) exp(-2 S int beta_m), with lidar
    ratio S and clean air's scattering ratio R (Wiegner and Geiss 2012, eq. 1-3 and 11).
    """
    column = rows.path_integral(profile.air.backscatter, profile.path_length)
    weighted = window.signal * np.exp(-2 * (lidar_ratio - molecular.LIDAR_RATIO) * column)
    integral = rows.path_integral(weighted[: window.cells.stop], profile.path_length)
    boundary = window.scale / scattering_ratio * np.exp(-2 * lidar_ratio * column[window.middle])
    return float(2 * lidar_ratio * integral[window.middle] + boundary)


def cleanest_window(profile: MeanProfile, settings: Settings) -> Window:
    """Return the cleanest layer: that whose calibration constant has the lowest upper bound.

    Aerosol only raises the constant. As noise can lower it, all layers that agree are averaged.
    """
    if not (windows := _molecular_windows(profile, settings)):
        raise Declined("no window of aerosol-free air was found")
    if not (usable := [w for w in windows if w.noise <= settings.calibration_max_uncertainty / 2]):
        lowest = min(window.noise for window in windows)
        raise Declined(f"the molecular signal is too weak: its noise is {lowest:.0%}")
    constants = np.array([klett_constant(profile, w, settings.lidar_ratio, 1) for w in usable])
    noise = np.array([window.noise for window in usable])
    index = int(np.argmin(constants * (1 + 2 * noise)))
    best, ratios = usable[index], constants / constants[index]
    weights = (ratios < 1 + 2 * best.noise) / noise**2
    mean = float(np.average(ratios, weights=weights))
    variance = np.average((ratios - mean) ** 2, weights=weights)
    return replace(best, scale=best.scale * mean, noise=float(np.sqrt(best.noise**2 + variance)))
