"""`storage` for a day; `scaling [STATIONS]` as the archive grows tenfold; `export` of a year."""

import sys
from contextlib import closing

import numpy as np
import psycopg2

from benchmarks import live
from benchmarks.common import fastest, machine, site, verdict, whole_process
from ceilonet.simulation import CHM15K, CL31
from ceilonet.store.server import database, partitions
from tests.support import COMMAND, simulated

END = np.datetime64("2024-06-15T12:00:00")
DAY = "station = '7' AND time > '2024-06-14Z' AND time <= '2024-06-15Z'"
QUERIES = {
    "a station's day of mlh": f"SELECT * FROM mlh WHERE {DAY}",
    "a station's day of cloud_base": f"SELECT * FROM cloud_base WHERE {DAY}",
    "the network's latest": "SELECT * FROM latest",
    "the network's last 15 minutes of mlh": "SELECT * FROM mlh WHERE time > %(since)s",
}
#: All mixing heights are copied, but of the bulkier rows only a sample.
THINNED = {"summary": 300, "cloud": 3000, "evidence": 30_000, "profile": 86_400}
SIZES = """
    SELECT regexp_replace(relname, '_\\d.*', ''), sum(pg_total_relation_size(oid)) FROM pg_class
    WHERE relkind = 'r' AND relispartition GROUP BY 1 ORDER BY 1
"""


def storage(days=8):
    for lidar in (CHM15K, CL31):
        with site() as network:
            sim = simulated(lidar, "cumulus", "2024-06-15T00:00:00", hours=24 * days)
            size = live.write(sim, network.inbox(), "days").stat().st_size
            network.configure({"a": live.PLACE})
            seconds = fastest(network.once, 1)
            sizes = {table: int(total) / days / 1e6 for table, total in network.rows(SIZES)}
        raw = sizes.pop("profile")
        parts = ", ".join(f"{table} {value:.2f}" for table, value in sizes.items())
        print(f"{lidar.name}: {seconds / days:.1f} s a day")
        print(f"MB a day: files {size / days / 1e6:.1f}, raw {raw:.1f},", end=" ")
        print(f"products {sum(sizes.values()):.1f} ({parts})")


def grow(network, first, last, tables):
    """Copy a day back in time for every station; of each table, a row every so many seconds."""
    months = END - 86_400 * np.arange(first, last + 3)
    kinds = partitions.PRODUCTS + partitions.PROFILES
    partitions.ensure(database.engine(network.url), kinds, months)
    moved = {name: f"r.{name} - d * interval '1 day'" for name in ("time", "final_at")}
    moved["station_id"] = "s.id"
    for table, every in tables.items():
        columns = ", ".join(moved.get(n, f"r.{n}") for n in live.columns_of(network, table))
        for start in range(first, last, 10):
            network.rows(f"""
                INSERT INTO ceilonet_store.{table} SELECT {columns}
                FROM generate_series({start}, {min(start + 10, last) - 1}) AS d, (
                    SELECT * FROM ceilonet_store.{table} WHERE station_id = 1
                        AND time > '{END - 86_400}Z' AND time <= '{END}Z'
                        AND extract(epoch FROM time) % {every} = 0) AS r, ceilonet_store.station s
            """)
    network.rows("VACUUM ANALYZE")
    network.rows("CHECKPOINT")


def grow_files(network, first, last):
    """The record of a file for every five minutes of these days."""
    name = "r.path || to_char(timestamp '2024-06-15' - n * interval '5 min', 'YYYYMMDDHH24MI')"
    own = {"station_id": "s.id", "path": name}
    columns = ", ".join(own.get(n, f"r.{n}") for n in live.columns_of(network, "file"))
    network.rows(f"""
        INSERT INTO ceilonet_store.file SELECT {columns}
        FROM (SELECT * FROM ceilonet_store.file ORDER BY read_at LIMIT 1) AS r,
            ceilonet_store.station s, generate_series({288 * first}, {288 * last - 1}) AS n
    """)


def export():
    with site() as network:
        live.write(
            simulated(weather="cumulus", start=str(END - 86_400), hours=24), network.inbox(), "a"
        )
        network.configure().once()
        grow(network, 1, 365, {"summary": 1, "cloud": 1, "backscatter": 1})
        for days in (30, 365):
            span = (
                "--from",
                str(END - 86_400 * days),
                "--to",
                str(END),
                "--config",
                network.config,
            )
            seconds, memory, _ = whole_process(
                *COMMAND, "export", *span, "-o", network.folder / "a.nc"
            )
            print(f"export of {days} days: {seconds:.0f} s, {memory:.0f} MiB")


def scaling(stations=100):
    """The default size needs well over 10 GB of disk."""
    found = []
    with site() as network:
        coming = live.prepare(network, stations, END, 8)
        live.copy_station(network, "cloud", 3, f"s.name = '7' AND r.time <= '{END - 3600}Z'")
        for table in THINNED:
            network.rows(f"DELETE FROM ceilonet_store.{table} WHERE time <= '{END - 172_800}Z'")
        for step, days in enumerate(((2, 37), (37, 366))):
            grow_files(network, *days)
            grow(network, *days, THINNED)
            network.start()
            times = np.array(
                [live.time_cycle(network, stations, coming, END, 4 * step + n) for n in range(4)]
            )
            network.close()
            found.append({"a cycle, a station": float(np.median(times[:, 0]))})
            # From the newest result, so that both sizes return as many rows.
            recent = {"since": f"{END + 1200 * (step + 1) - 900}Z"}
            with (
                closing(psycopg2.connect(network.url)) as connection,
                connection.cursor() as cursor,
            ):
                for label, sql in QUERIES.items():
                    found[-1][label] = 1000 * fastest(
                        lambda sql=sql, recent=recent: (
                            cursor.execute(sql, recent),
                            cursor.fetchall(),
                        ),
                        500,
                    )
            intervals = network.value("SELECT count(*) FROM ceilonet_store.summary")
            size = network.value("SELECT pg_database_size(current_database())")
            print(f"{intervals} intervals, {size / 1e9:.1f} GB")
    for label, small in found[0].items():
        verdict(
            f"{label}, {small:.1f} ms then {found[1][label]:.1f} ms", found[1][label] / small, 1.5
        )


if __name__ == "__main__":
    print(machine())
    {job.__name__: job for job in (storage, scaling, export)}[sys.argv[1]](*map(int, sys.argv[2:]))
