"""The ordering of stations by the severity of their state, and the formatting of data ages."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

Row = dict[str, Any]
STATES = ("failing", "no_data", "stale", "alarm", "ok", "retired")  # Station states, worst first.


def worst_first(rows: Sequence[Row]) -> list[Row]:
    def severity(row: Row) -> tuple[int, bool, str]:
        return STATES.index(row["state"]), not row["problems"], row["station"].casefold()

    return sorted(rows, key=severity)


def age(time: datetime | None) -> str | None:
    if time is None:
        return None
    minutes = max((datetime.now(UTC) - time).total_seconds() / 60, 0)
    if minutes < 120:
        return f"{minutes:.0f} min"
    return f"{minutes / 60:.0f} h" if minutes < 2880 else f"{minutes / 1440:.0f} d"
