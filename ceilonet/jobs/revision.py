"""Changes to the records in use, and all that must follow from them. The caller holds the lock."""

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

SETS_OFF = (calibrate.KIND, products.KIND)
#: Further apart than the ends of an aerodrome, m.
_FAR = 10_000.0
#: A new log can begin with this many records of the one before.
_REPEATED = 2


@contextmanager
def revising(connection: Connection, station: RegisteredStation) -> Iterator[Records]:
    yield (records := Records(connection, station.id))
    if records.removed:
        gone = np.unique(np.concatenate([stamps for stamps, _ in records.removed]))
        withdrawal.of_profiles(connection, station.id, gone, station.science.interval)
        enqueue(connection, station, products.KIND.sets_off, Change(gone))
    if not (changes := records.added + records.removed):
        return
    before, newest = profiles.note_newest(connection, station.id)
    if newest is not None and before is not None and newest < before:
        enqueue(connection, station, [products.KIND], Change(np.array([newest])))
    for stamps, key in changes:
        setup = profiles.setup_of(connection, key)
        change = Change(stamps, setup, newest_before=None if records.removed else before)
        enqueue(connection, station, SETS_OFF, change)


def restamped(
    station: RegisteredStation, blocks: list[Profiles], read_by: Clocks, local: bool
) -> list[Profiles]:
    """The blocks by the station's clocks, with their partitions in place."""
    blocks = station.options.clocks.apply(blocks, read_by, local)
    for block in blocks:
        partitions.ensure(station.engine, partitions.PROFILES, block.time)
    return blocks


def on_present_clocks(records: Records, station: RegisteredStation, old: Delivery) -> Delivery:
    """Move a delivery's records, if they were stamped by other clocks."""
    if old.clocks in ("", clocks := station.options.clocks.to_json()):
        return old
    blocks = restamped(station, records.take_out(old), Clocks.from_json(old.clocks), old.local)
    ends = [block.time[at] for block in blocks for at in (0, -1)] or [old.first]
    new = replace(old, clocks=clocks, first=min(ends), last=max(ends))
    deliveries.save(records.connection, station.id, new)
    records.settle(old.first, old.last)
    records.put(new, blocks, new)
    return new


def absorb(connection: Connection, station: RegisteredStation, other: int) -> None:
    """Make another station's data this one's."""
    stations.hold(connection, other)
    ends = profiles.ends(connection, other, EARLIEST, LATEST)
    renaming.absorb(connection, station.id, other)
    if len(ends):
        with revising(connection, station) as records:
            for day in np.arange(ends[0], ends[1] + 1, DAY):
                records.settle(day, day + DAY - 1)
        enqueue_stored(connection, station, SETS_OFF, ends[0], ends[1])


def _near(one: Setup, other: Setup) -> bool:
    """Or at a place that is not known."""
    a, b, c, d = one.latitude, one.longitude, other.latitude, other.longitude
    return a is None or b is None or c is None or d is None or distance((a, b), (c, d)) < _FAR


def _is_foreign(
    connection: Connection, station: RegisteredStation, setup: Setup, file: Delivery
) -> bool:
    """Whether it is another instrument, far from the station's files and its configured place."""

    def akin(own: Setup) -> bool:
        return (own.model, own.serial) == (setup.model, setup.serial) or _near(own, setup)

    science = station.science.at(file.first)
    if science.latitude is not None and _near(setup, science.apply(setup)):
        return False
    if (newest := profiles.setup_at(connection, station.id, LATEST)) and akin(newest):
        return False
    own = exclusions.own_setups(connection, station.id, file)
    return not all(replaced for _, replaced in own) and not any(akin(one) for one, _ in own)


def lift(records: Records, key: int) -> None:
    """Remove an exclusion."""
    stretches = exclusions.stretches(records.connection, records.station_id, key)
    exclusions.remove(records.connection, key)
    for first, last in stretches:
        records.settle(first, last)


