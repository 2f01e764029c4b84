"""Changes to the records in use, and the jobs that follow. Callers must lock the station."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from ceilonet.jobs import calibrate, products
from ceilonet.jobs.kind import Change, enqueue, enqueue_stored
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.clocks import Clocks
from ceilonet.model.grid import EARLIEST, LATEST
from ceilonet.model.profiles import Profiles, Setup
from ceilonet.model.units import DAY
from ceilonet.readers.ancillary.places import distance
from ceilonet.store import profiles, stations
from ceilonet.store.lineage import deliveries, exclusions, renaming, withdrawal
from ceilonet.store.lineage.deliveries import Delivery
from ceilonet.store.lineage.records import Records
from ceilonet.store.server import partitions

TRIGGERS = (calibrate.KIND, products.KIND)  # The kinds of job that changed records trigger.
_MAX_DISTANCE = 10_000.0  # Largest distance between positions at the same site, m. Hand-set.
_MAX_REPEATED = 2  # Largest number of records that a new log may repeat from the last. Hand-set.


@contextmanager
def track_changes(connection: Connection, station: RegisteredStation) -> Iterator[Records]:
    """Collect changes to records, then withdraw obsolete results and queue their recomputation."""
    yield (records := Records(connection, station.id))
    if records.removed:
        removed = np.unique(np.concatenate([stamps for stamps, _ in records.removed]))
        withdrawal.delete_results(connection, station.id, removed, station.science.interval)
        enqueue(connection, station, products.KIND.triggers, Change(removed))
    if not (changes := records.added + records.removed):
        return
    before, newest = profiles.update_newest(connection, station.id)
    if newest is not None and before is not None and newest < before:
        enqueue(connection, station, [products.KIND], Change(np.array([newest])))
    for stamps, key in changes:
        setup = profiles.setup_of(connection, key)
        change = Change(stamps, setup, newest_before=None if records.removed else before)
        enqueue(connection, station, TRIGGERS, change)


def restamped(
    station: RegisteredStation, blocks: list[Profiles], local: bool, read_by: Clocks | None = None
) -> list[Profiles]:
    """Return profiles restamped with the station's clock settings, and create their partitions.

    `read_by` holds the clock settings that gave the present stamps, by default the readers'.
    """
    blocks = station.options.clocks.apply(blocks, read_by or station.options.reading_clocks, local)
    for block in blocks:
        partitions.ensure(station.engine, partitions.PROFILES, block.time)
    return blocks


def correct_clocks(records: Records, station: RegisteredStation, old: Delivery) -> Delivery:
    """Return a delivery after correcting its time stamps, if the clock settings have changed."""
    if old.clocks in ("", clocks := station.options.clocks.to_json()):
        return old
    blocks = restamped(station, records.extract(old), old.local, Clocks.from_json(old.clocks))
    ends = [block.time[at] for block in blocks for at in (0, -1)] or [old.first]
    new = replace(old, clocks=clocks, first=min(ends), last=max(ends))
    deliveries.save(records.connection, station.id, new)
    records.reconcile(old.first, old.last)
    records.put(new, blocks, new)
    return new


def merge_station(connection: Connection, station: RegisteredStation, other: int) -> None:
    """Merge the data of the station `other` into `station`, and queue their processing."""
    stations.lock_station(connection, other)
    ends = profiles.first_and_last(connection, other, EARLIEST, LATEST)
    renaming.merge_stations(connection, station.id, other)
    if len(ends):
        with track_changes(connection, station) as records:
            for day in np.arange(ends[0], ends[1] + 1, DAY):
                records.reconcile(day, day + DAY - 1)
        enqueue_stored(connection, station, TRIGGERS, ends[0], ends[1])


def _same_site(first: Setup, second: Setup) -> bool:
    """Return whether two setups are at the same site, which is assumed if a position is unknown."""
    a, b, c, d = first.latitude, first.longitude, second.latitude, second.longitude
    if a is None or b is None or c is None or d is None:
        return True
    return distance((a, b), (c, d)) < _MAX_DISTANCE


def _is_foreign(
    connection: Connection, station: RegisteredStation, setup: Setup, file: Delivery
) -> bool:
    """Return whether a file is from an unknown instrument, far from the station's positions."""

    def matches(other: Setup) -> bool:
        same_instrument = (other.model, other.serial) == (setup.model, setup.serial)
        return same_instrument or _same_site(other, setup)

    science = station.science.at(file.first)
    if science.latitude is not None and _same_site(setup, science.apply(setup)):
        return False
    if (newest := profiles.setup_at(connection, station.id, LATEST)) and matches(newest):
        return False
    accepted = exclusions.accepted_setups(connection, station.id, file)
    replaces_all = all(replaced for _, replaced in accepted)
    return not replaces_all and not any(matches(other) for other, _ in accepted)


