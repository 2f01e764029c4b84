"""Storage of calibration attempts, and of the constants in force that are estimated from them."""

import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.calibration.attempt import Attempt
from ceilonet.calibration.estimate import Estimate, Measurement
from ceilonet.model.context import Gain, Period
from ceilonet.model.products import CloudBases, Source
from ceilonet.store.server.database import fetch, insert, run, storable

_ATTEMPT = [column.name for column in fields(Attempt)]
_PERIOD = [column.name for column in fields(Period)]
_MEASURED = "method NOT IN ('nominal', 'configured')"


def record_given_constants(
    connection: Connection, station_id: int, sources: Sequence[Source], clouds: CloudBases
) -> None:
    """Record each nominal or configured calibration constant as valid from its first profile."""
    sql = """
        INSERT INTO ceilonet_store.calibration AS c
            (station_id, instrument, valid_from, constant, systematic, method, verdict, reason)
        SELECT :id, :instrument, :time, :constant, :error, :method, 'accepted', :reason
        WHERE NOT EXISTS (SELECT FROM ceilonet_store.calibration WHERE station_id = :id
            AND method IN ('nominal', 'configured') AND method = :method AND constant = :constant
            AND valid_from <= :time)
        ON CONFLICT (station_id, method, constant) WHERE method IN ('nominal', 'configured')
        DO UPDATE SET valid_from = excluded.valid_from, instrument = excluded.instrument
    """
    for number, source in enumerate(sources):
        setup, time = source.setup, clouds.time[clouds.source == number][0]
        nominal = setup.nominal_constant, source.settings.nominal_uncertainty
        constants = [("nominal", *nominal, "typical of the model, or given in its files")]
        if source.calibration == "configured":
            configured = source.constant, source.constant_uncertainty
            constants.append(("configured", *configured, "set in the configuration"))
        for method, constant, error, reason in constants if setup.ranges else ():
            values = {"constant": constant, "error": error, "reason": reason, "method": method}
            run(connection, sql, id=station_id, instrument=setup.instrument, time=time, **values)


def add(
    connection: Connection, station_id: int, instrument: str, time: np.datetime64, attempt: Attempt
) -> int:
    """Store or replace a calibration attempt and return its id. An operator's rejection is kept."""
    replace_earlier = f"""
        ON CONFLICT (station_id, valid_from, method, instrument) WHERE {_MEASURED} DO UPDATE
        SET ({", ".join(_ATTEMPT)}) = ({", ".join(f"excluded.{n}" for n in _ATTEMPT)}),
            verdict = CASE WHEN old.verdict = 'rejected' AND old.method <> 'manual'
                THEN old.verdict ELSE excluded.verdict END
        RETURNING id
    """
    gains = [[int(g.time.astype(np.int64)), g.factor, g.uncertainty] for g in attempt.gains]
    row = asdict(attempt) | {"gains": json.dumps(gains), "reason": storable(attempt.reason)}
    row["verdict"] = "accepted" if attempt.measured or attempt.gains else "declined"
    row |= {"station_id": station_id, "instrument": instrument, "valid_from": time}
    return int(insert(connection, "calibration", row, replace_earlier).scalar_one())


def reject(connection: Connection, station_id: int, key: int, undo: bool) -> bool:
    """Reject a calibration result, or `undo` its rejection. Return whether the result exists."""
    sql = f"""
        UPDATE ceilonet_store.calibration SET verdict = :verdict
        WHERE station_id = :id AND id = :key AND {_MEASURED}
            AND (constant IS NOT NULL OR step_factor IS NOT NULL OR gains <> '[]')
    """
    verdict = "accepted" if undo else "rejected"
    return bool(run(connection, sql, id=station_id, key=key, verdict=verdict).rowcount)


def measurements(connection: Connection, station_id: int) -> list[Measurement]:
    """Return the calibration attempts that gave a result and that no operator has rejected."""
    names = [name for name in _ATTEMPT if name != "gains"]
    sql = f"""
        SELECT id, instrument, valid_from, {", ".join(names)} FROM ceilonet_store.calibration
        WHERE station_id = :id AND {_MEASURED} AND verdict IN ('accepted', 'outlier')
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
        WHERE station_id = :id AND {_MEASURED} AND valid_from BETWEEN :first AND :last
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
        WHERE station_id = :id AND {_MEASURED}
            AND ((verdict = 'outlier') <> (id = ANY(:outliers)) OR jump <> (id = ANY(:jumps)))
    """
    outliers, jumps = list(estimate.outliers), list(estimate.jumps)
    run(connection, verdicts, id=station_id, outliers=outliers, jumps=jumps)


def history(connection: Connection, name: str) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:

    def rows(view: str) -> list[dict[str, Any]]:
        sql = f"SELECT * FROM {view} WHERE station = :name ORDER BY valid_from, method"
        return [dict(row) for row in run(connection, sql, name=name).mappings()]

    return rows("calibration"), rows("calibration_in_force")


def delete_obsolete(
    connection: Connection, station_id: int, time: np.datetime64, kept: list[int]
) -> None:
    """Delete a day's calibration attempts, except the `kept`, manual and rejected attempts."""
    sql = f"""
        DELETE FROM ceilonet_store.calibration
        WHERE station_id = :id AND valid_from = :time AND {_MEASURED} AND method <> 'manual'
            AND verdict <> 'rejected' AND id <> ALL(:kept)
    """
    run(connection, sql, id=station_id, time=time, kept=kept)
