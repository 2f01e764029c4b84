"""Each fault ends in the rows of an undisturbed run."""

import json
import os
import random
import shutil
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil
import psycopg2
import pytest
from psycopg2.extensions import parse_dsn

from ceilonet.simulation import CL31, cl31_log
from ceilonet.store.server.embedded import EmbeddedServer
from tests.support import WALL_CLOCK_ONLY, Network, free_port, query, simulated, wait_until

SIM = simulated(replace(CL31, gates=300), "cumulus", "2024-06-30T12:00:00", hours=16)
HOURS = [cl31_log(SIM[start : start + 120]) for start in range(0, len(SIM), 120)]
pytestmark = pytest.mark.slow
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root to mount a file system")


@pytest.fixture(scope="module")
def undisturbed(server, tmp_path_factory):
    query(server.url, "CREATE DATABASE undisturbed TEMPLATE migrated")
    url = server.url.replace("/postgres?", "/undisturbed?")
    network = Network(tmp_path_factory.mktemp("undisturbed"), url).configure()
    deliver(network)
    network.once()
    yield network.contents()
    query(server.url, "DROP DATABASE undisturbed WITH (FORCE)")


@pytest.fixture
def own_server(tmp_path):
    """A server that a test may stop, freeze or kill."""
    with EmbeddedServer(tmp_path / "server") as running:
        yield running


def deliver(network, hours=None, station="a"):
    for hour in hours or range(len(HOURS)):
        (network.inbox(station) / f"{hour}.dat").write_bytes(HOURS[hour])


def finished(network, station="a", stations=1):
    network.settle(len(SIM) * stations)
    return network.contents(station)


def workers(daemon):
    found = []
    for child in psutil.Process(daemon.pid).children():
        with suppress(psutil.Error):
            found += [child] * ("spawn_main" in " ".join(child.cmdline()))
    return found


