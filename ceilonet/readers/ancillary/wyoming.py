"""Reader of the University of Wyoming's soundings: CSV, or a text list with or without HTML."""

import re
from collections import Counter
from datetime import datetime

import numpy as np

from ceilonet.model.context import Sounding
from ceilonet.readers.ancillary.levels import assemble
from ceilonet.readers.ancillary.places import Position, table_position, valid_position
from ceilonet.text import spreadsheet

_CSV_COLUMNS = (
    "pressure_hpa",
    "geopotential_height_m",
    "temperature_c",
    "dew_point_temperature_c",
    "relative_humidity",
    "wind_speed_m_s",
)
_TITLE = re.compile(
    r"Observations (?:for Station \S+ )?at (\d\d) ?(?:Z|UTC) (\d\d) (\w{3}) (\d{4})", re.I
)
_HEADING = re.compile(r"^ +PRES +HGHT +TEMP.*$", re.M)
_WIDTH = 7  # The width of a column in Wyoming's text list, in characters.
_KNOT = 0.514444  # One knot in m s-1.
_LAUNCH_GAP = np.timedelta64(1800, "s")  # Rows further apart in time belong to different soundings.


def _is_csv(content: str) -> bool:
    return "pressure_hpa" in content[:2000].lower()


def recognise(content: str) -> bool:
    return _is_csv(content) or _HEADING.search(content) is not None


def position(content: str) -> Position | None:
    if _is_csv(content):
        return table_position(content)
    north, east = (re.search(rf"{n}itude: *(-?\d+\.\d+)", content, re.I) for n in ("lat", "long"))
    return valid_position(float(north[1]), float(east[1])) if north and east else None


def _from_csv(content: str, rejected: Counter[str]) -> list[Sounding]:
    sheet = spreadsheet.parse(content, "pressure_hpa")
    time = spreadsheet.to_times(sheet.texts("time"))
    table = np.column_stack([sheet.numbers(name) for name in _CSV_COLUMNS])
    dated = ~np.isnat(time)
    rejected += Counter({"level without a time": int((~dated).sum())})
    time, table = time[dated], table[dated]
    launches = np.split(np.arange(len(time)), np.flatnonzero(abs(np.diff(time)) > _LAUNCH_GAP) + 1)
    return [s for r in launches if len(r) for s in assemble(time[r[0]], table[r], rejected)]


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
    if _is_csv(content):
        return _from_csv(content, rejected)
    titles, soundings = list(_TITLE.finditer(content)), []
    if not titles:
        rejected["no title such as 'Observations at 00Z 04 May 1999'"] += 1
    for title, end in zip(titles, [*(t.start() for t in titles[1:]), None], strict=False):
        try:
            soundings += _from_list(title, content[title.end() : end], rejected)
        except ValueError:
            rejected["damaged sounding"] += 1
    return soundings
