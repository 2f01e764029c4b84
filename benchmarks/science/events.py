"""The tracking of plumes and their mass, in simulation.

    python -m benchmarks.science.events [SEED]

The default seeds had no part in the choice of any threshold.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.common import verdict
from ceilonet.simulation import CHM15K, CL31, CL51, WEATHERS, ElevatedLayer, Scene, Site, simulate
from tests.scenarios.events import DAY, HOUR, found, minutes_apart, sinking
from tests.support import SITE, retrieve

RUNS = 10
PLUMES = (
    (CHM15K, "clear", 5e-7),
    (CHM15K, "cumulus", 5e-7),
    (CL51, "cumulus", 1e-6),
    (CL31, "clear", 2e-6),
    (CL31, "cumulus", 2e-6),
    (CL31, "cumulus", 4e-6),
)


def layers(lidar, scene, start, hours, site=SITE, **settings):
    lidar = replace(lidar, gates=min(lidar.gates, int(11_000 / lidar.gate_m)))
    sim = simulate(lidar, site, scene, start, hours)
    return found(retrieve(sim, **settings), "aerosol_layer")


def sinking_plumes(seed):
    for lidar, weather, backscatter in PLUMES:
        single, errors = 0, []
        for run in range(RUNS):
            arrives = DAY + (7 + run) * HOUR
            scene = Scene(weather, seed + run, elevated_layer=sinking(arrives, backscatter))
            events = layers(lidar, scene, arrives - 2 * HOUR, 13)
            single += len(events) == 1
            errors.append(minutes_apart(events[0].since, arrives) if events else np.inf)
        print(
            f"{lidar.name}, {weather}, {backscatter:g}: {single} of {RUNS} are one event; "
            f"{np.less_equal(errors, 30).sum()} start within 30 min, the worst by {max(errors):g}"
        )


def days_without_a_plume(seed):
    for lidar in (CHM15K, CL31):
        count = 0
        for day in range(30):
            random = np.random.default_rng(seed + day)
            site = Site(random.uniform(30, 62), random.uniform(-10, 30), random.uniform(0, 800))
            scene = Scene(WEATHERS[day % len(WEATHERS)], seed + day)
            count += len(layers(lidar, scene, DAY + 12 * 24 * day * HOUR, 24, site))
        verdict(f"{lidar.name}: events in 30 days without a plume", count, 1)


def mass_of_ash(seed, runs=60):
    """The ash's optical properties and the instrument's constant differ from those assumed."""
    random, ratios, inside = np.random.default_rng(seed), [], 0
    for run in range(runs):
        mass = np.exp(random.uniform(np.log(0.2e-6), np.log(2e-6)))
        lidar_ratio, per_extinction = random.normal(50, 8), 1.45e-3 * random.lognormal(0, 0.3)
        layer = ElevatedLayer(random.uniform(3000, 5000), 400, mass / per_extinction / lidar_ratio)
        scene = Scene("clear", seed + run, elevated_layer=layer, lidar_ratio=lidar_ratio)
        lidar = (CHM15K, CL51, CL31)[run % 3]
        keys = {"aerosol_type": "volcanic_ash", "constant": lidar.constant * random.normal(1, 0.1)}
        start = DAY + int(random.integers(24)) * HOUR
        for event in layers(lidar, replace(scene, angstrom_exponent=0), start, 2, **keys)[:1]:
            ratios.append(event.peak_mass / mass)
            inside += abs(event.peak_mass - mass) < event.peak_mass_uncertainty
    print(
        f"ash: {len(ratios)} of {runs} layers are events; {inside} lie within their uncertainty; "
        f"found over true mass, percentiles 16, 50 and 84: {np.percentile(ratios, (16, 50, 84))}"
    )


if __name__ == "__main__":
    for part in (sinking_plumes, days_without_a_plume, mass_of_ash):
        part(int(sys.argv[1]) if sys.argv[1:] else 52_000)