def gone(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    return wait_until(lambda: not any(map(alive, processes)))


def postgres(server):
    main = psutil.Process(int((server.cluster / "postmaster.pid").read_text().split()[0]))
    return [main, *main.children()]


def signal_all(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def get(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=10) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def test_daemon_killed_at_random_moments(network, undisturbed):
    chance = random.Random(1)
    for part in range(4):
        deliver(network, range(part, len(HOURS), 4))
        stored = len(network.events("profiles stored"))
        daemon = network.start(workers=True)
        wait_until(lambda stored=stored: len(network.events("profiles stored")) > stored)
        time.sleep(chance.uniform(0, 0.15))
        children = psutil.Process(daemon.pid).children()
        daemon.kill()
        assert gone(children)
    network.once()
    assert network.contents() == undisturbed
    locks = "SELECT count(*) FROM pg_locks JOIN pg_database d ON d.oid = database"
    assert (
        network.value(f"{locks} WHERE locktype = 'advisory' AND datname = current_database()") == 0
    )


def test_workers_killed_at_random_moments(network, undisturbed):
    daemon, chance = network.start(workers=True), random.Random(2)
    for part in range(4):
        stored = len(network.events("profiles stored"))
        deliver(network, range(part, len(HOURS), 4))
        wait_until(lambda stored=stored: len(network.events("profiles stored")) > stored)
        time.sleep(chance.uniform(0, 0.1))
        signal_all(workers(daemon), signal.SIGKILL)
    assert finished(network) == undisturbed


def test_sigterm_ends_a_job_that_is_stuck(network, undisturbed):
    daemon, blocker = network.start(workers=True), psycopg2.connect(network.url)
    blocker.cursor().execute("LOCK ceilonet_store.summary")
    deliver(network)
    wait_until(lambda: network.value("SELECT count(*) FROM pg_locks WHERE NOT granted"))
    children = psutil.Process(daemon.pid).children()
    daemon.terminate()
    assert daemon.wait(10) == 0
    assert gone(children)
    blocker.close()
    network.once()
    assert network.contents() == undisturbed


def test_embedded_server_recovers_from_its_own_death_and_the_daemons(
    new_network, tmp_path, undisturbed
):
    server = EmbeddedServer(tmp_path / "data")
    network = new_network(server.url).configure(database_url=None, data_dir=str(server.data_dir))
    daemon = network.start(workers=True)
    assert Path(parse_dsn(server.url)["host"], ".s.PGSQL.5432").stat().st_mode & 0o077 == 0
    assert network.value("SHOW listen_addresses") == ""
    deliver(network, range(8))
    wait_until(lambda: network.events("profiles stored"))
    signal_all(postgres(server), signal.SIGKILL)
    network.settle(8 * 120)
    deliver(network, range(8, 16))
    victims = postgres(server)
    daemon.kill()
    signal_all(victims, signal.SIGKILL)
    daemon = network.start(workers=True)
    assert finished(network) == undisturbed
    daemon.terminate()
    assert daemon.wait(10) == 0
    assert not (server.cluster / "postmaster.pid").exists()


def test_database_down_at_start_then_restarted(new_network, own_server, undisturbed):
    port, secret = free_port(), "s3cr3t-pw"
    network = new_network(own_server.url)
    network.configure(http=f"127.0.0.1:{port}", database_url=f"{own_server.url}&password={secret}")
    signal_all(stopped := postgres(own_server)[:1], signal.SIGINT)
    gone(stopped)
    deliver(network, range(8))
    daemon = network.start(wait=False, workers=True)
    wait_until(lambda: network.events("database unavailable; trying again"))
    assert get(port, "/healthz")[0] == 503
    assert "ceilonet_database_up 0.0" in get(port, "/metrics")[1]
    assert secret not in network.command("status", status=1).stderr + get(port, "/healthz")[1]
    own_server.ensure_running()
    wait_until(lambda: network.events("profiles stored"))
    signal_all(stopped := postgres(own_server)[:1], signal.SIGQUIT)
    gone(stopped)
    deliver(network, range(8, 16))
    own_server.ensure_running()
    assert finished(network) == undisturbed
    assert daemon.poll() is None
    assert get(port, "/healthz")[0] == 200
    assert secret not in json.dumps(network.events())


def test_database_that_stops_answering(new_network, own_server, undisturbed):
    network = new_network(own_server.url).configure(job_timeout=4)
    network.start(workers=True)
    signal_all(frozen := postgres(own_server), signal.SIGSTOP)
    try:
        deliver(network)
        wait_until(lambda: network.events("database unavailable; files wait in their inboxes"))
    finally:
        signal_all(frozen, signal.SIGCONT)
    assert finished(network) == undisturbed
    assert network.value("SELECT count(*) FROM ingested_files WHERE state <> 'ok'") == 0


@as_root
def test_full_disk(new_network, own_server, tmp_path, undisturbed):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=64m,mode=700", "tmpfs", disk]
    ).returncode:
        pytest.skip("cannot mount a small file system here")
    try:
        shutil.chown(disk, own_server.cluster.owner())
        query(own_server.url, f"CREATE TABLESPACE small LOCATION '{disk}'")
        query(own_server.url, "CREATE DATABASE full_disk TABLESPACE small")
        network = new_network(own_server.url.replace("/postgres?", "/full_disk?")).configure()
        daemon = network.start(workers=True)
        with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
            while True:
                filler.write(bytes(65536))
        deliver(network)
        lost = wait_until(
            lambda: network.events("database unavailable; files wait in their inboxes")
        )
        assert "No space left" in lost[0]["cause"]
        (disk / "filler").unlink()
        assert finished(network) == undisturbed
        daemon.terminate()
        daemon.wait(10)
        query(own_server.url, "DROP DATABASE full_disk WITH (FORCE)")
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_unreadable_file_is_taken_once_it_can_be_read(new_network, own_server, undisturbed):
    # Without these capabilities root too is bound by modes, the socket's among them.
    powerless = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] * (os.geteuid() == 0)
    sockets = Path(parse_dsn(own_server.url)["host"])
    sockets.chmod(0o711)
    (sockets / ".s.PGSQL.5432").chmod(0o777)
    network = new_network(own_server.url).configure(rescan_interval=0.5)
    deliver(network)
    (network.inbox() / "3.dat").chmod(0)
    network.start(prefix=powerless, workers=True)
    network.settle(len(SIM) - 120)
    wait_until(
        lambda: network.rows("SELECT FROM ingested_files WHERE reason = 'Permission denied'")
    )
    (network.inbox() / "3.dat").chmod(0o644)
    assert finished(network) == undisturbed


def test_inbox_that_vanishes_and_returns(network, undisturbed):
    inbox = network.inbox()
    deliver(network, range(4))
    network.start(workers=True)
    network.settle(480)
    inbox.rename(network.folder / "away")
    wait_until(lambda: network.value("SELECT state FROM station_status") == "failing")
    assert "cannot read the folder" in network.command("status", "--check", status=1).stdout
    deliver(network, range(4, 8))
    network.settle(960)
    deliver(network, range(8, 16))
    assert finished(network) == undisturbed
    assert network.value("SELECT state FROM station_status") == "stale"


def silent_file(network):
    """A file in the inbox whose changes send the inbox no event, as on a network mount."""
    (target := network.folder / "elsewhere").touch()
    (network.inbox() / "link").symlink_to(target)
    return target


def test_polling_finds_what_sends_no_event(network, undisturbed):
    target = silent_file(network.configure({"a": {"poll_interval": 0.5}}))
    network.start(workers=True)
    wait_until(lambda: network.rows("SELECT FROM ingested_files WHERE state = 'empty'"))
    target.write_bytes(b"".join(HOURS))
    assert finished(network) == undisturbed


