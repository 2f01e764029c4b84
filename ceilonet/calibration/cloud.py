"""Liquid cloud calibration (O'Connor et al. 2004), with the screening of Hopkin et al. 2019.

Thresholds that name no source are hand-set.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ceilonet.atmosphere import air, molecular, water_vapour
from ceilonet.calibration import attempt
from ceilonet.calibration.attempt import UNEXPLAINED_SCATTER, Attempt, CalibrationInput, Declined
from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.flags import Flag
from ceilonet.model.grid import gate_edges
from ceilonet.model.instrument import status
from ceilonet.model.instrument.instruments import multiple_scattering
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds import slant_range
from ceilonet.retrieval.prepare import corrections

_CLEARANCE = 300.0  # Clear air needed above and below a cloud's peak signal, m (E-PROFILE).
_BASE_TO_PEAK = 150.0  # Largest distance from the cloud base up to the peak of the signal, m.
_THIN_LAYER = 60.0  # Depth over which the signal is averaged to find thin cloud below thick, m.
_RUN_LENGTH = 5  # Consecutive profiles that must give similar calibration constants (E-PROFILE).
_RUN_TOLERANCE = 0.1  # Relative tolerance of consecutive calibration constants (E-PROFILE).
_LIDAR_RATIO_ERROR = 0.043  # Relative uncertainty of the droplets' lidar ratio, 18.8 +- 0.8 sr.
_ETA_ERROR = 0.05  # Relative uncertainty of the multiple-scattering factor.
_ICE_TEMPERATURE = 268.0  # A colder cloud may hold ice plates that reflect the beam specularly, K.
_ICE_ERROR = 0.06  # Extra relative uncertainty of a calibration constant from a possibly icy cloud.
_MIN_PEAK = 1e-5  # Weakest peak of a liquid cloud at a fifth of the nominal constant, m-1 sr-1.
_DARK_DEPTH = 600.0  # Depth of the air above the cloud that must return no signal, m.
_MAX_SIGNAL_ABOVE = 0.15  # Largest ratio of the mean signal above a cloud to that below the cloud.


def _healthy(data: CalibrationInput) -> Mask:
    records, limit = data.profiles.records, data.source.settings.calibration_health
    weak = (records["laser_energy"] < limit) | (records["window_transmission"] < limit)
    # Some models, such as the CT25K, warn of a dirty window but do not report its transmission.
    faulty = status.effects(records) & (Flag.DIRTY_WINDOW | Flag.INSTRUMENT_ALARM) != 0
    return np.asarray(~weak & ~faulty & (records["weather"] == ""))


def _in_agreeing_run(constants: Floats) -> Mask:
    runs = sliding_window_view(constants, _RUN_LENGTH)
    mean = runs.mean(axis=1, keepdims=True)
    agreeing = (np.abs(runs - mean) <= _RUN_TOLERANCE * mean).all(axis=1)
    return np.convolve(agreeing, np.ones(_RUN_LENGTH)) > 0


def calibrate(data: CalibrationInput) -> Attempt:
    """Return C = 2 eta S int X dz, in signal units per m-1 sr-1, from opaque cloud's signal X."""
    source, profiles = data.source, data.profiles
    setup, settings, gate = source.setup, source.settings, source.setup.gate_length
    lowest, highest = settings.calibration_cloud_low, settings.calibration_cloud_high
    gates = int(np.searchsorted(setup.range, highest + 2 * _CLEARANCE + _DARK_DEPTH))
    ranges, mid_time = setup.range[:gates], profiles.time[len(profiles) // 2]
    sounding = data.context.sounding(mid_time, settings.sounding_reach)
    clear_air = air.clear_air_above(setup, ranges, sounding, settings, mid_time)
    corrected = corrections.apply(profiles, source, data.station, data.context)
    beta = corrected.beta[:, :gates]
    beta /= clear_air.vapour_transmittance.astype(np.float32)
    start = int(np.searchsorted(ranges, settings.min_height))
    beta[:, :start] = beta[:, start : start + 3].mean(axis=1, keepdims=True)

    peak, clearance = beta.argmax(axis=1), round(_CLEARANCE / gate)
    peak_beta, base = rows.take(beta, peak), peak - round(_BASE_TO_PEAK / gate)
    either_side = [
        rows.take(beta, peak[:, None] + shift + np.arange(-1, 2)).mean(axis=1)
        for shift in (-clearance, clearance)
    ]
    integral = np.cumsum(beta * np.diff(gate_edges(ranges)), axis=1)
    total, below = rows.take(integral, peak + clearance), rows.take(integral, base)
    size = max(round(_THIN_LAYER / gate), 1)
    subcloud = rows.bin_means(np.where(rows.range_mask(start, base, gates), beta, 0), size)
    # Below cloud, backscatter beyond that of haze is from drops, whose lidar ratio is lower.
    drops = (subcloud - settings.precipitation_threshold / 2).clip(0).sum(axis=1) * size * gate
    cross = 0 if corrected.cross is None else rows.take(corrected.cross, peak)
    depolarisation = rows.nan_to_zero(cross / peak_beta.clip(_MIN_PEAK))
    in_range = (ranges[peak] >= lowest) & (ranges[peak] <= highest + _BASE_TO_PEAK)
    in_range &= peak + clearance < gates
    sharp = peak_beta >= settings.calibration_cloud_contrast * np.maximum(*either_side)
    clean_below = below <= settings.calibration_below_share * total
    screening = {
        f"there is no cloud at {lowest:g}-{highest:g} m": in_range & (peak_beta > _MIN_PEAK),
        "alarms, precipitation, a weak laser or a dirty window accompany the cloud": _healthy(data),
        "the cloud's echo is not sharp: drizzle, ice or several layers": sharp,
        "too much of the signal comes from below the cloud": clean_below,
        "a thin cloud lies below the opaque one": subcloud.max(axis=1) < settings.cloud_threshold,
        "the cloud depolarises: it holds ice": depolarisation < settings.liquid_depolarisation,
        "the cloud is not opaque": ~slant_range.cut_off(beta, peak, gate),
    }
    suitable = np.ones(len(beta), bool)
    for reason, passed in screening.items():
        if (suitable := suitable & passed).sum() < _RUN_LENGTH:
            raise Declined(reason)

    # Haze below the cloud also attenuates the beam, but with the aerosol's lidar ratio.
    haze = below - drops
    apparent_ratio = multiple_scattering(setup.model, ranges[peak]) * settings.cloud_lidar_ratio
    constants = 2 * (apparent_ratio * (total - haze) + settings.lidar_ratio * haze)
    used = _in_agreeing_run(np.where(suitable, constants, np.nan))
    if not used.any():
        raise Declined(f"no {_RUN_LENGTH} consecutive profiles agree within {_RUN_TOLERANCE:.0%}")
    dark_gates = peak[used, None] + clearance + np.arange(round(_DARK_DEPTH / gate))
    above = rows.take(beta[used], dark_gates).mean(axis=1)
    mean_below = (below[used] / (ranges[peak[used]] - _BASE_TO_PEAK)).mean()
    if above.mean() - 3 * above.std() / np.sqrt(len(above)) > _MAX_SIGNAL_ABOVE * mean_below:
        raise Declined("the cloud is not opaque: the air above it returns a signal")

    constant, index = float(np.median(constants[used])), int(np.median(peak[used]))
    aerosol_error = 2 * settings.lidar_ratio_uncertainty * float(below[used].mean()) / constant
    # Aerosol and vapour add variance to the calibration constant: half random, half systematic.
    shared = (aerosol_error**2 + float(clear_air.transmittance_uncertainty[index]) ** 2) / 2
    scatter = attempt.robust_std(constants[used]) / constant
    runs = np.count_nonzero(np.diff(used, prepend=False) & used)
    ice_error = 0.0
    if corrected.cross is None and setup.latitude is not None:
        cooling = molecular.LAPSE_RATE * (ranges[index] + (setup.altitude or 0))
        if water_vapour.seasonal_temperature(setup.latitude, mid_time) - cooling < _ICE_TEMPERATURE:
            ice_error = _ICE_ERROR
    return Attempt(
        "cloud",
        f"{used.sum()} profiles of opaque cloud near {ranges[index]:.0f} m, scatter {scatter:.1%}",
        constant * setup.nominal_constant,
        random=float(np.sqrt(scatter**2 / runs + UNEXPLAINED_SCATTER**2 + shared)),
        systematic=float(np.sqrt(_LIDAR_RATIO_ERROR**2 + _ETA_ERROR**2 + ice_error**2 + shared)),
        steps=attempt.mean_step_count(profiles[used]),
    )
