"""Simulated weeks of one station through the daemon, for a test and a benchmark."""

from dataclasses import replace

import numpy as np

from ceilonet.simulation import CHM15K, ElevatedLayer, write_chm15k
from tests.support import per_interval, simulated

START = np.datetime64("2024-02-01T00:00:00")
WEATHER = ("clear", "clear", "cumulus", "stratus", "stratus", "rain", "fog", "cirrus")


def constants(days):
    """The nominal 3e11 is 40 % too high at first. Each of two modules loses 0.2 % a day."""
    return np.outer([3e11 / 1.4, 3.6e11], 0.998 ** np.arange(days // 2)).ravel()


def run(network, seed, days=60, settling=10):
    """`settling` is the days after each module's start that do not count."""
    constant, half, step_s = constants(days), days // 2, 300
    random, truth = np.random.default_rng(seed), []
    # What a site gets wrong every night: its air's density, its aerosol's ratio, and haze aloft.
    altitude, usual_ratio, haze = (
        random.normal(100, 150),
        random.normal(43, 7),
        random.uniform(0, 5e-8),
    )
    network.configure({"a": {"auto_calibrate": True, "altitude": round(altitude)}}, workers=2)
    for day in range(days):
        lidar = replace(
            CHM15K,
            gates=700,
            constant=constant[day],
            serial="TUB1" if day < half else "TUB2",
            offset=random.uniform(-4e-10, 4e-10),
        )
        aloft = ElevatedLayer(*random.uniform((2200, 300, 3e-8), (5000, 700, 3e-7)))
        scene = {"elevated_layer": aloft if random.random() < 0.4 else None, "step_s": step_s}
        scene |= {"lidar_ratio": max(random.normal(usual_ratio, 7), 20), "seed": 100 * seed + day}
        scene["free_backscatter"] = haze * random.lognormal(0, 0.5)
        sim = simulated(lidar, random.choice(WEATHER), str(START + 86_400 * day), 24, **scene)
        write_chm15k(sim, network.inbox() / f"{day}.nc")
        particles = [np.interp(435, sim.height, profile) for profile in sim.particle_backscatter]
        truth.append(per_interval(np.array(particles), 300 // step_s))
    network.once(timeout=900)

    sql = """
        SELECT constant, constant_uncertainty, aerosol, uncertainty
        FROM backscatter JOIN provenance USING (provenance) WHERE height_m = 435 ORDER BY time
    """
    used, stated, aerosol, spread = np.array(network.rows(sql), float).T
    day = np.arange(days).repeat(288)
    settled, true = day % half >= settling, constant[day]
    seen, truth = settled & np.isfinite(aerosol), np.concatenate(truth)
    found = {
        "constant error": np.sqrt(np.mean((used / true - 1)[settled] ** 2)),
        "greatest constant error": np.abs(used / true - 1)[settled].max(),
        "stated for the constant": np.median((stated / used)[settled]),
        "stated for backscatter": np.median((spread / aerosol)[seen]),
        "backscatter error": np.sqrt(np.mean((aerosol / truth - 1)[seen] ** 2)),
    }
    for sigmas in (1, 2):
        found[f"constant within {sigmas} sigma"] = (np.abs(used - true) <= sigmas * stated)[
            settled
        ].mean()
        found[f"backscatter within {sigmas} sigma"] = (np.abs(aerosol - truth) <= sigmas * spread)[
            seen
        ].mean()
    nights = network.value(
        "SELECT count(*) FROM calibration WHERE accepted AND method = 'rayleigh'"
    )
    return {k: round(float(v), 3) for k, v in found.items()} | {
        "nights": nights,
        "status": network.command("status").stdout,
    }
