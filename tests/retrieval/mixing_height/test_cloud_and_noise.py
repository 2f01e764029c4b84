"""The mixing height where no edge is plain: under cloud, and in a deep layer's noise."""

from dataclasses import replace

import numpy as np
import pytest

from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context
from ceilonet.model.flags import Flag
from ceilonet.model.grid import BIN_CENTRES
from ceilonet.retrieval import chain, rows
from ceilonet.retrieval.mixing_height import peak
from ceilonet.retrieval.mixing_height.edges import Search
from ceilonet.simulation import CHM15K, CL31
from tests.retrieval.helpers import flagged_fraction, mlh_errors, true_mlh, with_signal
from tests.scenarios import faults, scoring
from tests.support import as_profiles, retrieve, simulated

AFTERNOON = {"start": "2024-06-15T11:00:00", "hours": 5}
#: The intervals after the first hour, for which the tracker has earlier evidence.
AFTER_FIRST_HOUR = slice(12, None)
DEEP = {"day_height": 3000, "aerosol_backscatter": 8e-7, "grown_at": 0.3, "residual_depth": 1}


@pytest.mark.parametrize(
    ("noise", "base", "load"), [(1, 3400, 3e-7), (2, 4000, 2e-7), (3, 5200, 3e-7)]
)
def test_cloud_that_floats_over_noise_is_not_the_top(noise, base, load):
    day = {"start": "2024-06-15T04:00:00", "hours": 14, "step_s": 150, "seed": 3}
    scene = {"cloud_base": base, "aerosol_backscatter": load, "day_height": 1900}
    sim = simulated(replace(CL31, noise=noise), "stratus", **day, **scene)
    error, _ = mlh_errors(sim)
    assert not (error > 700).any()
    assert (np.abs(error[:48]) < 150).mean() > 0.9  # the morning's top is plain


def test_high_cloud_that_haze_reaches_is_the_top():
    scene = DEEP | {"cloud_base": 3200, "day_height": 4200}
    sim = simulated(replace(CHM15K, gates=400), "stratus", **AFTERNOON, **scene)
    error, intervals = mlh_errors(sim)
    assert (np.abs(error[AFTER_FIRST_HOUR]) < 150).mean() > 0.95
    assert flagged_fraction(intervals.mlh_flags[AFTER_FIRST_HOUR], Flag.CLOUD_TOPPED) > 0.95
    assert not (np.abs(error) > 200).any()  # In the first hour a value may be missing, not wrong.


def test_ragged_cumulus_over_swelling_haze_is_the_top():
    sim = simulated(replace(CHM15K, gates=330), **AFTERNOON, step_s=300)
    random, height = np.random.default_rng(2), sim.height
    base = random.uniform(1300, 1900, (len(sim), 1))
    plumes = random.normal(1, 0.1, base.shape) ** np.minimum(height / 900, 1)
    haze = 3e-7 * (2 - np.exp(-height / 400) + 2 * np.exp((height - 1900) / 300)) * plumes
    cloud = 2e-4 * np.exp(-np.abs(height - base) / 40)
    noise = random.normal(0, 5e-9, haze.shape) * (height / 1000) ** 2
    sim = with_signal(sim, sim.lidar.constant * (np.where(height < base, haze, cloud) + noise))
    error = retrieve(sim).intervals.mlh - base[:, 0]
    assert (np.abs(error) < 100).mean() > 0.7
    assert not (error < -400).any()


def test_deep_top_shows_over_hours_where_no_half_hour_shows_it():
    sims = [simulated(CL31, **AFTERNOON, **DEEP, step_s=150, seed=seed) for seed in range(3)]
    error = np.array([mlh_errors(sim)[0] for sim in sims])
    assert np.isfinite(error[:, AFTER_FIRST_HOUR]).mean() > 0.9
    assert np.sqrt(np.nanmean(error**2)) < 200


