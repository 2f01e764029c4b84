"""The job that recomputes and replaces the products of a span."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.jobs import events, reconciliation
from ceilonet.jobs.kind import Change, Derived, Kind, enqueue
from ceilonet.jobs.publishing import aerodrome, daily_files, metar, realtime_files
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.arrays import Times
from ceilonet.model.context import Context
from ceilonet.model.grid import interval_end
from ceilonet.model.lineage import digests
from ceilonet.model.products import Track
from ceilonet.model.units import DAY, HOUR
from ceilonet.retrieval import chain, sources
from ceilonet.retrieval.assembly import Untracked
from ceilonet.retrieval.clouds.metar import PERIOD
from ceilonet.retrieval.mixing_height import tracker
from ceilonet.store import changes, queue, stations
from ceilonet.store.calibration import calibrations, corrections
from ceilonet.store.measurements import ancillary, profiles
from ceilonet.store.measurements.profiles import Keys
from ceilonet.store.products import bases, hours, results
from ceilonet.store.products.bases import Unit
from ceilonet.store.products.results import Bounds
from ceilonet.store.queue import Span
from ceilonet.store.server import database, partitions


class Inputs(NamedTuple):
    context: Context
    units: list[Unit]  # The intervals that have profiles, each with the digest of its inputs.


def inputs(connection: Connection, station: RegisteredStation, keys: Keys) -> Inputs:
    """Return the stored calibrations, gain changes, soundings and corrections for profiles."""
    if not len(keys):
        return Inputs(Context(), [])
    first, last, reach = keys.time[0], keys.time[-1] + HOUR, station.science.sounding_reach
    groups = profiles.by_setup(connection, keys, station.science)
    setups = [science.apply(setup) for _, setup, science in groups]
    names = sorted({setup.instrument for setup in setups})
    stepped = any(setup.has_detector_steps for setup in setups)
    context = Context(
        calibrations.periods_within(connection, station.id, names, first, last),
        calibrations.gains(connection, station.id, first - DAY, last + DAY) if stepped else (),
        ancillary.soundings(connection, station.id, first - reach, last + reach),
        corrections.within(connection, station.id, names, first, last),
    )
    found: dict[np.datetime64, int] = {}
    for own, setup, science in groups:
        ends, starts = np.unique(interval_end(own.time, science.interval), return_index=True)
        in_force = sources.input_digests(setup, science, context, ends)
        for end, *parts in zip(ends, np.add.reduceat(own.digest, starts), in_force, strict=True):
            found[end] = digests.added(found.get(end, 0), *parts)
    interval = station.science.interval
    return Inputs(context, [Unit(end - interval, end, found[end]) for end in sorted(found)])


def _bounds(station: RegisteredStation, span: Span, before: int = 0, after: int = 0) -> Bounds:
    """Return a span's bounds, widened by `before` and `after` half windows of the running mean."""
    interval, reach = station.science.interval, station.science.max_half_window
    # The span may have been queued while another averaging interval was configured.
    first, last = interval_end(np.array([span.first, span.last]), interval)
    return first - interval - before * reach, last + after * reach


def _inputs(connection: Connection, station: RegisteredStation, span: Span) -> Inputs:
    after, last = _bounds(station, span, 2, 2)
    return inputs(connection, station, profiles.keys(connection, station.id, after + 1, last))


def _retrieve(
    connection: Connection, station: RegisteredStation, span: Span, given: Inputs
) -> Untracked:
    after, last = _bounds(station, span, 2, 2)
    blocks = profiles.load(connection, station.id, after + 1, last, depolarisation=True)
    return chain.retrieve(blocks, station.science, given.context)


def _track(connection: Connection, station: RegisteredStation, changed: Bounds) -> Track:
    """Return the mixing layer heights of all intervals that the evidence in `changed` affects."""
    # The station's lasting flags are taken from the track, which must therefore span an hour.
    after = changed[0] - max(tracker.LOOK_AHEAD + station.science.interval, HOUR)
    last = changed[1] + tracker.MEMORY
    bounds = after - tracker.MEMORY, last + station.science.look_ahead
    evidence, used = results.load_evidence(connection, station.id, bounds)
    wanted = (evidence.time > after) & (evidence.time <= last)
    return tracker.track(evidence, used, station.science, wanted)


