"""Live stations through the real daemon: the cost of a cycle, and latency at scale.

`cycle [STATIONS] [HOURS]` delivers a file to every station at once, at up to three hours of the
day. `network [STATIONS] [MINUTES] [AERODROMES]` delivers to one shared folder in real time, spread
out. Stations start with a calibration, and all the history that a job reads.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, chdir
from itertools import product
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import machine, site, verdict
from ceilonet.retrieval.clouds import metar
from ceilonet.simulation import CHM15K, CL31, Site, write_chm15k, write_cl31
from tests.support import ROOT, query, simulated
from tests.test_upgrade import RELEASES

KINDS = (
    (CHM15K, {"weather": "cumulus"}),
    (CL31, {"weather": "clear"}),
    # So ragged a base that its METAR groups need ampycloud.
    (CHM15K, {"weather": "stratus", "cloud_base": 1200, "variability": 4}),
    (CL31, {"weather": "cumulus"}),
)
#: Half an hour of files, so that each run passes the end of a METAR period and of a stretch.
CYCLES = 6
#: The release with which `cycle` is compared.
BASELINE = "0.2.1"
HISTORY = 54 * 120
PLACE = {"latitude": 50.0, "longitude": 10.0, "altitude": 100, "auto_calibrate": True}
#: The hours of each table that a copy of a station gets; None for all.
COPIED = {
    "profile": 24,
    "cloud": 1,
    "backscatter": 1,
    "summary": 30,
    "evidence": 31,
    "calibration": None,
    "period": None,
    "correction": None,
}
WAITING = "SELECT count(*) FROM ceilonet_store.pending WHERE ready_at <= now()"
QUEUED_REPORTS = """
    SELECT name, extract(epoch FROM first)::bigint FROM ceilonet_store.pending p
    JOIN ceilonet_store.station s ON s.id = p.station_id WHERE kind = 'sky'
"""
#: All stations lie at one place, so the day that is queued for one of them is that of all.
ALL_CALIBRATIONS_DUE = """
    INSERT INTO ceilonet_store.pending (station_id, kind, block, first, last, ready_at)
    SELECT s.id, day.*, now() FROM ceilonet_store.station s, (
        SELECT kind, block, first, last FROM ceilonet_store.pending
        WHERE kind = 'calibration' LIMIT 1) AS day
    ON CONFLICT (station_id, kind, block) DO UPDATE SET ready_at = now()
"""


def write(sim, folder, name):
    """Beside the inbox, from where it can be renamed into it."""
    path = folder / f"{name}.{'nc' if sim.lidar.name == 'CHM15k' else 'dat'}"
    (write_chm15k if sim.lidar.name == "CHM15k" else write_cl31)(sim, path)
    return path


def columns_of(network, table):
    sql = """
        SELECT attname FROM pg_attribute
        WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped AND attidentity = ''
        ORDER BY attnum
    """
    return [row[0] for row in network.rows(sql, f"ceilonet_store.{table}")]


def copy_station(network, table, kind, where):
    """Give the other stations of a kind the first one's rows, as if each had measured the same."""
    names = columns_of(network, table)
    values = ", ".join("s.id" if name == "station_id" else f"r.{name}" for name in names)
    network.rows(f"""
        INSERT INTO ceilonet_store.{table} ({", ".join(names)}) SELECT {values}
        FROM ceilonet_store.{table} r, ceilonet_store.station s
        WHERE r.station_id = (SELECT id FROM ceilonet_store.station WHERE name = '{kind}')
            AND s.name::int > {kind} AND s.name::int % {len(KINDS)} = {kind} AND {where}
        {"ORDER BY r.time" if "time" in names else ""}
    """)


def prepare(network, stations, end, files, place=PLACE):
    """Stations with history up to `end`, and for each kind the files that follow."""
    network.configure(dict.fromkeys(map(str, range(stations)), place), workers=2, metar=True)
    where = Site(place["latitude"], place["longitude"], place["altitude"])
    start, hours, coming = str(end - 30 * HISTORY), (HISTORY + 10 * files) / 120, []
    for kind, (lidar, scene) in enumerate(KINDS):
        sim = simulated(lidar, start=start, hours=hours, seed=kind, site=where, **scene)
        write(sim[:HISTORY], network.inbox(str(kind)), "history")
        parts = (sim[HISTORY + 10 * n :][:10] for n in range(files))
        paths = [write(part, network.folder, f"{kind}-{n}") for n, part in enumerate(parts)]
        coming.append([(path.name, path.read_bytes()) for path in paths])
    network.once(timeout=600, env=os.environ)
    for kind in range(len(KINDS)):
        for table, kept in COPIED.items():
            where = f"r.time > '{end - 3600 * kept}Z'" if kept else "true"
            copy_station(network, table, kind, where)
    network.rows(f"UPDATE ceilonet_store.station SET last_profile = '{end}Z'")
    network.rows(f"""
        INSERT INTO ceilonet_store.sky (name, aerodrome, time, metar, coverage, basis)
        SELECT s.name, false, time, metar, coverage, basis
        FROM ceilonet_store.sky r JOIN ceilonet_store.station s
            ON s.name <> r.name AND s.name::int % {len(KINDS)} = r.name::int
    """)
    network.rows("VACUUM ANALYZE")
    network.rows("CHECKPOINT")
    return coming


def deliver(network, inbox, file):
    name, content = file
    draft = network.inbox(str(inbox)) / f".{name}"
    draft.write_bytes(content)
    draft.rename(draft.with_name(name))


def done(network, stamp):
    sql = "SELECT count(*) FROM ceilonet_store.station WHERE last_result >= %s"
    return network.value(sql, f"{stamp}Z")


