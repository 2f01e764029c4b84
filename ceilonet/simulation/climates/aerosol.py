"""The aerosol of a simulated climate, with plumes in turbulent air and strata in stable air."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ceilonet.simulation.arrays import Floats, fraction_below, smoothstep
from ceilonet.simulation.climates.catalogue import Climate
from ceilonet.simulation.climates.evolution import Evolution
from ceilonet.simulation.randomness import Fluctuations, generator
from ceilonet.simulation.sky.sun import DAY, HOUR

CLEAR_CONTRAST = (0.3, 0.7)  # Bounds of the relative backscatter drop at a sharp mixing layer top.
FAINT_CONTRAST = (0.05, 0.6)  # Bounds of the relative backscatter drop at a faint mixing layer top.
REVERSED_PROBABILITY = 0.2  # Probability that backscatter increases above a faint mixing layer top.
SEAMLESS_PROBABILITY = 0.6  # Probability that mixing and residual layers look alike after dusk.
SEAMLESS_DURATION = (2.0, 6.0)  # Bounds of the time for a night mixing layer's top to appear, h.
HAZY_SEA = (1.05, 2.2)  # Bounds of the backscatter of hazy sea air, relative to air over land.
CLEAN_SEA = (0.35, 0.85)  # Bounds of clean sea air's backscatter, relative to the residual layer.
ENTRAINMENT = (0.04, 0.15)  # Bounds of a layer top's thickness divided by its height.
TRANSITION_LIMITS = (40.0, 300.0)  # Limits of the thickness of a layer top's transition zone, m.
EDGE_DISTANCE = 0.15  # Backscatter is compared this fraction of a layer top's height to each side.
EDGE_LIMITS = (60.0, 300.0)  # Limits of the distance from a layer top to measure its drop at, m.
CLEAR_RATIO = 0.7  # Largest backscatter ratio above / below a sharp layer top; 0.75 once smoothed.
ADAPTATION_TIME = 1800.0  # Smoothing time of the aerosol added to keep a layer top distinct, s.
PLUMES = (0.02, 0.08)  # Bounds of the standard deviation of ln(backscatter) in turbulent air.
PLUME_PERIOD = 400.0  # Typical time between two aerosol plumes, s.
PLUME_WAVELENGTH = 5.0  # Vertical wavelength of aerosol plumes divided by the inversion height.
STRATA = (0.03, 0.14)  # Bounds of the standard deviation of ln(backscatter) in stable air.
STRATA_PERIOD = 14 * HOUR  # Typical period with which the aerosol strata form and dissolve, s.
STRATA_WAVELENGTH = (200.0, 600.0)  # Bounds of the vertical wavelength of the aerosol strata, m.
DISPLACEMENT = (10.0, 50.0)  # Bounds of the rms height by which waves displace aerosol strata, m.
DISPLACEMENT_PERIOD = 3 * HOUR  # Typical period of the waves that displace the aerosol strata, s.
DRIFT = (0.03, 0.15)  # Bounds of the relative amplitude (rms) of slow changes in all aerosol.
DRIFT_PERIOD = 9 * HOUR  # Typical period of the changes in the whole column's backscatter, s.
FREE_SCALE_HEIGHT = (1500.0, 4000.0)  # Bounds of the free troposphere's aerosol scale height, m.
SUBLAYER_WIDTH = (80.0, 300.0)  # Bounds of the thickness (FWHM) of a residual layer's sheets, m.
ELEVATED_WIDTH = (150.0, 800.0)  # Bounds of an elevated layer's full width at half maximum, m.
ELEVATED_GAP = (200.0, 2000.0)  # Bounds of an elevated layer's height above the residual layer, m.
LAYER_DEVIATION = 0.04  # Relative standard deviation in time of a thin aerosol layer's height.
LAYER_PERIOD = 12 * HOUR  # Typical period of the changes in the height of an aerosol layer, s.


def relative_backscatter(
    climate: Climate, day: Evolution, random: Fluctuations, height: Floats, clear_edges: bool
) -> Floats:
    """Return simulated particle backscatter (time, height); 1 is the afternoon mixing layer's."""
    draw = generator(random.seed, "haze").uniform
    entrainment = draw(*ENTRAINMENT)
    strata = draw(*STRATA) * _strata(random, height)
    mixed, residual = _layer_means(climate, day, random.seed, clear_edges)

    free = draw(0.02, 0.25 if clear_edges else 0.7) * np.exp(-height / draw(*FREE_SCALE_HEIGHT))
    layered = residual[:, None] * _sublayers(climate, day, random, height)
    outside = free + (layered - free) * _below(day.residual_top, height, draw(*ENTRAINMENT))
    outside = (outside + _elevated_layers(climate, day, random, height)) * np.exp(strata)

    wavelength = PLUME_WAVELENGTH * float(day.inversion.mean())
    plumes = random.field("plumes", PLUME_PERIOD, height, wavelength)
    plumes = draw(*PLUMES) * (0.8 * plumes + 0.6 * day.updraught[:, None])
    turbulence = day.turbulence[:, None]
    inside = np.exp(turbulence * plumes + (1 - turbulence) * strata)
    # Humidity swells particles near a turbulent layer's top; a stable layer is densest low down.
    relative_height = np.minimum(height / day.height[:, None], 1)
    inside *= 1 + turbulence * draw(*climate.hygroscopic_growth) * relative_height**3
    inside *= 1 + (1 - turbulence) * draw(0, 0.4) * (1 - relative_height)

    if clear_edges:
        mixed = np.maximum(mixed, _clear_minimum(inside, outside, day.height, random, height))
    weight = _below(day.height, height, entrainment)
    drift = np.exp(draw(*DRIFT) * random.series("drift", DRIFT_PERIOD))
    return np.asarray(drift[:, None] * (outside + (mixed[:, None] * inside - outside) * weight))


