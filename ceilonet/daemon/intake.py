"""The job that takes a file in."""

import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from ceilonet.daemon import constants, marks
from ceilonet.daemon.target import Target
from ceilonet.errors import ReadError
from ceilonet.readers import ancillary as ancillary_files
from ceilonet.readers.files import read_new
from ceilonet.store import ancillary, files, partitions, pending, profiles, stations

#: A worker can die for reasons of its own, so a file is blamed only after this many deaths.
READ_ATTEMPTS = 3


@dataclass(frozen=True)
class Ingested:
    stored: int = 0
    #: Records that this read found lost; an unfinished end of a growing log is not among them.
    rejected: Counter[str] = field(default_factory=Counter)
    failure: str | None = None
    missing: bool = False


def signature(status: os.stat_result, reading_key: str) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {reading_key}"


def _ancillary(target: Target, path: Path, current: str) -> Ingested:
    found = ancillary_files.read(path)
    with target.engine.begin() as connection:
        stations.hold(connection, target.id)
        launches = ancillary.add_soundings(connection, target.id, found.soundings)
        reach = target.station.sounding_reach + target.station.interval
        marks.around(connection, target, launches, reach, ("calibration", "products"))
        readings = ancillary.add_photometry(connection, target.id, found.photometry, found.level)
        marks.around(connection, target, readings, constants.PHOTOMETER_REACH, ("calibration",))
        files.record_ancillary(connection, target.id, path, current, found)
    return Ingested(rejected=found.rejected)


def ingest(target: Target, path: Path) -> Ingested:
    """Store what is new in a file, and mark the work that it causes, in one transaction."""
    engine = target.engine
    with engine.begin() as connection:
        mark, before = files.bookmark(connection, target.id, path)
    current = ""
    try:
        # Taken before the read, so that a change during it is seen by the next scan.
        current = signature(path.stat(), target.reading_key)
        if target.ancillary and path.is_relative_to(target.ancillary):
            return _ancillary(target, path, current)
        usable_mark = mark if before.endswith(target.reading_key) else None
        reading, continued, next_mark = read_new(path, target.options, usable_mark)
    except (ReadError, OSError) as error:
        cause = error if isinstance(error, OSError) else error.__cause__
        if isinstance(cause, FileNotFoundError):
            return Ingested(missing=True)
        failure = error.cause if isinstance(error, ReadError) else str(error.strerror)
        # A fault of the disk or of permissions can pass, so the next scan tries again.
        passing = isinstance(cause, OSError)
        give_up(target, path, failure, "" if passing else current)
        return Ingested(failure=failure)

    stored = 0
    for block in reading.blocks:
        partitions.ensure(engine, partitions.PROFILES, block.time)
    with engine.begin() as connection:
        stations.hold(connection, target.id)
        if continued and files.bookmark(connection, target.id, path)[0] != mark:
            connection.rollback()  # another daemon has read on meanwhile
            overtaken = True
        else:
            overtaken = False
            for block in reading.blocks:
                stamps = profiles.add(connection, target.id, block)
                stored += len(stamps)
                work = marks.products(target, stamps) + marks.calibration(
                    target, stamps, block.setup
                )
                pending.mark(connection, target.id, work)
            files.record(connection, target.id, path, current, reading, continued, next_mark)
    if overtaken:
        return ingest(target, path)
    unfinished = reading.unsettled if continued else Counter()
    return Ingested(stored, reading.rejected - unfinished)


def give_up(target: Target, path: Path, cause: str, current: str) -> None:
    with target.engine.begin() as connection:
        files.record_failure(connection, target.id, path, current, cause)
