"""The mixing layer height, on days from two simulators that the network was not trained on."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ceilonet.model.configuration.station import Station
from ceilonet.model.flags import Flag
from ceilonet.retrieval import chain
from ceilonet.simulation import CHM15K, CL31, ElevatedLayer, Site
from ceilonet.simulation.climates import CLIMATES
from tests.retrieval.helpers import flagged_fraction, mlh_errors, true_mlh, with_signal
from tests.scenarios import climates, scoring
from tests.support import as_profiles, per_interval, retrieve, simulated

SHORT = replace(CHM15K, gates=330)
NOISY_CL31 = replace(CL31, noise=1.8)


@pytest.mark.slow
@pytest.mark.parametrize(("lidar", "limit"), [(CHM15K, 100), (CL31, 150)], ids=["CHM15k", "CL31"])
def test_thirty_hard_days(lidar, limit):
    found = scoring.days(lidar, range(1000, 1030))
    height, truth, spread = found["mlh"], found["truth"], found["mlh_uncertainty"]
    for part in (found["day"], ~found["day"]):
        assert scoring.rmse(height, truth, part & found["visible"]) <= limit
        assert np.isfinite(height[part & found["visible"]]).mean() >= 0.9
    assert (np.abs(height - truth) <= 2 * spread)[np.isfinite(height)].mean() >= 0.85
    assert np.nanmedian(spread) < 120


@pytest.mark.slow
@pytest.mark.parametrize("climate", CLIMATES)
def test_each_climate(climate):
    # Errors come in runs of an hour or more, and one such run is 0.25 % of 16 days.
    found = climates.run(CHM15K, climate, range(16), step_s=150)
    within, _, wrong = climates.scores(found["mlh"], found["mlh_uncertainty"], found["truth"])
    assert wrong <= 0.01
    assert within >= 0.9


@pytest.mark.parametrize("lidar", [SHORT, CL31], ids=["CHM15k", "CL31"])
@pytest.mark.parametrize(
    ("scale", "molecules"),
    [(np.inf, 0), (1500, 0), (700, 0), (350, 1e-7)],
    ids=["level", "thinning", "fading into noise", "fading into clean air"],
)
def test_profile_without_structure_gets_no_height_at_any_hour(lidar, scale, molecules):
    intervals = retrieve(scoring.smooth_day(lidar, scale, molecules, step_s=150)).intervals
    assert np.isnan(intervals.mlh).all()
    assert (intervals.mlh_flags & Flag.NO_LAYER).all()
    assert np.isfinite(intervals.aerosol_backscatter[:, 10]).all()  # The haze itself is seen.


@pytest.mark.parametrize("lidar", [SHORT, CL31], ids=["CHM15k", "CL31"])
@pytest.mark.parametrize("start", ["2024-06-15T00:00:00", "2024-06-15T11:00:00"])
def test_height_ends_with_the_structure_that_it_rested_on(lidar, start):
    scene = {"start": start, "hours": 5, "step_s": 60, "night_height": 400, "day_height": 1300}
    sim, noiseless = (simulated(one, **scene) for one in (lidar, replace(lidar, noise=0)))
    signal = sim.signal.copy()
    signal[120:] += lidar.constant * 1e-6 - noiseless.signal[120:]
    intervals = retrieve(with_signal(sim, signal)).intervals
    # The running average reaches three intervals to either side of the change.
    assert np.isfinite(intervals.mlh[: 24 - 3]).mean() > 0.9
    assert np.isnan(intervals.mlh[24 + 3 :]).all()
    assert (intervals.mlh_flags[24 + 3 :] & Flag.NO_LAYER).all()


def test_depolarisation_parts_two_layers_that_scatter_alike():
    night = {"start": "2024-06-15T22:00:00", "hours": 3, "night_height": 500, "day_height": 1600}
    alike = {"night_excess": 0, "residual_loss": 0, "unevenness": 0.01}
    sims = [simulated(SHORT, **night, **alike, seed=seed) for seed in range(4)]
    assert (np.abs(mlh_errors(sims[0])[0]) < 100).mean() < 0.5
    error = np.array(
        [
            chain.run([climates.polarised(sim, 0.02, 0.2)], Station()).intervals.mlh - true_mlh(sim)
            for sim in sims
        ]
    )
    # The first and the last interval of each night have a neighbour on one side only.
    assert (np.abs(error[:, 1:-1]) < 100).mean() > 0.9


def test_published_preset_follows_the_papers_and_leaves_the_track_alone():
    sim = simulated(start="2024-06-15T13:00:00", seed=2)
    usual, published = (
        retrieve(sim, preset=name).intervals for name in ("operational", "published")
    )
    assert np.isfinite(published.mlh_wavelet_candidates).all()
    assert (
        np.nanmax(published.mlh_wavelet_candidates) > 6000 > np.nanmax(usual.mlh_wavelet_candidates)
    )
    assert np.nanmin(np.abs(published.mlh_peak_candidates - usual.mlh[:, None]), axis=1).max() < 120
    assert (published.aod < usual.aod).all()
    np.testing.assert_array_equal(published.mlh, usual.mlh)


@pytest.mark.parametrize("first", [0, 12], ids=["from the start", "after the first hour"])
def test_night_layer_below_the_overlap_is_said_to_be_so(first):
    sim = simulated(SHORT, start="2024-06-15T21:30:00", hours=5, night_height=110)
    _, intervals = mlh_errors(sim)
    assert np.isnan(intervals.mlh).all()
    assert (intervals.mlh_flags[first:] & Flag.BELOW_OVERLAP).all()
    np.testing.assert_allclose(intervals.aerosol_top, per_interval(sim.aerosol_top), atol=60)


def test_layer_aloft_is_reported_and_is_not_the_mixing_height():
    aloft = ElevatedLayer(2800, 300, 2.5e-6)
    error, intervals = mlh_errors(
        simulated(SHORT, elevated_layer=aloft, day_height=1400, variability=0.3, hours=4)
    )
    assert np.sqrt(np.mean(error**2)) < 100
    # The edges lie at half of the peak's backscatter, and are sought in bins of 60 m.
    np.testing.assert_allclose(intervals.elevated_base[:, 0], 2650, atol=60)
    np.testing.assert_allclose(intervals.elevated_top[:, 0], 2950, atol=60)
    assert np.isnan(intervals.elevated_base[:, 1]).all()


def test_stratus_tops_the_layer_at_night_too():
    sim = simulated(SHORT, "stratus", "2024-06-15T22:00:00", 3, cloud_base=850, night_height=1000)
    error, intervals = mlh_errors(sim)
    assert np.abs(error).max() < 60
    assert flagged_fraction(intervals.mlh_flags, Flag.CLOUD_TOPPED) > 0.9


@pytest.mark.parametrize(
    ("site", "start"),
    [
        (Site(-35, 179, 0), "2024-12-15"),
        (Site(40, -105, 1600), "2024-07-01"),
        (Site(78.9, 11.9, 10), "2024-06-21"),
        (Site(78.9, 11.9, 10), "2024-12-21"),
    ],
    ids=["date line", "west", "polar day", "polar night"],
)
def test_anywhere_on_earth(site, start):
    day = {"start": start, "hours": 24, "step_s": 150, "night_height": 330, "seed": 9}
    error, _ = mlh_errors(simulated(SHORT, site=site, **day))
    assert np.isfinite(error).mean() > 0.85
    assert np.sqrt(np.nanmean(error**2)) < 100


def test_gap_is_bridged_and_has_no_rows():
    sim = simulated(SHORT, start="2024-06-15", hours=24, step_s=150, night_height=330, seed=2)
    error, intervals = mlh_errors(sim[np.r_[: 7 * 24, 10 * 24 : 24 * 24]])  # No data at 07-10 UTC.
    assert len(intervals) == 288 - 36
    assert (np.abs(error) < 100).mean() > 0.9


@pytest.mark.parametrize("interval", [120, 600, 3600])
def test_other_intervals(interval):
    sim = simulated(SHORT, start="2024-06-15T12:00:00", hours=3, seed=2)
    products = retrieve(sim, interval=interval)
    error = products.intervals.mlh - per_interval(sim.mlh, interval // 30)
    assert np.sqrt(np.mean(error**2)) < 100
    assert (products.intervals.final_at(products.sources) - products.intervals.time).max() <= 7200


def test_deep_night_layer_under_a_residual_one_is_followed():
    sim = simulated(SHORT, start="2024-06-15T22:00:00", hours=4, night_height=700, day_height=1700)
    error, _ = mlh_errors(sim)
    assert np.isfinite(error).all()
    assert np.abs(error).max() < 60


def test_windy_nights_layer_under_a_thin_residual_one_is_given():
    night = {"start": "2024-06-15T22:00:00", "hours": 3, "night_height": 1050, "day_height": 1500}
    error, intervals = mlh_errors(simulated(SHORT, night_excess=1.5, residual_depth=1, **night))
    assert (intervals.aerosol_top < 1200).all()  # so the residual layer shows by its edge alone
    assert (np.abs(error[12:]) < 100).mean() > 0.9  # the first hour has no history


def test_low_residual_layer_over_a_hidden_one_is_not_passed_as_sure():
    sim = simulated(SHORT, start="2024-01-15T20:00:00", hours=5, night_height=120, day_height=480)
    error, intervals = mlh_errors(sim)
    given = np.isfinite(error)
    assert given.any()
    assert (intervals.mlh_flags[given] & Flag.AMBIGUOUS).all()
    assert (np.abs(error) < 2.5 * intervals.mlh_uncertainty)[given].all()


@cache
def mornings_under_a_residual_layer(lidar, days):
    """Return errors, uncertainties and flags where the only edge is the residual layer's top."""
    heights = {"night_height": 400, "day_height": 1500, "residual_depth": 1.1}
    loads = {"night_excess": 0.03, "residual_loss": 0.03, "aerosol_backscatter": 6e-7}
    columns = []
    for seed in range(days):
        sim = simulated(lidar, start="2024-06-15T06:00", hours=3, seed=seed, **heights, **loads)
        error, intervals = mlh_errors(sim)
        assert np.nanmedian(intervals.aerosol_top) > 1400
        columns.append((error, intervals.mlh_uncertainty, intervals.mlh_flags))
    return [np.hstack(column) for column in zip(*columns, strict=True)]


