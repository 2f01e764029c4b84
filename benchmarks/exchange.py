"""The outputs for modellers and for exchange: `python -m benchmarks.exchange hourly | bufr`."""

import shutil
import sys
import time
from dataclasses import replace
from urllib.request import urlopen

import pandas as pd
import psutil
import xarray as xr

from benchmarks import live
from benchmarks.common import machine, site, verdict, whole_process
from ceilonet.simulation import CHM15K, CL31, write_chm15k, write_cl31
from ceilonet.store.server import database, partitions
from tests.outputs.decoded import compare
from tests.support import COMMAND, SAMPLES, free_port, simulated

STATIONS, DAYS = 165, 366
MONTH, YEAR = ("2024-07-01T01:00", "2024-08-01T01:00"), ("2024-01-01T01:00", "2025-01-01T01:00")
READERS = {
    "csv": lambda source: pd.read_csv(source, parse_dates=["time"]),
    "parquet": pd.read_parquet,
    "nc": lambda path: xr.load_dataset(path)["height_m"].to_dataframe(),
}


def fill(network):
    """Process one simulated day, and copy its hours to every station and day of a year."""
    lidar = replace(CHM15K, gates=400)
    day = simulated(lidar, "cumulus", "2024-01-01T00:00:00", 24, step_s=60)
    write_chm15k(day, network.inbox("s0") / "a.nc")
    network.once(timeout=600)
    months = pd.date_range("2024-01", "2025-01", freq="MS").to_numpy()
    partitions.ensure(database.engine(network.url), ("hourly",), months)
    columns = live.columns_of(network, "hourly")
    later = {name: f"{name} + day * interval '24 h'" for name in ("time", "first", "final_at")}
    later |= {"station_id": "s.id"}
    later |= {name: f"r.{name} * (0.5 + random())" for name in ("mlh", "mlh_uncertainty")}
    network.rows(f"""
        INSERT INTO ceilonet_store.hourly ({", ".join(columns)})
        SELECT {", ".join(later.get(name, name) for name in columns)} FROM ceilonet_store.hourly r,
            ceilonet_store.station s, generate_series(0, {DAYS - 1}) AS day
        ORDER BY day, time ON CONFLICT DO NOTHING;
        UPDATE ceilonet_store.station SET last_result = '2025-01-01Z'
    """)
    network.rows("VACUUM ANALYZE")


def cpu_seconds(*pids):
    """Return the CPU time of some processes with all their descendants."""
    roots = [psutil.Process(pid) for pid in pids]
    family = {one for root in roots for one in (root, *root.children(recursive=True))}
    return sum(sum(process.cpu_times()[:4]) for process in family)


def through_export(network, kind, span):
    path = network.folder / f"hourly.{kind}"
    options = "--all", "--view", "mlh_hourly", "--from", span[0], "--to", span[1], "-o", path
    _, memory, _ = whole_process(*COMMAND, "export", *options, "--config", network.config)
    return READERS[kind](path), memory


def through_api(network, address, kind, span):
    url = f"http://{address}/api/v1/network/mlh_hourly.{kind}?from={span[0]}&to={span[1]}"
    frame = READERS[kind](url)
    children = psutil.Process(network.daemons[-1].pid).children()
    (web,) = (child for child in children if child.nice() > psutil.Process().nice())
    with open(f"/proc/{web.pid}/status") as status:  # noqa: PTH123
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return frame, peak / 1024


def hourly():
    with site() as network:
        place = {"latitude": 50.0, "longitude": 10.0, "altitude": 100}
        address = f"127.0.0.1:{free_port()}"
        network.configure({f"s{n}": place for n in range(STATIONS)}, http=address)
        fill(network)
        network.start()
        urlopen(f"http://{address}/api/v1/stations").close()  # The site answers once it is loaded.
        server = int(next(network.folder.parent.rglob("postmaster.pid")).read_text().split()[0])
        ways = [(f"export, {kind}", through_export, (kind,)) for kind in READERS]
        ways += [(f"API, {kind}", through_api, (address, kind)) for kind in ("csv", "parquet")]
        for label, fetch, arguments in ways:
            peaks = []
            for span, days in ((MONTH, 31), (YEAR, DAYS)):
                cpu, start = cpu_seconds(psutil.Process().pid, server), time.perf_counter()
                frame, peak = fetch(network, *arguments, span)
                seconds = time.perf_counter() - start
                cpu = cpu_seconds(psutil.Process().pid, server) - cpu
                assert len(frame) == STATIONS * days * 24
                assert frame["height_m"].notna().mean() > 0.3
                print(f"{label}, {days} days: {seconds:.1f} s, {cpu:.1f} s of CPU, {peak:.0f} MiB")
                if span == MONTH:
                    verdict(f"{label}, a month", seconds, 5, unit=" s")
                peaks.append(peak)
            verdict(f"{label}, memory of a year over that of a month", peaks[1] / peaks[0], 1.1)


def bufr():
    with site() as network:
        names = "simulated", "real"
        place = {"latitude": 50.0, "longitude": 10.0, "altitude": 100}
        stations = {name: {"wigos_station_id": f"0-20000-0-{name}"} for name in names}
        stations["simulated"] |= place
        network.configure(stations)
        day = simulated(CL31, "cumulus", "2024-06-15T00:00:00", 24)
        write_cl31(day, network.inbox("simulated") / "a.dat")
        shutil.copy(SAMPLES / "days" / "L2_0-20000-0-10393_020230425.nc", network.inbox("real"))
        network.once(timeout=600)
        for name in names:
            path = network.folder / f"{name}.bufr"
            options = "--station", name, "--from", "2000-01-01", "--to", "2100-01-01", "-o", path
            seconds, memory, said = whole_process(
                *COMMAND, "export", *options, "--config", network.config
            )
            count, size = said[0].rpartition(": ")[2], path.stat().st_size / 1e6
            print(f"{name}: {count}, {size:.1f} MB, {seconds:.1f} s, {memory:.0f} MiB")
            for key, (count, worst) in compare(network, name, path).items():
                assert count
                print(f"  {key}: {count} values, which differ by at most {worst:.2f} steps")


if __name__ == "__main__":
    print(machine())
    {"hourly": hourly, "bufr": bufr}[sys.argv[1]]()
