"""Changes to the profiles in use, and their reconciliation. Callers must lock the station."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from ceilonet.jobs import calibrate, products
from ceilonet.jobs.intake import ancillary
from ceilonet.jobs.kind import Change, enqueue
from ceilonet.jobs.reconciliation import Cause, reconcile
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.grid import EARLIEST, LATEST
from ceilonet.model.instrument.clocks import Clocks
from ceilonet.model.lineage import digests
from ceilonet.model.lineage.deliveries import Arrival, Delivery, Fate, fate
from ceilonet.model.profiles import Profiles, Setup
from ceilonet.model.units import DAY
from ceilonet.readers.ancillary.places import distance
from ceilonet.store import changes, stations
from ceilonet.store.lineage import deliveries, exclusions, files, renaming, retention
from ceilonet.store.lineage.records import Ranked, Records
from ceilonet.store.measurements import profiles
from ceilonet.store.server import partitions

TRIGGERS = (calibrate.KIND, products.KIND)  # The kinds of job that new records trigger.
DERIVED = (calibrate.DERIVED, products.DERIVED)
_MAX_DISTANCE = 10_000.0  # Largest distance between positions at the same site, m. Hand-set.


@contextmanager
def track_changes(connection: Connection, station: RegisteredStation) -> Iterator[Records]:
    """Collect changes to records, and then reconcile the results with them."""
    yield (records := Records(connection, station.id))
    for stamps, _ in records.removed:
        records.taken_back.add((stamps.min(), stamps.max()))
    if changed := [stamps for stamps, _ in records.added + records.removed]:
        before = profiles.update_newest(connection, station.id)
        span = min(stamps.min() for stamps in changed), max(stamps.max() for stamps in changed)
        changes.add(connection, station.id, {"profile": span})
        # The results of new profiles are certainly out of date, so live data need no comparison.
        for stamps, key in records.added:
            change = Change(stamps, profiles.setup_of(connection, key), newest_before=before)
            enqueue(connection, station, TRIGGERS, change)
    for span in sorted(records.taken_back):
        for derived in DERIVED:
            reconcile(connection, station, derived, span, Cause.REMOVAL)


def restamped(
    station: RegisteredStation, blocks: list[Profiles], local: bool, read_by: Clocks | None = None
) -> Ranked:
    """Return profiles restamped with the station's clock settings, and create their partitions.

    `read_by` holds the clock settings that gave the present stamps, by default the readers'.
    """
    blocks = station.options.clocks.apply(blocks, read_by or station.options.reading_clocks, local)
    for block in blocks:
        partitions.ensure(station.engine, partitions.PROFILES, block.time)
    return [(block, block.ranks()) for block in blocks]


def _delivery(station: RegisteredStation, path: str, blocks: Ranked, local: bool) -> Delivery:
    first, last = min(b.time[0] for b, _ in blocks), max(b.time[-1] for b, _ in blocks)
    content = digests.added(*(digests.of_records(b.time, ranks).sum() for b, ranks in blocks))
    return Delivery(0, path, station.options.clocks.to_json(), local, False, first, last, content)


def correct_clocks(records: Records, station: RegisteredStation, old: Delivery) -> list[Delivery]:
    """Correct a delivery's time stamps if the clock settings have changed, and return its parts.

    Records that retention has dropped cannot move, so they become a delivery of their own.
    """
    if old.dropped or old.clocks in ("", station.options.clocks.to_json()):
        return [old]
    connection, parts = records.connection, []
    dropped, stored = retention.limits(connection, station.id)[0], records.extract(old)
    start = min((block.time[0] for block in stored), default=old.last + 1)
    if not stored or old.first < min(start, dropped):
        gone = replace(old.before(start), dropped=True) if stored else replace(old, dropped=True)
        parts.append(replace(gone, id=deliveries.save(connection, station.id, gone)))
    if blocks := restamped(station, stored, old.local, Clocks.from_json(old.clocks)):
        new = replace(_delivery(station, old.path, blocks, old.local), id=old.id, closed=old.closed)
        deliveries.save(connection, station.id, new)
        records.reconcile(old.first, old.last)
        records.put(new, blocks, new)
        parts.append(new)
    return parts


def merge_station(connection: Connection, station: RegisteredStation, other: int) -> None:
    """Merge the data of the station `other` into `station`, and queue their processing."""
    stations.lock_station(connection, other)
    ends = profiles.first_and_last(connection, other, EARLIEST, LATEST)
    with ancillary.revising(connection, station, EARLIEST, LATEST):
        renaming.merge_stations(connection, station.id, other)
    with track_changes(connection, station) as records:
        for day in np.arange(ends[0], ends[1] + 1, DAY) if len(ends) else ():
            records.reconcile(day, day + DAY - 1)
    for derived in DERIVED if len(ends) else ():
        reconcile(connection, station, derived, (ends[0], ends[1]), Cause.REPROCESSING)


def _same_site(first: Setup, second: Setup) -> bool:
    """Return whether two setups are at the same site, which is assumed if a position is unknown."""
    a, b, c, d = first.latitude, first.longitude, second.latitude, second.longitude
    if a is None or b is None or c is None or d is None:
        return True
    return distance((a, b), (c, d)) < _MAX_DISTANCE


def _is_foreign(
    connection: Connection, station: RegisteredStation, setup: Setup, file: Delivery
) -> bool:
    """Return whether a file is far from the station's positions, and from another instrument.

    A file from the position of another station is foreign even if it is the first, or if it has
    the same serial number.
    """
    science = station.science.at(file.first)
    if science.latitude is not None and _same_site(setup, science.apply(setup)):
        return False
    at_another = science.latitude is not None and any(
        _same_site(setup, replace(setup, latitude=latitude, longitude=longitude))
        for latitude, longitude in stations.other_positions(connection, station.id)
    )

    def matches(other: Setup) -> bool:
        if at_another:
            return other.latitude is not None and _same_site(other, setup)
        same_instrument = (other.model, other.serial) == (setup.model, setup.serial)
        return same_instrument or _same_site(other, setup)

    if (newest := profiles.setup_at(connection, station.id, LATEST)) and matches(newest):
        return False
    accepted = exclusions.accepted_setups(connection, station.id, file)
    replaces_all = not at_another and all(replaced for _, replaced in accepted)
    return not replaces_all and not any(matches(other) for other, _ in accepted)


def apply_exclusion(
    connection: Connection, station: RegisteredStation, key: int, remove: bool
) -> Records:
    """Put a new exclusion into effect, or remove one. Return the changes to the profiles."""
    periods = exclusions.affected_periods(connection, station.id, key)
    if remove:
        exclusions.remove(connection, key)
    with track_changes(connection, station) as records:
        for first, last, is_ancillary in periods:
            if is_ancillary:
                with ancillary.revising(connection, station, first, last):
                    continue
            records.reconcile(first, last)
            if remove:
                files.read_dropped_again(connection, station.id, first, last)
            else:
                records.taken_back.add((first, last))
    return records


def review_held_back(connection: Connection, station: RegisteredStation) -> None:
    """Release the held-back files that now match the station's configuration or accepted files."""
    foreign: dict[tuple[int, str], bool] = {}
    for key, setup_id, file in exclusions.held_back(connection, station.id):
        stations.lock_station(connection, station.id)
        if (case := (setup_id, station.science.at(file.first).digest)) not in foreign:
            setup = profiles.setup_of(connection, setup_id)
            foreign[case] = _is_foreign(connection, station, setup, file)
        if not foreign[case]:
            apply_exclusion(connection, station, key, remove=True)


