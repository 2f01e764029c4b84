"""Training examples from the simulators, passed through the same chain as real profiles."""

from collections.abc import Iterable

import loky
import numpy as np

from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context
from ceilonet.model.instrument.instruments import INSTRUMENTS
from ceilonet.model.profiles import Profiles, Setup, blank_records, range_axis
from ceilonet.retrieval import chain, sources
from ceilonet.retrieval.mixing_height import candidates
from ceilonet.simulation.randomness import generator
from ceilonet.simulation.slab import SlabDay, painted_day, slab_day
from ceilonet.training.examples import Example

FIRST_SEED = 1_000_000  # Seeds from here on are kept for training, and no test uses them.
PAINTED_EVERY = 12  # One day in this many is of a painted climate, whose layers are more distinct.
LONG_INTERVALS = (600, 900, 1800, 3600)  # Averaging intervals of some training days, s.
LONG_INTERVAL_PROBABILITY = 0.05  # Probability that a training day has one of those intervals.
OTHER_MIN_HEIGHT = (60, 330)  # Bounds of the setting `min_height` on some training days, m.
OTHER_MIN_HEIGHT_PROBABILITY = 0.15  # Probability that a training day has such a `min_height`.


def as_profiles(day: SlabDay) -> Profiles:
    """Return a simulated day as a reader would return it from a file."""
    sim, ratio = day.simulation, day.depolarisation
    records = blank_records(len(sim))
    records["time"], records["internal_temperature"] = sim.time, sim.temperature
    setup = Setup(
        sim.lidar.name,
        range_axis(sim.range),
        INSTRUMENTS[sim.lidar.name].nominal_constant,
        sim.lidar.wavelength,
        duration=sim.step_s,
        depolarisation=ratio is not None,
        **vars(sim.site),
    )
    return Profiles(setup, records, sim.signal, ratio)


def example(seed: int) -> Example:
    """Return the evidence and the true heights of one random simulated day."""
    day = painted_day(seed) if seed % PAINTED_EVERY == 0 else slab_day(seed)
    rng, settings = generator(seed, "settings"), {}
    if rng.random() < LONG_INTERVAL_PROBABILITY:
        settings["interval"] = int(rng.choice(LONG_INTERVALS))
    if rng.random() < OTHER_MIN_HEIGHT_PROBABILITY:
        settings["min_height"] = int(rng.integers(*OTHER_MIN_HEIGHT))
    station, profiles = Station(overrides=settings), as_profiles(day)
    source = sources.nominal(profiles.setup, station)
    averages, _ = chain.screen_and_average([(profiles, source)], station, Context())
    _, evidence = candidates.retrieve(averages, np.full(len(averages), np.nan), source)
    height, visible = (
        values.reshape(len(evidence), -1).mean(axis=1)
        for values in (day.simulation.mlh, day.visible)
    )
    return Example.of(evidence, source, height, visible)


def examples(seeds: Iterable[int]) -> list[Example]:
    """Return the examples of these seeds that have a height, computed on all cores."""
    with loky.ProcessPoolExecutor(env={"OPENBLAS_NUM_THREADS": "1"}) as pool:
        days = pool.map(example, [FIRST_SEED + seed for seed in seeds], chunksize=8)
        return [day for day in days if np.isfinite(day.height).any()]
