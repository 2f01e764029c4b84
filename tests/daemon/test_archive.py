"""`reprocess` and `import`, in a local pool and on a real Dask cluster on loopback."""

import subprocess
import sys
from dataclasses import replace

import psycopg2
import pytest

from ceilonet.simulation import CL31, write_cl31
from tests.support import COMMAND, free_port, simulated, wait_until

SPAN = ("--from", "2024-06-15", "--to", "2024-06-18")
STATION = {"a": {"latitude": 50.0, "longitude": 10.0}}
WAITING = """
    SELECT count(*) FROM pg_stat_activity
    WHERE wait_event_type = 'Lock' AND datname = current_database()
"""
RATIO = "SELECT DISTINCT settings ->> 'lidar_ratio' FROM mlh JOIN provenance USING (provenance)"


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    sim = simulated(replace(CL31, gates=200), "cumulus", "2024-06-15T00:00:00", 36, step_s=150)
    for part in range(3):
        write_cl31(sim[288 * part :][:288], folder / f"{part}.dat")
    return folder


@pytest.fixture
def cluster(tmp_path):
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    http = ["--dashboard-address", "127.0.0.1:0"]
    commands = [[*dask, "scheduler", "--port", str(port), *local, *http]]
    commands += [[*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local, *http]] * 2
    processes = [subprocess.Popen(c, stderr=subprocess.DEVNULL, cwd=tmp_path) for c in commands]
    yield address, processes
    for process in processes:
        process.kill()
        process.wait()


def hold_results(network):
    connection = psycopg2.connect(network.url)
    connection.cursor().execute(
        "SELECT FROM ceilonet_store.cloud WHERE time = '2024-06-16T03:00Z' FOR UPDATE"
    )
    return connection


def test_import_gives_the_daemons_rows_and_reprocess_resumes(new_network, archive):
    watched, imported = (
        new_network().configure({"a": STATION["a"] | {"inbox": str(archive)}}),
        new_network(),
    )
    watched.once()
    imported.configure(STATION)
    assert "3 files read" in imported.command("import", archive, "--workers", 2).stdout
    assert "0 files read, 3 known" in imported.command("import", archive).stdout
    assert imported.contents() == watched.contents()

    imported.configure(STATION, retrieval={"lidar_ratio": 30})
    blocker = hold_results(imported)
    interrupted = subprocess.Popen([*COMMAND, "reprocess", *SPAN, "--config", imported.config])
    wait_until(lambda: imported.value(WAITING))
    interrupted.kill()
    interrupted.wait()
    blocker.close()
    assert imported.command("reprocess", *SPAN).stdout == "2 spans processed, resuming\n"
    assert imported.rows(RATIO) == [("30.0",)]


def test_cluster_survives_a_lost_worker_beside_the_daemon(new_network, archive, cluster):
    address, (scheduler, worker, _) = cluster
    local, network = new_network().configure(STATION), new_network().configure(STATION)
    local.command("import", archive)
    network.command("import", archive, "--scheduler", address)
    assert network.contents() == local.contents()

    for site in (local, network):
        site.configure(
            STATION, retrieval={"lidar_ratio": 30}, scheduler=address if site is network else None
        )
    local.command("reprocess", *SPAN)
    blocker = hold_results(network)
    running = subprocess.Popen([*COMMAND, "reprocess", *SPAN, "--config", network.config])
    wait_until(lambda: network.value(WAITING) >= 1)
    network.start()
    worker.kill()
    blocker.close()
    assert running.wait(120) == 0
    network.settle(864)
    assert network.contents() == local.contents()

    # Without its cluster, the daemon goes on alone.
    scheduler.kill()
    write_cl31(
        simulated(replace(CL31, gates=200), start="2024-06-16T12:00:00", step_s=150),
        network.inbox() / "a.dat",
    )
    network.settle(888)
    assert network.events("cluster unavailable; working locally")
