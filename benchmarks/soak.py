"""Thirty simulated days at speed through the daemon, with random faults."""

import random
import sys
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil

from benchmarks import live
from benchmarks.common import machine, site
from ceilonet.simulation import CHM15K, CL31, WEATHERS
from tests.support import simulated, wait_until

LIDARS = {"a": replace(CHM15K, gates=400), "b": replace(CL31, gates=385)}


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def main(days=30):
    print(machine())
    chance, faults, usage = random.Random(1), [], []
    with site() as network:
        network.configure(dict.fromkeys(LIDARS, live.PLACE | {"auto_calibrate": False}), workers=2)
        daemon, late, start = network.start(), [], time.perf_counter()
        for day in range(days):
            for name, lidar in LIDARS.items():
                sim = simulated(
                    lidar,
                    chance.choice(WEATHERS),
                    str(np.datetime64("2024-05-20") + day),
                    24,
                    seed=day,
                )
                late += [(sim[h * 120 :][:120], name, f"{day}-{h}") for h in range(24)]
            chance.shuffle(late)
            for part, name, label in late[6:] + chance.sample(late, 2):
                path = live.write(part, network.folder, f"{label}-{chance.getrandbits(32)}")
                path.rename(network.inbox(name) / path.name)
            late = (
                late[:6]
                if day < days - 1
                else [live.write(p, network.inbox(n), i) for p, n, i in late[:6]]
            )
            time.sleep(chance.random())
            # The daemon itself lives through the last two thirds, in which leaks would show.
            faults.append(
                chance.choice(["worker", "database", "inbox"] + ["daemon"] * 2 * (day < days / 3))
            )
            if faults[-1] == "worker":
                kill(psutil.Process(daemon.pid).children()[-1:])
            elif faults[-1] == "database":
                pid = int((network.server.cluster / "postmaster.pid").read_text().split()[0])
                kill([chance.choice(psutil.Process(pid).children())])
            elif faults[-1] == "inbox":
                away = network.inbox().rename(network.folder / "away")
                time.sleep(1)
                away.rename(network.folder / "inbox" / "a")
            else:
                daemon.kill()
                daemon = network.start()
            network.settle(2 * 2880 * (day + 1) - 120 * 6 * (day < days - 1))
            usage.append(wait_until(lambda daemon=daemon: measured(network, daemon)))
        counts = [
            network.value(f"SELECT count(*) FROM {view}") for view in ("housekeeping", "cloud_base")
        ]
        print(
            f"{days} days in {time.perf_counter() - start:.0f} s; faults:",
            {f: faults.count(f) for f in set(faults)},
        )
        print(f"profiles delivered {2 * 2880 * days}, stored {counts[0]}, processed {counts[1]}")
        soaked = [network.contents(name) for name in LIDARS]
        network.close()
        network.command("reprocess", "--from", "2024-01-01", "--to", "2025-01-01", timeout=900)
        print(
            "the same rows as an undisturbed run:", soaked == [network.contents(n) for n in LIDARS]
        )
    for day in sorted({days // 3 + 1, days // 2, 2 * days // 3, days - 1}):
        print(f"day {day + 1}: {usage[day]}")


def measured(network, daemon):
    with suppress(Exception):  # the server or a worker may still be coming back
        return live.resources(network, daemon)
    return None


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
