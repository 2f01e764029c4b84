"""A network of real files for the browser's tests, with one daemon that they share."""

import shutil
import urllib.request
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from ceilonet.simulation import network as demo
from ceilonet.simulation import simulate, write_chm15k
from tests.scenarios.events import SHORT_CHM15K
from tests.support import Network, free_port, query, wait_until

BERLIN, BERLIN_ENDS = "chm15k/chm15k_beta-att.nc", np.datetime64("2021-09-06T01:00:00")
MIDNIGHT = np.datetime64("2020-10-10T00:00:00")  # The end of the first file of Magurele.
#: Each station's first file, and its keys.
STATIONS = {
    "lindenberg": ("days/L2_0-20000-0-10393_020230425.nc", {}),
    "lamont": ("weather/arm_lamont_ceilometer.nc", {}),
    "bochum": ("skies/bochum.nc", {}),
    "palaiseau": ("days/palaiseau_raw.nc", {"auto_calibrate": True}),
    "sirta": (
        "cl31/cl31_0a_z1R5mF3s_v02_20150911_060003_60.asc",
        {"latitude": 48.71, "longitude": 2.21},
    ),
    "munich": ("chm15k/raw_chm15k_lidar.nc", {}),  # It is retired, in fog.
    "magurele": (
        "chm15k/00100_A202010092355_CHM170137.nc",
        {"latitude": 44.35, "longitude": 26.03, "aerodrome": "LRBS"},
    ),
    "berlin": (BERLIN, {"aerodrome": "EDDB"}),  # Its clock is set so that its hour has just ended.
    "fast": (BERLIN, {}),  # Its hour ends two hours from now.
}
_LONG = 5  # The number of stations, at the start of the table, whose files are long.


class RealNetwork(Network):
    def fill(self, samples):
        self.samples, self.site = samples, f"http://127.0.0.1:{free_port()}/"
        self.arriving = self.folder / "arriving.nc"  # A file appears in an inbox complete.
        self.now = now = np.datetime64("now", "m").astype("M8[s]")
        offset = int((BERLIN_ENDS - now).astype(int))
        keys = {name: dict(own) for name, (_, own) in STATIONS.items()}
        keys["berlin"]["clock_offset"], keys["fast"]["clock_offset"] = offset, offset - 7200
        keys["lamont"]["ancillary"] = str(self.inbox("sondes"))
        for name in ("lindenberg", "bochum"):
            keys[name]["retrieval"] = {"learn_overlap": False, "learn_background": False}
        settings = {"http": self.site[7:-1], "future_tolerance": 3 * 3600}
        # The long files are processed before METAR groups are switched on, because those are slow.
        self.deliver("sondes", "weather/arm_lamont_sonde.cdf")
        for name in list(STATIONS)[:_LONG]:
            self.deliver(name, STATIONS[name][0])
        self.configure(keys, **settings).once(timeout=600)
        for name in list(STATIONS)[_LONG:]:
            self.deliver(name, STATIONS[name][0])
        keys["sirta"]["retrieval"] = {"interval": 120}
        self.deliver("sirta", "cl31/cl31_0a_z1R5mF3s_v02_20150521_090003_21.asc")
        # No real file is sure to hold a tracked layer, which the page of an episode needs.
        keys["plume"] = self.simulate_plume("plume", now, -4, 4)
        keys["night"] = self.simulate_plume("night", MIDNIGHT, -4, 4)
        self.configure(keys, metar=True, **settings).once(timeout=600)
        self.command("station", "retire", "munich")
        self.serve()
        return self

    def simulate_plume(self, station, time, first_hour, hours):
        """Deliver hours of a sky that a plume reached before `time`; return the station's keys."""
        last = max(demo.live_stations(time), key=lambda one: one.site.longitude)
        scene, start = replace(last.scene, weather="clear"), time + 3600 * first_hour
        write_chm15k(simulate(SHORT_CHM15K, last.site, scene, start, hours, 150), self.arriving)
        self.arriving.rename(self.inbox(station) / f"{first_hour}.nc")
        return vars(last.site) | {"calibration_constant": 3e11}

    def episode(self, station):
        sql = "SELECT max(id) FROM events WHERE station = %s AND kind = 'aerosol_layer'"
        return f"episode?event={self.value(sql, station)}"

    def deliver(self, station, path):
        hidden = shutil.copyfile(self.samples / path, self.arriving)
        hidden.rename(self.inbox(station) / path.rpartition("/")[2])

    def is_up(self):
        with suppress(OSError):
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            return opener.open(f"{self.site}api/v1/changes", timeout=60).status == 200

    def serve(self):
        self.start()
        wait_until(self.is_up)

    @contextmanager
    def stopped(self):
        self.close()
        try:
            yield
        finally:
            self.serve()

    @contextmanager
    def database_down(self, server):
        name = self.value("SELECT current_database()")
        query(server.url, f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        try:
            sql = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s"
            query(server.url, sql, name)
            yield
        finally:
            query(server.url, f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
            wait_until(self.is_up)
