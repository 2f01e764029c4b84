"""The choice of the settings, constant, corrections and sounding that apply to each interval."""

from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ceilonet.model.arrays import Times
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context, ModelProfile, Period, Sounding
from ceilonet.model.corrections import KINDS
from ceilonet.model.grid import interval_bounds, interval_end
from ceilonet.model.lineage import digests
from ceilonet.model.products import Source
from ceilonet.model.profiles import Profiles, Setup, range_axis
from ceilonet.model.units import DAY, HOUR

_OF_THE_CONFIGURATION = ("setup", "settings", "mlh_model")  # Fields of a `Source`.
_NOT_IN_DIGEST = (*_OF_THE_CONFIGURATION, "weather_model")  # A model's profile holds its name.


def nominal(setup: Setup, station: Station) -> Source:
    """Return the provenance for an instrument that has no calibration but its nominal constant."""
    setup = station.apply(setup)
    settings = station.settings(setup.model, setup.overlap_corrected)
    if height := setup.height:
        # Results refer to the ground, so an instrument's height is added to its ranges and limits.
        limits = {n: max(getattr(settings, n) + height, 0) for n in ("min_height", "blind_range")}
        setup = replace(setup, ranges=range_axis(setup.range + height), height=0)
        settings = settings.model_copy(update=limits)
    calibration = setup.nominal_constant, "nominal", settings.nominal_uncertainty
    return Source(setup, settings, *calibration, mlh_model=station.weights(settings).label)


def _with_constant(source: Source, station: Station, period: Period | None, days: int) -> Source:
    if period is not None:
        source = replace(
            source, step_factor=period.step_factor, step_uncertainty=period.step_uncertainty
        )
    if station.calibration_constant is not None:
        constant, origin = station.calibration_constant, "configured"
        uncertainty = source.settings.constant_uncertainty
    elif period is not None and period.constant is not None:
        constant, origin = period.constant, period.method
        variance = period.uncertainty**2 + source.settings.calibration_drift**2 * days
        uncertainty = round(float(np.sqrt(variance)), 4)
    else:
        return source
    return replace(source, constant=constant, calibration=origin, constant_uncertainty=uncertainty)


def _with_lidar_ratio(source: Source, period: Period) -> Source:
    """Use a measured lidar ratio; as aerosol varies, half the default uncertainty still applies."""
    usual = source.settings.lidar_ratio_uncertainty
    uncertainty = round(np.hypot(period.lidar_ratio_uncertainty or 0, usual / 2), 1)
    measured = {"lidar_ratio": period.lidar_ratio, "lidar_ratio_uncertainty": uncertainty}
    return replace(source, settings=source.settings.model_copy(update=measured))


class _InForce(NamedTuple):
    """Calibration, corrections and sounding of an interval; equal ones are processed together."""

    period: Period | None
    age_days: int  # Whole days between the interval and the calibration constant's measurement.
    use_lidar_ratio: bool
    sounding: Sounding | None
    times: dict[str, Any]  # Measurement times of the corrections in force.
    month: np.datetime64  # The humidity that is assumed without a sounding depends on the month.


def _in_force(source: Source, context: Context, end: np.datetime64) -> _InForce:
    settings, instrument = source.settings, source.setup.instrument
    period, use_lidar_ratio = context.period(instrument, end), False
    # A configured lidar ratio takes precedence over a measured one.
    if period and period.lidar_ratio_measured and "lidar_ratio" not in settings.model_fields_set:
        age = int((end - period.lidar_ratio_measured).astype(int))
        use_lidar_ratio = -DAY < age <= settings.lidar_ratio_age and settings.lidar_ratio_age > 0
    sounding = context.sounding(end, settings.sounding_reach)
    times: dict[str, Any] = {}
    for kind in KINDS:
        if getattr(settings, f"learn_{kind}") and (c := context.correction(kind, instrument, end)):
            times[kind] = c.measured
    age_days = int(abs(end - period.measured).astype(int)) // DAY if period else 0
    return _InForce(period, age_days, use_lidar_ratio, sounding, times, end.astype("M8[M]"))


def _source(default: Source, station: Station, inputs: _InForce) -> Source:
    source = _with_constant(default, station, inputs.period, inputs.age_days)
    if inputs.period and inputs.use_lidar_ratio:
        source = _with_lidar_ratio(source, inputs.period)
    if isinstance(inputs.sounding, ModelProfile):
        source = replace(source, weather_model=inputs.sounding.model)
    elif inputs.sounding:
        source = replace(source, sounding=inputs.sounding.time)
    return replace(source, **inputs.times)


def split_by_source(
    block: Profiles, station: Station, context: Context
) -> list[tuple[Profiles, Source]]:
    """Split profiles where their provenance changes, and return each part with its provenance."""
    default, bounds = nominal(block.setup, station), interval_bounds(block.time, station.interval)
    ends = interval_end(block.time[bounds[:-1]], station.interval)
    runs, start = [], 0
    for inputs, members in groupby(ends, partial(_in_force, default, context)):
        stop = start + len(list(members))
        runs.append((block[bounds[start] : bounds[stop]], _source(default, station, inputs)))
        start = stop
    return runs


def input_digests(setup: Setup, station: Station, context: Context, ends: Times) -> list[int]:
    """Return each interval's digest of the constant, corrections, sounding and gains in force."""
    default, found = nominal(setup, station), []
    for inputs, members in groupby(ends, partial(_in_force, default, context)):
        source, instrument = _source(default, station, inputs), default.setup.instrument
        curves = (context.curves(kind, instrument, getattr(source, kind)) for kind in KINDS)
        shared = digests.of(
            *(v for name, v in vars(source).items() if name not in _NOT_IN_DIGEST),
            inputs.use_lidar_ratio and source.settings.lidar_ratio,
            inputs.use_lidar_ratio and source.settings.lidar_ratio_uncertainty,
            *(vars(inputs.sounding).values() if inputs.sounding else ()),
            *(one and one.data for one in curves),
        )
        for end in members:
            gains = (gain for gain in context.gains if end - DAY - HOUR < gain.time <= end)
            found.append(digests.of(shared, *(gains if setup.has_detector_steps else ())))
    return found
