"""Storage of Doppler lidar reference heights, and of the heat flux used to classify them."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Array
from ceilonet.store.server.database import fetch, run


def add_half_hours(
    connection: Connection,
    station_id: int,
    half_hours: Sequence[tuple[np.datetime64, int, float, float, tuple[str, str]]],
) -> None:
    """Store a Doppler lidar's half-hourly heights. Of two versions, that from more rays is kept."""
    sql = """
        INSERT INTO ceilonet_store.stare AS s VALUES (
            :id, :time, :rays, nullif(CAST(:mixing AS real), 'NaN'),
            nullif(CAST(:top AS real), 'NaN'), nullif(:stable, ''), nullif(:unstable, ''))
        ON CONFLICT (station_id, time) DO UPDATE
        SET (rays, mixing_top, aerosol_top, if_stable, if_unstable) = (excluded.rays,
            excluded.mixing_top, excluded.aerosol_top, excluded.if_stable, excluded.if_unstable)
        WHERE excluded.rays >= s.rays
    """
    for time, rays, mixing, top, (stable, unstable) in half_hours:
        values = {"mixing": mixing, "top": top, "stable": stable, "unstable": unstable}
        run(connection, sql, id=station_id, time=time, rays=rays, **values)


def add_heat_flux(connection: Connection, station_id: int, time: Array, flux: Array) -> None:
    sql = """
        INSERT INTO ceilonet_store.heat_flux SELECT :id, * FROM unnest(:time, CAST(:flux AS real[]))
        ON CONFLICT (station_id, time) DO UPDATE SET flux = excluded.flux
    """
    if len(time):
        run(connection, sql, id=station_id, time=time, flux=flux)


def heights(
    connection: Connection, station: str, after: np.datetime64, last: np.datetime64
) -> tuple[Array, Array, Array, Array]:
    """Return the time, height in m, method and class of the reference heights, as arrays."""
    sql = """
        SELECT time, height_m, method, coalesce(class, '') FROM reference_heights
        WHERE station = :name AND time > :after AND time <= :last ORDER BY method DESC, time
    """
    rows = fetch(connection, sql, name=station, after=after, last=last)
    time, height, method, classes = np.array(rows, object).reshape(-1, 4).T
    return time.astype("datetime64[s]"), height.astype(float), method, classes
