"""Storage of the daily observations of overlap and background, and of the resulting corrections."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.corrections import KINDS, Correction, Curves, Kind, Observation
from ceilonet.store import changes
from ceilonet.store.server.database import fetch, run, storable, update


class Day(NamedTuple):
    """One day's row of the table `correction`, without its samples and curves."""

    key: int
    kind: Kind
    instrument: str
    measured: np.datetime64
    accepted: bool  # Whether the day has an overlap or background observation that is not rejected.
    stale: bool  # Whether the day's observation has changed since its correction was computed.
    start: np.datetime64 | None  # The time from which the day's correction applies, or None.
    digest: str | None  # A hash of the day's correction curves, or None if there are none.


def replace_day(
    connection: Connection, station_id: int, end: np.datetime64, observed: Sequence[Observation]
) -> None:
    """Replace a day's observations of overlap and background. An operator's rejection is kept."""
    withdraw = """
        UPDATE ceilonet_store.correction SET samples = NULL, reason = NULL, stale = true
        WHERE station_id = :id AND measured = :end AND kind || instrument <> ALL(:kept)
    """
    sql = """
        INSERT INTO ceilonet_store.correction AS c
            (station_id, instrument, kind, measured, reason, nominal_constant, samples, stale)
        VALUES (:id, :instrument, :kind, :time, :reason, :nominal_constant, :samples, :stale)
        ON CONFLICT (station_id, instrument, kind, measured) DO UPDATE
        SET (reason, nominal_constant, samples) = (:reason, :nominal_constant, :samples),
            stale = c.stale OR c.samples IS DISTINCT FROM excluded.samples
    """
    # As for a constant, a rejection passes to the same night under another longitude or model.
    inherit = """
        UPDATE ceilonet_store.correction SET measured = :time, instrument = :instrument
        WHERE id = (SELECT min(id) FROM ceilonet_store.correction
            WHERE station_id = :id AND kind = :kind AND rejected AND reason IS NULL
                AND measured > :time - interval '12 h' AND measured <= :time + interval '12 h'
                AND split_part(instrument, ' ', 2) = split_part(:instrument, ' ', 2))
        AND NOT EXISTS (SELECT FROM ceilonet_store.correction WHERE station_id = :id
            AND kind = :kind AND measured = :time AND instrument = :instrument)
    """
    kept = [observation.kind + observation.instrument for observation in observed]
    run(connection, withdraw, id=station_id, end=end, kept=kept)
    for new in observed:
        run(connection, inherit, id=station_id, **vars(new))
        values = {"samples": new.samples and new.samples.data, "reason": storable(new.reason)}
        run(connection, sql, id=station_id, stale=bool(new.samples), **vars(new) | values)


def reject(connection: Connection, station_id: int, key: int, undo: bool) -> bool:
    """Reject a day's correction, or `undo` its rejection. Return whether the correction exists."""
    match = {"station_id": station_id, "id": key}
    changes.add(connection, station_id, {"correction": changes.ALWAYS})
    return bool(update(connection, "correction", match, rejected=not undo, stale=True))


def days(connection: Connection, station_id: int) -> list[Day]:
    """Return the days with an outdated or existing correction; empty if none is outdated."""
    sql = """
        SELECT id, kind, instrument, measured, samples IS NOT NULL AND NOT rejected, stale,
            start, digest
        FROM ceilonet_store.correction WHERE station_id = :id AND (stale OR start IS NOT NULL)
            AND EXISTS (SELECT FROM ceilonet_store.correction WHERE station_id = :id AND stale)
        ORDER BY kind, instrument, measured
    """
    return [Day(*row) for row in fetch(connection, sql, id=station_id)]


