"""Reader of the University of Wyoming's soundings as a text list, with or without HTML."""

import re
from collections import Counter
from datetime import datetime

import numpy as np

from ceilonet.model.context import Sounding
from ceilonet.readers.ancillary.levels import assemble
from ceilonet.readers.ancillary.places import Position, valid_position
from ceilonet.text import spreadsheet

_TITLE = re.compile(
    r"Observations (?:for Station \S+ )?at (\d\d) ?(?:Z|UTC) (\d\d) (\w{3}) (\d{4})", re.I
)
_HEADING = re.compile(r"^ +PRES +HGHT +TEMP.*$", re.M)
_WIDTH = 7  # The width of a column in Wyoming's text list, in characters.
_KNOT = 0.514444  # One knot in m s-1.


def recognise(content: str) -> bool:
    return _HEADING.search(content) is not None


def position(content: str) -> Position | None:
    north, east = (re.search(rf"{n}itude: *(-?\d+\.\d+)", content, re.I) for n in ("lat", "long"))
    return valid_position(float(north[1]), float(east[1])) if north and east else None


def _from_list(title: re.Match[str], text: str, rejected: Counter[str]) -> list[Sounding]:
    if (heading := _HEADING.search(text)) is None:
        raise ValueError("no table")
    names = heading[0].split()
    wind = "SKNT" if "SKNT" in names else "SPED"
    places = [names.index(name) * _WIDTH for name in ("PRES", "HGHT", "TEMP", "DWPT", "RELH", wind)]
    lines = re.findall(r"^ {0,4}\d+\.\d [ \d.-]+$", text[heading.end() :], re.M)
    table = np.array([[float(ln[a : a + _WIDTH].strip() or "nan") for a in places] for ln in lines])
    table = table.reshape(-1, 6) * [1, 1, 1, 1, 1, _KNOT if wind == "SKNT" else 1]
    month = spreadsheet.MONTHS.index(title[3].lower()) + 1
    moment = datetime(int(title[4]), month, int(title[2]), int(title[1]))  # noqa: DTZ001
    return assemble(np.datetime64(moment, "s"), table, rejected)


def decode(content: str, rejected: Counter[str]) -> list[Sounding]:
    titles, soundings = list(_TITLE.finditer(content)), []
    if not titles:
        rejected["no title such as 'Observations at 00Z 04 May 1999'"] += 1
    for title, end in zip(titles, [*(t.start() for t in titles[1:]), None], strict=False):
        try:
            soundings += _from_list(title, content[title.end() : end], rejected)
        except ValueError:
            rejected["damaged sounding"] += 1
    return soundings
