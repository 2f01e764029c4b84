"""The job that recomputes and replaces the products of a span."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from ceilonet.jobs import aerodrome, daily_files, metar
from ceilonet.jobs.kind import Change, Kind, enqueue
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.context import Context
from ceilonet.model.grid import interval_end
from ceilonet.model.products import Track
from ceilonet.model.profiles import Profiles
from ceilonet.model.units import DAY, HOUR
from ceilonet.retrieval import chain
from ceilonet.retrieval.assembly import Untracked
from ceilonet.retrieval.mixing_height import tracker
from ceilonet.store import ancillary, calibrations, corrections, profiles, queue, results, stations
from ceilonet.store.lineage import freshness
from ceilonet.store.queue import Span
from ceilonet.store.results import Bounds
from ceilonet.store.server import database, partitions


def context(connection: Connection, station: RegisteredStation, blocks: list[Profiles]) -> Context:
    """Return the stored calibrations, gain changes, soundings and corrections for the profiles."""
    first, last = min(b.time[0] for b in blocks), max(b.time[-1] for b in blocks) + HOUR
    setups = [config.apply(block.setup) for block, config in station.science.split(blocks)]
    names, reach = sorted({setup.instrument for setup in setups}), station.science.sounding_reach
    stepped = any(setup.has_detector_steps for setup in setups)
    return Context(
        calibrations.periods_within(connection, station.id, names, first, last),
        calibrations.gains(connection, station.id, first - DAY, last + DAY) if stepped else (),
        ancillary.soundings(connection, station.id, first - reach, last + reach),
        corrections.within(connection, station.id, names, first, last),
    )


def _bounds(station: RegisteredStation, span: Span, before: int = 0, after: int = 0) -> Bounds:
    """Return a span's bounds, widened by `before` and `after` half windows of the running mean."""
    interval, reach = station.science.interval, station.science.max_half_window
    # The span may have been queued while another averaging interval was configured.
    first, last = interval_end(np.array([span.first, span.last]), interval)
    return first - interval - before * reach, last + after * reach


def _state(
    connection: Connection, station: RegisteredStation, span: Span, inputs: Context
) -> object:
    """Return a value that changes with any input on which the span's products depend."""
    return span, inputs, profiles.fingerprint(connection, station.id, *_bounds(station, span, 2, 2))


def _load(connection: Connection, station: RegisteredStation, span: Span) -> list[Profiles]:
    after, last = _bounds(station, span, 2, 2)
    return profiles.load(connection, station.id, after + 1, last, depolarisation=True)


def _track(connection: Connection, station: RegisteredStation, changed: Bounds) -> Track:
    """Return the mixing layer heights of all intervals that the evidence in `changed` affects."""
    # The station's lasting flags are taken from the track, which must therefore span an hour.
    after = changed[0] - max(tracker.LOOK_AHEAD + station.science.interval, HOUR)
    last = changed[1] + tracker.MEMORY
    bounds = after - tracker.MEMORY, last + station.science.look_ahead
    evidence, sources = results.load_evidence(connection, station.id, bounds)
    wanted = (evidence.time > after) & (evidence.time <= last)
    return tracker.track(evidence, sources, station.science, wanted)


def _store(
    connection: Connection, station: RegisteredStation, span: Span, result: Untracked
) -> int:
    """Store a span's products, queue the jobs that follow, and return the number of intervals.

    Cloud bases depend only on their own interval. Layer tops also depend on adjacent intervals, so
    the layer tops of the intervals next to the span are replaced as well.
    """
    bounds, (after, last) = _bounds(station, span), _bounds(station, span, 1, 1)
    # Results before the oldest profile are kept, because retention may have dropped their profiles.
    data_start = result.intervals.time[0] - station.science.interval
    neighbours = max(after, min(bounds[0], data_start)), last
    writer = results.Writer.of(connection, station.id, result.sources)
    writer.replace_clouds(result.clouds, bounds)
    writer.replace_backscatter(result.intervals, _bounds(station, span, 0, 1))
    writer.replace_evidence(result.evidence, neighbours)
    track = _track(connection, station, neighbours)
    tracked = {k: v for k, v in vars(track.within(*neighbours)).items() if k != "source"}
    writer.replace_summary(replace(result.intervals.within(*neighbours), **tracked), neighbours)
    writer.update_track(track[(track.time <= neighbours[0]) | (track.time > neighbours[1])])
    writer.update_newest_interval(track)
    calibrations.record_given_constants(connection, station.id, result.sources, result.clouds)
    for first, end, science in station.science.split_span(*bounds):
        freshness.record(connection, station.id, science.digest, first, end)
    change = Change(result.clouds.within(*bounds).time, tracked=track.time)
    enqueue(connection, station, KIND.triggers, change)
    return len(result.intervals.within(*bounds))


def _retrack(connection: Connection, station: RegisteredStation, span: Span) -> int:
    """Recompute the mixing layer heights that depended on a span's withdrawn profiles."""
    writer = results.Writer.of(connection, station.id, [])
    writer.update_track(track := _track(connection, station, _bounds(station, span, 1, 1)))
    writer.update_newest_interval(track)
    enqueue(connection, station, KIND.triggers, Change(track.time[:0], tracked=track.time))
    return 0


def _compute_unlocked(
    station: RegisteredStation, span: Span
) -> tuple[list[Profiles], object, Untracked] | None:
    """Return a span's profiles, input fingerprint and products, without locking the station."""
    with database.snapshot(station.engine) as reader:
        queued = queue.current(reader, station.id, span)
        if queued is None or not (blocks := _load(reader, station, queued)):
            return None
        inputs = context(reader, station, blocks)
        state = _state(reader, station, queued, inputs)
    return blocks, state, chain.retrieve(blocks, station.science, inputs)


def compute(station: RegisteredStation, span: Span) -> int:
    """Replace a span's products, remove it from the queue, and return the number of intervals."""
    months = span.block + np.array([-2 * HOUR, queue.BLOCK + 2 * HOUR], "m8[s]")
    partitions.ensure(station.engine, partitions.PRODUCTS, months)
    # A long span is computed before the station is locked, so that other jobs are not held up.
    precomputed = _compute_unlocked(station, span) if span.last - span.first > HOUR else None
    with station.engine.begin() as connection:
        stations.lock_station(connection, station.id)
        if (queued := queue.pop(connection, station.id, span)) is None:
            return 0
        if precomputed:
            blocks, state, result = precomputed
            if _state(connection, station, queued, context(connection, station, blocks)) == state:
                return _store(connection, station, queued, result)
        if not (blocks := _load(connection, station, queued)):
            return _retrack(connection, station, queued)
        result = chain.retrieve(blocks, station.science, context(connection, station, blocks))
        return _store(connection, station, queued, result)


def _spans(station: RegisteredStation, change: Change) -> list[Span]:
    return queue.spans(KIND.name, interval_end(change.stamps, station.science.interval))


KIND = Kind(
    "products",
    "compute",
    compute,
    priority=3,
    spans=_spans,
    triggers=(aerodrome.KIND, metar.KIND, daily_files.KIND),
    live=True,
)
