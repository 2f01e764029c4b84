"""The job that measures the calibration constant, overlap and background from one day's data."""

from functools import partial
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.calibration import methods, unfinished
from ceilonet.calibration.attempt import Attempt
from ceilonet.calibration.learning import kinds
from ceilonet.jobs import apply_calibration, products, reconciliation
from ceilonet.jobs.kind import GRACE, Change, Derived, Kind, enqueue
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.arrays import Times
from ceilonet.model.context import Context, Photometry
from ceilonet.model.corrections import Observation
from ceilonet.model.lineage import digests
from ceilonet.model.units import DAY, HOUR
from ceilonet.store import queue, stations
from ceilonet.store.calibration import calibrations, corrections
from ceilonet.store.measurements import ancillary, profiles
from ceilonet.store.measurements.profiles import Keys
from ceilonet.store.products import bases
from ceilonet.store.products.bases import Unit
from ceilonet.store.queue import Span
from ceilonet.store.server import database

PHOTOMETER_REACH = 6 * HOUR  # The largest value that the setting `photometer_reach` can have, s.
_used_until = partial(unfinished.used_until, stretch=unfinished.CALIBRATION_STRETCH)


class _Inputs(NamedTuple):
    context: Context
    readings: Photometry
    until: np.datetime64  # The time up to which the day's profiles are used for calibration.
    basis: int  # The digest of all the data on which the day's calibration depends.


class Measured(NamedTuple):
    basis: int | None = None  # None if the day has no profiles.
    attempts: tuple[tuple[str, Attempt], ...] = ()  # Each attempt with its instrument's name.
    observations: tuple[Observation, ...] = ()


def _day_ends(connection: Connection, station: RegisteredStation, keys: Keys) -> set[np.datetime64]:
    """Return the ends of the profiles' calibration days, which depend on the longitude."""
    groups = profiles.by_setup(connection, keys, station.science)
    each = (methods.day_end(own.time, site.apply(setup).longitude) for own, setup, site in groups)
    return {end for ends in each for end in np.unique(ends)}


def _inputs(
    connection: Connection, station: RegisteredStation, end: np.datetime64, keys: Keys
) -> _Inputs:
    after, reach, keys = end - DAY, station.science.sounding_reach, keys.within(end - DAY, end)
    until = _used_until(keys.time[0], keys.time[-1], end)
    launches = ancillary.soundings(connection, station.id, after + 1 - reach, end + reach)
    reach = PHOTOMETER_REACH
    readings = ancillary.photometry(connection, station.id, after + 1 - reach, end + reach)
    arrays = (values for dataset in (*launches, readings) for values in vars(dataset).values())
    basis = digests.of(keys.within(after, until).digest.sum(), *arrays)
    return _Inputs(Context(soundings=launches), readings, until, basis)


def _of_day(
    connection: Connection, station: RegisteredStation, end: np.datetime64
) -> _Inputs | None:
    keys = profiles.keys(connection, station.id, end - DAY + 1, end)
    is_a_day = end in _day_ends(connection, station, keys)
    return _inputs(connection, station, end, keys) if is_a_day else None


def measure(connection: Connection, station: RegisteredStation, end: np.datetime64) -> Measured:
    """Return a day's results. Without `auto_calibrate`, only a stored attempt is repeated."""
    if (given := _of_day(connection, station, end)) is None:
        return Measured()
    calibrate = station.calibrate or bool(calibrations.attempts(connection, station.id, end))
    blocks = profiles.load(connection, station.id, end - DAY + 1, given.until, calibrate)
    datasets = [
        data
        for data in methods.calibration_inputs(blocks, station.science, *given[:2])
        if methods.day_end(np.array([end]), data.source.setup.longitude)[0] == end
    ]
    attempts = tuple(
        (data.source.setup.instrument, methods.attempt(method, data))
        for data in datasets
        for method in methods.suitable_methods(data) * calibrate
    )
    observed = tuple(result for data in datasets for result in kinds.observe(data, end))
    return Measured(given.basis, attempts, observed)


def _store(
    connection: Connection, station: RegisteredStation, end: np.datetime64, day: Measured
) -> None:
    if calibrations.replace_day(connection, station.id, end, day.basis, day.attempts):
        reconciliation.request(connection, station, products.DERIVED, end - DAY, end + DAY)
    corrections.replace_day(connection, station.id, end, day.observations)
    enqueue(connection, station, KIND.triggers, Change(np.array([end])))


def calibrate(station: RegisteredStation, span: Span) -> int:
    """Try each suitable calibration method on one day, and return how many gave a result."""
    with database.snapshot(station.engine) as reader:
        if queue.current(reader, station.id, span) is None:
            return 0
        day = measure(reader, station, end := span.last)
    with station.engine.begin() as connection:
        stations.lock_station(connection, station.id)
        # If the day's inputs changed during the calibration, its span stays queued for a rerun.
        given = _of_day(connection, station, end)
        if (given and given.basis) != day.basis or not queue.pop(connection, station.id, span):
            return 0
        _store(connection, station, end, day)
        if given:
            whole = end - DAY, end
            reconciliation.record_configuration(connection, station, DERIVED, whole, whole)
    return sum(attempt.measured for _, attempt in day.attempts)


def _spans(station: RegisteredStation, ends: Times) -> list[Span]:
    return [Span(KIND.name, end, end - DAY + 1, end, end + GRACE) for end in np.unique(ends)]


def _after_change(connection: Connection, station: RegisteredStation, change: Change) -> list[Span]:
    """Return the days of new profiles, unless those lie after the part of a day that is used."""
    before, earliest = change.newest_before, change.stamps.min()

    def unaffected(span: Span) -> bool:
        if before is None or not span.first <= before < earliest:
            return False
        first, last = profiles.first_and_last(connection, station.id, span.first, span.last)
        old, new = (_used_until(first, newest, span.last) for newest in (before, last))
        return bool(old == new < earliest)

    ends = [
        methods.day_end(change.stamps[rows], science.apply(change.setup).longitude)
        for rows, science in station.science.group_by_period(change.stamps)
        if change.setup
    ]
    return [span for span in _spans(station, np.concatenate(ends)) if not unaffected(span)]


def _present(connection: Connection, station: RegisteredStation, keys: Keys) -> list[Unit]:
    ends = sorted(_day_ends(connection, station, keys))
    return [Unit(end - DAY, end, _inputs(connection, station, end, keys).basis) for end in ends]


def _withdraw(connection: Connection, station: RegisteredStation, units: list[Unit]) -> None:
    for unit in units:
        _store(connection, station, unit.end, Measured())


def _options(station: RegisteredStation) -> str | None:
    return "" if station.calibrate else None


# Calibration runs before a backlog of products, so that the products are computed only once.
KIND = Kind(
    "calibration",
    "calibrate",
    calibrate,
    priority=2,
    spans=_after_change,
    triggers=(apply_calibration.KIND,),
    oldest_first=True,
)
DERIVED = Derived(KIND.name, DAY, _present, bases.of_days, _withdraw, _spans, _options)
CHECK = reconciliation.job(DERIVED, KIND)
