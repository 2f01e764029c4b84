"""Reader of a Halo StreamLine Doppler lidar's vertical stares (.hpl) and noise measurements.

The doppy package is not used, because it silently drops everything after a damaged line and takes
150 MiB to import. This reader drops only the damaged ray.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.errors import ReadError
from ceilonet.model.units import DAY, HOUR

#: Matches the first line of a Doppler lidar's ray: decimal hour, azimuth and elevation.
_RAY = re.compile(r"^ *(\d+\.\d+) +(-?\d+\.\d+) +(-?\d+\.\d+).*\n", re.M)
_BACKGROUND = re.compile(r"Background_(\d{6}-\d{6})\.txt", re.I)
#: The two formulas by which a header gives the range of a gate's centre, without their spaces.
_ADJACENT_GATES = re.compile(r"\(rangegate\+(\d*\.?\d+)\)[*x]gatelength")
_OVERLAPPING_GATES = re.compile(r"gatelength/2(?:\.0*)?\+\(?rangegate[*x](\d*\.?\d+)\)?")
_MAX_RANGE = 30_000.0  # Twice the range at which a Halo lidar's next pulse leaves (10 kHz), m.
_MAX_ZENITH_ANGLE = 15.0  # Greatest tilt of a stare, degrees. The doppy package has the same limit.
_POINTING_TOLERANCE = 2.0  # Rays within this angle of a direction point that way, deg. Hand-set.


@dataclass(frozen=True)
class Stare:
    """The rays of a Doppler lidar in one direction near the zenith, in order of time."""

    seconds: Floats  # The time of each ray (ray,), in seconds since 1970 UTC.
    height: Floats  # The height of each range gate above the lidar (gate,), m.
    velocity: Floats  # The upward velocity (ray, gate), m s-1.
    intensity: Floats  # The signal-to-noise ratio plus 1 (ray, gate).
    backscatter: Floats  # The firmware's attenuated backscatter (ray, gate), m-1 sr-1.
    tilt: float = 0.0  # Zenith angle, degrees. The velocity includes the wind times its tangent.


@dataclass(frozen=True)
class Background:
    """A Doppler lidar's measured noise power in each gate, by which it divides later signals."""

    seconds: float
    power: Floats


def _seconds(text: str, layout: str) -> float:
    return datetime.strptime(text, layout).replace(tzinfo=UTC).timestamp()


def recognise(content: str) -> bool:
    return all(key in content[:2000].lower() for key in ("number of gates:", "scan type:"))


def _parse_ray(text: str, count: int) -> Floats | None:
    """Return a ray's velocity, intensity and backscatter (gate, 3), or None if it is damaged."""
    try:
        values = np.array(text.split(), float).reshape(count, -1)
    except ValueError:
        return None
    complete = values.shape[1] >= 4 and np.array_equal(values[:, 0], np.arange(count))
    return values[:, 1:4].astype(np.float32) if complete and np.isfinite(values).all() else None


def _header(head: str, key: str, parse: Callable[[str], float] = float) -> float:
    if (line := re.search(rf"^ *{re.escape(key)}:(.*)$", head, re.M | re.I)) is None:
        raise ReadError(f"its header lacks the line '{key}'")
    try:
        return parse(line[1].strip())
    except ValueError:
        raise ReadError(f"'{key}' in its header cannot be '{line[1].strip()[:40]}'") from None


def _ranges(head: str, scan: str) -> Floats:
    """Return the range (gate,) of each gate's centre, in m, by the formula in the header."""
    count, length = _header(head, "Number of gates", int), _header(head, "Range gate length (m)")
    if not (0 < count < 20_000 and 0 < length < 1000):
        raise ReadError(f"its header gives {count} gates of {length:g} m")
    gate, line = np.arange(count), re.search(r"of gate\) *=(.*)", head, re.I)
    formula = "".join(line[1].lower().split()) if line else ""
    if match := _OVERLAPPING_GATES.fullmatch(formula):
        return length / 2 + gate * float(match[1])
    if line and not (match := _ADJACENT_GATES.fullmatch(formula)):
        raise ReadError(f"its range formula '{line[1].strip()[:60]}' is not known")
    # The scan's name decides only if the formula is missing, or gives an impossible range.
    overlapping = re.search(r"(?<!non[ _-])\boverlapping", scan, re.I)
    if overlapping and (not line or count * length > _MAX_RANGE):
        return length / 2 + gate * length / max(_header(head, "Gate length (pts)"), 1)
    return (gate + (float(match[1]) if match else 0.5)) * length


def _staring(azimuth: Floats, elevation: Floats, scan: str) -> tuple[Mask, float]:
    """Return which rays point in the direction of most rays, and its zenith angle in degrees."""
    offset = (90 - elevation) * np.exp(1j * np.radians(azimuth))  # East and north of the zenith.
    for direction in (0, complex(np.median(offset.real), np.median(offset.imag))):
        aligned, tilt = np.abs(offset - direction) <= _POINTING_TOLERANCE, round(abs(direction), 1)
        if aligned.mean() > 0.5 and tilt <= _MAX_ZENITH_ANGLE:
            return aligned, tilt
    angle = f"an elevation of {np.median(elevation):g} degrees"
    raise ReadError(f"it is a {scan[:30]} scan at {angle}, and no vertical stare")


def decode(content: str, rejected: Counter[str]) -> Stare:
    # The lidar's computer writes the decimal mark of its locale.
    head, _, body = content.replace(",", ".").partition("\n****")
    start = _header(head, "Start time", lambda text: _seconds(text[:17], "%Y%m%d %H:%M:%S"))
    scan = "".join(re.findall(r"^ *Scan type:(.*)", head, re.M | re.I)).strip()
    ranges = _ranges(head, scan)
    if not (parts := _RAY.split(body.replace("\0", ""))[1:]):
        raise ReadError("it holds no whole ray")
    hours, azimuth, elevation = (np.array(parts[column::4], float) for column in range(3))
    aligned, tilt = _staring(azimuth, elevation, scan)
    rays = {at: _parse_ray(parts[4 * at + 3], len(ranges)) for at in np.flatnonzero(aligned)}
    kept = {at: ray for at, ray in rays.items() if ray is not None}
    rejected += Counter({"not vertical": int((~aligned).sum()), "damaged": len(rays) - len(kept)})
    if not kept:
        raise ReadError("it holds no whole ray")
    # A ray's time is an hour of the day, taken from 1 h before the file's start to 23 h after it.
    seconds = start + (hours[list(kept)] * HOUR - start + HOUR) % DAY - HOUR
    seconds, order = np.unique(seconds, return_index=True)
    radial, intensity, backscatter = np.array(list(kept.values()))[order].transpose(2, 0, 1)
    cosine = float(np.cos(np.radians(tilt)))
    return Stare(seconds, ranges * cosine, radial / cosine, intensity, backscatter, tilt)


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
