"""The cloud, rain and mist of each weather type."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from ceilonet.simulation.arrays import Floats, Mask, smoothstep
from ceilonet.simulation.randomness import Fluctuations
from ceilonet.simulation.sky.boundary_layer import BoundaryLayer, DailyCycle
from ceilonet.simulation.sky.scene import Scene
from ceilonet.simulation.sky.sun import HOUR

DROPLET_LIDAR_RATIO = 18.8  # Lidar ratio of cloud droplets, as in the liquid cloud calibration, sr.
RAIN_LIDAR_RATIO = 25.0  # Lidar ratio of raindrops, sr.
ICE_LIDAR_RATIO = 30.0  # Lidar ratio of cirrus, sr.
RAIN_EXTINCTION = 2e-4  # Median extinction coefficient of light rain, m-1.
RAIN_CLOUD_MARGIN = 1.5  # Time for which the cloud deck precedes and outlasts the rain, h.
MIN_DEPTH = 0.1  # Thinnest simulated cumulus or fog, as a fraction of its typical thickness.
CUMULUS_GROWTH = 0.75  # Cumulus forms once the MLH has completed this fraction of its daily rise.
CUMULUS_PERIOD = 900.0  # Typical time from one cumulus cloud to the next, s.
CUMULUS_RAMP = 30.0  # Depth over which extinction rises from zero at a cumulus base, m.
FOG_FORMS = -3.0  # Time at which fog forms, in hours after sunrise.
FOG_LIFTS = 2.0  # Time at which fog begins to lift off the ground, in hours after sunrise.
FOG_CLEARS = 4.5  # Time at which fog disappears, in hours after sunrise.
FOG_FINAL_BASE = 300.0  # Height to which the base of fog has risen when the fog disappears, m.
#: Random variations of simulated cloud and rain: standard deviation of the logarithm, period in s.
FLUCTUATIONS = {
    "base": (0.05, 4 * HOUR),  # Slow variation of the base height of simulated layer cloud.
    "ragged": (0.01, 300.0),  # Fast variation of the base height of every simulated cloud.
    "density": (0.15, 900.0),  # Variation in time of every simulated cloud's extinction.
    "streaks": (0.5, HOUR),  # Variation in time of simulated cirrus extinction, for fall streaks.
    "rain": (0.4, 1200.0),  # Variation in time of the extinction of simulated rain.
}


@dataclass(frozen=True)
class Slab:
    """A layer of drops or ice whose extinction rises linearly at the base and is then constant."""

    base: Floats  # Height of the layer's base in each profile, m above ground.
    depth: Floats  # Thickness of the simulated cloud, rain or mist in each profile, m.
    extinction: Floats  # Extinction of the cloud, rain or mist, m-1; 0 in profiles without it.
    ramp: float = 0.0  # Depth over which the extinction rises from zero at the base, m.
    lidar_ratio: float = DROPLET_LIDAR_RATIO

    @property
    def present(self) -> Mask:
        return (self.extinction > 0) & (self.depth > 0)

    @property
    def visible_base(self) -> Floats:
        """Return the base height (time,) in m, with NaN in profiles without the layer."""
        return np.where(self.present, self.base, np.nan)

    def optical_depth(self, height: Floats) -> Floats:
        """Return the layer's optical depth from the ground to each height, shape (time, height).

        At x above the base, tau = alpha x^2 / (2 ramp) in the ramp and alpha (x - ramp / 2) above.
        """
        path = np.clip(height - self.base[:, None], 0.0, self.depth[:, None])
        if self.ramp > 0:
            in_ramp = np.minimum(path, self.ramp)
            path += in_ramp * (in_ramp / (2 * self.ramp) - 1)
        return np.asarray(self.extinction[:, None] * path)


@dataclass(frozen=True)
class Hydrometeors:
    """One cloud layer, and the rain or mist below it. Each may be absent from any profile."""

    cloud: Slab
    rain: Slab | None = None
    mist: Slab | None = None
    others: tuple[Slab, ...] = ()  # Further layers of cloud or precipitation.


def hydrometeors(
    scene: Scene, cycle: DailyCycle, layer: BoundaryLayer, random: Fluctuations
) -> Hydrometeors:
    """Return the cloud, rain and mist of the scene's weather type."""

    def factor(name: str) -> Floats:
        deviation, period = FLUCTUATIONS[name]
        return np.asarray(np.exp(scene.variability * deviation * random.series(name, period)))

    zero = np.zeros_like(random.seconds)
    if scene.weather == "clear":
        return Hydrometeors(Slab(zero, zero, zero))
    depth, raggedness = scene.value("cloud_depth"), factor("ragged")
    extinction = scene.value("cloud_extinction") * factor("density")
    if scene.weather == "cumulus":
        # Cumulus forms where a Gaussian updraught exceeds its (1 - cloud cover) quantile.
        cover = min(max(scene.value("cloud_cover"), 1e-9), 1 - 1e-9)
        excess = random.series("updraught", CUMULUS_PERIOD) + NormalDist().inv_cdf(cover)
        present = (excess > 0) & (cycle.growth > CUMULUS_GROWTH)
        depths = np.where(present, depth * (MIN_DEPTH + excess), 0.0)
        return Hydrometeors(Slab(layer.mean_height * raggedness, depths, extinction, CUMULUS_RAMP))
    if scene.weather == "fog":
        # Fog deepens within an hour, lies on the ground, and then lifts and thins after sunrise.
        hours = cycle.hours_from_sunrise
        lifted = smoothstep((hours - FOG_LIFTS) / (FOG_CLEARS - FOG_LIFTS))
        fraction = np.maximum(smoothstep(hours - FOG_FORMS) * (1 - lifted**2), MIN_DEPTH)
        depths = np.where((hours > FOG_FORMS) & (hours < FOG_CLEARS), depth * fraction, 0.0)
        return Hydrometeors(Slab(FOG_FINAL_BASE * lifted * raggedness, depths, extinction))

    base = scene.value("cloud_base") * factor("base") * raggedness
    deck = Slab(base, zero + depth, extinction, scene.value("cloud_ramp"))
    if scene.weather == "stratus":
        return Hydrometeors(deck, mist=Slab(zero, base + depth, zero + scene.mist))
    if scene.weather == "cirrus":
        extinction = factor("streaks") * extinction
        return Hydrometeors(replace(deck, extinction=extinction, lidar_ratio=ICE_LIDAR_RATIO))
    # Rain fills the air between the ground and a cloud deck that passes once a day.
    elapsed, duration = cycle.solar_hour - scene.value("rain_start_h"), scene.value("rain_hours")
    overcast = (elapsed + RAIN_CLOUD_MARGIN) % 24 < duration + 2 * RAIN_CLOUD_MARGIN
    rain_extinction = np.where(elapsed % 24 < duration, RAIN_EXTINCTION * factor("rain"), 0.0)
    rain = Slab(zero, base, rain_extinction, lidar_ratio=RAIN_LIDAR_RATIO)
    return Hydrometeors(replace(deck, extinction=overcast * extinction), rain)
