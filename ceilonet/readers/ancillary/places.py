"""The position at which a sounding or a sun photometer's readings were taken."""

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.text import spreadsheet

Position = tuple[float, float]  # Latitude and longitude, in degrees north and east.
_EARTH_RADIUS = 6.371e6  # The mean radius of the Earth, m.
_COLUMN = r"(site_)?{}(_degrees)?"


def valid_position(latitude: float, longitude: float) -> Position | None:
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 360 else None


def table_position(content: str) -> Position | None:
    """Return the position in the first row of a table, or None if it has no valid position."""
    try:
        sheet = spreadsheet.parse(content[:30_000], _COLUMN.format("latitude"))
    except ReadError:
        return None
    columns = (sheet.find(_COLUMN.format(name)) or "" for name in ("latitude", "longitude"))
    return valid_position(*(float(sheet.numbers(c)[0]) for c in columns)) if sheet.rows else None


def distance(start: Position, end: Position) -> float:
    """Return the great-circle distance in m, by the spherical law of cosines."""
    (lat1, lon1), (lat2, lon2) = np.radians([start, end])
    cosine = np.sin(lat1) * np.sin(lat2) + np.cos(lat1) * np.cos(lat2) * np.cos(lon1 - lon2)
    return _EARTH_RADIUS * float(np.arccos(np.clip(cosine, -1, 1)))
