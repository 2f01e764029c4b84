"""The job that estimates the constants and corrections in force from all the measured days."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise

import numpy as np
from sqlalchemy import Connection

from ceilonet.calibration import estimate
from ceilonet.calibration.learning import kinds
from ceilonet.jobs import products, reconciliation
from ceilonet.jobs.kind import Kind
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.grid import EARLIEST, LATEST
from ceilonet.store import queue, stations
from ceilonet.store.calibration import calibrations, corrections
from ceilonet.store.calibration.corrections import Day
from ceilonet.store.queue import Span

#: The value that is in force from each time until the next one.
Timeline = Mapping[np.datetime64, object]


def _differences(old: Timeline, new: Timeline) -> Iterator[tuple[np.datetime64, np.datetime64]]:
    old_value = new_value = None
    for start, stop in pairwise([*sorted(old.keys() | new.keys()), LATEST]):
        old_value, new_value = old.get(start, old_value), new.get(start, new_value)
        if old_value != new_value:
            yield start, stop


def _update_constants(
    connection: Connection, station: RegisteredStation
) -> Iterator[list[Timeline]]:
    """Store a new estimate, and yield each instrument's constants before and after."""
    calibrations.assign_manual_constants(connection, station.id, station.science)
    before = calibrations.periods(connection, station.id)
    new = estimate.in_force(calibrations.measurements(connection, station.id), station.science)
    calibrations.store_estimate(connection, station.id, new, before)
    for name in {period.instrument for period in set(before) ^ set(new.periods)}:
        yield [{p.start: p for p in own if p.instrument == name} for own in (before, new.periods)]


def _timeline(days: Sequence[Day]) -> Timeline:
    """Return the measurement time and digest of each correction in force, by its start time."""
    timeline: dict[np.datetime64, object] = {}
    earliest: np.datetime64 = LATEST
    for day in reversed(days):
        if day.start is not None and day.start < earliest:
            timeline[earliest := day.start] = day.measured, day.digest
    return timeline


def _update_corrections(connection: Connection, station_id: int) -> Iterator[list[Timeline]]:
    """Recompute the corrections that use a changed day, and yield them before and after."""
    days = corrections.days(connection, station_id)
    for _, group in groupby(days, lambda day: (day.kind, day.instrument)):
        before, after, accepted, affected = list(group), [], list[int](), 0
        for day in before:
            affected = kinds.MEMORY_DAYS if day.stale else affected
            accepted += [day.key] * day.accepted
            new = None
            if affected and day.accepted:
                observed = corrections.observations(connection, accepted[-kinds.MEMORY_DAYS :])
                new = kinds.latest_correction(observed)
            after.append(corrections.store(connection, station_id, day, new) if affected else day)
            affected -= new is not None
        yield [_timeline(before), _timeline(after)]


def reestimate(connection: Connection, station: RegisteredStation) -> int:
    """Estimate again, reconcile the products of the periods that change, and count those."""
    timelines = (
        *_update_constants(connection, station),
        *_update_corrections(connection, station.id),
    )
    changed = [span for old, new in timelines for span in _differences(old, new)]
    for start, stop in changed:
        reconciliation.request(connection, station, products.DERIVED, start + 1, stop)
    return len(changed)


def _as_job(station: RegisteredStation, span: Span) -> int:
    """Run `reestimate` as a queued job, so that an archive needs one run instead of one a day."""
    with station.engine.begin() as connection:
        stations.lock_station(connection, station.id)
        return reestimate(connection, station) if queue.pop(connection, station.id, span) else 0


_ALL_TIME = Span("estimate", EARLIEST, EARLIEST, LATEST)
KIND = Kind(_ALL_TIME.kind, "follow", _as_job, 3, lambda *_: [_ALL_TIME], (products.CHECK,))
