"""Solar elevation and the course of the solar day, at any longitude and in polar day and night."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from astral.sun import eq_of_time, sun_declination

from ceilonet.model.arrays import Floats, Times
from ceilonet.model.units import DAY, HOUR

_SECONDS_PER_RADIAN = DAY / (2 * np.pi)
_ALMANAC_STEP = 3 * HOUR  # Time for which one value of the sun's declination is reused, s.
_MAX_HALF_DAY = 10 * HOUR  # Convection under the midnight sun ends this long after noon. Hand-set.


@lru_cache(4096)
def _almanac(step: int) -> tuple[float, float]:
    """Return the solar declination, in radians, and the equation of time, in s."""
    century = ((step + 0.5) * _ALMANAC_STEP / DAY - 10_957.5) / 36_525  # Centuries since J2000.0.
    return float(np.radians(sun_declination(century))), 60 * eq_of_time(century)


def _geometry(time: Times, latitude: float, longitude: float) -> tuple[Floats, Floats, Floats]:
    """Return a, b and the hour angle H, in radians, such that sin(elevation) = a + b cos H."""
    seconds = time.astype("datetime64[s]").astype(np.int64)
    steps, index = np.unique(seconds // _ALMANAC_STEP, return_inverse=True)
    declination, lead = np.array([_almanac(s) for s in steps.tolist()]).reshape(-1, 2)[index].T
    angle = ((seconds + lead + longitude / 360 * DAY) % DAY - DAY / 2) / _SECONDS_PER_RADIAN
    phi = np.radians(latitude)
    return np.sin(phi) * np.sin(declination), np.cos(phi) * np.cos(declination), angle


def elevation(time: Times, latitude: float, longitude: float) -> Floats:
    """Return the solar elevation (time,), in degrees above the horizon, without refraction."""
    a, b, angle = _geometry(time, latitude, longitude)
    return np.asarray(np.degrees(np.arcsin(np.clip(a + b * np.cos(angle), -1, 1))))


@dataclass(frozen=True)
class Daylight:
    """Sunlight so far that day (time,). In polar night, sunrise and sunset are both 12 h away."""

    since_sunrise: Floats  # Time since sunrise, s; negative before sunrise.
    since_sunset: Floats  # Time since the last sunset, s; negative while the sun is up.
    insolation: Floats  # Insolation since sunrise, in seconds of overhead sun.
    insolation_fraction: Floats  # Fraction of the whole day's insolation received so far.


def daylight(time: Times, latitude: float, longitude: float) -> Daylight:
    """Return the times since sunrise and sunset and the insolation since dawn (time,), in s."""
    a, b, angle = _geometry(time, latitude, longitude)
    sunset = np.arccos(np.clip(-a / np.maximum(b, 1e-9), -1, 1))
    sunset = np.minimum(sunset, _MAX_HALF_DAY / _SECONDS_PER_RADIAN)
    sunlit = np.clip(angle, -sunset, sunset)
    insolation = a * (sunlit + sunset) + b * (np.sin(sunlit) + np.sin(sunset))
    daily_total = 2 * (a * sunset + b * np.sin(sunset))
    since_sunset = np.where(angle < -sunset, angle + 2 * np.pi - sunset, angle - sunset)
    return Daylight(
        np.where(sunset > 0, (angle + sunset) * _SECONDS_PER_RADIAN, -DAY / 2),
        np.where(sunset > 0, since_sunset * _SECONDS_PER_RADIAN, DAY / 2),
        np.maximum(insolation, 0) * _SECONDS_PER_RADIAN,
        np.clip(insolation / np.maximum(daily_total, 1e-9), 0, 1),
    )
