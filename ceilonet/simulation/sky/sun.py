"""The sun's position from the low-precision almanac formulae, accurate to about 0.1 degree."""

import numpy as np

from ceilonet.simulation.arrays import Floats
from ceilonet.simulation.sky.scene import Site

HOUR = 3600.0
DAY = 24 * HOUR
J2000 = 946_728_000.0  # Unix time of the astronomical epoch 2000-01-01 12:00 UTC, s.
OBLIQUITY = np.radians(23.437)  # Obliquity of the ecliptic, radians.


def solar_seconds(site: Site, seconds: Floats) -> Floats:
    """Return Unix times shifted to local mean solar time, by four minutes per degree east."""
    return seconds + site.longitude * DAY / 360


def sine_of_elevation(site: Site, seconds: Floats) -> Floats:
    """Return the sine of the solar elevation at each Unix time, without refraction."""
    days = (seconds - J2000) / DAY
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    declination = np.arcsin(np.sin(OBLIQUITY) * np.sin(ecliptic))
    right_ascension = np.arctan2(np.cos(OBLIQUITY) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.4606 + 360.98564737 * days + site.longitude) - right_ascension
    latitude = np.radians(site.latitude)
    return np.asarray(
        np.sin(latitude) * np.sin(declination)
        + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    )


def sunshine(site: Site, seconds: Floats) -> Floats:
    """Return the irradiance on level ground relative to an overhead sun, shape (time,)."""
    return np.maximum(sine_of_elevation(site, seconds), 0.0)
