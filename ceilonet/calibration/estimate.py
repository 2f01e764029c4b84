"""The calibration constant in force, from a robust Kalman filter on the measured logarithms.

The result does not depend on the order in which measurements arrive. Thresholds are hand-set.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ceilonet.calibration.attempt import UNEXPLAINED_SCATTER, Attempt, robust_mean
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import STEP_FACTOR, STEP_FACTOR_UNCERTAINTY, Period
from ceilonet.model.units import DAY

BACKDATING = 30 * DAY  # A first calibration constant also applies this long before its date, s.
_JUMP_COUNT = 3  # Number of consecutive, mutually consistent outliers that restart the estimate.
_PRIOR_NIGHTS = 2  # Weight, in measurements, of a calibration's stated error against its scatter.
_MEMORY = 30  # Latest calibrations used to estimate their scatter, and a detector step's size.


@dataclass(frozen=True)
class Measurement:
    """One successful calibration of an instrument, with its row's key in the database."""

    key: int
    instrument: str
    time: np.datetime64  # End of the day of the calibration, or the date of a manual one.
    attempt: Attempt


@dataclass
class Estimate:
    periods: list[Period] = field(default_factory=list)
    outliers: set[int] = field(default_factory=set)  # Database keys of rejected calibrations.
    jumps: set[int] = field(default_factory=set)  # Keys of calibrations where the constant jumped.


@dataclass(frozen=True)
class _State:
    time: np.datetime64
    log_constant: float
    variance: float
    systematic: float
    count: int = 1  # Number of calibrations since the Kalman filter last started.
    excess: float = 0.0  # Variance of the last innovation that its stated errors do not explain.


