"""From a log's stamps to UTC, with what a stamp leaves open settled, or else refused."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cached_property
from itertools import pairwise
from zoneinfo import ZoneInfo

from ceilonet.model.units import DAY, HOUR
from ceilonet.readers.base import EARLIEST, IMPOSSIBLE
from ceilonet.readers.telegrams.stamps import Stamp
from ceilonet.readers.telegrams.telegram import Broken
from ceilonet.text.spreadsheet import MONTHS

REPEATED_HOUR = "local time in the hour that comes twice, and no other file shows which one it is"
_DAY_OR_MONTH = "the date can be day/month or month/day: set stamp_format"
_UNIX_OR_DATE = "the stamps are ambiguous, YYMMDDhhmm or Unix seconds: set stamp_format"
_DAYS_IN_NAME = (
    re.compile(r"\.(\d\d)(\d\d)(\d\d)\.dat$", re.I),
    re.compile(r"(?<!\d)((?:19|20)\d\d)[-_]?(\d\d)[-_]?(\d\d)"),
)
#: A time that is known from elsewhere settles a date if it lies this near, s.
_NEAR = 2 * DAY
#: A log with stamps in whole minutes has a record at least this often, min.
_LONGEST_MINUTES = 15


@dataclass(frozen=True)
class Origin:
    """What is known of a log beside its bytes. Times are seconds since 1970, by its own clock."""

    name: str = ""
    modified: float | None = None
    #: The stamp of the record before these.
    previous: int | None = None
    #: For stamps that all lie in the hour that comes twice, taken as the first, and the length of
    #: that hour: whether they belong to the second. None if that cannot be told.
    second_hour: Callable[[list[int], int], bool | None] = lambda stamps, length: None


def _year(digits: bytes | str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 90 else 2000)


def _as_date(digits: bytes) -> datetime | None:
    """Ten digits as YYMMDDhhmm."""
    with suppress(ValueError):
        month, day, hour, minute = (int(digits[at : at + 2]) for at in (2, 4, 6, 8))
        return datetime(_year(digits[:2]), month, day, hour, minute, tzinfo=UTC)
    return None


class Clock:
    def __init__(self, stamps: Sequence[Stamp], origin: Origin, timezone: str) -> None:
        self._stamps, self._origin, self._previous = stamps, origin, origin.previous
        self._zone: tzinfo = UTC if timezone == "UTC" else ZoneInfo(timezone)
        #: The stamps that lie in an hour that comes twice, taken as the first; and its length.
        self.repeated: list[int] = []
        self._repeat = 0
        self.local = any("hour" in stamp and "zone" not in stamp for stamp in stamps)

    @cached_property
    def _named_day(self) -> date | None:
        name = self._origin.name.rpartition("/")[2]
        for match in filter(None, (pattern.search(name) for pattern in _DAYS_IN_NAME)):
            with suppress(ValueError):
                return date(_year(match[1]), int(match[2]), int(match[3]))
        return None

    def _settled(self, one: float, other: float) -> bool | None:
        """Whether all else that is known of the log speaks for the one time or the other."""
        named = (self._named_day - date(1970, 1, 1)).days * DAY if self._named_day else None
        for known in filter(None, (self._origin.previous, named, self._origin.modified)):
            if (near := abs(one - known) < _NEAR) != (abs(other - known) < _NEAR):
                return near
        return None

    @cached_property
    def _day_first(self) -> bool | None:
        dates = [
            (int(s["one"]), int(s["other"]), int(s["year"])) for s in self._stamps if "one" in s
        ]
        # A day is over 12, or moves on by one while the month stays.
        votes = sum((one > 12) - (other > 12) for one, other, _ in dates)
        for before, after in pairwise(dates[1:]):
            votes += {(1, 0): 1, (0, 1): -1}.get((after[0] - before[0], after[1] - before[1]), 0)
        if votes:
            return votes > 0
        one, other, year = next(found for found in reversed(dates) if found[0] != found[1])
        return self._settled(
            *(datetime(year, m, d, tzinfo=UTC).timestamp() for d, m in ((one, other), (other, one)))
        )

    @cached_property
    def _unix(self) -> bool:
        """Whether stamps of ten digits are surely Unix seconds."""
        digits = [stamp["unix"] for stamp in self._stamps if "unix" in stamp]
        dates = [found for one in digits if len(one) == 10 and (found := _as_date(one))]
        if len(dates) < 0.9 * len(digits) or any("fraction" in stamp for stamp in self._stamps):
            return True
        steps = sorted(after - before for before, after in pairwise(dates))
        if steps and steps[len(steps) // 2] >= timedelta(minutes=_LONGEST_MINUTES):
            return True
        return bool(self._settled(int(digits[-1]), dates[-1].timestamp()))

    def _day(self, stamp: Stamp) -> date:
        year = _year(stamp["year"])
        if "ordinal" in stamp:
            return date(year, 1, 1) + timedelta(int(stamp["ordinal"]) - 1)
        if "one" in stamp:
            one, other = int(stamp["one"]), int(stamp["other"])
            if one != other and self._day_first is None:
                raise Broken(_DAY_OR_MONTH)
            return (
                date(year, other, one)
                if one == other or self._day_first
                else date(year, one, other)
            )
        month = (
            MONTHS.index(stamp["name"].decode().lower()) + 1 if "name" in stamp else stamp["month"]
        )
        return date(year, int(month), int(stamp["day"]))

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
            # The name has the day on which the file began, and the clock goes on past midnight.
            local += timedelta(round((self._previous - local.timestamp()) / DAY + 0.4))
        return local

    def _seconds(self, stamp: Stamp) -> int:
        if "unix" in stamp and not self._unix:
            raise Broken(_UNIX_OR_DATE)
        if digits := stamp.get("unix") or stamp.get("epoch"):
            return int(digits)
        local = self._local(stamp)
        first = int(local.timestamp())
        if local.tzinfo is not UTC and (second := int(local.replace(fold=1).timestamp())) > first:
            self.repeated.append(first)
            self._repeat = second - first
            # The order of the log tells the two hours apart.
            if self._previous is not None and first < self._previous - 60:
                return second
        return first

    def _one(self, stamp: Stamp) -> int | str:
        try:
            seconds = self._seconds(stamp)
        except Broken as error:
            return str(error)
        except (ValueError, OverflowError):
            return IMPOSSIBLE
        if seconds < EARLIEST.astype(int):
            return IMPOSSIBLE
        self._previous = seconds
        return seconds

    def _start_of_log(self, times: list[int]) -> list[int] | None:
        """The same times, with those put right that had no stamp before them to go by."""
        lead = self.repeated[: len(times)]
        if (
            lead and times[: len(lead)] == lead
        ):  # it begins in the repeated hour, and never steps back
            later: bool | None = True
            if len(lead) == len(times):
                later = self._origin.second_hour(lead, self._repeat)
            if later is None:
                return None
            return [time + self._repeat * later for time in lead] + times[len(lead) :]
        if self._named_day and "hour" in self._stamps[0] and "year" not in self._stamps[0]:
            # A day's file can begin with the last records of the day before.
            noon = datetime.combine(self._named_day, datetime.min.time(), self._zone).timestamp()
            noon += 12 * HOUR
            modified = self._origin.modified or 0
            ahead = times[-1] - DAY - HOUR < modified < times[-1] - 12 * HOUR
            if times[0] > noon + 11 * HOUR and (ahead or times[-1] > noon + DAY):
                return [time - DAY for time in times]
        return times

    def read(self) -> list[int | str]:
        """For each stamp, its seconds since 1970, or why it has none."""
        found: list[int | str] = []
        for number, stamp in enumerate(self._stamps):
            found.append(self._one(stamp))
            if number == 1 and "maybe_cut" in self._stamps[0]:
                first, second = found
                if not (
                    isinstance(first, int) and isinstance(second, int) and abs(second - first) < DAY
                ):
                    found[0] = "no time stamp"
        times = [time for time in found if isinstance(time, int)]
        right = iter(
            (self._start_of_log(times) if times and not self._origin.previous else times) or ()
        )
        for number, (time, stamp) in enumerate(zip(found, self._stamps, strict=True)):
            if isinstance(time, int):
                time = next(right, REPEATED_HOUR)
                rounded_up = stamp.get("fraction", b"0") >= b"5"
                found[number] = time + rounded_up if isinstance(time, int) else time
        return found