@pytest.mark.parametrize(
    ("lidar", "days"),
    [
        pytest.param(SHORT, 3, id="CHM15k"),
        pytest.param(NOISY_CL31, 3, id="noisy CL31"),
        pytest.param(CL31, 30, id="CL31", marks=pytest.mark.slow),
    ],
)
def test_residual_layer_that_the_morning_has_not_reached_is_not_passed_as_sure(lidar, days):
    error, uncertainty, flags = mornings_under_a_residual_layer(lidar, days)
    assert (np.isfinite(uncertainty) | (flags & Flag.NO_LAYER != 0)).all()
    assert (error > 3 * uncertainty).mean() < 0.1


@pytest.mark.parametrize("lidar", [SHORT, CL31], ids=["CHM15k", "CL31"])
def test_residual_layer_that_the_morning_has_not_reached_is_mostly_given_as_ambiguous(lidar):
    error, _, flags = mornings_under_a_residual_layer(lidar, 3)
    given = np.isfinite(error)
    assert given.mean() > 0.5
    assert flagged_fraction(flags[given], Flag.AMBIGUOUS) > 2 / 3


def test_residual_layer_is_withheld_where_noise_could_hide_the_mornings_top():
    error, _, flags = mornings_under_a_residual_layer(NOISY_CL31, 3)
    assert np.isfinite(error).mean() <= 0.1
    assert flagged_fraction(flags, Flag.AMBIGUOUS) > 0.9


