"""Storage of ancillary records. Every delivery keeps its own, and one is used at each time."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Times
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import ModelProfile, Photometry, Sounding
from ceilonet.model.lineage import digests
from ceilonet.model.lineage.deliveries import Delivery
from ceilonet.model.units import HOUR
from ceilonet.readers.ancillary import Ancillary
from ceilonet.store import changes
from ceilonet.store.measurements.profiles import IN_PERIOD
from ceilonet.store.server import tables
from ceilonet.store.server.database import fetch, run
from ceilonet.store.server.times import all_from_sql

#: A sounding is stored as a little-endian float32 matrix with these columns. Never reorder them.
_COLUMNS = ("altitude", "pressure", "temperature", "vapour_pressure", "wind_speed")
_PRECEDENCE = tables.info("precedence")
Rows = dict[str, list[dict[str, Any]]]  # A file's records as rows, by the name of their table.
InUse = set[tuple[str, np.datetime64, str]]  # The table, time and digest of each record in use.


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def rows(
    file: Ancillary, half_hours: Sequence[tuple[np.datetime64, int, float, float, tuple[str, str]]]
) -> Rows:
    """Return the rows for a file's content, and for the heights of a Doppler lidar's stare."""

    def levels(sounding: Sounding) -> str:
        columns = [getattr(sounding, name) for name in _COLUMNS]
        return "\\x" + np.column_stack(columns).astype("<f4").tobytes().hex()

    latitude, longitude = file.position or (None, None)
    version = {"quality": file.level, "revision": list(file.revision)}
    # Of two soundings with one launch time in a file, the one with more levels is stored.
    soundings = sorted(file.soundings, key=lambda sounding: len(sounding.altitude))
    found: Rows = {
        "sounding": [{"time": one.time, "levels": levels(one)} for one in soundings],
        "model_profile": [
            {"time": profile.time, "levels": levels(profile), "model": profile.model}
            | {"ground": _number(profile.ground), "boundary_layer": _number(top)}
            | {"lead": _number(lead), "latitude": latitude, "longitude": longitude}
            for profile, lead, top in file.forecasts
        ],
        "photometry": [
            {"time": time, "depth": str(depth), "exponent": str(exponent), **version}
            for time, depth, exponent in zip(*vars(file.photometry).values(), strict=True)
        ],
        "stare": [
            {"time": time, "rays": int(rays)}
            | {"mixing_top": _number(mixing), "aerosol_top": _number(top)}
            | {"if_stable": stable or None, "if_unstable": unstable or None}
            for time, rays, mixing, top, (stable, unstable) in half_hours
        ],
        "heat_flux": [
            {"time": time, "flux": str(flux)}
            for time, flux in zip(*vars(file.heat_flux).values(), strict=True)
        ],
    }
    return {table: list({row["time"]: row for row in own}.values()) for table, own in found.items()}


def digest(found: Rows) -> int:
    """Return the digest of a file's records, without the revision, which has the file's date."""
    each = (row | {"revision": None} for table in found.values() for row in table)
    return digests.of(*(value for row in each for value in row.values()))


def add(connection: Connection, station_id: int, delivery_id: int, found: Rows) -> None:
    owner = {"station_id": station_id, "delivery_id": delivery_id, "used": False}
    for table, own in found.items():
        sql = f"""INSERT INTO ceilonet_store.{table}
            SELECT * FROM json_populate_recordset(CAST(NULL AS ceilonet_store.{table}), :rows)"""
        if own:
            text = json.dumps([row | owner for row in own], default=lambda time: f"{time}Z")
            run(connection, sql, rows=text)


def delete(connection: Connection, station_id: int, part: Delivery) -> None:
    """Delete a delivery's records from its first time to its last."""
    for table in _PRECEDENCE:
        sql = f"DELETE FROM ceilonet_store.{table} WHERE {IN_PERIOD} AND delivery_id = :key"
        run(connection, sql, id=station_id, key=part.id, first=part.first, last=part.last)


