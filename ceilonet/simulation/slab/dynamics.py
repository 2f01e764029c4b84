"""The growth and collapse of the mixing layer in the slab model.

By day the layer grows by encroachment (Stull 1988, section 11.2): the heat Q from the ground warms
it until Q = integral of gamma(z) z dz, where gamma is the lapse rate of potential temperature.
Growth is therefore slow through the nocturnal inversion, fast through the residual layer, and slow
again in the free troposphere.
"""

from dataclasses import dataclass

import numpy as np

from ceilonet.simulation.arrays import Floats, Mask, smoothstep
from ceilonet.simulation.sky.scene import Site
from ceilonet.simulation.sky.sun import DAY, HOUR, sine_of_elevation, solar_seconds
from ceilonet.simulation.slab import noise
from ceilonet.simulation.slab.weather import Weather

STEP = 300.0  # Time step of the slab model, s.
SUMMER_HEAT = 7 * HOUR  # Heating on a mid-latitude summer day, in s of overhead sun.
HEATING_THRESHOLD = (0.03, 0.33)  # Bounds of the fraction of the noon sun that radiation removes.
DAY_TO_DAY = 0.2  # Standard deviation of ln(greatest mixing layer height) from day to day.
MAX_NIGHT_HEIGHT = 1400.0  # Greatest depth to which wind alone mixes the air, m.
MAX_HEIGHT = 6200.0  # Greatest mixing layer height that is simulated, m.
RESIDUAL_REACH = (0.6, 0.95)  # Bounds of the share of the day's growth that is in residual air.
BREEZE_TIME = (11 * HOUR, 15 * HOUR)  # Bounds of the solar time at which a sea breeze arrives, s.
BREEZE_PASSAGE = 0.6 * HOUR  # Time that a sea-breeze front takes to pass, s.
TURBULENCE_DECAY = 0.8 * HOUR  # Time in which thermals die away once the heating has stopped, s.
WEATHER_TIME = 14 * HOUR  # Time scale of large-scale ascent and subsidence, s.
NIGHT_TIME = 5 * HOUR  # Time scale of the changes in the nocturnal layer's depth, s.


@dataclass(frozen=True)
class Dynamics:
    """The state of the boundary layer at each time step.

    Heights are in m on levels that rise and sink with the air: multiplied by `stretch`, they are
    heights above ground. Subsidence therefore causes no numerical diffusion.
    """

    seconds: Floats  # Unix time, s.
    height: Floats  # Mixing layer height without single thermals.
    day_height: Floats  # Greatest mixing layer height of the nearest afternoon.
    stretch: Floats
    convection: Floats  # Intensity of buoyant mixing, from 0 at night to 1.
    turbulence: Floats  # Intensity of mixing by buoyancy or by wind, from 0 to 1.
    sea_air: Floats  # Fraction of the mixing layer's air that a sea breeze has brought in.
    collapsing: Mask


def _encroachment(
    weather: Weather, heat_fraction: Floats, night: float, day: float, reach: float
) -> Floats:
    """Return the height (time,) in m that each fraction of the day's heat mixes."""
    inversion = night + min(weather.inversion_depth, 0.4 * (day - night))
    tops = np.array([night, inversion, night + reach * (day - night), day])
    residual_heat = weather.inversion_heat + weather.residual_heat * (1 - weather.inversion_heat)
    heats = [0, weather.inversion_heat, residual_heat, 1]
    return np.asarray(np.sqrt(np.interp(heat_fraction / weather.growth_heat, heats, tops**2)))


def evolve(weather: Weather, site: Site, seconds: Floats, rng: np.random.Generator) -> Dynamics:
    """Return the boundary layer at the Unix times `seconds`, which are `STEP` apart."""
    solar, clock = solar_seconds(site, seconds), np.arange(0.0, DAY, STEP)
    midnights = DAY * np.arange(solar[0] // DAY, solar[-1] // DAY + 1)
    night, threshold = weather.night_height, rng.uniform(*HEATING_THRESHOLD)
    days, peaks = [], []
    for midnight in midnights:
        sun = sine_of_elevation(site, midnight + clock - (solar[0] - seconds[0]))
        sun -= max(sun.min() + 0.15 * np.ptp(sun), 0)  # The midnight sun does not warm the ground.
        daylight = STEP * np.count_nonzero(sun > 0)
        stop = (DAY + daylight) / 2 - weather.collapse_lead * min(daylight / (DAY / 2), 1)
        heat = STEP * np.cumsum(np.maximum(sun - threshold * max(sun.max(), 0), 0) * (clock < stop))
        rise = max(weather.day_height * np.exp(DAY_TO_DAY * rng.normal()) - night, 0.2 * night)
        rise *= weather.diurnal_range * np.sqrt(min(heat[-1] / SUMMER_HEAT, 1))
        peak = min(night + rise, MAX_HEIGHT)
        fraction = heat / max(heat[-1], 1)
        grown = _encroachment(weather, fraction, night, peak, rng.uniform(*RESIDUAL_REACH))
        sea_air = smoothstep((clock - rng.uniform(*BREEZE_TIME)) / BREEZE_PASSAGE)
        sea_air *= 0 < weather.breeze_depth < peak
        grown += sea_air * (weather.breeze_depth - grown)
        evening = smoothstep((clock - stop) / weather.collapse_time)
        convection = smoothstep(
            heat / weather.convective_heat + 2 * (grown - night) / max(rise, 500)
        )
        convection *= smoothstep(1 - (clock - stop) / TURBULENCE_DECAY)
        collapsing = ((evening > 0) & (evening < 1) | (sea_air > 0) & (sea_air < 1)) & (rise > 150)
        sea_air *= smoothstep((DAY - clock) / (3 * HOUR))
        days.append([(grown - night) * (1 - evening), convection, sea_air, collapsing])
        peaks.append(peak)

    table = (midnights[:, None] + clock).ravel()
    growth, convection, sea_air, collapsing = (np.interp(solar, table, x) for x in np.hstack(days))
    growth = np.convolve(np.pad(growth, 3, "edge"), np.hanning(9)[1:-1] / 4, "valid")
    stretch = np.exp(weather.subsidence * np.tanh(noise.series(rng, seconds, WEATHER_TIME, 1)))
    wind = np.exp(weather.night_variation * noise.series(rng, seconds, NIGHT_TIME))
    wind = np.minimum(wind, MAX_NIGHT_HEIGHT / night / stretch)
    height = (night + growth) * wind ** (night / (night + np.abs(growth)))
    stirring = min(weather.night_turbulence * (night / 1000) ** 1.5 + 1 - weather.diurnal_range, 1)
    return Dynamics(
        seconds,
        height,
        day_height=np.interp(solar, midnights + 15 * HOUR, peaks),
        stretch=np.minimum(stretch, MAX_HEIGHT / max(peaks)),
        convection=convection,
        turbulence=np.maximum(convection, stirring),
        sea_air=sea_air,
        collapsing=collapsing > 0,
    )
