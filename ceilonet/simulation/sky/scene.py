"""What the caller chooses: the place and its weather."""

from dataclasses import dataclass
from typing import Literal, get_args

from ceilonet.simulation.randomness import stream

Weather = Literal["clear", "cumulus", "stratus", "fog", "rain", "cirrus"]
WEATHERS: tuple[Weather, ...] = get_args(Weather)

# The bounds between which a parameter that was not given is drawn.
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
    """Degrees north, degrees east and metres above sea level."""

    latitude: float
    longitude: float
    altitude: float


@dataclass(frozen=True)
class ElevatedLayer:
    """A Gaussian aerosol layer aloft, such as smoke or dust."""

    height: float = 3000.0  # m, of its centre
    thickness: float = 500.0  # m, full width at half maximum
    backscatter: float = 6e-7  # m-1 sr-1 at 1064 nm, at its centre


@dataclass(frozen=True)
class Scene:
    """The weather, which repeats its daily cycle with ever new fluctuations.

    A parameter left at None is drawn from the seed. Heights are metres above ground.
    """

    weather: Weather = "clear"
    seed: int = 0

    night_height: float | None = None
    day_height: float | None = None  # when drawn, it is lowered where the sun is weak
    aerosol_backscatter: float | None = None  # m-1 sr-1 at 1064 nm, afternoon mixed layer
    free_backscatter: float = 2e-8  # the same of the free troposphere, taken down to the ground
    lidar_ratio: float = 43.0  # sr, of the aerosol
    angstrom_exponent: float = 1.0
    elevated_layer: ElevatedLayer | None = None
    humidity: float = 7.5e-3  # kg m-3 of water vapour at sea level

    night_excess: float = 0.5  # load of the shallow night layer, beyond the afternoon's
    residual_loss: float = 0.3  # share of its load that the residual layer loses
    residual_depth: float = 1.0  # its height, relative to that of the afternoon's layer
    entrainment: float = 0.1  # thickness of a transition zone, relative to its height
    unevenness: float = 0.04  # relative standard deviation of the load
    grown_at: float = 0.8  # share of the day's heat that brings the layer to its full height
    collapses_at: float = 0.97  # share of it after which convection dies
    collapse_hours: float = 1.5

    cloud_base: float | None = None  # of stratus, cirrus and the deck above rain
    cloud_ramp: float | None = None  # m over which their extinction rises from zero
    cloud_extinction: float | None = None  # m-1, above the ramp
    cloud_depth: float | None = None
    mist: float = 0.0  # m-1, the extinction of droplets between the ground and stratus
    cloud_cover: float | None = None  # share of the afternoon under cumulus
    rain_start_h: float | None = None  # local mean solar time
    rain_hours: float | None = None

    variability: float = 1.0  # scales the fluctuations of heights and densities; 0 for none

    def __post_init__(self) -> None:
        if self.weather not in WEATHERS:
            raise ValueError(f"unknown weather {self.weather!r}; choose from {', '.join(WEATHERS)}")

    def value(self, name: str) -> float:
        """A parameter as given, or else as drawn; giving one leaves the others' draws alone."""
        given: float | None = getattr(self, name)
        if given is not None:
            return given
        low, high = (_BOUNDS | _CLOUD_BOUNDS.get(self.weather, {}))[name]
        return float(stream(self.seed, name).uniform(low, high))
