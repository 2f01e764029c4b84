"""The job that turns stored cloud bases into METAR cloud groups."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from ceilonet.jobs.kind import GRACE, Change, Kind
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.grid import interval_end
from ceilonet.retrieval.clouds.metar import PERIOD, reports
from ceilonet.store import queue, results, sky_condition, stations
from ceilonet.store.queue import Span
from ceilonet.store.results import Bounds
from ceilonet.store.server import partitions

_TOLERANCE = 60  # A METAR report is due once profiles reach this close to its time, s. Hand-set.


def _spans(station: RegisteredStation, change: Change) -> list[Span]:
    stamps = change.stamps
    return [
        replace(span, ready_at=span.first + (0 if stamps[-1] >= span.first - _TOLERANCE else GRACE))
        for span in queue.spans(KIND.name, interval_end(stamps, PERIOD))
        if station.metar
    ]


def _recompute(
    connection: Connection, name: str, aerodrome: bool, members: list[int], bounds: Bounds
) -> int:
    """Recompute METAR reports from the `members` stations' cloud bases; return their number."""
    clouds = [results.load_clouds(connection, member, bounds) for member in members]
    new = reports(clouds, sky_condition.pop(connection, name, bounds))
    sky_condition.add(connection, name, aerodrome, new)
    return len(new)


def report(station: RegisteredStation, span: Span) -> int:
    """Update the due METAR reports of a station and its aerodrome; return the station's count."""
    partitions.ensure(station.engine, ("sky",), np.array([span.block, span.block + queue.BLOCK]))
    with station.engine.begin() as connection:
        for name in filter(None, (station.aerodrome, station.name)):
            sky_condition.lock_reports(connection, name)
        # Removing the span locks its row, so a job with new cloud bases waits to queue it again.
        if (queued := queue.pop(connection, station.id, span)) is None or not station.metar:
            return 0
        now = queue.now(connection)
        last = min(queued.last, now - now.astype(int) % PERIOD)
        if last < queued.last:
            later = max(last + PERIOD, queued.first)
            remainder = replace(queued, first=later, ready_at=later + GRACE)
            queue.add(connection, station.id, [remainder], station.claim)
        bounds = queued.first - PERIOD, last
        name = stations.name_of(connection, station.id)
        count = _recompute(connection, name, False, [station.id], bounds)
        if station.aerodrome:
            members = stations.at_aerodrome(connection, station.aerodrome)
            _recompute(connection, station.aerodrome, True, members, bounds)
    return count


KIND = Kind("sky", "report", report, priority=4, spans=_spans, live=True)
