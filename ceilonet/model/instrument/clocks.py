"""The conversion of an instrument's clock readings to UTC, by time zone and clock error."""

import json
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from ceilonet.model.arrays import Times
from ceilonet.model.profiles import Profiles, merge


class ClockSetting(NamedTuple):
    timezone: str = "UTC"
    offset: int = 0  # Seconds by which the instrument's clock is fast.

    def from_utc(self, utc: int, local: bool) -> int:
        """Return the clock's reading at a UTC time, in s. The time zone applies only if `local`."""
        time = datetime.fromtimestamp(utc + self.offset, ZoneInfo(self.timezone) if local else UTC)
        return int(time.replace(tzinfo=UTC).timestamp())

    def to_utc(self, reading: int, local: bool, previous: int) -> int:
        """Convert a clock reading to UTC, s; in a repeated hour, to the first after `previous`."""
        time = datetime.fromtimestamp(reading, UTC)
        time = time.replace(tzinfo=ZoneInfo(self.timezone)) if local else time
        first, second = (int(time.replace(fold=n).timestamp()) - self.offset for n in (0, 1))
        return max(first, second) if first <= previous else first


@dataclass(frozen=True)
class Clocks:
    usual: ClockSetting
    #: Start, end (s since 1970, UTC) and clock setting of each period that overrides the usual one.
    periods: tuple[tuple[int, int, ClockSetting], ...] = ()

    def at(self, utc: float) -> ClockSetting:
        return next((clock for start, end, clock in self.periods if start <= utc < end), self.usual)

    def correct(self, stamps: Times, read_by: "Clocks", local: bool) -> Times:
        """Return time stamps in UTC, redoing a conversion that used the clock settings `read_by`.

        After a clock was set back, a reading fits two settings; that of the previous stamp wins.
        """
        corrected, previous, clock = [], 0, None
        period_clocks = [setting for _, _, setting in self.periods]
        for stamp in stamps.astype(np.int64).tolist():
            old_clock = read_by.at(stamp)
            reading = old_clock.from_utc(stamp, local)
            candidates = clock or self.at(stamp), *period_clocks, self.usual
            for clock in candidates:
                utc = stamp if clock == old_clock else clock.to_utc(reading, local, previous)
                if self.at(utc) == clock:
                    break
            corrected.append(previous := utc)
        return np.array(corrected, np.int64).astype("M8[s]")

    def apply(self, blocks: list[Profiles], read_by: "Clocks", local: bool) -> list[Profiles]:
        if read_by == self:
            return blocks
        copies = [replace(block, records=block.records.copy()) for block in blocks]
        for block in copies:
            block.records["time"] = self.correct(block.time, read_by, local)
        return merge(copies)

    def to_json(self) -> str:
        return json.dumps([self.usual, self.periods])

    @classmethod
    def from_json(cls, text: str) -> Self:
        usual, stored = json.loads(text)
        periods = tuple((start, end, ClockSetting(*clock)) for start, end, clock in stored)
        return cls(ClockSetting(*usual), periods)
