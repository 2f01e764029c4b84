"""The job that turns a file into rows: profiles, or the records of an ancillary file."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

import numpy as np
import structlog
from sqlalchemy import Connection

from ceilonet.jobs import calibrate, revision
from ceilonet.jobs.kind import Change, Kind, enqueue, enqueue_stored
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.arrays import Times
from ceilonet.model.errors import ReadError
from ceilonet.model.grid import EARLIEST, LATEST
from ceilonet.model.units import DAY
from ceilonet.readers import ancillary as ancillary_files
from ceilonet.readers import rotation
from ceilonet.readers.ancillary import halo
from ceilonet.readers.base import describe
from ceilonet.readers.files import read_new, why_empty
from ceilonet.readers.telegrams.clock import REPEATED_HOUR
from ceilonet.store import ancillary, files, profiles, references, stations
from ceilonet.store.lineage import deliveries, retention
from ceilonet.store.lineage.records import Records
from ceilonet.validation import doppler

#: Files with their status. Paths are text here: a scan can meet 100,000 of them.
Found = list[tuple[str, os.stat_result]]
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


def unread(station: RegisteredStation, found: Found, retry: bool = False) -> Found:
    """Those that are new or changed, and with `retry` those that have failed.

    A file whose data were dropped counts as new with `retry`, or if they would now be kept.
    Only these files are looked up: the table keeps years of others.
    """
    changed, key = [], station.reading_key
    kept_from = EARLIEST if retry else retention.first_kept(station.keep_days, np.datetime64("now"))
    for start in range(0, len(found), _LOOKUP):
        part = {files.key(entry[0]): entry for entry in found[start : start + _LOOKUP]}
        with station.engine.begin() as connection:
            known = files.signatures(connection, station.id, list(part), not retry, kept_from)
        changed += [e for name, e in part.items() if known.get(name) != signature(e[1], key)]
    return changed


def _enqueue_near(
    connection: Connection, station: RegisteredStation, kinds: Sequence[Kind], at: Times, reach: int
) -> None:
    at = np.unique(at)
    for run in np.split(at, np.flatnonzero(np.diff(at) > 2 * reach + DAY) + 1) if len(at) else ():
        enqueue_stored(connection, station, kinds, run[0] - reach, run[-1] + reach)


def _half_hours(stare: halo.Stare, path: Path) -> list[doppler.Finding]:
    """With the background checks of its days that lie beside it. The lidar writes those first."""
    days = np.unique((stare.seconds[[0, -1]] - (DAY, 0)).astype("M8[s]").astype("M8[D]")).tolist()
    backgrounds = []
    for day in {*days, days[0] + timedelta(1)}:
        for other in path.parent.glob(f"Background_{day:%d%m%y}-*"):
            with suppress(ReadError):  # it is reported as a file of its own
                backgrounds.append(
                    halo.background(ancillary_files.content_of(other)[0], other.name)
                )
    series = doppler.Series()
    series.add(doppler.without_pattern(stare, backgrounds))
    return [doppler.finding(one) for one in series.finished()]


def _ancillary(station: RegisteredStation, path: Path, current: str) -> Ingested:
    found = ancillary_files.read(path)
    half_hours = _half_hours(found.stare, path) if found.stare else []
    with station.engine.begin() as connection:
        stations.hold(connection, station.id)
        references.add_half_hours(connection, station.id, half_hours)
        references.add_heat_flux(connection, station.id, *vars(found.heat_flux).values())
        launches = ancillary.add_soundings(connection, station.id, found.soundings)
        reach = station.science.sounding_reach + station.science.interval
        _enqueue_near(connection, station, KIND.sets_off, launches, reach)
        readings = ancillary.add_photometry(connection, station.id, found)
        _enqueue_near(connection, station, [calibrate.KIND], readings, calibrate.PHOTOMETER_REACH)
        setup = profiles.setup_at(connection, station.id, LATEST)
        place = station.science.apply(setup) if setup else station.science
        doubt = found.too_far(place.latitude, place.longitude)
        files.record_ancillary(connection, station.id, path, current, found, doubt)
    return Ingested(rejected=found.rejected, doubt=doubt)


def _join_neighbours(records: Records, station: RegisteredStation, path: Path) -> int:
    """Store the records that this log shares with the files before and after it; how many."""
    connection, count = records.connection, 0
    for seam in rotation.seams(files.pieces_near(connection, station.id, path)):
        ours = any(piece.path == files.key(path) for piece in seam.pieces)
        if ours and (joined := rotation.join(seam, station.options)):
            files.note_joined(connection, station.id, *joined)
            owner, found = joined[0].pieces[0].path, joined[1]
            blocks = revision.restamped(station, found.blocks, station.options.read_by, found.local)
            revision.extend(records, station, owner, blocks, found.local)
            count += found.profiles
    return count


def ingest(station: RegisteredStation, path: Path) -> Ingested:
    """Store what is new in a file, and queue the work that it causes, in one transaction."""
    engine = station.engine
    with engine.begin() as connection:
        bookmark, before, dropped = files.bookmark(connection, station.id, path)
    current = ""
    try:
        # Taken before the read, so that a change during it is seen by the next scan.
        current = signature(path.stat(), station.reading_key)
        if station.ancillary and path.is_relative_to(station.ancillary):
            return _ancillary(station, path, current)
        same_options = before.endswith(station.reading_key)
        # An unchanged file is only read to bring back what was dropped.
        usable = bookmark if same_options and not (dropped and before == current) else None
        reading, continued, reached = read_new(path, station.options, usable)
    except (ReadError, OSError) as error:
        cause = error if isinstance(error, OSError) else error.__cause__
        if isinstance(cause, FileNotFoundError):
            return Ingested(missing=True)
        failure = error.cause if isinstance(error, ReadError) else str(error.strerror)
        # A fault of the disk or of permissions can pass, so the next scan tries again.
        passing = isinstance(cause, OSError)
        return _failed(station, path, failure, "" if passing else current)

    key = files.key(path)
    blocks = revision.restamped(station, reading.blocks, station.options.read_by, reading.local)
    with engine.begin() as connection, revision.revising(connection, station) as records:
        stations.hold(connection, station.id)
        overtaken = continued and files.bookmark(connection, station.id, path)[0] != bookmark
        joined = 0
        if not overtaken:
            deliveries.claim_older(connection, station.id, key)
            files.record(connection, station.id, path, current, reading, continued, reached)
            if continued:
                revision.extend(records, station, key, blocks, reading.local)
            else:
                # The same size and time of writing, with other options for reading.
                same = before.split()[:2] == current.split()[:2] and not same_options
                revision.deliver(records, station, key, blocks, reading.local, same)
            if continued or reading.head is not None:
                joined = _join_neighbours(records, station, path)
            if blocks:
                stations.note_arrival(connection, station.id, max(b.time[-1] for b in blocks))
            for block in blocks if dropped and not continued else ():
                enqueue(connection, station, KIND.sets_off, Change(block.time, block.setup))
        stored = sum(len(stamps) for stamps, _ in records.added)
        # This file may show which of two equal hours an earlier one holds.
        twin = reading.blocks and reading.repeated_hour and not continued
        undecided = files.rejected_for(connection, station.id, REPEATED_HOUR) if twin else []
    if overtaken:  # another daemon has read on meanwhile
        return ingest(station, path)
    if records.removed:  # the station's own files may be others now
        with engine.begin() as connection:
            revision.review_held(connection, station)
    stored += sum(ingest(station, other).stored for other in undecided)
    if joined and not reading.blocks:  # a piece, of use only with its neighbours
        return Ingested(stored)
    if reading.unknown:
        return Ingested(failure=why_empty(reading))
    unfinished = reading.unsettled if continued else Counter()
    useless = bool(reading.rejected) and not (continued or reading.blocks)
    doubt = "; ".join(reading.doubts) or None
    return Ingested(stored, reading.rejected - unfinished, useless=useless, doubt=doubt)


def _failed(station: RegisteredStation, path: Path, cause: str, current: str) -> Ingested:
    with station.engine.begin() as connection:
        files.record_failure(connection, station.id, path, current, cause)
    return Ingested(failure=cause)


def set_aside(station: RegisteredStation, path: Path, error: Exception) -> Ingested:
    """Note a file whose job has failed; it is read again when it changes."""
    current = ""
    with suppress(OSError):
        current = signature(path.stat(), station.reading_key)
    return _failed(station, path, f"reading it failed: {error}", current)


def log_losses(station: RegisteredStation, path: Path, outcome: Ingested) -> None:
    report = log.bind(station=station.name, path=files.key(path))
    if outcome.failure:
        report.warning("file unreadable", reason=outcome.failure)
    if outcome.doubt:
        report.warning("file doubtful", reason=outcome.doubt)
    if outcome.rejected:
        total, reason = outcome.rejected.total(), describe(outcome.rejected)
        report.warning("records rejected", rejected=total, reason=reason)


KIND = Kind("file", "ingest", ingest, priority=0, sets_off=revision.SETS_OFF)
