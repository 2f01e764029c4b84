"""The mixing height of simulated days against their truth, for tests and benchmarks."""

from dataclasses import replace

import numpy as np

from ceilonet.calibration import standalone
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context
from ceilonet.model.grid import interval_end
from ceilonet.retrieval import chain
from ceilonet.retrieval.mixing_height import tracker
from ceilonet.simulation.varied import hard_day
from tests.support import as_profiles, per_interval, simulated


def visible(sim, min_height):
    """Where the layer can be seen: above the overlap, in dry air, with an edge of 10 % or cloud."""
    height, particles = per_interval(sim.mlh), per_interval(sim.particle_backscatter)
    zone = 0.8 * np.maximum(60, sim.scene.entrainment * height)
    below, above = (
        np.array(
            [
                np.interp(z, sim.height, p)
                for z, p in zip(height + side * zone, particles, strict=True)
            ]
        )
        for side in (-1, 1)
    )
    cloud = per_interval(np.nan_to_num(sim.cloud_base, nan=1e5))
    edge = ((below - above) / (below + 1e-7) > 0.1) | (np.abs(cloud - height) < 30)
    return (
        edge & (height > min_height + 45) & (per_interval(sim.raining) == 0) & (cloud > height - 30)
    )


def in_usable_signal(height, intervals):
    """Return where a true height is no higher than the usable signal, or there is cloud."""
    return ~(height > intervals.usable_height) | (intervals.cloud_fraction > 0)


def smooth_day(lidar, scale, molecules=0, haze=1e-6, seed=0, **timing):
    """A day's noise on haze that thins by 1/e in `scale` m, and so has no edge anywhere."""
    day = {"start": "2024-06-15T00:00:00", "hours": 24, "step_s": 60, "seed": seed} | timing
    sim = simulated(lidar, **day)
    signal = sim.signal - simulated(replace(lidar, noise=0), **day).signal
    signal += lidar.constant * (haze * np.exp(-sim.height / scale) + molecules)
    return replace(sim, signal=signal)


def provisional(profiles, station, every):
    """What a live station shows when an interval is its newest; NaN for those in between."""
    whole = chain.retrieve([profiles], station, Context())
    found = np.full(len(whole.evidence), np.nan)
    rows = np.arange(every - 1, len(found), every)
    for row in rows:
        newest = chain.retrieve(
            [profiles[max(10 * row - 60, 0) : 10 * row + 10]], station, Context()
        )
        recent = newest.evidence[-4:]
        known = type(recent).joined([whole.evidence[: row + 1 - len(recent)], recent])
        found[row] = tracker.track(known, whole.sources, station, known.time == known.time[-1]).mlh[
            0
        ]
    return found, np.isin(np.arange(len(found)), rows)


def days(lidar, seeds, provisional_every=None):
    """Columns with a row for each interval of these days."""
    columns = []
    for seed in seeds:
        sim = hard_day(replace(lidar, gates=int(5000 / lidar.gate_m)), seed)
        profiles, station = as_profiles(sim), Station()
        products = standalone.run_chain([profiles], station)
        names = ("mlh", "mlh_uncertainty", "mlh_wavelet", "mlh_peak", "mlh_flags", "aerosol_top")
        row = {name: getattr(products.intervals, name) for name in names}
        row |= {"truth": per_interval(sim.mlh), "top": per_interval(sim.aerosol_top)}
        row["day"] = per_interval(sim.sunshine) > 0
        row["visible"] = visible(sim, products.sources[0].settings.min_height)
        row["usable"] = in_usable_signal(row["truth"], products.intervals)
        if provisional_every:
            row["provisional"], row["sampled"] = provisional(profiles, station, provisional_every)
        columns.append(row)
    return {name: np.concatenate([row[name] for row in columns]) for name in columns[0]}


def upward_jumps(height):
    """Return the number of rises of over 600 m between the values of successive intervals."""
    return int((np.diff(height) > 600).sum())


def without_one_interval(profiles, rows):
    """Return the heights (row, interval) without the profiles of each of these intervals."""
    station = Station()
    context = standalone.learn_context([profiles], station)
    whole = chain.run([profiles], station, context).intervals
    heights = np.tile(whole.mlh, (len(rows), 1))
    for height, row in zip(heights, rows, strict=True):
        kept = interval_end(profiles.time, station.interval) != whole.time[row]
        others = np.arange(len(whole)) != row
        height[others] = chain.run([profiles[kept]], station, context).intervals.mlh
    return whole.mlh, heights


def rmse(values, truth, chosen):
    return float(np.sqrt(np.nanmean((values - truth)[chosen] ** 2)))
