"""Storage of calibration attempts, and of the constants in force that are estimated from them."""

import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.calibration.attempt import Attempt
from ceilonet.calibration.estimate import Estimate, Measurement
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Gain, Period
from ceilonet.model.units import DAY
from ceilonet.store import changes
from ceilonet.store.measurements import profiles
from ceilonet.store.server.database import fetch, fetch_time, insert, run, storable
from ceilonet.store.server.tables import MEASURED

_ATTEMPT = [column.name for column in fields(Attempt)]
_PERIOD = [column.name for column in fields(Period)]
_OF_DAY = f"station_id = :id AND valid_from = :end AND {MEASURED} AND method <> 'manual'"
_DAILY = ("calibration", "correction")  # The tables that hold a calibration day's results.


def add(
    connection: Connection, station_id: int, instrument: str, time: np.datetime64, attempt: Attempt
) -> int:
    """Store or replace a calibration attempt and return its id. An operator's rejection is kept."""
    replace_earlier = f"""
        ON CONFLICT (station_id, valid_from, method, instrument) WHERE {MEASURED} DO UPDATE
        SET ({", ".join(_ATTEMPT)}) = ({", ".join(f"excluded.{n}" for n in _ATTEMPT)}),
            withdrawn = false,
            verdict = CASE WHEN old.verdict = 'rejected' AND old.method <> 'manual'
                THEN old.verdict ELSE excluded.verdict END
        RETURNING id
    """
    gains = [[int(g.time.astype(np.int64)), g.factor, g.uncertainty] for g in attempt.gains]
    row = asdict(attempt) | {"gains": json.dumps(gains), "reason": storable(attempt.reason)}
    row["verdict"] = "accepted" if attempt.measured or attempt.gains else "declined"
    row |= {"station_id": station_id, "instrument": instrument, "valid_from": time}
    return int(insert(connection, "calibration", row, replace_earlier).scalar_one())


def reject(connection: Connection, station_id: int, key: int, undo: bool) -> np.datetime64 | None:
    """Reject a calibration result, or `undo` its rejection. Return its time if it exists."""
    has_result = "(constant IS NOT NULL OR step_factor IS NOT NULL OR gains <> '[]')"
    sql = f"""
        UPDATE ceilonet_store.calibration SET verdict = CASE
            WHEN NOT :undo THEN 'rejected' WHEN {has_result} THEN 'accepted' ELSE 'declined' END
        WHERE station_id = :id AND id = :key AND {MEASURED}
            AND ({has_result} OR verdict = 'rejected') RETURNING valid_from
    """
    forget = """DELETE FROM ceilonet_store.calibration
        WHERE station_id = :id AND withdrawn AND verdict <> 'rejected'"""
    if time := fetch_time(connection, sql, id=station_id, key=key, undo=undo):
        run(connection, forget, id=station_id)
        changes.add(connection, station_id, {"calibration": (time, time)})
    return time


def measurements(connection: Connection, station_id: int) -> list[Measurement]:
    """Return the calibration attempts that gave a result and that no operator has rejected."""
    names = [name for name in _ATTEMPT if name != "gains"]
    sql = f"""
        SELECT id, instrument, valid_from, {", ".join(names)} FROM ceilonet_store.calibration
        WHERE station_id = :id AND {MEASURED} AND verdict IN ('accepted', 'outlier')
            AND (constant IS NOT NULL OR step_factor IS NOT NULL)
    """
    return [
        Measurement(key, instrument, time, Attempt(**dict(zip(names, row, strict=True))))
        for key, instrument, time, *row in fetch(connection, sql, id=station_id)
    ]


def periods(connection: Connection, station_id: int) -> tuple[Period, ...]:
    sql = f"""
        SELECT {", ".join(_PERIOD)} FROM ceilonet_store.period WHERE station_id = :id
        ORDER BY start, instrument
    """
    return tuple(Period(*row) for row in fetch(connection, sql, id=station_id))


def periods_within(
    connection: Connection,
    station_id: int,
    instruments: list[str],
    first: np.datetime64,
    last: np.datetime64,
) -> tuple[Period, ...]:
    """Return the instruments' calibration periods that can be in force from `first` to `last`."""
    sql = f"""
        SELECT p.* FROM unnest(:names) AS i (name), LATERAL (
            (SELECT {", ".join(_PERIOD)} FROM ceilonet_store.period
                WHERE station_id = :id AND instrument = i.name AND start < :first
                ORDER BY start DESC LIMIT 1)
            UNION ALL SELECT {", ".join(_PERIOD)} FROM ceilonet_store.period
                WHERE station_id = :id AND instrument = i.name AND start BETWEEN :first AND :last
        ) AS p ORDER BY start, instrument
    """
    rows = fetch(connection, sql, id=station_id, names=instruments, first=first, last=last)
    return tuple(Period(*row) for row in rows)