def time_cycle(network, stations, coming, end, number):
    """ms a station until the products are stored, and until all is done."""
    start = time.perf_counter()
    for station in range(stations):
        deliver(network, station, coming[station % len(KINDS)][number])
    while done(network, end + 300 * (number + 1)) < stations:
        time.sleep(0.2)
    stored = time.perf_counter()
    while network.value(WAITING):
        time.sleep(0.2)
    return np.array((stored - start, time.perf_counter() - start)) / stations * 1000


def in_turns(codes, stations, end):
    """Each version's cycles. They take turns, since a shared machine's speed drifts by minutes."""
    with ExitStack() as sites:
        ready, times = {}, {version: [] for version in codes}
        for version, code in codes.items():
            network = sites.enter_context(site())
            with chdir(code):  # `python -m` takes the package from here
                ready[version] = network, stations, prepare(network, stations, end, CYCLES)
        for version, code in codes.items():
            with chdir(code):
                ready[version][0].start()
        for number, version in product(range(CYCLES), codes):
            times[version].append(time_cycle(*ready[version], end, number))
    return times


def cycle(stations=200, hours=3):
    """These days are long past, so every file also sets off its half hour's METAR groups and its
    day's calibration. Live stations wait for the end of each."""
    with tempfile.TemporaryDirectory() as released:
        archive = subprocess.run(
            ["git", "archive", RELEASES[BASELINE][0]], cwd=ROOT, capture_output=True
        )
        subprocess.run(["tar", "-x"], cwd=released, input=archive.stdout, check=True)
        # That release cannot make METAR groups where pyarrow is installed, so pyarrow is hidden.
        Path(released, "pyarrow.py").write_text("raise ImportError")
        codes, totals = {BASELINE: released, "now": ROOT}, Counter()
        for hour in ("10:40", "00:00", "23:40")[:hours]:
            end = np.datetime64(f"2024-06-15T{hour}:00")
            for version, times in in_turns(codes, stations, end).items():
                stored, finished = np.round(times).T
                totals[version] += finished.sum()
                print(
                    f"{version}, from {hour}: {stored} ms; with METAR and calibration {finished}",
                    flush=True,
                )
    verdict(f"a cycle's time over that of {BASELINE}", totals["now"] / totals[BASELINE], 0.8)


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


def in_one_folder(network, stations, aerodromes, place):
    """Move all stations to the inbox "hub", and give each aerodrome three of them."""
    hub = place | {"inbox": str(network.inbox("hub"))}
    keys = {str(n): hub | {"files": f"{n}_*"} for n in range(stations)}
    for n in range(3 * aerodromes):
        keys[str(n * (stations // (3 * aerodromes)))]["aerodrome"] = f"A{n // 3}"
    network.configure(keys, workers=2, metar=True)


def live_network(stations=4000, minutes=30, aerodromes=100):
    files = minutes // 5
    end = np.datetime64((int(time.time()) // 300) * 300, "s")
    # A place whose day of calibration is nearly full, and does not end by itself during the run.
    noon = (int(end.astype(int)) + 60 * minutes) // 3600 + 2
    place = PLACE | {"longitude": (-15 * noon) % 360 - 180}
    with site() as network:
        coming = prepare(network, stations, end, files, place)
        in_one_folder(network, stations, aerodromes, place)
        daemon, sent, latencies, peak, backlog = network.start(), {}, [], {}, []
        start = max(time.time() + 5, float(end.astype(int)) + 300)

        def feed():
            for number in range(files):
                if number == files // 3:
                    query(network.url, ALL_CALIBRATIONS_DUE)
                for station in range(stations):
                    time.sleep(max(start + 300 * (number + station / stations) - time.time(), 0))
                    name, content = coming[station % len(KINDS)][number]
                    deliver(network, "hub", (f"{station}_{name}", content))
                    sent[str(station), int(end.astype(int)) + 300 * (number + 1)] = time.time()

        threading.Thread(target=feed, daemon=True).start()
        sql = "SELECT name, extract(epoch FROM last_result)::bigint FROM ceilonet_store.station"
        unreported, report_delays = {}, []
        while len(latencies) < files * stations or unreported:
            time.sleep(1)
            newest = dict(query(network.url, sql))
            for key in [key for key in list(sent) if (newest[key[0]] or 0) >= key[1]]:
                latencies.append(time.time() - (when := sent.pop(key)))
                if key[1] % metar.PERIOD == 0:
                    unreported[key] = when
            for key in (
                unreported.keys() - set(query(network.url, QUEUED_REPORTS)) if unreported else ()
            ):
                report_delays.append(time.time() - unreported.pop(key))
            if int(time.time()) % 10 == 0:
                peak = {k: max(v, peak.get(k, 0)) for k, v in resources(network, daemon).items()}
                backlog.append(network.value(WAITING))
        reports = network.value("SELECT count(*) FROM sky_condition WHERE time > %s", f"{end}Z")
        attempts = network.value("SELECT count(*) FROM calibration WHERE valid_from > now()")
    print(f"{stations} stations: {len(latencies)} files, {reports} METARs, {attempts} calibrations")
    print(f"jobs waiting, about once a minute: {backlog[::6]}; at the end {backlog[-1]}")
    print(f"median latency {np.median(latencies):.1f} s, greatest {max(latencies):.1f} s; {peak}")
    if report_delays:
        print(f"METAR, s after its last file: 99 %, all {np.percentile(report_delays, (99, 100))}")
    verdict("attempts to calibrate", attempts, stations, at_most=False)
    verdict("99 % in the views within", float(np.percentile(latencies, 99)), 30, unit=" s")
    verdict("daemon and workers", peak["MiB"], 2048, unit=" MiB")


if __name__ == "__main__":
    print(machine())
    {"cycle": cycle, "network": live_network}[sys.argv[1]](*map(int, sys.argv[2:]))
