"""Products, replaced a span at a time."""

import dataclasses
import hashlib
import json

import numpy as np
from sqlalchemy import Connection

from ceilonet.arrays import Array, Floats
from ceilonet.products import CANDIDATES, CloudBases, Intervals, Products, Source, Table
from ceilonet.profiles import Setup
from ceilonet.settings import Settings
from ceilonet.store import binary
from ceilonet.store.database import run
from ceilonet.store.times import from_sql, to_sql
from ceilonet.version import __version__


def _names(table: type[Table], profiles: bool) -> list[str]:
    columns = (column for column in dataclasses.fields(table) if column.metadata)
    return [c.name for c in columns if (c.metadata["across"] == "height") == profiles]


#: The product fields in each table. The columns have the fields' names.
COLUMNS = {
    "cloud": _names(CloudBases, profiles=False),
    "summary": _names(Intervals, profiles=False),
    "backscatter": _names(Intervals, profiles=True),
}


def _provenance_id(connection: Connection, source: Source) -> int:
    values = {
        "version": __version__,
        "model": source.setup.model,
        "wavelength": source.setup.wavelength,
        "constant": source.constant,
        "calibration": "configured" if source.calibrated else "nominal",
        "lidar_ratio": source.settings.lidar_ratio,
        "settings": source.settings.model_dump_json(),
        # Of the range axis only its end matters to the products.
        "setup": dataclasses.replace(source.setup, ranges=source.setup.ranges[-1:]).to_json(),
    }
    digest = hashlib.sha256(json.dumps(values).encode()).hexdigest()
    select = "SELECT id FROM ceilonet_store.provenance WHERE digest = :digest"
    insert = """
        INSERT INTO ceilonet_store.provenance (digest, version, model, wavelength, constant,
            calibration, lidar_ratio, settings, setup)
        VALUES (:digest, :version, :model, :wavelength, :constant, :calibration, :lidar_ratio,
            :settings, :setup)
        ON CONFLICT DO NOTHING
    """
    while (found := run(connection, select, digest=digest).scalar()) is None:
        run(connection, insert, digest=digest, **values)
    return int(found)


def _note_constants(connection: Connection, station_id: int, products: Products) -> None:
    sql = """
        INSERT INTO ceilonet_store.calibration AS c
            (station_id, valid_from, constant, uncertainty, method, accepted, reason)
        SELECT :id, :time, :constant, :uncertainty, :method, true, :reason
        WHERE NOT EXISTS (SELECT FROM ceilonet_store.calibration WHERE station_id = :id
            AND method = :method AND constant = :constant AND valid_from <= :time)
        ON CONFLICT (station_id, method, constant) WHERE method IN ('nominal', 'configured')
        DO UPDATE SET valid_from = excluded.valid_from
    """
    for number, source in enumerate(products.sources):
        time = to_sql(products.clouds.time[products.clouds.source == number][0])
        nominal = source.setup.nominal_constant, source.settings.nominal_uncertainty
        constants = [("nominal", *nominal, "typical of the model, or given in its files")]
        if source.calibrated:
            known = source.constant, source.constant_uncertainty
            constants.append(("configured", *known, "set in the configuration"))
        for method, constant, share, reason in constants if source.setup.ranges else ():
            values = {"constant": constant, "uncertainty": share * constant, "reason": reason}
            run(connection, sql, id=station_id, time=time, method=method, **values)


def replace(
    connection: Connection,
    station_id: int,
    products: Products,
    after: np.datetime64,
    last: np.datetime64,
) -> None:
    """Make the stored rows with `after` < time <= `last` those of `products`."""
    span = {"id": station_id, "after": to_sql(after), "last": to_sql(last)}
    provenance = np.array([_provenance_id(connection, s) for s in products.sources], np.int32)
    for table, names in COLUMNS.items():
        sql = f"""
            DELETE FROM ceilonet_store.{table}
            WHERE station_id = :id AND time > :after AND time <= :last
        """
        run(connection, sql, **span)
        rows = products.clouds if table == "cloud" else products.intervals
        columns: dict[str, Array] = {name: getattr(rows, name) for name in ("time", *names)}
        columns["station_id"] = np.full(len(rows), station_id, np.int32)
        columns["provenance_id"] = provenance[rows.source]
        if table == "summary":
            columns["final_at"] = products.final_at
        wanted = (rows.time > after) & (rows.time <= last)
        # With several setups, each goes alone: its levels end where its own range does.
        for number, source in enumerate(products.sources):
            own = {name: v[wanted & (rows.source == number)] for name, v in columns.items()}
            if table == "backscatter":
                own |= {name: own[name][:, : source.levels] for name in names}
            if len(own["time"]):
                binary.copy_in(connection, table, own)
    done = products.clouds.time[products.clouds.time <= last]
    if len(done):
        sql = """
            UPDATE ceilonet_store.station SET last_result = :time
            WHERE id = :id AND (last_result IS NULL OR last_result < :time)
        """
        run(connection, sql, id=station_id, time=to_sql(done[-1]))
    _note_constants(connection, station_id, products)


def _source(connection: Connection, provenance_id: int) -> Source:
    sql = """
        SELECT setup, settings, constant, calibration FROM ceilonet_store.provenance WHERE id = :id
    """
    setup, settings, constant, calibration = run(connection, sql, id=provenance_id).one()
    known = {name: value for name, value in settings.items() if name in Settings.model_fields}
    return Source(Setup.from_json(setup), Settings(**known), constant, calibration != "nominal")


def _kinds(table: type[Table], names: list[str]) -> dict[str, object]:
    shapes = {None: (), "candidate": (CANDIDATES,), "height": (0,)}
    return {"time": "M8[s]", "provenance_id": "i4"} | {
        column.name: ("f4" if column.type is Floats else "i4", shapes[column.metadata["across"]])
        for column in dataclasses.fields(table)
        if column.name in names
    }


def load(
    connection: Connection, station_id: int, start: np.datetime64, stop: np.datetime64
) -> Products:
    """The stored products with `start` <= time < `stop`."""
    span = {"id": station_id, "start": to_sql(start), "stop": to_sql(stop)}
    where = "WHERE station_id = %(id)s AND time >= %(start)s AND time < %(stop)s ORDER BY time"
    clouds, summary, profiles = (
        binary.copy_out(
            connection,
            f"ceilonet_store.{table} {where}",
            _kinds(CloudBases if table == "cloud" else Intervals, names),
            **span,
        )
        for table, names in COLUMNS.items()
    )
    # Retention can have dropped backscatter that still has its summary.
    _, rows, found = np.intersect1d(summary["time"], profiles["time"], return_indices=True)
    levels = profiles["backscatter_flags"].shape[1]
    for column in dataclasses.fields(Intervals):
        if column.name in COLUMNS["backscatter"]:
            stored = profiles[column.name][found, :levels]
            whole = np.full((len(summary["time"]), levels), column.metadata["fill"], stored.dtype)
            whole[rows, : stored.shape[1]] = stored
            summary[column.name] = whole
    used = np.union1d(clouds["provenance_id"], summary["provenance_id"])
    for columns in (clouds, summary):
        columns["source"] = np.searchsorted(used, columns.pop("provenance_id"))
    sql = "SELECT last_result FROM ceilonet_store.station WHERE id = :id"
    newest = run(connection, sql, id=station_id).scalar()
    sources = [_source(connection, number) for number in used.tolist()]
    return Products(
        sources, Intervals(**summary), CloudBases(**clouds), from_sql(newest) if newest else start
    )
