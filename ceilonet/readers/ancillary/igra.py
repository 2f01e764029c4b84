"""Reader of the fixed-width soundings of the Integrated Global Radiosonde Archive, version 2."""

import re
from collections import Counter

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.context import Sounding
from ceilonet.model.units import DAY, HOUR
from ceilonet.readers.ancillary.levels import assemble
from ceilonet.readers.ancillary.places import Position, valid_position

_HEADER = re.compile(r"^#\w{11} (\d{4}) (\d\d) (\d\d) (\d\d) ([ \d]{4}) ([ \d]{4}) .*$", re.M)
#: Where an IGRA2 line has pressure, height, temperature, dew point depression, humidity and wind.
_COLUMNS = ((9, 15), (16, 21), (22, 27), (34, 39), (28, 33), (46, 51))
_SCALES = np.array([0.01, 1, 0.1, 0.1, 0.1, 0.1])  # IGRA2's units in hPa, m, °C, K, % and m s-1.
_MISSING = (-9999, -8888)


def recognise(content: str) -> bool:
    return _HEADER.search(content, 0, 4096) is not None


def position(content: str) -> Position | None:
    header = _HEADER.search(content)
    place = header and re.search(r"(-?\d+) +(-?\d+) *$", header[0][55:71])
    return valid_position(int(place[1]) / 1e4, int(place[2]) / 1e4) if place else None


def _launch_time(header: re.Match[str]) -> np.datetime64:
    """Return a radiosonde's launch time, or its scheduled hour if the launch time is missing."""
    day = np.datetime64(f"{header[1]}-{header[2]}-{header[3]}", "s")
    hour, (release_hour, minute) = int(header[4]), divmod(int(header[5]), 100)
    if hour > 23 and release_hour > 23:
        raise ValueError("no time")
    release = release_hour * HOUR + (minute if minute < 60 else 0) * 60
    if hour > 23 or release_hour > 23:
        return day + np.timedelta64(release if hour > 23 else hour * HOUR, "s")
    lead = (release - hour * HOUR + DAY // 2) % DAY - DAY // 2
    return day + np.timedelta64(hour * HOUR + lead, "s")


def _table(lines: list[str]) -> Floats:
    values = np.array([[int(line[a:b]) for a, b in _COLUMNS] for line in lines], float)
    table: Floats = np.where(np.isin(values, _MISSING), np.nan, values).reshape(-1, 6) * _SCALES
    table[:, 3] = table[:, 2] - table[:, 3]
    return table


def decode(content: str, rejected: Counter[str]) -> list[Sounding]:
    headers, soundings = list(_HEADER.finditer(content)), []
    for header, end in zip(headers, [*(h.start() for h in headers[1:]), None], strict=True):
        lines = [line for line in content[header.end() : end].split("\n") if line.strip()]
        try:
            if len(lines) < (count := int(header[6])):
                rejected["sounding cut short"] += 1
            else:
                soundings += assemble(_launch_time(header), _table(lines[:count]), rejected)
        except ValueError:
            rejected["damaged sounding"] += 1
    return soundings
