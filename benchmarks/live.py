"""Live stations through the real daemon: the cost of a cycle, and latency at scale.

`cycle [STATIONS]` delivers a file to every station at once. `network [STATIONS] [MINUTES]` delivers
in real time, spread out. Each station starts with 30 hours of history, the most that a cycle reads.
"""

import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import machine, site, verdict
from ceilonet.simulation import CHM15K, CL31, write_chm15k, write_cl31
from tests.support import query, simulated

KINDS = ((CHM15K, "cumulus"), (CL31, "clear"), (CHM15K, "stratus"), (CL31, "cumulus"))
HISTORY = 30 * 120
PLACE = {"latitude": 50.0, "longitude": 10.0, "altitude": 100, "auto_calibrate": True}


def write(sim, folder, name):
    """Beside the inbox, from where it can be renamed into it."""
    path = folder / f"{name}.{'nc' if sim.lidar.name == 'CHM15k' else 'dat'}"
    (write_chm15k if sim.lidar.name == "CHM15k" else write_cl31)(sim, path)
    return path


def columns_of(network, table):
    sql = "SELECT attname FROM pg_attribute WHERE attrelid = %s::regclass AND attnum > 0"
    return [row[0] for row in network.rows(f"{sql} ORDER BY attnum", f"ceilonet_store.{table}")]


def copy_station(network, table, template, first, count, where="true"):
    """Give stations the rows of another, as if each had measured the same."""
    names = columns_of(network, table)
    columns = ", ".join("s.id" if name == "station_id" else f"r.{name}" for name in names)
    network.rows(f"""
        INSERT INTO ceilonet_store.{table} SELECT {columns}
        FROM ceilonet_store.{table} r, ceilonet_store.station s
        WHERE r.station_id = (SELECT id FROM ceilonet_store.station WHERE name = '{template}')
            AND s.name::int >= {first} AND s.name::int % {count} = {int(template)} AND {where}
        ORDER BY r.time
    """)


def prepare(network, stations, end, files, metar=False):
    """Stations with history up to `end`, and for each kind the files that follow."""
    names = [str(number) for number in range(stations)]
    network.configure({name: PLACE | {"auto_calibrate": False} for name in names}, workers=2)
    coming = []
    for kind, (lidar, weather) in enumerate(KINDS):
        sim = simulated(lidar, weather, str(end - 30 * HISTORY), hours=30 + files / 12, seed=kind)
        write(sim[:HISTORY], network.inbox(str(kind)), "history")
        parts = (sim[HISTORY + 10 * n :][:10] for n in range(files))
        paths = [write(part, network.folder, f"{kind}-{n}") for n, part in enumerate(parts)]
        coming.append([(path.name, path.read_bytes()) for path in paths])
    network.once(timeout=600)
    for kind in range(len(KINDS)):
        for table in ("profile", "cloud", "backscatter", "summary", "evidence"):
            recent = "true" if table in ("summary", "evidence") else f"r.time > '{end - 3600}Z'"
            copy_station(network, table, str(kind), len(KINDS), len(KINDS), recent)
    network.rows("VACUUM ANALYZE")
    network.rows("CHECKPOINT")
    network.configure(dict.fromkeys(names, PLACE), workers=2, metar=metar)
    return coming


def deliver(network, station, file):
    name, content = file
    draft = network.inbox(str(station)) / f".{name}"
    draft.write_bytes(content)
    draft.rename(draft.with_name(name))


def done(network, stamp):
    sql = "SELECT count(*) FROM ceilonet_store.station WHERE last_result >= %s"
    return network.value(sql, f"{stamp}Z")


def time_cycles(network, stations, coming, end, numbers):
    """Milliseconds a station for each of these cycles."""
    times = []
    for number in numbers:
        start = time.perf_counter()
        for station in range(stations):
            deliver(network, station, coming[station % len(KINDS)][number])
        while done(network, end + 300 * (number + 1)) < stations:
            time.sleep(0.2)
        times.append((time.perf_counter() - start) / stations * 1000)
    return times


def cycle(stations=200):
    for hour in ("00:00", "11:40", "23:40"):
        end = np.datetime64(f"2024-06-15T{hour}:00")
        with site() as network:
            coming = prepare(network, stations, end, 6)
            # These days are long past, so calibration would be due after every file.
            network.configure(
                {str(n): PLACE | {"auto_calibrate": False} for n in range(stations)}, workers=2
            )
            network.start()
            times = time_cycles(network, stations, coming, end, range(6))
        print(f"{stations} stations from {hour}: " + ", ".join(f"{t:.0f}" for t in times) + " ms")
        verdict("the slowest cycle, a station", max(times), 100, unit=" ms")


def resources(network, daemon):
    family = [psutil.Process(daemon.pid), *psutil.Process(daemon.pid).children(recursive=True)]
    links = [
        path.readlink().name for path in Path(f"/proc/{daemon.pid}/fd").iterdir() if path.exists()
    ]
    sql = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'ceilonet'"
    return {
        "MiB": round(sum(process.memory_info().rss for process in family) / 2**20),
        "connections": network.value(sql),
        "threads": sum(process.num_threads() for process in family),
        "open files": sum(process.num_fds() for process in family),
        "inotify": sum("inotify" in link for link in links),
    }


def live_network(stations=1000, minutes=30):
    files = minutes // 5
    end = np.datetime64((int(time.time()) // 300) * 300, "s")
    with site() as network:
        coming = prepare(network, stations, end, files, metar=True)
        network.rows(f"UPDATE ceilonet_store.station SET last_profile = '{end}Z'")
        daemon, sent, latencies, peak = network.start(), {}, [], {}
        start = max(time.time() + 5, float(end.astype(int)) + 300)

        def feed():
            for number in range(files):
                for station in range(stations):
                    time.sleep(max(start + 300 * (number + station / stations) - time.time(), 0))
                    deliver(network, station, coming[station % len(KINDS)][number])
                    sent[str(station), int(end.astype(int)) + 300 * (number + 1)] = time.time()

        threading.Thread(target=feed, daemon=True).start()
        sql = "SELECT name, extract(epoch FROM last_result)::bigint FROM ceilonet_store.station"
        while len(latencies) < files * stations:
            time.sleep(1)
            newest = dict(query(network.url, sql))
            for key in [key for key in list(sent) if (newest[key[0]] or 0) >= key[1]]:
                latencies.append(time.time() - sent.pop(key))
            if int(time.time()) % 10 == 0:
                peak = {k: max(v, peak.get(k, 0)) for k, v in resources(network, daemon).items()}
        waiting = network.value("SELECT sum(pending) FROM station_status")
        reports = network.value("SELECT count(*) FROM sky_condition")
    print(f"{stations} stations, {len(latencies)} files, {reports} METARs; {waiting} jobs left")
    print(f"median latency {np.median(latencies):.1f} s, greatest {max(latencies):.1f} s; {peak}")
    verdict("99 % in the views within", float(np.percentile(latencies, 99)), 30, unit=" s")
    verdict("daemon and workers", peak["MiB"], 2048, unit=" MiB")


if __name__ == "__main__":
    print(machine())
    {"cycle": cycle, "network": live_network}[sys.argv[1]](*map(int, sys.argv[2:]))