def in_use(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> InUse:
    sql = " UNION ALL ".join(
        f"""SELECT '{table}', time, md5((to_jsonb(r) - 'delivery_id' - 'revision')::text)
        FROM ceilonet_store.{table} r WHERE {IN_PERIOD} AND used"""
        for table in _PRECEDENCE
    )
    return set(fetch(connection, sql, id=station_id, first=first, last=last))


def _best(table: str) -> str:
    """Return the query for the record that takes precedence at each time of a period."""
    return f"""
        SELECT DISTINCT ON (time) time, delivery_id, used FROM ceilonet_store.{table} r
        WHERE {IN_PERIOD} AND delivery_id <> ALL(CAST(:excluded AS bigint[]))
        ORDER BY time, {_PRECEDENCE[table]} (SELECT path FROM ceilonet_store.delivery
            WHERE id = r.delivery_id) DESC NULLS LAST, delivery_id DESC"""


def _by_position(
    station_id: int, science: Station, span: tuple[np.datetime64, np.datetime64], excluded: set[int]
) -> Iterator[dict[str, Any]]:
    """Yield the parameters of `_best` for each part of a span that has its own configuration."""
    for first, end, own in science.split_span(span[0], span[1] + 1):
        period = {"id": station_id, "first": first, "last": end - 1, "excluded": list(excluded)}
        yield period | {"latitude": own.latitude, "longitude": own.longitude}


def with_several_grid_points(connection: Connection, station_id: int) -> Times:
    """Return the times, in order, for which model profiles of several grid points are stored."""
    sql = """SELECT time FROM ceilonet_store.model_profile WHERE station_id = :id GROUP BY time
        HAVING min(ARRAY[latitude, longitude]) <> max(ARRAY[latitude, longitude]) ORDER BY time"""
    return all_from_sql(run(connection, sql, id=station_id).scalars())


def outranked_models(
    connection: Connection,
    station_id: int,
    science: Station,
    span: tuple[np.datetime64, np.datetime64],
    excluded: set[int],
) -> Times:
    """Return the times, in order, at which the best model profile is not the one in use."""
    sql = f"SELECT time FROM ({_best('model_profile')}) AS best WHERE NOT used ORDER BY time"
    parts = _by_position(station_id, science, span, excluded)
    return all_from_sql(time for own in parts for time in run(connection, sql, **own).scalars())


def choose(
    connection: Connection,
    station_id: int,
    science: Station,
    span: tuple[np.datetime64, np.datetime64],
    excluded: set[int],
    before: InUse,
) -> dict[str, Times]:
    """Use the best record at each time, and return each table's times that differ from `before`."""
    for table in _PRECEDENCE:
        sql = f"""
            UPDATE ceilonet_store.{table} SET used = NOT used
            WHERE {IN_PERIOD} AND used <> ((time, delivery_id) IN (
                SELECT time, delivery_id FROM ({_best(table)}) AS best))
        """
        for values in _by_position(station_id, science, span, excluded):
            run(connection, sql, **values)
    differing = before ^ in_use(connection, station_id, *span)
    changed = {
        table: np.unique(np.array([time for own, time, _ in differing if own == table], "M8[s]"))
        for table in _PRECEDENCE
    }
    # A heat flux classifies the stares within half an hour of it.
    spans = {table: (own[0] - HOUR, own[-1] + HOUR) for table, own in changed.items() if len(own)}
    changes.add(connection, station_id, spans)
    return changed


def soundings(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> tuple[Sounding, ...]:
    """Return the radiosondes' and the weather models' profiles, in order of time."""
    sql = f"""
        SELECT time, levels, NULL AS model, NULL FROM ceilonet_read.sounding
        WHERE {IN_PERIOD} AND used UNION ALL
        SELECT time, levels, model, coalesce(ground, 'NaN')::float8
        FROM ceilonet_read.model_profile WHERE {IN_PERIOD} AND used ORDER BY time, model
    """
    stored = []
    for time, data, model, ground in fetch(connection, sql, id=station_id, first=first, last=last):
        columns = np.frombuffer(data, "<f4").reshape(-1, len(_COLUMNS)).T.astype(float)
        one = Sounding(time, **dict(zip(_COLUMNS, columns, strict=True)))
        stored.append(ModelProfile(**vars(one), model=model, ground=ground) if model else one)
    return tuple(stored)


def photometry(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> Photometry:
    """Return the sun photometer readings, except the level 1.0 data that release 0.1.1 stored."""
    sql = """
        SELECT extract(epoch FROM time)::float8, depth::float8, exponent::float8
        FROM ceilonet_store.photometry
        WHERE station_id = :id AND used AND quality <> 1 AND time BETWEEN :first AND :last
        ORDER BY time
    """
    rows = run(connection, sql, id=station_id, first=first, last=last).all()
    seconds, depth, exponent = np.array(rows, float).reshape(-1, 3).T
    return Photometry(seconds.astype(np.int64).astype("datetime64[s]"), depth, exponent)
