"""A station's values with their own times. Every page takes from here which values are current."""

from datetime import datetime, timedelta
from typing import NamedTuple

from ceilonet.web.overview import ALLOWED_LEAD, Row

#: The flags that are named in place of a missing mixing layer height.
_NO_HEIGHT = (
    "fog",
    "precipitation",
    "no_signal",
    "obscured",
    "mist",
    "below_overlap",
    "low_signal",
)
CLEAR = "none detected"


class Reading(NamedTuple):
    value: float | None
    text: str  # The value with its unit, or the reason why there is none.
    time: datetime
    current: bool  # Whether the value describes the moment that the page shows.
    until: datetime | None  # When a current value expires; None on a page of an earlier time.


Readings = dict[str, Reading]  # A station's readings, under the names "mlh", "cloud" and "aod".


def _height_text(row: Row) -> str:
    if row["mlh_m"] is not None:
        return f"{row['mlh_m']:.0f} ± {row['mlh_uncertainty_m']:.0f} m"
    return next((name for name in row["mlh_flags"] if name in _NO_HEIGHT), "none").replace("_", " ")


def _cloud_text(row: Row) -> str:
    if row["cloud_base_m"] is not None:
        return f"{row['cloud_base_m']:.0f} m"
    if "no_signal" in row["cloud_flags"]:
        return "not measured"
    return "sky obscured" if "obscured" in row["cloud_flags"] else CLEAR


def _values(row: Row) -> dict[str, tuple[float | None, str, datetime]]:
    values = {}
    if row["mlh_flags"] is not None:
        values["mlh"] = row["mlh_m"], _height_text(row), row["time"]
    if row["cloud_flags"] is not None:
        values["cloud"] = row["cloud_base_m"], _cloud_text(row), row["cloud_time"]
    if row["aod"] is not None:
        values["aod"] = row["aod"], f"{row['aod']:.3f}", row["aod_time"]
    return values


def is_current(time: datetime | None, lifetime: timedelta, now: datetime) -> bool:
    """Return whether a time stamp is neither older than `lifetime` nor ahead of the clock."""
    return time is not None and now - lifetime <= time <= now + ALLOWED_LEAD


def newest(row: Row, now: datetime) -> Readings:
    """Return a station's newest values. Each is current for `stale_after` from its own time."""
    found = {}
    for name, (value, text, time) in _values(row).items():
        # An interval that has only begun ends in the future, so its newest profile dates it.
        measured = min(time, row["last_result"] or time)
        current = row["state"] != "retired" and is_current(measured, row["stale_after"], now)
        until = measured + row["stale_after"] if current else None
        found[name] = Reading(value, text, measured, current, until)
    return found


def is_silent(row: Row, now: datetime) -> bool:
    """Return whether a station has no current result, whatever its state says of the cause."""
    return row["state"] == "retired" or not is_current(row["last_result"], row["stale_after"], now)


def earlier(row: Row) -> Readings:
    """Return the values in a row of `overviews.network_at`, which all describe the time chosen."""
    return {name: Reading(*entry, True, None) for name, entry in _values(row).items()}
