"""The recomputation of a period's results from the stored profiles, and its comparison with them.

Each stage is recomputed from the stored results of the stage before, so a difference is reported
where it arises. Nothing is written.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.calibration import estimate
from ceilonet.calibration.learning import kinds
from ceilonet.jobs import calibrate, events, products, reconciliation
from ceilonet.jobs.kind import Derived
from ceilonet.jobs.publishing import aerodrome
from ceilonet.jobs.reconciliation import Cause
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.arrays import Array, Times
from ceilonet.model.corrections import Curves
from ceilonet.model.events import Event
from ceilonet.model.grid import interval_end
from ceilonet.model.products import CloudBases, Intervals, Table
from ceilonet.model.units import DAY, HOUR
from ceilonet.retrieval import chain
from ceilonet.retrieval.clouds import layering, metar
from ceilonet.retrieval.events import tracking
from ceilonet.retrieval.mixing_height import tracker
from ceilonet.store import queue, stations
from ceilonet.store.calibration import calibrations, corrections
from ceilonet.store.lineage import retention
from ceilonet.store.measurements import profiles
from ceilonet.store.products import bases, hourly, results, sky_condition
from ceilonet.store.products.events import survey
from ceilonet.store.products.results import Bounds
from ceilonet.version import __version__

#: Relative difference up to which two numbers are equal. Sums in single precision depend on the
#: processor and on the length of a batch, and the network amplifies their rounding.
_TOLERANCE = 1e-3
_MISSING = "the row is missing"  # The finding for a result that should be stored and is not.
_EXTRA = "the row has no basis"  # The finding for a stored result that its inputs do not give.
Rows = Mapping[Any, Mapping[str, Any]]  # Rows by a key, which is a time or begins with one.


class Difference(NamedTuple):
    product: str
    time: np.datetime64
    what: str
    why: str = ""


def _equal(stored: Any, fresh: Any) -> bool:
    if isinstance(stored, list | tuple | float) and isinstance(fresh, list | tuple | float):
        same_shape = np.shape(stored) == np.shape(fresh)
        return same_shape and bool(np.allclose(stored, fresh, _TOLERANCE, 0, equal_nan=True))
    return bool(stored == fresh)


def _differing(columns: Sequence[str]) -> str:
    return ", ".join(columns) + (" differs" if len(columns) == 1 else " differ")


def _compare(product: str, stored: Rows, fresh: Rows) -> Iterator[Difference]:
    for key in stored.keys() | fresh.keys():
        time = key[0] if isinstance(key, tuple) else key
        if key not in stored or key not in fresh:
            yield Difference(product, time, _EXTRA if key in stored else _MISSING)
        elif names := [n for n, value in fresh[key].items() if not _equal(stored[key][n], value)]:
            yield Difference(product, time, _differing(names))


def _compare_tables(
    product: str, stored: Table, fresh: Table, names: Sequence[str]
) -> Iterator[Difference]:
    for time in np.setxor1d(stored.time, fresh.time):
        yield Difference(product, time, _EXTRA if time in stored.time else _MISSING)
    times, left, right = np.intersect1d(stored.time, fresh.time, return_indices=True)
    levels = max(stored.levels, fresh.levels)
    stored, fresh = stored.with_levels(levels)[left], fresh.with_levels(levels)[right]

    def differs(name: str) -> Array:
        old, new = getattr(stored, name), getattr(fresh, name)
        same = np.isclose(old, new, _TOLERANCE * (new.dtype.kind == "f"), 0, equal_nan=True)
        return np.asarray(~same.all(axis=tuple(range(1, same.ndim))))

    found = np.array([differs(name) for name in names])
    for row in np.flatnonzero(found.any(axis=0)):
        yield Difference(product, times[row], _differing(np.array(names)[found[:, row]].tolist()))


def _products(
    connection: Connection, station: RegisteredStation, bounds: Bounds
) -> Iterator[Difference]:
    science = station.science
    margin = 2 * science.max_half_window + science.look_ahead + HOUR
    first, last = bounds[0] - tracker.MEMORY - margin, bounds[1] + margin
    first, last = interval_end(np.array([first, last]), HOUR) + np.array([1, 0])
    none = np.array([], "M8[s]")
    intervals, clouds = Intervals.blank(none), CloudBases.blank(none)
    if blocks := profiles.load(connection, station.id, first, last, depolarisation=True):
        given = products.inputs(
            connection, station, profiles.keys(connection, station.id, first, last)
        )
        fresh = chain.run(blocks, science, given.context)
        intervals, clouds = fresh.intervals.within(*bounds), fresh.clouds.within(*bounds)
    stored = results.load(connection, station.id, bounds)
    with_profile = np.isin(stored.intervals.time, results.times(connection, station.id, bounds))
    for product, table, old, new in (
        ("cloud_base", "cloud", stored.clouds, clouds),
        ("mlh", "summary", stored.intervals, intervals),
        ("backscatter", "backscatter", stored.intervals[with_profile], intervals),
    ):
        # A backscatter profile is read with its interval's summary, so it needs both to be kept.
        needed = {table, "summary"} if table == "backscatter" else {table}
        kept = max(retention.oldest_kept(connection, name) for name in needed)
        old, new = (rows.within(kept - 1, bounds[1]) for rows in (old, new))
        # The tracked layers depend on whole events, and are compared with those.
        names = [name for name in results.COLUMNS[table] if name != "plume_tracked"]
        yield from _compare_tables(product, old, new, names)


def _events(
    connection: Connection, station: RegisteredStation, bounds: Bounds
) -> Iterator[Difference]:
    # An event that began in a month which retention has dropped cannot be made again.
    kept = retention.oldest_kept(connection, "summary") + tracking.MEMORY

    def rows(found: Sequence[Event]) -> Rows:
        shown = sorted(
            (e for e in found if e.time > bounds[0] and kept < e.since < bounds[1]),
            key=lambda e: e.base,
        )
        groups = groupby(
            sorted(shown, key=lambda e: (e.since, e.kind)), lambda e: (e.since, e.kind)
        )
        return {(*key, n): vars(e) for key, group in groups for n, e in enumerate(group)}

    newest = survey(connection, station.id, bounds).newest or bounds[1]
    for family in events.FAMILIES:
        stored, fresh, retracked = events.recompute(connection, station.id, family, bounds, newest)
        yield from _compare("events", rows([one.event for one in stored]), rows(fresh))
        for time in retracked.within(max(bounds[0], kept), bounds[1]).time:
            yield Difference("backscatter", time, "plume differs")


def _hours(
    connection: Connection, station: RegisteredStation, bounds: Bounds, found: list[Difference]
) -> list[Difference]:
    """Compare the hourly heights, except where one of the hour's intervals already differs."""
    after = max(bounds[0], retention.oldest_kept(connection, "hourly"))
    known = interval_end(np.array([d.time for d in found if d.product == "mlh"], "M8[s]"), HOUR)
    times = np.setdiff1d(hourly.outdated(connection, station.id, (after, bounds[1])), known)
    return [Difference("mlh_hourly", time, "its intervals give another row") for time in times]


