"""The chain's inputs besides profiles and settings: soundings, calibrations and corrections."""

from bisect import bisect_left
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ceilonet.model.arrays import Floats, Times
from ceilonet.model.corrections import Correction, Curves, Kind

# Wiegner and Geiss 2012 (table 1, section 4.3) describe the detector steps of early Lufft firmware.
STEP_FACTOR = 1.238  # Factor by which one detector step divides the sensitivity.
STEP_FACTOR_UNCERTAINTY = 0.037  # Standard uncertainty of the sensitivity factor per detector step.
RESET_TIME = 3600  # Time of the detector's nightly reset, s after midnight UTC.
_MIN_HUMID_DEPTH = 2000.0  # Depth of air that a sounding's humidity must cover, m. Hand-set.
_MAX_HUMID_START = 500.0  # Greatest height at which a sounding's humidity may begin, m. Hand-set.
_REFERENCE_SETTING = 140  # High-voltage setting (Lufft's `nn1`) for which calibrations hold.
_STEP_SIZE = 5  # Change of the high-voltage setting (Lufft's `nn1`) in one detector step.
_SETTING_LIMITS = (100, 200)  # High-voltage settings that early Lufft firmware uses. Hand-set.


def step_count(detector_step: Floats) -> Floats:
    """Return the number (profile,) of detector steps from the voltage at which calibrations hold.

    The formula is eq. 9 of Wiegner and Geiss 2012.
    """
    valid = (detector_step >= _SETTING_LIMITS[0]) & (detector_step <= _SETTING_LIMITS[1])
    return np.where(valid, (detector_step.astype(float) - _REFERENCE_SETTING) / _STEP_SIZE, 0)


@dataclass(frozen=True, eq=False)
class Sounding:
    """A radiosonde's levels, lowest first. Humidity and wind are NaN where not measured."""

    time: np.datetime64
    altitude: Floats  # Altitude of each radiosonde level, m above sea level.
    pressure: Floats  # Air pressure, Pa.
    temperature: Floats  # Air temperature, K.
    vapour_pressure: Floats  # Partial pressure of water vapour, Pa.
    wind_speed: Floats  # Horizontal wind speed, m s-1.

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(values, getattr(other, name), equal_nan=not isinstance(values, str))
            for name, values in vars(self).items()
        )

    def has_humidity(self, ground: float = -np.inf) -> bool:
        """Tell whether the humidity is known through enough air above an altitude in m."""
        levels = self.altitude[np.isfinite(self.vapour_pressure)]
        if not len(levels) or levels[0] - max(self.altitude[0], ground) > _MAX_HUMID_START:
            return False
        return bool(levels[-1] - max(levels[0], ground) >= _MIN_HUMID_DEPTH)


@dataclass(frozen=True, eq=False)
class ModelProfile(Sounding):
    """A weather model's levels at one grid point and time, which stand in for a sounding."""

    model: str  # Name of the weather model.
    ground: float  # Altitude of the model's surface, m. If NaN, `altitude` counts from the ground.


@dataclass(frozen=True, eq=False)
class Photometry:
    """A sun photometer's aerosol optical depth at 1020 nm, and its Angstrom exponent there."""

    time: Times = field(default_factory=lambda: np.array([], "datetime64[s]"))
    depth: Floats = field(default_factory=lambda: np.array([]))
    exponent: Floats = field(default_factory=lambda: np.array([]))

    WAVELENGTH = 1020e-9

    def at(self, wavelength: float) -> Floats:
        """Return the aerosol optical depth (time,) at a wavelength in m, by Angstrom's law."""
        return np.asarray(self.depth * (wavelength / self.WAVELENGTH) ** -self.exponent)


@dataclass(frozen=True)
class Period:
    """The calibration of one instrument for the intervals that end after `start`."""

    instrument: str
    start: np.datetime64
    measured: np.datetime64  # Time of the last measurement behind the calibration constant.
    constant: float | None  # Calibration constant; None if only detector steps were calibrated.
    uncertainty: float  # Relative standard uncertainty of the calibration constant.
    method: str
    step_factor: float = STEP_FACTOR
    step_uncertainty: float = STEP_FACTOR_UNCERTAINTY
    lidar_ratio: float | None = None  # Latest aerosol lidar ratio from a sun photometer, sr.
    lidar_ratio_uncertainty: float | None = None
    lidar_ratio_measured: np.datetime64 | None = None  # End of the day that gave the lidar ratio.


@dataclass(frozen=True)
class Gain:
    """A jump in a Lufft's sensitivity, marked only by a status code, until the nightly reset."""

    time: np.datetime64
    factor: float
    uncertainty: float  # Relative standard uncertainty of the jump in the detector's sensitivity.


@dataclass(frozen=True)
class Context:
    """A station's calibrations, sensitivity jumps, soundings and corrections, in time order."""

    periods: tuple[Period, ...] = ()
    gains: tuple[Gain, ...] = ()
    soundings: tuple[Sounding, ...] = ()  # The profiles of radiosondes and of weather models.
    corrections: tuple[Correction, ...] = ()

    def correction(self, kind: Kind, instrument: str, time: np.datetime64) -> Correction | None:
        started = (c for c in reversed(self.corrections) if c.start < time)
        return next((c for c in started if (c.kind, c.instrument) == (kind, instrument)), None)

    def curves(self, kind: Kind, instrument: str, measured: np.datetime64 | None) -> Curves | None:
        matching = (c for c in self.corrections if (c.kind, c.instrument) == (kind, instrument))
        return next((c.curves for c in matching if c.measured == measured), None)

    def period(self, instrument: str, time: np.datetime64) -> Period | None:
        matching = (p for p in reversed(self.periods) if p.instrument == instrument)
        return next((p for p in matching if p.start < time), None)

    @cached_property
    def _by_origin(self) -> tuple[list[Sounding], list[Sounding]]:
        """The radiosondes and the model profiles in order of time, with the first for each time."""
        first = {(one.time, isinstance(one, ModelProfile)): one for one in self.soundings[::-1]}
        ordered = [first[key] for key in sorted(first)]
        measured = [one for one in ordered if not isinstance(one, ModelProfile)]
        return measured, [one for one in ordered if isinstance(one, ModelProfile)]

    def sounding(self, time: np.datetime64, reach: int) -> Sounding | None:
        """Return the nearest radiosonde within `reach` seconds, or else the nearest model profile.

        A radiosonde without humidity yields to a model profile that has it.
        """
        sonde, model = (_nearest(profiles, time, reach) for profiles in self._by_origin)
        if sonde and model and not sonde.has_humidity() and model.has_humidity():
            return model
        return sonde or model


def _nearest(ordered: list[Sounding], time: np.datetime64, reach: int) -> Sounding | None:
    """Return the profile nearest in time within `reach` seconds; the earlier one in a tie."""
    after = bisect_left(ordered, time, key=lambda sounding: sounding.time)
    neighbours = ordered[max(after - 1, 0) : after + 1]
    nearest = min(neighbours, key=lambda sounding: abs(sounding.time - time), default=None)
    return nearest if nearest and abs(nearest.time - time) <= reach else None
