"""The fine structure of aerosol, which tells turbulent from stable air where there is no edge."""

import numpy as np

from ceilonet.simulation.arrays import Floats, fraction_below
from ceilonet.simulation.sky.sun import HOUR
from ceilonet.simulation.slab import noise
from ceilonet.simulation.slab.aerosol import LEVELS
from ceilonet.simulation.slab.dynamics import Dynamics
from ceilonet.simulation.slab.weather import Weather, log_uniform, uniform

_LAMINA_TIME = log_uniform(1.5 * HOUR, 10 * HOUR)  # Lifetime of the laminae in stable air, s.
_LAMINA_DEPTH = log_uniform(120, 600)  # Thickness of the thickest laminae in stable air, m.
_LAMINA_SLOPE = uniform(-0.02, 0.035)  # Speed at which sloping laminae rise overhead, m s-1.
_LAMINA_INSIDE = uniform(0.1, 0.8)  # Amplitude of laminae inside a stable layer over that above it.
_SHEET_TIME = log_uniform(6 * HOUR, 24 * HOUR)  # Lifetime of the sheets in stable air, s.
_SHEET_DEPTH = log_uniform(250, 900)  # Typical distance between two sheets in stable air, m.
_SHEET_SHARPNESS = log_uniform(3, 12)  # Distance between two sheets divided by their thickness.
_PATCH_TIME = log_uniform(900, 1.5 * HOUR)  # Time for which a patch of aerosol is overhead, s.
_PATCH_DEPTH = uniform(250, 900)  # Vertical extent of a patch of aerosol, m.
_HAZE_DEPTH = log_uniform(100, 700)  # Typical scale height of the haze from distant sources, m.
_OLD_HAZE_TOP = uniform(400, 1100)  # Typical top of the haze that an earlier layer has left, m.
_FRONT_TIME = log_uniform(HOUR, 8 * HOUR)  # Typical time between two changes of air mass, s.
_WAVE_TIME = log_uniform(600, 1.5 * HOUR)  # Time scale of gravity waves in stable air, s.
_WAVE_DEPTH = log_uniform(500, 3000)  # Vertical scale of gravity waves in stable air, m.
_STREAK_TIME = log_uniform(400, HOUR)  # Time scale of the broadest streaks in turbulent air, s.


def _strata(weather: Weather, seconds: Floats, rng: np.random.Generator) -> Floats:
    """Return the change (step, level) of ln(backscatter) by sloping laminae and sheets.

    Stable air is a staircase of layers that thin sheets part (Dalaudier et al. 1994), so a sharp
    edge that lasts for hours need not be the top of the mixing layer.
    """
    rise = _LAMINA_SLOPE(rng) * (seconds - seconds[0])
    rise += rng.uniform(0, 120) * noise.series(rng, seconds, 4 * HOUR)
    shift = (rise - rise.min()) / (LEVELS[1] - LEVELS[0])
    deep = np.arange(len(LEVELS) + shift.max() + 2) * (LEVELS[1] - LEVELS[0])
    laminae = noise.field(rng, seconds, _LAMINA_TIME(rng), deep, _LAMINA_DEPTH(rng))
    sheets = noise.field(rng, seconds, _SHEET_TIME(rng), deep, _SHEET_DEPTH(rng))
    laminae = weather.laminae * laminae + weather.sheets * np.tanh(_SHEET_SHARPNESS(rng) * sheets)
    index, weight = shift.astype(int)[:, None] + np.arange(len(LEVELS)), (shift % 1)[:, None]
    below, above = (np.take_along_axis(laminae, index + n, axis=1) for n in (0, 1))
    return np.asarray(below + weight * (above - below))


def slow(weather: Weather, layer: Dynamics, steps: slice, rng: np.random.Generator) -> Floats:
    """Return the change (step, level) of ln(backscatter) by strata, patches, fronts and haze."""
    seconds, top, turbulence = layer.seconds[steps], layer.height[steps], layer.turbulence[steps]
    inside = fraction_below(top, LEVELS, 0.2 * top)
    erased = inside * (1 - _LAMINA_INSIDE(rng) * (1 - turbulence))[:, None]
    laminae = _strata(weather, seconds, rng) * (1 - erased)

    patches = weather.patches * noise.field(
        rng, seconds, _PATCH_TIME(rng), LEVELS, _PATCH_DEPTH(rng)
    )
    depth = _HAZE_DEPTH(rng) * np.exp(0.4 * noise.series(rng, seconds, 5 * HOUR))
    amount = weather.ground_haze * np.exp(0.5 * noise.series(rng, seconds, 4 * HOUR))
    amount *= 1 - rng.uniform(0.5, 1) * turbulence
    haze = amount[:, None] * np.exp(-(np.minimum(LEVELS / depth[:, None], 8) ** rng.uniform(1, 2)))
    remnants = noise.field(rng, seconds, _PATCH_TIME(rng), LEVELS, _PATCH_DEPTH(rng))
    remnants = remnants * (weather.remnants * (1 - inside))
    # A front changes the whole mixing layer at once, and sometimes the air above it too.
    front = np.tanh(4 * noise.series(rng, seconds, _FRONT_TIME(rng)))[:, None]
    front = weather.fronts * front * np.maximum(inside * turbulence[:, None], rng.uniform(0, 1))
    old_top = _OLD_HAZE_TOP(rng) * np.exp(0.35 * noise.series(rng, seconds, 6 * HOUR))
    old_top = np.maximum(old_top, top)
    old = weather.old_haze * fraction_below(old_top, LEVELS, rng.uniform(0.1, 0.5) * old_top)
    return np.asarray(laminae + patches + remnants + front + np.log1p(haze + old))


def displacement(
    weather: Weather, height: Floats, top: Floats, seconds: Floats, rng: np.random.Generator
) -> Floats:
    """Return the relative displacement (time, height) by gravity waves above the mixing layer."""
    waves = noise.field(rng, seconds, _WAVE_TIME(rng), height, _WAVE_DEPTH(rng))
    return np.asarray(weather.waves * waves * np.clip(2 * height / top[:, None] - 2.4, 0, 1))


def streaks(
    relative_height: Floats, updraught: Floats, seconds: Floats, rng: np.random.Generator
) -> Floats:
    """Return a pattern (time, height) of about unit variance that spans the mixing layer."""
    scale = _STREAK_TIME(rng)
    whole, tilted, curved = (noise.series(rng, seconds, scale, 3)[:, None] for _ in range(3))
    height = 2 * np.minimum(relative_height, 1.3) - 1
    column = 0.7 * whole + 0.5 * updraught[:, None]
    return np.asarray(column + height * (0.6 * tilted + 0.5 * curved * height))
