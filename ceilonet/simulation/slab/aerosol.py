"""The aerosol budget of the slab model.

The concentration c(z, t) follows

    dc/dt = (mean of c below h - c) / t_mix + (E - v c) / h + K d2c/dz2 + (c_upwind - c) / t_adv

where the first two terms act below the mixing layer height h. E is the emission, v the deposition
velocity and K the diffusivity. Mixing and diffusion conserve aerosol, so residual layers, dilution
during growth and the entrainment of cleaner or dirtier air follow by themselves.
"""

from dataclasses import dataclass

import numpy as np

from ceilonet.simulation.arrays import Floats, fraction_below
from ceilonet.simulation.sky.sun import DAY, HOUR
from ceilonet.simulation.slab import noise
from ceilonet.simulation.slab.dynamics import STEP, Dynamics
from ceilonet.simulation.slab.weather import Weather, either, log_uniform, uniform

SPACING = 30.0  # Distance between the model's levels, m.
LEVELS = (np.arange(280) + 0.5) * SPACING  # Heights of the model's levels, m.
EMISSION_UNIT = 1000 / (10 * HOUR)  # Surface flux for which `Weather.emission` is 1, m s-1.
AIR_MASS_TIME = 8 * HOUR  # Time scale of the changes in the aerosol of the air upwind, s.
HUMIDITY_SCALE = 2200.0  # Depth of a mixed layer in which relative humidity changes by e, m.
MAX_HUMIDITY = 0.97  # Greatest relative humidity outside cloud.
DRYING_TIME = 3 * HOUR  # Time in which air left above the mixing layer loses its humidity, s.
VENTING_TIME = 2 * HOUR  # Time in which unbroken cumulus mixes its own layer with the air below, s.

_FREE_SCALE_HEIGHT = uniform(1200, 4500)  # Scale height of the free troposphere's aerosol, m.
_RESIDUAL_TRANSITION = log_uniform(0.03, 0.6)  # Thickness of a residual layer's top over height.
_LEAST_GROWTH = 200.0  # Daily growth that leaves a distinct residual layer behind, m.
_RESIDUAL_THINNING = either(0.5, uniform(-0.4, 1))  # Fall of ln(aerosol) through a residual layer.
_SEA_LOAD = either(0.6, uniform(1.1, 2.4), uniform(0.3, 0.8))  # Aerosol of sea air over land air's.
_PLUME_HEIGHT = either(0.3, uniform(150, 1200), uniform(800, 5000))  # Height of a plume, m.
_PLUME_DEPTH = log_uniform(100, 2200)  # Thickness of a plume of smoke or dust, m.
_PLUME_LOAD = log_uniform(0.15, 4)  # Aerosol of a plume, as a multiple of the mixing layer's.
_PLUME_DESCENT = either(0.6, uniform(-600, 1800))  # Descent of a sloping plume overhead, m per day.
_UNMIXED_EXPONENT = uniform(1.5, 7)  # Power of height with which unmixed entrained air increases.
_FLUX_EXPONENT = uniform(0.7, 1.5)  # Power with which a stable layer's haze thins towards its top.
_TRAPPED_REACH = 1.15  # Height that the last eddies of a stable layer reach, divided by its height.
#: Share of an air mass's particle backscatter that is cross-polarised: dust or pollen, or others.
DEPOLARISATION = either(0.35, uniform(0.08, 0.25), uniform(0.005, 0.06))


@dataclass(frozen=True)
class Aerosol:
    """Aerosol (time, level) on the levels that move with the air."""

    backscatter: Floats  # Particle backscatter as a multiple of `Weather.backscatter`.
    cross_share: Floats  # Share of the particle backscatter that is cross-polarised.


def _plume(seconds: Floats, rng: np.random.Generator) -> Floats:
    """Return the aerosol (time, level) of a layer of smoke or dust that comes and goes."""
    centre = _PLUME_HEIGHT(rng) - _PLUME_DESCENT(rng) * (seconds - seconds[-1] + DAY / 2) / DAY
    depth = _PLUME_DEPTH(rng) * np.exp(0.25 * noise.series(rng, seconds, AIR_MASS_TIME))
    centre += rng.uniform(0, 150) * noise.series(rng, seconds, AIR_MASS_TIME)
    edge = depth * rng.uniform(0.15, 0.9)
    below_top, below_base = (fraction_below(centre + s * depth / 2, LEVELS, edge) for s in (1, -1))
    amount = _PLUME_LOAD(rng) * noise.episodes(rng, seconds, 2 * AIR_MASS_TIME, 0.7)
    return np.asarray(amount[:, None] * (below_top - below_base))


