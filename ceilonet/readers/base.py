"""The options, the result type, the size limits and the helpers that all readers share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from ceilonet.model.arrays import Array, Floats, Mask
from ceilonet.model.errors import ReadError
from ceilonet.model.instrument import status
from ceilonet.model.instrument.clocks import Clocks, ClockSetting
from ceilonet.model.profiles import Profiles

# Limits on an input file's size. A day of CL51 data has 113 MB, of CL61 data 57 million samples.
MAX_BYTES = 2 * 1024**3
MAX_GATES = 16_384
MAX_RECORDS = 1_000_000
MAX_SAMPLES = 600_000_000
KELVIN_LIMITS = (180.0, 380.0)  # The possible range of a housekeeping temperature, K. Hand-set.
EARLIEST = np.datetime64("1990-01-01", "s")  # Earlier records come from a clock that was never set.
IMPOSSIBLE_STAMP = "impossible time stamp"
#: A log whose unit id changes this often holds several instruments, not a renamed one. Hand-set.
_MIN_UNIT_CHANGES = 3


@dataclass(frozen=True)
class ReadOptions:
    """The station's settings that are needed to read a file, because files do not state them."""

    timezone: str = "UTC"
    stamp_position: Literal["before", "after"] = "before"
    future_tolerance: float = 3600.0  # How far in the future a record's time may lie, s.
    clock_offset: int = 0  # The error of the file's clock, which is subtracted from its times, s.
    stamp_format: str | None = None
    unit_id: str | None = None
    model: str | None = None
    constant: float | None = None  # The calibration constant that the operator configured.
    all_clocks: Clocks | None = None  # The station's time zones and clock errors over time.

    @property
    def reading_clocks(self) -> Clocks:
        return Clocks(ClockSetting(self.timezone, self.clock_offset))

    @property
    def clocks(self) -> Clocks:
        return self.all_clocks or self.reading_clocks


class SeveralUnitsError(ReadError):
    """Raised for a file in which the records of several instruments alternate."""

    units: tuple[str, ...] = ()


@dataclass
class Reading:
    """The result of reading a file once: its profiles, and an account of the rejected records."""

    format: str
    blocks: list[Profiles] = field(default_factory=list)
    rejected: Counter[str] = field(default_factory=Counter)  # Rejected records, counted by reason.
    #: Counts of the records rejected after a log's last good one, which the next read meets again.
    tail_rejected: Counter[str] = field(default_factory=Counter)
    end: int = 0  # The byte at which a growing log's next read resumes; 0 to read it all again.
    repeated: int = 0  # The number of records dropped because another has the same time stamp.
    postponed: np.datetime64 | None = None  # The time of the file's first future-dated record.
    notes: list[str] = field(default_factory=list)  # Warnings on the file, for the operator.

    # The remaining results of reading a file exist only for logs of telegrams.
    head: bytes | None = None  # The bytes of a log before its first complete record.
    tail: bytes = b""  # The bytes of a log after its last complete record.
    #: Counts, by reason, of the records that were rejected before a log's first good one.
    head_rejected: Counter[str] = field(default_factory=Counter)
    unknown_format: bool = False  # True for text that has no telegram and no logger's file header.
    unit_ids: list[str] = field(default_factory=list)  # The instrument's unit id in each record.
    #: A log's times in the hour that repeats when summer time ends, assuming the first pass.
    repeated_hour: list[int] = field(default_factory=list)
    local_time: bool = False  # True if the file's time stamps are in the station's time zone.

    @property
    def profiles(self) -> int:
        return sum(len(block) for block in self.blocks)


def describe_rejections(rejected: Mapping[str, int]) -> str:
    return "; ".join(f"{reason} ({count})" for reason, count in sorted(rejected.items()))


def check_size(records: int, gates: int) -> None:
    for count, limit, what in (
        (gates, MAX_GATES, "gates"),
        (records, MAX_RECORDS, "records"),
        (records * gates, MAX_SAMPLES, "samples"),
    ):
        if count > limit:
            raise ReadError(f"{count:,} {what} exceed the limit of {limit:,}")


def select_unit(ids: Sequence[str], options: ReadOptions) -> Mask:
    """Return a mask of the records of the station's instrument, given each record's unit id."""
    names = sorted(set(ids))
    if options.unit_id is not None and any(names):
        return np.array([unit == options.unit_id for unit in ids], bool)
    if sum(unit != following for unit, following in pairwise(ids)) >= _MIN_UNIT_CHANGES:
        listed = ", ".join(f"'{name}'" for name in names)
        cause = f"it holds the units {listed}: pick one with the station's unit_id"
        error = SeveralUnitsError(cause)
        error.units = tuple(names)
        raise error
    return np.ones(len(ids), bool)


def set_status(records: Array, table: status.Table, words: Sequence[int]) -> None:
    """Set each record's alarms and warnings from its status word."""
    decoded = [status.decode(table, word) for word in words]
    records["alarms"], records["warnings"] = ([names[n] for names in decoded] for n in (0, 1))


def set_layers(records: Array, name: str, heights: Floats) -> None:
    """Store each profile's cloud or aerosol layer heights, lowest first, without negative ones."""
    column = records[name]
    heights = np.sort(np.where(heights >= 0, heights, np.nan), axis=1)[:, : column.shape[1]]
    column[:, : heights.shape[1]] = heights
