"""The reading and storing of ancillary files, such as soundings, model profiles and stares."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from ceilonet.jobs import calibrate, products, reconciliation
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.errors import ReadError
from ceilonet.model.lineage.deliveries import Arrival, Delivery, Fate, fate
from ceilonet.model.units import DAY
from ceilonet.readers import ancillary as readers
from ceilonet.readers.ancillary import Ancillary, halo
from ceilonet.store import stations
from ceilonet.store.lineage import deliveries, exclusions
from ceilonet.store.measurements import ancillary
from ceilonet.validation import doppler


def _half_hours(stare: halo.Stare, path: Path) -> list[doppler.HalfHourHeights]:
    """Return a Doppler lidar stare's half-hourly layer heights, after background correction."""
    days = np.unique((stare.seconds[[0, -1]] - (DAY, 0)).astype("M8[s]").astype("M8[D]")).tolist()
    backgrounds = []
    for day in {*days, days[0] + timedelta(1)}:
        for other in path.parent.glob(f"Background_{day:%d%m%y}-*"):
            with suppress(ReadError):  # A bad background file is reported when it is ingested.
                backgrounds.append(halo.decode_background(readers.read_text(other)[0], other.name))
    series = doppler.Series()
    series.add(doppler.correct_background(stare, backgrounds))
    return [doppler.derive_heights(half_hour) for half_hour in series.half_hours()]


def read(path: Path) -> tuple[Ancillary, ancillary.Rows]:
    content = readers.read(path)
    return content, ancillary.rows(
        content, _half_hours(content.stare, path) if content.stare else []
    )


def _excluded(
    connection: Connection, station: RegisteredStation, first: np.datetime64, last: np.datetime64
) -> set[int]:
    """Return the ids of a period's ancillary deliveries that are excluded."""
    files = deliveries.within(connection, station.id, first, last, ancillary=True)
    return exclusions.overlapping(connection, station.id, first, last, files)[1]


@contextmanager
def revising(
    connection: Connection, station: RegisteredStation, first: np.datetime64, last: np.datetime64
) -> Iterator[None]:
    """Afterwards, choose a period's ancillary records again and reconcile what they affect."""
    before = ancillary.in_use(connection, station.id, first, last)
    yield
    span, excluded = (first, last), _excluded(connection, station, first, last)
    changed = ancillary.choose(connection, station.id, station.science, span, excluded, before)
    launch_reach = station.science.sounding_reach + station.science.interval
    profiles = np.union1d(changed["sounding"], changed["model_profile"])
    for times, reach, derived in (
        (profiles, launch_reach, calibrate.DERIVED),
        (profiles, launch_reach, products.DERIVED),
        (changed["photometry"], calibrate.PHOTOMETER_REACH, calibrate.DERIVED),
    ):
        for run in np.split(times, np.flatnonzero(np.diff(times) > 2 * reach + DAY) + 1):
            if len(run):
                reconciliation.request(
                    connection, station, derived, run[0] - reach, run[-1] + reach
                )


def follow_position(connection: Connection, station: RegisteredStation) -> None:
    """Choose a model's grid point again wherever another is nearer to the configured position."""
    if len(times := ancillary.with_several_grid_points(connection, station.id)):
        span = times[0], times[-1]
        excluded = _excluded(connection, station, *span)
        times = ancillary.outranked_models(connection, station.id, station.science, span, excluded)
    if len(times):
        stations.lock_station(connection, station.id)
        with revising(connection, station, times[0], times[-1]):
            pass


def store(
    connection: Connection, station: RegisteredStation, path: str, rows: ancillary.Rows
) -> None:
    """Store a file's records in place of the deliveries that it corrects."""
    if not (times := [row["time"] for table in rows.values() for row in table]):
        return
    new = Delivery(0, path, "", False, False, min(times), max(times), ancillary.digest(rows), True)
    earlier, arrival = deliveries.earlier(connection, station.id, new), Arrival(new, len(times))
    fates = {old: fate(old, old is earlier[-1], arrival) for old in earlier}
    affected = [new, *(old for old in earlier if fates[old] is not Fate.KEPT)]
    span = min(one.first for one in affected), max(one.last for one in affected)
    with revising(connection, station, *span):
        for old in affected[1:]:
            if fates[old] is Fate.SHORTENED:
                ancillary.delete(connection, station.id, replace(old, first=new.first))
                deliveries.save(connection, station.id, old.before(new.first, old.id))
            else:
                ancillary.delete(connection, station.id, old)
                deliveries.remove(connection, old)
        ancillary.add(connection, station.id, deliveries.save(connection, station.id, new), rows)
