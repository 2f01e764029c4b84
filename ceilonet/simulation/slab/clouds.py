"""The cloud, fog and precipitation of the slab model."""

from statistics import NormalDist

import numpy as np

from ceilonet.simulation.arrays import Floats, smoothstep
from ceilonet.simulation.sky.clouds import ICE_LIDAR_RATIO, RAIN_LIDAR_RATIO, Slab
from ceilonet.simulation.sky.sun import DAY, HOUR
from ceilonet.simulation.slab import noise
from ceilonet.simulation.slab.dynamics import Dynamics
from ceilonet.simulation.slab.weather import Weather, either, log_uniform, uniform

STRATIFORM_NIGHT = 0.65  # Probability that cloud of over half cover lasts through the night.
MOIST_HEIGHT = 2000.0  # Mixing layers that grow beyond this are ever more often cloudless, m.
PRECIPITATING = 0.3  # Probability that drizzle, rain or snow falls from a layer of water cloud.
ICE = 0.45  # Probability that a free cloud above `ICE_HEIGHT` consists of falling ice.
ICE_HEIGHT = 1500.0  # Lowest typical base of a simulated ice cloud, m.

_EXTINCTION = log_uniform(0.006, 0.07)  # Extinction coefficient of water cloud, m-1.
_DEPTH = uniform(100, 450)  # Typical thickness of water cloud, m.
_RAMP = uniform(15, 120)  # Depth over which extinction builds up at a water cloud's base, m.
_RAGGEDNESS = log_uniform(0.005, 0.12)  # Relative standard deviation of a cloud base over minutes.
_CELL_TIME = log_uniform(300, 1.5 * HOUR)  # Time scale of the gaps in a cloud layer, s.
#: Typical base of a free cloud, m. The lowest are fog and stratus.
_FREE_BASE = either(0.25, log_uniform(20, 900), either(0.5, uniform(600, 2500), uniform(2e3, 6e3)))
_FREE_COVER = uniform(0.25, 1.6)  # Cover of a free cloud layer; above 1 it is unbroken.
_FREE_TREND = either(0.4, uniform(-2.5, 1))  # Change of ln(base height) of a free cloud in a day.
_FALL_DEPTH = log_uniform(150, 2500)  # Distance that precipitation falls before it evaporates, m.
_FALL_EXTINCTION = log_uniform(2e-5, 1e-3)  # Extinction coefficient of precipitation, m-1.
_ICE_EXTINCTION = log_uniform(8e-5, 2.5e-3)  # Extinction coefficient of ice cloud, m-1.


def capping_cover(weather: Weather, layer: Dynamics, rng: np.random.Generator) -> Floats:
    """Return the cover (time,) of the cloud that forms where the mixing layer's top saturates."""
    if weather.capping_cloud > 0.5 and rng.random() < STRATIFORM_NIGHT:
        # Stratus and stratocumulus keep their layer mixed by cooling at their top.
        saturated = noise.episodes(rng, layer.seconds, 12 * HOUR, 1.0) * ~layer.collapsing
    else:
        growth = layer.height / layer.day_height
        saturated = smoothstep((growth - rng.uniform(0.3, 0.85)) / 0.15) * layer.convection
    dry = np.clip((layer.day_height - MOIST_HEIGHT) / MOIST_HEIGHT, 0, 0.9) > rng.random()
    return np.asarray(weather.capping_cloud * saturated * ~dry)


def _water_cloud(
    base: Floats, cover: Floats, cells: Floats, seconds: Floats, rng: np.random.Generator
) -> Slab:
    """Return cloud that is present where the unit Gaussian `cells` exceed their cover quantile."""
    covers = np.linspace(1e-5, 1 - 1e-5, 41)
    excess = cells + np.interp(cover, covers, [NormalDist().inv_cdf(c) for c in covers])
    depth = _DEPTH(rng) * np.minimum(0.1 + excess, 1.3) * (excess > 0)
    base = base * np.exp(_RAGGEDNESS(rng) * noise.series(rng, seconds, rng.uniform(300, 1500), 3))
    extinction = _EXTINCTION(rng) * np.exp(0.3 * noise.series(rng, seconds, 1200))
    return Slab(base, depth, extinction, _RAMP(rng))


def precipitation(cloud: Slab, seconds: Floats, rng: np.random.Generator) -> list[Slab]:
    """Return the virga below a cloud and the part that reaches the ground, if any falls."""
    if rng.random() > PRECIPITATING:
        return []
    showers = noise.series(rng, seconds, rng.uniform(0.3, 2) * HOUR, 3)
    falling = noise.episodes(rng, seconds, 6 * HOUR, rng.uniform(-0.8, 0.8)) * cloud.present
    typical = _FALL_DEPTH(rng)
    distance = typical * np.exp(0.6 * showers) * falling
    extinction = _FALL_EXTINCTION(rng) * np.exp(0.7 * showers)
    virga = np.minimum(distance, cloud.base)
    at_ground = extinction * smoothstep(distance / cloud.base - 1)
    return [
        Slab(0 * virga, cloud.base, at_ground, 0.0, RAIN_LIDAR_RATIO),
        Slab(
            cloud.base - virga, virga, extinction, typical * rng.uniform(0.1, 1), RAIN_LIDAR_RATIO
        ),
    ]


def capping_cloud(
    height: Floats, cover: Floats, updraught: Floats, seconds: Floats, rng: np.random.Generator
) -> Slab:
    """Return the cloud whose base is the mixing layer's top. It forms above the updraughts."""
    cells = 0.6 * updraught + 0.8 * noise.series(rng, seconds, _CELL_TIME(rng))
    return _water_cloud(height, cover, cells, seconds, rng)


def free_cloud(seconds: Floats, rng: np.random.Generator) -> Slab:
    """Return fog, a layer of water cloud or ice with fall streaks, for a part of the day."""
    typical = _FREE_BASE(rng)
    trend = _FREE_TREND(rng) * (seconds - seconds.mean()) / DAY
    base = typical * np.exp(trend + rng.uniform(0.02, 0.2) * noise.series(rng, seconds, 5 * HOUR))
    overhead = noise.episodes(rng, seconds, 10 * HOUR, rng.uniform(-0.8, 1.5))
    if typical > ICE_HEIGHT and rng.random() < ICE:
        streaks = noise.series(rng, seconds, rng.uniform(0.3, 1.5) * HOUR, 3)
        base = np.maximum(base - rng.uniform(80, 600) * streaks, 0)
        extinction = _ICE_EXTINCTION(rng) * np.exp(0.6 * streaks) * overhead
        return Slab(base, 2000 * overhead, extinction, rng.uniform(150, 1200), ICE_LIDAR_RATIO)
    cells = noise.series(rng, seconds, _CELL_TIME(rng))
    return _water_cloud(base, _FREE_COVER(rng) * overhead, cells, seconds, rng)