def contrast(weather: Weather, layer: Dynamics) -> Floats:
    """Return the factor (time,) on whatever makes the mixing layer differ from the air above."""
    grown = np.maximum(layer.convection * (layer.height / layer.day_height) ** 4, layer.sea_air)
    return np.asarray(weather.shallow_contrast + (1 - weather.shallow_contrast) * grown.clip(0, 1))


def upwind(weather: Weather, layer: Dynamics, inside: Floats, rng: np.random.Generator) -> Floats:
    """Return the total and the cross-polarised aerosol (time, 2, level) of the air upwind.

    That air has a mixing layer of the same depth, a residual layer, and plumes above or in it.
    """
    seconds = layer.seconds

    def variation(deviation: float) -> Floats:
        return np.asarray(np.exp(deviation * noise.series(rng, seconds, AIR_MASS_TIME)))

    def polarised(amount: Floats) -> Floats:
        return np.asarray(amount[:, None] * [[1], [DEPOLARISATION(rng)]])

    night = weather.night_height
    top = night + weather.residual_depth * (layer.day_height - night)
    drift = variation(rng.uniform(0.02, 0.2))
    daily = np.clip((layer.day_height - night) / _LEAST_GROWTH, 0, 1)
    top = layer.height + daily * (top * drift - layer.height)
    top = np.maximum(top, weather.old_layer * night * drift)
    in_residual = fraction_below(top, LEVELS, _RESIDUAL_TRANSITION(rng) * top)
    residual = np.exp(-_RESIDUAL_THINNING(rng) * np.minimum(LEVELS / top[:, None], 1.5))
    residual *= weather.residual_load * variation(weather.load_variation / 2)[:, None]
    free = weather.free_load * np.exp(-LEVELS / _FREE_SCALE_HEIGHT(rng))
    above = polarised(free + (residual - free) * in_residual)
    for _ in range(rng.poisson(weather.plumes)):
        above += polarised(_plume(seconds, rng))
    mixed = 1 + weather.night_excess * np.maximum(1 - layer.height / layer.day_height, 0)
    mixed *= variation(weather.load_variation / 2) * _SEA_LOAD(rng) ** layer.sea_air
    mixed = above[:, 0] + contrast(weather, layer)[:, None] * (mixed[:, None] - above[:, 0])
    profile = above + inside[:, None] * (polarised(mixed) - above)
    return np.asarray(profile * variation(weather.load_variation)[:, None, None])


def mix(concentration: Floats, inside: Floats, fraction: float) -> Floats:
    """Return profiles (..., level) after mixing a fraction of the layer. Mass is conserved."""
    mean = concentration @ inside / inside.sum()
    return np.asarray(concentration + fraction * inside * (mean[..., None] - concentration))


def diffuse(concentration: Floats, diffusivity: float) -> Floats:
    """Return profiles (..., level) after one time step of diffusion, with closed boundaries."""
    flux = (concentration[..., 1:] - concentration[..., :-1]) * (diffusivity * STEP / SPACING**2)
    result = concentration.copy()
    result[..., :-1] += flux
    result[..., 1:] -= flux
    return result


def _hygroscopic_growth(weather: Weather, condensation_level: Floats) -> Floats:
    """Return the factor (time, level) by which humidity raises a mixed layer's backscatter.

    The factor is (1 - RH)^-gamma (Haenel 1976), relative to its value at the ground.
    """
    distance = np.minimum(LEVELS - condensation_level[:, None], 0)
    dryness = 1 - MAX_HUMIDITY * np.exp(distance / HUMIDITY_SCALE)
    return np.asarray((dryness / dryness[:, :1]) ** -weather.hygroscopicity)


def _trapped_haze(weather: Weather, layer: Dynamics, rng: np.random.Generator) -> Floats:
    """Return the relative excess (time, level) of fresh aerosol that a stable layer holds.

    Turbulent fluxes fall as (1 - z / h)^p towards the top of a stable layer (Nieuwstadt 1984), so
    what the ground emits thins out gradually, and ends at the top without a step.
    """
    amount = weather.trapped_haze * np.exp(0.5 * noise.series(rng, layer.seconds, AIR_MASS_TIME))
    below_top = np.maximum(1 - LEVELS / (_TRAPPED_REACH * layer.height[:, None]), 0)
    return np.asarray((amount * (1 - layer.turbulence))[:, None] * below_top ** _FLUX_EXPONENT(rng))


