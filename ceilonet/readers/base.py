"""The contract between the format modules and the rest of the package."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ceilonet.model.arrays import Array, Floats
from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import Profiles

# Well above real use: a CL51 day is 113 MB, and a CL61 day at 5 s has 57 million samples.
MAX_BYTES = 2 * 1024**3
MAX_GATES = 16_384
MAX_RECORDS = 1_000_000
MAX_SAMPLES = 600_000_000


@dataclass(frozen=True)
class ReadOptions:
    """What a file cannot say about itself."""

    timezone: str = "UTC"
    stamp_position: Literal["before", "after"] = "before"
    #: Records stamped more than this many seconds ahead of the clock are set aside.
    future_tolerance: float = 3600.0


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


def bit_names(bits: int, names: Mapping[int, str]) -> str:
    return " ".join(name for bit, name in names.items() if bits >> bit & 1)


def words(masks: Iterable[int], names: Mapping[int, str]) -> list[str]:
    """The names of the bits that are set in each mask."""
    masks = list(masks)
    known = {mask: bit_names(mask, names) for mask in set(masks)}
    return [known[mask] for mask in masks]


def set_layers(records: Array, name: str, heights: Floats) -> None:
    """Store heights (profile, layer), lowest first; a negative one means none."""
    target = records[name]
    heights = np.sort(np.where(heights >= 0, heights, np.nan), axis=1)[:, : target.shape[1]]
    target[:, : heights.shape[1]] = heights
