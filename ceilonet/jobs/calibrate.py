"""The job that measures a station's constant, overlap and background in one day's profiles."""

import hashlib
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

#: The time within which a photometer's reading can bear on a profile, at any setting, s.
PHOTOMETER_REACH = 6 * HOUR


class _Inputs(NamedTuple):
    known: Context
    readings: Photometry
    #: Changes with all that bears on the day.
    digest: str


def _until(connection: Connection, station: RegisteredStation, span: Span) -> np.datetime64:
    """The time up to which the day's profiles count."""
    if not len(ends := profiles.ends(connection, station.id, span.first, span.last)):
        return span.last
    return unfinished.counts_until(ends[0], ends[1], span.last, unfinished.SHORT)


def _inputs(
    connection: Connection, station: RegisteredStation, span: Span, until: np.datetime64
) -> _Inputs:
    first, last, reach = span.first, span.last, station.science.sounding_reach
    launches = ancillary.soundings(connection, station.id, first - reach, last + reach)
    reach = PHOTOMETER_REACH
    readings = ancillary.photometry(connection, station.id, first - reach, last + reach)
    content = profiles.fingerprint(connection, station.id, first, until)
    digest = hashlib.sha256(f"{station.digest} {station.calibrate} {last} {content}".encode())
    for one in (*launches, readings):
        digest.update(b"".join(values.tobytes() for values in vars(one).values()))
    return _Inputs(Context(soundings=launches), readings, digest.hexdigest())


def _finish(connection: Connection, station: RegisteredStation, span: Span, used: _Inputs) -> bool:
    """Take the span off the queue, unless data have come meanwhile; whether it was taken."""
    stations.hold(connection, station.id)
    now = _inputs(connection, station, span, _until(connection, station, span))
    return now.digest == used.digest and queue.take(connection, station.id, span) is not None


def calibrate(station: RegisteredStation, span: Span) -> int:
    """Try each method that suits the instrument on one day; the number that gave a result."""
    first, last = span.first, span.last
    with database.snapshot(station.engine) as reader:
        if queue.current(reader, station.id, span) is None:
            return 0
        until = _until(reader, station, span)
        known, readings, _ = used = _inputs(reader, station, span, until)
        blocks = profiles.load(reader, station.id, first, until, station.calibrate)
    materials = [
        material
        for material in methods.materials(blocks, station.science, known, readings)
        # An instrument at another longitude has days of its own.
        if methods.day_end(np.array([last]), material.source.setup.longitude)[0] == last
    ]
    attempts = [
        (material.source.setup.instrument, methods.attempt(method, material))
        for material in materials
        for method in methods.suitable(material)
        if station.calibrate
    ]
    observed = [found for material in materials for found in kinds.observe(material, last)]
    with station.engine.begin() as connection:
        if not _finish(connection, station, span, used):
            return 0
        with apply_calibration.following_gains(connection, station, last, last):
            kept = [calibrations.add(connection, station.id, i, last, a) for i, a in attempts]
            if station.calibrate:
                calibrations.remove_others(connection, station.id, last, kept)
        corrections.replace_day(connection, station.id, last, observed)
        enqueue(connection, station, KIND.sets_off, Change(np.array([last])))
    return sum(found.measured for _, found in attempts)


def _spans(station: RegisteredStation, change: Change) -> list[Span]:
    if change.setup is None:
        return []
    ends = {
        end
        for own, science in station.science.parts(change.stamps)
        if station.calibrate or kinds.wanted(sources.nominal(change.setup, science))
        for end in np.unique(
            methods.day_end(change.stamps[own], science.apply(change.setup).longitude)
        )
    }
    return [Span(KIND.name, end, end - DAY + 1, end, end + GRACE) for end in ends]


def _unmoved(
    connection: Connection, station: RegisteredStation, change: Change, span: Span
) -> bool:
    """Whether the profiles only lengthen the last stretch of a day, which does not count yet."""
    before = change.newest_before
    if before is None or not span.first <= before < change.stamps.min():
        return False
    first, last = profiles.ends(connection, station.id, span.first, span.last)
    was, now = (
        unfinished.counts_until(first, end, span.last, unfinished.SHORT) for end in (before, last)
    )
    return bool(was == now < change.stamps.min())


# It goes before a backlog of products, which then needs no second pass.
KIND = Kind(
    "calibration",
    "calibrate",
    calibrate,
    priority=1,
    spans=_spans,
    sets_off=(apply_calibration.KIND,),
    unmoved=_unmoved,
    oldest_first=True,
)
