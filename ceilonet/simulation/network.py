"""The demo's three simulated stations, and the files that their instruments write."""

import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ceilonet.simulation.formats.chm15k import append_chm15k, write_chm15k
from ceilonet.simulation.formats.cl31 import cl31_log
from ceilonet.simulation.forward import simulate
from ceilonet.simulation.instruments.lidar import CHM15K, CL31, Lidar
from ceilonet.simulation.sky.scene import ElevatedLayer, Scene, Site

STEP = np.timedelta64(30, "s")  # Time between two simulated profiles.
_FILE_LENGTH = np.timedelta64(6, "h")  # Period that one simulated file covers.


@dataclass(frozen=True)
class SimulatedStation:
    name: str
    lidar: Lidar
    site: Site
    scene: Scene

    def write(self, root: Path, start: np.datetime64, hours: float) -> None:
        """Simulate a period, and write or extend the native files in the station's inbox."""
        inbox = root / "inbox" / self.name
        inbox.mkdir(parents=True, exist_ok=True)
        day = simulate(self.lidar, self.site, self.scene, start, hours)
        file_starts = day.time - STEP - (day.time - STEP - np.datetime64(0, "s")) % _FILE_LENGTH
        for file_start in np.unique(file_starts):
            part = day[file_starts == file_start]
            stem = str(file_start.astype("datetime64[h]")).replace("T", "_")
            if self.lidar is CL31:
                with (inbox / f"{stem}.dat").open("ab") as log:
                    log.write(cl31_log(part))
            else:
                path = inbox / f"{stem}.nc"
                (append_chm15k if path.exists() else write_chm15k)(part, path)


STATIONS = (
    SimulatedStation(
        "sim-fairweather",
        CHM15K,
        Site(52.2, 14.1, 100),
        Scene("cumulus", seed=1, elevated_layer=ElevatedLayer(2600, 300, 4e-7)),
    ),
    SimulatedStation("sim-fog", CL31, Site(48.4, 11.8, 450), Scene("fog", seed=2)),
    SimulatedStation("sim-rain", CHM15K, Site(53.6, 8.0, 10), Scene("rain", seed=3)),
)


def configuration(http: str | None) -> str:
    lines = ["# A simulated network.", 'data_dir = "data"']
    lines += [f"http = '{http}'"] if http else []
    for station in STATIONS:
        lines += [
            f"\n[stations.{station.name}]",
            f'inbox = "inbox/{station.name}"',
            f"latitude = {station.site.latitude}",
            f"longitude = {station.site.longitude}",
            f"altitude = {station.site.altitude}",
            f"calibration_constant = {station.lidar.constant:.3e}",
        ]
    return "\n".join(lines) + "\n"


def append_in_real_time(root: Path, written: np.datetime64, done: threading.Event) -> None:
    """Add simulated profiles to the demo stations' files in real time, until told to stop."""
    while not done.wait(1):
        if (steps := int((np.datetime64("now", "s") - written) // STEP)) > 0:
            for station in STATIONS:
                station.write(root, written, hours=steps * STEP / np.timedelta64(1, "h"))
            written += steps * STEP
