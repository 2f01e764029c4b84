"""The job that replaces a span's products."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from ceilonet.context import Context
from ceilonet.daemon import marks
from ceilonet.daemon.target import Target
from ceilonet.grid import interval_end
from ceilonet.products import Track
from ceilonet.profiles import Profiles
from ceilonet.retrieval import chain, tracker
from ceilonet.retrieval.chain import Untracked
from ceilonet.store import (
    ancillary,
    calibrations,
    database,
    partitions,
    pending,
    profiles,
    results,
    stations,
)
from ceilonet.store.pending import Span
from ceilonet.store.results import Bounds
from ceilonet.units import DAY, HOUR


def context(connection: Connection, target: Target, blocks: list[Profiles]) -> Context:
    """What the database knows that bears on these profiles."""
    first, last = min(b.time[0] for b in blocks), max(b.time[-1] for b in blocks) + HOUR
    setups = [target.station.apply(block.setup) for block in blocks]
    names, reach = sorted({setup.instrument for setup in setups}), target.station.sounding_reach
    stepped = any(setup.stepped for setup in setups)
    return Context(
        calibrations.periods_within(connection, target.id, names, first, last),
        calibrations.gains(connection, target.id, first - DAY, last + DAY) if stepped else (),
        ancillary.soundings(connection, target.id, first - reach, last + reach),
    )


def _bounds(target: Target, span: Span, before: int = 0, after: int = 0) -> Bounds:
    """The span's intervals, and so many times the chain's reach on either side."""
    interval, reach = target.station.interval, target.station.reach
    # The marks may stem from another length of interval.
    first, last = interval_end(np.array([span.first, span.last]), interval)
    return first - interval - before * reach, last + after * reach


def _state(connection: Connection, target: Target, span: Span, known: Context) -> object:
    """Changes with anything that the span's products depend on."""
    return span, known, profiles.fingerprint(connection, target.id, *_bounds(target, span, 2, 2))


def _load(connection: Connection, target: Target, span: Span) -> list[Profiles]:
    after, last = _bounds(target, span, 2, 2)
    return profiles.load(connection, target.id, after + 1, last)


def _track(connection: Connection, target: Target, changed: Bounds) -> Track:
    """The track in every hour that evidence in this span can bear on."""
    ahead = target.station.look_ahead
    hours = np.array(
        [changed[0] + 1 - ahead + target.station.least_reach, changed[1] + tracker.MEMORY]
    )
    first, last = interval_end(hours, HOUR)
    bounds = first - HOUR - tracker.MEMORY, last + ahead
    evidence, sources = results.load_evidence(connection, target.id, bounds)
    return tracker.track(evidence, sources, np.arange(first, last + 1, HOUR))


def _store(connection: Connection, target: Target, span: Span, found: Untracked) -> int:
    """A profile's own rows depend on its interval alone, layers on the neighbours too."""
    own, (after, last) = _bounds(target, span), _bounds(target, span, 1, 1)
    # Results before the oldest profile stay: retention may have dropped what they came from.
    neighbours = max(after, min(own[0], found.intervals.time[0] - target.station.interval)), last
    writer = results.Writer.of(connection, target.id, found.sources)
    writer.clouds(found.clouds, own)
    writer.backscatter(found.intervals, _bounds(target, span, 0, 1))
    writer.evidence(found.evidence, neighbours)
    track = _track(connection, target, neighbours)
    tracked = {k: v for k, v in vars(track.within(*neighbours)).items() if k != "source"}
    writer.summary(replace(found.intervals.within(*neighbours), **tracked), neighbours)
    writer.track(track[(track.time <= neighbours[0]) | (track.time > neighbours[1])])
    writer.newest_interval(track)
    calibrations.note_given(connection, target.id, found.sources, found.clouds)
    stamps = found.clouds.within(*own).time
    marks.add(connection, target, marks.reports(target, stamps) + marks.days(target, track.time))
    return len(found.intervals.within(*own))


def _in_advance(target: Target, span: Span) -> Callable[[Connection, Span], Untracked | None]:
    """Compute without the lock. The result gives the products, unless their inputs have changed."""
    with database.snapshot(target.engine) as reader:
        marked = pending.current(reader, target.id, span)
        if marked is None or not (blocks := _load(reader, target, marked)):
            return _nothing
        known = context(reader, target, blocks)
        state = _state(reader, target, marked, known)
    found = chain.retrieve(blocks, target.station, known)

    def if_unchanged(connection: Connection, marked: Span) -> Untracked | None:
        now = _state(connection, target, marked, context(connection, target, blocks))
        return found if now == state else None

    return if_unchanged


def _nothing(connection: Connection, marked: Span) -> None:
    """No products are ready."""


def compute(target: Target, span: Span) -> int:
    """Replace a pending block's products and clear its mark; the number of intervals."""
    months = span.block + np.array([-2 * HOUR, pending.BLOCK + 2 * HOUR], "m8[s]")
    partitions.ensure(target.engine, partitions.PRODUCTS, months)
    # Long work is done before the lock is taken, so that live data and other workers go on.
    ready = _in_advance(target, span) if span.last - span.first > HOUR else _nothing
    with target.engine.begin() as connection:
        stations.hold(connection, target.id)
        if (marked := pending.clear(connection, target.id, span)) is None:
            return 0
        if (found := ready(connection, marked)) is None:
            if not (blocks := _load(connection, target, marked)):
                return 0
            found = chain.retrieve(blocks, target.station, context(connection, target, blocks))
        return _store(connection, target, marked, found)
