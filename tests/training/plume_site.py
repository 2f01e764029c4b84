"""A simulated site whose nocturnal layer ends faintly, well above a steady plume."""

from dataclasses import replace

import numpy as np

from ceilonet.simulation import CHM15K, Scene, simulate, write_chm15k
from tests.support import SITE, per_interval


def day(number):
    draw = np.random.default_rng(number).uniform
    scene = Scene(
        seed=number,
        night_height=draw(600, 850),
        day_height=draw(1400, 1900),
        night_excess=0.12,
        residual_loss=0.05,
    )
    start = np.datetime64("2024-06-01") + number
    sim = simulate(replace(CHM15K, gates=270), SITE, scene, start, step_s=60)
    # The plume fills the air up to 350 m until convection carries it away.
    plume = 0.5 - 0.5 * np.tanh((sim.height - 350) / 25)
    amount = 0.8 * np.clip((1100 - sim.mlh) / 200, 0, 1)[:, None]
    return replace(sim, signal=(sim.signal * (1 + amount * plume)).astype(np.float32))


def write(folder, days):
    """Write the days' files and a table of hourly true heights. Return the paths of both."""
    folder.mkdir(exist_ok=True)
    paths, lines = [], ["time,height"]
    for number in days:
        write_chm15k(sim := day(number), path := folder / f"day{number}.nc")
        rows = zip(sim.time[59::60], per_interval(sim.mlh, 5)[11::12], strict=True)
        lines += [f"{time}Z,{height:.0f}" for time, height in rows]
        paths.append(path)
    (table := folder.parent / f"{folder.name}.csv").write_text("\n".join(lines) + "\n")
    return paths, table