def _store(
    connection: Connection,
    station: RegisteredStation,
    span: Span,
    units: list[Unit],
    result: Untracked | None,
) -> int:
    """Store a span's products, queue the jobs that follow, and return the number of intervals.

    Cloud bases depend only on their own interval. Layer tops also depend on adjacent intervals, so
    the layer tops of the intervals next to the span are replaced as well.
    """
    bounds, near = _bounds(station, span), _bounds(station, span, 1, 1)
    writer = results.Writer.of(connection, station.id, result.sources if result else [], units)
    if result:
        writer.replace_clouds(result.clouds, bounds)
        writer.replace_backscatter(result.intervals, _bounds(station, span, 0, 1))
        writer.replace_evidence(result.evidence, near)
    track = _track(connection, station, near)
    if result:
        tracked = {k: v for k, v in vars(track.within(*near)).items() if k != "source"}
        writer.replace_summary(replace(result.intervals.within(*near), **tracked), near)
        if reconciliation.record_configuration(connection, station, DERIVED, bounds, near):
            metar.withdraw_baseless(connection, station, bounds)
    writer.update_track(track[(track.time <= near[0]) | (track.time > near[1])])
    # The layers of the intervals next to the span are tracked anew, which can change their mass.
    writer.changed["backscatter"] = near
    writer.finish(track, near, station.science.look_ahead)
    tracked_from = min([near[0], *(track.time[:1] - 1)])
    of_events = events.update(connection, station, (tracked_from, near[1]))
    changes.add(connection, station.id, of_events)
    hours.tally(connection, station.id, bounds, station.science.usual_settings)
    # Reports and daily files also change where the span's profiles have been withdrawn.
    last = min(bounds[1], result.clouds.time[-1]) if result else bounds[1]
    stamps = np.append(np.arange(bounds[0] + 1, bounds[1], PERIOD), max(last, bounds[0] + 1))
    revised = track.time
    if plumes := of_events.get("backscatter"):  # An event can change the mass of distant intervals.
        revised = np.hstack([revised, np.arange(plumes[0], plumes[1], DAY), plumes[1]])
    enqueue(connection, station, KIND.triggers, Change(stamps, tracked=revised))
    return len([unit for unit in units if bounds[0] < unit.end <= bounds[1]])


def compute(station: RegisteredStation, span: Span) -> int:
    """Replace a span's products, remove it from the queue, and return the number of intervals."""
    months = span.block + np.array([-2 * HOUR, queue.BLOCK + 2 * HOUR], "m8[s]")
    partitions.ensure(station.engine, partitions.PRODUCTS, months)
    prepared, result = None, None
    # A long span is computed before the station is locked, so that other jobs are not held up.
    if span.last - span.first > HOUR:
        with database.snapshot(station.engine) as reader:
            queued = queue.current(reader, station.id, span)
            if queued and (given := _inputs(reader, station, queued)).units:
                prepared, result = (queued, given.units), _retrieve(reader, station, queued, given)
    with station.engine.begin() as connection:
        stations.lock_station(connection, station.id)
        if (queued := queue.pop(connection, station.id, span)) is None:
            return 0
        if prepared != (queued, (given := _inputs(connection, station, queued)).units):
            result = _retrieve(connection, station, queued, given) if given.units else None
        return _store(connection, station, queued, given.units, result)


def _spans(station: RegisteredStation, stamps: Times) -> list[Span]:
    return queue.spans(KIND.name, interval_end(stamps, station.science.interval))


def _withdraw(connection: Connection, station: RegisteredStation, units: list[Unit]) -> None:
    """Delete intervals. If they were the newest, the state of the remaining newest is renewed."""
    newest = results.withdraw(connection, station.id, units)
    queue.add(connection, station.id, _spans(station, newest), station.claim)
    stamps = np.array([time for unit in units for time in (unit.after + 1, unit.end)])
    metar.withdraw_baseless(connection, station, (stamps.min() - 1, stamps.max()))
    events.withdraw_baseless(connection, station, (stamps.min() - 1, stamps.max()))
    enqueue(connection, station, KIND.triggers, Change(stamps))


KIND = Kind(
    "products",
    "compute",
    compute,
    priority=5,
    spans=lambda connection, station, change: _spans(station, change.stamps),
    triggers=(aerodrome.KIND, metar.KIND, daily_files.KIND, realtime_files.KIND),
    live=True,
)


def _present(connection: Connection, station: RegisteredStation, keys: Keys) -> list[Unit]:
    return inputs(connection, station, keys).units


DERIVED = Derived(KIND.name, HOUR, _present, bases.of_intervals, _withdraw, _spans, metar.options)
CHECK = reconciliation.job(DERIVED, KIND)
