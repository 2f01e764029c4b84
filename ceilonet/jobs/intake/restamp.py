"""The job that corrects stored time stamps after `timezone` or `clock_offset` has changed.

The job reads no files, so it also corrects the profiles of files that have left the inbox.
"""

from sqlalchemy import Connection

from ceilonet.jobs.intake import revision
from ceilonet.jobs.kind import Kind
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.grid import EARLIEST, LATEST
from ceilonet.model.lineage.deliveries import Delivery
from ceilonet.store import queue, stations
from ceilonet.store.lineage import deliveries
from ceilonet.store.queue import Span


def _next_outdated(connection: Connection, station: RegisteredStation) -> list[Delivery]:
    return deliveries.with_other_clocks(connection, station.id, station.options.clocks.to_json())


def queue_if_needed(connection: Connection, station: RegisteredStation) -> None:
    if _next_outdated(connection, station):
        queue.add(connection, station.id, [Span(KIND.name, EARLIEST, EARLIEST, LATEST)], None)


def restamp(station: RegisteredStation, span: Span) -> int:
    """Restamp only one delivery, so live data need not wait. Return how many profiles moved."""
    with station.engine.begin() as connection:
        stations.lock_station(connection, station.id)
        queue.pop(connection, station.id, span)
        with revision.track_changes(connection, station) as records:
            for old in _next_outdated(connection, station):
                revision.correct_clocks(records, station, old)
        queue_if_needed(connection, station)
    return sum(len(stamps) for stamps, _ in records.added)


KIND = Kind("restamp", "restamp", restamp, priority=0, triggers=revision.TRIGGERS)