class _Filter:
    """The Kalman filter of one instrument, to which measurements are added in order of time."""

    def __init__(self, settings: Settings, result: Estimate) -> None:
        self._settings, self._result = settings, result
        self.periods: list[Period] = []
        self._state: _State | None = None
        self._recent_outliers: list[Measurement] = []
        self._excess_variances: list[float] = []  # Unexplained variance of each calibration.
        self._measured_factors: list[tuple[float, float]] = []
        self._step_factor = STEP_FACTOR, STEP_FACTOR_UNCERTAINTY
        self._last_photometer: Measurement | None = None

    def _initial_state(self, measurement: Measurement) -> _State:
        """Return a Kalman state from one calibration, with its error adapted to past scatter."""
        attempt, excess = measurement.attempt, self._excess_variances[-_MEMORY:]
        step_correction = attempt.steps * np.log(self._step_factor[0] / STEP_FACTOR)
        log_constant = float(np.log(attempt.constant or 1) + step_correction)
        variance = attempt.random**2
        if attempt.method != "manual":
            observed = variance + sum(excess) / (len(excess) + _PRIOR_NIGHTS)
            variance = max(observed, variance - UNEXPLAINED_SCATTER**2, variance / 4)
        return _State(measurement.time, log_constant, variance, attempt.systematic)

    def _update(self, state: _State, measurement: Measurement) -> _State | None:
        """Return the Kalman filter's state after one more calibration, or None for an outlier."""
        new = self._initial_state(measurement)
        days = int((new.time - state.time).astype(int)) / DAY
        prior = state.variance + self._settings.calibration_drift**2 * days
        # Calibration methods have different biases, which adds to the Kalman measurement noise.
        noise = new.variance + abs(new.systematic**2 - state.systematic**2) + 1e-8
        innovation = new.log_constant - state.log_constant
        if innovation**2 > self._settings.calibration_gate**2 * (prior + noise):
            return None
        excess = innovation**2 - prior - measurement.attempt.random**2
        gain = prior / (prior + noise)
        systematic = state.systematic + gain * (new.systematic - state.systematic)
        log_constant = state.log_constant + gain * innovation
        variance = (1 - gain) * prior
        return _State(new.time, log_constant, variance, systematic, state.count + 1, excess)

    def _start_period(self, measurement: Measurement, start: np.datetime64) -> None:
        """Put the estimated calibration in force from a given time, replacing any later ones."""
        attempt, time = measurement.attempt, measurement.time
        period = Period(measurement.instrument, start, time, None, 0.0, "", *self._step_factor)
        if state := self._state:
            only_steps = attempt.constant is None and self.periods
            period = replace(
                period,
                measured=state.time,
                constant=float(f"{np.exp(state.log_constant):.6g}"),
                uncertainty=round(float(np.sqrt(state.variance + state.systematic**2)), 4),
                method=self.periods[-1].method if only_steps else attempt.method,
            )
        if attempt.lidar_ratio:
            self._last_photometer = measurement
        if photometer := self._last_photometer:
            period = replace(
                period,
                lidar_ratio=round(photometer.attempt.lidar_ratio or 0, 1),
                lidar_ratio_uncertainty=photometer.attempt.lidar_ratio_uncertainty,
                lidar_ratio_measured=photometer.time,
            )
        self.periods = [*(p for p in self.periods if p.start < start), period]

    def _outlier_state(self) -> _State | None:
        """Return the Kalman state from the rejected calibrations alone; None if they disagree."""
        state: _State | None = self._initial_state(self._recent_outliers[0])
        for outlier in self._recent_outliers[1:]:
            state = state and self._update(state, outlier)
        return state

    def _add_outlier(self, state: _State, measurement: Measurement) -> None:
        self._result.outliers.add(measurement.key)
        self._recent_outliers.append(measurement)
        while (restarted := self._outlier_state()) is None:
            self._recent_outliers.pop(0)
        # Two rejected calibrations that agree overrule a lone first one, which may be the bad one.
        unconfirmed = state.count == 1 and self.periods[-1].method != "manual"
        if restarted.count >= (2 if unconfirmed else _JUMP_COUNT):
            first = self._recent_outliers[0]
            self._result.outliers -= {outlier.key for outlier in self._recent_outliers}
            self._result.jumps.add(first.key)
            self._state, self._recent_outliers = restarted, []
            start = self.periods[-1].start if unconfirmed else first.time - DAY
            self._start_period(measurement, start)

    def add(self, measurement: Measurement) -> None:
        attempt, start = measurement.attempt, measurement.time
        if attempt.step_factor and attempt.step_uncertainty:
            self._measured_factors.append((attempt.step_factor, attempt.step_uncertainty))
            factor, error = robust_mean(*np.array(self._measured_factors[-_MEMORY:]).T)
            self._step_factor = round(factor, 4), round(error, 4)
            self._start_period(measurement, start if self.periods else start - BACKDATING)
        elif (manual := attempt.method == "manual") or self._state is None:
            self._state, self._recent_outliers = self._initial_state(measurement), []
            self._start_period(measurement, start if manual else start - BACKDATING)
        elif state := self._update(self._state, measurement):
            self._state, self._recent_outliers = state, []
            self._excess_variances.append(state.excess)
            self._start_period(measurement, start)
        else:
            self._add_outlier(self._state, measurement)


def in_force(measurements: Sequence[Measurement], station: Station) -> Estimate:
    """Return which calibration constant is in force when, estimated separately per instrument."""
    result, filters = Estimate(), dict[str, _Filter]()

    def order(measurement: Measurement) -> tuple[np.datetime64, bool, bool, str]:
        """Sort calibrations by time; in a tie, detector steps come first and manual ones last."""
        method = measurement.attempt.method
        return measurement.time, method != "steps", method == "manual", method

    for measurement in sorted(measurements, key=order):
        if (name := measurement.instrument) not in filters:
            model = name.split()[0]  # An instrument's name is its model and its serial number.
            filters[name] = _Filter(station.settings(model), result)
        filters[name].add(measurement)
    periods = (period for kalman in filters.values() for period in kalman.periods)
    result.periods = sorted(periods, key=lambda period: (period.start, period.instrument))
    return result
