"""The stored reference heights of a Doppler lidar and of a weather model."""

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Array
from ceilonet.store.server.database import fetch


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
