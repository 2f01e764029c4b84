"""The demo's simulated stations, and the files that their instruments write."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ceilonet.simulation.formats.chm15k import append_chm15k, write_chm15k
from ceilonet.simulation.formats.cl31 import cl31_log
from ceilonet.simulation.forward import simulate
from ceilonet.simulation.instruments.lidar import CHM15K, CL31, Lidar
from ceilonet.simulation.sky.scene import ElevatedLayer, Scene, Site, Weather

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

#: The sites that a live demo adds, each with its weather.
_FURTHER: tuple[tuple[str, Site, Weather], ...] = (
    ("sim-coast", Site(51.2, 3.2, 10), "clear"),
    ("sim-delta", Site(52.0, 4.9, 0), "cumulus"),
    ("sim-hills", Site(50.4, 6.5, 550), "clear"),
    ("sim-valley", Site(50.0, 9.0, 120), "cumulus"),
    ("sim-overcast", Site(51.6, 10.2, 250), "stratus"),
    ("sim-forest", Site(50.3, 12.9, 700), "clear"),
    ("sim-plain", Site(51.9, 16.0, 80), "clear"),
)
_PLUME_SPEED = 1.5  # Eastward speed of the demo's plume, in degrees of longitude per hour.


def under_plume(
    stations: Sequence[SimulatedStation], start: np.datetime64
) -> list[SimulatedStation]:
    """Return stations that a sinking plume crosses from the west, reaching the first at `start`."""
    west, crossed = min(station.site.longitude for station in stations), []
    for station in stations:
        delay = round(3600 * (station.site.longitude - west) / _PLUME_SPEED)
        height = 5300 - station.site.altitude
        plume = ElevatedLayer(height, 500, 3e-6, str(start + delay), hours=9, descent=1000)
        crossed.append(replace(station, scene=replace(station.scene, elevated_layer=plume)))
    return crossed


def live_stations(now: np.datetime64) -> list[SimulatedStation]:
    """Return ten stations, the last of which a plume has reached two hours before `now`."""
    lidar = replace(CHM15K, gates=500)
    further = [
        SimulatedStation(name, lidar, site, Scene(weather, seed))
        for seed, (name, site, weather) in enumerate(_FURTHER, 4)
    ]
    return under_plume([*STATIONS, *further], now - np.timedelta64(630, "m"))


def configuration(stations: Sequence[SimulatedStation], http: str | None) -> str:
    """Return the configuration of a live network with a site at `http`, or else of a past day."""
    lines = ["# A simulated network.", 'data_dir = "data"']
    lines += [
        f"http = '{http}'" if http else "stale_after = 2e9  # The simulated day is long past."
    ]
    for station in stations:
        lines += [
            f"\n[stations.{station.name}]",
            f'inbox = "inbox/{station.name}"',
            f"latitude = {station.site.latitude}",
            f"longitude = {station.site.longitude}",
            f"altitude = {station.site.altitude}",
            f"calibration_constant = {station.lidar.constant:.3e}",
        ]
    return "\n".join(lines) + "\n"


def append_in_real_time(
    stations: Sequence[SimulatedStation], root: Path, written: np.datetime64, done: threading.Event
) -> None:
    """Add simulated profiles to the demo stations' files in real time, until told to stop."""
    while not done.wait(1):
        if (steps := int((np.datetime64("now", "s") - written) // STEP)) > 0:
            for station in stations:
                station.write(root, written, hours=steps * STEP / np.timedelta64(1, "h"))
            written += steps * STEP
