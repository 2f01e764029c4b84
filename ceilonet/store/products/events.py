"""Storage of the events, and reading of the intervals' fields from which they are made."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Array, Floats, Ints, Times
from ceilonet.model.events import Event, Grade
from ceilonet.model.products import CANDIDATES, Intervals, Source
from ceilonet.store.products import provenance
from ceilonet.store.products.results import IN_BOUNDS, Bounds
from ceilonet.store.server import binary
from ceilonet.store.server.database import fetch, insert, run, update

_COLUMNS = ", ".join(field.name for field in fields(Event))
_DTYPES = {
    field.name: ("i4" if field.type is Ints else "f4", (CANDIDATES,) * bool(across))
    for field in fields(Intervals)
    if (across := field.metadata.get("across", "absent")) in (None, "candidate")
}
#: The events that have begun by `:last`, and either last or were seen after `:after`.
_NEAR = "station_id = :id AND since <= :last AND (time >= :after OR ending IS NULL)"
PAGE = 1000  # Number of events that one request of the API returns.


class Stored(NamedTuple):
    id: int
    announced: str | None  # The last change that the receivers know: "began" or "ended".
    event: Event


class Survey(NamedTuple):
    newest: np.datetime64 | None  # The end of the station's newest interval.
    now: np.datetime64
    kinds: list[str]  # The kinds of event that a period has or could have.


def survey(connection: Connection, station_id: int, bounds: Bounds) -> Survey:
    sql = f"""
        SELECT last_interval, now(),
            ARRAY(SELECT kind FROM ceilonet_store.event WHERE {_NEAR}) || (
                SELECT ARRAY[
                    CASE WHEN max(fog_grade) >= {Grade.DISTINCT:d} THEN 'fog' END,
                    CASE WHEN max(ceiling_grade) >= {Grade.DISTINCT:d} THEN 'low_ceiling' END,
                    CASE WHEN bool_or({Grade.FAINT:d} <= ANY(plume_grade)) THEN 'aerosol_layer' END]
                FROM ceilonet_store.summary WHERE {IN_BOUNDS})
        FROM ceilonet_store.station WHERE id = :id
    """
    return Survey(*fetch(connection, sql, id=station_id, after=bounds[0], last=bounds[1])[0])


def _stored(connection: Connection, condition: str, **values: object) -> list[Stored]:
    sql = f"SELECT id, announced, {_COLUMNS} FROM ceilonet_store.event e WHERE {condition}"
    rows = fetch(connection, f"{sql} ORDER BY id", **values)
    return [Stored(key, announced, Event(*row)) for key, announced, *row in rows]


def near(
    connection: Connection, station_id: int, kinds: Sequence[str], bounds: Bounds
) -> list[Stored]:
    """Return the events that overlap a period, and the earlier ones that still last."""
    values = {"id": station_id, "kinds": list(kinds), "after": bounds[0], "last": bounds[1]}
    return _stored(connection, f"{_NEAR} AND kind = ANY(:kinds)", **values)


def baseless(connection: Connection, station_id: int, bounds: Bounds) -> list[Stored]:
    """Return a period's events that have lost all their intervals."""
    condition = f"""{_NEAR} AND NOT EXISTS (SELECT FROM ceilonet_store.summary r
        WHERE r.station_id = :id AND r.time > e.since AND r.time <= e.time)"""
    return _stored(connection, condition, id=station_id, after=bounds[0], last=bounds[1])


def _read(
    connection: Connection, station_id: int, bounds: Bounds, dtypes: dict[str, Any]
) -> dict[str, Array]:
    source = f"ceilonet_read.summary WHERE {IN_BOUNDS} ORDER BY time"
    span = {"id": station_id, "after": bounds[0], "last": bounds[1]}
    return binary.copy_out(connection, source, {"time": "M8[s]"} | dtypes, None, **span)


