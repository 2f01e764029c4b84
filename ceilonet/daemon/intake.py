"""The job that takes a file in."""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import structlog
from sqlalchemy import Connection

from ceilonet.daemon import constants, marks
from ceilonet.daemon.inbox import Found
from ceilonet.daemon.target import Target
from ceilonet.errors import ReadError
from ceilonet.profiles import Profiles
from ceilonet.readers import ancillary as ancillary_files
from ceilonet.readers.base import describe
from ceilonet.readers.files import read_new
from ceilonet.store import ancillary, files, partitions, profiles, stations

#: A worker can die for reasons of its own, so a file is blamed only after this many deaths.
READ_ATTEMPTS = 3
#: Files that are looked up at a time.
_LOOKUP = 5000

log = structlog.get_logger()


@dataclass(frozen=True)
class Ingested:
    stored: int = 0
    #: Records that this read found lost; an unfinished end of a growing log is not among them.
    rejected: Counter[str] = field(default_factory=Counter)
    failure: str | None = None
    missing: bool = False
    #: Whether every record of the file was rejected.
    useless: bool = False
    #: What the operator should know of a file that was taken in all the same.
    doubt: str | None = None


def signature(status: os.stat_result, reading_key: str) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {reading_key}"


def unread(target: Target, found: Found, retry: bool = False) -> Found:
    """Those that are new or changed, and with `retry` those that have failed.

    Only these files are looked up: the table keeps years of others.
    """
    changed, key = [], target.reading_key
    for start in range(0, len(found), _LOOKUP):
        part = {files.key(entry[0]): entry for entry in found[start : start + _LOOKUP]}
        with target.engine.begin() as connection:
            known = files.signatures(connection, target.id, list(part), failed=not retry)
        changed += [e for name, e in part.items() if known.get(name) != signature(e[1], key)]
    return changed


def _ancillary(target: Target, path: Path, current: str) -> Ingested:
    found = ancillary_files.read(path)
    with target.engine.begin() as connection:
        stations.hold(connection, target.id)
        launches = ancillary.add_soundings(connection, target.id, found.soundings)
        reach = target.station.sounding_reach + target.station.interval
        marks.around(connection, target, launches, reach, ("calibration", "products"))
        readings = ancillary.add_photometry(connection, target.id, found.photometry, found.level)
        marks.around(connection, target, readings, constants.PHOTOMETER_REACH, ("calibration",))
        setup = profiles.setup_at(connection, target.id, marks.LATEST)
        place = target.station.apply(setup) if setup else target.station
        doubt = found.too_far(place.latitude, place.longitude)
        files.record_ancillary(connection, target.id, path, current, found, doubt)
    return Ingested(rejected=found.rejected, doubt=doubt)


def _store(connection: Connection, target: Target, block: Profiles) -> int:
    stamps = profiles.add(connection, target.id, block)
    work = marks.products(target, stamps) + marks.calibration(target, stamps, block.setup)
    marks.add(connection, target, work)
    return len(stamps)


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
        return _failed(target, path, failure, "" if passing else current)

    for block in reading.blocks:
        partitions.ensure(engine, partitions.PROFILES, block.time)
    with engine.begin() as connection:
        stations.hold(connection, target.id)
        if not continued or files.bookmark(connection, target.id, path)[0] == mark:
            stored = sum(_store(connection, target, block) for block in reading.blocks)
            files.record(connection, target.id, path, current, reading, continued, next_mark)
            unfinished = reading.unsettled if continued else Counter()
            useless = bool(reading.rejected) and not (continued or reading.blocks)
            return Ingested(stored, reading.rejected - unfinished, useless=useless)
    return ingest(target, path)  # another daemon has read on meanwhile


def _failed(target: Target, path: Path, cause: str, current: str) -> Ingested:
    with target.engine.begin() as connection:
        files.record_failure(connection, target.id, path, current, cause)
    return Ingested(failure=cause)


def give_up(target: Target, path: Path, error: Exception) -> Ingested:
    """Note a file whose job has failed; it is read again when it changes."""
    current = ""
    with suppress(OSError):
        current = signature(path.stat(), target.reading_key)
    return _failed(target, path, f"reading it failed: {error}", current)


def log_losses(target: Target, path: Path, outcome: Ingested) -> None:
    report = log.bind(station=target.name, path=files.key(path))
    if outcome.failure:
        report.warning("file unreadable", reason=outcome.failure)
    if outcome.doubt:
        report.warning("file doubtful", reason=outcome.doubt)
    if outcome.rejected:
        total, reason = outcome.rejected.total(), describe(outcome.rejected)
        report.warning("records rejected", rejected=total, reason=reason)
