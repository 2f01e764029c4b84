"""The ordering of stations by the severity of their state, and the formatting of data ages."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from markupsafe import Markup

Row = dict[str, Any]
STATES = ("failing", "no_data", "stale", "alarm", "ok", "retired")  # Station states, worst first.
#: Lead over the clock beyond which a stamp is wrong. A stamp can end a 5-minute average just begun.
ALLOWED_LEAD = timedelta(minutes=6)


def worst_first(rows: Sequence[Row]) -> list[Row]:
    def severity(row: Row) -> tuple[int, bool, str]:
        return STATES.index(row["state"]), not row["problems"], row["station"].casefold()

    return sorted(rows, key=severity)


def _duration(span: timedelta) -> str:
    minutes = max(span.total_seconds() / 60, 0)
    if minutes < 120:
        return f"{minutes:.0f} min"
    return f"{minutes / 60:.0f} h" if minutes < 2880 else f"{minutes / 1440:.0f} d"


def age(time: datetime | None) -> str | None:
    return None if time is None else _duration(datetime.now(UTC) - time)


def stamp(time: datetime | None, form: str = "") -> Markup:
    """Return a time in the format `form` with its age, which static/core/ages.js keeps true."""
    if time is None:
        return Markup()
    passed = datetime.now(UTC) - time
    text = f"{_duration(-passed)} ahead" if -passed > ALLOWED_LEAD else f"{_duration(passed)} ago"
    text = f"{time:{form}}, {text}" if form else text
    return Markup(f'<time datetime="{time.isoformat(timespec="seconds")}" data-age>{text}</time>')
