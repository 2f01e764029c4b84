"""The days that the tracker is fitted on, and others that it is scored on."""

from dataclasses import dataclass, replace

import numpy as np

from ceilonet.calibration import standalone
from ceilonet.model.grid import nearest
from ceilonet.model.products import Evidence, Source
from ceilonet.model.settings import Station
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import read_file
from ceilonet.retrieval import chain
from ceilonet.simulation import CHM15K, CL31, CS135
from ceilonet.simulation.climates import CLIMATES, climate_day
from ceilonet.simulation.varied import hard_day
from tests import climates, scoreboard
from tests.support import SAMPLES, as_profiles, per_interval

#: Each real file, and the UTC hours in which its reference is taken to be wrong.
REAL = {"palaiseau_raw.nc": (0, 0), "palaiseau_corrected.nc": (0, 0), "cabauw.nc": (19, 22.25)}
#: Seeds from here on are used by no test and no other benchmark.
FIRST_SEED = 10_000


@dataclass
class Day:
    name: str
    evidence: Evidence
    sources: list[Source]
    #: For each interval; NaN where it is not known.
    truth: np.ndarray
    #: The truth's own error, m.
    error: float | np.ndarray


def _retrieved(profiles):
    blocks, station = [profiles], Station()
    found = chain.retrieve(blocks, station, standalone.learn_context(blocks, station))
    return found.evidence, found.sources


def _with_ground_haze(sim, random):
    """Real air is often hazier towards the ground, by day too, with no layer that ends there."""
    hours = np.linspace(0, 24, len(sim))
    amount, depth = (
        np.interp(hours, np.linspace(0, 24, 13), random.uniform(*bounds, 13))[:, None]
        for bounds in ((0, random.uniform(0.2, 0.8)), (150, 600))
    )
    factor = 1 + amount * np.exp(-((sim.height / depth) ** random.uniform(1, 2)))
    return replace(sim, signal=(sim.signal * factor).astype(np.float32))


def _with_swelling(sim, random):
    """In air that is mixed up to a cloud, real haze swells severalfold towards its base."""
    topped = (
        np.convolve(np.abs(sim.cloud_base - sim.mlh) < 60, np.ones(1800 // sim.step_s), "same") > 0
    )
    below = sim.mlh[:, None] - sim.height
    swelling = random.uniform(0, 3) * np.exp(-np.abs(below) / random.uniform(100, 600))
    factor = 1 + topped[:, None] * swelling * (below > 0)
    return replace(sim, signal=(sim.signal * factor).astype(np.float32))


def varied(seed):
    """A day of any climate, instrument and rate; half have faint edges, and half have faults."""
    random = np.random.default_rng(seed)
    lidar = climates.up_to((CHM15K, CHM15K, CHM15K, CL31, CL31, CS135)[random.integers(6)], 6500)
    if random.random() < 0.3:
        name, sim = "hard", hard_day(lidar, seed)
    else:
        name, step = CLIMATES[seed % len(CLIMATES)], int(random.choice((30, 60, 300)))
        sim = climate_day(lidar, name, seed, *(random.random(2) < (0.6, 0.5)), step_s=step)
    if random.random() < 0.4:
        sim = _with_ground_haze(sim, random)
    if (np.abs(sim.cloud_base - sim.mlh) < 60).mean() > 0.05:
        sim = _with_swelling(sim, np.random.default_rng([seed, 1]))
    profiles = as_profiles(sim)
    if lidar.name == "CHM15k" and random.random() < 0.2:
        profiles = climates.polarised(sim, *random.choice((0.02, 0.03, 0.1, 0.25), 2))
    if random.random() < 0.05:
        profiles = replace(profiles, setup=replace(profiles.setup, latitude=None, longitude=None))
    height = per_interval(sim.mlh, 300 // sim.step_s)
    error = np.where(np.isnan(climates.truth(sim)), 0.15 * height, 30)
    return Day(name, *_retrieved(profiles), height, error)


def clear(lidar, climate, seed):
    sim = climate_day(climates.up_to(lidar, 7000), climate, seed, step_s=60)
    return Day(climate, *_retrieved(as_profiles(sim)), climates.truth(sim), 30)


def real(name, trusted=True):
    path = SAMPLES / "days" / name
    evidence, sources = _retrieved(read_file(path, ReadOptions()).blocks[0])
    reference, truth = scoreboard.mixing_reference(path), np.full(len(evidence), np.nan)
    hour = (reference.time - reference.time.astype("M8[D]")).astype(int) / 3600
    kept = ~(trusted & (hour > REAL[name][0]) & (hour < REAL[name][1]))
    truth[nearest(evidence.time, reference.time[kept] + 150)] = reference.height[kept]
    return Day(name, evidence, sources, truth, 80)
