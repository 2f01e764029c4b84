"""The job that turns a station's stored cloud bases into its routine sky condition."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from ceilonet.jobs.kind import GRACE, Change, Kind
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.arrays import Times
from ceilonet.model.grid import interval_end
from ceilonet.model.lineage import digests
from ceilonet.retrieval.clouds.metar import PERIOD, reports
from ceilonet.store import queue, stations
from ceilonet.store.products import results, sky_condition
from ceilonet.store.products.results import Bounds
from ceilonet.store.queue import Span
from ceilonet.store.server import partitions

_TOLERANCE = 60  # A report's data have arrived once they reach this close to its time, s. Hand-set.


def due_at(ends: Times, newest: np.datetime64 | None) -> Times:
    """Return when reports are due: at their time if their data have arrived, and else later."""
    return ends + GRACE * (newest is None or newest < ends - _TOLERANCE)


def _spans(connection: Connection, station: RegisteredStation, change: Change) -> list[Span]:
    if not (station.metar and len(stamps := change.stamps)):
        return []
    # Profiles from after a report's time show that the wait for its own profiles is over.
    spans = queue.spans(KIND.name, interval_end(np.append(stamps.min() - GRACE, stamps), PERIOD))
    return [replace(s, ready_at=due_at(np.array([s.first]), stamps.max())[0]) for s in spans]


def report(station: RegisteredStation, span: Span) -> int:
    """Update a station's reports up to the present time, and return their number."""
    partitions.ensure(station.engine, ("sky",), np.array([span.block, span.block + queue.BLOCK]))
    with station.engine.begin() as connection:
        sky_condition.lock_reports(connection, station.name)
        # Removing the span locks its row, so a job with new cloud bases waits to queue it again.
        if (queued := queue.pop(connection, station.id, span)) is None or not station.metar:
            return 0
        now = queue.now(connection)
        last = min(queued.last, now - now.astype(int) % PERIOD)
        if last < queued.last:
            later = max(last + PERIOD, queued.first)
            ready_at = due_at(np.array([later]), stations.newest(connection, station.id))[0]
            remainder = replace(queued, first=later, ready_at=ready_at)
            queue.add(connection, station.id, [remainder], station.claim)
        name, bounds = stations.name_of(connection, station.id), (queued.first - PERIOD, last)
        clouds = results.load_clouds(connection, station.id, bounds)
        new = reports([clouds], sky_condition.pop(connection, name, bounds))
        sky_condition.add(connection, name, False, new)
    return len(new)


def options(station: RegisteredStation) -> str | None:
    """Return a label for the configuration of a station's reports, or None if they are off."""
    if not (station.metar and station.aerodrome):
        return "" if station.metar else None
    keys = station.aerodrome, station.aerodrome_keys.model_dump_json(), *station.peers
    return f" {digests.of(*keys)}"


def withdraw_baseless(connection: Connection, station: RegisteredStation, bounds: Bounds) -> None:
    """Delete the reports that have lost all their cloud bases, as a former aerodrome's can."""
    sky_condition.withdraw_baseless(connection, station.id, (bounds[0], bounds[1] + PERIOD))


KIND = Kind("sky", "report", report, priority=7, spans=_spans, live=True)
