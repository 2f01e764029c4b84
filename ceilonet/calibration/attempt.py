"""The input and the result of a calibration method, and the statistics that the methods share."""

from dataclasses import dataclass, field

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context, Gain, Photometry, step_count
from ceilonet.model.products import Source
from ceilonet.model.profiles import Profiles
from ceilonet.model.units import STD_PER_MAD

#: Relative day-to-day scatter of the constant that no method's error budget explains. E-PROFILE's
#: constants scatter by 9.5 and 10.6 % from day to day, and the budgets give 5 to 8 %.
UNEXPLAINED_SCATTER = 0.07
_OUTLIER_SIGMAS = 3  # Values this many standard deviations from the median are outliers. Hand-set.


class Declined(Exception):
    """The data do not suit the calibration method. The message gives the reason."""


@dataclass(frozen=True)
class CalibrationInput:
    """Up to a day of profiles from one setup, with the ancillary data of that day."""

    profiles: Profiles
    source: Source  # Provenance, always with the model's nominal calibration constant.
    station: Station
    context: Context = field(default_factory=Context)
    photometry: Photometry = field(default_factory=Photometry)


@dataclass(frozen=True)
class Attempt:
    """The result of one calibration method. If the method declined, only `reason` has content."""

    method: str
    reason: str
    constant: float | None = None
    random: float = 0.0  # Relative error of the calibration constant that varies between days.
    systematic: float = 0.0  # Relative error of the calibration constant common to all days.
    steps: float = 0.0  # Mean number of detector steps from the detector's reference setting.
    step_factor: float | None = None
    step_uncertainty: float | None = None
    gains: tuple[Gain, ...] = ()
    lidar_ratio: float | None = None
    lidar_ratio_uncertainty: float | None = None

    @property
    def uncertainty(self) -> float:
        """The total relative standard uncertainty of the calibration constant."""
        return float(np.hypot(self.random, self.systematic))

    @property
    def measured(self) -> bool:
        return self.constant is not None or self.step_factor is not None


def mean_step_count(profiles: Profiles) -> float:
    """Return the mean number of detector steps from the reference setting; 0 if there are none."""
    if not profiles.setup.has_detector_steps or not len(profiles):
        return 0.0
    return float(step_count(profiles.records["detector_step"]).mean())


def robust_std(values: Floats) -> float:
    """Return the standard deviation, in the values' unit, from the median absolute deviation."""
    return float(STD_PER_MAD * np.median(np.abs(values - np.median(values))))


def robust_mean(values: Floats, errors: Floats) -> tuple[float, float]:
    """Return the inverse-variance mean of the values, outliers removed, and its standard error."""
    median = np.quantile(values, 0.5, method="lower")
    kept = np.abs(values - median) <= _OUTLIER_SIGMAS * np.maximum(errors, robust_std(values))
    weights = errors[kept] ** -2.0
    mean = float(np.average(values[kept], weights=weights))
    variance = np.average((values[kept] - mean) ** 2, weights=weights) / max(kept.sum() - 1, 1)
    return mean, float(np.sqrt(max(1 / weights.sum(), variance)))