def _layer_means(
    climate: Climate, day: Evolution, seed: int, clear_edges: bool
) -> tuple[Floats, Floats]:
    """Return the mixing and residual layers' backscatter (time,); 1 is the afternoon's value."""
    draw = generator(seed, "loads").uniform
    contrast = np.exp(draw(*np.log(CLEAR_CONTRAST if clear_edges else FAINT_CONTRAST)))
    # Aerosol that the ground emits at night accumulates in the shallow nocturnal layer.
    shallowness = np.maximum(1 - day.mean_height / day.inversion, 0) * (1 - day.sea_air)
    mixed = 1 + draw(0, 1.5) * contrast * shallowness
    residual = np.full_like(mixed, 1 - contrast)
    sea = draw(*HAZY_SEA)
    if not clear_edges:
        if draw() < REVERSED_PROBABILITY and climate.cloud != "decoupled":
            residual = mixed * (1 + contrast)
        if draw() < SEAMLESS_PROBABILITY and day.collapsing.any():
            blend = smoothstep(2 - 2 * day.since_collapse / draw(*SEAMLESS_DURATION))
            # Residual and mixing layer backscatter converge in the hour before the MLH collapses.
            blend += smoothstep(day.since_collapse - 23)
            mixed, residual = mixed + (1 - mixed) * blend, residual + (1 - residual) * blend
        if draw() < 0.5:
            sea = draw(*CLEAN_SEA) * float(residual.min())
    return mixed + (sea - mixed) * day.sea_air, residual


def _strata(random: Fluctuations, height: Floats) -> Floats:
    """Return a unit-variance pattern (time, height) of thin aerosol strata that last for hours."""
    draw = generator(random.seed, "laminae").uniform
    strata = random.field("strata", STRATA_PERIOD, height, draw(*STRATA_WAVELENGTH))
    displacement = draw(*DISPLACEMENT) * random.series("heave", DISPLACEMENT_PERIOD)
    return _interpolate(strata, height, height + displacement[:, None])


def _sublayers(climate: Climate, day: Evolution, random: Fluctuations, height: Floats) -> Floats:
    """Return a factor (time, height) on backscatter that puts thin sheets in the residual layer."""
    rng = generator(random.seed, "sheets")
    count = int(rng.integers(*climate.sublayers, endpoint=True))
    factor = np.ones((day.height.size, height.size))
    for k in range(count):
        top = day.residual_top.mean() * (0.2 + 0.7 * (k + rng.uniform(0.2, 0.8)) / count)
        top *= 1 + LAYER_DEVIATION * random.series(f"sheet {k}", LAYER_PERIOD)
        factor *= 1 + rng.uniform(0.1, 0.5) * _gaussian(top, height, rng.uniform(*SUBLAYER_WIDTH))
        factor *= 1 - rng.uniform(0, 0.25) * (1 - _below(top, height, ENTRAINMENT[0]))
    return factor


def _elevated_layers(
    climate: Climate, day: Evolution, random: Fluctuations, height: Floats
) -> Floats:
    """Return up to two smoke or dust layers' backscatter; 1 is the afternoon mixing layer's."""
    draw = generator(random.seed, "aloft").uniform
    layers = np.zeros((day.height.size, height.size))
    for k in range(2):
        if draw() >= climate.elevated_probability:
            break
        centre = day.residual_top.max() + draw(*ELEVATED_GAP)
        centre *= 1 + LAYER_DEVIATION * random.series(f"aloft {k}", LAYER_PERIOD)
        centre *= 1 + draw(-0.2, 0.1) * (random.seconds - random.seconds.mean()) / DAY
        amount = draw(0.2, 1.6) * smoothstep(0.7 + 0.4 * random.series(f"amount {k}", DAY))
        layers += amount[:, None] * _gaussian(centre, height, draw(*ELEVATED_WIDTH))
    return layers


def _clear_minimum(
    inside: Floats, outside: Floats, top: Floats, random: Fluctuations, height: Floats
) -> Floats:
    """Return the least backscatter (time,) that keeps a simulated mixing layer's top distinct.

    Reducing the backscatter above the top instead would reveal the true height as a dark line.
    """
    distances = np.clip(EDGE_DISTANCE * top, *EDGE_LIMITS)[:, None] * np.linspace(0.25, 1, 4)
    above = _interpolate(outside, height, top[:, None] + distances).max(axis=1)
    below = _interpolate(inside, height, top[:, None] - distances).min(axis=1)
    minimum = above / (CLEAR_RATIO * below)
    half = int(np.searchsorted(random.seconds, random.seconds[0] + ADAPTATION_TIME))
    # A running mean of the running maximum smooths the backscatter's limit without lowering it.
    windows = sliding_window_view(np.pad(minimum, 2 * half, mode="edge"), 2 * half + 1)
    return np.asarray(sliding_window_view(windows.max(axis=1), 2 * half + 1).mean(axis=1))


def _below(top: Floats, height: Floats, entrainment: float) -> Floats:
    return fraction_below(top, height, np.clip(entrainment * top, *TRANSITION_LIMITS))


def _gaussian(centre: Floats, height: Floats, width: float) -> Floats:
    # Limiting the exponent keeps the Gaussian's tails clear of subnormal numbers, which are slow.
    return np.asarray(np.exp2(-np.minimum((2 * (height - centre[:, None]) / width) ** 2, 60)))


def _interpolate(field: Floats, height: Floats, targets: Floats) -> Floats:
    return np.array([np.interp(z, height, row) for z, row in zip(targets, field, strict=True)])
