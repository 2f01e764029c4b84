"""The job that updates an aerodrome's routine reports, and its report for each minute."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from ceilonet.config.keys import Aerodrome
from ceilonet.jobs.kind import GRACE, Change, Kind
from ceilonet.jobs.publishing import metar
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.arrays import Times
from ceilonet.model.grid import EARLIEST, interval_end
from ceilonet.model.units import DAY
from ceilonet.retrieval.clouds import layering, speci
from ceilonet.retrieval.clouds.metar import PERIOD, RECENT, Ceilometer, reports
from ceilonet.store import outbox, queue, stations
from ceilonet.store.products import results, sky_condition
from ceilonet.store.products.results import Bounds
from ceilonet.store.queue import Span
from ceilonet.store.server import partitions

_MINUTE = 60
_KEPT = 2 * DAY  # Time before an aerodrome's newest profile for which its minutes are kept, s.


def _minute_of(time: np.datetime64) -> np.datetime64:
    return np.datetime64(interval_end(np.array([time]), _MINUTE)[0])


def minutes(after: np.datetime64, last: np.datetime64) -> Times:
    return np.arange(_minute_of(after + 1), last + 1, _MINUTE)


def routine(ends: Times, keys: Aerodrome) -> Times:
    return ends[np.isin(ends.astype(int) // _MINUTE % 60, keys.minutes)]


def with_data(ends: Times, ceilometers: Sequence[Ceilometer]) -> Times:
    """Return the minutes that have a profile in their last ten minutes."""
    stamps = np.sort(np.concatenate([clouds.time for clouds, _ in ceilometers]))
    before, until = np.searchsorted(stamps, (ends - RECENT, ends), "right")
    return ends[np.flatnonzero(until > before)]


def kept_minutes(connection: Connection, name: str) -> Bounds:
    reached = _minute_of(stations.newest_at(connection, name) or EARLIEST)
    return reached - _KEPT, reached


def _update_minutes(
    connection: Connection,
    name: str,
    keys: Aerodrome,
    ceilometers: Sequence[Ceilometer],
    bounds: Bounds,
    kept: Bounds,
) -> tuple[int, Times]:
    """Replace the reports of the minutes with a recent profile; return their number and SPECIs."""
    ends = with_data(minutes(max(bounds[0], kept[0]), min(bounds[1], kept[1])), ceilometers)
    new = reports(ceilometers, (), ends, keys.elevation, layering.by_density)
    sky_condition.replace_minutes(connection, name, bounds, new, kept)
    affected = bounds[0], bounds[1] + speci.MEMORY
    history = bounds[0] - speci.MEMORY, affected[1]
    time, ceiling = sky_condition.ceilings(connection, name, history)
    special = time[speci.due(time, ceiling, keys.ceiling_limits_ft)]
    sky_condition.set_special(connection, name, affected, special)
    return len(new), special[(special > affected[0]) & (special <= affected[1])]


def update(station: RegisteredStation, span: Span) -> int:
    """Update the reports that depend on a span's minutes, and return the number of reports."""
    partitions.ensure(station.engine, ("sky",), span.block + np.array([-PERIOD, DAY], "m8[s]"))
    name, keys = station.aerodrome, station.aerodrome_keys
    with station.engine.begin() as connection:
        sky_condition.lock_reports(connection, name or "")
        queued = queue.pop(connection, station.id, span)
        if queued is None or name is None or not station.metar:
            return 0
        members = stations.at_aerodrome(connection, name)
        queued = queue.absorb(connection, members, queued)
        newest, now = stations.newest_at(connection, name), queue.now(connection)
        reached = _minute_of(newest or EARLIEST)
        kept = reached - _KEPT, min(reached, now)
        # The minutes after the last report were left out while no later profile had arrived.
        reported = max(sky_condition.newest_minute(connection, name) or reached, kept[0])
        reported = kept[0] if reported > reached else reported  # The newest data were withdrawn.
        changed = min(queued.first - _MINUTE, reported), queued.last + PERIOD - _MINUTE

        ends = routine(minutes(queued.first - _MINUTE - GRACE, changed[1]), keys)
        ends = ends[ends < reached + PERIOD]
        due = metar.due_at(ends, newest)
        ready, waiting = ends[due <= now], list(zip(ends[due > now], due[due > now], strict=True))
        if now < reached:
            waiting.append((minute := _minute_of(now + 1), minute))
        later = [
            replace(queue.spans(KIND.name, np.array([t]))[0], ready_at=at) for t, at in waiting
        ]
        queue.add(connection, station.id, later, station.claim)

        loaded = min([changed[0], *ready]) - PERIOD, changed[1]
        ceilometers = [results.load_clouds(connection, member, loaded) for member in members]
        replaced = min([queued.first - _MINUTE, *(ready - 1)]), changed[1]
        earlier = sky_condition.pop(connection, name, replaced)
        new = reports(ceilometers, earlier, ready, keys.elevation)
        sky_condition.add(connection, name, True, new)
        count, special = _update_minutes(connection, name, keys, ceilometers, changed, kept)
        if station.claim is None:
            outbox.add_special_reports(
                connection, name, members, special[special > now - outbox.FRESH]
            )
        return len(new) + count


def _spans(connection: Connection, station: RegisteredStation, change: Change) -> list[Span]:
    wanted = station.metar and station.aerodrome
    return queue.spans(KIND.name, interval_end(change.stamps, _MINUTE)) if wanted else []


KIND = Kind("aerodrome", "aerodrome", update, priority=6, spans=_spans, live=True)
