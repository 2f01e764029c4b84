"""Deletion of the results of profiles that have been taken out of use."""

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Times
from ceilonet.model.grid import interval_end
from ceilonet.model.profiles import Setup
from ceilonet.store.server import tables
from ceilonet.store.server.database import run

_NEWEST = "last_result, provenance_id, cbh, cbh_sor, cbh_flags"


def _update_given_constants(connection: Connection, station_id: int, stamps: Times) -> None:
    """Move a nominal or configured constant's start past withdrawn profiles, or delete it."""
    sql = """
        SELECT c.id, n.time, v.setup FROM ceilonet_store.calibration c LEFT JOIN LATERAL (
            SELECT time, provenance_id FROM ceilonet_store.cloud
            WHERE station_id = :id AND time > c.valid_from AND provenance_id IN (
                SELECT id FROM ceilonet_store.provenance WHERE c.constant = CASE
                    WHEN c.method = 'nominal' THEN (setup::json ->> 'nominal_constant')::float8
                    WHEN calibration = 'configured' THEN constant END)
            ORDER BY time LIMIT 1) AS n ON true
        LEFT JOIN ceilonet_store.provenance v ON v.id = n.provenance_id
        WHERE c.station_id = :id AND method IN ('nominal', 'configured') AND valid_from = ANY(:at)
    """
    update = "UPDATE ceilonet_store.calibration SET valid_from = :time, instrument = :name"
    for key, time, setup in run(connection, sql, id=station_id, at=stamps).all():
        change = update if time else "DELETE FROM ceilonet_store.calibration"
        name = setup and Setup.from_json(setup).instrument
        run(connection, f"{change} WHERE id = :key", key=key, time=time, name=name)


def delete_results(connection: Connection, station_id: int, stamps: Times, interval: int) -> None:
    """Delete the results at these time stamps, and those of the intervals that contain them."""
    ends = np.unique(interval_end(stamps, interval))
    for table, result_of in tables.info("result_of").items():
        times = stamps if result_of == "profile" else ends
        sql = f"""
            DELETE FROM ceilonet_store.{table}
            WHERE station_id = :id AND time BETWEEN :first AND :last AND time = ANY(:times)
        """
        run(connection, sql, id=station_id, times=times, first=times.min(), last=times.max())
    _update_given_constants(connection, station_id, stamps)
    sql = f"""
        UPDATE ceilonet_store.station SET ({_NEWEST}) = (
            SELECT time, provenance_id, cbh, cbh_sor, cbh_flags FROM ceilonet_store.cloud
            WHERE station_id = :id ORDER BY time DESC LIMIT 1)
        WHERE id = :id AND last_result <= :last;
        UPDATE ceilonet_store.station SET lasting_flags = DEFAULT,
            (last_interval, mlh, mlh_uncertainty, mlh_flags) = (
                SELECT time, mlh, mlh_uncertainty, mlh_flags FROM ceilonet_store.summary
                WHERE station_id = :id ORDER BY time DESC LIMIT 1)
        WHERE id = :id AND last_interval <= :last
    """
    run(connection, sql, id=station_id, last=ends.max())
