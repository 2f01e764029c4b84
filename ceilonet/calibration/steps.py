"""Detector steps of early Lufft firmware, measured from the signal before and after each step.

Source: Wiegner and Geiss 2012, eq. 7-10 and section 4.3. The thresholds are hand-set.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ceilonet.calibration import attempt
from ceilonet.calibration.attempt import Attempt, CalibrationInput, Declined
from ceilonet.model.arrays import Floats, Ints
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import STEP_FACTOR, Context, Gain, Period, step_count
from ceilonet.model.profiles import Profiles, round_to_stored_bits
from ceilonet.retrieval import sources
from ceilonet.retrieval.prepare import detector_steps

_AVERAGING_TIME = 600  # The signal is averaged over this time on each side of a detector step, s.
_MERGE_TIME = 300  # Detector steps within this time of each other count as one, s.
_RANGES = (200.0, 1000.0)  # Ranges between which the signal is compared across a detector step, m.
_MIN_SAMPLES = 4  # Fewest profiles, and range gates, needed on each side of a detector step.
_MAX_ERROR = 0.05  # Largest usable relative error of the signal's ratio across a detector step.
_MIN_ERROR = 0.01  # Relative error of the signal's ratio across a detector step in steady air.
_MIN_GAIN = 0.1  # Smallest jump of ln(signal) at an alarm or warning that is blamed on sensitivity.


@dataclass(frozen=True)
class _Change:
    """A detector step, nightly reset or change of alarms or warnings, or several in minutes."""

    time: np.datetime64
    steps: float  # Net number of detector steps, positive towards lower sensitivity.
    code_changed: bool
    at_reset: bool
    log_ratio: float  # ln(signal after / before) not explained by typical detector steps, or NaN.
    error: float


def _mean_and_error(signal: Floats) -> tuple[Floats, float]:
    """Return the mean profile beside a detector step, and its relative error by noise and trend."""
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
    # A detector step scales the signal equally at every height; a change of the aerosol does not.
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
    """Return the sensitivity factor per detector step, and jumps in sensitivity at warnings."""
    if not data.profiles.setup.has_detector_steps:
        raise Declined("this firmware has no detector steps, or has already normalised its signal")
    changes = list(_find_changes(data.profiles))
    stable = [change for change in changes if np.isfinite(change.log_ratio)]
    # The detector's nightly reset also undoes other jumps in sensitivity, so it measures no step.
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
    """Return the detector's changes of sensitivity, measured from these profiles alone."""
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
