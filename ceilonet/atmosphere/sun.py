"""The sun's course, at any longitude and through polar day and night."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from astral.sun import eq_of_time, sun_declination

from ceilonet.model.arrays import Floats, Times
from ceilonet.model.units import DAY, HOUR

_PER_RADIAN = DAY / (2 * np.pi)
#: Declination and the equation of time are taken as constant for this long, s.
_STEADY = 3 * HOUR
#: Under the midnight sun, convection is taken to last this long either side of noon, s.
_LONGEST_HALF_DAY = 10 * HOUR


@lru_cache(4096)
def _almanac(step: int) -> tuple[float, float]:
    """Declination in radians, and the equation of time in s."""
    century = ((step + 0.5) * _STEADY / DAY - 10_957.5) / 36_525
    return float(np.radians(sun_declination(century))), 60 * eq_of_time(century)


def _course(time: Times, latitude: float, longitude: float) -> tuple[Floats, Floats, Floats]:
    """a, b and the hour angle H of sin(elevation) = a + b cos H."""
    seconds = time.astype("datetime64[s]").astype(np.int64)
    steps, index = np.unique(seconds // _STEADY, return_inverse=True)
    declination, lead = np.array([_almanac(s) for s in steps.tolist()]).reshape(-1, 2)[index].T
    angle = ((seconds + lead + longitude / 360 * DAY) % DAY - DAY / 2) / _PER_RADIAN
    phi = np.radians(latitude)
    return np.sin(phi) * np.sin(declination), np.cos(phi) * np.cos(declination), angle


def elevation(time: Times, latitude: float, longitude: float) -> Floats:
    """Degrees above the horizon, without refraction."""
    a, b, angle = _course(time, latitude, longitude)
    return np.asarray(np.degrees(np.arcsin(np.clip(a + b * np.cos(angle), -1, 1))))


@dataclass(frozen=True)
class Daylight:
    """Where each time stands in its solar day, in s. In the polar night it is always long dark."""

    #: Negative before sunrise.
    since_sunrise: Floats
    #: Since the last sunset; negative while the sun is up.
    since_sunset: Floats
    #: The sunshine received since sunrise, as the time that an overhead sun would need for it.
    heat: Floats
    #: That, as a share of the whole day's.
    share: Floats


def daylight(time: Times, latitude: float, longitude: float) -> Daylight:
    a, b, angle = _course(time, latitude, longitude)
    half = np.arccos(np.clip(-a / np.maximum(b, 1e-9), -1, 1))
    half = np.minimum(half, _LONGEST_HALF_DAY / _PER_RADIAN)
    lit = np.clip(angle, -half, half)
    heat = a * (lit + half) + b * (np.sin(lit) + np.sin(half))
    whole = 2 * (a * half + b * np.sin(half))
    since_sunset = np.where(angle < -half, angle + 2 * np.pi - half, angle - half)
    return Daylight(
        since_sunrise=np.where(half > 0, (angle + half) * _PER_RADIAN, -DAY / 2),
        since_sunset=np.where(half > 0, since_sunset * _PER_RADIAN, DAY / 2),
        heat=np.maximum(heat, 0) * _PER_RADIAN,
        share=np.clip(heat / np.maximum(whole, 1e-9), 0, 1),
    )