def test_clock_that_steps_back_and_forth(network, undisturbed):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    if library is None:
        pytest.skip("libfaketime is not installed")
    (clock := network.folder / "clock").write_text("+0")
    env = {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(clock),
        "FAKETIME_CACHE_DURATION": "1",
        **WALL_CLOCK_ONLY,
    }
    target = silent_file(network.configure(rescan_interval=0.5))
    network.start(env=env, workers=True)
    for steps, (offset, hours) in enumerate((("-5h", 8), ("+7168d", 16)), 1):
        clock.write_text(offset)
        wait_until(lambda steps=steps: len(network.events("the clock stepped")) >= steps)
        target.write_bytes(b"".join(HOURS[:hours]))
        network.settle(hours * 120)
    assert network.contents() == undisturbed


@pytest.mark.parametrize(
    ("fault", "cause"), [("RAISE 'broken'", "broken"), ("PERFORM pg_sleep(3)", "not done within")]
)
def test_job_that_fails_or_hangs_is_parked_and_retried(network, undisturbed, fault, cause):
    network.configure(["a", "b"], job_timeout=2, job_attempts=3, retry_delay=0.1, workers=2)
    network.start(workers=True)
    network.rows(f"""
        CREATE FUNCTION fault() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF NEW.station_id = 1 AND NEW.time = '2024-06-30 13:00Z' THEN {fault}; END IF;
            RETURN NEW;
        END $$;
        CREATE TRIGGER fault BEFORE INSERT ON ceilonet_store.summary
            FOR EACH ROW EXECUTE FUNCTION fault()
    """)
    for station in "ab":
        deliver(network, station=station)
    wait_until(lambda: network.events("span parked"))
    (a, _) = json.loads(network.command("status", "--json", "--check", status=1).stdout)
    assert (a["state"], a["parked"] >= 1) == ("failing", True)
    assert cause in a["problems"][0]
    wait_until(lambda: network.contents("b") == undisturbed)
    network.rows("DROP TRIGGER fault ON ceilonet_store.summary")
    network.command("retry")
    assert finished(network, stations=2) == undisturbed


def test_file_whose_reading_hangs_is_set_aside(network, undisturbed):
    network.configure(job_timeout=1.5, workers=2).start(workers=True)
    network.rows("""
        CREATE FUNCTION hang() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN PERFORM pg_sleep(2); RETURN NEW; END';
        CREATE TRIGGER hang BEFORE INSERT ON ceilonet_store.profile
            FOR EACH ROW WHEN (NEW.time = '2020-01-01 00:00:30Z') EXECUTE FUNCTION hang()
    """)
    poison = simulated(CL31, start="2020-01-01T00:00:00", hours=0.1)
    (network.inbox() / "poison").write_bytes(cl31_log(poison))
    failed = wait_until(lambda: network.rows("SELECT reason FROM ingested_files"))
    assert failed == [("reading it failed: not done within 1.5 s",)]
    deliver(network)
    assert finished(network) == undisturbed


def test_two_daemons_and_another_site_share_a_database(new_network, new_database, undisturbed):
    here = new_network(new_database("template0")).configure()
    there = new_network(here.url).configure(["b"])
    for network in (here, here, there):
        network.start(wait=False, workers=True)
    wait_until(
        lambda: len(here.events("database connected") + there.events("database connected")) == 3
    )
    deliver(there, station="b")
    with (here.inbox() / "log").open("ab") as log:
        for hour in HOURS:
            log.write(hour)
            log.flush()
            (here.inbox() / "log").open("ab").close()
            time.sleep(0.05)
    assert finished(here, stations=2) == there.contents("b") == undisturbed
    assert here.value("SELECT profiles FROM ingested_files WHERE station = 'a'") == len(SIM)
    assert not [event for event in here.events() + there.events() if event["level"] == "error"]


def test_older_daemon_refuses_a_newer_schema(network):
    daemon = network.start(workers=True)
    network.rows("UPDATE ceilonet_store.alembic_version SET version_num = '9999'")
    assert daemon.wait(30) == 1
    assert "newer than this release" in network.once(status=1).stderr


def test_systemd_and_prometheus_are_kept_informed(network):
    port = free_port()
    network.configure(http=f"127.0.0.1:{port}")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0ceilonet-{port}")
        systemd.settimeout(60)
        network.start(env={"NOTIFY_SOCKET": f"@ceilonet-{port}"}, workers=True)
        assert systemd.recv(99) == b"READY=1"
        assert systemd.recv(99).startswith(b"WATCHDOG=1")
    (network.inbox() / "log").write_bytes(HOURS[0].replace(b"L0016", b"L0017", 1))
    text = wait_until(lambda: "data_age_seconds{" in (t := get(port, "/metrics")[1]) and t)
    for line in (
        'ceilonet_profiles_total{station="a"} 119.0',
        'ceilonet_rejected_records_total{station="a"} 1.0',
        'ceilonet_station_state{state="stale",station="a"} 1.0',
        'ceilonet_job_seconds_count{job="ingest",kind="ingest"}',
    ):
        assert line in text
