"""The daily calibration of a station, and what a change of its constants sets off."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
from sqlalchemy import Connection

from ceilonet.calibration import estimate, methods
from ceilonet.context import STEP_FACTOR, STEP_FACTOR_UNCERTAINTY, Context, Period, Photometry
from ceilonet.daemon import marks
from ceilonet.daemon.target import Target
from ceilonet.store import ancillary, calibrations, database, pending, profiles, stations
from ceilonet.store.pending import Span
from ceilonet.units import DAY, HOUR

#: The time within which a photometer's reading can bear on a profile, at any setting, s.
PHOTOMETER_REACH = 6 * HOUR
_USUAL_STEPS = STEP_FACTOR, STEP_FACTOR_UNCERTAINTY


def changed_spans(
    before: Sequence[Period], after: Sequence[Period], steps_only: bool
) -> Iterator[tuple[np.datetime64, np.datetime64]]:
    """The times, each as after and last, in which an instrument's calibration differs."""

    def effect(period: Period | None) -> object:
        if not steps_only:
            return period
        return (period.step_factor, period.step_uncertainty) if period else _USUAL_STEPS

    for instrument in {period.instrument for period in set(before) ^ set(after)}:
        old, new = ({p.start: p for p in s if p.instrument == instrument} for s in (before, after))
        was = now = None
        for start, stop in pairwise([*sorted(old.keys() | new.keys()), marks.LATEST]):
            was, now = old.get(start, was), new.get(start, now)
            if effect(was) != effect(now):
                yield start, stop


def revise(connection: Connection, target: Target) -> int:
    """Estimate the constants anew, and mark the spans that change; how many.

    The caller holds the lock.
    """
    before = calibrations.periods(connection, target.id)
    measured = calibrations.measurements(connection, target.id)
    found = estimate.in_force(measured, target.station.settings(""))
    calibrations.put_in_force(connection, target.id, found, before)
    configured = target.station.calibration_constant is not None
    changed = list(changed_spans(before, found.periods, configured))
    for start, stop in changed:
        marks.stored(connection, target, start - target.station.interval, stop)
    return len(changed)


def follow(target: Target, span: Span) -> int:
    """`revise` as a job of its own, so that it runs once for an archive, not once for each day."""
    with target.engine.begin() as connection:
        stations.hold(connection, target.id)
        return revise(connection, target) if pending.clear(connection, target.id, span) else 0


def _inputs(
    connection: Connection, target: Target, span: Span
) -> tuple[Context, Photometry, object]:
    """What bears on a day beside its profiles, and a value that changes with any of them."""
    first, last, reach = span.first, span.last, target.station.sounding_reach
    known = Context(
        soundings=ancillary.soundings(connection, target.id, first - reach, last + reach)
    )
    reach = PHOTOMETER_REACH
    readings = ancillary.photometry(connection, target.id, first - reach, last + reach)
    content = profiles.fingerprint(connection, target.id, first, last)
    return known, readings, (content, known, readings.depth.tobytes())


def calibrate(target: Target, span: Span) -> int:
    """Try each method that suits the instrument on one day; the number that gave a result."""
    first, last = span.first, span.last
    with database.snapshot(target.engine) as reader:
        if pending.current(reader, target.id, span) is None:
            return 0
        known, readings, state = _inputs(reader, target, span)
        blocks = profiles.load(reader, target.id, first, last)
    attempts = [
        (material.source.setup.instrument, methods.attempt(method, material))
        for material in methods.materials(blocks, target.station, known, readings)
        for method in methods.suitable(material)
    ]
    with target.engine.begin() as connection:
        stations.hold(connection, target.id)
        # If data have come meanwhile, the mark stays and the day is tried again.
        changed = state != _inputs(connection, target, span)[-1]
        if changed or not pending.clear(connection, target.id, span):
            return 0
        with marking_gains(connection, target, last, last):
            for instrument, found in attempts:
                calibrations.add(connection, target.id, instrument, last, found)
        marks.add(connection, target, [marks.ESTIMATE])
    return sum(found.measured for _, found in attempts)


@contextmanager
def marking_gains(
    connection: Connection, target: Target, first: np.datetime64, last: np.datetime64
) -> Iterator[None]:
    """Mark the products of each gain that the block adds to these days or takes from them."""
    before = set(calibrations.gains(connection, target.id, first, last))
    yield
    for gain in before ^ set(calibrations.gains(connection, target.id, first, last)):
        marks.stored(connection, target, gain.time, gain.time + DAY)
