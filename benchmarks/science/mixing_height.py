"""Figures of the mixing layer height: `python -m benchmarks.science.mixing_height NAME`.

`real` scores this checkout and release 0.2.1 on real days, and `climates` and `continuity` score it
on simulated days. `calibration` shows which constants of the decoder fit the real references best.
`figure` draws docs/figures/mixing_height.png.
"""

import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import ceilonet
from ceilonet.atmosphere import sun
from ceilonet.calibration import standalone
from ceilonet.model.configuration.station import Station
from ceilonet.model.configuration.weights import built_in
from ceilonet.model.context import Context
from ceilonet.model.grid import BIN_CENTRES, BIN_EDGES, nearest
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import read_file
from ceilonet.retrieval import chain
from ceilonet.retrieval.mixing_height import decoder, tracker
from ceilonet.simulation import CHM15K, CL31
from ceilonet.simulation.climates import CLIMATES
from ceilonet.simulation.varied import hard_day
from tests.scenarios import climates, scoring
from tests.scenarios.ancillary import read_references
from tests.support import COMMAND, ROOT, SAMPLES, as_profiles, per_interval
from tests.test_upgrade import RELEASES

#: Real days, each with the file of its STRATfinder heights.
REFERENCED = {
    "days/palaiseau_raw.nc": "days/palaiseau_stratfinder.csv",
    "days/palaiseau_corrected.nc": "days/palaiseau_stratfinder.csv",
    "days/cabauw.nc": "days/cabauw_stratfinder.csv",
    "skies/bochum.nc": "skies/bochum_stratfinder.csv",
}
LAMONT, LAMONT_LAUNCH = "weather/arm_lamont_ceilometer.nc", np.timedelta64(5 * 60 + 32, "m")
OTHERS = (
    *("days/karlov_raw.nc", "days/L2_0-20000-0-10393_020230425.nc", LAMONT),
    *("skies/hamburg_20240329.nc", "skies/chicago_20230607.nc", "weather/crested_butte.nc"),
    *("eprofile/L2_0-20000-001492_A20210909.nc", "eprofile/L2_0-20000-006735_A20210908.nc"),
    *("eprofile/L2_0-20000-0-06610_A20260225.nc", "eprofile/L2_0-20000-0-06602_A20260220.nc"),
    "eprofile/L2_0-756-4-EERLCL61_A20260414.nc",
)
FIRST_SEED = 90_000  # Days from this seed on were used in no test, training or choice.


def paired(products, name):
    """Return a day's products at its reference heights, those heights, and whether it is day."""
    reference, time = read_references([SAMPLES / REFERENCED[name]])[0], products["time"].values
    rows = nearest(time, reference.time)
    kept = np.isfinite(reference.height) & (
        abs(time[rows] - reference.time) <= np.timedelta64(10, "m")
    )
    place = float(products["latitude"]), float(products["longitude"])
    day = sun.elevation(time[rows[kept]], *place) > 0
    return products.isel(time=rows[kept]), reference.height[kept], day


def cells(pairs, truth):
    error, sigma = np.abs(pairs["mlh"].values - truth), pairs["mlh_uncertainty"].values
    shares = error <= 200, np.isfinite(error), (error > 200) & (error > 3 * sigma)
    return ", ".join(f"{100 * share.mean():.0f}" for share in shares)


def real():
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASES["0.2.1"][0]], cwd=ROOT)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
        for code, name in product((ROOT, folder), (*REFERENCED, *OTHERS)):
            command = [*COMMAND, "process", SAMPLES / name, "-o", output := Path(folder, "out.nc")]
            options = {"cwd": code, "env": os.environ | {"PYTHONPATH": str(code)}}
            subprocess.run(command, check=True, capture_output=True, **options)
            found.setdefault(name, []).append(xr.load_dataset(output).drop_dims("profile_time"))
    print("Within 200 m, with a value, and wrong yet sure, in %: this checkout | 0.2.1")
    everything = []
    for name in REFERENCED:
        (new, truth, day), (old, *_) = (paired(products, name) for products in found[name])
        everything.append((new, old, truth))
        for label, own in (("day", day), ("night", ~day)):
            scores = " | ".join(cells(pairs.isel(time=own), truth[own]) for pairs in (new, old))
            print(f"| {Path(name).stem}, {label} | {own.sum()} | {scores} |")
    *releases, truths = zip(*everything, strict=True)
    names, truth = ["mlh", "mlh_uncertainty"], np.hstack(truths)
    joined = [xr.concat([day[names] for day in days], "time") for days in releases]
    print(f"| All | {len(truth)} | {' | '.join(cells(pairs, truth) for pairs in joined)} |")
    lower, upper = (np.hstack([d[n] for d in releases[0]]) for n in ("mlh_lower", "mlh_upper"))
    inside = ((lower <= truth) & (truth <= upper))[np.isfinite(lower)]
    print(f"Between the 10th and 90th percentiles: {inside.mean():.0%}")
    for number, release in enumerate(("this checkout", "0.2.1")):
        days = {Path(name).stem[:24]: products[number] for name, products in found.items()}
        sigma = np.hstack([day["mlh_uncertainty"] for day in days.values()])
        print(
            f"{release}: uncertainty", np.nanpercentile(sigma, (50, 90)).round(), "m at 50 and 90 %"
        )
        for name, day in days.items():
            height = day["mlh"].values
            jumps = scoring.upward_jumps(height), scoring.upward_jumps(height[np.isfinite(height)])
            print(f"  {name}: coverage {np.isfinite(height).mean():.0%}, jumps (over gaps) {jumps}")
        lamont = found[LAMONT][number]
        launch = lamont["time"].values[-1].astype("M8[D]") + LAMONT_LAUNCH
        near = lamont.sel(time=launch, method="nearest")
        print(f"  Lamont at the launch: {near['mlh']:.0f} +- {near['mlh_uncertainty']:.0f} m")


