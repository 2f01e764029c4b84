"""Draw the figures of docs/methods.md and docs/calibration.md."""

import matplotlib.pyplot as plt
import numpy as np

from ceilonet.atmosphere import molecular
from ceilonet.calibration import clear_sky, estimate, methods, standalone
from ceilonet.calibration.attempt import Attempt
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context, Photometry
from ceilonet.model.grid import CELL, centres
from ceilonet.outputs import netcdf
from ceilonet.outputs.plots import diagnostic
from ceilonet.simulation import CHM15K, ElevatedLayer
from tests.scenarios import faults
from tests.support import ROOT, as_profiles, retrieve, simulated

FIGURES = ROOT / "docs" / "figures"
TRUTH = {"color": "black", "linestyle": "--", "linewidth": 1, "label": "True value"}


def candidates():
    sim = simulated(CHM15K, start="2024-06-15T22:00:00", hours=3, night_height=450)
    products = netcdf.to_dataset(retrieve(sim))
    picture = diagnostic.figure(products, np.datetime64("2024-06-15T23:58:00"), 2500)
    picture.savefig(FIGURES / "candidates.png", dpi=75)


def rayleigh(axes):
    night = {"start": "2024-02-01T20:00:00", "hours": 6, "step_s": 150}
    sim = simulated(CHM15K, elevated_layer=ElevatedLayer(2800, 500, 1.5e-7), **night)
    (data,) = methods.calibration_inputs([as_profiles(sim)], Station(), Context(), Photometry())
    profile = clear_sky.mean_profile(data, np.ones(len(sim), bool), 0, "")
    window = clear_sky.cleanest_window(profile, data.source.settings)
    height = centres(len(window.signal), CELL) / 1000
    axes.semilogx(1e6 * window.signal, height, linewidth=0.6, label="Mean signal")
    air = profile.air.backscatter
    air = 1e6 * window.scale * air * np.exp(-2 * molecular.LIDAR_RATIO * CELL * np.cumsum(air))
    axes.semilogx(air, height, color="black", linewidth=1, label="Fitted molecular signal")
    axes.axhspan(*height[window.cells][[0, -1]], color="green", alpha=0.15, label="Chosen window")
    axes.set(title="(a) Rayleigh calibration", xlim=(0.02, 3), ylim=(0, 8))
    axes.set(xlabel="Attenuated backscatter, Mm⁻¹ sr⁻¹", ylabel="Height, km")


def constant_in_force(axes):
    rng, start, day = np.random.default_rng(1), np.datetime64("2024-02-01", "s"), 86_400
    true = 3 * 0.998 ** np.arange(90) * np.where(np.arange(90) < 55, 1, 1.6)
    days = np.flatnonzero(rng.random(90) < 0.4)
    values = true[days] * rng.lognormal(0, 0.06, len(days))
    values[8] *= 0.6
    measurements = [
        estimate.Measurement(n, "CHM15k 1", start + n * day, Attempt("rayleigh", "", c, 0.08, 0.03))
        for n, c in zip(days, values, strict=True)
    ]
    found = estimate.in_force(measurements, Station())
    since = [*((period.start - start).astype(int) / day for period in found.periods), 90]
    constant, error = np.array([(p.constant, p.uncertainty) for p in found.periods]).T
    axes.stairs(constant, since, baseline=None, label="Constant in force")
    low, high = constant * (1 - error), constant * (1 + error)
    axes.stairs(high, since, baseline=low, fill=True, color="C0", alpha=0.2)
    outlier = np.isin(days, list(found.outliers))
    axes.plot(days[~outlier], values[~outlier], ".", color="grey", label="Measurement")
    axes.plot(days[outlier], values[outlier], "x", color="red", label="Outlier")
    axes.plot(true, **TRUTH)
    axes.set(title="(b) The estimate over time", xlabel="Day", ylabel="Constant, 10¹¹")
    axes.set(xlim=(0, 90), ylim=(1, 6))


def overlap(axes):
    lidar = faults.OVERLAPS["a false layer"][0]
    blocks = [as_profiles(sim) for sim in faults.days(lidar, seed=30)]
    learned = standalone.learn_context(blocks, Station()).corrections
    newest = [correction for correction in learned if correction.kind == "overlap"][-1]
    curves, node = newest.curves, newest.typical_node
    axes.plot(np.exp(curves.values[node]), curves.ranges, label="Learned value")
    low, high = (np.exp(curves.values[node] + sign * curves.errors[node]) for sign in (-1, 1))
    axes.fill_betweenx(curves.ranges, low, high, alpha=0.2, linewidth=0)
    ranges, ratio = np.transpose(lidar.overlap_ratio)
    axes.plot(ratio, ranges, **TRUTH)
    axes.set(title="(c) The overlap correction", ylim=(170, 1000))
    axes.set(xlabel="True overlap / manufacturer's overlap", ylabel="Range, m")


def calibration():
    picture, panels = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
    for draw, axes in zip((rayleigh, constant_in_force, overlap), panels, strict=True):
        draw(axes)
        axes.legend(fontsize=8)
    picture.savefig(FIGURES / "calibration.png", dpi=80)


if __name__ == "__main__":
    candidates()
    calibration()
