"""The job that reads a file and stores its profiles or its ancillary data."""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import structlog

from ceilonet.jobs import calibrate
from ceilonet.jobs.intake import ancillary, revision
from ceilonet.jobs.kind import Kind
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.errors import ReadError
from ceilonet.model.grid import EARLIEST, LATEST
from ceilonet.readers import rotation
from ceilonet.readers.ancillary import Ancillary
from ceilonet.readers.base import describe_rejections
from ceilonet.readers.files import NewContent, explain_no_profiles, read_new
from ceilonet.readers.telegrams.clock import REPEATED_HOUR
from ceilonet.store import stations
from ceilonet.store.lineage import deliveries, files, retention
from ceilonet.store.lineage.records import Records
from ceilonet.store.measurements import profiles
from ceilonet.store.measurements.ancillary import Rows
from ceilonet.store.products import hours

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
    appended: bool = False  # Whether the file was known, and has only gained records.
    again: tuple[Path, ...] = ()  # The files that have to be read again as a result.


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


def _join_neighbours(
    records: Records, station: RegisteredStation, path: Path, continued: bool
) -> int:
    """Store the records that are split between a log and adjacent logs; return their number."""
    connection, count = records.connection, 0
    for seam in rotation.seams(files.neighbouring_pieces(connection, station.id, path)):
        # Appending to a log does not change its start, which was joined when it was first read.
        changed = (piece for piece in seam.pieces if not (continued and piece is seam.after))
        involved = any(piece.path == files.key(path) for piece in changed)
        if involved and (joined := rotation.join(seam, station.options)):
            files.record_join(connection, station.id, *joined)
            owner, cut = joined[0].pieces[0].path, joined[1]
            blocks = revision.restamped(station, cut.blocks, cut.local_time)
            revision.append_records(records, station, owner, blocks, cut.local_time, own=False)
            count += cut.profiles
    return count


def _write_ancillary(
    station: RegisteredStation, path: Path, current: str, content: Ancillary, rows: Rows
) -> Ingested:
    with station.engine.begin() as connection:
        stations.lock_station(connection, station.id)
        ancillary.store(connection, station, files.key(path), rows)
        setup = profiles.setup_at(connection, station.id, LATEST)
        place = station.science.apply(setup) if setup else station.science
        warning = content.warning(place.latitude, place.longitude)
        files.record_ancillary(connection, station.id, path, current, content, warning)
    return Ingested(rejected=content.rejected, warning=warning)


def _write(
    station: RegisteredStation, path: Path, known: files.Known, current: str, new: NewContent
) -> Ingested:
    """Store a reading in one transaction, with its file's record and the jobs that follow."""
    (reading, continued, _), key, joined = new, files.key(path), 0
    blocks = revision.restamped(station, reading.blocks, local := reading.local_time)
    with station.engine.begin() as connection:
        stations.lock_station(connection, station.id)
        if continued and files.known(connection, station.id, path).bookmark != known.bookmark:
            return Ingested(again=(path,))  # Another daemon has read the log in the meantime.
        with revision.track_changes(connection, station) as records:
            if known.unclaimed:
                deliveries.claim_legacy_records(connection, station.id, key)
            files.record_reading(connection, station.id, path, current, *new)
            if continued:
                revision.append_records(records, station, key, blocks, local, own=True)
            else:
                same_bytes = known.differs_only_in_options(current)
                revision.store_file(records, station, key, blocks, local, same_bytes)
                if known.dropped:  # The file restores any of its results that retention dropped.
                    records.taken_back |= {(b.time[0], b.time[-1]) for b, _ in blocks}
            if continued or reading.head is not None:
                joined = _join_neighbours(records, station, path, continued)
        if blocks:
            stations.record_arrival(connection, station.id, max(b.time[-1] for b, _ in blocks))
        appended = known.signature is not None and not (records.removed or known.dropped)
        live = station.claim is None and not known.differs_only_in_options(current)
        if live and records.added and (appended or known.signature is None):
            hours.await_results(connection, station.id, np.hstack([t for t, _ in records.added]))
        rejected = reading.rejected - (reading.tail_rejected if continued else Counter())
        if station.claim is None:  # Another unit's telegrams are not lost, and an import is old.
            lost = {why: n for why, n in rejected.items() if not why.startswith("of unit")}
            stations.count_records(connection, station.id, key, reading.profiles, lost)
        if records.removed:  # That can change which held-back files match the station.
            revision.review_held_back(connection, station)
        # A new file may resolve earlier files' stamps in the hour repeated when summer time ends.
        ambiguous = reading.blocks and reading.repeated_hour and not continued
        again = files.rejected_for(connection, station.id, REPEATED_HOUR) if ambiguous else []
    outcome = Ingested(sum(len(stamps) for stamps, _ in records.added), again=tuple(again))
    if joined and not reading.blocks:  # The log only completes records of adjacent logs.
        return outcome
    if reading.unknown_format:
        return Ingested(failure=explain_no_profiles(reading))
    return replace(
        outcome,
        rejected=rejected,
        appended=appended,
        all_rejected=bool(reading.rejected) and not (continued or reading.blocks),
        warning="; ".join(reading.notes) or None,
    )


def ingest(station: RegisteredStation, path: Path) -> Ingested:
    """Read a file and write its new data. `deliveries.fate` decides what those replace."""
    with station.engine.begin() as connection:
        known, current = files.known(connection, station.id, path), ""
    try:
        # Size and times are noted before reading, so the next scan sees a change during the read.
        current = signature(path.stat(), station.reading_key)
        if station.ancillary and path.is_relative_to(station.ancillary):
            write = partial(_write_ancillary, station, path, current, *ancillary.read(path))
        else:
            new = read_new(path, station.options, known.resume_from(current))
            if new[0].blocks and not any(new[0].unit_ids) and (others := station.rivals_for(path)):
                raise ReadError(f"it has no unit id and matches {others[0]} too: set their 'files'")
            write = partial(_write, station, path, known, current, new)
    except (ReadError, OSError) as error:
        cause = error if isinstance(error, OSError) else error.__cause__
        if isinstance(cause, FileNotFoundError):
            return Ingested(missing=True)
        failure = error.cause if isinstance(error, ReadError) else str(error.strerror)
        # A disk or permission error may be transient, so the next scan reads the file again.
        return _record_failure(
            station, path, failure, "" if isinstance(cause, OSError) else current
        )
    outcome = write()
    further = sum(ingest(station, other).stored for other in outcome.again)
    return replace(outcome, stored=outcome.stored + further)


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


KIND = Kind("file", "ingest", ingest, priority=0, triggers=(calibrate.CHECK, *revision.TRIGGERS))
