from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ceilonet.simulation import CHM15K, CL31
from ceilonet.simulation.climates import CLIMATES, climate_day

pytestmark = pytest.mark.slow
LIDAR = replace(CHM15K.ideal(), gates=450)
STEP_S = 300
PER_HOUR = 3600 // STEP_S


@cache
def days(climate, clear_edges=True):
    return [climate_day(LIDAR, climate, seed, clear_edges, step_s=STEP_S) for seed in range(6)]


def solar_hour(day):
    return (day.time.astype(np.int64) / 3600 + day.site.longitude / 15) % 24


def mlh_between(day, first, last):
    return np.median(day.mlh[(solar_hour(day) - first) % 24 < (last - first) % 24])


def backscatter_at(day, heights):
    rows = zip(heights, day.particle_backscatter, strict=True)
    return np.array([np.interp(z, day.height, row) for z, row in rows])


def edge_ratio(day):
    reach = np.clip(0.15 * day.mlh, 60, 300)
    return backscatter_at(day, day.mlh + reach) / backscatter_at(day, day.mlh - reach)


@pytest.mark.parametrize("climate", CLIMATES)
def test_a_clear_top_is_a_fall_of_a_quarter_or_a_cloud_base(climate):
    for day in days(climate):
        assert len(day) == 24 * PER_HOUR
        assert np.isfinite(day.signal).all()
        assert (day.particle_backscatter > 0).all()
        assert (day.aerosol_top >= day.mlh).all()
        assert ((edge_ratio(day) <= 0.75) | (day.cloud_base == day.mlh)).all()


def test_other_edges_may_be_faint_reversed_or_missing():
    unclear = days("continental", False) + days("sea_breeze", False)
    ratios = np.array([np.median(edge_ratio(day)) for day in unclear])
    assert (ratios > 1.05).any()
    assert ((ratios > 0.75) & (ratios < 1)).any()
    assert any(abs(np.median(edge_ratio(day)[day.collapsing]) - 1) < 0.1 for day in unclear)


def test_continental_days_grow_and_some_have_cumulus_on_top():
    for day in days("continental"):
        assert mlh_between(day, 13, 15) > 1.8 * mlh_between(day, 0, 4)
        assert 0.6 <= day.collapsing.sum() / PER_HOUR <= 2.6
    assert {bool((day.cloud_base == day.mlh).any()) for day in days("continental")} == {True, False}


def test_deserts_mix_deep_and_leave_a_deep_residual_layer():
    for day in days("desert"):
        assert 3400 < np.percentile(day.mlh, 95) < 5700
        assert day.aerosol_top.min() > 2700


def test_a_sea_breeze_undercuts_the_grown_layer():
    for day in days("sea_breeze"):
        front = day.collapsing & (solar_hour(day) < 15)
        assert day.mlh[front].max() > 850
        assert 270 < mlh_between(day, 15, 16) < 760
        assert day.aerosol_top.min() > 650


def test_marine_layers_are_steady_and_swell_towards_the_top():
    for day in days("marine"):
        assert 400 < np.median(day.mlh) < 1100
        assert mlh_between(day, 12, 16) == pytest.approx(mlh_between(day, 0, 4), rel=0.2)
        assert np.median(backscatter_at(day, 0.8 * day.mlh) / day.particle_backscatter[:, 3]) > 1.1
        assert not day.collapsing.any()
    assert any((day.cloud_base == day.mlh).mean() > 0.3 for day in days("marine"))


def test_subsidence_lowers_the_top_through_the_afternoon():
    for day in days("subsidence"):
        assert mlh_between(day, 15, 16) < 0.9 * mlh_between(day, 10.5, 11.5)


def test_fast_growth_comes_late_and_within_an_hour():
    for day in days("fast_growth"):
        assert mlh_between(day, 7.5, 8.5) < 600
        assert (day.mlh[PER_HOUR:] - day.mlh[:-PER_HOUR]).max() > 900


def test_windy_nights_stay_mixed():
    assert all(570 < mlh_between(day, 22, 4) < 1260 for day in days("windy_night"))


def test_winter_inversions_are_shallow_and_hazy():
    for day in days("winter_inversion"):
        assert 130 < day.mlh.min() < day.mlh.max() < 650
        assert np.median(day.particle_backscatter[:, 5]) > 1.7e-6


def test_valleys_have_short_days_under_stacked_layers():
    for day in days("valley"):
        assert (day.mlh > day.mlh.max() / 2).sum() < 0.6 * (day.sunshine > 0).sum()
        row = day.mlh.argmin()
        between = (day.height > day.mlh[row] + 60) & (day.height < day.aerosol_top[row])
        rising = np.diff(day.particle_backscatter[row, between]) > 0
        assert (rising[:-1] & ~rising[1:]).sum() >= 2


def test_decoupled_cloud_floats_above_cleaner_air():
    for day in days("decoupled_cloud"):
        gap = (day.cloud_base - day.mlh)[np.isfinite(day.cloud_base)]
        assert gap.size > len(day) / 5
        assert 299 < gap.min() < gap.max() < 1501


@pytest.mark.parametrize("lidar", [CHM15K, CL31], ids=lambda lidar: lidar.name)
def test_faults_change_the_signal_but_not_the_air(lidar):
    sound, faulty, again = (
        climate_day(lidar, "valley", 1, faults=faults, step_s=1800)
        for faults in (False, True, True)
    )
    assert np.array_equal(sound.particle_backscatter, faulty.particle_backscatter)
    assert not np.array_equal(sound.signal, faulty.signal)
    assert np.array_equal(faulty.signal, again.signal)


def test_an_unknown_climate_is_refused():
    with pytest.raises(ValueError, match="choose from continental"):
        climate_day(LIDAR, "lunar", 0)
