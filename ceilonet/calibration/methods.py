"""The choice of calibration methods, and their application to one day or to several days."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from math import ceil

import numpy as np

from ceilonet.calibration import cloud, photometer, rayleigh, steps
from ceilonet.calibration.attempt import Attempt, CalibrationInput, Declined, robust_mean
from ceilonet.model.arrays import Times
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import STEP_FACTOR, Context, Photometry
from ceilonet.model.grid import interval_end
from ceilonet.model.instrument.instruments import INSTRUMENTS, Instrument
from ceilonet.model.profiles import Profiles
from ceilonet.model.units import DAY, HOUR
from ceilonet.retrieval import sources

_METHODS: dict[str, Callable[[CalibrationInput], Attempt]] = {
    "steps": steps.calibrate,
    "rayleigh": rayleigh.calibrate,
    "photometer": photometer.calibrate,
    "cloud": cloud.calibrate,
}
_CORRELATED_DAYS = 3  # Days that share their weather, and so their calibration errors. Hand-set.


def day_end(time: Times, longitude: float | None) -> Times:
    """Return the UTC end (time,) of each calibration day: local noon, which divides no night."""
    return interval_end(time, DAY, offset=(12 - round((longitude or 0) / 15)) % 24 * HOUR)


def split_by_day(
    blocks: Sequence[Profiles], station: Station
) -> list[tuple[np.datetime64, list[Profiles]]]:
    """Return the end of each calibration day with that day's profiles, in order of time."""
    days: dict[np.datetime64, list[Profiles]] = {}
    for block, configured in station.split(blocks):
        ends = day_end(block.time, configured.apply(block.setup).longitude)
        for start, stop in pairwise([*np.unique(ends, return_index=True)[1], len(ends)]):
            days.setdefault(ends[start], []).append(block[start:stop])
    return sorted(days.items(), key=lambda day: day[0])


def suitable_methods(data: CalibrationInput) -> list[str]:
    """Return the names of the calibration methods that the daemon tries on this instrument."""
    setup = data.source.setup
    lacks_input = {
        "steps": not setup.has_detector_steps,
        "photometer": not len(data.photometry.time),
    }
    methods = INSTRUMENTS.get(setup.model, Instrument).methods if setup.ranges else ()
    return [name for name in methods if not lacks_input.get(name)]


def attempt(method: str, data: CalibrationInput) -> Attempt:
    """Return one calibration method's result, or its reason for declining the profiles."""
    model, limit = data.source.setup.model, data.source.settings.calibration_max_uncertainty
    try:
        if not data.source.has_signal:
            raise Declined("the records hold no backscatter profile")
        sees_molecules = "rayleigh" in INSTRUMENTS.get(model, Instrument).methods
        if method in ("rayleigh", "photometer") and not sees_molecules:
            raise Declined(f"a {model}'s background masks molecular signal: use the cloud method")
        if data.source.setup.has_detector_steps and method != "steps":
            data = replace(data, context=replace(data.context, gains=steps.calibrate(data).gains))
        result = _METHODS[method](data)
        if not result.uncertainty <= limit:
            raise Declined(f"the uncertainty of {result.uncertainty:.0%} exceeds {limit:.0%}")
    except Declined as reason:
        return Attempt(method, str(reason))
    return result


def calibration_inputs(
    blocks: Sequence[Profiles], station: Station, context: Context, photometry: Photometry
) -> Iterator[CalibrationInput]:
    """Yield the data to calibrate each instrument: its largest set of profiles with one setup."""
    by_length = sorted(station.split(blocks), key=lambda p: (bool(p[0].setup.ranges), len(p[0])))
    longest = {site.apply(block.setup).instrument: (block, site) for block, site in by_length}
    for block, site in longest.values():
        yield CalibrationInput(block, sources.nominal(block.setup, site), site, context, photometry)


def _combine_days(days: dict[np.datetime64, Attempt]) -> Attempt:
    if len(days) == 1:
        return next(iter(days.values()))
    reason = "; ".join(f"{end.astype('datetime64[D]')}: {day.reason}" for end, day in days.items())
    if not (accepted := [day for day in days.values() if day.constant]):
        return replace(next(iter(days.values())), reason=reason)
    constants, random = np.array([(day.constant, day.random) for day in accepted]).T
    constant, error = robust_mean(constants, constants.mean() * random)
    independent_days = ceil(len(accepted) / _CORRELATED_DAYS)
    error = max(error, constant * float(random.min()) / independent_days**0.5)
    best = min(accepted, key=lambda day: day.uncertainty)
    return replace(best, reason=reason, constant=constant, random=error / constant)


def calibrate_days(
    method: str,
    blocks: Sequence[Profiles],
    station: Station,
    context: Context,
    readings: Photometry,
) -> Attempt:
    """Return one instrument's calibration by one method: the mean of its daily results."""
    inputs = list(calibration_inputs(blocks, station, context, readings))
    if len(inputs) > 1:
        names = ", ".join(data.source.setup.instrument for data in inputs)
        return Attempt(method, f"the files come from several instruments: {names}")
    if method == "steps":
        return attempt(method, inputs[0])
    periods = steps.measure_context(blocks, station).periods
    per_step = periods[0].step_factor / STEP_FACTOR if periods else 1.0

    def at_reference_step(data: CalibrationInput) -> Attempt:
        found = attempt(method, data)
        return replace(found, constant=found.constant and found.constant * per_step**found.steps)

    days = {
        end: at_reference_step(next(calibration_inputs(day_blocks, station, context, readings)))
        for end, day_blocks in split_by_day(blocks, station)
    }
    combined = _combine_days(days)
    # A short spell fit for calibration may straddle two days, so both are also tried together.
    if combined.constant is None and len(days) == 2:
        return undivided if (undivided := at_reference_step(inputs[0])).constant else combined
    return combined