def review_held(connection: Connection, station: RegisteredStation) -> None:
    """Release the files that a decision or the configuration has made the station's own."""
    foreign: dict[tuple[int, str], bool] = {}
    for key, setup_id, file in exclusions.held(connection, station.id):
        stations.hold(connection, station.id)
        if (alike := (setup_id, station.science.at(file.first).digest)) not in foreign:
            setup = profiles.setup_of(connection, setup_id)
            foreign[alike] = _is_foreign(connection, station, setup, file)
        if not foreign[alike]:
            with revising(connection, station) as records:
                lift(records, key)


def _mostly_repeated(old: Delivery, new: Delivery) -> bool:
    return bool(old.first < new.first and old.last - new.first > new.first - old.first)


def _kept_before(records: Records, old: Delivery, new: Delivery, blocks: list[Profiles]) -> bool:
    """Whether the name has passed to later data, as in a rotated log or a sliding window."""
    if new.first > old.last or new.last < old.first:
        return True
    goes_on = new.last > old.last or sum(map(len, blocks)) <= _REPEATED
    if not (goes_on and new.first > old.first):
        return False
    # With most of its time in common and another record there, it is the old file, restamped.
    same = blocks[0][:1].ranks()[0] in records.keys(new.first, new.first)["rank"]
    return bool(same) or not _mostly_repeated(old, new)


def withdraw(records: Records, old: Delivery) -> None:
    keys = records.keys(old.first, old.last)
    records.delete(keys[keys["delivery_id"] == old.id])
    deliveries.remove(records.connection, old)
    records.settle(old.first, old.last)


def _described(
    station: RegisteredStation, path: str, blocks: list[Profiles], local: bool
) -> Delivery:
    first, last = min(b.time[0] for b in blocks), max(b.time[-1] for b in blocks)
    return Delivery(0, path, station.options.clocks.to_json(), local, False, first, last)


def deliver(
    records: Records,
    station: RegisteredStation,
    path: str,
    blocks: list[Profiles],
    local: bool,
    same_bytes: bool,
) -> None:
    """Take a file's whole content, in place of that which it corrects."""
    connection, known = records.connection, deliveries.of_path(records.connection, station.id, path)
    if not blocks:  # as a rotated log is at first
        if known and same_bytes:
            withdraw(records, known[-1])
        return
    new = _described(station, path, blocks, local)
    foreign = _is_foreign(connection, station, setup := blocks[0].setup, new)
    known, replaced = [on_present_clocks(records, station, old) for old in known], []
    for old in known:
        if (old is known[-1] and same_bytes) or not _kept_before(records, old, new, blocks):
            replaced.append(old)
        elif old is known[-1] and not foreign and _mostly_repeated(old, new):
            behind = replace(old, id=0, closed=True, last=new.first - 1)
            deliveries.split_off(connection, station.id, old.id, behind)
            replaced.append(old)
    # Only the newest delivery of a path can grow, so only that one is kept to be changed.
    kept = replaced.pop() if replaced and replaced[-1] is known[-1] else None
    for old in replaced:
        withdraw(records, old)
    new = replace(new, id=kept.id if kept else 0)
    new = replace(new, id=deliveries.save(connection, station.id, new))
    deliveries.note_setup(connection, new, profiles.setup_id(connection, setup))
    for key, *_ in (holds := exclusions.held(connection, station.id, new.id) if kept else []):
        exclusions.remove(connection, key)
    if foreign and not exclusions.of_file(connection, station.id, path):
        reason = f"{setup.instrument} at {setup.latitude}, {setup.longitude} is not this station's"
        exclusions.add(connection, station.id, reason, path, held=new.id)
    records.put(new, blocks, kept)
    if holds:
        records.settle(new.first, new.last)


def extend(
    records: Records, station: RegisteredStation, path: str, blocks: list[Profiles], local: bool
) -> None:
    """Add records to a file's present content."""
    if blocks:
        new = _described(station, path, blocks, local)
        for old in deliveries.of_path(records.connection, station.id, path)[-1:]:
            old = on_present_clocks(records, station, old)
            new = replace(old, first=min(old.first, new.first), last=max(old.last, new.last))
        new = replace(new, id=deliveries.save(records.connection, station.id, new))
        records.put(new, blocks)
