"""A delivery is one version of one file. This module decides what a new one does to the old ones.

A growing or corrected file keeps its delivery, whereas a log that reuses a name begins a new one.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ceilonet.model.instrument.clocks import Clocks

_MAX_REPEATED = 2  # Largest number of records that a new log may repeat from the last. Hand-set.


@dataclass(frozen=True)
class Delivery:
    id: int  # The key in the database, or 0 before the delivery is stored.
    path: str
    clocks: str  # The clock settings that converted the stamps to UTC, as JSON. Empty if unknown.
    local: bool  # Whether the file's time stamps name no zone, so that `timezone` applies.
    closed: bool  # Whether the records have since left a file that holds a sliding time window.
    first: np.datetime64
    last: np.datetime64
    content: int | None = None  # The digest of the file's records, which identifies a copy of it.
    ancillary: bool = False  # Whether the records come from another instrument than the ceilometer.
    dropped: bool = False  # Whether its clock was wrong, but retention had dropped its records.

    def before(self, time: np.datetime64, key: int = 0) -> "Delivery":
        """Return the part of the delivery before a time, as a closed delivery with this id."""
        return replace(self, id=key, closed=True, last=time - 1, content=None)

    def on(self, clocks: Clocks) -> "Delivery":
        """Return the delivery with the period that its dropped records have by these clocks."""
        if not self.dropped:
            return self
        ends = np.array([self.first, self.last])
        first, last = clocks.correct(ends, Clocks.from_json(self.clocks), self.local)
        return replace(self, first=first, last=last)


class Fate(Enum):
    """What becomes of an earlier delivery of a file that has been read again."""

    KEPT = auto()
    REPLACED = auto()
    SHORTENED = auto()  # Only the records from before the new delivery are kept.


@dataclass(frozen=True)
class Arrival:
    """The facts about a file's new content on which the fate of its earlier deliveries depends."""

    delivery: Delivery | None  # None if the file has no records.
    records: int
    same_bytes: bool = False  # Whether an unchanged file was read again with other options.
    starts_as_stored: bool = True  # Whether its first record is already stored with the same time.
    held_back: bool = False  # Whether the file seems to belong to another station.


def fate(old: Delivery, current: bool, arrival: Arrival) -> Fate:
    """Return an earlier delivery's fate. `current` is true for the file's newest delivery."""
    if (new := arrival.delivery) is None:  # A log is empty just after its rotation.
        return Fate.REPLACED if current and arrival.same_bytes else Fate.KEPT
    continues = new.first > old.first and (new.last > old.last or arrival.records <= _MAX_REPEATED)
    mostly_overlaps = old.last - new.first > new.first - old.first
    table = (
        (current and arrival.same_bytes, Fate.REPLACED),  # Other read options.
        (new.first > old.last or new.last < old.first, Fate.KEPT),  # A name that is used again.
        (not continues, Fate.REPLACED),  # A corrected or grown file.
        (not mostly_overlaps, Fate.KEPT),  # A rotated log that repeats the last records.
        (not arrival.starts_as_stored, Fate.REPLACED),  # Corrected time stamps.
        (current and not arrival.held_back, Fate.SHORTENED),  # A sliding window.
    )
    return next((outcome for applies, outcome in table if applies), Fate.KEPT)
