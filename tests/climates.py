"""The mixing height in the simulated climates against their truth, for tests and benchmarks."""

from dataclasses import replace

import numpy as np

from ceilonet.calibration import standalone
from ceilonet.model.settings import Station
from ceilonet.simulation.climates import climate_day
from tests.support import as_profiles, per_interval

#: A top is scored from this far above the end of the overlap, m.
ABOVE_OVERLAP = 45


def up_to(lidar, height):
    return replace(lidar, gates=int(height / lidar.gate_m))


def polarised(sim, mixed, residual):
    """Its profiles, with these depolarisation ratios in the mixed layer and above it."""
    inside = 0.5 - 0.5 * np.tanh((sim.height - sim.mlh[:, None]) / 40)
    particles = sim.particle_backscatter / (sim.particle_backscatter + 1e-7)
    ratio = particles * (residual + (mixed - residual) * inside)
    ratio += np.random.default_rng(sim.scene.seed).normal(0, 0.01, ratio.shape)
    profiles = as_profiles(sim)
    setup = replace(profiles.setup, depolarisation=True)
    return replace(profiles, setup=setup, depolarisation=ratio.astype(np.float32))


def truth(sim):
    """Each interval's mixing height; NaN while the layer collapses."""
    height, collapsing = (per_interval(x, 300 // sim.step_s) for x in (sim.mlh, sim.collapsing))
    return np.where(collapsing > 0, np.nan, height)


def scores(height, uncertainty, true):
    """Of the intervals with a truth: the shares within 150 m, with a value, and wrong yet sure."""
    error = np.abs(height - true)[np.isfinite(true)]
    uncertainty = uncertainty[np.isfinite(true)]
    wrong = (error > 200) & (error > 3 * uncertainty)
    return (error <= 150).mean(), np.isfinite(error).mean(), wrong.mean()


def run(lidar, climate, seeds, **options):
    """Return the height, its uncertainty, the truth and whether it is day, for each interval."""
    columns = []
    for seed in seeds:
        sim = climate_day(up_to(lidar, 7000), climate, seed, **options)
        products = standalone.run_chain([as_profiles(sim)], Station())
        true, found = truth(sim), products.intervals
        true[true < products.sources[0].settings.min_height + ABOVE_OVERLAP] = np.nan
        day = per_interval(sim.sunshine, 300 // sim.step_s) > 0
        columns.append((found.mlh, found.mlh_uncertainty, true, day))
    return [np.hstack(column) for column in zip(*columns, strict=True)]
