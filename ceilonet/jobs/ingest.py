"""The job that reads a file and stores its profiles or its ancillary data."""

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
from ceilonet.readers.base import describe_rejections
from ceilonet.readers.files import explain_no_profiles, read_new
from ceilonet.readers.telegrams.clock import REPEATED_HOUR
from ceilonet.store import ancillary, files, profiles, references, stations
from ceilonet.store.lineage import deliveries, retention
from ceilonet.store.lineage.records import Records
from ceilonet.validation import doppler

#: Paths with their `stat` results. Paths are strings for speed, as a scan can find 100,000 files.
ScannedFiles = list[tuple[str, os.stat_result]]
_BATCH = 5000  # The number of file paths that one database query looks up.

log = structlog.get_logger()


@dataclass(frozen=True)
class Ingested:
    """The outcome of reading and storing one file."""

    stored: int = 0  # The number of profiles that were put into use.
    #: Counts of the rejected records by reason, without the unfinished end of a growing log.
    rejected: Counter[str] = field(default_factory=Counter)
    failure: str | None = None  # The reason why the file could not be read.
    missing: bool = False  # Whether the input file was not found.
    all_rejected: bool = False  # Whether every record of the file was rejected.
    warning: str | None = None  # A warning for the operator about a file that was still stored.


def signature(status: os.stat_result, reading_key: str) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {reading_key}"


def unread(station: RegisteredStation, scanned: ScannedFiles, retry: bool = False) -> ScannedFiles:
    """Return the files that are new or changed, and with `retry` also the files that failed.

    A file whose data were dropped by retention counts as new with `retry`, or if the data would now
    be kept. Only the scanned files are looked up, because the table `file` holds years of others.
    """
    changed, key = [], station.reading_key
    kept_from = EARLIEST if retry else retention.first_kept(station.keep_days, np.datetime64("now"))
    for start in range(0, len(scanned), _BATCH):
        part = {files.key(entry[0]): entry for entry in scanned[start : start + _BATCH]}
        with station.engine.begin() as connection:
            stored = files.signatures(connection, station.id, list(part), not retry, kept_from)
        changed += [e for name, e in part.items() if stored.get(name) != signature(e[1], key)]
    return changed


def _enqueue_near(
    connection: Connection, station: RegisteredStation, kinds: Sequence[Kind], at: Times, reach: int
) -> None:
    """Queue jobs for the stored profiles within `reach` seconds of any of the times `at`."""
    at = np.unique(at)
    for run in np.split(at, np.flatnonzero(np.diff(at) > 2 * reach + DAY) + 1) if len(at) else ():
        enqueue_stored(connection, station, kinds, run[0] - reach, run[-1] + reach)


def _half_hours(stare: halo.Stare, path: Path) -> list[doppler.HalfHourHeights]:
    """Return a Doppler lidar stare's half-hourly layer heights, after background correction."""
    days = np.unique((stare.seconds[[0, -1]] - (DAY, 0)).astype("M8[s]").astype("M8[D]")).tolist()
    backgrounds = []
    for day in {*days, days[0] + timedelta(1)}:
        for other in path.parent.glob(f"Background_{day:%d%m%y}-*"):
            with suppress(ReadError):  # A bad background file is reported when it is ingested.
                text = ancillary_files.read_text(other)[0]
                backgrounds.append(halo.decode_background(text, other.name))
    series = doppler.Series()
    series.add(doppler.correct_background(stare, backgrounds))
    return [doppler.derive_heights(half_hour) for half_hour in series.half_hours()]


def _ingest_ancillary(station: RegisteredStation, path: Path, new_signature: str) -> Ingested:
    content = ancillary_files.read(path)
    half_hours = _half_hours(content.stare, path) if content.stare else []
    with station.engine.begin() as connection:
        stations.lock_station(connection, station.id)
        references.add_half_hours(connection, station.id, half_hours)
        references.add_heat_flux(connection, station.id, *vars(content.heat_flux).values())
        launches = ancillary.add_soundings(connection, station.id, content.soundings)
        reach = station.science.sounding_reach + station.science.interval
        _enqueue_near(connection, station, KIND.triggers, launches, reach)
        readings = ancillary.add_photometry(connection, station.id, content)
        _enqueue_near(connection, station, [calibrate.KIND], readings, calibrate.PHOTOMETER_REACH)
        setup = profiles.setup_at(connection, station.id, LATEST)
        place = station.science.apply(setup) if setup else station.science
        warning = content.distance_warning(place.latitude, place.longitude)
        files.record_ancillary(connection, station.id, path, new_signature, content, warning)
    return Ingested(rejected=content.rejected, warning=warning)