def _with_curves(rows: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    return [(*columns, packed and Curves(packed)) for *columns, packed in rows]


def _observations(connection: Connection, where: str, **values: object) -> list[Observation]:
    sql = f"""SELECT kind, instrument, measured, reason, nominal_constant, samples
        FROM ceilonet_store.correction WHERE {where}"""
    rows = fetch(connection, sql, **values)
    found = [Observation(*row) for row in _with_curves(rows)]
    return sorted(found, key=lambda observation: observation.time)


def observations(connection: Connection, keys: list[int]) -> list[Observation]:
    return _observations(connection, "id = ANY(:keys)", keys=keys)


def observed_on(connection: Connection, station_id: int, end: np.datetime64) -> list[Observation]:
    where = "station_id = :id AND measured = :end AND reason IS NOT NULL"
    return _observations(connection, where, id=station_id, end=end)


def behind(
    connection: Connection, station_id: int, correction: Correction, days: int
) -> list[Observation]:
    """Return the accepted observations of the last days up to that of a correction."""
    where = """station_id = :id AND kind = :kind AND instrument = :instrument AND NOT rejected
        AND samples IS NOT NULL AND measured <= :measured ORDER BY measured DESC LIMIT :days"""
    return _observations(connection, where, id=station_id, days=days, **vars(correction))


def store(connection: Connection, station_id: int, day: Day, correction: Correction | None) -> Day:
    """Store a day's correction, or remove it if `correction` is None. Return the updated day."""
    names = "start", "curves", "digest", "range_m", "value", "uncertainty", "node", "per_kelvin"
    new: dict[str, Any] = dict.fromkeys(names) | {"applied": False, "stale": False}
    if correction:
        curves, row = correction.curves, correction.typical_node
        new.update(start=correction.start, applied=correction.applied, curves=curves.data)
        new.update(range_m=curves.ranges, value=curves.values[row], uncertainty=curves.errors[row])
        new["digest"] = hashlib.md5(curves.data, usedforsecurity=False).hexdigest()
        if day.kind == "overlap" and len(curves.nodes) > 1:
            slope = np.gradient(curves.values, curves.nodes, axis=0)[row]
            new.update(node=float(curves.nodes[row]), per_kelvin=slope)
    update(connection, "correction", {"id": day.key}, **new)
    delete_withdrawn = """
        DELETE FROM ceilonet_store.correction WHERE id = :key AND reason IS NULL AND NOT rejected
    """
    run(connection, delete_withdrawn, key=day.key)
    changes.add(connection, station_id, {"correction": (day.measured, day.measured)})
    return day._replace(start=new["start"], digest=new["digest"])


def within(
    connection: Connection,
    station_id: int,
    instruments: list[str],
    first: np.datetime64,
    last: np.datetime64,
) -> tuple[Correction, ...]:
    """Return the corrections that can be in force from `first` to `last`, oldest measured first."""
    match = "station_id = :id AND instrument = i.name AND kind = k.kind"
    sql = f"""
        SELECT k.kind, i.name, c.* FROM unnest(CAST(:names AS text[])) AS i (name),
        unnest(:kinds) AS k (kind), LATERAL (
            SELECT measured, start, curves FROM ceilonet_read.correction
            WHERE {match} AND start < :last AND measured >= coalesce((
                SELECT max(measured) FROM ceilonet_read.correction WHERE {match} AND start < :first
            ), '-infinity')
        ) AS c ORDER BY measured, 1, 2
    """
    span = {"id": station_id, "first": first, "last": last}
    rows = fetch(connection, sql, names=instruments, kinds=list(KINDS), **span)
    return tuple(Correction(*row) for row in _with_curves(rows))


def history(connection: Connection, name: str) -> list[dict[str, Any]]:
    sql = "SELECT * FROM corrections WHERE station = :name ORDER BY measured, kind, instrument"
    return [dict(row) for row in run(connection, sql, name=name).mappings()]


def with_constants(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> list[tuple[Correction, float]]:
    """Return each correction that can apply in a period, with its instrument's nominal constant."""
    sql = "SELECT DISTINCT ON (1) instrument, nominal_constant FROM ceilonet_read.correction"
    rows = run(connection, f"{sql} WHERE station_id = :id ORDER BY 1, measured DESC", id=station_id)
    constants = dict(rows.all())
    in_force = within(connection, station_id, list(constants), first, last)
    return [(correction, constants[correction.instrument]) for correction in in_force]
