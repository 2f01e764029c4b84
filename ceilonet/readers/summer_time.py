"""Dating of a log that lies wholly within the hour that is repeated when summer time ends."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ceilonet.model.units import DAY, HOUR
from ceilonet.readers.rotation import name_order

_MAX_WRITE_DELAY = 600  # A log is last modified within this time of its last record, s. Hand-set.
_STAMP_TOLERANCE = 5  # One-record logs this close in time have the same local time, s. Hand-set.


@dataclass(frozen=True)
class Log:
    name: str
    modified: float | None
    data: bytes


def is_second_occurrence(
    log: Log,
    times: list[int],
    shift: int,
    neighbours: Iterable[Log],
    times_of: Callable[[Log], list[int]],
) -> bool | None:
    """Tell whether a log is from the second pass of the hour that repeats when summer time ends.

    Times are given as if in the first pass, and the second is `shift` seconds later. A neighbouring
    file with the same local times decides, or else the modification time. None means undecided.
    """
    low, high, slack = min(times), max(times), _STAMP_TOLERANCE * (len(times) == 1)
    age = (log.modified or 0) - high
    for other in neighbours:
        is_copy = log.data.startswith(other.data) or other.data.startswith(log.data)
        if not is_copy and any(low - slack <= time <= high + slack for time in times_of(other)):
            # Logs of the same local hour are ordered by name if copying changed their file dates.
            other_age = (other.modified or 0) - high
            if max(abs(age), abs(other_age)) < DAY and abs(age - other_age) > HOUR / 2:
                return age > other_age
            return (name_order(log.name), log.name) > (name_order(other.name), other.name)
    if -_MAX_WRITE_DELAY < age < shift + _MAX_WRITE_DELAY:
        return age > shift - _MAX_WRITE_DELAY
    return None
