"""The mixing height where no edge is plain: under cloud, and in a deep layer's noise."""

from dataclasses import replace

import numpy as np
import pytest

from ceilonet.model.context import Context
from ceilonet.model.flags import Flag
from ceilonet.model.grid import interval_end
from ceilonet.model.settings import Station
from ceilonet.retrieval import chain
from ceilonet.retrieval.mixing_height import evidence, tracker
from ceilonet.simulation import CHM15K, CL31
from tests import scoring
from tests.support import as_profiles, per_interval, retrieve, simulated

AFTERNOON = {"start": "2024-06-15T11:00:00", "hours": 5}
DEEP = {"day_height": 3000, "aerosol_backscatter": 8e-7, "grown_at": 0.3, "residual_depth": 1}


@pytest.mark.parametrize(
    ("noise", "base", "load"), [(1, 3400, 3e-7), (2, 4000, 2e-7), (3, 5200, 3e-7)]
)
def test_cloud_that_floats_over_noise_is_not_the_top(noise, base, load):
    day = {"start": "2024-06-15T04:00:00", "hours": 14, "step_s": 150, "seed": 3}
    scene = {"cloud_base": base, "aerosol_backscatter": load, "day_height": 1900}
    sim = simulated(replace(CL31, noise=noise), "stratus", **day, **scene)
    error = retrieve(sim).intervals.mlh - per_interval(sim.mlh, 2)
    assert not (error > 700).any()
    assert (np.abs(error[:48]) < 150).mean() > 0.9  # the morning's top is plain


def test_high_cloud_that_haze_reaches_is_the_top():
    scene = DEEP | {"cloud_base": 3200, "day_height": 4200}
    sim = simulated(replace(CHM15K, gates=400), "stratus", **AFTERNOON, **scene)
    intervals = retrieve(sim).intervals
    assert (np.abs(intervals.mlh - per_interval(sim.mlh)) < 150).mean() > 0.9
    assert (intervals.mlh_flags & Flag.CLOUD_TOPPED != 0).mean() > 0.9


def test_ragged_cumulus_over_swelling_haze_is_the_top():
    sim = simulated(replace(CHM15K, gates=330), **AFTERNOON, step_s=300)
    random, height = np.random.default_rng(2), sim.height
    base = random.uniform(1300, 1900, (len(sim), 1))
    plumes = random.normal(1, 0.1, base.shape) ** np.minimum(height / 900, 1)
    haze = 3e-7 * (2 - np.exp(-height / 400) + 2 * np.exp((height - 1900) / 300)) * plumes
    cloud = 2e-4 * np.exp(-np.abs(height - base) / 40)
    noise = random.normal(0, 5e-9, haze.shape) * (height / 1000) ** 2
    sim.signal[:] = sim.lidar.constant * (np.where(height < base, haze, cloud) + noise)
    error = retrieve(sim).intervals.mlh - base[:, 0]
    assert (np.abs(error) < 100).mean() > 0.7
    assert not (error < -400).any()


def test_deep_top_shows_over_hours_where_no_half_hour_shows_it():
    sims = [simulated(CL31, **AFTERNOON, **DEEP, step_s=150, seed=seed) for seed in range(3)]
    error = np.hstack([retrieve(sim).intervals.mlh - per_interval(sim.mlh, 2) for sim in sims])
    assert np.isfinite(error).mean() > 0.75
    assert np.sqrt(np.nanmean(error**2)) < 200


def test_hours_beyond_the_memory_do_not_bear_on_a_deep_top():
    sim = simulated(CL31, start="2024-06-15T08:00:00", hours=9, step_s=150, **DEEP)
    found = chain.retrieve([as_profiles(sim)], Station(), Context())
    whole, ends = tracker.track(found.evidence, found.sources), found.evidence.time[11::12]
    hours = [
        tracker.track(found.evidence, found.sources, interval_end(t[None], 3600)) for t in ends
    ]
    np.testing.assert_array_equal(np.hstack([hour.mlh for hour in hours]), whole.mlh)
    assert np.isfinite(whole.mlh[-48:]).mean() > 0.5


@pytest.mark.parametrize("smoothing", [150, 300])
def test_noise_that_is_worked_back_is_the_signals_scatter(smoothing):
    white = replace(CHM15K, gates=400, noise=15)
    profiles = as_profiles(scoring.smooth_day(white, np.inf)[600:840])
    found = chain.retrieve([profiles], Station(overrides={"peak_smoothing": smoothing}), Context())
    noise = evidence.noise_of_signal(found.evidence, found.sources[0].settings)[:, 100:130]
    assert 0.7 < np.std((found.evidence.signal[:, 100:130] - 1) / noise) < 1.1
