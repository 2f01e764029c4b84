"""The job that measures the calibration constant, overlap and background from one day's data."""

import hashlib
from functools import partial
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.calibration import methods, unfinished
from ceilonet.calibration.learning import kinds
from ceilonet.jobs import apply_calibration
from ceilonet.jobs.kind import GRACE, Change, Kind, enqueue
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.context import Context, Photometry
from ceilonet.model.units import DAY, HOUR
from ceilonet.retrieval import sources
from ceilonet.store import ancillary, calibrations, corrections, profiles, queue, stations
from ceilonet.store.queue import Span
from ceilonet.store.server import database

PHOTOMETER_REACH = 6 * HOUR  # The largest value that the setting `photometer_reach` can have, s.
_used_until = partial(unfinished.used_until, stretch=unfinished.CALIBRATION_STRETCH)


class _Inputs(NamedTuple):
    context: Context
    readings: Photometry
    until: np.datetime64  # The time up to which the day's profiles are used for calibration.
    digest: str  # A hash of all the data and settings on which the day's calibration depends.


def _inputs(connection: Connection, station: RegisteredStation, span: Span) -> _Inputs:
    first, last, reach = span.first, span.last, station.science.sounding_reach
    ends = profiles.first_and_last(connection, station.id, first, last)
    until = _used_until(ends[0], ends[1], last) if len(ends) else last
    launches = ancillary.soundings(connection, station.id, first - reach, last + reach)
    reach = PHOTOMETER_REACH
    readings = ancillary.photometry(connection, station.id, first - reach, last + reach)
    content = profiles.fingerprint(connection, station.id, first, until)
    digest = hashlib.sha256(f"{station.digest} {station.calibrate} {last} {content}".encode())
    for dataset in (*launches, readings):
        digest.update(b"".join(values.tobytes() for values in vars(dataset).values()))
    return _Inputs(Context(soundings=launches), readings, until, digest.hexdigest())


def calibrate(station: RegisteredStation, span: Span) -> int:
    """Try each suitable calibration method on one day, and return how many gave a result."""
    first, last = span.first, span.last
    with database.snapshot(station.engine) as reader:
        if queue.current(reader, station.id, span) is None:
            return 0
        context, readings, until, digest = _inputs(reader, station, span)
        blocks = profiles.load(reader, station.id, first, until, station.calibrate)
    datasets = [
        data
        for data in methods.calibration_inputs(blocks, station.science, context, readings)
        # Calibration days end at a time set by longitude, so other longitudes have other spans.
        if methods.day_end(np.array([last]), data.source.setup.longitude)[0] == last
    ]
    attempts = [
        (data.source.setup.instrument, methods.attempt(method, data))
        for data in datasets
        for method in methods.suitable_methods(data)
        if station.calibrate
    ]
    observed = [result for data in datasets for result in kinds.observe(data, last)]
    with station.engine.begin() as connection:
        stations.lock_station(connection, station.id)
        # If the day's inputs changed during the calibration, its span stays queued for a rerun.
        changed = _inputs(connection, station, span).digest != digest
        if changed or queue.pop(connection, station.id, span) is None:
            return 0
        with apply_calibration.queue_gain_changes(connection, station, last, last):
            kept = [calibrations.add(connection, station.id, i, last, a) for i, a in attempts]
            if station.calibrate:
                calibrations.delete_obsolete(connection, station.id, last, kept)
        corrections.replace_day(connection, station.id, last, observed)
        enqueue(connection, station, KIND.triggers, Change(np.array([last])))
    return sum(attempt.measured for _, attempt in attempts)


def _spans(station: RegisteredStation, change: Change) -> list[Span]:
    if change.setup is None:
        return []
    ends = {
        end
        for rows, science in station.science.group_by_period(change.stamps)
        if station.calibrate or kinds.enabled_kinds(sources.nominal(change.setup, science))
        for end in np.unique(
            methods.day_end(change.stamps[rows], science.apply(change.setup).longitude)
        )
    }
    return [Span(KIND.name, end, end - DAY + 1, end, end + GRACE) for end in ends]


def _unaffected(
    connection: Connection, station: RegisteredStation, change: Change, span: Span
) -> bool:
    """Return whether new profiles fall only after the part of a day that calibration uses."""
    before = change.newest_before
    if before is None or not span.first <= before < change.stamps.min():
        return False
    first, last = profiles.first_and_last(connection, station.id, span.first, span.last)
    old_until, new_until = (_used_until(first, newest, span.last) for newest in (before, last))
    return bool(old_until == new_until < change.stamps.min())


# Calibration runs before a backlog of products, so that the products are computed only once.
KIND = Kind(
    "calibration",
    "calibrate",
    calibrate,
    priority=1,
    spans=_spans,
    triggers=(apply_calibration.KIND,),
    unaffected=_unaffected,
    oldest_first=True,
)
