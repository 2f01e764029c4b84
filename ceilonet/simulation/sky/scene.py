"""The place and the weather that are to be simulated."""

from dataclasses import dataclass
from typing import Literal, get_args

from ceilonet.simulation.randomness import generator

Weather = Literal["clear", "cumulus", "stratus", "fog", "rain", "cirrus"]
WEATHERS: tuple[Weather, ...] = get_args(Weather)

#: Bounds of the uniform distribution from which each unspecified scene parameter is drawn.
_BOUNDS = {
    "night_height": (200.0, 400.0),
    "day_height": (1200.0, 2000.0),
    "aerosol_backscatter": (5e-7, 1.2e-6),
    "cloud_cover": (0.25, 0.5),
    "rain_start_h": (11.0, 15.0),
    "rain_hours": (2.5, 4.5),
}
_CLOUD_BOUNDS: dict[Weather, dict[str, tuple[float, float]]] = {
    "cumulus": {"cloud_extinction": (0.03, 0.06), "cloud_depth": (200.0, 400.0)},
    "stratus": {
        "cloud_base": (250.0, 800.0),
        "cloud_extinction": (0.02, 0.04),
        "cloud_depth": (300.0, 500.0),
        "cloud_ramp": (50.0, 120.0),
    },
    "fog": {"cloud_extinction": (0.02, 0.035), "cloud_depth": (180.0, 260.0)},
    "rain": {
        "cloud_base": (2100.0, 2500.0),
        "cloud_extinction": (0.02, 0.04),
        "cloud_depth": (800.0, 1500.0),
        "cloud_ramp": (50.0, 120.0),
    },
    "cirrus": {
        "cloud_base": (6500.0, 9000.0),
        "cloud_extinction": (1.5e-4, 4e-4),
        "cloud_depth": (1000.0, 2000.0),
        "cloud_ramp": (200.0, 400.0),
    },
}


@dataclass(frozen=True)
class Site:
    """A position in degrees north, degrees east and metres above sea level."""

    latitude: float
    longitude: float
    altitude: float


@dataclass(frozen=True)
class ElevatedLayer:
    """An elevated aerosol layer with a Gaussian profile, such as smoke or dust."""

    height: float = 3000.0  # Height of the layer's centre, m.
    thickness: float = 500.0  # Full width of the layer at half maximum, m.
    backscatter: float = 6e-7  # Backscatter at the layer's centre at 1064 nm, m-1 sr-1.
    arrives: str | None = None  # UTC time at which the layer has half its strength; None: always.
    hours: float = 9.0  # Time from the layer's arrival until it has lost half its strength, h.
    descent: float = 0.0  # Distance by which the layer sinks in that time, m.


@dataclass(frozen=True)
class Scene:
    """Weather that repeats its daily cycle, with different random fluctuations each day.

    A parameter left at None is drawn from the seed. Heights are in m above ground, and backscatter
    coefficients are in m-1 sr-1 at 1064 nm.
    """

    weather: Weather = "clear"
    seed: int = 0

    night_height: float | None = None  # Mixing layer height at night.
    day_height: float | None = None  # The day's highest MLH; by default random, lower in weak sun.
    aerosol_backscatter: float | None = None  # Particle backscatter in the afternoon mixing layer.
    free_backscatter: float = 2e-8  # Free troposphere's aerosol backscatter, extrapolated to 0 m.
    lidar_ratio: float = 43.0  # Lidar ratio of the aerosol, sr.
    angstrom_exponent: float = 1.0
    elevated_layer: ElevatedLayer | None = None
    humidity: float = 7.5e-3  # Water vapour density at sea level, kg m-3.

    night_excess: float = 0.5  # Fraction by which mixing layer backscatter is higher at night.
    residual_loss: float = 0.3  # Fraction of the residual layer's backscatter lost overnight.
    residual_depth: float = 1.0  # The residual layer's top divided by the afternoon's MLH.
    entrainment: float = 0.1  # Thickness of an aerosol layer's top edge divided by its height.
    unevenness: float = 0.04  # Relative standard deviation of the aerosol backscatter.
    grown_at: float = 0.8  # The MLH peaks once this fraction of the day's insolation is in.
    collapses_at: float = 0.97  # Convection ends at this fraction of the day's total insolation.
    collapse_hours: float = 1.5  # Duration of the mixing layer's evening collapse, h.

    cloud_base: float | None = None  # Base height of stratus, cirrus or the rain cloud.
    cloud_ramp: float | None = None  # Depth above cloud base in which extinction builds up, m.
    cloud_extinction: float | None = None  # Extinction coefficient inside the cloud, m-1.
    cloud_depth: float | None = None
    mist: float = 0.0  # Extinction of the mist between the ground and simulated stratus, m-1.
    cloud_cover: float | None = None  # Fraction of the afternoon with simulated cumulus overhead.
    rain_start_h: float | None = None  # Local mean solar time at which rain begins, h.
    rain_hours: float | None = None

    variability: float = 1.0  # Factor on the simulated weather's random variations; 0 for none.

    def __post_init__(self) -> None:
        if self.weather not in WEATHERS:
            raise ValueError(f"unknown weather {self.weather!r}; choose from {', '.join(WEATHERS)}")

    def value(self, name: str) -> float:
        """Return a weather parameter as given, or else a random value that the seed determines."""
        given: float | None = getattr(self, name)
        if given is not None:
            return given
        low, high = (_BOUNDS | _CLOUD_BOUNDS.get(self.weather, {}))[name]
        return float(generator(self.seed, name).uniform(low, high))
