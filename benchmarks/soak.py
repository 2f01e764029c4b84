"""Files come shuffled and repeated while the daemon, its workers and the server are killed.

`python -m benchmarks.soak [KILLS]`. The rows must then be those of a run that nothing disturbed.
"""

import random
import re
import sys
import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import psutil

from benchmarks import live
from benchmarks.common import machine, site
from ceilonet.model.errors import CeilonetError
from ceilonet.simulation import CHM15K, CL31
from tests.support import simulated, wait_until

LIDARS = {"a": replace(CHM15K, gates=400), "b": replace(CL31, gates=385)}
#: How often each is the victim. A backend's death makes the whole server recover.
VICTIMS = {"worker": 6, "daemon": 2, "backend": 1.5, "server": 0.5}
#: The longest wait for work to be seen and the longest pause after that, s; profiles in a file.
PATIENCE, PAUSE, PROFILES = 4.0, 0.15, 60


def files(network, count, chance):
    """Each station's name and a file, roughly in order of time."""
    made = []
    for name, lidar in LIDARS.items():
        hours = count * PROFILES / 120 / len(LIDARS)
        sim = simulated(
            lidar, "cumulus" if name == "a" else "stratus", "2024-05-30T00:00:00", hours
        )
        for first in range(0, len(sim), PROFILES):
            for copy in range(1 + (chance.random() < 0.05)):
                path = live.write(sim[first:][:PROFILES], network.folder, f"{name}{first}-{copy}")
                made.append(
                    (first + chance.expovariate(1 / 600), name, path.name, path.read_bytes())
                )
    return [file[1:] for file in sorted(made)]


def victims(kind, network, daemon):
    if kind == "daemon":
        return [psutil.Process(daemon.pid)]
    if kind == "worker":
        return [
            p for p in psutil.Process(daemon.pid).children() if "spawn_main" in str(p.cmdline())
        ]
    server = psutil.Process(int((network.server.cluster / "postmaster.pid").read_text().split()[0]))
    return [server] if kind == "server" else server.children()


def restarted(server):
    with suppress(CeilonetError):  # its old backends may not have gone yet
        server.ensure_running()
        return True
    return False


def worked(network, logged):
    with (network.folder / "log").open("rb") as log:
        log.seek(logged)
        return re.search(b"profiles stored|span processed", log.read())


def configured(network):
    # A job whose worker is killed counts as failed, and none is to be given up here.
    stations = dict.fromkeys(LIDARS, live.PLACE)
    return network.configure(stations, workers=2, metar=True, job_attempts=100, retry_delay=0.01)


def main(kills=1000):
    print(machine())
    chance, done, start = random.Random(1), Counter(), time.perf_counter()
    with site() as network, site() as undisturbed:
        coming = files(configured(network), kills, chance)
        daemon, waiting = network.start(), coming[::-1]
        while done.total() < kills:
            while len(waiting) > len(coming) * (1 - (done.total() + 1) / kills):
                name, *file = waiting.pop()
                live.deliver(network, name, file)
            # A kill is to hit work in progress, not a process that is still starting.
            logged, deadline = (network.folder / "log").stat().st_size, time.monotonic() + PATIENCE
            while not worked(network, logged) and time.monotonic() < deadline:
                time.sleep(0.02)
            time.sleep(chance.uniform(0, PAUSE))
            (kind,) = chance.choices(list(VICTIMS), VICTIMS.values())
            with suppress(psutil.Error, OSError, IndexError, ValueError):  # it is still down
                chance.choice(victims(kind, network, daemon)).kill()
                done[kind] += 1
            # The server also ends if the process that recovers it dies. We stand in for systemd.
            time.sleep(0.2 if kind in ("server", "backend") else 0)
            wait_until(lambda: restarted(network.server))
            if kind == "daemon":
                daemon.wait()
                daemon = network.start()
            if done.total() % 100 == 0:
                busy = len(network.events("span processed"))
                print(f"{done.total()} kills, {busy} spans processed", flush=True)
        network.close()
        network.command("retry")
        network.once(timeout=900)
        print(f"{dict(done)} in {time.perf_counter() - start:.0f} s")
        configured(undisturbed)
        for name, *file in coming:
            live.deliver(undisturbed, name, file)
        undisturbed.once(timeout=900)
        soaked, wanted = ([one.contents(n) for n in LIDARS] for one in (network, undisturbed))
        print(f"{sum(rows['cloud_base'][0] for rows in wanted)} profiles")
        print("the same rows as an undisturbed run:", soaked == wanted or (soaked, wanted))
        period = "--from", "2024-05-29", "--to", "2024-07-01"
        print(network.command("verify", *period, timeout=900).stdout)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
