"""The job that writes the output files of a finished day."""

import numpy as np
from sqlalchemy import Connection

from ceilonet.jobs.kind import GRACE, Change, Kind
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.grid import interval_end
from ceilonet.model.units import DAY, HOUR
from ceilonet.store import queue, stations
from ceilonet.store.queue import Span


def _spans(connection: Connection, station: RegisteredStation, change: Change) -> list[Span]:
    """Return a span for each changed day, due when the day's mixing layer heights are final."""
    times = change.stamps if change.tracked is None else change.tracked
    ends = np.unique(interval_end(times, DAY)) if station.daily else ()
    return [Span(KIND.name, end, end - DAY + 1, end, end + HOUR + GRACE) for end in ends]


def write_day(station: RegisteredStation, span: Span) -> int:
    from ceilonet.outputs.stored import Selection

    with station.engine.begin() as connection:
        if queue.pop(connection, station.id, span) is None or station.daily is None:
            return 0
        name = stations.name_of(connection, station.id)
        day = Selection(connection, name, (span.first - 1, span.last), ids=station.eprofile)
        return day.write_daily(station.daily)


KIND = Kind("daily", "write_day", write_day, priority=8, spans=_spans, local=True)