def _reports(
    connection: Connection, station: RegisteredStation, bounds: Bounds
) -> Iterator[Difference]:
    def rows(reports: Sequence[Any]) -> Rows:
        return {one.time: asdict(one) | {"basis": None} for one in reports}

    def routine(ids: list[int], ends: Times, elevation: float | None) -> Rows:
        loaded = bounds[0] - metar.PERIOD, bounds[1]
        ceilometers[:] = [results.load_clouds(connection, key, loaded) for key in ids]
        return rows(metar.reports(ceilometers, (), ends, elevation))

    ceilometers: list[metar.Ceilometer] = []
    minutes = aerodrome.minutes(*bounds)
    own = minutes[minutes.astype(int) % metar.PERIOD == 0]
    stored = rows(sky_condition.load(connection, "sky", station.name, bounds))
    yield from _compare("sky_condition", stored, routine([station.id], own, None))
    if name := station.aerodrome:
        keys, ids = station.aerodrome_keys, stations.at_aerodrome(connection, name)
        fresh = routine(ids, aerodrome.routine(minutes, keys), keys.elevation)
        stored = rows(sky_condition.load(connection, "sky", name, bounds))
        yield from _compare(f"sky_condition of {name}", stored, fresh)
        after, last = aerodrome.kept_minutes(connection, name)
        ends = aerodrome.with_data(minutes[(minutes > after) & (minutes <= last)], ceilometers)
        fresh = rows(metar.reports(ceilometers, (), ends, keys.elevation, layering.by_density))
        stored = rows(sky_condition.load(connection, "sky_minute", name, bounds))
        yield from _compare(f"current_sky of {name}", stored, fresh)


def _calibration_days(
    connection: Connection, station: RegisteredStation, bounds: Bounds
) -> Iterator[Difference]:
    """Compare the attempts and observations of the days that overlap the bounds."""
    keys = profiles.keys(connection, station.id, bounds[0] - DAY, bounds[1] + DAY)
    units = calibrate.DERIVED.present(connection, station, keys)
    units += bases.of_days(connection, station.id, *bounds)
    for end in {unit.end for unit in units if bounds[0] < unit.end < bounds[1] + DAY}:
        day = calibrate.measure(connection, station, end)
        fresh = {(end, name, one.method): asdict(one) for name, one in day.attempts}
        stored = calibrations.attempts(connection, station.id, end)
        rows = {(end, name, one.method): asdict(one) for name, one in stored}
        yield from _compare("calibration", _without_texts(rows), _without_texts(fresh))
        observed = corrections.observed_on(connection, station.id, end), day.observations
        old, new = (
            {(end, o.instrument, o.kind): {"samples": _values(o.samples)} for o in own}
            for own in observed
        )
        yield from _compare("corrections", old, new)


