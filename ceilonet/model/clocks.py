"""How a station's stamps relate to UTC, in each of its periods."""

import json
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from ceilonet.model.arrays import Ints, Times
from ceilonet.model.profiles import Profiles, merge


class ClockSetting(NamedTuple):
    timezone: str = "UTC"
    #: Seconds by which the stamps run ahead.
    offset: int = 0

    def shown(self, utc: int, local: bool) -> int:
        """What the clock showed. The zone bears only on `local` stamps."""
        time = datetime.fromtimestamp(utc + self.offset, ZoneInfo(self.timezone) if local else UTC)
        return int(time.replace(tzinfo=UTC).timestamp())

    def utc(self, shown: int, local: bool, previous: int) -> int:
        """In the hour that comes twice, the first time that lies after `previous`."""
        time = datetime.fromtimestamp(shown, UTC)
        time = time.replace(tzinfo=ZoneInfo(self.timezone)) if local else time
        first, second = (int(time.replace(fold=n).timestamp()) - self.offset for n in (0, 1))
        return max(first, second) if first <= previous else first


@dataclass(frozen=True)
class Clocks:
    usual: ClockSetting
    #: From, until (both in seconds since 1970, UTC) and the clock then.
    periods: tuple[tuple[int, int, ClockSetting], ...] = ()

    def at(self, utc: float) -> ClockSetting:
        return next((one for start, end, one in self.periods if start <= utc < end), self.usual)

    def correct(self, stamps: Times, read_by: "Clocks", local: bool) -> Times:
        """The stamps that were read by other clocks, as these would have given them.

        Where a clock was set back, a stamp fits two periods. A file then stays with its clock.
        """
        found, previous, used = [], 0, None
        for read in stamps.astype(np.int64).tolist():
            shown = (before := read_by.at(read)).shown(read, local)
            clocks = used or self.at(read), *(one for _, _, one in self.periods), self.usual
            for used in clocks:
                utc = read if used == before else used.utc(shown, local, previous)
                if self.at(utc) == used:
                    break
            found.append(previous := utc)
        seconds: Ints = np.array(found, np.int64)
        return seconds.astype("M8[s]")

    def apply(self, blocks: list[Profiles], read_by: "Clocks", local: bool) -> list[Profiles]:
        if read_by == self:
            return blocks
        moved = [replace(block, records=block.records.copy()) for block in blocks]
        for block in moved:
            block.records["time"] = self.correct(block.time, read_by, local)
        return merge(moved)

    def to_json(self) -> str:
        return json.dumps([self.usual, self.periods])

    @classmethod
    def from_json(cls, text: str) -> Self:
        usual, periods = json.loads(text)
        return cls(
            ClockSetting(*usual),
            tuple((start, end, ClockSetting(*one)) for start, end, one in periods),
        )
