"""Telegrams from a server on loopback and from a pseudo-terminal."""

import os
import random
import re
import socket
import subprocess
import time
import tty
from dataclasses import replace
from pathlib import Path
from shutil import which

import numpy as np
import pytest

from ceilonet.simulation import CL31, cl31_log
from tests.jobs.test_undo import log, problems
from tests.readers.test_rotation import cut
from tests.support import ROOT, free_port, query, simulated, wait_until


def telegrams(count):
    """Return telegrams as an instrument sends them. Each has its own cloud base."""
    lidar = replace(CL31, gates=300)
    each = (
        simulated(lidar, "stratus", hours=1 / 120, cloud_base=300 + 30 * n) for n in range(count)
    )
    return [re.search(b"\x01.*\x04\r\n", cl31_log(sim), re.S)[0] for sim in each]


def send(write, data, seed):
    chance = random.Random(seed)
    for piece in cut(data, chance.sample(range(1, len(data)), 12)):
        write(piece)
        time.sleep(chance.choice([0, 0, 0, 0.01, 0.25]))


def assert_stored_once_in_order(network, count, start):
    network.settle(count)
    bases = network.column("cloud_base", "firmware_m", "a")
    assert len(bases) == count
    assert (np.diff(bases) > 0).all()
    first = network.value("SELECT extract(epoch FROM min(time))::float8 FROM cloud_base")
    assert start - 1 <= first <= time.time()


def logged(network):
    return sum(path.read_bytes().count(b"\x04") for path in network.inbox().glob("*.log"))


@pytest.mark.slow
def test_no_telegram_is_lost_through_dropped_connections_and_an_outage(network, server):
    sent, start, name = telegrams(40), time.time(), network.value("SELECT current_database()")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        source = f"socket://127.0.0.1:{listener.getsockname()[1]}"
        network.configure({"a": {"source": source, "timezone": "Asia/Tokyo"}})
        daemons = [network.start()]
        with listener.accept()[0] as line:
            daemons.append(network.start())
            send(line.sendall, b"noise" + b"".join(sent[:10]) + sent[10][:700], 1)
            listener.settimeout(1)
            with pytest.raises(TimeoutError):  # The second daemon leaves the line alone.
                listener.accept()
            listener.settimeout(60)
        query(server.url, f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        query(
            server.url,
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s",
            name,
        )
        with listener.accept()[0] as line:
            line.sendall(b"".join(sent[10:20]))  # These arrive in one burst, as the line opens.
        with listener.accept()[0] as line:
            send(line.sendall, b"".join(sent[20:30]), 2)
            wait_until(lambda: logged(network) == 30)
            query(server.url, f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
            daemons[0].kill()
            with listener.accept()[0] as other:
                send(other.sendall, b"".join(sent[30:]), 3)
                assert_stored_once_in_order(network, 40, start)
    assert network.value("SELECT sum(rejected) FROM ingested_files") == 1


def test_serial_device_is_reported_while_it_is_missing_and_then_logged(network):
    device, start = network.folder / "ttyS9", time.time()
    network.configure({"a": {"source": str(device), "baud_rate": 9600}}).start()
    wait_until(
        lambda: "cannot log the source" in str(network.rows("SELECT problems FROM station_status"))
    )
    instrument, port = os.openpty()
    tty.setraw(port)
    device.symlink_to(os.ttyname(port))
    with os.fdopen(instrument, "wb", buffering=0) as line, os.fdopen(port):
        send(line.write, b"".join(telegrams(8)), 4)
        assert_stored_once_in_order(network, 8, start)
        wait_until(lambda: "source" not in problems(network))


@pytest.mark.slow
@pytest.mark.skipif(not which("rclone"), reason="rclone is not installed")
def test_manuals_recipe_fetches_files_by_sftp(network, tmp_path):
    (remote := tmp_path / "server" / "outgoing").mkdir(parents=True)
    (remote / "1.dat").write_bytes(log())
    port, environment = (
        free_port(),
        os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)},
    )
    serve = "serve", "sftp", remote.parent, f"--addr=127.0.0.1:{port}", "--user=u", "--pass=p"
    obscured = subprocess.check_output(["rclone", "obscure", "p"], text=True).strip()
    keys = {"TYPE": "sftp", "HOST": "127.0.0.1", "PORT": str(port), "USER": "u", "PASS": obscured}
    environment |= {f"RCLONE_CONFIG_HUB_{key}": value for key, value in keys.items()}
    (recipe,) = re.findall(
        r"^    (rclone copy .*)", Path(ROOT, "docs/network.md").read_text(), re.M
    )
    command = recipe.replace("/srv/ceilometer/hub", str(network.inbox())).split()
    network.start()
    with subprocess.Popen(["rclone", *serve, "--dir-cache-time=0"], env=environment) as process:
        try:
            wait_until(lambda: not subprocess.run(command, env=environment).returncode)
            network.settle(60)
            (remote / "1.dat").write_bytes(log() + log("10:30:00"))
            subprocess.run(command, env=environment, check=True)
            network.settle(120)
        finally:
            process.kill()
    assert network.rows("SELECT state, profiles FROM ingested_files") == [("ok", 120)]
