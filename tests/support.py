"""Helpers for tests that use real files, a real PostgreSQL and real processes."""

import json
import os
import socket
import subprocess
import sys
import time
from functools import lru_cache
from pathlib import Path

import numpy as np
import psycopg2

from ceilonet.model.configuration.station import Station
from ceilonet.model.profiles import Profiles, Setup, blank_records, range_axis
from ceilonet.retrieval import chain
from ceilonet.simulation import CHM15K, Scene, Site, simulate
from tests import forked

ROOT = Path(__file__).parents[1]
SAMPLES = Path(os.environ.get("CEILONET_SAMPLES", ROOT.parent / "shared" / "data"))
SITE = Site(50.0, 10.0, 100.0)
COMMAND = [sys.executable, "-m", "ceilonet"]
#: libfaketime's settings for a wrong system clock. Python's timeouts need the monotonic one intact.
WALL_CLOCK_ONLY = {
    "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    "FAKETIME_FORCE_MONOTONIC_FIX": "0",
    "NO_FAKE_STAT": "1",
}
PRODUCT_VIEWS = (
    "mlh",
    "mlh_candidates",
    "elevated_layers",
    "cloud_base",
    "backscatter",
    "aerosol_column",
)
#: A name that is a formula, markup, SQL, a path and mathtext unless it stays text.
HOSTILE = "=<b>Zürich</b>; '--/../$x^$"


def simulated(lidar=CHM15K, weather="clear", start="2024-06-15T10:00:00", hours=1.0, **scene):
    """Return a simulation. It is cached, so its arrays are read-only."""
    site, step = scene.pop("site", SITE), scene.pop("step_s", 30)
    return _simulated(lidar, site, Scene(weather, **scene), str(start), hours, step)


@lru_cache(32)
def _simulated(lidar, site, scene, start, hours, step):
    sim = simulate(lidar, site, scene, start=start, hours=hours, step_s=step)
    for value in vars(sim).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return sim


def as_profiles(sim):
    """A simulation as the readers would give it, without the detour through a file."""
    records = blank_records(len(sim))
    records["time"], records["tilt"] = sim.time, sim.lidar.tilt
    records["internal_temperature"] = sim.temperature
    model = sim.lidar.name
    nominal = {"CHM15k": 3e11, "CL61": 1.0}.get(model, 1e8)
    setup = Setup(model, range_axis(sim.range), nominal, sim.lidar.wavelength, **vars(sim.site))
    return Profiles(setup, records, sim.signal)


def retrieve(sim, constant=None, **settings):
    station = Station(calibration_constant=constant or sim.lidar.constant, overrides=settings)
    return chain.run([as_profiles(sim)], station)


def per_interval(values, profiles=10):
    return values.reshape(-1, profiles, *values.shape[1:]).mean(axis=1)


def ceilonet(*arguments, status=0, timeout=120, workers=False, **options):
    """Run a command. Unless `workers` is set, its jobs run in the command's own process."""
    words = list(map(str, arguments))
    if options.keys() <= {"cwd"}:
        done = forked.run(words, timeout, options.get("cwd") or Path.cwd(), workers)
    else:
        options |= {"capture_output": True, "text": True, "timeout": timeout}
        done = subprocess.run([*COMMAND, *words], **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def wait_until(condition, seconds=60.0):
    """The limit only keeps a broken run from hanging; it is no measure of speed."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def query(url, sql, *values):
    connection = psycopg2.connect(url, connect_timeout=10, options="-c timezone=UTC")
    try:
        connection.autocommit = True
        with connection.cursor() as cursor:
            cursor.execute(sql, values or None)
            return cursor.fetchall() if cursor.description is not None else None
    finally:
        connection.close()


def toml(values, prefix=""):
    tables = {key: value for key, value in values.items() if isinstance(value, dict)}
    lines = [
        f"{k} = {json.dumps(v)}" for k, v in values.items() if k not in tables and v is not None
    ]
    for key, table in tables.items():
        name = f"{prefix}{json.dumps(key, ensure_ascii=False)}"
        lines += [f"[{name}]", toml(table, f"{name}.")]
    return "\n".join(lines) + "\n"


class Network:
    """A configuration with its inboxes, and the daemons that run on it."""

    def __init__(self, folder, url, workers=False):
        self.folder, self.url, self.workers = folder, url, workers
        self.config = folder / "ceilonet.toml"
        self.daemons = []
        folder.mkdir(exist_ok=True)

    def configure(self, stations=("a",), **settings):
        stations = stations if isinstance(stations, dict) else {name: {} for name in stations}
        self.stations = {
            n: {"inbox": str(self.inbox(n)), "auto_calibrate": False, **own}
            for n, own in stations.items()
        }
        defaults = {
            "database_url": self.url,
            "workers": 1,
            "metar": False,
            "stations": self.stations,
        }
        self.config.write_text(toml(defaults | settings), encoding="utf-8")
        return self

    def inbox(self, station="a"):
        folder = self.folder / "inbox" / station.replace("/", "_")
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def command(self, *arguments, **options):
        return ceilonet(*arguments, "--config", self.config, workers=self.workers, **options)

    def once(self, **options):
        return self.command("run", "--once", **options)

    def start(self, wait=True, env=None, prefix=(), workers=False):
        """Start a daemon. With `workers`, it is started as a user would, with worker processes."""
        connections, log = len(self.events("database connected")), self.folder / "log"
        words, environment = ["run", "--config", str(self.config)], os.environ | (env or {})
        if workers or self.workers:
            with log.open("a") as file:
                command = [*prefix, *COMMAND, *words]
                daemon = subprocess.Popen(command, stderr=file, env=environment)
        else:
            daemon = forked.Command(words, [os.devnull, log], Path.cwd(), environment)
        self.daemons.append(daemon)
        if wait:
            wait_until(lambda: len(self.events("database connected")) > connections)
        return daemon

    def events(self, name=None):
        log = self.folder / "log"
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        records = [json.loads(line) for line in lines if line.startswith("{")]
        return [record for record in records if name in (None, record["event"])]

    def close(self):
        for daemon in self.daemons:
            daemon.terminate()
        for daemon in self.daemons:
            try:
                daemon.wait(15)
            except subprocess.TimeoutExpired:
                daemon.kill()

    def rows(self, sql, *values):
        return query(self.url, sql, *values)

    def value(self, sql, *values):
        return self.rows(sql, *values)[0][0]

    def settle(self, profiles):
        """Wait until this many profiles are processed and nothing is pending."""
        sql = """
            SELECT (SELECT count(*) FROM cloud_base) >= %s AND sum(pending + parked) = 0
            FROM station_status
        """

        def done():
            try:
                return self.value(sql, profiles)
            except psycopg2.Error:
                return False

        wait_until(done)

    def contents(self, station="a"):
        """Each product view's row count and checksum, leaving out the ids."""
        sql = """
            SELECT count(*), md5(string_agg(row, '' ORDER BY row)) FROM (
                SELECT (to_jsonb(v) - 'station' - 'provenance')::text AS row
                FROM {} v WHERE station = %s) AS rows
        """
        return {view: self.rows(sql.format(view), station)[0] for view in PRODUCT_VIEWS}

    def column(self, view, name, station, order="time"):
        rows = self.rows(f"SELECT {name} FROM {view} WHERE station = %s ORDER BY {order}", station)
        return np.array([row[0] for row in rows], np.float32)
