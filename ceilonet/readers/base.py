"""The options, the result type, the size limits and the helpers that all readers share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from ceilonet.model.arrays import Array, Floats, Mask
from ceilonet.model.clocks import Clocks, ClockSetting
from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import Profiles

# The size limits are far above real files: a CL51 day has 113 MB, a CL61 day 57 million samples.
MAX_BYTES = 2 * 1024**3
MAX_GATES = 16_384
MAX_RECORDS = 1_000_000
MAX_SAMPLES = 600_000_000
KELVIN_LIMITS = (180.0, 380.0)  # The possible range of a housekeeping temperature, K. Hand-set.
EARLIEST = np.datetime64("1990-01-01", "s")  # Earlier time stamps come from an unset clock.
IMPOSSIBLE_STAMP = "impossible time stamp"
#: A log whose unit id changes this often holds several instruments, not a renamed one. Hand-set.
_MIN_UNIT_CHANGES = 3


@dataclass(frozen=True)
class ReadOptions:
    """The station's settings that are needed to read a file, because files do not state them."""

    timezone: str = "UTC"
    stamp_position: Literal["before", "after"] = "before"
    future_tolerance: float = 3600.0  # Records dated further ahead of the clock are postponed, s.
    clock_offset: int = 0  # The error of the file's clock, which is subtracted from its times, s.
    stamp_format: str | None = None
    unit_id: str | None = None
    model: str | None = None
    constant: float | None = None  # The station's `calibration_constant`.
    all_clocks: Clocks | None = None  # The time zone and clock offset of each configured period.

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
    #: The rejected records after the offset `end`, which the next read of a growing log repeats.
    tail_rejected: Counter[str] = field(default_factory=Counter)
    end: int = 0  # The byte offset at which the next read can resume, or 0 if it cannot.
    repeated: int = 0  # The number of records dropped because another has the same time stamp.
    postponed: np.datetime64 | None = None  # The earliest time stamp that lies in the future.
    notes: list[str] = field(default_factory=list)  # Warnings that led to no record's rejection.

    # The remaining fields apply only to telegram logs.
    head: bytes | None = None  # The bytes of a log before its first complete record.
    tail: bytes = b""  # The bytes of a log after its last complete record.
    head_rejected: Counter[str] = field(default_factory=Counter)  # The rejected records in `head`.
    unknown_format: bool = False  # True for a file with neither a telegram nor a logger's banner.
    unit_ids: list[str] = field(default_factory=list)  # The instrument's unit id in each record.
    #: Time stamps in the hour that is repeated when summer time ends, read as its first occurrence.
    repeated_hour: list[int] = field(default_factory=list)
    local_time: bool = False  # True if the time stamps name no zone, so that `timezone` applies.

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


def bit_names(bits: int, names: Mapping[int, str]) -> str:
    return " ".join(name for bit, name in names.items() if bits >> bit & 1)


def status_names(masks: Sequence[int], names: Mapping[int, str]) -> list[str]:
    """Return, for each bit mask, the names of the bits that are set, separated by spaces."""
    by_mask = {mask: bit_names(mask, names) for mask in set(masks)}
    return [by_mask[mask] for mask in masks]


def set_layers(records: Array, name: str, heights: Floats) -> None:
    """Store heights (profile, layer) in a record field, lowest first, omitting negative ones."""
    column = records[name]
    heights = np.sort(np.where(heights >= 0, heights, np.nan), axis=1)[:, : column.shape[1]]
    column[:, : heights.shape[1]] = heights
