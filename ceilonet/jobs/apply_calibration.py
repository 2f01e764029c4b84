"""The job that re-estimates constants and corrections, and queues the products that change."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from sqlalchemy import Connection

from ceilonet.calibration import estimate
from ceilonet.jobs import products, relearning
from ceilonet.jobs.kind import Change, Kind, enqueue_stored
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.context import STEP_FACTOR, STEP_FACTOR_UNCERTAINTY, Period
from ceilonet.model.grid import EARLIEST, LATEST
from ceilonet.model.units import DAY
from ceilonet.store import calibrations, queue, stations
from ceilonet.store.queue import Span

#: Default detector step factor and its uncertainty, and an unset lidar ratio and measurement time.
_DEFAULT_EFFECT = STEP_FACTOR, STEP_FACTOR_UNCERTAINTY, None, None


def _changed_spans(
    before: Sequence[Period], after: Sequence[Period], ignore_constant: bool
) -> relearning.Spans:
    """Yield the periods in which any instrument's calibration differs between two estimates."""

    def effect(period: Period) -> object:
        steps = period.step_factor, period.step_uncertainty
        ratio = period.lidar_ratio, period.lidar_ratio_measured
        return (*steps, *ratio) if ignore_constant else period

    for instrument in {period.instrument for period in set(before) ^ set(after)}:
        old, new = (
            {period.start: effect(period) for period in periods if period.instrument == instrument}
            for periods in (before, after)
        )
        yield from relearning.changed_spans(old, new, _DEFAULT_EFFECT if ignore_constant else None)


def reestimate(connection: Connection, station: RegisteredStation) -> int:
    """Re-estimate constants and corrections; queue and count the periods whose products change."""
    before = calibrations.periods(connection, station.id)
    measured = calibrations.measurements(connection, station.id)
    new = estimate.in_force(measured, station.science)
    calibrations.store_estimate(connection, station.id, new, before)
    configured = all(config.calibration_constant for config in station.science.configurations)
    changed = list(_changed_spans(before, new.periods, configured))
    changed += relearning.update_corrections(connection, station.id)
    for start, stop in changed:
        enqueue_stored(connection, station, KIND.triggers, start - station.science.interval, stop)
    return len(changed)


def _as_job(station: RegisteredStation, span: Span) -> int:
    """Run `reestimate` as a queued job, so that an archive needs one run instead of one a day."""
    with station.engine.begin() as connection:
        stations.lock_station(connection, station.id)
        return reestimate(connection, station) if queue.pop(connection, station.id, span) else 0


@contextmanager
def queue_gain_changes(
    connection: Connection, station: RegisteredStation, first: np.datetime64, last: np.datetime64
) -> Iterator[None]:
    """Queue the products affected by gain changes that the `with` block adds or removes."""
    before = set(calibrations.gains(connection, station.id, first, last))
    yield
    for gain in before ^ set(calibrations.gains(connection, station.id, first, last)):
        enqueue_stored(connection, station, KIND.triggers, gain.time, gain.time + DAY)


def _spans(station: RegisteredStation, change: Change) -> list[Span]:
    """Return one span over all time, as constants are estimated from all measurements at once."""
    return [Span(KIND.name, EARLIEST, EARLIEST, LATEST)]


KIND = Kind("estimate", "follow", _as_job, priority=2, spans=_spans, triggers=(products.KIND,))
