"""The growth and collapse of the mixing layer during one day of a simulated climate."""

from dataclasses import dataclass

import numpy as np

from ceilonet.simulation.arrays import Floats, Mask, smoothstep
from ceilonet.simulation.climates.catalogue import Climate
from ceilonet.simulation.randomness import Fluctuations, generator
from ceilonet.simulation.sky.scene import Site
from ceilonet.simulation.sky.sun import DAY, HOUR, solar_seconds, sunshine

DUSK_DURATION = (0.7, 2.5)  # Bounds of the duration of the mixing layer's evening collapse, h.
FRONT_TIME = (11.0, 14.0)  # Bounds of the solar time at which a sea-breeze front arrives, h.
FRONT_DURATION = (0.25, 0.8)  # Bounds of the time that a sea-breeze front takes to pass, h.
SUBSIDENCE_START = 7.0  # Solar time at which the capping inversion begins to sink, h.
SUBSIDENCE_DURATION = 13.0  # Time during which the capping inversion sinks, h.
ADVECTION_TIME = 6.0  # Time in which the wind brings a residual layer of another depth, h.
MIN_COLLAPSE_RATIO = 1.3  # Day over night mixing height above which the evening fall is a collapse.
HIDDEN_TOP = 0.8  # Height of the next residual layer's top over that of the growing mixing layer.
WAVE_DEVIATION = (0.01, 0.035)  # Bounds of the relative standard deviation of any layer's height.
STABLE_DEVIATION = (0.02, 0.1)  # Bounds of a stable layer's additional relative standard deviation.
WAVE_PERIOD = 3 * HOUR  # Typical period of the slow waves in the layer heights, s.
THERMAL_PERIOD = (240.0, 720.0)  # Bounds of the typical time between two thermals, s.


@dataclass(frozen=True)
class Evolution:
    """The state of the boundary layer at each profile's time. Heights are in m above ground."""

    mean_height: Floats  # Mixing layer height without the fluctuations from single thermals.
    height: Floats
    inversion: Floats  # Height of the capping inversion, which full convection would reach.
    residual_top: Floats  # Top of the residual layer, which may lie within the mixing layer.
    updraught: Floats  # Strength of the thermals, with zero mean and unit variance.
    convection: Floats  # Development of convection, from 0 at night to 1 in the afternoon.
    turbulence: Floats  # Turbulence from 0 to 1, which wind or a warm sea can sustain at night.
    sea_air: Floats  # Fraction of marine air in the mixing layer.
    since_collapse: Floats  # Time since the mixing layer last began to collapse, h.
    collapsing: Mask


def evolution(climate: Climate, site: Site, random: Fluctuations) -> Evolution:
    """Return a boundary layer that repeats from sunrise to sunrise under a drifting inversion."""
    draw = generator(random.seed, "course").uniform
    midnight = random.seconds[0] // DAY * DAY
    daylight = 24 * float(np.mean(sunshine(site, midnight + np.arange(0, DAY, 300.0)) > 0))
    sunrise = 12 - daylight / 2
    solar_hour = (solar_seconds(site, random.seconds) - midnight) / HOUR
    hour = (solar_hour - sunrise) % 24  # The phases of the day are timed in hours after sunrise.

    onset = draw(*climate.onset)
    dusk, dusk_duration = max(daylight - draw(*climate.collapse), onset + 2), draw(*DUSK_DURATION)
    collapse, collapse_duration = dusk, dusk_duration
    if climate.sea_air_depth:
        collapse, collapse_duration = draw(*FRONT_TIME) - sunrise, draw(*FRONT_DURATION)
    progress = np.clip((hour - onset) / min(draw(*climate.growth), collapse - onset), 0, 1)
    grown = smoothstep(progress ** draw(0.75, 1.4))
    evening = smoothstep((hour - dusk) / dusk_duration)

    day = draw(*climate.day_height)
    night = day * draw(*climate.night_ratio) if climate.night_ratio else draw(*climate.night_height)
    subsided = smoothstep((solar_hour - SUBSIDENCE_START) / SUBSIDENCE_DURATION)
    inversion = day * (1 - draw(*climate.subsidence) * subsided)
    morning = night + draw(*climate.early_growth) * smoothstep(hour / onset)
    mean = morning + (inversion - morning) * grown
    sea_air = np.zeros_like(hour)
    if climate.sea_air_depth:
        behind_front = smoothstep((hour - collapse) / collapse_duration)
        mean += (draw(*climate.sea_air_depth) - mean) * behind_front
        sea_air = behind_front * smoothstep((24 - hour) / ADVECTION_TIME)
    mean += (night - mean) * evening

    buoyancy = smoothstep(hour / (onset + 1.5)) * (1 - evening)
    turbulence = np.maximum(buoyancy, draw(*climate.night_turbulence))
    waves = 1 + draw(*WAVE_DEVIATION) * random.series("swell", WAVE_PERIOD)
    stable_waves = draw(*STABLE_DEVIATION) * random.series("night swell", WAVE_PERIOD)
    mean *= waves * np.exp(stable_waves * (1 - turbulence))
    updraught = random.series("thermals", draw(*THERMAL_PERIOD))

    since_collapse = (hour - collapse) % 24
    old_top = inversion * waves * draw(*climate.residual_depth)
    new_top = np.where(
        hour < collapse,
        mean * (HIDDEN_TOP + (1 - HIDDEN_TOP) * smoothstep(hour - collapse + 1)),
        old_top + (inversion * waves - old_top) * smoothstep(1 - since_collapse / ADVECTION_TIME),
    )
    falling = (since_collapse < collapse_duration) | (hour >= dusk) & (hour < dusk + dusk_duration)
    return Evolution(
        mean_height=mean,
        height=mean * (1 + draw(*climate.thermals) * turbulence * updraught),
        inversion=inversion * waves,
        residual_top=np.maximum(old_top, new_top),
        updraught=updraught,
        convection=grown * (1 - evening),
        turbulence=turbulence,
        sea_air=sea_air,
        since_collapse=since_collapse,
        collapsing=falling & (inversion > MIN_COLLAPSE_RATIO * night),
    )
