"""Reader of a Halo StreamLine Doppler lidar's vertical stares (.hpl) and noise measurements.

The doppy package is not used, because it silently drops everything after a damaged line and takes
150 MiB to import. This reader drops only the damaged ray.
"""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.errors import ReadError
from ceilonet.model.units import DAY, HOUR

#: Matches the first line of a Doppler lidar's ray: decimal hour, azimuth and elevation.
_RAY = re.compile(r"^ *(\d+\.\d+) +-?\d+\.\d+ +(-?\d+\.\d+).*\n", re.M)
_BACKGROUND = re.compile(r"Background_(\d{6}-\d{6})\.txt", re.I)
_MAX_ZENITH_ANGLE = 2.0  # In a ray tilted more, wind biases vertical velocity, degrees. Hand-set.


@dataclass(frozen=True)
class Stare:
    """The vertical rays of a Doppler lidar, in order of time."""

    seconds: Floats  # The time of each ray (ray,), in seconds since 1970 UTC.
    height: Floats  # The height of each range gate above the lidar (gate,), m.
    velocity: Floats  # The upward velocity (ray, gate), m s-1.
    intensity: Floats  # The signal-to-noise ratio plus 1 (ray, gate).
    backscatter: Floats  # The firmware's attenuated backscatter (ray, gate), m-1 sr-1.


@dataclass(frozen=True)
class Background:
    """A Doppler lidar's measured noise power in each gate, by which it divides later signals."""

    seconds: float
    power: Floats


def _seconds(text: str, layout: str) -> float:
    return datetime.strptime(text, layout).replace(tzinfo=UTC).timestamp()


def recognise(content: str) -> bool:
    return "Number of gates:" in content[:2000] and "Scan type:" in content[:2000]


def _parse_ray(text: str, count: int) -> Floats | None:
    """Return a ray's velocity, intensity and backscatter (gate, 3), or None if it is damaged."""
    try:
        values = np.array(text.split(), float).reshape(count, -1)
    except ValueError:
        return None
    complete = values.shape[1] >= 4 and np.array_equal(values[:, 0], np.arange(count))
    return values[:, 1:4].astype(np.float32) if complete and np.isfinite(values).all() else None


def decode(content: str, rejected: Counter[str]) -> Stare:
    head, _, body = content.partition("\n****")
    header = {key: text.strip() for key, text in re.findall(r"^(.+?):(.*)$", head, re.M)}
    try:
        count, length = int(header["Number of gates"]), float(header["Range gate length (m)"])
        start = _seconds(header["Start time"][:17], "%Y%m%d %H:%M:%S")
        scan = header["Scan type"]
    except (KeyError, ValueError):
        raise ReadError("its header lacks the gates or the start time") from None
    if not (0 < count < 20_000 and 0 < length < 1000):
        raise ReadError(f"its header gives {count} gates of {length:g} m")
    parts = _RAY.split(body.replace("\0", ""))[1:]
    hours, elevation = np.array(parts[::3], float), np.array(parts[1::3], float)
    vertical = np.abs(elevation - 90) <= _MAX_ZENITH_ANGLE
    if len(hours) and vertical.mean() <= 0.5:
        angle = f"an elevation of {np.median(elevation):g} degrees"
        raise ReadError(f"it is a {scan[:30]} scan at {angle}, and no vertical stare")
    rays = {at: _parse_ray(parts[3 * at + 2], count) for at in np.flatnonzero(vertical).tolist()}
    kept = {at: ray for at, ray in rays.items() if ray is not None}
    rejected += Counter({"not vertical": int((~vertical).sum()), "damaged": len(rays) - len(kept)})
    if not kept:
        raise ReadError("it holds no whole ray")
    # A ray's time is an hour of the day, taken from 1 h before the file's start to 23 h after it.
    seconds = start + (hours[list(kept)] * HOUR - start + HOUR) % DAY - HOUR
    seconds, order = np.unique(seconds, return_index=True)
    # Range gates that overlap each other are spaced by one digitiser sample, not by their length.
    spacing = length
    if "overlapping" in scan.lower() and header.get("Gate length (pts)", "").isdigit():
        spacing /= max(int(header["Gate length (pts)"]), 1)
    height = length / 2 + np.arange(count) * spacing
    return Stare(seconds, height, *np.array(list(kept.values()))[order].transpose(2, 0, 1))


def is_background(name: str) -> bool:
    return _BACKGROUND.match(name) is not None


def decode_background(content: str, name: str) -> Background:
    """Parse a Halo lidar's noise measurement, even if its numbers have no separators."""
    power = np.array(re.findall(r"\d+\.\d{1,6}", content.replace(",", ".")), float)
    try:
        seconds = _seconds(_BACKGROUND.findall(name)[0], "%d%m%y-%H%M%S")
    except ValueError:
        raise ReadError("its name holds no date as Background_DDMMYY-hhmmss.txt") from None
    if len(power) < 10 or not (power > 0).all():
        raise ReadError("it holds no background profile")
    return Background(seconds, power)
