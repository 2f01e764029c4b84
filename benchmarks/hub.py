"""500 stations from a register, with one folder of 50,000 files: `python -m benchmarks.hub`."""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from ceilonet.simulation import CL31, cl31_log
from ceilonet.store.server.embedded import EmbeddedServer
from tests.support import Network, simulated, toml, wait_until

TRIALS = 20
OWN_ROWS = """
    SELECT count(*) FILTER (WHERE hours = (station::integer + 1) * n), count(*) FROM (
        SELECT station, count(*) AS n,
            sum(extract(epoch FROM time - '2024-06-15Z')::integer / 3600 + 1) AS hours
        FROM cloud_base GROUP BY 1 HAVING count(*) = %s) AS own
"""


def main(stations=500, files=100):
    sim = simulated(replace(CL31, gates=60), start="2024-06-15T00:00:00", hours=1)
    with tempfile.TemporaryDirectory() as folder, EmbeddedServer(Path(folder, "db")) as server:
        network = Network(Path(folder, "site"), server.url, workers=True)
        hub, names = network.inbox("hub"), [f"{n:05d}" for n in range(stations)]
        rows = (f"{name};{hub};ceilometer_*_{name}_*.dat;50,0;10,0\n" for name in names)
        (network.folder / "s.csv").write_text(
            "Station;Inbox;Files;Latitude;Longitude\n" + "".join(rows)
        )
        network.config.write_text(toml({"database_url": server.url, "stations_file": "s.csv"}))

        def write(station, number):
            """Each station measures in an hour of its own, which shows whose a row is."""
            one = sim[number : number + 1]
            data = cl31_log(replace(one, time=one.time + np.timedelta64(station, "h")))
            (hub / f"ceilometer_{number}_{names[station]}_cl31.dat").write_bytes(data)

        for station in range(stations):
            for number in range(files):
                write(station, number)
        start = time.monotonic()
        network.start()
        try:
            done = "SELECT (SELECT count(*) FROM cloud_base) = %s AND sum(pending) = 0"
            done += " FROM station_status"
            wait_until(lambda: time.sleep(5) or network.value(done, stations * files), 3600)
            own, complete = network.rows(OWN_ROWS, files)[0]
            print(f"{stations * files} files in {time.monotonic() - start:.0f} s;", end=" ")
            print(f"{complete} stations have all their rows, and {own} only their own")
            delays, count = [], "SELECT count(*) FROM cloud_base WHERE station = %s"
            for station in np.random.default_rng(0).choice(stations, TRIALS, replace=False):
                start = time.monotonic()
                write(int(station), files)
                wait_until(lambda name=names[station]: network.value(count, name) > files)
                delays.append(time.monotonic() - start)
            print(f"A new file takes {np.median(delays):.2f} s, and at most {max(delays):.2f} s")
        finally:
            network.close()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