def _values(curves: Curves | None) -> list[float]:
    return list(np.ravel(curves.values)) if curves else []


def _without_texts(rows: Rows) -> Rows:
    def numbers(row: Mapping[str, Any]) -> dict[str, Any]:
        gains = [(gain["time"].astype(float), gain["factor"]) for gain in row["gains"]]
        return {**row, "reason": None, "gains": gains}

    return {key: numbers(row) for key, row in rows.items()}


def _in_force(
    connection: Connection, station: RegisteredStation, bounds: Bounds
) -> Iterator[Difference]:
    """Compare the constants and corrections that can be in force within the bounds."""
    fresh = estimate.in_force(calibrations.measurements(connection, station.id), station.science)
    old, new = (
        {(p.start, p.instrument): vars(p) for p in periods if p.start < bounds[1]}
        for periods in (calibrations.periods(connection, station.id), fresh.periods)
    )
    yield from _compare("calibration_in_force", old, new)
    for stored, _ in corrections.with_constants(connection, station.id, *bounds):
        observed = corrections.behind(connection, station.id, stored, kinds.MEMORY_DAYS)
        if not observed or observed[-1].time != stored.measured:
            yield Difference("corrections", stored.measured, _EXTRA)
        elif not _equal(_values(stored.curves), _values(kinds.latest_correction(observed).curves)):
            yield Difference("corrections", stored.measured, "value differs")


_JOBS = {
    "calibration": ("calibration", "calibration check"),
    "calibration_in_force": ("estimate",),
    "corrections": ("calibration", "calibration check", "estimate"),
    "sky_condition": ("sky", "aerodrome"),
    "current_sky": ("aerodrome",),
}


def _explained(
    connection: Connection, station: RegisteredStation, bounds: Bounds, found: list[Difference]
) -> Iterator[Difference]:
    """Give each difference its cause, and leave out those whose job is not yet due."""
    # A result depends on the hours around it, so a cause there explains it too.
    wide = bounds[0] - tracker.MEMORY - HOUR, bounds[1] + 2 * HOUR
    queued = queue.within(connection, station.id, wide[0] - DAY, wide[1] + DAY)
    now, versions = queue.now(connection), results.versions(connection, station.id, wide)

    def cause(derived: Derived) -> str:
        ends = reconciliation.made_otherwise(connection, station, derived)
        if ends and min(ends) <= wide[1] and max(ends) >= wide[0] - derived.length:
            return "made with other settings: run the command that 'status' prints"
        if others := sorted(versions - {__version__}):
            return f"made by release {', '.join(others)}: run 'reprocess --calibrate'"
        if any(reconciliation.compare(connection, station, derived, wide, Cause.INPUTS)):
            return "the inputs have changed: run 'reprocess --calibrate'"
        return "not what its recorded inputs give: run 'reprocess --calibrate'"

    causes: dict[str, str] = {}
    for one in found:
        product = one.product.partition(" ")[0]
        jobs = _JOBS.get(product, ("products", "products check"))
        waiting = [span for span in queued if span.kind in jobs]
        if one.time > now or any(
            s.ready_at > now and s.first <= one.time <= s.last for s in waiting
        ):
            continue
        derived = calibrate.DERIVED if {"calibration", "estimate"} & set(jobs) else products.DERIVED
        if any(span.ready_at <= now for span in waiting):
            yield one._replace(why="its job is waiting or parked: see 'status'")
        else:
            why = causes.get(derived.name) or causes.setdefault(derived.name, cause(derived))
            yield one._replace(why=why)


def first_verifiable(connection: Connection, station: RegisteredStation) -> np.datetime64:
    """Return the time after which no result depends on profiles that retention has dropped."""
    return np.datetime64(retention.limits(connection, station.id)[1] + DAY)


def differences(
    connection: Connection, station: RegisteredStation, bounds: Bounds
) -> list[Difference]:
    """Return the rows within (start, end] that a recomputation would change, with the causes."""
    stages = [_calibration_days, _in_force, _products, _events, *[_reports] * station.metar]
    found = [one for stage in stages for one in stage(connection, station, bounds)]
    found += _hours(connection, station, bounds, found)
    return sorted(_explained(connection, station, bounds, found)) if found else []
