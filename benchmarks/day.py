"""One CHM15k day (2880 x 1024), side by side with CloudnetPy's ceilo2nc."""

import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.common import machine, rival_python, verdict, whole_process
from ceilonet.simulation import write_chm15k
from tests.support import COMMAND, simulated

THEIRS = """
import sys, time
from cloudnetpy.instruments import ceilo2nc
for _ in range(int(sys.argv[3])):
    start = time.perf_counter()
    ceilo2nc(sys.argv[1], sys.argv[2], {"name": "x", "altitude": 100})
    print(time.perf_counter() - start)
"""
OURS = """
import pathlib, sys, time
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import read_file
from ceilonet.retrieval import chain
from ceilonet.model.configuration.station import Station
blocks = read_file(pathlib.Path(sys.argv[1]), ReadOptions()).blocks
for _ in range(5):
    start = time.perf_counter()
    chain.run(blocks, Station())
    print(time.perf_counter() - start)
"""


def main():
    python = rival_python()
    print(machine())
    for weather in ("cumulus", "stratus", "cirrus"):
        with tempfile.TemporaryDirectory() as folder:
            day, out = Path(folder) / "day.nc", Path(folder) / "out.nc"
            write_chm15k(simulated(weather=weather, start="2024-06-15T00:00:00", hours=24), day)
            runs = [
                (
                    whole_process(python, "-c", THEIRS, day, out, "1")[:2],
                    whole_process(*COMMAND, "process", day, "-o", out)[:2],
                )
                for _ in range(5)
            ]
            (their_time, their_memory), (time, memory) = (
                map(statistics.median, zip(*side, strict=True)) for side in zip(*runs, strict=True)
            )
            theirs = min(map(float, whole_process(python, "-c", THEIRS, day, out, "5")[2]))
            chain = min(map(float, whole_process(sys.executable, "-c", OURS, day)[2]))
        print(f"\nA {weather} day")
        print(f"ceilo2nc: {their_time:.2f} s, {their_memory:.0f} MiB; once imported {theirs:.2f} s")
        print(f"ceilonet: {time:.2f} s, {memory:.0f} MiB; the chain alone {chain:.3f} s")
        verdict("time of the whole process, as a share", time / their_time, 0.15)
        verdict("memory, as a share", memory / their_memory, 0.2)
        verdict("the chain, as a share", chain / theirs, 0.2)


if __name__ == "__main__":
    main()
