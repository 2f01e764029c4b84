"""Which of the two equal hours at the end of summer time holds a log that lies within one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ceilonet.model.units import DAY, HOUR
from ceilonet.readers.rotation import name_order

#: A file is last written within this time of its last record, s.
_WRITING = 600
#: Stamps of single records that lie this close are the same, s.
_JITTER = 5


@dataclass(frozen=True)
class Log:
    name: str
    modified: float | None
    data: bytes


def is_second(
    log: Log,
    stamps: list[int],
    length: int,
    neighbours: Iterable[Log],
    stamps_of: Callable[[Log], list[int]],
) -> bool | None:
    """`stamps` and `stamps_of` take each stamp for the first hour's. None if nothing tells.

    Another file with the same stamps tells; failing that, the time at which it was written.
    """
    low, high, slack = min(stamps), max(stamps), _JITTER * (len(stamps) == 1)
    for other in neighbours:
        copy = log.data.startswith(other.data) or other.data.startswith(log.data)
        if not copy and any(low - slack <= stamp <= high + slack for stamp in stamps_of(other)):
            # A copy's time of writing is that of the copying, and says nothing.
            mine, theirs = ((one.modified or 0) - high for one in (log, other))
            if max(abs(mine), abs(theirs)) < DAY and abs(mine - theirs) > HOUR / 2:
                return mine > theirs
            return (name_order(log.name), log.name) > (name_order(other.name), other.name)
    age = (log.modified or 0) - high
    if -_WRITING < age < length + _WRITING:
        return age > length - _WRITING
    return None
