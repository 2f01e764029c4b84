"""The calibration and instrument corrections of the signal, and the uncertainty that remains."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Array, Floats, Mask, Times
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context
from ceilonet.model.corrections import temperature
from ceilonet.model.grid import centres
from ceilonet.model.instrument.instruments import INSTRUMENTS
from ceilonet.model.products import Source
from ceilonet.model.profiles import Profiles, round_to_stored_bits
from ceilonet.retrieval.prepare import detector_steps, gaps

_MIN_OVERLAP = 0.01  # Least overlap that the signal is divided by, to limit the noise. Hand-set.
_MAX_BACKSCATTER = 1e3  # Backscatter above this is corrupt and could overflow, m-1 sr-1. Hand-set.
_MIN_TOTAL_RATIO = 0.02  # Least |1 + depolarisation ratio| that is safe to divide by. Hand-set.
_BACKGROUND_EXPONENT = 1.5  # An unmeasured background grows as range to this power. Hand-set.
RIPPLE_RANGE = 1050.0  # Range up to which the electronics add ripples to the signal, m. Hand-set.


@dataclass(frozen=True)
class Corrected:
    """Calibrated and corrected profiles. Arrays are (profile) or (profile, gate)."""

    records: Array
    beta: Floats  # Attenuated backscatter, m-1 sr-1; interpolated or 0 where nothing was measured.
    present: Mask  # Whether each range gate of each profile has a valid measurement.
    step_uncertainty: Floats  # Relative uncertainty of each profile's signal due to detector steps.
    #: Range correction (gate,) that Vaisala's firmware omits outside cloud if "noise H2" is off.
    range_correction: Floats | None
    cross: Floats | None  # Cross-polarised part of the attenuated backscatter, if it is measured.
    temperature: Floats  # Internal temperature of the instrument, on which the overlap depends, K.


class ResidualErrors(NamedTuple):
    """The standard uncertainties (time, level) that remain after the instrument corrections."""

    overlap: Floats  # Relative uncertainty of the overlap.
    background: Floats  # Uncertainty of the background, m-1 sr-1.


def _cross_polarised(beta: Floats, ratio: Floats) -> Floats:
    """Return cross-polarised backscatter, which can be averaged, unlike a depolarisation ratio."""
    ratio = round_to_stored_bits(ratio)
    with np.errstate(all="ignore"):
        cross: Floats = beta * (ratio / (1 + ratio))
    # A depolarisation ratio near -1 (from noise) is too coarsely rounded to split the signal.
    cross[~(np.abs(1 + ratio) > _MIN_TOTAL_RATIO) | np.isinf(ratio)] = np.nan
    return cross


def _apply_learnt(
    beta: Floats, cross: Floats | None, profiles: Profiles, source: Source, context: Context
) -> None:
    """Correct the signal in place for the instrument's measured background and overlap error."""
    instrument, ranges = source.setup.instrument, source.setup.range
    curves = context.curves("background", instrument, source.background)
    if curves and curves.values.any():
        background = curves.at(profiles.time.astype(float), ranges, curves.values / source.constant)
        background *= beta != 0  # Zeros must stay: they mark dead gates and firmware blanking.
        beta -= background
        if cross is not None:
            cross -= background / 2
    curves = context.curves("overlap", instrument, source.overlap)
    if curves and curves.values.any():
        near = slice(int(np.searchsorted(ranges, curves.ranges[-1])))
        factor = np.exp(-curves.at(temperature(profiles), ranges[near], curves.values))
        for signal in (beta,) if cross is None else (beta, cross):
            signal[:, near] *= factor


def residual_errors(
    time: Times, kelvin: Floats, source: Source, context: Context
) -> ResidualErrors:
    """Return the uncertainty (time, level) of the overlap (relative) and background (m-1 sr-1)."""
    settings, instrument = source.settings, source.setup.instrument
    height = np.maximum(centres(source.levels), settings.min_height)
    if curves := context.curves("overlap", instrument, source.overlap):
        overlap = curves.at(kelvin, height, curves.errors)
    else:
        overlap = default_overlap_error(height, settings)[None]
    if curves := context.curves("background", instrument, source.background):
        background = curves.at(time.astype(float), height, curves.errors)
    else:
        background = default_background_error(height, settings)[None]
        background *= source.setup.nominal_constant
    return ResidualErrors(overlap, background / source.constant)


def default_overlap_error(ranges: Floats, settings: Settings) -> Floats:
    """Return the relative uncertainty (range,) of an overlap that has no learnt correction.

    A CHM15k's defaults give 29 % at 250 m and 17 % at 390 m, following Hervo et al. 2016.
    """
    taper = np.maximum(1 - ranges / max(settings.artefact_height, 1), 0)
    ripples = settings.ripple_uncertainty * (ranges < RIPPLE_RANGE)
    return np.asarray(np.hypot(settings.overlap_uncertainty * taper, ripples))


def default_background_error(ranges: Floats, settings: Settings) -> Floats:
    """Return the uncertainty (range,) of a background that has not been learnt, in m-1 sr-1."""
    return np.asarray(settings.background_uncertainty * (ranges / 1000) ** _BACKGROUND_EXPONENT)


def apply(profiles: Profiles, source: Source, station: Station, context: Context) -> Corrected:
    """Return the profiles as corrected attenuated backscatter (profile, gate), in m-1 sr-1."""
    setup, signal = source.setup, profiles.signal
    step_error: Floats = np.zeros(len(profiles))
    if setup.has_detector_steps:
        step_factors, step_error = detector_steps.factors(profiles, source, context.gains)
        signal = round_to_stored_bits(signal) * step_factors[:, None].astype(np.float32)
    factor = np.full(len(setup.ranges), 1 / source.constant)
    if station.overlap is not None and not setup.overlap_corrected:
        factor /= np.maximum(np.interp(setup.range, *station.overlap), _MIN_OVERLAP)
    with np.errstate(over="ignore", invalid="ignore"):
        beta = round_to_stored_bits(signal)
        beta *= factor.astype(np.float32)
    h2_factor, instrument = None, INSTRUMENTS.get(setup.model)
    if not station.noise_h2 and instrument and instrument.h2_off_range:
        h2_factor = (np.maximum(setup.range / instrument.h2_off_range, 1) ** 2).astype(np.float32)

    present = np.ones(beta.shape, bool)
    if not -_MAX_BACKSCATTER < beta.min() <= beta.max() < _MAX_BACKSCATTER:
        present = np.abs(beta) < _MAX_BACKSCATTER
        beta[~present] = 0
    ratio = profiles.depolarisation
    cross = None if ratio is None else _cross_polarised(beta, ratio)
    _apply_learnt(beta, cross, profiles, source, context)
    present[~(beta != 0).any(axis=1)] = False  # An instrument in standby sends profiles of zeros.
    if not present.all():
        beta = gaps.interpolate(beta, present, setup.gates(gaps.MAX_GAP), source.first_gate)
    blind = min(int(np.searchsorted(setup.range, source.settings.blind_range)), len(factor) - 1)
    beta[:, :blind] = beta[:, blind, None]
    kelvin = temperature(profiles)
    return Corrected(profiles.records, beta, present, step_error, h2_factor, cross, kelvin)
