"""The cloud of a simulated climate, which either tops the mixing layer or is decoupled from it."""

from statistics import NormalDist

import numpy as np

from ceilonet.simulation.arrays import Floats
from ceilonet.simulation.climates.catalogue import Climate
from ceilonet.simulation.climates.evolution import Evolution
from ceilonet.simulation.randomness import Fluctuations, generator
from ceilonet.simulation.sky.clouds import Slab
from ceilonet.simulation.sky.sun import HOUR

EXTINCTION = (0.015, 0.06)  # Bounds of the cloud's median extinction coefficient, m-1.
DEPTH = (120.0, 400.0)  # Bounds of the typical thickness of a simulated cloud, m.
RAMP = (20.0, 90.0)  # Bounds of the depth over which the cloud's extinction rises from zero, m.
CUMULUS_COVER = (0.1, 0.5)  # Bounds of the cloud fraction of cumulus.
DECK_COVER = (0.4, 1.4)  # Bounds of a stratiform cloud's cover; values above 1 give overcast.
DECK_PERIOD = (900.0, 2 * HOUR)  # Bounds of the typical time between gaps in a cloud deck, s.
CUMULUS_ONSET = 0.8  # Cumulus forms once the mixing layer has done this fraction of its growth.
GAP = (300.0, 1500.0)  # Limits of the distance from the mixing layer up to a decoupled cloud, m.


def cloud(climate: Climate, day: Evolution, random: Fluctuations) -> Slab:
    """Return one simulated day's cloud layer, whose gaps and thickness vary randomly in time."""
    draw = generator(random.seed, "cloud").uniform
    cloudy = draw() < climate.cloud_probability
    if climate.cloud == "cumulus":
        # Only thermals that overshoot the mean MLH condense, so cumulus bases lie at that height.
        base = day.mean_height
        excess = day.updraught + NormalDist().inv_cdf(draw(*CUMULUS_COVER))
        excess *= (day.convection > CUMULUS_ONSET) & (base > CUMULUS_ONSET * day.inversion)
    else:
        base = day.height if climate.cloud == "stratocumulus" else _decoupled_base(day, random)
        cells = random.series("cells", draw(*DECK_PERIOD))
        excess = cells + NormalDist().inv_cdf(min(draw(*DECK_COVER), 1 - 1e-9))
    depth = np.where(cloudy & (excess > 0), draw(*DEPTH) * np.minimum(0.15 + excess, 1.2), 0.0)
    extinction = draw(*EXTINCTION) * np.exp(0.2 * random.series("density", HOUR / 4))
    return Slab(base, depth, extinction, draw(*RAMP))


def _decoupled_base(day: Evolution, random: Fluctuations) -> Floats:
    draw = generator(random.seed, "decoupled").uniform
    coupling, mean_gap = draw(0, 0.4), draw(GAP[0] + 100, GAP[1] - 300)
    base = day.inversion + coupling * (day.mean_height - day.inversion) + mean_gap
    base += 60.0 * random.series("base", 4 * HOUR)  # Cloud base drift over hours, 60 m rms.
    base += 12.0 * random.series("ragged", 300.0)  # Cloud base changes over minutes, 12 m rms.
    return np.asarray(np.clip(base, day.height + GAP[0], day.height + GAP[1]))
