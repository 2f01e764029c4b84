"""Simulated days with a random place, season, weather and instrument fault."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ceilonet.simulation.forward import simulate
from ceilonet.simulation.instruments.lidar import Lidar
from ceilonet.simulation.randomness import generator
from ceilonet.simulation.result import Simulation
from ceilonet.simulation.sky.scene import ElevatedLayer, Scene, Site, Weather

#: Number of simulated days of each weather type among ten days with consecutive random seeds.
_DAYS = Counter[Weather]({"clear": 4, "cumulus": 2, "stratus": 1, "fog": 1, "rain": 1, "cirrus": 1})


def hard_day(lidar: Lidar, seed: int) -> Simulation:
    """Return one UTC day with weak gradients, uneven aerosol and often a stronger layer aloft."""
    draw = generator(seed, "hard day").uniform
    latitude = draw(20, 68) * (1 if draw() < 0.8 else -1)
    site = Site(round(latitude, 2), round(draw(-180, 180), 2), round(draw(0, 800)))
    backscatter = float(np.exp(draw(np.log(3e-7), np.log(2e-6))))
    elevated = ElevatedLayer(draw(900, 3400), draw(200, 600), backscatter * draw(0.4, 2.5))
    weather = list(_DAYS.elements())[seed % _DAYS.total()]
    scene = Scene(
        weather,
        seed,
        # Under stratus the ground does not cool enough to form a shallow nocturnal layer.
        night_height=draw(300, 900) if weather == "stratus" else draw(100, 550),
        aerosol_backscatter=backscatter,
        lidar_ratio=draw(30, 65),
        elevated_layer=elevated if draw() < 0.5 else None,
        night_excess=draw(0.1, 0.8),
        residual_loss=draw(0.1, 0.45),
        residual_depth=draw(0.7, 1.4),
        entrainment=draw(0.06, 0.2),
        unevenness=draw(0.03, 0.08),
        grown_at=draw(0.6, 0.85),
        collapses_at=draw(0.92, 0.995),
        collapse_hours=draw(0.7, 2.5),
    )
    false_layer = (draw(-0.3, 0.3), lidar.overlap_m * draw(0.5, 0.9), lidar.overlap_m * 0.12)
    noise = draw(0.8, 1.8)
    faulty = replace(lidar, noise=noise, artefact=false_layer if draw() < 0.4 else lidar.artefact)
    return simulate(faulty, site, scene, np.datetime64("2024-01-01") + int(draw(0, 365)))