def _join_neighbours(records: Records, station: RegisteredStation, path: Path) -> int:
    """Store the records that are split between a log and adjacent logs; return their number."""
    connection, count = records.connection, 0
    for seam in rotation.seams(files.neighbouring_pieces(connection, station.id, path)):
        involved = any(piece.path == files.key(path) for piece in seam.pieces)
        if involved and (joined := rotation.join(seam, station.options)):
            files.record_join(connection, station.id, *joined)
            owner, cut = joined[0].pieces[0].path, joined[1]
            blocks = revision.restamped(station, cut.blocks, cut.local_time)
            revision.append_records(records, station, owner, blocks, cut.local_time)
            count += cut.profiles
    return count


def ingest(station: RegisteredStation, path: Path) -> Ingested:
    """Store a file's new data, queue the resulting jobs, and return the outcome of the read."""
    engine = station.engine
    with engine.begin() as connection:
        bookmark, previous, dropped = files.bookmark(connection, station.id, path)
    current = ""
    try:
        # Size and times are noted before reading, so the next scan sees a change during the read.
        current = signature(path.stat(), station.reading_key)
        if station.ancillary and path.is_relative_to(station.ancillary):
            return _ingest_ancillary(station, path, current)
        same_options = previous.endswith(station.reading_key)
        # An unchanged file is read from its start to restore the data that retention has dropped.
        start = bookmark if same_options and not (dropped and previous == current) else None
        reading, continued, reached = read_new(path, station.options, start)
    except (ReadError, OSError) as error:
        cause = error if isinstance(error, OSError) else error.__cause__
        if isinstance(cause, FileNotFoundError):
            return Ingested(missing=True)
        failure = error.cause if isinstance(error, ReadError) else str(error.strerror)
        # A disk or permission error may be transient, so the next scan reads the file again.
        transient = isinstance(cause, OSError)
        return _record_failure(station, path, failure, "" if transient else current)

    key = files.key(path)
    blocks = revision.restamped(station, reading.blocks, reading.local_time)
    with engine.begin() as connection, revision.track_changes(connection, station) as records:
        stations.lock_station(connection, station.id)
        overtaken = continued and files.bookmark(connection, station.id, path)[0] != bookmark
        joined = 0
        if not overtaken:
            deliveries.claim_legacy_records(connection, station.id, key)
            files.record_reading(connection, station.id, path, current, reading, continued, reached)
            if continued:
                revision.append_records(records, station, key, blocks, reading.local_time)
            else:
                # If a file's size and modification time are unchanged, only read options differ.
                same_bytes = previous.split()[:2] == current.split()[:2] and not same_options
                revision.store_file(records, station, key, blocks, reading.local_time, same_bytes)
            if continued or reading.head is not None:
                joined = _join_neighbours(records, station, path)
            if blocks:
                stations.record_arrival(connection, station.id, max(b.time[-1] for b in blocks))
            for block in blocks if dropped and not continued else ():
                enqueue(connection, station, KIND.triggers, Change(block.time, block.setup))
        stored = sum(len(stamps) for stamps, _ in records.added)
        # A new file may resolve earlier files' stamps in the hour repeated when summer time ends.
        ambiguous = reading.blocks and reading.repeated_hour and not continued
        undecided = files.rejected_for(connection, station.id, REPEATED_HOUR) if ambiguous else []
    if overtaken:  # Another daemon advanced the file's bookmark while the file was being read.
        return ingest(station, path)
    if records.removed:  # Removing records can change which held-back files match the station.
        with engine.begin() as connection:
            revision.review_held_back(connection, station)
    stored += sum(ingest(station, other).stored for other in undecided)
    if joined and not reading.blocks:  # The log only completes records of adjacent logs.
        return Ingested(stored)
    if reading.unknown_format:
        return Ingested(failure=explain_no_profiles(reading))
    rejected = reading.rejected - (reading.tail_rejected if continued else Counter())
    all_rejected = bool(reading.rejected) and not (continued or reading.blocks)
    warning = "; ".join(reading.notes) or None
    return Ingested(stored, rejected, all_rejected=all_rejected, warning=warning)


def _record_failure(station: RegisteredStation, path: Path, cause: str, current: str) -> Ingested:
    with station.engine.begin() as connection:
        files.record_failure(connection, station.id, path, current, cause)
    return Ingested(failure=cause)


def mark_failed(station: RegisteredStation, path: Path, error: Exception) -> Ingested:
    """Mark a file as failed after its job has failed. The file is read again when it changes."""
    current = ""
    with suppress(OSError):
        current = signature(path.stat(), station.reading_key)
    return _record_failure(station, path, f"reading it failed: {error}", current)


def log_problems(station: RegisteredStation, path: Path, outcome: Ingested) -> None:
    report = log.bind(station=station.name, path=files.key(path))
    if outcome.failure:
        report.warning("file unreadable", reason=outcome.failure)
    if outcome.warning:
        report.warning("file doubtful", reason=outcome.warning)
    if outcome.rejected:
        total, reason = outcome.rejected.total(), describe_rejections(outcome.rejected)
        report.warning("records rejected", rejected=total, reason=reason)


KIND = Kind("file", "ingest", ingest, priority=0, triggers=revision.TRIGGERS)
