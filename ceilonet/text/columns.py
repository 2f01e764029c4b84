"""Strict parsing of times and numbers in a table: an invalid or ambiguous cell is an error."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from ceilonet.model.arrays import Floats, Mask, Times
from ceilonet.model.errors import ReadError
from ceilonet.text import spreadsheet
from ceilonet.text.spreadsheet import Sheet

#: The time zone with which the name of a time column may end.
_ZONE_SUFFIX = (
    r"(_(in_)?(utc|gmt|z|local(_time)?|l[ds]?t|[a-z]{1,3}[sd]?[tz]|\d+|[a-z]+_[a-z_]+)[\d_h]*)?"
)
_TIME_NAMES = r"(date_?time|time_?stamp|time|date|utc|zeit|datum)"
TIME_COLUMN = rf"(local_)?{_TIME_NAMES}(_.*)?"
_ZONE_COLUMN = r"(time_?)?zone|tz|zeitzone|(utc|gmt|tz)_?offset(_h(ours)?)?|offset"
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-]?)\s*(\d{1,2})(?::?(\d\d)|([.,]\d+))?\s*h?", re.I)
#: Offsets from UTC of the time zone abbreviations that have only one meaning, h.
_SUMMER_ZONES = {"WEST": 1, "CEST": 2, "MESZ": 2, "EEST": 3}
_WINTER_ZONES = {"WET": 0, "CET": 1, "MEZ": 1, "EET": 2}  # 'CET' is often misused in summer.
_ZONE_IN_HEADING = re.compile(
    r"[A-Z][a-z]{3,}/[A-Z][\w/-]+|[+-]\d\d:?\d\d|\b[A-Z]{1,2}[SD]T\b"
    r"|(?i:(?<![a-z])(UTC|GMT)[\s_]*[+\N{MINUS SIGN}-]\s*[\d:.,]+)"
    r"|(?i:(?<![a-z])(l[ds]?t|[cew]es?t|mes?z)\b|(?<![a-z])local(?!.*[/+-]))"
)
_MISSING_CELLS = {"", "na", "n/a", "nan", "null", "none", "-", "#n/a", "--"}


def require(sheet: Sheet, valid: Mask, column: str, wanted: str) -> None:
    if not valid.all():
        row = int(np.argmin(valid))
        cell = sheet.texts(column)[row][:40]
        raise ReadError(f"line {sheet.lines[row]}: '{cell}' in the column {column} is not {wanted}")


def numbers(sheet: Sheet, column: str, grouped: bool | None = None) -> Floats:
    values = sheet.numbers(column, grouped)
    blank = np.array([text.lower() in _MISSING_CELLS for text in sheet.texts(column)], bool)
    require(sheet, np.isfinite(values) | blank, column, "a number")
    return values


def parse_zone(name: str) -> tzinfo:
    """Parse a time zone that is given as an offset, an abbreviation or an IANA name."""
    name = name.strip().replace("\N{MINUS SIGN}", "-")
    if name.upper() in ("", "UTC", "GMT", "Z", "UT"):
        return UTC
    if (match := _OFFSET.fullmatch(name)) and int(match[2]) <= 14:
        hours = int(match[2]) + int(match[3] or 0) / 60 + float((match[4] or "0").replace(",", "."))
        return timezone(timedelta(hours=-hours if match[1] == "-" else hours))
    if (hours_east := (_SUMMER_ZONES | _WINTER_ZONES).get(name.upper())) is not None:
        return timezone(timedelta(hours=hours_east))
    if "/" in name:
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(name)
    raise ReadError(f"the time zone '{name[:40]}' is not known: write UTC+2 or Europe/Berlin")


def _to_utc(local: datetime, name: str) -> datetime:
    if name.upper() in _WINTER_ZONES and local.replace(tzinfo=ZoneInfo("Europe/Berlin")).dst():
        raise ReadError(
            f"the time zone {name} can mean summer time or not on {local:%Y-%m-%d}: "
            "write UTC+1, or a place such as Europe/Berlin"
        )
    first, second = (local.replace(tzinfo=parse_zone(name), fold=n).astimezone(UTC) for n in (0, 1))
    if first != second:
        raise ReadError(f"at {local} the clocks of the time zone {name} change: give an offset")
    return first.replace(tzinfo=None)


def _zone_in(heading: str) -> str:
    """Return the time zone in a heading such as 'Time (UTC+2)' or 'time_local', or ''."""
    name = match[0] if (match := _ZONE_IN_HEADING.search(heading)) else ""
    return name if "/" in name else name.replace("_", " ")


def times(sheet: Sheet, strict: bool = True) -> Times:
    """Return UTC times, taking the zone from the cell, else a zone column, else the heading.

    An invalid cell is an error if `strict`, and otherwise NaT.
    """
    zones = sheet.find(_ZONE_COLUMN)
    pattern = rf"(local_)?{_TIME_NAMES}{_ZONE_SUFFIX}"
    candidates = [c for c in sheet.columns if c != zones and re.fullmatch(pattern, c)]
    candidates.sort(key=lambda name: bool(_zone_in(sheet.heading(name))))  # UTC times come first.
    date = next((c for c in candidates if re.match(r"(local_)?(date(?!_?time)|datum)", c)), None)
    column = next((c for c in candidates if c != date), date) or sheet.find(TIME_COLUMN)
    if column is None:
        raise ReadError(f"none of its columns is a time: {', '.join(sheet.columns)[:200]}")
    texts, headings = sheet.texts(column), sheet.heading(column)
    if date and date != column and all(len(re.sub(r"[+-][\d:]+$", "", t)) <= 12 for t in texts):
        texts = [f"{day} {text}" for day, text in zip(sheet.texts(date), texts, strict=True)]
        headings += f" {sheet.heading(date)}"
    time = spreadsheet.to_times(texts)
    valid = ~np.isnat(time) & np.array([not spreadsheet.is_bare_date(t) for t in texts], bool)
    require(sheet, valid | (not strict), column, "a date and time such as 2024-06-15 12:00")
    time[~valid] = np.datetime64("NaT")
    default_zone = _zone_in(headings)
    for row, (text, row_zone) in enumerate(zip(texts, sheet.texts(zones or ""), strict=True)):
        name = row_zone or default_zone
        if name and valid[row] and not re.search(r"(:\d\d(\.\d+)?\s*[+-][\d:]+|Z|UTC|GMT)$", text):
            time[row] = _to_utc(time[row].item(), name)
    return time
