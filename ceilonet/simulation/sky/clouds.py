"""The cloud and rain of each kind of weather."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from ceilonet.simulation.arrays import Floats
from ceilonet.simulation.randomness import wander
from ceilonet.simulation.sky.boundary_layer import BoundaryLayer
from ceilonet.simulation.sky.diurnal import Cycle, smoothstep
from ceilonet.simulation.sky.scene import Scene
from ceilonet.simulation.sky.slab import Slab
from ceilonet.simulation.sky.sun import HOUR

# Standard deviations: of a base relative to its height, of the logarithm of extinction.
BASE_SWELL, BASE_SWELL_PERIOD = 0.05, 4 * HOUR
BASE_RAGGEDNESS, BASE_RAGGED_PERIOD = 0.01, 300.0
DENSITY_SPREAD, DENSITY_PERIOD = 0.15, 900.0

CUMULUS_GROWTH = 0.75  # the mixed layer reaches its condensation level at this share of its rise
CUMULUS_PERIOD = 900.0  # s from one cloud to the next
CUMULUS_RAMP = 30.0  # m
CUMULUS_THINNEST = 0.1  # depth at a cloud's edge, relative to `cloud_depth`

FOG_FORMS_H, FOG_LIFTS_H, FOG_CLEARS_H = -3.0, 2.0, 4.5  # from sunrise
FOG_LIFT = 300.0  # m that the base has risen when the fog clears
FOG_THINNEST = 0.1  # depth as it forms and as it clears, relative to `cloud_depth`

DECK_MARGIN_H = 1.5  # the deck comes this long before the rain and stays as long after
RAIN_EXTINCTION = 2e-4  # m-1: light rain
RAIN_SPREAD, RAIN_PERIOD = 0.4, 1200.0
RAIN_LIDAR_RATIO = 25.0  # sr

CIRRUS_SPREAD, CIRRUS_PERIOD = 0.5, HOUR
ICE_LIDAR_RATIO = 30.0  # sr


@dataclass(frozen=True)
class Sky:
    """One cloud layer and the rain below it; either may be absent from any profile."""

    cloud: Slab
    rain: Slab
    stops_mixing: bool = False
    mist: Slab | None = None


def sky(scene: Scene, cycle: Cycle, layer: BoundaryLayer, seconds: Floats) -> Sky:
    """The scene's cloud and rain at the given times."""
    zero = np.zeros_like(seconds)
    nothing = Slab(zero, zero, zero)
    match scene.weather:
        case "clear":
            return Sky(nothing, nothing)
        case "cumulus":
            return Sky(_cumulus(scene, cycle, layer, seconds), nothing)
        case "stratus":
            deck = _deck(scene, seconds, zero + 1)
            mist = Slab(zero, deck.base + deck.depth, zero + scene.mist)
            return Sky(deck, nothing, stops_mixing=True, mist=mist)
        case "fog":
            return Sky(_fog(scene, cycle, seconds), nothing, stops_mixing=True)
        case "rain":
            return _rain(scene, cycle, seconds)
        case "cirrus":
            return Sky(_cirrus(scene, seconds), nothing)


def _deck(scene: Scene, seconds: Floats, amount: Floats) -> Slab:
    """A sheet with a diffuse base; `amount` scales its extinction."""
    swell = _factor(scene, "base", seconds, BASE_SWELL, BASE_SWELL_PERIOD)
    return Slab(
        base=scene.value("cloud_base") * swell * _raggedness(scene, seconds),
        depth=np.full_like(seconds, scene.value("cloud_depth")),
        extinction=amount * _extinction(scene, seconds),
        ramp=scene.value("cloud_ramp"),
    )


def _cumulus(scene: Scene, cycle: Cycle, layer: BoundaryLayer, seconds: Floats) -> Slab:
    """Cloud where a Gaussian updraught passes its (1 - cover) quantile, deeper the stronger."""
    cover = min(max(scene.value("cloud_cover"), 1e-9), 1 - 1e-9)
    excess = wander(scene.seed, "updraught", seconds, CUMULUS_PERIOD) + NormalDist().inv_cdf(cover)
    present = (excess > 0) & (cycle.growth > CUMULUS_GROWTH)
    return Slab(
        base=layer.mean_height * _raggedness(scene, seconds),
        depth=np.where(present, scene.value("cloud_depth") * (CUMULUS_THINNEST + excess), 0.0),
        extinction=_extinction(scene, seconds),
        ramp=CUMULUS_RAMP,
    )


def _fog(scene: Scene, cycle: Cycle, seconds: Floats) -> Slab:
    """Fog deepens within an hour, lies on the ground, then lifts and thins in the sun."""
    hours = cycle.hours_from_sunrise
    lifted = smoothstep((hours - FOG_LIFTS_H) / (FOG_CLEARS_H - FOG_LIFTS_H))
    fullness = np.maximum(smoothstep(hours - FOG_FORMS_H) * (1 - lifted**2), FOG_THINNEST)
    present = (hours > FOG_FORMS_H) & (hours < FOG_CLEARS_H)
    return Slab(
        base=FOG_LIFT * lifted * _raggedness(scene, seconds),
        depth=np.where(present, scene.value("cloud_depth") * fullness, 0.0),
        extinction=_extinction(scene, seconds),
    )


def _rain(scene: Scene, cycle: Cycle, seconds: Floats) -> Sky:
    """Rain fills the air from the ground to a deck that passes once a day."""
    since_start = cycle.solar_hour - scene.value("rain_start_h")
    duration = scene.value("rain_hours")
    overcast = (since_start + DECK_MARGIN_H) % 24 < duration + 2 * DECK_MARGIN_H
    deck = _deck(scene, seconds, overcast.astype(float))
    extinction = RAIN_EXTINCTION * _factor(scene, "rain", seconds, RAIN_SPREAD, RAIN_PERIOD)
    rain = Slab(
        base=np.zeros_like(seconds),
        depth=deck.base,
        extinction=np.where(since_start % 24 < duration, extinction, 0.0),
        lidar_ratio=RAIN_LIDAR_RATIO,
    )
    return Sky(deck, rain, stops_mixing=True)


def _cirrus(scene: Scene, seconds: Floats) -> Slab:
    streaks = _factor(scene, "streaks", seconds, CIRRUS_SPREAD, CIRRUS_PERIOD)
    return replace(_deck(scene, seconds, streaks), lidar_ratio=ICE_LIDAR_RATIO)


def _extinction(scene: Scene, seconds: Floats) -> Floats:
    density = _factor(scene, "density", seconds, DENSITY_SPREAD, DENSITY_PERIOD)
    return scene.value("cloud_extinction") * density


def _raggedness(scene: Scene, seconds: Floats) -> Floats:
    return _factor(scene, "ragged", seconds, BASE_RAGGEDNESS, BASE_RAGGED_PERIOD)


def _factor(scene: Scene, name: str, seconds: Floats, spread: float, period: float) -> Floats:
    """A log-normal factor about 1, so that what it scales stays positive."""
    fluctuation = wander(scene.seed, name, seconds, period)
    return np.asarray(np.exp(scene.variability * spread * fluctuation))
