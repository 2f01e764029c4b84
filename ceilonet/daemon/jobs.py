"""The work that runs in worker processes. A job needs the database and nothing of the daemon."""

import hashlib
import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ceilonet.errors import ReadError
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import read_new
from ceilonet.retrieval import chain
from ceilonet.retrieval.averaging import interval_end
from ceilonet.settings import Station
from ceilonet.store import database, files, partitions, pending, profiles, results, stations
from ceilonet.store.pending import Span


@dataclass(frozen=True)
class Target:
    """A station as a job needs to know it."""

    url: str = field(repr=False)
    name: str
    id: int
    station: Station
    options: ReadOptions

    @property
    def reading_key(self) -> str:
        """Changes when the same bytes would be read differently."""
        options = f"{self.options.timezone} {self.options.stamp_position}"
        return hashlib.sha256(options.encode()).hexdigest()[:8]


@dataclass(frozen=True)
class Ingested:
    stored: int = 0
    #: Records that this read found lost; an unfinished end of a growing log is not among them.
    rejected: Counter[str] = field(default_factory=Counter)
    failure: str | None = None


def signature(status: os.stat_result, reading_key: str) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {reading_key}"


def ingest(target: Target, path: Path) -> Ingested:
    """Store what is new in a file, and mark the work that it causes, in one transaction."""
    engine = database.engine(target.url)
    with engine.begin() as connection:
        mark, before = files.bookmark(connection, target.id, path)
    current = ""
    try:
        # Taken before the read, so that a change during it is seen by the next scan.
        current = signature(path.stat(), target.reading_key)
        usable_mark = mark if before.endswith(target.reading_key) else None
        reading, continued, next_mark = read_new(path, target.options, usable_mark)
    except (ReadError, OSError) as error:
        cause = error if isinstance(error, OSError) else error.__cause__
        if isinstance(cause, FileNotFoundError):
            return Ingested()
        failure = error.cause if isinstance(error, ReadError) else str(error.strerror)
        # A fault of the disk or of permissions can pass, so the next scan tries again.
        passing = isinstance(cause, OSError)
        give_up(target, path, failure, "" if passing else current)
        return Ingested(failure=failure)

    for block in reading.blocks:
        partitions.ensure(engine, partitions.PROFILES, block.time)
    with engine.begin() as connection:
        stations.hold(connection, target.id)
        if continued and files.bookmark(connection, target.id, path)[0] != mark:
            connection.rollback()  # another daemon has read on meanwhile
            overtaken = True
        else:
            overtaken = False
            changed = [profiles.add(connection, target.id, block) for block in reading.blocks]
            stamps = np.concatenate([np.array([], "datetime64[s]"), *changed])
            pending.mark(connection, target.id, affected(stamps, target.station))
            files.record(connection, target.id, path, current, reading, continued, next_mark)
    if overtaken:
        return ingest(target, path)
    unfinished = reading.unsettled if continued else Counter()
    return Ingested(len(stamps), reading.rejected - unfinished)


def give_up(target: Target, path: Path, cause: str, current: str) -> None:
    with database.engine(target.url).begin() as connection:
        files.record_failure(connection, target.id, path, current, cause)


def affected(stamps: np.ndarray, station: Station) -> list[Span]:
    """The spans whose products can depend on profiles with these stamps."""
    ends = np.unique(interval_end(stamps, station.interval))
    shifts = np.arange(-station.reach, station.reach + 1, station.interval).astype("m8[s]")
    return pending.spans((ends[:, None] + shifts).ravel())


def compute(target: Target, span: Span) -> int:
    """Replace a pending block's products and clear its mark; the number of intervals."""
    engine, station = database.engine(target.url), target.station
    interval, reach = (np.timedelta64(n, "s") for n in (station.interval, station.reach))
    block = span.block + np.array([-3600, pending.BLOCK + 3600], "m8[s]")
    partitions.ensure(engine, partitions.PRODUCTS, block)
    with engine.begin() as connection:
        stations.hold(connection, target.id)
        marked = pending.clear(connection, target.id, span.block)
        if marked is None:
            return 0
        # The marks may stem from another length of interval.
        first, last = interval_end(np.array([marked.first, marked.last]), station.interval)
        after = first - interval
        blocks = profiles.load(connection, target.id, after - reach + 1, last + reach)
        if not blocks:
            return 0
        products = chain.run(blocks, station)
        results.replace(connection, target.id, products, after, last)
    time = products.intervals.time
    return int(((time > after) & (time <= last)).sum())
