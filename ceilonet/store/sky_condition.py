"""METAR cloud groups."""

import zlib

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.products import Report
from ceilonet.store.results import Bounds
from ceilonet.store.server.database import Lock, lock, run
from ceilonet.store.server.times import from_sql


def hold(connection: Connection, name: str) -> None:
    """Be the only writer of a station's or an aerodrome's reports until the transaction ends."""
    lock(connection, Lock.SKY, zlib.crc32(name.encode()) >> 1)


def take(connection: Connection, name: str, bounds: Bounds) -> list[Report]:
    """Remove the reports in this span, and give them."""
    sql = """
        DELETE FROM ceilonet_store.sky WHERE name = :name AND time > :after AND time <= :last
        RETURNING time, metar, coverage, basis
    """
    rows = run(connection, sql, name=name, after=bounds[0], last=bounds[1])
    return [Report(from_sql(time), *rest) for time, *rest in rows]


def add(connection: Connection, name: str, aerodrome: bool, reports: list[Report]) -> None:
    sql = """
        INSERT INTO ceilonet_store.sky (name, aerodrome, time, metar, coverage, basis)
        SELECT :name, :aerodrome, * FROM unnest(:time, :metar, :coverage, :basis)
    """
    if reports:
        run(
            connection,
            sql,
            name=name,
            aerodrome=aerodrome,
            time=np.array([report.time for report in reports]),
            metar=[report.groups for report in reports],
            coverage=[report.coverage for report in reports],
            basis=[report.basis for report in reports],
        )