def simulated_climates(days=12):
    print("Within 150 m and wrong yet sure where the top is in usable signal; its share")
    for climate in (*CLIMATES, "hard days"):
        row = []
        for lidar in (CHM15K, CL31):
            if climate in CLIMATES:
                found = climates.run(
                    lidar, climate, range(FIRST_SEED, FIRST_SEED + days), step_s=60
                )
                usable = found["usable"] & np.isfinite(found["truth"])
            else:
                found = scoring.days(lidar, range(FIRST_SEED, FIRST_SEED + 40))
                usable = found["visible"] & found["usable"]
            truth = np.where(usable, found["truth"], np.nan)
            within, _, wrong = climates.scores(found["mlh"], found["mlh_uncertainty"], truth)
            share = usable.sum() / np.isfinite(found["truth"]).sum()
            row.append(f"{100 * within:.0f} | {100 * wrong:.1f} | {100 * share:.0f}")
        print(f"| {climate} | {' | '.join(row)} |", flush=True)


def continuity(days=20):
    seeds = [seed for seed in range(FIRST_SEED, FIRST_SEED + days) if seed % 10 < 6]  # Fair days.
    for lidar in (CHM15K, CL31):
        heights, changes, lost = [], [], []
        for seed in seeds:
            profiles = as_profiles(hard_day(climates.up_to(lidar, 5000), seed))
            rows = np.random.default_rng(seed).integers(288, size=8)
            whole, changed = scoring.without_one_interval(profiles, rows)
            heights.append(whole)
            changes += np.nanmax(np.abs(changed - whole), axis=1).tolist()
            lost += (np.isnan(changed) & np.isfinite(whole)).sum(axis=1).tolist()
        steps, jumps = np.abs(np.diff(heights)), sum(map(scoring.upward_jumps, heights))
        print(
            f"{lidar.name}, {len(seeds)} days: {jumps} jumps; mean step {np.nanmean(steps):.0f} m,"
            f" at whole hours {np.nanmean(steps[:, 11::12]):.0f} m. Of {len(changes)} removals,"
            f" {np.sum(np.array(changes) > 60)} change a height by over 60 m (at most"
            f" {max(changes):.0f} m), and {np.count_nonzero(lost)} withhold one"
        )


def calibration():
    """Print each site's mean log density at the references. It is greatest for the best fit."""
    days = []
    for name in REFERENCED:
        blocks = read_file(SAMPLES / name, ReadOptions()).blocks
        found = chain.retrieve(blocks, Station(), standalone.learn_context(blocks, Station()))
        pairs, truth, _ = paired(ceilonet.process(ceilonet.read(SAMPLES / name)), name)
        rows = np.searchsorted(found.evidence.time, pairs["time"].values.astype("M8[s]"))
        days.append((found, rows, np.searchsorted(BIN_EDGES, truth) - 1))
    for constants in product((1, 1.25, 1.5, 2), (0.1, 0.25, 0.5), (0.1, 1, 2)):
        decoder.TEMPERATURE, decoder.DOUBT, decoder.BLUR = constants
        scores = []
        for found, rows, bins in days:
            evidence, source = found.evidence, found.sources[0]
            top, _ = tracker.probabilities(evidence, evidence.time, source, built_in())
            scores.append(np.log(top[rows, bins] / np.diff(BIN_EDGES)[bins]).mean())
        print("temperature, doubt, blur:", constants, np.round(scores, 2), f"{np.mean(scores):.3f}")


def figure(seed=FIRST_SEED + 4):
    sim = hard_day(climates.up_to(CHM15K, 5000), seed)
    found = chain.retrieve([as_profiles(sim)], Station(), Context())
    evidence, hours = found.evidence, np.arange(1, len(found.evidence) + 1) / 12
    top, _ = tracker.probabilities(evidence, evidence.time, found.sources[0], built_in())
    track = tracker.track(evidence, found.sources, Station())
    picture, (above, below) = plt.subplots(2, figsize=(9, 5), sharex=True, layout="constrained")
    most = np.nanpercentile(evidence.backscatter[:, :60], 97)
    mesh = above.pcolormesh(hours, BIN_CENTRES, evidence.backscatter.T, vmin=0, vmax=most)
    picture.colorbar(mesh, label="Backscatter, Mm⁻¹ sr⁻¹")
    density = 1000 * top.T / np.diff(BIN_EDGES)[:, None]
    mesh = below.pcolormesh(
        hours, BIN_CENTRES, density, norm="log", vmin=0.01, vmax=10, cmap="Blues"
    )
    picture.colorbar(mesh, label="Probability of the top, km⁻¹")
    below.plot(hours, per_interval(sim.mlh), "k--", linewidth=1, label="True height")
    below.plot(hours, track.mlh, ".", color="#ff6b1a", markersize=3, label="Retrieved height")
    below.legend(loc="upper left")
    below.set_xlabel("Hour, UTC")
    for axes in (above, below):
        axes.set(ylim=(0, 3000), ylabel="Height, m")
    picture.savefig(ROOT / "docs" / "figures" / "mixing_height.png", dpi=100)


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (real, continuity, calibration, figure)}
    (jobs | {"climates": simulated_climates})[sys.argv[1]](*map(int, sys.argv[2:]))
