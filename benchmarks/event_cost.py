"""The CPU time of the events in a live cycle, on Linux: `python -m benchmarks.event_cost`."""

import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.common import machine, site
from benchmarks.live import write
from ceilonet.config import loading
from ceilonet.jobs import events, products, station
from ceilonet.retrieval.aerosol import plumes
from ceilonet.retrieval.events import grades
from ceilonet.simulation import CHM15K, CL31, ElevatedLayer
from ceilonet.store import queue
from tests.scenarios.events import DAY, HOUR
from tests.support import simulated

CYCLES = 30
END = DAY + 60 * HOUR
LASTING = ElevatedLayer(3500, 500, 1e-6, str(END - 48 * HOUR), 100)
SKIES = {
    "no event": (CHM15K, {"weather": "cumulus"}),
    "a low ceiling of 60 hours": (CL31, {"weather": "stratus", "cloud_base": 150}),
    "a plume of 48 hours": (CHM15K, {"elevated_layer": LASTING}),
}
PARTS = {
    "the job": [(products, "compute")],
    "finding layers and grades": [
        (plumes, "conditions"),
        (plumes, "retrieve"),
        (grades, "of_intervals"),
    ],
    "updating events": [(events, "update")],
}
BACKENDS = "SELECT pid FROM pg_stat_activity WHERE application_name = 'ceilonet'"


def metered(function, label, spent, backends):
    """Return a function that adds its CPU time, and that of PostgreSQL's processes, to `spent`."""

    def server():
        return sum(int(Path(f"/proc/{p}/schedstat").read_text().split()[0]) for p in backends) / 1e9

    def call(*arguments):
        start = server() + time.thread_time()
        result = function(*arguments)
        spent[label] += time.thread_time() + server() - start
        return result

    return call


def main():
    spent, backends = Counter(), []
    for label, functions in PARTS.items():
        for module, name in functions:
            setattr(module, name, metered(getattr(module, name), label, spent, backends))
    with site() as network:
        keys = {sky: {"calibration_constant": lidar.constant} for sky, (lidar, _) in SKIES.items()}
        network.configure(keys, retrieval={"learn_overlap": False, "learn_background": False})
        for sky, (lidar, scene) in SKIES.items():
            past = simulated(lidar, start=DAY, hours=59, step_s=300, **scene)
            write(past, network.inbox(sky), "past")
            write(simulated(lidar, start=END - HOUR, **scene), network.inbox(sky), "new")
        network.once(timeout=600)
        network.rows("ANALYZE")
        for sky, one in station.register(network.url, loading.load(network.config)).items():
            (span,) = queue.spans("products", np.array([END]))
            for cycle in range(-3, CYCLES):
                if cycle == 0:
                    spent.clear()
                    backends[:] = [pid for (pid,) in network.rows(BACKENDS)]
                with one.engine.begin() as connection:
                    queue.add(connection, one.id, [span], None)
                products.compute(one, span)
            print(sky, {label: f"{1000 * spent[label] / CYCLES:.1f} ms" for label in PARTS})


if __name__ == "__main__":
    print(machine())
    main()
