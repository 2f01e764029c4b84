"""The contract between the format modules and the rest of the package."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from ceilonet.model.arrays import Array, Floats, Mask
from ceilonet.model.clocks import Clocks, ClockSetting
from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import Profiles

# Well above real use: a CL51 day is 113 MB, and a CL61 day at 5 s has 57 million samples.
MAX_BYTES = 2 * 1024**3
MAX_GATES = 16_384
MAX_RECORDS = 1_000_000
MAX_SAMPLES = 600_000_000
#: No ceilometer profile is older. An unset clock gives 1904 or 1970.
EARLIEST, IMPOSSIBLE = np.datetime64("1990-01-01", "s"), "impossible time stamp"
#: Changes from one id to another that mean two instruments, not one that was renamed.
_ALTERNATING = 3


@dataclass(frozen=True)
class ReadOptions:
    """What a file cannot say about itself."""

    timezone: str = "UTC"
    stamp_position: Literal["before", "after"] = "before"
    #: Records stamped more than this many seconds ahead of the clock are set aside.
    future_tolerance: float = 3600.0
    #: These are the station's keys of the same names, and its `calibration_constant`.
    clock_offset: int = 0
    stamp_format: str | None = None
    unit_id: str | None = None
    model: str | None = None
    constant: float | None = None
    #: The station's clocks in all its periods, of which `timezone` and `clock_offset` are one.
    all_clocks: Clocks | None = None

    @property
    def read_by(self) -> Clocks:
        return Clocks(ClockSetting(self.timezone, self.clock_offset))

    @property
    def clocks(self) -> Clocks:
        return self.all_clocks or self.read_by


class SeveralUnits(ReadError):
    """A file in which several instruments take turns."""

    units: tuple[str, ...] = ()


@dataclass
class Reading:
    """What one read of a file gave."""

    format: str
    blocks: list[Profiles] = field(default_factory=list)
    #: Lost records, counted by reason.
    rejected: Counter[str] = field(default_factory=Counter)
    #: Those of them that lie past `end`, which the next read of a growing log meets again.
    unsettled: Counter[str] = field(default_factory=Counter)
    #: Byte offset at which the next read can take up; 0 where the file must be read whole.
    end: int = 0
    #: Records that share their stamp with another, and so count once.
    repeated: int = 0
    #: The earliest stamp that was set aside as lying in the future.
    postponed: np.datetime64 | None = None
    #: What the operator should know, though it has cost no record.
    doubts: list[str] = field(default_factory=list)

    # The rest is for logs alone.
    #: The bytes before the first whole record and after the last, for `rotation`.
    head: bytes | None = None
    tail: bytes = b""
    #: The lost records that lie in `head`.
    leading: Counter[str] = field(default_factory=Counter)
    #: Whether it is text without any telegram.
    unknown: bool = False
    #: The instrument's id in each record.
    units: list[str] = field(default_factory=list)
    #: The stamps in the hour that comes twice when summer time ends, taken as the first.
    repeated_hour: list[int] = field(default_factory=list)
    #: Whether its stamps have no zone of their own, so that `timezone` bears on them.
    local: bool = False

    @property
    def profiles(self) -> int:
        return sum(len(block) for block in self.blocks)


def describe(rejected: Mapping[str, int]) -> str:
    return "; ".join(f"{reason} ({count})" for reason, count in sorted(rejected.items()))


def check_size(records: int, gates: int) -> None:
    for count, limit, what in (
        (gates, MAX_GATES, "gates"),
        (records, MAX_RECORDS, "records"),
        (records * gates, MAX_SAMPLES, "samples"),
    ):
        if count > limit:
            raise ReadError(f"{count:,} {what} exceed the limit of {limit:,}")


def one_unit(ids: Sequence[str], options: ReadOptions) -> Mask:
    """The records of the station's own instrument, given each record's id."""
    names = sorted(set(ids))
    if options.unit_id is not None and any(names):
        return np.array([one == options.unit_id for one in ids], bool)
    if sum(one != other for one, other in pairwise(ids)) >= _ALTERNATING:
        listed = ", ".join(f"'{name}'" for name in names)
        error = SeveralUnits(f"it holds the units {listed}: pick one with the station's unit_id")
        error.units = tuple(names)
        raise error
    return np.ones(len(ids), bool)


def bit_names(bits: int, names: Mapping[int, str]) -> str:
    return " ".join(name for bit, name in names.items() if bits >> bit & 1)


def words(masks: Iterable[int], names: Mapping[int, str]) -> list[str]:
    """The names of the bits that are set in each mask."""
    masks = list(masks)
    known = {mask: bit_names(mask, names) for mask in set(masks)}
    return [known[mask] for mask in masks]


def set_layers(records: Array, name: str, heights: Floats) -> None:
    """Store heights (profile, layer), lowest first; a negative one means none."""
    column = records[name]
    heights = np.sort(np.where(heights >= 0, heights, np.nan), axis=1)[:, : column.shape[1]]
    column[:, : heights.shape[1]] = heights