def budget(weather: Weather, layer: Dynamics, cover: Floats, rng: np.random.Generator) -> Aerosol:
    """Return the aerosol at each time step. `cover` (time,) is that of the cloud on the layer."""
    height, stable = layer.height, 1 - layer.turbulence
    transition = np.maximum(weather.stable_transition * stable * height, SPACING)
    inside = fraction_below(height, LEVELS, transition)
    # Repeated mixing would carry aerosol into a smooth top's tail, so mixing ends at the height.
    mixed = np.clip((height[:, None] - LEVELS) / SPACING + 0.5, 0, 1)
    mixing = -np.expm1(-STEP / weather.stable_mixing_time - 3 * layer.turbulence**2)
    vented = fraction_below(height * rng.uniform(1.15, 1.8), LEVELS, 0.3 * height)
    venting = np.minimum(cover, 1) * layer.convection * rng.uniform(0, STEP / VENTING_TIME)

    source = weather.emission * EMISSION_UNIT * np.exp(0.4 * noise.series(rng, layer.seconds, 9e3))
    source *= weather.night_emission + (1 - weather.night_emission) * layer.convection
    source *= contrast(weather, layer)
    share = inside * (STEP / height[:, None])
    renewal = -np.expm1(-STEP / weather.advection_time)
    imported = upwind(weather, layer, inside, rng)
    gain = (source[:, None] * share)[:, None] * np.array([[1], [DEPOLARISATION(rng)]])
    gain = (1 - renewal) * gain + renewal * imported
    kept = (1 - renewal) * (1 - weather.deposition * contrast(weather, layer)[:, None] * share)

    saturation = np.minimum(4 * cover, 1)
    condensation_level = height + weather.saturation_deficit * (1 - saturation)
    swollen = _hygroscopic_growth(weather, condensation_level) - 1
    swollen *= np.maximum(contrast(weather, layer), saturation)[:, None]
    moistening, drying = mixed * mixing[:, None], 1 - max(STEP / DRYING_TIME, renewal) * (1 - mixed)

    # Entrainment sharpens a convective layer's top faster than diffusion spreads it.
    diffusivity = weather.diffusivity * (1 - layer.convection)

    result, swelling = np.empty_like(imported), np.zeros_like(inside)
    concentration, excess = imported[0], swelling[0]
    for step in range(len(height)):
        concentration = mix(concentration * kept[step], mixed[step], mixing[step]) + gain[step]
        if venting[step]:
            concentration = mix(concentration, vented[step], venting[step])
        result[step] = concentration = diffuse(concentration, diffusivity[step])
        swelling[step] = excess = drying[step] * (
            excess + moistening[step] * (swollen[step] - excess)
        )
    # Entrained air is mixed downwards only gradually, so the upper part of the layer holds more.
    total = result[:, 0] * (1 + swelling)
    entrained = total[np.arange(len(height)), np.searchsorted(LEVELS, 1.1 * height + SPACING)]
    unmixed = mixed * np.minimum(LEVELS / height[:, None], 1) ** _UNMIXED_EXPONENT(rng)
    unmixed *= (weather.unmixed_share * layer.convection * (1 - saturation))[:, None]
    total += unmixed * (entrained[:, None] - total)
    return Aerosol(total * (1 + _trapped_haze(weather, layer, rng)), result[:, 1] / result[:, 0])


def with_entrainment_zone(backscatter: Floats, weather: Weather) -> Floats:
    """Return backscatter (time, level) in which each edge is a zone, steepest at the edge.

    Entrained air sinks further into a layer than thermals overshoot it, so the zone is skewed.
    """
    deviation = np.clip(0.45 * weather.entrainment_zone * LEVELS, SPACING / 3, 200)
    descent = LEVELS[:, None] - LEVELS
    deviation = deviation * (1 + weather.entrainment_skew) ** (np.sign(descent) / 2)
    weights = np.exp(-0.5 * np.minimum((descent / deviation) ** 2, 100))
    return np.asarray(backscatter @ (weights / weights.sum(axis=0)))
