"""The simulation of one day of a climate, from a random place and date to the lidar's profiles."""

from dataclasses import replace

import numpy as np

from ceilonet.simulation.climates.aerosol import relative_backscatter
from ceilonet.simulation.climates.catalogue import CATALOGUE, CLIMATES
from ceilonet.simulation.climates.cloud import cloud
from ceilonet.simulation.climates.evolution import evolution
from ceilonet.simulation.forward import bin_centres, observe, time_stamps
from ceilonet.simulation.instruments.faults import with_faults
from ceilonet.simulation.instruments.lidar import Lidar
from ceilonet.simulation.randomness import Fluctuations, generator
from ceilonet.simulation.result import Simulation
from ceilonet.simulation.sky.aerosol import REFERENCE_WAVELENGTH
from ceilonet.simulation.sky.boundary_layer import BoundaryLayer
from ceilonet.simulation.sky.clouds import Hydrometeors
from ceilonet.simulation.sky.scene import Scene, Site

NEW_YEAR = np.datetime64("2024-01-01")  # First day of the year in which climates are simulated.
YEAR_DAYS = 366  # Number of days in the year in which climates are simulated.
SOUTHERN_PROBABILITY = 0.25  # Probability that a simulated site is in the southern hemisphere.


def climate_day(
    lidar: Lidar,
    climate: str,
    seed: int,
    clear_edges: bool = True,
    faults: bool = False,
    step_s: int = 30,
) -> Simulation:
    """Return one simulated UTC day, at a random place and date that suit the climate.

    With `clear_edges`, the true mixing layer top is a cloud base, or the particle backscatter drops
    by at least a quarter from 15 % of the top's height (60 to 300 m) below it to as far above it.
    Neither `clear_edges` nor `faults` changes the heights or the cloud. The returned scene holds
    only the optical properties and the seed, so `simulate` does not reproduce the day from it.
    """
    if climate not in CATALOGUE:
        raise ValueError(f"unknown climate {climate!r}; choose from {', '.join(CLIMATES)}")
    bounds = CATALOGUE[climate]
    rng = generator(seed, climate)
    draw = rng.uniform
    seed = int(rng.integers(2**62))  # With the same seed, two climates still get independent noise.

    southern = draw() < SOUTHERN_PROBABILITY
    latitude = round(draw(*bounds.latitude) * (-1 if southern else 1), 2)
    site = Site(latitude, round(draw(*bounds.longitude), 2), round(draw(*bounds.altitude)))
    date = NEW_YEAR + int(draw(*bounds.season) + southern * YEAR_DAYS / 2) % YEAR_DAYS
    backscatter = float(np.exp(draw(*np.log(bounds.backscatter))))
    scene = Scene(
        seed=seed,
        aerosol_backscatter=backscatter,
        lidar_ratio=draw(*bounds.lidar_ratio),
        angstrom_exponent=draw(*bounds.angstrom),
        humidity=draw(*bounds.humidity),
    )

    random = Fluctuations(seed, time_stamps(date, 24, step_s))
    day = evolution(bounds, site, random)
    slab = cloud(bounds, day, random)
    if bounds.cloud == "decoupled":
        day = replace(day, residual_top=slab.base)
    mlh, top = np.fmin(day.height, slab.visible_base), np.maximum(day.height, day.residual_top)
    layer = BoundaryLayer(day.mean_height, mlh, top, day.collapsing)
    aerosol = relative_backscatter(bounds, day, random, bin_centres(lidar), clear_edges)
    aerosol *= backscatter * (REFERENCE_WAVELENGTH / lidar.wavelength) ** scene.angstrom_exponent
    instrument = with_faults(lidar, seed) if faults else lidar
    return observe(instrument, site, scene, random, step_s, layer, aerosol, Hydrometeors(slab))
