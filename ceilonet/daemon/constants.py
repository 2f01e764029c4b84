"""The daily calibration of a station, and what a change of its constants sets off."""

from collections.abc import Iterator, Sequence

import numpy as np
from sqlalchemy import Connection

from ceilonet.calibration import estimate, methods
from ceilonet.context import Context, Period
from ceilonet.daemon import marks
from ceilonet.daemon.target import Target
from ceilonet.store import ancillary, calibrations, pending, profiles, stations
from ceilonet.store.pending import Span
from ceilonet.units import DAY, HOUR

#: The time within which a photometer's reading can bear on a profile, at any setting, s.
PHOTOMETER_REACH = 6 * HOUR


def changed_spans(
    before: Sequence[Period], after: Sequence[Period], steps_only: bool
) -> Iterator[tuple[np.datetime64, np.datetime64]]:
    """The times, each as after and last, in which an instrument's calibration differs."""

    def effect(periods: Sequence[Period], instrument: str, time: np.datetime64) -> object:
        period = Context(tuple(periods)).period(instrument, time + 1)
        return (period and (period.step_factor, period.step_uncertainty)) if steps_only else period

    different = set(before) ^ set(after)
    for instrument in {period.instrument for period in different}:
        earliest = min(p.start for p in different if p.instrument == instrument)
        starts = sorted(
            {
                p.start
                for p in (*before, *after)
                if p.instrument == instrument and p.start >= earliest
            }
        )
        for start, stop in zip(starts, [*starts[1:], marks.LATEST], strict=True):
            if effect(before, instrument, start) != effect(after, instrument, start):
                yield start, stop


def revise(connection: Connection, target: Target) -> None:
    """Estimate the constants anew, and mark what they change. The caller holds the lock."""
    before = calibrations.periods(connection, target.id)
    measured = calibrations.measurements(connection, target.id)
    found = estimate.in_force(measured, target.station.settings(""))
    calibrations.put_in_force(connection, target.id, found, before)
    configured = target.station.calibration_constant is not None
    for start, stop in changed_spans(before, found.periods, configured):
        if not configured or any("old firmware" in p.instrument for p in found.periods):
            marks.stored(connection, target, start - target.station.interval, stop)


def calibrate(target: Target, span: Span) -> int:
    """Try each method that suits the instrument on one day; the number that gave a result."""
    first, last, station = span.first, span.last, target.station
    with target.engine.connect().execution_options(isolation_level="REPEATABLE READ") as reader:
        if pending.current(reader, target.id, span) is None:
            return 0
        state = _state(reader, target, span)
        blocks = profiles.load(reader, target.id, first, last)
        reach = station.sounding_reach
        known = Context(
            soundings=ancillary.soundings(reader, target.id, first - reach, last + reach)
        )
        readings = ancillary.photometry(
            reader, target.id, first - PHOTOMETER_REACH, last + PHOTOMETER_REACH
        )
    attempts = [
        (material.source.setup.instrument, methods.attempt(method, material))
        for material in methods.materials(blocks, station, known, readings)
        for method in methods.suitable(material)
    ]
    with target.engine.begin() as connection:
        stations.hold(connection, target.id)
        # If data have come meanwhile, the mark stays and the day is tried again.
        if state != _state(connection, target, span) or not pending.clear(
            connection, target.id, span
        ):
            return 0
        gains = calibrations.gains(connection, target.id, last, last)
        for instrument, found in attempts:
            calibrations.add(connection, target.id, instrument, last, found)
        if gains != calibrations.gains(connection, target.id, last, last):
            marks.stored(connection, target, first, last + DAY)
        revise(connection, target)
    return sum(found.measured for _, found in attempts)


def _state(connection: Connection, target: Target, span: Span) -> object:
    first, last = span.first - DAY, span.last + DAY
    return (
        profiles.fingerprint(connection, target.id, span.first, span.last),
        [
            (s.time, len(s.pressure))
            for s in ancillary.soundings(connection, target.id, first, last)
        ],
        ancillary.photometry(connection, target.id, first, last).depth.tobytes(),
    )
