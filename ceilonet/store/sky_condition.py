"""METAR cloud groups."""

import zlib

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.products import Report
from ceilonet.store.server.database import Lock, lock, run


def hold(connection: Connection, name: str) -> None:
    """Be the only writer of a station's or an aerodrome's reports until the transaction ends."""
    lock(connection, Lock.SKY, zlib.crc32(name.encode()) >> 1)


def replace(connection: Connection, name: str, aerodrome: bool, reports: list[Report]) -> None:
    sql = """
        INSERT INTO ceilonet_store.sky (name, aerodrome, time, metar, coverage)
        SELECT :name, :aerodrome, * FROM unnest(:time, :metar, :coverage)
        ON CONFLICT (name, time) DO UPDATE SET metar = excluded.metar, coverage = excluded.coverage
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
        )