@pytest.mark.slow
def test_patch_of_haze_before_sunset_is_not_taken_for_the_evenings_fall():
    found = scoring.days(CL31, (3050, 3063, 3079))
    too_low = (found["truth"] - found["mlh"])[found["day"]] > 500
    assert too_low.mean() < 0.05
    assert np.isfinite(found["mlh"][found["day"]]).mean() > 0.75


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3226, 3173], ids=["stratus", "residual layer"])
def test_plain_night_edge_is_not_passed_over_for_what_lies_above(seed):
    found = scoring.days(CL31, [seed])
    assert (np.abs(found["mlh"] - found["truth"]) < 100)[~found["day"]].mean() > 0.95


@pytest.mark.slow
def test_top_of_a_layer_aloft_is_not_passed_as_sure():
    found = scoring.days(CL31, [3012])  # its base shows through the noise
    error = found["mlh"] - found["truth"]
    assert (np.abs(error) < 100).mean() > 0.7
    # In the afternoon the height may be withheld, or be that of the layer aloft if it is doubted.
    assert (np.isfinite(error) | (found["mlh_flags"] & Flag.NO_LAYER != 0)).all()
    too_high = error > 400
    undoubted = too_high & ~(error <= 2 * found["mlh_uncertainty"])
    assert undoubted.sum() <= too_high.sum() / 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "hours"),
    [(4000, slice(18, 24)), (4036, slice(6, 13)), (4180, slice(16, 18))],
    ids=["residual layer under one aloft", "stratus over a plain edge", "residual layer at dawn"],
)
def test_what_lies_above_a_hidden_or_doubted_top_is_not_passed_as_sure(seed, hours):
    found = scoring.days(CHM15K, [seed])
    off = np.abs(found["mlh"] - found["truth"]) > 3 * found["mlh_uncertainty"]
    assert off.reshape(24, -1)[hours].mean() < 0.05
    assert np.isfinite(found["mlh"][found["visible"]]).mean() > 0.9


