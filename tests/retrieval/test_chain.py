"""The whole chain against the forward model."""

from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ceilonet.model.configuration.station import Station
from ceilonet.model.flags import Flag
from ceilonet.model.products import Track
from ceilonet.model.profiles import merge
from ceilonet.retrieval import chain
from ceilonet.simulation import CHM15K, CL31
from tests.retrieval.helpers import simulated_cloud_bases
from tests.scenarios.climates import up_to
from tests.support import as_profiles, per_interval, retrieve, simulated

both = pytest.mark.parametrize("lidar", [CHM15K, CL31], ids=["CHM15k", "CL31"])
DAY = {"start": "2024-06-15T00:00:00", "hours": 24}


def backscatter_errors(sim, products):
    levels = (products.height > 300) & (products.height < 1000)
    truth = [
        np.interp(products.height[levels], sim.height, p)
        for p in per_interval(sim.particle_backscatter, 300 // sim.step_s)
    ]
    return np.abs(products.intervals.aerosol_backscatter[:, levels] / truth - 1)


@both
@pytest.mark.parametrize(
    ("seed", "period"),
    [
        pytest.param(11, {"start": "2024-06-15T12:00:00", "hours": 3}, id="afternoon"),
        pytest.param(11, DAY, id="first day", marks=pytest.mark.slow),
        pytest.param(12, DAY, id="second day", marks=pytest.mark.slow),
    ],
)
def test_cumulus_is_found_and_clear_air_is_not_cloud(lidar, seed, period):
    sim = simulated(lidar, "cumulus", seed=seed, **period)
    clouds, cloudy = simulated_cloud_bases(sim), np.isfinite(sim.cloud_base)
    assert np.isfinite(clouds.cbh[cloudy]).mean() >= 0.95
    assert np.isfinite(clouds.clear_height[~cloudy]).mean() >= 0.99
    assert np.isfinite(clouds.cbh[~cloudy]).mean() <= 0.01
    assert np.nanpercentile(np.abs(clouds.cbh - sim.cloud_base), 95) < 20


@pytest.mark.parametrize(("seed", "tilt"), [(21, 0), (22, 0), (23, 12)])
def test_particle_backscatter_with_the_constant_given(seed, tilt):
    lidar = replace(up_to(CHM15K, 6000), constant=4.4e11, tilt=tilt)
    sim = simulated(lidar, seed=seed, step_s=150, **DAY)
    products = retrieve(sim)
    errors = backscatter_errors(sim, products)
    assert np.median(errors) <= 0.02
    assert np.percentile(errors, 90) <= 0.04
    assert np.median(products.intervals.aod / per_interval(sim.aod, 2)) == pytest.approx(
        1, abs=0.05
    )
    assert not (products.intervals.aod_flags & Flag.UNCALIBRATED).any()


def test_nominal_constant_is_flagged_and_less_certain():
    sim = simulated()
    nominal, given = chain.run([as_profiles(sim)], Station()).intervals, retrieve(sim).intervals
    assert (nominal.backscatter_flags & Flag.UNCALIBRATED).all()
    assert (nominal.aod_uncertainty > 1.5 * given.aod_uncertainty).all()


@both
def test_nothing_is_reported_in_or_above_opaque_cloud(lidar):
    sim = simulated(lidar, "stratus", cloud_base=700, seed=5)
    products = retrieve(sim)
    intervals, base = products.intervals, sim.cloud_base.reshape(-1, 10).min(axis=1)
    above = products.height > base[:, None]
    assert np.isnan(intervals.aerosol_backscatter[above]).all()
    assert (intervals.backscatter_flags[above] & Flag.CLOUD).all()
    assert np.isfinite(intervals.aerosol_backscatter[:, 10]).all()
    assert np.isnan(intervals.aod).all()
    assert (intervals.mlh <= per_interval(sim.cloud_base) + 30).all()
    np.testing.assert_allclose(products.clouds.cbh_sor, sim.sor_base, atol=15)


@both
@pytest.mark.parametrize(
    ("weather", "flag", "start"), [("fog", Flag.FOG, "02"), ("rain", Flag.PRECIPITATION, "13")]
)
def test_fog_and_rain_withhold_the_products(lidar, weather, flag, start):
    sim = simulated(lidar, weather, f"2024-06-15T{start}:00:00", rain_start_h=13, rain_hours=3)
    intervals = retrieve(sim).intervals
    assert (intervals.mlh_flags & flag).all()
    assert np.isnan(intervals.mlh).all()
    assert np.isnan(intervals.aerosol_backscatter).all()


def test_both_methods_find_the_afternoons_layer():
    sim = simulated(start="2024-06-15T13:00:00", hours=2, seed=7)
    intervals, truth = retrieve(sim).intervals, per_interval(sim.mlh)
    for height in (intervals.mlh, intervals.mlh_wavelet, intervals.mlh_peak):
        assert np.median(np.abs(height - truth)) < 50


def test_night_layer_is_preferred_to_the_residual_layer():
    sim = simulated(start="2024-06-15T00:00:00", hours=2, night_height=380)
    np.testing.assert_allclose(retrieve(sim).intervals.mlh, per_interval(sim.mlh), atol=60)


def test_lone_profile_is_flagged_and_zeros_are_no_clear_sky():
    profiles = as_profiles(simulated(hours=0.25))
    profiles = replace(profiles, signal=profiles.signal.copy())
    profiles.signal[10:20] = 0
    products = chain.run([profiles[:21]], Station())
    few, none = Flag.TOO_FEW_PROFILES, Flag.NO_SIGNAL
    assert (products.intervals.mlh_flags & (few | none)).tolist() == [0, few | none, few]
    assert (products.clouds.cbh_flags[10:20] & none).all()


def test_setups_are_never_averaged_together():
    first = as_profiles(simulated(hours=0.5))[:-3]
    second = as_profiles(simulated(CL31, start="2024-06-15T10:28:30", hours=0.5))
    together = chain.run(merge([second, first]), Station())
    assert len(together.clouds) == len(first) + len(second)
    alone = chain.run([first], Station()).intervals
    assert np.isfinite(alone.mlh_peak_candidates[:, 0]).all()
    np.testing.assert_array_equal(
        together.intervals.mlh_peak_candidates[:6], alone.mlh_peak_candidates
    )
    assert together.intervals.profiles[5] == 7


def test_h2_setting_restores_the_far_range():
    profiles = as_profiles(simulated(CL31.ideal(), hours=0.1))
    flattened = replace(
        profiles, signal=profiles.signal / np.maximum(profiles.setup.range / 2400, 1) ** 2
    )
    restored = chain.run([flattened], Station(noise_h2=False)).intervals.attenuated_backscatter
    expected = chain.run([profiles], Station()).intervals.attenuated_backscatter
    np.testing.assert_allclose(restored, expected, rtol=2e-3, equal_nan=False)


def test_overlap_is_applied_only_to_a_signal_that_lacks_it():
    profiles = as_profiles(simulated(hours=0.1))
    overlap = ((0.0, 1000.0), (0.1, 1.0))
    raw = replace(
        profiles,
        setup=replace(profiles.setup, overlap_corrected=False),
        signal=profiles.signal * np.interp(profiles.setup.range, *overlap).astype("f4"),
    )
    expected = chain.run([profiles], Station(overlap=overlap)).intervals.aerosol_backscatter[:, :40]
    corrected = chain.run([raw], Station(overlap=overlap)).intervals.aerosol_backscatter[:, :40]
    assert np.isfinite(expected[:, 10:]).all()
    np.testing.assert_allclose(corrected, expected, rtol=2e-3)
    assert np.isnan(chain.run([raw], Station()).intervals.aerosol_backscatter[:, :40]).all()


@cache
def ten_hours():
    """Return the profiles of a day with cumulus, and the intervals retrieved from all of them."""
    sim = simulated(replace(CL31, gates=400), "cumulus", "2024-06-15T06:00:00", hours=10)
    intervals = chain.run([as_profiles(sim)], Station()).intervals
    # The tests compare with these intervals, and missing values would compare as equal.
    for values in (intervals.mlh, intervals.mlh_peak, intervals.aerosol_backscatter[:, 10]):
        assert np.isfinite(values).mean() > 0.5
    return as_profiles(sim), intervals


@settings(max_examples=12)
@given(st.integers(0, 119))
def test_interval_depends_only_on_profiles_within_its_reach(row):
    profiles, whole = ten_hours()
    end, reach = whole.time[row], Station().max_half_window
    part = chain.run(
        [profiles[(profiles.time > end - 300 - reach) & (profiles.time <= end + reach)]], Station()
    )
    own = part.intervals[part.intervals.time == end]
    for name in vars(own).keys() - {column.name for column in fields(Track)}:
        np.testing.assert_array_equal(getattr(own, name)[0], getattr(whole, name)[row], name)


@settings(max_examples=8)
@given(st.integers(300, 1199))
def test_final_values_never_change_and_come_within_two_hours(count):
    profiles, whole = ten_hours()
    early = chain.run([profiles[:count]], Station())
    assert early.final[early.intervals.time <= profiles.time[count - 1] - 7200].all()
    assert early.final[0]
    assert not early.final[-1]
    for column in fields(Track):
        ours, later = (getattr(table, column.name) for table in (early.intervals, whole))
        np.testing.assert_array_equal(ours[early.final], later[: len(ours)][early.final])


@given(st.integers(2, 400), st.integers(1, 25), st.sampled_from([0, 1, 1e4, 1e30]), st.floats(0, 1))
def test_any_numbers_give_rows_and_no_error(gates, count, scale, missing):
    profiles, random = ten_hours()[0][:count], np.random.default_rng(gates)
    signal = (random.standard_cauchy((count, gates)) * scale).astype("f4")
    signal[random.random(signal.shape) < missing**3] = np.nan
    setup = replace(profiles.setup, ranges=profiles.setup.ranges[:gates])
    products = chain.run([replace(profiles, setup=setup, signal=signal)], Station())
    assert len(products.clouds) == count
    assert not (products.intervals.mlh > 4000).any()
