from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ceilonet.simulation import CHM15K, CL31, WEATHERS, ElevatedLayer, Scene, Site, simulate

GREENWICH = Site(51.5, 0.0, 50.0)
STEADY = Scene(night_height=300, day_height=1500, variability=0)
LIDAR = replace(CHM15K.ideal(), gates=300)


@cache
def day(scene, site=GREENWICH, start="2024-06-15", hours=24):
    return simulate(LIDAR, site, scene, start, hours, step_s=300)


def index(hour):
    return round(hour * 12) - 1


def test_stamps_mark_the_end_of_each_interval():
    sim = simulate(CL31, GREENWICH, Scene(), "2024-06-15T06:00:00", hours=0.1, step_s=30)
    assert sim.time.dtype == "datetime64[s]"
    assert [str(t) for t in sim.time[[0, -1]]] == ["2024-06-15T06:00:30", "2024-06-15T06:06:00"]
    assert (sim.signal.shape, sim.signal.dtype) == ((12, 770), np.float32)


def test_the_mixed_layer_grows_into_the_residual_layer_and_collapses():
    sim = day(STEADY)
    assert sim.mlh[[index(2), index(16), index(22)]] == pytest.approx([300, 1500, 300])
    assert (np.diff(sim.mlh[: index(16)]) >= 0).all()
    assert sim.mlh[index(9)] + 300 < sim.aerosol_top[index(9)] < 1500
    assert sim.aerosol_top[index(16)] == sim.mlh[index(16)]
    assert sim.aerosol_top[index(22)] > 1400


@pytest.mark.parametrize("hour", [2, 9, 16])
def test_the_true_heights_are_where_the_aerosol_falls_fastest(hour):
    sim, i = day(STEADY), index(hour)
    fall = -np.gradient(sim.particle_backscatter[i])
    for top in (sim.mlh[i], sim.aerosol_top[i]):
        near = np.abs(sim.height - top) < 200
        assert sim.height[near][fall[near].argmax()] == pytest.approx(top, abs=10)


def test_a_scene_marks_its_evening_collapse():
    sim = day(Scene(variability=0))
    falling = sim.mlh[sim.collapsing]
    assert falling.size == 1.5 * 12
    assert falling[[0, -1]] == pytest.approx([sim.mlh.max(), sim.mlh.min()], abs=20)


def test_the_top_fluctuates_more_by_day():
    steps = np.abs(np.diff(day(Scene()).mlh))
    assert steps[index(14) : index(17)].mean() > 10 * steps[: index(3)].mean()


def test_growth_follows_the_local_sun():
    east = day(STEADY, replace(GREENWICH, longitude=90.0), "2024-06-14T18:00")
    assert east.mlh == pytest.approx(day(STEADY).mlh, abs=5)


def test_a_weak_sun_gives_a_shallow_layer():
    assert day(Scene(), start="2024-12-15").mlh.max() < 0.7 * day(Scene()).mlh.max()
    polar_night = day(Scene(night_height=300, variability=0), Site(79, 12, 0), "2024-12-15")
    assert polar_night.mlh == pytest.approx(300)


@pytest.mark.parametrize("site", [GREENWICH, Site(79, 12, 0), Site(-41, 175, 0), Site(0, -179, 0)])
def test_the_heights_run_on_smoothly_from_day_to_day(site):
    sim = day(Scene(variability=0), site, hours=48)
    assert np.abs(np.diff([sim.mlh, sim.aerosol_top])).max() < 160


def test_an_elevated_layer_adds_its_gaussian_area_to_the_optical_depth():
    layer = ElevatedLayer(height=3000, thickness=400, backscatter=1e-6)
    added = day(replace(STEADY, elevated_layer=layer), hours=1).aod - day(STEADY, hours=1).aod
    assert added == pytest.approx(43 * 1e-6 * 400 * 1.0645, rel=1e-3)


def test_a_clear_day_has_no_cloud():
    sim = day(Scene())
    assert np.isnan([sim.cloud_base, sim.sor_base, sim.vertical_visibility]).all()
    assert not sim.cloud_optical_depth.any()
    assert not sim.raining.any()


def test_cumulus_is_broken_varied_and_sits_on_the_afternoons_layer():
    sim = day(Scene("cumulus", cloud_cover=0.4))
    cloudy = np.isfinite(sim.cloud_base)
    assert not cloudy[: index(10)].any()
    assert cloudy[index(13) : index(18)].mean() == pytest.approx(0.4, abs=0.15)
    assert sim.cloud_base[cloudy] == pytest.approx(sim.mlh[cloudy], rel=0.15)
    assert sim.cloud_optical_depth[cloudy].min() < 3 < 10 < sim.cloud_optical_depth.max()


def test_stratus_caps_the_mixed_layer():
    sim = day(Scene("stratus"))
    assert (sim.mlh <= sim.cloud_base).all()
    assert sim.mlh[index(15)] == sim.cloud_base[index(15)]
    assert (sim.cloud_base < sim.sor_base).all()
    assert (sim.sor_base < sim.vertical_visibility).all()


def test_fog_lies_on_the_ground_at_dawn_then_lifts_and_clears():
    sim = day(Scene("fog", cloud_extinction=0.03, variability=0))
    assert sim.cloud_base[index(4)] == sim.sor_base[index(4)] == pytest.approx(0, abs=1e-6)
    assert sim.vertical_visibility[index(4)] == pytest.approx(100, abs=1)
    assert 100 < sim.cloud_base[index(7.5)] < 300
    assert np.isnan(sim.cloud_base[index(9) :]).all()


def test_rain_falls_from_a_deck_for_the_given_hours():
    sim = day(Scene("rain", rain_start_h=23, rain_hours=3))
    assert sim.raining.sum() == 36
    assert sim.raining[[index(23.5), index(1.5)]].all()
    assert np.isfinite(sim.cloud_base[sim.raining]).all()
    assert sim.signal[sim.raining, 40].mean() > 4 * sim.signal[~sim.raining, 40].mean()


def test_cirrus_is_high_and_thin():
    sim = day(Scene("cirrus"))
    assert sim.cloud_base.min() > 5000
    assert 0.05 < np.median(sim.cloud_optical_depth) < 1


@pytest.mark.parametrize("weather", WEATHERS)
def test_a_span_is_the_same_alone_as_within_a_longer_one(weather):
    scene = Scene(weather, seed=3)
    whole = simulate(CL31, GREENWICH, scene, "2024-06-14", hours=48, step_s=1800)[54:80]
    part = simulate(CL31, GREENWICH, scene, "2024-06-15T03:00", hours=13, step_s=1800)
    np.testing.assert_array_equal(part.time, whole.time)
    np.testing.assert_allclose(part.signal, whole.signal, rtol=1e-5, equal_nan=False)
    np.testing.assert_allclose(part.cloud_base, whole.cloud_base)


def test_parameters_vary_with_the_seed_unless_given():
    assert len({Scene(seed=seed).value("day_height") for seed in range(5)}) == 5
    assert Scene(seed=4, day_height=900).value("day_height") == 900


def test_wrong_calls_name_their_fault():
    with pytest.raises(ValueError, match="unknown weather 'hail'"):
        Scene("hail")
    with pytest.raises(ValueError, match="too short"):
        simulate(CL31, GREENWICH, Scene(), hours=0)
    with pytest.raises(ValueError, match="whole number"):
        simulate(CL31, GREENWICH, Scene(), step_s=0.5)