@pytest.mark.slow
def test_deep_top_in_noise_is_not_placed_too_high():
    noon = {"start": "2024-06-15T12:00:00", "hours": 3, "day_height": 2200, "residual_depth": 1}
    # The bias scatters by 16 m from day to day, so its mean over 32 days is known to 3 m.
    error = np.hstack([mlh_errors(simulated(CL31, seed=seed, **noon))[0] for seed in range(32)])
    assert np.isfinite(error).mean() > 0.9
    assert abs(np.nanmean(error)) < 25


@pytest.mark.slow
@pytest.mark.parametrize("lidar", [SHORT, CL31], ids=["CHM15k", "CL31"])
def test_fair_days_have_no_jump_and_no_step_at_whole_hours(lidar):
    seeds = [
        seed for seed in range(1000, 1020) if seed % 10 < 6
    ]  # These are clear or have cumulus.
    heights = scoring.days(lidar, seeds)["mlh"].reshape(len(seeds), -1)
    assert np.isfinite(heights).mean() > 0.7
    assert sum(map(scoring.upward_jumps, heights)) == 0
    steps = np.abs(np.diff(heights))
    # About 200 steps at whole hours give their mean to 10 %.
    assert np.nanmean(steps[:, 11::12]) < 1.25 * np.nanmean(steps)


@pytest.mark.parametrize(("lidar", "weather"), [(SHORT, "cumulus"), (CL31, "clear")])
def test_one_missing_interval_changes_no_other_height_by_60_m(lidar, weather):
    sim = simulated(lidar, weather, "2024-06-15T03:00:00", 9, step_s=150, night_height=330)
    whole, changed = scoring.without_one_interval(as_profiles(sim), range(10, 108, 19))
    assert np.isfinite(whole).all()
    np.testing.assert_allclose(changed, np.broadcast_to(whole, changed.shape), atol=60)
