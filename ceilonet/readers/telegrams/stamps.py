"""The time stamps that loggers put beside telegrams, which carry no time themselves."""

import re
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

from ceilonet.readers.telegrams.telegram import Broken

_CLOCK = rb"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>\d\d)(?P<fraction>\.\d+)?"
_ISO = (
    rb"(?P<year>\d{4})[-/](?P<month>\d\d)[-/](?P<day>\d\d)[ T]%b"
    rb"(?P<zone>Z|[+-]\d\d:?\d\d)?" % _CLOCK
)
_DIALECTS = (
    _ISO,
    rb"(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d{4}) " + _CLOCK,
    rb"= *" + _CLOCK,
    rb"(?<![^\r\n])-?(?P<unix>\d{9,10})(?P<fraction>\.\d+)?(?=[ \t]*[\r\n])",
)
# Only separators may lie between a stamp and its telegram, so that a telegram never takes the
# stamp of a broken one. Control characters can be raw, spelled out, or replaced by U+FFFD.
_GAP = rb"(?:[\s\x00-\x04,;%]|\^[A-D]|<(?:SOH|STX|ETX|EOT)>|\xef\xbf\xbd|\xef\xbb\xbf)*"
_BEFORE = [re.compile(dialect + _GAP + rb"\Z") for dialect in _DIALECTS]
_AFTER = [
    re.compile(_GAP + rb"-?(?:New record )?" + dialect + rb"(?=[^\d.])") for dialect in _DIALECTS
]
_NOTHING = re.compile(_GAP)
_BANNER = re.compile(rb"File (?:created|closed): *\Z", re.IGNORECASE)
#: A stamp that a logger puts before every line.
LINE_PREFIX = re.compile(rb"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)? ")
#: How far from a telegram its stamp is looked for, in bytes.
REACH = 96

_DAY_IN_NAME = re.compile(r"\.(\d\d)(\d\d)(\d\d)\.dat(?:\.gz)?$", re.IGNORECASE)
_TIME_IN_NAME = re.compile(
    rb"(?<!\d)(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
    rb"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)(?:\.\w+){0,2}$"
)


def before(data: bytes, start: int, name: str) -> re.Match[bytes] | None:
    """The stamp of the telegram whose id begins at `start`."""
    reach = max(start - REACH, 0)
    for dialect in _BEFORE:
        if stamp := dialect.search(data, reach, start):
            return None if _BANNER.search(data, reach, stamp.start()) else stamp
    if reach == 0 and _NOTHING.fullmatch(data, 0, start):
        return _TIME_IN_NAME.search(name.encode(errors="replace"))
    return None


def after(data: bytes, end: int) -> re.Match[bytes] | None:
    """The stamp that follows a telegram ending at `end`."""
    return next(filter(None, (d.match(data, end, end + REACH) for d in _AFTER)), None)


class Clock:
    """Turns a log's stamps, in their order, into UTC seconds since 1970."""

    def __init__(self, name: str, timezone: str, previous: int | None) -> None:
        self._zone = UTC if timezone == "UTC" else ZoneInfo(timezone)
        self._day_in_name = _DAY_IN_NAME.search(name)
        self._previous = previous

    def seconds(self, stamp: re.Match[bytes]) -> int:
        parts = stamp.groupdict()
        try:
            whole = int(parts["unix"]) if "unix" in parts else self._civil(parts)
        except (ValueError, OverflowError):
            raise Broken("impossible time stamp") from None
        self._previous = whole
        return whole + (float(parts.get("fraction") or 0) >= 0.5)

    def _day(self, parts: dict[str, bytes]) -> date:
        if "year" in parts:
            return date(int(parts["year"]), int(parts["month"]), int(parts["day"]))
        if self._day_in_name is None:
            raise Broken("no date in the time stamp or the file name")
        year, month, day = map(int, self._day_in_name.groups())
        return date(year + (1900 if year >= 90 else 2000), month, day)

    def _civil(self, parts: dict[str, bytes]) -> int:
        day, written = self._day(parts), parts.get("zone")
        zone = datetime.strptime(written.decode(), "%z").tzinfo if written else self._zone
        hour, minute, second = int(parts["hour"]), int(parts["minute"]), int(parts["second"])
        local = datetime(day.year, day.month, day.day, hour, minute, second, tzinfo=zone)
        first = int(local.timestamp())
        # The hour that comes twice when summer time ends is told apart by the order of the log.
        if zone is not UTC and self._previous is not None and first < self._previous - 60:
            return max(first, int(local.replace(fold=1).timestamp()))
        return first
