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
ADVECTION_TIME = 6.0  # Time in which advection replaces the air of a simulated layer, h.
MIN_COLLAPSE_RATIO = 1.3  # Least ratio of day to night MLH at which the evening fall is a collapse.
#: While a simulated mixing layer grows, the next residual layer's top is this fraction of the MLH.
HIDDEN_TOP = 0.8
WAVE_DEVIATION = (0.01, 0.035)  # Bounds of the relative rms change of layer tops by slow waves.
STABLE_DEVIATION = (0.02, 0.1)  # Bounds of the MLH's extra relative rms change in stable air.
WAVE_PERIOD = 3 * HOUR  # Typical period of the slow waves in the layer heights, s.
THERMAL_PERIOD = (240.0, 720.0)  # Bounds of the typical time between two thermals, s.


@dataclass(frozen=True)
class Evolution:
    """The state of the boundary layer at each profile's time. Heights are in m above ground."""

    mean_height: Floats  # Mixing layer height without the fluctuations from single thermals.
    height: Floats
    inversion: Floats  # Height of the capping inversion, which full convection would reach.
    residual_top: Floats  # Top of the residual layer, which may lie within the mixing layer.
    updraught: Floats  # Simulated vertical wind of thermals, scaled to zero mean and unit variance.
    convection: Floats  # Progress of the mixing layer's growth: 0 at night, 1 when fully grown.
    turbulence: Floats  # Turbulence intensity: 1 in the afternoon, 0 on a calm night.
    sea_air: Floats  # Fraction of the mixing layer's air that a sea breeze has brought in.
    since_collapse: Floats  # Time since dusk or a sea breeze last began to lower the MLH, h.
    collapsing: Mask


def evolution(climate: Climate, site: Site, random: Fluctuations) -> Evolution:
    """Return one simulated day's layer heights and turbulence, under an inversion that may sink."""
    draw = generator(random.seed, "course").uniform
    midnight = random.seconds[0] // DAY * DAY
    daylight = 24 * float(np.mean(sunshine(site, midnight + np.arange(0, DAY, 300.0)) > 0))
    sunrise = 12 - daylight / 2
    solar_hour = (solar_seconds(site, random.seconds) - midnight) / HOUR
    hour = (solar_hour - sunrise) % 24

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
