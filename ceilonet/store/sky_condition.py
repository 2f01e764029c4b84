"""Storage of the METAR cloud groups of stations and aerodromes."""

import zlib

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.products import Report
from ceilonet.store.results import Bounds
from ceilonet.store.server.database import Lock, fetch, lock, run


def lock_reports(connection: Connection, name: str) -> None:
    """Lock a station's or an aerodrome's METAR reports for writing until the transaction ends."""
    lock(connection, Lock.SKY, zlib.crc32(name.encode()) >> 1)


def pop(connection: Connection, name: str, bounds: Bounds) -> list[Report]:
    """Delete and return the METAR reports of a station or an aerodrome in a period."""
    sql = """
        DELETE FROM ceilonet_store.sky WHERE name = :name AND time > :after AND time <= :last
        RETURNING time, metar, coverage, basis
    """
    rows = fetch(connection, sql, name=name, after=bounds[0], last=bounds[1])
    return [Report(*row) for row in rows]


def add(connection: Connection, name: str, aerodrome: bool, reports: list[Report]) -> None:
    sql = """
        INSERT INTO ceilonet_store.sky (name, aerodrome, time, metar, coverage, basis)
        SELECT :name, :aerodrome, * FROM unnest(:time, :metar, :coverage, :basis)
    """
    if reports:
        columns = {
            "time": np.array([report.time for report in reports]),
            "metar": [report.groups for report in reports],
            "coverage": [report.coverage for report in reports],
            "basis": [report.basis for report in reports],
        }
        run(connection, sql, name=name, aerodrome=aerodrome, **columns)
