"""Conversion of a log's time stamps to UTC. An ambiguous time stamp is resolved or rejected."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cached_property
from itertools import pairwise
from zoneinfo import ZoneInfo

from ceilonet.model.units import DAY, HOUR
from ceilonet.readers.base import EARLIEST, IMPOSSIBLE_STAMP
from ceilonet.readers.telegrams.stamps import Stamp
from ceilonet.readers.telegrams.telegram import NO_STAMP, Broken
from ceilonet.text.spreadsheet import MONTHS

REPEATED_HOUR = "local time in the hour that comes twice, and no other file shows which one it is"
_DAY_OR_MONTH = "the date can be day/month or month/day: set stamp_format"
_UNIX_OR_DATE = "the stamps are ambiguous, YYMMDDhhmm or Unix seconds: set stamp_format"
_DAYS_IN_NAME = (
    re.compile(r"\.(\d\d)(\d\d)(\d\d)\.dat$", re.I),
    re.compile(r"(?<!\d)((?:19|20)\d\d)[-_]?(\d\d)[-_]?(\d\d)"),
)
_MAX_HINT_GAP = 2 * DAY  # An ambiguous date must be this near a known date of its log, s. Hand-set.
#: Ten-digit time stamps are Unix seconds if, read as YYMMDDhhmm, they are this far apart. Hand-set.
_MAX_MINUTE_STEP = timedelta(minutes=15)
_MAX_STEP_BACK = 60  # A log's time going back further marks the end of summer time, s. Hand-set.


@dataclass(frozen=True)
class Origin:
    """Clues for dating a log's records. Times are in seconds since 1970, by the logger's clock."""

    name: str = ""
    modified: float | None = None
    previous: int | None = None  # The time of the last record before this part of the log.
    #: Tells whether a log's times are from the second pass of the hour that repeats when summer
    #: time ends, given those times and the clock's step back in s. None means undecided.
    second_hour: Callable[[list[int], int], bool | None] = lambda times, shift: None


def _year(digits: bytes | str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 90 else 2000)


def _as_date(digits: bytes) -> datetime | None:
    """Parse ten digits as YYMMDDhhmm, or return None if they are no valid date and time."""
    with suppress(ValueError):
        month, day, hour, minute = (int(digits[at : at + 2]) for at in (2, 4, 6, 8))
        return datetime(_year(digits[:2]), month, day, hour, minute, tzinfo=UTC)
    return None


class Clock:
    def __init__(self, stamps: Sequence[Stamp], origin: Origin, timezone: str) -> None:
        self._stamps, self._origin, self._previous = stamps, origin, origin.previous
        self._zone: tzinfo = UTC if timezone == "UTC" else ZoneInfo(timezone)
        self.repeated: list[int] = []  # Times that are ambiguous because summer time ends.
        self._shift = 0  # The amount by which the clock goes back when summer time ends, s.
        self.local = any("hour" in stamp and "zone" not in stamp for stamp in stamps)

    @cached_property
    def _named_day(self) -> date | None:
        name = self._origin.name.rpartition("/")[2]
        for match in filter(None, (pattern.search(name) for pattern in _DAYS_IN_NAME)):
            with suppress(ValueError):
                return date(_year(match[1]), int(match[2]), int(match[3]))
        return None

    def _is_likelier(self, time: float, alternative: float) -> bool | None:
        """Tell whether an ambiguous date's first reading, not its second, fits the log's dates."""
        named = (self._named_day - date(1970, 1, 1)).days * DAY if self._named_day else None
        for hint in filter(None, (self._origin.previous, named, self._origin.modified)):
            near = abs(time - hint) < _MAX_HINT_GAP
            if near != (abs(alternative - hint) < _MAX_HINT_GAP):
                return near
        return None

    @cached_property
    def _day_first(self) -> bool | None:
        ambiguous = [stamp for stamp in self._stamps if "first" in stamp]
        dates = [(int(s["first"]), int(s["middle"]), int(s["year"])) for s in ambiguous]
        # In dates like 03/04/2024, the day is the number that ever exceeds 12 or counts up alone.
        votes = sum((first > 12) - (middle > 12) for first, middle, _ in dates)
        for before, after in pairwise(dates[1:]):
            votes += {(1, 0): 1, (0, 1): -1}.get((after[0] - before[0], after[1] - before[1]), 0)
        if votes:
            return votes > 0
        first, middle, year = next(parts for parts in reversed(dates) if parts[0] != parts[1])
        day_first = datetime(year, middle, first, tzinfo=UTC).timestamp()
        return self._is_likelier(day_first, datetime(year, first, middle, tzinfo=UTC).timestamp())

    @cached_property
    def _is_unix(self) -> bool:
        """Tell whether the log's ten-digit time stamps are Unix seconds rather than YYMMDDhhmm."""
        digits = [stamp["unix"] for stamp in self._stamps if "unix" in stamp]
        dates = [parsed for text in digits if len(text) == 10 and (parsed := _as_date(text))]
        if len(dates) < 0.9 * len(digits) or any("fraction" in stamp for stamp in self._stamps):
            return True
        steps = sorted(after - before for before, after in pairwise(dates))
        if steps and steps[len(steps) // 2] >= _MAX_MINUTE_STEP:
            return True
        return bool(self._is_likelier(int(digits[-1]), dates[-1].timestamp()))

    def _day(self, stamp: Stamp) -> date:
        year = _year(stamp["year"])
        if "ordinal" in stamp:
            return date(year, 1, 1) + timedelta(int(stamp["ordinal"]) - 1)
        if "name" in stamp:
            return date(year, MONTHS.index(stamp["name"].decode().lower()) + 1, int(stamp["day"]))
        if "first" not in stamp:
            return date(year, int(stamp["month"]), int(stamp["day"]))
        first, middle = int(stamp["first"]), int(stamp["middle"])
        if (day_first := first == middle or self._day_first) is None:
            raise Broken(_DAY_OR_MONTH)
        return date(year, middle, first) if day_first else date(year, first, middle)

    def _local(self, stamp: Stamp) -> datetime:
        hour, written = int(stamp["hour"]), stamp.get("zone", b"").decode()
        if "half" in stamp:
            hour = hour % 12 + 12 * (stamp["half"].upper() == b"PM")
        zone = UTC if written.isalpha() else self._zone
        if written[1:2].isdigit():
            zone = datetime.strptime(written, "%z").tzinfo or UTC
        if (day := self._day(stamp) if "year" in stamp else self._named_day) is None:
            raise Broken("no date in the time stamp or the file name")
        clock = hour, int(stamp["minute"]), int(stamp.get("second", 0))
        local = datetime(day.year, day.month, day.day, *clock, tzinfo=zone)
        if "year" not in stamp and self._previous is not None:
            # A time stamp without a date gets the day that puts it between 0.1 day before and
            # 0.9 day after the previous record, because the file's name gives only its first day.
            local += timedelta(round((self._previous - local.timestamp()) / DAY + 0.4))
        return local

    def _seconds(self, stamp: Stamp) -> int:
        if "unix" in stamp and not self._is_unix:
            raise Broken(_UNIX_OR_DATE)
        if digits := stamp.get("unix") or stamp.get("epoch"):
            return int(digits)
        local = self._local(stamp)
        first = int(local.timestamp())
        if local.tzinfo is not UTC and (second := int(local.replace(fold=1).timestamp())) > first:
            self.repeated.append(first)
            self._shift = second - first
            # Local time jumping back shows that summer time has ended and the hour is repeating.
            if self._previous is not None and first < self._previous - _MAX_STEP_BACK:
                return second
        return first

    def _time_or_reason(self, stamp: Stamp) -> int | str:
        try:
            seconds = self._seconds(stamp)
        except Broken as error:
            return str(error)
        except (ValueError, OverflowError):
            return IMPOSSIBLE_STAMP
        if seconds < EARLIEST.astype(int):
            return IMPOSSIBLE_STAMP
        self._previous = seconds
        return seconds

    def _resolve_start(self, times: list[int]) -> list[int] | None:
        """Correct a log that starts just before midnight or as summer time ends; None if unsure."""
        lead = self.repeated[: len(times)]
        if lead and times[: len(lead)] == lead:
            # A log that leaves autumn's repeated hour with no jump back began in its second pass.
            second = len(lead) < len(times) or self._origin.second_hour(lead, self._shift)
            if second is None:
                return None
            return [time + self._shift * second for time in lead] + times[len(lead) :]
        if self._named_day and "hour" in self._stamps[0] and "year" not in self._stamps[0]:
            # A log named after a day can begin with records from the last hour of the day before.
            start = datetime.combine(self._named_day, datetime.min.time(), self._zone).timestamp()
            ahead = times[-1] - DAY - HOUR < (self._origin.modified or 0) < times[-1] - 12 * HOUR
            if times[0] > start + 23 * HOUR and (ahead or times[-1] > start + 36 * HOUR):
                return [time - DAY for time in times]
        return times

    def read(self) -> list[int | str]:
        """Return each of a log's time stamps in seconds since 1970, or why it is rejected."""
        results = [self._time_or_reason(stamp) for stamp in self._stamps]
        if len(results) > 1 and "maybe_cut" in self._stamps[0]:
            first, second = results[:2]
            if isinstance(first, str) or isinstance(second, str) or abs(second - first) >= DAY:
                results[0] = NO_STAMP
        rows = [row for row, time in enumerate(results) if isinstance(time, int)]
        times = [int(results[row]) for row in rows]
        resolved = self._resolve_start(times) if times and not self._origin.previous else times
        for number, row in enumerate(rows):
            rounded_up = self._stamps[row].get("fraction", b"0") >= b"5"
            results[row] = resolved[number] + rounded_up if resolved else REPEATED_HOUR
        return results