def store_file(
    records: Records,
    station: RegisteredStation,
    path: str,
    blocks: Ranked,
    local: bool,
    same_bytes: bool,
) -> None:
    """Store a file's whole content in place of the deliveries that it corrects."""
    connection, arrival = records.connection, Arrival(None, 0, same_bytes)
    if new := _delivery(station, path, blocks, local) if blocks else None:
        known, setup = deliveries.earlier(connection, station.id, new), blocks[0][0].setup
        earlier = [part for old in known for part in correct_clocks(records, station, old)]
        stored = bool(earlier) and blocks[0][1][0] in records.keys(new.first, new.first)["rank"]
        foreign = _is_foreign(connection, station, setup, new)
        arrival = Arrival(new, sum(len(b) for b, _ in blocks), same_bytes, stored, foreign)
    else:
        earlier = deliveries.of_path(connection, station.id, path)
    clocks, reused = station.options.clocks, None
    for old in earlier:
        outcome = fate(old.on(clocks), old is earlier[-1], arrival)
        if outcome is Fate.SHORTENED and new:
            deliveries.split_off(connection, station.id, old.id, old.before(new.first))
        elif outcome is Fate.REPLACED and old.first < retention.limits(connection, station.id)[0]:
            records.taken_back.add((old.first, old.last))
        # The file's newest delivery is updated in place, so that unchanged records are not written.
        if outcome is not Fate.KEPT and new and old is earlier[-1]:
            reused = old
        elif outcome is not Fate.KEPT:
            records.delete_delivery(old)
    if new:
        new = replace(new, id=reused.id if reused else 0)
        new = replace(new, id=deliveries.save(connection, station.id, new, setup))
        reason = f"{setup.instrument} at {setup.latitude}, {setup.longitude} is not this station's"
        released = reused and exclusions.release(connection, reused)
        if arrival.held_back:
            exclusions.hold_back(connection, station.id, new, reason)
        records.put(new, blocks, reused)
        if released:
            records.reconcile(new.first, new.last)


def append_records(
    records: Records, station: RegisteredStation, path: str, blocks: Ranked, local: bool, own: bool
) -> None:
    """Add records to a file's delivery. They are not its `own` if they end in another file."""
    if blocks:
        new = _delivery(station, path, blocks, local)
        for old in deliveries.of_path(records.connection, station.id, path)[-1:]:
            if not (old := correct_clocks(records, station, old)[-1]).dropped:
                content = old.content and digests.added(old.content, own * (new.content or 0))
                first, last = min(old.first, new.first), max(old.last, new.last)
                new = replace(old, first=first, last=last, content=content)
        records.put(replace(new, id=deliveries.save(records.connection, station.id, new)), blocks)