def intervals(
    connection: Connection, station_id: int, bounds: Bounds, names: Sequence[str]
) -> tuple[Intervals, list[Source]]:
    """Return a period's intervals, of whose fields only the named ones are filled in."""
    dtypes = {"provenance_id": "i4"} | {name: _DTYPES[name] for name in names}
    columns = _read(connection, station_id, bounds, dtypes)
    sources = provenance.resolve(connection, columns)
    return replace(Intervals.blank(columns["time"]), **columns), sources


def tracked_layers(connection: Connection, station_id: int, times: Times) -> Intervals:
    """Return the intervals that end at these times, with the extent of their tracked layers."""
    names = "plume_tracked", *(f"plume_{n}" for n in ("base", "top", "lowest", "highest", "peak"))
    source = (
        f"ceilonet_read.summary WHERE {IN_BOUNDS} AND time = ANY(:times) AND 1 = ANY(plume_tracked)"
    )
    span = {"id": station_id, "after": times[0] - 1, "last": times[-1], "times": times}
    dtypes = {"time": "M8[s]"} | {name: _DTYPES[name] for name in names}
    columns = binary.copy_out(connection, source, dtypes, None, **span)
    rows = Intervals.blank(times)
    for name in names:
        getattr(rows, name)[np.searchsorted(times, columns["time"])] = columns[name]
    return rows


def mixing_heights(connection: Connection, station_id: int, bounds: Bounds) -> tuple[Times, Floats]:
    columns = _read(connection, station_id, bounds, {"mlh": "f4"})
    return columns["time"], columns["mlh"]


def set_tracked(connection: Connection, station_id: int, time: Times, tracked: Ints) -> None:
    """Store which layers (interval, candidate) of these intervals belong to an event."""
    sql = """
        UPDATE ceilonet_store.summary SET plume_tracked = CAST(new.tracked AS integer[])
        FROM unnest(CAST(:times AS timestamptz[]), CAST(:tracked AS text[])) AS new (at, tracked)
        WHERE station_id = :id AND time BETWEEN :first AND :last AND time = new.at
    """
    texts = ["{" + ",".join(map(str, row)) + "}" for row in tracked.tolist()]
    run(connection, sql, id=station_id, times=time, tracked=texts, first=time[0], last=time[-1])


def save(
    connection: Connection, station_id: int, key: int | None, event: Event, announced: str | None
) -> int:
    """Replace the event with this id, or add a new one. Return its id."""
    row = vars(event) | {"announced": announced}
    if key is None:
        added = insert(connection, "event", row | {"station_id": station_id}, "RETURNING id")
        return int(added.scalar_one())
    update(connection, "event", {"id": key}, **row)
    return key


def delete(connection: Connection, key: int) -> None:
    run(connection, "DELETE FROM ceilonet_store.event WHERE id = :id", id=key)


def listed(
    connection: Connection,
    names: Sequence[str],
    bounds: Bounds,
    kind: str | None = None,
    lasting: bool | None = None,
    limit: int = PAGE,
    offset: int = 0,
) -> list[dict[str, Any]]:
    """Return the rows of the view `events` that overlap (start, end], newest first."""
    sql = """
        SELECT * FROM events
        WHERE station = ANY(:names) AND since < :last AND (until IS NULL OR until > :after)
            AND (kind = :kind OR :kind IS NULL) AND ((until IS NULL) = :lasting OR :lasting IS NULL)
        ORDER BY since DESC, station, kind, base_m, id LIMIT :limit OFFSET :offset
    """
    values = {"names": list(names), "after": bounds[0], "last": bounds[1], "kind": kind}
    rows = run(connection, sql, lasting=lasting, limit=limit, offset=offset, **values)
    return [dict(row) for row in rows.mappings()]


def by_id(connection: Connection, key: int) -> dict[str, Any] | None:
    row = run(connection, "SELECT * FROM events WHERE id = :id", id=key).mappings().first()
    return row and dict(row)
