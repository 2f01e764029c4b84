"""Renaming of a station, and merging of the data of two stations."""

from sqlalchemy import Connection

from ceilonet.store import changes
from ceilonet.store.products import hourly
from ceilonet.store.server.database import run
from ceilonet.store.server.tables import TABLES

#: The columns that identify a row in each table when stations merge. None discards the rows.
_MERGE_KEYS = {
    name: table.info.get("merge_key", table.primary_key.columns.keys())
    for name, table in TABLES.items()
    if "station_id" in table.columns
}


def merge_stations(connection: Connection, kept: int, other: int) -> None:
    """Move all rows of the station `other` to the station `kept`, and delete `other`.

    Where both stations have a row, the row of `kept` stays. The moved profiles are left in reserve,
    and the caller must put them into use.
    """
    ids = {"kept": kept, "other": other}
    sql = """
        UPDATE ceilonet_store.reserve r SET (signal, depolarisation) = (p.signal, p.depolarisation)
        FROM ceilonet_store.profile p WHERE r.station_id = :other AND p.station_id = :other
            AND (p.time, p.rank) = (r.time, r.rank) AND r.signal = '';
        WITH gone AS (DELETE FROM ceilonet_store.profile WHERE station_id = :other RETURNING *)
        INSERT INTO ceilonet_store.reserve SELECT * FROM gone;
        DELETE FROM ceilonet_store.calibration
        WHERE station_id = :other AND method IN ('nominal', 'configured');
        -- A file that both stations know was read most recently under the new name.
        DELETE FROM ceilonet_store.file WHERE station_id = :kept
            AND path IN (SELECT path FROM ceilonet_store.file WHERE station_id = :other)
    """
    run(connection, sql, **ids)
    for table, key in _MERGE_KEYS.items():
        if key is not None:
            same_row = " AND ".join(f"k.{name} = t.{name}" for name in key if name != "station_id")
            sql = f"""
                UPDATE ceilonet_store.{table} t SET station_id = :kept WHERE station_id = :other
                    AND NOT EXISTS (SELECT FROM ceilonet_store.{table} k
                        WHERE k.station_id = :kept AND {same_row})
            """
            run(connection, sql, **ids)
    for table in _MERGE_KEYS:
        run(connection, f"DELETE FROM ceilonet_store.{table} WHERE station_id = :other", **ids)
    sql = """
        UPDATE ceilonet_store.correction SET stale = true WHERE station_id = :kept;
        UPDATE ceilonet_store.receiver SET network_ids = array_replace(network_ids, :other, :kept);
        DELETE FROM ceilonet_store.station WHERE id = :other
    """
    run(connection, sql, **ids)
    hourly.renew(connection, kept, changes.ALWAYS)


def rename(connection: Connection, old: str, new: str) -> None:
    sql = """
        UPDATE ceilonet_store.station SET name = :new WHERE name = :old;
        DELETE FROM ceilonet_store.sky
        WHERE name = :new AND time IN (SELECT time FROM ceilonet_store.sky WHERE name = :old);
        UPDATE ceilonet_store.sky SET name = :new WHERE name = :old;
        DELETE FROM ceilonet_store.announced WHERE name = :new;
        UPDATE ceilonet_store.announced SET name = :new WHERE name = :old
    """
    run(connection, sql, old=old, new=new)
    for name in (old, new):
        changes.add(connection, name, dict.fromkeys(changes.VIEWS, changes.ALWAYS))
