"""The parameters of a simulated day, and the distributions from which they are drawn.

The distributions are hand-set, and are wider than real weather so that real days lie within them.
Aerosol amounts are multiples of `backscatter`. Heights are in m above ground.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ceilonet.simulation.sky.sun import HOUR

Draw = Callable[[np.random.Generator], float]


def uniform(low: float, high: float) -> Draw:
    return lambda rng: rng.uniform(low, high)


def log_uniform(low: float, high: float) -> Draw:
    return lambda rng: float(np.exp(rng.uniform(np.log(low), np.log(high))))


def triangular(low: float, mode: float, high: float) -> Draw:
    return lambda rng: rng.triangular(low, mode, high)


def either(probability: float, first: Draw, second: Draw = lambda _: 0.0) -> Draw:
    """Return a distribution that is `first` with this probability, and `second` otherwise."""
    return lambda rng: (first if rng.random() < probability else second)(rng)


UNIFORM_AIR_PROBABILITY = 0.3  # Probability of a day on which the air upwind is like the air here.
#: Distributions for such a day. Its layers are even and plain, as a textbook draws them. These
#: properties go together, and would hardly ever coincide if they were drawn independently.
_UNIFORM_AIR = {
    "night_height": either(0.27, uniform(450, 1200), uniform(100, 550)),
    "night_variation": log_uniform(0.02, 0.12),
    "night_turbulence": uniform(0, 1.4),
    "diurnal_range": either(0.14, uniform(0, 0.3), uniform(0.9, 1)),
    "stable_transition": log_uniform(0.04, 0.25),
    "emission": log_uniform(0.01, 0.3),
    "advection_time": log_uniform(60, 900),
    "residual_load": uniform(0.3, 0.95),
    "night_excess": uniform(0, 1),
    "shallow_contrast": either(0.36, log_uniform(0.01, 0.15), uniform(1, 1)),
    "unmixed_share": uniform(0, 0.1),
    "free_load": log_uniform(0.01, 0.3),
    "load_variation": log_uniform(0.01, 0.15),
    "streaks": either(0.55, log_uniform(0.015, 0.1)),
    "laminae": log_uniform(0.005, 0.15),
    "patches": log_uniform(0.01, 0.11),
    "waves": log_uniform(0.002, 0.015),
    **dict.fromkeys(("remnants", "fronts", "old_haze", "ground_haze"), uniform(0, 0)),
    "trapped_haze": either(0.2, log_uniform(0.08, 0.5)),
    **dict.fromkeys(("old_layer", "sheets", "entrainment_skew"), uniform(0, 0)),
}


def _drawn(draw: Draw) -> Any:
    return field(metadata={"draw": draw})


@dataclass(frozen=True)
class Weather:
    """The forcing of the boundary layer and of its aerosol on one simulated day."""

    #: Greatest mixing layer height under the sun of a mid-latitude summer, m.
    day_height: float = _drawn(either(0.1, uniform(2800, 5600), log_uniform(650, 3100)))
    #: Typical depth of the layer that wind or cloud keeps mixed at night, m.
    night_height: float = _drawn(either(0.14, uniform(450, 1200), triangular(60, 230, 640)))
    #: Standard deviation of the logarithm of the nocturnal layer's depth, over hours.
    night_variation: float = _drawn(log_uniform(0.03, 0.35))
    #: Intensity of turbulence in a nocturnal layer 1 km deep, where the afternoon's is 1.
    night_turbulence: float = _drawn(uniform(0.4, 1.4))
    #: Fraction of the day's growth that remains over a surface that hardly warms, such as the sea.
    diurnal_range: float = _drawn(either(0.08, uniform(0, 0.3), uniform(0.9, 1)))
    #: Depth of the stable air above the nocturnal layer that the morning must erode, m.
    inversion_depth: float = _drawn(uniform(60, 500))
    #: Fraction of the day's heat that erodes the nocturnal inversion.
    inversion_heat: float = _drawn(either(0.35, log_uniform(0.04, 0.2), uniform(0.15, 0.55)))
    #: Fraction of the day's remaining heat that mixes the residual layer.
    residual_heat: float = _drawn(log_uniform(0.06, 0.8))
    #: Fraction of the day's heat after which subsidence balances the mixing layer's growth.
    growth_heat: float = _drawn(either(0.1, uniform(0.2, 0.6), uniform(0.65, 1)))
    #: Heating after which convection is vigorous, in s of overhead sun.
    convective_heat: float = _drawn(log_uniform(0.1 * HOUR, 3 * HOUR))
    #: Time before sunset at which convection stops on a day of 12 hours or more, s.
    collapse_lead: float = _drawn(uniform(0, 2.5 * HOUR))
    #: Time in which the mixing layer falls to the nocturnal layer's depth, s.
    collapse_time: float = _drawn(uniform(0.4 * HOUR, 2.6 * HOUR))
    #: Depth of the cool air that a sea breeze brings in after noon, m; 0 if there is none.
    breeze_depth: float = _drawn(either(0.07, uniform(250, 800)))
    #: Standard deviation of the logarithm of the stretching of the air by ascent and subsidence.
    subsidence: float = _drawn(log_uniform(0.03, 0.3))
    #: Relative standard deviation of the height of a convective layer's top due to thermals.
    thermals: float = _drawn(log_uniform(0.015, 0.09))
    #: Thickness of the entrainment zone divided by the mixing layer height.
    entrainment_zone: float = _drawn(log_uniform(0.03, 0.22))
    #: Fraction by which entrained air reaches further down than thermals overshoot.
    entrainment_skew: float = _drawn(uniform(0, 2))
    #: Thickness of a stable layer's top, across which turbulence fades, divided by its height.
    stable_transition: float = _drawn(log_uniform(0.06, 0.8))
    #: Time in which a stable layer is mixed, s.
    stable_mixing_time: float = _drawn(log_uniform(0.2 * HOUR, 8 * HOUR))

    #: Particle backscatter of the mixing layer upwind at 1064 nm, m-1 sr-1.
    backscatter: float = _drawn(log_uniform(1.2e-7, 3.5e-6))
    #: Aerosol that the ground emits in 10 hours of convection, as if spread over 1 km.
    emission: float = _drawn(log_uniform(0.03, 1.5))
    #: Emission at night divided by emission by day.
    night_emission: float = _drawn(log_uniform(0.04, 1))
    #: Dry deposition velocity, m s-1.
    deposition: float = _drawn(log_uniform(1e-4, 3e-3))
    #: Vertical diffusivity of stable air, m2 s-1.
    diffusivity: float = _drawn(log_uniform(0.005, 0.6))
    #: Time in which advection replaces the air, s. The shortest times impose the upwind profile.
    advection_time: float = _drawn(either(0.3, log_uniform(300, HOUR), log_uniform(HOUR, 1e5)))
    #: Aerosol of the residual layer upwind. Above 1, the mixing layer is the cleaner of the two.
    residual_load: float = _drawn(either(0.13, log_uniform(1.05, 2.5), triangular(0.2, 0.9, 1.1)))
    #: Depth of the residual layer upwind divided by the day's growth of the mixing layer.
    residual_depth: float = _drawn(uniform(0.5, 1.6))
    #: Lowest top of older aerosol upwind divided by `night_height`, even without a daily cycle.
    old_layer: float = _drawn(either(0.2, uniform(1.2, 3)))
    #: Relative excess of aerosol in the nocturnal layer upwind, over the afternoon's mixing layer.
    night_excess: float = _drawn(either(0.2, uniform(-0.3, 0.1), log_uniform(0.05, 1.5)))
    #: How far a shallow layer's aerosol differs from the air above it. At 0 it has no edge.
    shallow_contrast: float = _drawn(either(0.42, log_uniform(0.01, 0.4), uniform(0.9, 1)))
    #: Share of the air just below a convective layer's top that was entrained and is not yet mixed.
    unmixed_share: float = _drawn(either(0.7, uniform(0, 0.7)))
    #: Aerosol of the free troposphere upwind, extrapolated to the ground.
    free_load: float = _drawn(log_uniform(0.01, 0.7))
    #: Standard deviation of the logarithm of each air mass's aerosol, over hours.
    load_variation: float = _drawn(log_uniform(0.03, 0.45))
    #: Mean number of plumes of smoke or dust.
    plumes: float = _drawn(uniform(0, 2.5))
    #: Exponent gamma of the hygroscopic growth of backscatter, (1 - RH)^-gamma.
    hygroscopicity: float = _drawn(either(0.8, uniform(0, 0.6)))
    #: Distance from the top of a cloudless mixing layer up to its condensation level, m.
    saturation_deficit: float = _drawn(log_uniform(150, 3000))

    #: Standard deviation of ln(backscatter) in the vertical streaks of turbulent air.
    streaks: float = _drawn(either(0.82, log_uniform(0.018, 0.13)))
    #: Standard deviation of ln(backscatter) in the horizontal laminae of stable air.
    laminae: float = _drawn(log_uniform(0.018, 0.25))
    #: Half the step in ln(backscatter) across the thin, sharp sheets that part stable air.
    sheets: float = _drawn(either(0.7, log_uniform(0.02, 0.14)))
    #: Standard deviation of ln(backscatter) in patches that mixing has not yet removed.
    patches: float = _drawn(log_uniform(0.005, 0.11))
    #: Standard deviation of ln(backscatter) in the remains of thermals and clouds above the layer.
    remnants: float = _drawn(either(0.5, log_uniform(0.02, 0.2)))
    #: Standard deviation of ln(backscatter) between air masses that follow each other abruptly.
    fronts: float = _drawn(either(0.5, log_uniform(0.03, 0.3)))
    #: Standard deviation of the relative displacement of stable air by gravity waves.
    waves: float = _drawn(log_uniform(0.004, 0.07))
    #: Relative excess of backscatter in a layer of old haze whose top lies above the mixing layer.
    old_haze: float = _drawn(either(0.4, log_uniform(0.04, 0.4)))
    #: Relative excess of backscatter at the ground from distant sources, which marks no layer.
    ground_haze: float = _drawn(either(0.35, log_uniform(0.04, 0.5)))
    #: Relative excess of backscatter at the ground from local sources, which a stable layer traps.
    trapped_haze: float = _drawn(either(0.55, log_uniform(0.08, 1)))

    #: Cover of cloud on the mixing layer; above 1 it is unbroken, and 0 is none.
    capping_cloud: float = _drawn(either(0.38, uniform(0.08, 1.4)))
    #: Mean number of cloud layers that are not coupled to the ground, and of fog banks.
    free_clouds: float = _drawn(either(0.48, uniform(0.5, 2.2)))

    @classmethod
    def draw(cls, rng: np.random.Generator, **given: float) -> "Weather":
        """Return random weather. The parameters that are given do not change the others."""
        draws = {f.name: f.metadata["draw"] for f in fields(cls)}
        draws |= _UNIFORM_AIR if rng.random() < UNIFORM_AIR_PROBABILITY else {}
        return cls(**{name: draw(rng) for name, draw in draws.items()} | given)
