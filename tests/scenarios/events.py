"""Simulated fog and plumes, and the events that the chain finds, for tests and a benchmark."""

from dataclasses import replace

import numpy as np

from ceilonet.retrieval.events import spells, tracking
from ceilonet.simulation import CHM15K, CL31, ElevatedLayer
from tests.retrieval.helpers import with_signal
from tests.support import simulated, toml

DAY = np.datetime64("2024-06-15T00:00:00")
HOUR = np.timedelta64(3600, "s")
SHORT_CHM15K = replace(CHM15K, gates=440)
SHORT_CL31 = replace(CL31, gates=300)


def found(products, kind=None):
    rows, sources = products.intervals, products.sources
    layers = [event for event, _ in tracking.find(rows, sources, rows.time[-1])]
    return [e for e in spells.find(rows, sources, rows.time[-1]) + layers if kind in (None, e.kind)]


def sinking(arrives, backscatter=1e-6, hours=9):
    """A plume that is 500 m deep, and sinks from 5 to 4 km."""
    return ElevatedLayer(5000, 500, backscatter, str(arrives), hours, descent=1000)


def with_fragments(sim):
    """Add echoes at 630 and 3,510 m to the ninth interval, too weak for the cloud mask."""
    during = (sim.time - 1 - sim.time[0] + (sim.time[1] - sim.time[0])).astype(int) // 300 == 8
    inside = (abs(sim.range - 630) < 30) | (abs(sim.range - 3510) < 30)
    return with_signal(sim, sim.signal + 3.5e-6 * sim.lidar.constant * np.outer(during, inside))


def minutes_apart(one, other):
    return abs(float((one - other) / np.timedelta64(60, "s")))


def deck(start, minutes, base=100):
    """Profiles a minute apart under a deck of stratus; with no `base`, under a clear sky."""
    scene = {"weather": "stratus", "cloud_base": base, "variability": 0.2} if base else {}
    return simulated(SHORT_CL31, start=start, hours=minutes / 60, step_s=60, **scene)


def add_tables(network, name, *tables):
    """Append entries such as [[notify]] to a network's configuration."""
    with network.config.open("a", encoding="utf-8") as file:
        for table in tables:
            file.write(f"[[{name}]]\n{toml(table, f'{name}.')}")
    return network