@pytest.mark.slow
def test_top_that_grows_through_the_noise_is_followed():
    morning = {"start": "2024-06-15T06:00:00", "hours": 8, "step_s": 150}
    # The fraction scatters by 0.1 from day to day, so its mean over 16 days is known to 0.025.
    sims = [simulated(CL31, **morning, **DEEP | {"grown_at": 0.6}, seed=seed) for seed in range(16)]
    error = np.hstack([mlh_errors(sim)[0][true_mlh(sim) > 2000] for sim in sims])
    assert (np.abs(error) < 200).mean() > 0.75


def with_unlearnt_background(sign, scale, seed=0):
    """Return the intervals of a day of haze without an edge, plus a CL31's background."""
    lidar = replace(CL31, gates=600)
    sim = scoring.smooth_day(lidar, scale, haze=6e-7, seed=seed, step_s=150)
    background = sign * lidar.constant * np.interp(sim.height, *np.transpose(faults.BACKGROUND))
    intervals = retrieve(with_signal(sim, sim.signal + background)).intervals
    assert np.isfinite(intervals.aerosol_backscatter[:, 10]).all()  # The haze itself is seen.
    return intervals


@pytest.mark.parametrize(("sign", "scale"), [(1, 1000), (-1, 1000), (1, np.inf)])
def test_unlearnt_background_is_no_top(sign, scale):
    intervals = with_unlearnt_background(sign, scale)
    assert np.isnan(intervals.mlh).all()
    assert (intervals.mlh_flags & Flag.NO_LAYER).all()


def test_unlearnt_background_is_no_top_below_the_height_where_it_cancels_the_haze():
    intervals = with_unlearnt_background(-1, np.inf)
    assert ((intervals.mlh_flags & Flag.NO_LAYER != 0) | (intervals.mlh > 3000)).all()
    assert flagged_fraction(intervals.mlh_flags, Flag.NO_LAYER) > 0.75


@pytest.mark.slow
def test_unlearnt_background_is_no_top_where_it_cancels_the_haze():
    for seed in range(12):
        assert np.isnan(with_unlearnt_background(-1, np.inf, seed).mlh).all()


@pytest.mark.parametrize("gates", [1, 3, 6])
def test_noise_of_the_evidence_is_its_scatter_whatever_the_correlation(gates):
    lidar = replace(CL31, noise_kernel=(1 / gates,) * gates)
    profiles = as_profiles(scoring.smooth_day(lidar, np.inf, start="2024-06-15T10:00:00", hours=4))
    found = chain.retrieve([profiles], Station(), Context()).evidence
    # The bins from 3 to 5 km are 100 to 180 m deep, as the wavelet and peak methods' filters are.
    deviation = (found.backscatter - found.backscatter.mean(axis=0)) / found.noise
    scatter = np.std(deviation[:, (BIN_CENTRES > 3000) & (BIN_CENTRES < 5000)])
    assert 0.8 < scatter < 1.25


def test_filters_noise_is_its_scatter_up_to_the_ends_of_the_search():
    white = np.random.default_rng(1).normal(size=(4000, 90))
    search = Search.of(white, np.ones_like(white), 10, np.full(len(white), 70))
    kernel = peak.gradient_kernel(150)
    scatter = rows.correlate(search.signal, kernel).std(axis=0)
    expected = search.noise_through(kernel)[0]
    np.testing.assert_allclose(scatter[12:68], expected[12:68], rtol=0.1)
    assert expected[12:68].max() > 1.2 * expected[40]


def test_layer_without_a_position_does_not_drift_up_into_the_noise():
    profiles = as_profiles(simulated(CL31, start="2024-06-15T04:00:00", hours=12, step_s=150))
    unplaced = replace(profiles, setup=replace(profiles.setup, latitude=None, longitude=None))
    with_sun, without = (chain.run([one], Station()).intervals.mlh for one in (profiles, unplaced))
    assert (np.abs(without - with_sun) < 150).mean() > 0.8
