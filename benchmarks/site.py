"""How soon the pages can be used, in Chromium: 1,000 stations, and one station's day and month."""

import statistics
from dataclasses import replace

import numpy as np

from benchmarks import live
from benchmarks.common import machine, site, verdict
from ceilonet.simulation import CHM15K, write_chm15k
from tests.support import free_port, simulated, wait_until
from tests.web.chromium import started

STATIONS, DAYS = 1000, 31
#: Each page's name, address and target in ms.
PAGES = (
    ("the network", "", 1000),
    ("a station's day", "station?name=0", 1000),
    ("its month", "station?name=0&from=2024-07-01&to=2024-08-01", 3000),
    ("its climatology", "climatology?name=0", 1000),
    ("the events", "events", 1000),
)
#: Once the daemon has announced that all stations are silent, it has no more work of its own.
ANNOUNCED = "SELECT count(*) FROM ceilonet_store.station WHERE announced = 'stale'"


def load(browser, url):
    """Milliseconds from the request until the page's plot is drawn, or until it has loaded."""
    browser.get(url)
    if browser.texts("#data"):
        return browser.ready()
    return browser.execute_script("return performance.getEntriesByType('navigation')[0].duration")


def prepare(network, address):
    random, lidar = np.random.default_rng(1), replace(CHM15K, gates=1024)
    places = random.uniform((37, -9), (66, 28), (STATIONS, 2)).round(2).tolist()
    stations = {str(n): {"latitude": a, "longitude": b} for n, (a, b) in enumerate(places)}
    network.configure(stations, http=address, workers=2)
    write_chm15k(
        simulated(lidar, "cumulus", "2024-07-31T00:00:00", 24), network.inbox("0") / "a.nc"
    )
    network.once(timeout=600)
    for table in ("cloud", "summary", "backscatter"):
        names = live.columns_of(network, table)
        earlier = ", ".join(f"{n} - day * interval '1 day'" if n == "time" else n for n in names)
        others = ", ".join("s.id" if name == "station_id" else f"r.{name}" for name in names)
        network.rows(f"""
            INSERT INTO ceilonet_store.{table} ({", ".join(names)})
            SELECT {earlier} FROM ceilonet_store.{table}, generate_series(1, {DAYS - 1}) AS day;
            INSERT INTO ceilonet_store.{table} ({", ".join(names)})
            SELECT {others} FROM ceilonet_store.{table} r, ceilonet_store.station s
            WHERE s.name <> '0' AND r.time > '2024-07-31 23:50Z'
        """)
    newest = (
        "last_profile, last_result, last_interval, mlh, mlh_uncertainty, mlh_flags, cbh, cbh_flags"
    )
    network.rows(f"""
        UPDATE ceilonet_store.station SET ({newest}, provenance_id, setup_id) = (
            SELECT {newest}, provenance_id, setup_id FROM ceilonet_store.station WHERE name = '0')
    """)
    network.rows("VACUUM ANALYZE")


def main():
    print(machine())
    with site() as network, started() as browser:
        prepare(network, address := f"127.0.0.1:{free_port()}")
        network.start()
        wait_until(lambda: network.value(ANNOUNCED) == STATIONS)
        browser.resize(1400)
        for label, path, target in PAGES:
            times = [load(browser, f"http://{address}/{path}") for _ in range(8)]
            print(f"{label}, the first time: {times[0]:.0f} ms")
            verdict(f"{label}, median of 7", statistics.median(times[1:]), target, unit=" ms")


if __name__ == "__main__":
    main()
