"""METAR cloud groups."""

import zlib

from sqlalchemy import Connection

from ceilonet.products import Report
from ceilonet.store.database import Lock, lock, run
from ceilonet.store.times import to_sql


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
            time=[to_sql(report.time) for report in reports],
            metar=[report.groups for report in reports],
            coverage=[report.coverage for report in reports],
        )
