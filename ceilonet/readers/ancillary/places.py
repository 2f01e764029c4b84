"""Where a sounding or a sun photometer's readings were taken."""

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.text import spreadsheet

#: Degrees north and east.
Position = tuple[float, float]
_EARTH_RADIUS = 6.371e6  # m
_COLUMN = r"(site_)?{}(_degrees)?"


def checked(latitude: float, longitude: float) -> Position | None:
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 360 else None


def in_table(content: str) -> Position | None:
    """That of a table's first row."""
    try:
        sheet = spreadsheet.parse(content[:30_000], _COLUMN.format("latitude"))
    except ReadError:
        return None
    columns = (sheet.find(_COLUMN.format(name)) or "" for name in ("latitude", "longitude"))
    return checked(*(float(sheet.numbers(c)[0]) for c in columns)) if sheet.rows else None


def distance(one: Position, other: Position) -> float:
    """Along the great circle, m: cos(d / R) = sin a sin b + cos a cos b cos(difference east)."""
    (a, east), (b, other_east) = np.radians([one, other])
    cosine = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(east - other_east)
    return _EARTH_RADIUS * float(np.arccos(np.clip(cosine, -1, 1)))
