"""The simulated climates, each defined by the bounds between which its parameters are drawn."""

from dataclasses import dataclass
from typing import Literal

Bounds = tuple[float, float]


@dataclass(frozen=True)
class Climate:
    """A climate's parameters, by default of fair weather over land. Heights are in m."""

    latitude: Bounds = (30, 58)  # Bounds of a simulated site's absolute latitude, degrees.
    longitude: Bounds = (-180, 180)
    altitude: Bounds = (0, 700)
    season: Bounds = (80, 270)  # Bounds of the day of the year; six months later in the south.
    humidity: Bounds = (5e-3, 14e-3)  # Water vapour density at sea level, kg m-3.

    day_height: Bounds = (900, 2600)
    night_height: Bounds = (120, 450)
    night_ratio: Bounds | None = None  # Bounds of night MLH divided by day MLH, if these are tied.
    subsidence: Bounds = (-0.1, 0.1)  # Relative descent of the capping inversion during the day.
    onset: Bounds = (1, 3)  # Start of the mixing layer's growth, in hours after sunrise.
    growth: Bounds = (4, 8)  # Duration of the mixing layer's growth, unless it collapses first, h.
    early_growth: Bounds = (0, 0)  # Rise of the MLH from sunrise until fast growth starts, m.
    collapse: Bounds = (0.5, 2.5)  # Start of the mixing layer's collapse, in hours before sunset.
    sea_air_depth: Bounds | None = None  # Depth of the marine air behind a sea-breeze front, m.
    residual_depth: Bounds = (0.65, 1.35)  # Residual layer's top divided by the daytime MLH.
    thermals: Bounds = (0.02, 0.06)  # Relative standard deviation of the MLH due to thermals.
    night_turbulence: Bounds = (0, 0.1)  # Turbulence at night, where the afternoon's is 1.

    backscatter: Bounds = (3e-7, 2.5e-6)  # Afternoon particle backscatter at 1064 nm, m-1 sr-1.
    lidar_ratio: Bounds = (30, 65)  # Lidar ratio of the aerosol, sr.
    angstrom: Bounds = (0.8, 1.7)
    hygroscopic_growth: Bounds = (-0.1, 0.4)  # Relative backscatter gain from ground to MLH.
    sublayers: tuple[int, int] = (0, 1)  # Number of distinct layers within the residual layer.
    elevated_probability: float = 0.4  # Probability of smoke or dust above the residual layer.

    cloud: Literal["cumulus", "stratocumulus", "decoupled"] = "cumulus"
    cloud_probability: float = 0.0


CATALOGUE = {
    "continental": Climate(cloud_probability=0.45),
    "desert": Climate(
        latitude=(15, 35),
        altitude=(100, 1400),
        season=(120, 250),
        humidity=(2e-3, 7e-3),
        day_height=(3600, 5300),
        subsidence=(-0.03, 0.03),
        growth=(5, 8),
        residual_depth=(0.85, 1.15),
        thermals=(0.015, 0.035),
        backscatter=(7e-7, 3e-6),
        lidar_ratio=(40, 55),
        angstrom=(0, 0.4),
        hygroscopic_growth=(-0.15, 0.15),
        sublayers=(0, 3),
    ),
    "sea_breeze": Climate(
        latitude=(15, 52),
        altitude=(0, 60),
        season=(120, 250),
        humidity=(9e-3, 18e-3),
        day_height=(1100, 2000),
        night_height=(150, 350),
        onset=(0.7, 2),
        sea_air_depth=(300, 700),
        residual_depth=(0.7, 1.15),
        lidar_ratio=(25, 50),
        hygroscopic_growth=(0, 0.5),
    ),
    "marine": Climate(
        latitude=(10, 55),
        altitude=(0, 50),
        season=(0, 365),
        humidity=(7e-3, 18e-3),
        day_height=(450, 1050),
        night_ratio=(0.92, 1.04),
        subsidence=(-0.06, 0.06),
        residual_depth=(0.8, 1.8),
        thermals=(0.01, 0.035),
        night_turbulence=(0.7, 1),
        backscatter=(8e-7, 4e-6),
        lidar_ratio=(20, 30),
        angstrom=(0.1, 0.7),
        hygroscopic_growth=(0.5, 2),
        cloud="stratocumulus",
        cloud_probability=0.5,
    ),
    "subsidence": Climate(
        latitude=(25, 50),
        longitude=(-30, 30),  # Near Greenwich, one UTC day holds one whole day of subsidence.
        day_height=(1300, 2600),
        subsidence=(0.3, 0.55),
        onset=(0.7, 1.5),
        growth=(2, 3.5),
        residual_depth=(0.85, 1.05),
        thermals=(0.015, 0.04),
    ),
    "fast_growth": Climate(
        season=(110, 240),
        day_height=(1600, 3200),
        night_height=(120, 300),
        onset=(4.5, 6),
        growth=(0.7, 1.5),
        early_growth=(80, 250),
        residual_depth=(0.8, 1.05),
        cloud_probability=0.2,
    ),
    "windy_night": Climate(
        season=(45, 320),
        day_height=(1200, 2000),
        night_height=(600, 1200),
        night_turbulence=(0.5, 0.9),
        backscatter=(2.5e-7, 1.5e-6),
        cloud_probability=0.3,
    ),
    "winter_inversion": Climate(
        latitude=(35, 56),
        season=(-35, 45),
        humidity=(2e-3, 5e-3),
        day_height=(260, 560),
        night_ratio=(0.6, 0.95),
        subsidence=(-0.05, 0.05),
        onset=(1.5, 3),
        residual_depth=(1.1, 2.8),
        thermals=(0.01, 0.03),
        backscatter=(2e-6, 8e-6),
        lidar_ratio=(40, 70),
        hygroscopic_growth=(-0.2, 0.5),
        sublayers=(0, 2),
        elevated_probability=0.25,
    ),
    "valley": Climate(
        latitude=(30, 50),
        altitude=(400, 1800),
        day_height=(700, 1800),
        night_height=(100, 300),
        onset=(3, 4.5),
        growth=(2.5, 5),
        collapse=(2.5, 4),
        residual_depth=(1.2, 2),
        sublayers=(2, 4),
        cloud_probability=0.15,
    ),
    "decoupled_cloud": Climate(
        season=(45, 320),
        day_height=(550, 1300),
        night_ratio=(0.4, 0.9),
        thermals=(0.015, 0.04),
        night_turbulence=(0.2, 0.6),
        hygroscopic_growth=(0, 0.7),
        elevated_probability=0.0,
        cloud="decoupled",
        cloud_probability=1.0,
    ),
}
CLIMATES = tuple(CATALOGUE)
