"""Detector steps of early Lufft firmware, measured from the signal before and after each step.

Source: Wiegner and Geiss 2012, eq. 7-10 and section 4.3. The thresholds are hand-set.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ceilonet.calibration import attempt
from ceilonet.calibration.attempt import Attempt, CalibrationInput, Declined
from ceilonet.model.arrays import Floats, Ints
from ceilonet.model.context import STEP_FACTOR, Context, Gain, Period, step_count
from ceilonet.model.profiles import Profiles, round_to_stored_bits
from ceilonet.model.settings import Station
from ceilonet.retrieval import sources
from ceilonet.retrieval.prepare import detector_steps

_AVERAGING_TIME = 600  # The signal is averaged over this time on each side of a detector step, s.
_MERGE_TIME = 300  # Changes of the detector within this time of each other count as one, s.
_RANGES = (200.0, 1000.0)  # Range limits of the signal that is compared across a step, m.
_MIN_SAMPLES = 4  # Fewest profiles, and fewest range gates, from which a signal ratio is taken.
_MAX_ERROR = 0.05  # Largest relative error of a signal ratio at which the aerosol counts as stable.
_MIN_ERROR = 0.01  # Relative error of a signal ratio that remains even in perfectly steady air.
_MIN_GAIN = 0.1  # Smallest change of ln(signal) that is attributed to a service code.


@dataclass(frozen=True)
class _Change:
    """One change of the detector's setting or of the service code, or a rapid sequence of them."""

    time: np.datetime64
    steps: float  # Change of the detector step count n (Wiegner and Geiss 2012, eq. 9).
    code_changed: bool
    at_reset: bool
    log_ratio: float  # ln(signal after / before), less the default step factor; NaN if unstable.
    error: float


def _mean_and_error(signal: Floats) -> tuple[Floats, float]:
    """Return the mean profile, and its relative error from noise and from the trend in time."""
    signal = np.nan_to_num(round_to_stored_bits(signal)).astype(float)
    level = signal.mean(axis=1)
    mean, half = float(level.mean()), len(level) // 2
    if not mean > 0:
        return signal[0], np.inf
    trend = level[half:].mean() - level[:half].mean()
    return signal.mean(axis=0), float(np.hypot(trend, level.std() / np.sqrt(len(level)))) / mean


def _log_ratio(profiles: Profiles, before: Ints, after: Ints) -> tuple[float, float]:
    """Return ln(signal after / signal before) and its error; NaN unless the aerosol is stable."""
    gates = (profiles.setup.range >= _RANGES[0]) & (profiles.setup.range <= _RANGES[1])
    if min(len(before), len(after), int(gates.sum())) < _MIN_SAMPLES:
        return np.nan, np.nan
    old, old_error = _mean_and_error(profiles.signal[before][:, gates])
    new, new_error = _mean_and_error(profiles.signal[after][:, gates])
    strong = (old > np.median(old) / 4) & (old > 0) & (new > 0)
    if strong.sum() < _MIN_SAMPLES:
        return np.nan, np.nan
    # A change of sensitivity is the same at every height; a change of the aerosol is not.
    logs = np.log(new[strong] / old[strong])
    scatter = attempt.robust_std(logs)
    error = float(np.linalg.norm([old_error / 2, new_error / 2, scatter / 2, _MIN_ERROR]))
    return (float(np.median(logs)), error) if error <= _MAX_ERROR else (np.nan, np.nan)


def _find_changes(profiles: Profiles) -> Iterator[_Change]:
    time, records = profiles.time, profiles.records
    count, day = step_count(records["detector_step"]), detector_steps.reset_count(time)
    code = records["alarms"] + "|" + records["warnings"]
    at = np.flatnonzero((np.diff(count) != 0) | (code[1:] != code[:-1]) | (np.diff(day) != 0)) + 1
    groups = np.split(at, np.flatnonzero(np.diff(time[at]) > _MERGE_TIME) + 1) if len(at) else []
    for number, group in enumerate(groups):
        first, last = int(group[0]), int(group[-1])
        earliest = groups[number - 1][-1] if number else 0
        latest = groups[number + 1][0] if number + 1 < len(groups) else len(time)
        start = max(np.searchsorted(time, time[first] - _AVERAGING_TIME), earliest)
        stop = min(np.searchsorted(time, time[last] + _AVERAGING_TIME), latest)
        yield _Change(
            time[first],
            float(count[last] - count[first - 1]),
            bool((code[first - 1 : last + 1] != code[first - 1]).any()),
            bool(day[last] != day[first - 1]),
            # The profiles next to a detector step may mix both sensitivities, and are left out.
            *_log_ratio(profiles, np.arange(start, first - 1), np.arange(last + 1, stop)),
        )


def calibrate(data: CalibrationInput) -> Attempt:
    """Return the dimensionless step factor (Wiegner and Geiss, eq. 8) and service codes' gains."""
    if not data.profiles.setup.has_detector_steps:
        raise Declined("this firmware has no detector steps, or has already normalised its signal")
    changes = list(_find_changes(data.profiles))
    stable = [change for change in changes if np.isfinite(change.log_ratio)]
    # The nightly reset also undoes the gains at service codes, so it cannot give the step factor.
    usable = [c for c in stable if c.steps and not c.code_changed and not c.at_reset]
    factor = uncertainty = None
    if usable:
        factors = np.array([STEP_FACTOR * np.exp(-c.log_ratio / c.steps) for c in usable])
        errors = factors * [c.error / abs(c.steps) for c in usable]
        factor, uncertainty = attempt.robust_mean(factors, errors)

    def unexplained_gain(change: _Change) -> float:
        per_step = (factor or STEP_FACTOR) / STEP_FACTOR
        return float(np.exp(change.log_ratio) * per_step**change.steps)

    gains = tuple(
        Gain(change.time, unexplained_gain(change), change.error)
        for change in stable
        if change.code_changed and not change.at_reset
        if abs(np.log(unexplained_gain(change))) > max(_MIN_GAIN, 3 * change.error)
    )
    total = sum(bool(change.steps) and not change.at_reset for change in changes)
    notes = [f"{len(usable)} of {total} steps in stable air" if total else "no detector step"]
    notes += [f"service code at {gain.time}Z: x {gain.factor:.3f}" for gain in gains]
    notes += [f"reset at {c.time}Z: x {unexplained_gain(c):.3f}" for c in stable if c.at_reset]
    return Attempt(
        "steps", "; ".join(notes), step_factor=factor, step_uncertainty=uncertainty, gains=gains
    )


def measure_context(blocks: Sequence[Profiles], station: Station) -> Context:
    """Return the step factors and gains that these profiles show, for a run without a database."""
    periods: list[Period] = []
    gains: list[Gain] = []
    for block in (b for b in blocks if b.setup.has_detector_steps and b.setup.ranges):
        source = sources.nominal(block.setup, station)
        result, start = calibrate(CalibrationInput(block, source, station)), block.time[0] - 1
        gains += result.gains
        if result.step_factor and result.step_uncertainty:
            measured = result.step_factor, result.step_uncertainty
            periods.append(Period(source.setup.instrument, start, start, None, 0, "", *measured))
    return Context(tuple(periods), tuple(gains))
