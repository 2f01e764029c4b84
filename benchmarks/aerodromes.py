"""The delay of an aerodrome's reports: `python -m benchmarks.aerodromes [N] [MINUTES]`.

Each aerodrome has three ceilometers, which each deliver a file every minute. The aerodromes'
deliveries are spread over the minute, and the run includes a routine report.
"""

import sys
import threading
import time

import numpy as np

from benchmarks import live
from benchmarks.common import machine, site, verdict
from ceilonet.simulation import Site
from tests.support import query, simulated

CEILOMETERS = 3
WORK_DONE = """
    SELECT aerodrome, extract(epoch FROM min(last_result))::bigint FROM ceilonet_store.station s
    GROUP BY 1
    HAVING min(last_result) = (SELECT max(time) FROM current_sky WHERE station = s.aerodrome)
        AND NOT bool_or(EXISTS (SELECT FROM ceilonet_store.pending
            WHERE station_id = s.id AND kind = 'aerodrome' AND ready_at <= now()))
"""


def main(aerodromes=100, minutes=5):
    # The data are in the past, so that the run need not wait for the end of a half hour.
    count, end = aerodromes * CEILOMETERS, np.datetime64("2024-06-15T10:59:00")
    # The stations are copies, so all would learn a correction and renew their day at one moment.
    unlearnt = {"learn_overlap": False, "learn_background": False}
    place = live.PLACE | {"auto_calibrate": False, "retrieval": unlearnt}
    with site() as network:
        live.prepare(network, count, end, 0, place)
        stations = {str(n): place | {"aerodrome": f"A{n // CEILOMETERS}"} for n in range(count)}
        network.configure(stations, workers=2, metar=True)
        files = []
        for kind, (lidar, scene) in enumerate(live.KINDS):
            where = Site(place["latitude"], place["longitude"], place["altitude"])
            sim = simulated(
                lidar, start=str(end), hours=minutes / 60, seed=kind, site=where, **scene
            )
            paths = (
                live.write(sim[2 * n :][:2], network.folder, f"{kind}-{n}") for n in range(minutes)
            )
            files.append([(path.name, path.read_bytes()) for path in paths])
        network.start()
        start, sent, delays = time.time() + 10, {}, []

        def feed():
            for minute in range(minutes):
                for station in range(count):
                    aerodrome = station // CEILOMETERS
                    time.sleep(max(start + 60 * (minute + aerodrome / aerodromes) - time.time(), 0))
                    live.deliver(network, station, files[station % len(files)][minute])
                    sent[f"A{aerodrome}", int(end.astype(int)) + 60 * (minute + 1)] = time.time()

        threading.Thread(target=feed, daemon=True).start()
        while len(delays) < aerodromes * minutes:
            time.sleep(0.5)
            reported = dict(query(network.url, WORK_DONE))
            for key in [key for key in list(sent) if reported.get(key[0], 0) >= key[1]]:
                delays.append(time.time() - sent.pop(key))
    print(f"{len(delays)} updates; s at 50, 99 %: {np.percentile(delays, (50, 99)).round(1)}")
    verdict("the slowest update", max(delays), 10, unit=" s")


if __name__ == "__main__":
    print(machine())
    main(*map(int, sys.argv[1:]))
