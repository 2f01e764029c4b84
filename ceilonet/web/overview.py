"""The network at a glance: stations in order of need, and their places on a map."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

Row = Mapping[str, Any]
#: Worst first.
STATES = ("failing", "no_data", "stale", "alarm", "ok", "retired")
#: Viridis at five heights from the ground to SCALE_TOP m.
COLOURS = ((68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (253, 231, 37))
SCALE_TOP = 2000
WIDTH, HEIGHT = 600, 400


def worst_first(rows: Sequence[Row]) -> list[Row]:
    def need(row: Row) -> tuple[int, bool, str]:
        return STATES.index(row["state"]), not row["problems"], row["station"].casefold()

    return sorted(rows, key=need)


def age(time: datetime | None) -> str | None:
    if time is None:
        return None
    minutes = max((datetime.now(UTC) - time).total_seconds() / 60, 0)
    if minutes < 120:
        return f"{minutes:.0f} min"
    return f"{minutes / 60:.0f} h" if minutes < 2880 else f"{minutes / 1440:.0f} d"


def colour(height: float) -> str:
    stops = np.linspace(0, SCALE_TOP, len(COLOURS))
    return "#" + "".join(
        f"{round(np.interp(height, stops, c)):02x}" for c in zip(*COLOURS, strict=True)
    )


@dataclass(frozen=True)
class Map:
    """In the picture's own units. A station without a current mixing height has no colour."""

    points: list[tuple[float, float, str | None, Row]]
    meridians: list[tuple[float, str]]
    parallels: list[tuple[float, str]]


def _lines(middle: float, span: float) -> list[float]:
    step = next((s for s in (0.25, 0.5, 1, 2, 5, 10, 20) if span / s <= 8), 60)
    return [
        n * step
        for n in range(
            math.ceil((middle - span / 2) / step), math.floor((middle + span / 2) / step) + 1
        )
    ]


def chart(rows: Sequence[Row]) -> Map | None:
    placed = [row for row in rows if row["latitude"] is not None and row["longitude"] is not None]
    if not placed:
        return None
    north, east = np.array([(row["latitude"], row["longitude"] % 360) for row in placed]).T
    # The map is cut in the widest gap, wherever on the globe that is.
    ordered = np.sort(east)
    west = ordered[(np.diff(ordered, append=ordered[0] + 360).argmax() + 1) % len(east)]
    east = west + (east - west) % 360
    latitude, longitude = ((a.max() + a.min()) / 2 for a in (north, east))
    narrowing = max(math.cos(math.radians(latitude)), 0.2)
    scale = 0.85 * min(WIDTH / max(np.ptp(east) * narrowing, 1), HEIGHT / max(np.ptp(north), 1))

    def x(degrees: float) -> float:
        return round(float(WIDTH / 2 + (degrees - longitude) * narrowing * scale), 1)

    def y(degrees: float) -> float:
        return round(float(HEIGHT / 2 - (degrees - latitude) * scale), 1)

    def fill(row: Row) -> str | None:
        current = row["state"] not in ("stale", "no_data", "retired") and row["mlh_m"] is not None
        return colour(row["mlh_m"]) if current else None

    def label(degrees: float, sides: str) -> str:
        degrees = (degrees + 180) % 360 - 180
        return f"{abs(degrees):g}°{sides[degrees < 0]}"

    return Map(
        [(x(e), y(n), fill(row), row) for n, e, row in zip(north, east, placed, strict=True)][::-1],
        [(x(d), label(d, "EW")) for d in _lines(longitude, WIDTH / narrowing / scale)],
        [(y(d), label(d, "NS")) for d in _lines(latitude, HEIGHT / scale) if abs(d) <= 90],
    )
