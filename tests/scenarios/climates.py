"""The mixing height in the simulated climates against their truth, for tests and benchmarks."""

from dataclasses import replace

import numpy as np

from ceilonet.calibration import standalone
from ceilonet.model.configuration.station import Station
from ceilonet.simulation.climates import climate_day
from tests.scenarios.scoring import in_usable_signal
from tests.support import as_profiles, per_interval

#: A top is scored from this far above the end of the overlap, m.
ABOVE_OVERLAP = 45
MLH = ("mlh", "mlh_uncertainty", "mlh_lower", "mlh_upper")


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
    """Return columns with a row for each interval. `usable` marks tops within the usable signal."""
    days = []
    for seed in seeds:
        sim = climate_day(up_to(lidar, 7000), climate, seed, **options)
        products = standalone.run_chain([as_profiles(sim)], Station())
        true, found = truth(sim), products.intervals
        true[true < products.sources[0].settings.min_height + ABOVE_OVERLAP] = np.nan
        usable = in_usable_signal(true, found)
        days.append(
            {"truth": true, "usable": usable} | {name: getattr(found, name) for name in MLH}
        )
    return {name: np.hstack([day[name] for day in days]) for name in days[0]}
