"""The comparison of stored results with the present inputs, which follows every correction.

Each result records a digest of its inputs. The reconciliation withdraws the results that have no
profiles any more, and queues those whose digest differs. Callers must lock the station.
"""

from dataclasses import replace
from enum import Enum, auto
from functools import partial

import numpy as np
from sqlalchemy import Connection

from ceilonet.jobs.kind import Derived, Kind
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.grid import EARLIEST, LATEST, interval_end
from ceilonet.model.units import DAY
from ceilonet.store import queue, stations
from ceilonet.store.lineage import retention
from ceilonet.store.measurements import profiles
from ceilonet.store.products import bases
from ceilonet.store.products.bases import Unit
from ceilonet.store.queue import Span


class Cause(Enum):
    """Why a period is reconciled."""

    INPUTS = auto()  # A constant, a correction or ancillary data may have changed.
    REMOVAL = auto()  # Profiles were taken back, even if retention has already dropped them.
    REPROCESSING = auto()  # The configuration or the release may have changed.


def compare(
    connection: Connection,
    station: RegisteredStation,
    derived: Derived,
    span: tuple[np.datetime64, np.datetime64],
    cause: Cause,
) -> tuple[list[Unit], list[Unit]]:
    """Return a period's stored units that have no basis, and the units that are out of date."""
    first, last = span
    keys = profiles.keys(connection, station.id, first - derived.length, last + derived.length)
    present = {unit.end: unit for unit in derived.present(connection, station, keys)}
    stored = {unit.end: unit for unit in derived.stored(connection, station.id, first, last)}
    # Results whose profiles were dropped cannot be made again, so only a removal withdraws them.
    dropped, complete = retention.limits(connection, station.id)
    if cause is Cause.REMOVAL:
        dropped = complete = EARLIEST
    baseless = [
        unit
        for unit in stored.values()
        if unit.end not in present and (unit.after >= dropped or len(keys.within(*unit[:2])))
    ]
    outdated = [
        unit
        for unit in present.values()
        if complete <= unit.after < last and unit.end >= first
        if cause is Cause.REPROCESSING or unit != stored.get(unit.end)
    ]
    return baseless, outdated


def reconcile(
    connection: Connection,
    station: RegisteredStation,
    derived: Derived,
    span: tuple[np.datetime64, np.datetime64],
    cause: Cause,
) -> None:
    """Withdraw a period's results that have no basis, and queue the work that is out of date."""
    for day in bases.days(connection, station.id, *span):
        baseless, outdated = compare(connection, station, derived, day, cause)
        if baseless:
            derived.withdraw(connection, station, baseless)
        ends = np.array([unit.end for unit in baseless + outdated], "M8[s]")
        queue.add(connection, station.id, derived.spans(station, ends), station.claim)


def request(
    connection: Connection,
    station: RegisteredStation,
    derived: Derived,
    first: np.datetime64,
    last: np.datetime64,
) -> None:
    """Queue the reconciliation of a period, as one job for each day, since it may last years."""
    work = [
        Span(f"{derived.name} check", interval_end(np.array([end]), DAY)[0], start, end)
        for start, end in bases.days(connection, station.id, first, last)
    ]
    queue.add(connection, station.id, work, station.claim)


def _as_job(derived: Derived, station: RegisteredStation, span: Span) -> int:
    with station.engine.begin() as connection:
        stations.lock_station(connection, station.id)
        if queued := queue.pop(connection, station.id, span):
            reconcile(connection, station, derived, (queued.first, queued.last), Cause.INPUTS)
    return 0


def job(derived: Derived, of: Kind) -> Kind:
    """Return the kind of job that runs a requested reconciliation, just before the jobs `of`."""
    run = partial(_as_job, derived)
    check = Kind(f"{derived.name} check", "reconcile", run, of.priority - 1, triggers=(of,))
    return replace(check, oldest_first=of.oldest_first)


def record_configuration(
    connection: Connection,
    station: RegisteredStation,
    derived: Derived,
    whole: tuple[np.datetime64, np.datetime64],
    partly: tuple[np.datetime64, np.datetime64],
) -> bool:
    """Record that the present configuration made a period's results, and some in a wider one.

    Returns whether another configuration had made any of the period's results.
    """
    extra, replaced = derived.options(station), False
    for after, last, science in station.science.split_span(*partly):
        own = max(after, whole[0]), max(min(last, whole[1]), after, whole[0])
        label = science.digest + (" off" if extra is None else extra)
        spans = own, (after, last)
        replaced |= bases.record_configuration(connection, station.id, derived.name, label, *spans)
    return replaced


def made_otherwise(
    connection: Connection, station: RegisteredStation, derived: Derived
) -> list[np.datetime64]:
    """Return time stamps that span the results which another configuration has made.

    Results that were made while an option was on remain valid when it is turned off.
    """
    start = retention.limits(connection, station.id)[1] + derived.length
    extra, ends = derived.options(station), []
    for after, last, science in station.science.split_span(start, LATEST):
        pattern = science.digest + ("%" if extra is None else extra)
        ends += bases.made_otherwise(connection, station.id, derived.name, pattern, (after, last))
    return ends
