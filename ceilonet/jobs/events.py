"""The update of a station's events, in the transaction that changes its intervals.

Events are a function of the stored intervals. They are computed again for a period that is widened
until no event reaches across its ends, and a new event keeps the id of the one that it overlaps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.arrays import Ints
from ceilonet.model.events import Event
from ceilonet.model.products import Intervals, Source
from ceilonet.model.units import HOUR
from ceilonet.retrieval.events import spells, tracking
from ceilonet.retrieval.mixing_height import tracker
from ceilonet.store import changes, outbox
from ceilonet.store.products import events
from ceilonet.store.products.events import Stored
from ceilonet.store.products.results import Bounds

#: Events, each with the rows and the slots of its aerosol layers.
Found = list[tuple[Event, tuple[Ints, Ints] | None]]


class Family(NamedTuple):
    """The kinds of event that one function finds."""

    kinds: tuple[str, ...]
    columns: tuple[str, ...]  # The fields of the intervals that the function reads.
    find: Callable[[Connection, int, Intervals, list[Source], np.datetime64], Found]
    onset: int  # Longest time from an event's start to its confirmation, s. It is at most `gap`.
    gap: int  # Longest time after a sighting in which an event can continue, s.
    memory: int = 0  # Time after changed intervals in which the reading of others changes too, s.


class Outcome(NamedTuple):
    stored: list[Stored]
    fresh: list[Event]
    retracked: Intervals  # The intervals whose `plume_tracked` has changed, with its new value.


def _spells(
    connection: Connection, key: int, rows: Intervals, sources: list[Source], newest: np.datetime64
) -> Found:
    return [(event, None) for event in spells.find(rows, sources, newest)]


def _plumes(
    connection: Connection, key: int, rows: Intervals, sources: list[Source], newest: np.datetime64
) -> Found:
    if not tracking.is_possible(rows, sources):
        return []
    bounds = rows.time[0] - tracking.MEMORY, rows.time[-1]
    history = events.mixing_heights(connection, key, bounds)
    return list(tracking.find(rows, sources, newest, history))


FAMILIES = (
    Family(("fog", "low_ceiling"), spells.COLUMNS, _spells, spells.BACKDATING, spells.MAX_GAP),
    Family(
        ("aerosol_layer",),
        tracking.COLUMNS,
        _plumes,
        tracking.BACKDATING,
        tracking.MAX_GAP,
        tracker.MEMORY + tracking.MEMORY,
    ),
)


def recompute(
    connection: Connection, station_id: int, family: Family, changed: Bounds, newest: np.datetime64
) -> Outcome:
    """Return the stored and the present events that a period's intervals can affect."""
    first, last = changed[0] - family.onset, changed[1] + family.memory + family.onset
    while True:
        stored = events.near(connection, station_id, family.kinds, (first - family.gap, last))
        start = min([first, *(one.event.since for one in stored)])
        end = max([last, *(one.event.time + family.gap for one in stored)])
        if start < first or last < min(end, newest):
            first, last = start, end
            continue
        loaded = first - family.onset, last + family.onset + HOUR
        rows, sources = events.intervals(connection, station_id, loaded, family.columns)
        found = family.find(connection, station_id, rows, sources, newest) if len(rows) else []
        found = [(event, cells) for event, cells in found if event.since <= last]
        if last >= newest or all(event.time + family.gap <= last for event, _ in found):
            break
        last += last - first
    differs = np.zeros(len(rows), bool)
    if "plume_tracked" in family.columns:
        before = rows.plume_tracked.copy()
        rows.plume_tracked[:] = 0
        for _, cells in found:
            rows.plume_tracked[cells] = 1
        differs = (before != rows.plume_tracked).any(axis=1) & (rows.time <= last)
    return Outcome(stored, [event for event, _ in found], rows[differs])


def _shared(old: Event, new: Event) -> float:
    """Return the time in s that two events share; for layers, times their common depth in m."""
    seconds = float((min(old.time, new.time) - max(old.since, new.since)).astype(int))
    if old.kind != new.kind or seconds <= 0:
        return 0
    depth = min(old.top, new.top) - max(old.base, new.base)
    return seconds * (max(depth, 0) if new.kind == "aerosol_layer" else 1)


def _pairs(stored: list[Stored], fresh: list[Event]) -> list[tuple[Stored | None, Event | None]]:
    """Pair stored and new events. Where events join or part, the one that lasts keeps its id."""
    ranked = sorted(
        (old.event != new, bool(old.event.ending or new.ending), -shared, old.id, number)
        for old in stored
        for number, new in enumerate(fresh)
        if (shared := 1 if old.event == new else _shared(old.event, new))
    )
    free, partners = {old.id: old for old in stored}, {}
    for *_, key, number in ranked:
        if key in free and number not in partners:
            partners[number] = free.pop(key)
    kept = [(partners.get(number), new) for number, new in enumerate(fresh)]
    return [*((old, None) for old in free.values()), *sorted(kept, key=lambda pair: pair[1].since)]


def _write(
    connection: Connection,
    station: RegisteredStation,
    old: Stored | None,
    new: Event | None,
    live: bool,
) -> bool:
    """Store an event's new state, notify the receivers of it, and return whether it has changed.

    Only `live` data announce an event. Whoever was told that it began is always told of its end.
    """
    key, announced = (old.id, old.announced) if old else (None, None)
    if new is None:
        if key and announced == "began":
            outbox.add_event(connection, station.id, key, "withdrawn")
        events.delete(connection, key or 0)
        return True
    state = "ended" if new.ending else "began"
    tell = state != announced and (live or announced == "began")
    if state != announced:
        announced = state if tell or new.ending else None
    if old != (key, announced, new):
        key = events.save(connection, station.id, key, new, announced)
        if tell:
            outbox.add_event(connection, station.id, key, state)
    return not old or old.event != new


def update(
    connection: Connection, station: RegisteredStation, changed: Bounds
) -> dict[str, Bounds]:
    """Update the events after a period's intervals have changed; return each table's changed span.

    The caller must hold the station's lock.
    """
    back = max(family.onset + family.gap for family in FAMILIES)
    ahead = max(family.memory + 2 * family.onset for family in FAMILIES)
    newest, now, kinds = events.survey(
        connection, station.id, (changed[0] - back, changed[1] + ahead)
    )
    spans, times = {}, []
    for family in (family for family in FAMILIES if set(family.kinds) & set(kinds)):
        stored, fresh, rows = recompute(
            connection, station.id, family, changed, newest or changed[1]
        )
        for old, new in _pairs(stored, fresh):
            live = station.claim is None and new is not None and new.time > now - outbox.FRESH
            if _write(connection, station, old, new, bool(live)):
                times += [
                    t for one in (old and old.event, new) if one for t in (one.since, one.time)
                ]
        if len(rows):
            events.set_tracked(connection, station.id, rows.time, rows.plume_tracked)
            spans["backscatter"] = rows.time[0], rows.time[-1]
    return spans | ({"event": (min(times), max(times))} if times else {})


def withdraw_baseless(connection: Connection, station: RegisteredStation, bounds: Bounds) -> None:
    """Delete the events that have lost all their intervals. The queued jobs correct the others."""
    for old in events.baseless(connection, station.id, bounds):
        _write(connection, station, old, None, False)
        changes.add(connection, station.id, {"event": (old.event.since, old.event.time)})
