"""`reprocess` and `import`, in a local pool and on a real Dask cluster on loopback."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np
import psutil
import psycopg2
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ceilonet as library
from ceilonet.jobs.running.archive import split_by_month
from ceilonet.jobs.running.cluster import Cluster
from ceilonet.jobs.running.workers import WorkerLost
from ceilonet.model.configuration.weights import Weights, built_in
from ceilonet.simulation import CHM15K, CL31, write_chm15k, write_cl31
from tests.support import COMMAND, free_port, simulated, wait_until

SMALL = replace(CL31, gates=200)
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
    sim = simulated(SMALL, "cumulus", "2024-06-15T00:00:00", 36, step_s=150)
    for part in range(3):
        write_cl31(sim[288 * part :][:288], folder / f"{part}.dat")
    return folder


@pytest.fixture
def cluster(tmp_path, request):
    """A scheduler with two workers, or with one that has the options given."""
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    workers = [request.param] if hasattr(request, "param") else [["--nthreads=1", "--no-nanny"]] * 2
    commands = [[*dask, "scheduler", "--port", str(port), *local]]
    commands += [[*dask, "worker", address, *options, *local] for options in workers]
    processes = [
        subprocess.Popen(c, stderr=subprocess.DEVNULL, cwd=tmp_path, start_new_session=True)
        for c in commands
    ]
    yield address, processes
    for process in processes:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def hold_results(network):
    connection = psycopg2.connect(network.url)
    connection.cursor().execute(
        "SELECT FROM ceilonet_store.cloud WHERE time = '2024-06-16T03:00Z' FOR UPDATE"
    )
    return connection


def interrupt_reprocess(network):
    blocker = hold_results(network)
    interrupted = subprocess.Popen([*COMMAND, "reprocess", *SPAN, "--config", network.config])
    wait_until(lambda: network.value(WAITING))
    interrupted.kill()
    interrupted.wait()
    blocker.close()


@pytest.mark.slow
def test_import_gives_the_daemons_rows_and_reprocess_resumes(new_network, archive):
    watched, imported = (
        new_network().configure({"a": STATION["a"] | {"inbox": str(archive)}}),
        new_network(),
    )
    watched.once()
    imported.configure(STATION).workers = True
    assert "3 files read" in imported.command("import", archive, "--workers", 2).stdout
    assert "0 files read, 3 known" in imported.command("import", archive).stdout
    assert imported.contents() == watched.contents()

    imported.configure(STATION, retrieval={"lidar_ratio": 30})
    interrupt_reprocess(imported)
    assert imported.command("reprocess", *SPAN).stdout == "2 spans processed, resuming\n"
    assert imported.rows(RATIO) == [("30.0",)]


def test_import_reports_a_bad_file_each_time(network, archive):
    (bad := network.folder / "cut.dat").write_bytes((archive / "0.dat").read_bytes()[:500])
    for _ in range(2):
        done = network.command("import", bad, status=1)
        assert "0 known, 1 unreadable" in done.stdout
        assert "record cut short" in done.stderr


@pytest.mark.slow
def test_cluster_survives_a_lost_worker_beside_the_daemon(new_network, archive, cluster):
    address, (scheduler, worker, _) = cluster
    local, network = new_network().configure(STATION), new_network().configure(STATION)
    local.command("import", archive)
    network.command("import", archive, "--scheduler", address)
    assert network.contents() == local.contents()

    # The workers run in another folder, so they can have this model only from the job itself.
    arrays = {name: 1.02 * values for name, values in built_in().arrays.items()}
    weights, before = Weights.of("m.npz", arrays), network.contents()["mlh"]
    for site in (local, network):
        (site.folder / "m.npz").write_bytes(weights.content)
        retrieval = {"lidar_ratio": 30, "mlh_model": "m.npz"}
        site.configure(STATION, retrieval=retrieval, scheduler=address if site is network else None)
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
    assert network.contents()["mlh"] != before
    models = "SELECT DISTINCT mlh_model FROM mlh JOIN provenance USING (provenance)"
    assert network.rows(models) == [(weights.label,)]

    # Without its cluster, the daemon goes on alone.
    scheduler.kill()
    write_cl31(
        simulated(SMALL, start="2024-06-16T12:00:00", step_s=150),
        network.inbox() / "a.dat",
    )
    network.settle(888)
    assert network.events("cluster unavailable; working locally")


@pytest.mark.slow
def test_daemon_with_other_settings_leaves_the_work_to_the_command(new_network, archive):
    network = new_network().configure(STATION)
    network.command("import", archive)
    daemon = network.start()
    network.configure(STATION, retrieval={"lidar_ratio": 30})
    interrupt_reprocess(network)
    left = network.value("SELECT pending FROM station_status")
    # A file of its own shows that the daemon has served it since.
    write_cl31(simulated(SMALL, start="2024-06-10T12:00:00", step_s=150), network.inbox() / "a")
    wait_until(lambda: network.value("SELECT count(*) FROM cloud_base") == 888)
    assert network.value("SELECT pending FROM station_status") == left > 0

    daemon.send_signal(signal.SIGHUP)
    network.settle(888)
    assert network.rows(f"{RATIO} WHERE time > '2024-06-15Z'") == [("30.0",)]


@pytest.mark.slow
def test_reprocess_goes_through_the_months_and_calibrates(new_network):
    sim = simulated(replace(CHM15K, constant=4.2e11), start="2024-01-31T21:00", hours=6, step_s=150)
    live, later = new_network().configure({"a": {"auto_calibrate": True}}), new_network()
    for network in (live, later.configure()):
        write_chm15k(sim, network.inbox() / "a.nc")
        network.once()
    assert later.contents() != live.contents()
    later.configure({"a": {"auto_calibrate": True}})
    done = later.command("reprocess", "--from", "1950-01-01", "--to", "2150-01-01", "--calibrate")
    assert '"event": "progress"' in done.stderr
    assert later.contents() == live.contents()
    assert later.value("SELECT count(*) FROM ceilonet_store.campaign") == 0


@given(st.integers(0, 10**9), st.integers(0, 10**8), st.sampled_from([1, 86_400]))
def test_months_cover_a_time_once(start, length, step):
    first = np.datetime64(start // step * step, "s")
    parts = split_by_month(first, last := first + length // step * step)
    assert (parts[0][0], parts[-1][1]) == (first, last)
    assert all(before[1] + 1 == after[0] for before, after in pairwise(parts))
    assert all(a <= b and (a - 1).astype("M8[M]") == (b - 1).astype("M8[M]") for a, b in parts)


@pytest.mark.parametrize("cluster", [["--nthreads", "4"]], indirect=True)
@pytest.mark.slow
def test_threads_share_a_worker_and_a_hung_one_is_replaced(new_network, tmp_path, cluster):
    sim = simulated(replace(CHM15K, gates=300), hours=2)
    (folder := tmp_path / "files").mkdir()
    for part in range(24):
        write_chm15k(sim[10 * part :][:10], folder / f"{part}.nc")
    network = new_network().configure()
    with closing(Cluster(cluster[0], timeout=60)) as remote:
        wait_until(remote.threads)
        first, remote.timeout = remote.run(os.getpid), 3
        with ThreadPoolExecutor(20) as queue:  # the last wait longer than a job may take
            assert list(queue.map(lambda _: remote.run(time.sleep, 0.8), range(20))) == [None] * 20
        remote.timeout = 1
        with pytest.raises(WorkerLost, match="not done within 1 s"):
            remote.run(time.sleep, 1000)
        wait_until(lambda: not psutil.pid_exists(first))
    assert "24 files read" in network.command("import", folder, "--scheduler", cluster[0]).stdout
    expected = library.process(map(library.read, folder.iterdir()))
    np.testing.assert_array_equal(network.column("mlh", "height_m", "a"), expected["mlh"])