def gains(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> tuple[Gain, ...]:
    """Return the detector gain changes accepted for the days that end from `first` to `last`."""
    sql = f"""
        SELECT DISTINCT jsonb_array_elements(gains) FROM ceilonet_store.calibration
        WHERE station_id = :id AND {MEASURED} AND valid_from BETWEEN :first AND :last
            AND verdict = 'accepted'
    """
    triples = run(connection, sql, id=station_id, first=first, last=last).scalars()
    return tuple(Gain(np.datetime64(time, "s"), *values) for time, *values in sorted(triples))


def store_estimate(
    connection: Connection, station_id: int, estimate: Estimate, before: Sequence[Period]
) -> None:
    """Replace the calibration periods `before` with an estimate's, and mark outliers and jumps."""
    delete = """
        DELETE FROM ceilonet_store.period
        WHERE station_id = :id AND instrument = :instrument AND start = :start
    """
    for period in set(before) - set(estimate.periods):
        run(connection, delete, id=station_id, **vars(period))
    for period in set(estimate.periods) - set(before):
        insert(connection, "period", {"station_id": station_id, **vars(period)})
    verdicts = f"""
        UPDATE ceilonet_store.calibration
        SET verdict = CASE WHEN id = ANY(:outliers) THEN 'outlier'
                WHEN verdict = 'outlier' THEN 'accepted' ELSE verdict END,
            jump = id = ANY(:jumps)
        WHERE station_id = :id AND {MEASURED}
            AND ((verdict = 'outlier') <> (id = ANY(:outliers)) OR jump <> (id = ANY(:jumps)))
    """
    outliers, jumps = list(estimate.outliers), list(estimate.jumps)
    marked = run(connection, verdicts, id=station_id, outliers=outliers, jumps=jumps).rowcount
    changed = {"calibration": marked, "period": set(before) != set(estimate.periods)}
    changes.add(connection, station_id, {t: changes.ALWAYS for t, new in changed.items() if new})


def history(connection: Connection, name: str) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    def rows(view: str) -> list[dict[str, Any]]:
        sql = f"SELECT * FROM {view} WHERE station = :name ORDER BY valid_from, method"
        return [dict(row) for row in run(connection, sql, name=name).mappings()]

    return rows("calibration"), rows("calibration_in_force")


def attempts(
    connection: Connection, station_id: int, end: np.datetime64
) -> list[tuple[str, Attempt]]:
    """Return a day's stored attempts, each with its instrument's name."""
    sql = f"""SELECT instrument, {", ".join(_ATTEMPT)} FROM ceilonet_store.calibration
        WHERE {_OF_DAY} AND NOT withdrawn"""
    found = []
    for name, *row in fetch(connection, sql, id=station_id, end=end):
        values = dict(zip(_ATTEMPT, row, strict=True))
        values["gains"] = tuple(Gain(np.datetime64(t, "s"), *rest) for t, *rest in values["gains"])
        found.append((name, Attempt(**values)))
    return found


def replace_day(
    connection: Connection,
    station_id: int,
    end: np.datetime64,
    basis: int | None,
    new: Sequence[tuple[str, Attempt]],
) -> bool:
    """Replace a day's attempts, and return whether the day had or has changes of detector gain.

    A rejected attempt that is withdrawn stays hidden, so that the rejection outlasts the data. It
    passes to the same night if a corrected longitude or model gives that night another name.
    """
    inherit = """
        UPDATE ceilonet_store.calibration SET valid_from = :end, instrument = :instrument
        WHERE id = (SELECT min(id) FROM ceilonet_store.calibration
            WHERE station_id = :id AND withdrawn AND method = :method
                AND valid_from > :end - interval '12 h' AND valid_from <= :end + interval '12 h'
                AND split_part(instrument, ' ', 2) = split_part(:instrument, ' ', 2))
        AND NOT EXISTS (SELECT FROM ceilonet_store.calibration WHERE station_id = :id
            AND valid_from = :end AND method = :method AND instrument = :instrument)
    """
    hide = f"""UPDATE ceilonet_store.calibration SET withdrawn = true
        WHERE {_OF_DAY} AND verdict = 'rejected'"""
    finish = f"""
        DELETE FROM ceilonet_store.calibration
        WHERE {_OF_DAY} AND id <> ALL(:kept) AND NOT withdrawn;
        DELETE FROM ceilonet_store.calibration_day WHERE station_id = :id AND time = :end;
        INSERT INTO ceilonet_store.calibration_day
        SELECT :id, :end, CAST(:basis AS bigint) WHERE :basis IS NOT NULL
    """
    had_gains, kept = gains(connection, station_id, end, end), []
    run(connection, hide, id=station_id, end=end)
    for name, attempt in new:
        run(connection, inherit, id=station_id, end=end, instrument=name, method=attempt.method)
        kept.append(add(connection, station_id, name, end, attempt))
    run(connection, finish, id=station_id, end=end, kept=kept, basis=basis)
    changes.add(connection, station_id, dict.fromkeys(_DAILY, (end - DAY, end + DAY)))
    return bool(had_gains) or any(attempt.gains for _, attempt in new)


def assign_manual_constants(connection: Connection, station_id: int, station: Station) -> None:
    """Give each manual constant to the instrument that measured at its time, if that is known."""
    sql = """SELECT id, valid_from, instrument FROM ceilonet_store.calibration
        WHERE station_id = :id AND method = 'manual'
            AND valid_from >= (SELECT coalesce(dropped_before, '-infinity')
                FROM ceilonet_store.station WHERE id = :id) ORDER BY id"""
    same = "station_id = :id AND method = 'manual' AND valid_from = :time AND instrument = :name"
    supersede = f"""
        DELETE FROM ceilonet_store.calibration WHERE {same} AND id < :key;
        UPDATE ceilonet_store.calibration SET instrument = :name
        WHERE id = :key AND NOT EXISTS (SELECT FROM ceilonet_store.calibration WHERE {same})
    """
    for key, time, old in fetch(connection, sql, id=station_id):
        setup = profiles.setup_at(connection, station_id, time)
        if setup and (name := station.at(time + 1).apply(setup).instrument) != old:
            run(connection, supersede, id=station_id, key=key, time=time, name=name)
            changes.add(connection, station_id, {"calibration": (time, time)})
