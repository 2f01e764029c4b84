"""Figures of docs/accuracy.md. The first argument names a function, as in `mlh [SEED DAYS]`."""

import sys
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.common import site
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context
from ceilonet.readers import ancillary
from ceilonet.retrieval import chain
from ceilonet.simulation import CHM15K, CL31, CS135
from tests.calibration.test_methods import attempt, clear_night
from tests.retrieval.test_chain import DAY, backscatter_errors
from tests.scenarios import faults, scoring, seasons
from tests.scenarios.ancillary import write_model
from tests.support import as_profiles, per_interval, retrieve, simulated


def mlh(first=2000, days=60):
    for lidar in (CHM15K, CL31):
        found = scoring.days(lidar, range(first, first + days), provisional_every=7)
        truth, seen, day = found["truth"], found["visible"], found["day"]
        print(f"{lidar.name}: the layer can be seen in {seen.mean():.0%} of {len(seen)} intervals")
        rows = [(name, found[name], seen) for name in ("mlh", "mlh_wavelet", "mlh_peak")]
        rows += [("provisional", found["provisional"], seen & found["sampled"])]
        for name, values, chosen in [*rows, ("mlh, seen or not", found["mlh"], seen | True)]:
            for label, own in (("day", chosen & day), ("night", chosen & ~day)):
                error, share = scoring.rmse(values, truth, own), np.isfinite(values[own]).mean()
                print(f"  {name}, {label}: {error:.0f} m, {share:.0%}")
        error, spread = np.abs(found["mlh"] - truth), found["mlh_uncertainty"]
        within = (error <= 2 * spread)[np.isfinite(error)].mean()
        print(f"  within 2 sigma {within:.0%}, median uncertainty {np.nanmedian(spread):.0f} m")
        top = np.nanmedian(np.abs(found["aerosol_top"] - found["top"]))
        print(f"  aerosol top: median error {top:.0f} m")
        if lidar is CHM15K:
            print(
                f"  layers below 180 m with a value: {np.isfinite(error[truth < 180]).mean():.0%}"
            )


def smooth():
    scales, found = (300, 500, 800, 1200, 2000, np.inf), []
    cases = product((CHM15K, CL31, CS135), scales, (0, 1e-7), (2e-7, 6e-7, 2e-6))
    for seed, (lidar, *air) in enumerate(cases, 20_000):
        noise = lidar.noise * (0.5, 1, 1, 2, 4)[seed % 5]
        lidar = replace(lidar, gates=int(6000 / lidar.gate_m), noise=noise)
        found.append(np.isfinite(retrieve(scoring.smooth_day(lidar, *air, seed)).intervals.mlh))
    days = np.any(found, axis=1).sum()
    print(
        f"a height in {np.sum(found)} of {np.size(found)} intervals, on {days} of {len(found)} days"
    )


def calibration():
    nights = [clear_night(seed) for seed in range(100, 160)]
    errors = [
        (attempt("rayleigh", sim).constant or np.nan) / sim.lidar.constant - 1 for sim in nights
    ]
    rms, bias = np.sqrt(np.nanmean(np.square(errors))), np.nanmean(errors)
    print(f"rayleigh: {np.isfinite(errors).sum()} of 60 nights, rms {rms:.1%}, bias {bias:.1%}")
    for seed in range(2, 10):
        with site() as network:
            found = seasons.run(network, seed)
        print({key: value for key, value in found.items() if key != "status"})


def overlap():
    for name, (lidar, low, high) in faults.OVERLAPS.items():
        found = []
        for seed in range(30, 35):
            weathers = ("clear", "cumulus", "clear", "stratus", "clear")
            sims = faults.days(lidar, seed=seed, weathers=weathers, unevenness=0.06)
            runs = faults.processed(sims[-1:], learn_overlap=False), faults.processed(sims)
            errors = (
                faults.errors(sims[-1], r.intervals.aerosol_backscatter, low, high) for r in runs
            )
            found.append([np.median(np.abs(error)) for error in errors])
        (before, after), worst = np.mean(found, axis=0), np.max(found, axis=0)[1]
        print(f"| {name} | {low}-{high} m | {before:.0%} | {after:.1%} | {worst:.1%} |")


def clouds():
    for lidar in (CHM15K, CL31):
        sim = simulated(lidar, seed=40, **DAY)
        errors = backscatter_errors(sim, retrieve(sim))
        print(
            f"{lidar.name} backscatter, median and 90th:",
            np.nanpercentile(errors, (50, 90)).round(3),
        )
        sims = [simulated(lidar, "cumulus", seed=seed, **DAY) for seed in (41, 42, 43)]
        found = np.hstack([np.isfinite(retrieve(sim).clouds.cbh) for sim in sims])
        cloudy = np.hstack([np.isfinite(sim.cloud_base) for sim in sims])
        print(f"cumulus: found {found[cloudy].mean():.1%}, false {found[~cloudy].mean():.2%}")
    scenes = list(product((60, 90, 150, 250, 400, 600), ((40, 0.03), (120, 0.015), (200, 0.02))))
    for mist, eta in ((0, ()), (1e-3, ()), (2e-3, ()), (0, ((250, 0.934), (1125, 0.823)))):
        errors = []
        for lidar, (base, (ramp, extinction)) in product((CHM15K, CL31, CS135), scenes):
            cloud = {"cloud_base": base, "cloud_ramp": ramp, "cloud_extinction": extinction}
            lidar = replace(lidar, multiple_scattering=eta)
            sim = simulated(lidar, "stratus", hours=1 / 6, mist=mist, seed=base + 1, **cloud)
            errors.append(
                [
                    retrieve(sim, lidar.constant * k).clouds.cbh_sor - sim.sor_base
                    for k in (1, 0.7, 1.3)
                ]
            )
        errors = np.array(errors).reshape(3, len(scenes), 3, -1)
        within = ", ".join(f"{share:.0%}" for share in (np.abs(errors) <= 15).mean(axis=(0, 1, 3)))
        apart = np.nanmax(np.ptp(errors[:, :, 0], axis=0))
        print(
            f"mist {mist:g}, eta {eta}: {within} within 15 m (C x 1, 0.7, 1.3); {apart:.0f} m apart"
        )


def vapour():
    """Print the median error of a CL31's particle backscatter at 300-1000 m, with noise."""
    for humidity in (0.003, 0.012, 0.018):
        sim = simulated(CL31, start="2024-06-15T00:00:00", hours=24, humidity=humidity, seed=77)
        truth = per_interval(sim.particle_backscatter[:, 30:99]).reshape(288, -1, 3).mean(axis=2)
        for label, factor in (("assumed", 0), ("model", 1), ("model 15 % too dry", 0.85)):
            with tempfile.TemporaryDirectory() as folder:
                path = write_model(Path(folder, "model.nc"), humidity=humidity * factor)
                model = tuple(one.profile for one in ancillary.read(path).forecasts if factor)
            station = Station(calibration_constant=CL31.constant)
            found = chain.run([as_profiles(sim)], station, Context(soundings=model)).intervals
            error = found.aerosol_backscatter[:, 10:33] / truth - 1
            bias, share = np.nanmedian(error), np.isfinite(error).mean()
            print(f"{humidity * 1e3:g} g m-3, {label}: {bias:+.1%}, coverage {share:.0%}")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (mlh, smooth, calibration, overlap, clouds, vapour)}
    jobs[sys.argv[1]](*map(int, sys.argv[2:]))
