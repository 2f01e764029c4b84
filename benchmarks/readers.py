"""A day's CL51 log against ceilopyter; ten times a day's size; a rescan of 100,000 known files."""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import machine, rival_python, site, verdict, whole_process
from ceilonet.config import loading
from ceilonet.jobs.intake.ingest import signature
from ceilonet.jobs.station import register
from ceilonet.simulation import CL31, cl31_log, write_chm15k
from tests.support import COMMAND, simulated

TIMED = """
import pathlib, sys, time
{}
for _ in range(3):
    start = time.perf_counter()
    count = read(pathlib.Path(sys.argv[1]))
    print(time.perf_counter() - start, count)
"""
THEIRS = "import ceilopyter\nread = lambda path: len(ceilopyter.read_cl_file(path)[0])"
OURS = """
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import read_file
read = lambda path: read_file(path, ReadOptions()).profiles
"""


def write_log(path, days):
    """1540 gates every 6 s, as a CL51 sends them."""
    hour = simulated(replace(CL31, gates=1540), "cumulus", "2024-06-15T00:00:00", step_s=6)
    with path.open("wb") as file:
        for number in range(24 * days):
            file.write(cl31_log(replace(hour, time=hour.time + np.timedelta64(number, "h"))))


def against_ceilopyter(folder):
    write_log(log := folder / "day.dat", 1)
    best = []
    for python, code in ((rival_python(), THEIRS), (sys.executable, OURS)):
        lines = whole_process(python, "-c", TIMED.format(code), log)[2]
        seconds, count = min(tuple(map(float, line.split())) for line in lines)
        assert count == 14_400
        best.append(seconds)
    print(
        f"{log.stat().st_size / 1e6:.0f} MB: ceilopyter {best[0]:.2f} s, ceilonet {best[1]:.2f} s"
    )
    verdict("times as fast", best[0] / best[1], 5, at_most=False)


def ten_days(folder):
    day, peaks = simulated(start="2024-06-15T00:00:00", hours=24), {}
    for days in (1, 10):
        write_log(folder / "days.dat", days)
        files = [folder / f"{number}.nc" for number in range(days)]
        for number, path in enumerate(files):
            write_chm15k(replace(day, time=day.time + 86_400 * number), path)
        for name, paths in (("one CL51 log", [folder / "days.dat"]), ("CHM15k files", files)):
            seconds, memory, _ = whole_process(*COMMAND, "process", *paths, "-o", folder / "out.nc")
            print(f"{days} days as {name}: {seconds:.1f} s, {memory:.0f} MiB")
            peaks.setdefault(name, []).append(memory)
    for name, (one, ten) in peaks.items():
        verdict(f"{name}: ten days' memory over one's", ten / one, 1.5)


def rescan(count=100_000):
    with site() as network:
        network.configure().once()
        network.configure(workers=2)
        for number in range(count):
            folder = network.inbox() / str(number // 1000)
            folder.mkdir(exist_ok=True)
            (folder / f"{number}.dat").write_bytes(b"-Ceilometer Logfile\r\n")
        # They are entered as known, since reading them all would take a quarter of an hour.
        sql = """
            INSERT INTO ceilonet_store.file
                (station_id, path, signature, format, state, profiles, rejected, settled, read_at)
            SELECT 1, *, '', 'empty', 0, 0, '{}', now() FROM unnest(%s, %s)
        """
        key = register(network.url, loading.load(network.config))["a"].reading_key
        paths = list(network.inbox().rglob("*.dat"))
        network.rows(sql, list(map(str, paths)), [signature(p.stat(), key) for p in paths])
        last_read = network.value("SELECT max(read_at) FROM ingested_files")
        start = time.perf_counter()
        network.once()
        seconds = time.perf_counter() - start
        again = network.value("SELECT count(*) FROM ingested_files WHERE read_at > %s", last_read)
        print(f"run --once on {count} known files: {seconds:.1f} s, {again} read")


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        against_ceilopyter(Path(scratch))
        if "--all" in sys.argv:
            ten_days(Path(scratch))
            rescan()