def remove_exclusion(records: Records, key: int) -> None:
    """Remove an exclusion, and put its records back into use where they take precedence."""
    stretches = exclusions.affected_periods(records.connection, records.station_id, key)
    exclusions.remove(records.connection, key)
    for first, last in stretches:
        records.reconcile(first, last)


def review_held_back(connection: Connection, station: RegisteredStation) -> None:
    """Release the held-back files that now match the station's configuration or accepted files."""
    foreign: dict[tuple[int, str], bool] = {}
    for key, setup_id, file in exclusions.held_back(connection, station.id):
        stations.lock_station(connection, station.id)
        if (case := (setup_id, station.science.at(file.first).digest)) not in foreign:
            setup = profiles.setup_of(connection, setup_id)
            foreign[case] = _is_foreign(connection, station, setup, file)
        if not foreign[case]:
            with track_changes(connection, station) as records:
                remove_exclusion(records, key)


def _mostly_overlaps(old: Delivery, new: Delivery) -> bool:
    """Return whether the new delivery begins within the first half of the old delivery."""
    return bool(old.first < new.first and old.last - new.first > new.first - old.first)


def _keeps_old_records(
    records: Records, old: Delivery, new: Delivery, blocks: list[Profiles]
) -> bool:
    """Return whether a file's new content adds to the old delivery instead of correcting it.

    A rotated log and a sliding window both reuse a file name for data from another time.
    """
    if new.first > old.last or new.last < old.first:
        return True
    continues = new.last > old.last or sum(map(len, blocks)) <= _MAX_REPEATED
    if not (continues and new.first > old.first):
        return False
    # A new file version that mostly overlaps the old but starts with another record was restamped.
    same_record = blocks[0][:1].ranks()[0] in records.keys(new.first, new.first)["rank"]
    return bool(same_record) or not _mostly_overlaps(old, new)


def _delete_delivery(records: Records, old: Delivery) -> None:
    keys = records.keys(old.first, old.last)
    records.delete(keys[keys["delivery_id"] == old.id])
    deliveries.remove(records.connection, old)
    records.reconcile(old.first, old.last)


def _new_delivery(
    station: RegisteredStation, path: str, blocks: list[Profiles], local: bool
) -> Delivery:
    first, last = min(b.time[0] for b in blocks), max(b.time[-1] for b in blocks)
    return Delivery(0, path, station.options.clocks.to_json(), local, False, first, last)


def store_file(
    records: Records,
    station: RegisteredStation,
    path: str,
    blocks: list[Profiles],
    local: bool,
    same_bytes: bool,
) -> None:
    """Store a file's whole content in place of the deliveries that it corrects.

    `same_bytes` means that an unchanged file was read again with other options.
    """
    connection = records.connection
    earlier = deliveries.of_path(connection, station.id, path)
    if not blocks:  # A newly rotated log is empty, so only an unchanged file can lose its records.
        if earlier and same_bytes:
            _delete_delivery(records, earlier[-1])
        return
    new = _new_delivery(station, path, blocks, local)
    foreign = _is_foreign(connection, station, setup := blocks[0].setup, new)
    earlier, replaced = [correct_clocks(records, station, old) for old in earlier], []
    for old in earlier:
        if (old is earlier[-1] and same_bytes) or not _keeps_old_records(records, old, new, blocks):
            replaced.append(old)
        elif old is earlier[-1] and not foreign and _mostly_overlaps(old, new):
            shed = replace(old, id=0, closed=True, last=new.first - 1)
            deliveries.split_off(connection, station.id, old.id, shed)
            replaced.append(old)
    # Only the newest delivery of a path can grow, so only that delivery is updated in place.
    kept = replaced.pop() if replaced and replaced[-1] is earlier[-1] else None
    for old in replaced:
        _delete_delivery(records, old)
    new = replace(new, id=kept.id if kept else 0)
    new = replace(new, id=deliveries.save(connection, station.id, new))
    deliveries.set_setup(connection, new, profiles.setup_id(connection, setup))
    for key, *_ in (holds := exclusions.held_back(connection, station.id, new.id) if kept else []):
        exclusions.remove(connection, key)
    if foreign and not exclusions.is_excluded(connection, station.id, path):
        reason = f"{setup.instrument} at {setup.latitude}, {setup.longitude} is not this station's"
        exclusions.add(connection, station.id, reason, path, held=new.id)
    records.put(new, blocks, kept)
    if holds:
        records.reconcile(new.first, new.last)


def append_records(
    records: Records, station: RegisteredStation, path: str, blocks: list[Profiles], local: bool
) -> None:
    """Append records to the current delivery of a file, or begin its first delivery."""
    if blocks:
        new = _new_delivery(station, path, blocks, local)
        for old in deliveries.of_path(records.connection, station.id, path)[-1:]:
            old = correct_clocks(records, station, old)
            new = replace(old, first=min(old.first, new.first), last=max(old.last, new.last))
        new = replace(new, id=deliveries.save(records.connection, station.id, new))
        records.put(new, blocks)
