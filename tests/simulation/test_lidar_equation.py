from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ceilonet.simulation import CHM15K, CL31, Scene, Site, simulate

SITE = Site(52.2, 14.1, 0.0)
EMPTY = Scene(aerosol_backscatter=0.0, free_backscatter=0.0, variability=0.0)
STRATUS = replace(
    EMPTY, weather="stratus", cloud_base=500, cloud_ramp=0, cloud_extinction=0.02, cloud_depth=400
)
BOTH = pytest.mark.parametrize("lidar", [CHM15K, CL31], ids=lambda lidar: lidar.name)


def one_profile(lidar, scene, start="2024-06-15T00:00", site=SITE):
    return simulate(lidar.ideal(), site, scene, start, hours=1, step_s=3600)


def attenuated(sim):
    return sim.signal.astype(float) / sim.lidar.constant


def at(sim, height):
    return np.interp(height, sim.height, attenuated(sim)[0])


def test_gate_centres():
    assert CHM15K.range[[0, -1]] == pytest.approx([14.985, 15344.64])
    assert CL31.range[[0, -1]] == pytest.approx([5, 7695])


def test_clean_air_returns_the_molecular_signal_of_the_sites_altitude():
    # 9.39e-8 at sea level x density ratio 0.6009 at 5 km x exp(-2 x 0.0031)
    assert at(one_profile(CHM15K, EMPTY), 5000) == pytest.approx(5.61e-8, rel=0.005)
    mountain = one_profile(CHM15K, EMPTY, site=Site(52.2, 14.1, 3000.0))
    assert at(mountain, 2000) == pytest.approx(5.63e-8, rel=0.005)


@pytest.mark.parametrize(("tilt", "expected"), [(0, 4.102e-6), (60, 3.306e-6)])
def test_aerosol_attenuates_both_ways_along_the_beam(tilt, expected):
    # (5e-6 + 8.95e-8) exp(-2 (43 x 5e-6 + 7.8e-7) 500 m / cos(tilt))
    scene = replace(EMPTY, aerosol_backscatter=5e-6, day_height=1500)
    sim = one_profile(replace(CHM15K, tilt=tilt), scene, "2024-06-15T14:00")
    assert at(sim, 500) == pytest.approx(expected, rel=0.002)
    assert sim.aod == pytest.approx([43 * 5e-6 * 1500], rel=0.002)
    assert sim.particle_backscatter[0, 30] == pytest.approx(5e-6, rel=1e-3)


def test_the_optical_depth_does_not_depend_on_the_number_of_gates():
    short = one_profile(replace(CHM15K, gates=50), Scene())
    assert short.signal.shape == (1, 50)
    assert short.aod == pytest.approx(one_profile(CHM15K, Scene()).aod)


@BOTH
@pytest.mark.parametrize("extinction", [0.02, 0.5])
@pytest.mark.parametrize("ramp", [0, 80])
def test_opaque_cloud_integrates_to_half_the_inverse_lidar_ratio(lidar, extinction, ramp):
    sim = one_profile(lidar, replace(STRATUS, cloud_extinction=extinction, cloud_ramp=ramp))
    assert attenuated(sim).sum() * lidar.gate_m == pytest.approx(1 / (2 * 18.8), rel=0.003)


@BOTH
@pytest.mark.parametrize("tilt", [0, 15])
def test_visual_ranges_in_a_uniform_cloud(lidar, tilt):
    sim = one_profile(replace(lidar, tilt=tilt), STRATUS)
    assert sim.cloud_base == pytest.approx([500])
    assert sim.cloud_optical_depth == pytest.approx([8])
    assert sim.vertical_visibility == pytest.approx([650], abs=0.1)
    # 0.02 x 74.7 = 1.494 = 3 x 574.7 / sqrt(574.7^2 + 1000^2)
    assert sim.sor_base == pytest.approx([574.7], abs=0.2)
    assert sim.height[sim.signal.argmax()] == pytest.approx(510, abs=12)


def test_a_diffuse_base_delays_the_optical_depth_by_half_its_ramp():
    sim = one_profile(CL31, replace(STRATUS, cloud_ramp=100))
    assert sim.cloud_optical_depth == pytest.approx([7])
    assert sim.vertical_visibility == pytest.approx([700], abs=0.1)


def test_thin_cloud_has_a_base_but_no_visual_ranges():
    sim = one_profile(CL31, replace(STRATUS, cloud_extinction=0.002))
    assert sim.cloud_base == pytest.approx([500])
    assert np.isnan([sim.sor_base, sim.vertical_visibility]).all()


@cache
def noise_of(lidar, start="2024-06-14T22:00", step_s=30, scene=EMPTY):
    noisy, clean = (
        simulate(each, SITE, scene, start, hours=step_s / 15, step_s=step_s)
        for each in (lidar, replace(lidar, noise=0))
    )
    return attenuated(noisy) - attenuated(clean)


def spread_near(noise, lidar, metres):
    return noise[:, np.abs(lidar.range / metres - 1) < 0.05].std()


@pytest.mark.parametrize(("lidar", "at_4_km"), [(CHM15K, 1.3e-7), (CL31, 2.7e-6)])
def test_noise_grows_with_range_daylight_and_shorter_averaging(lidar, at_4_km):
    night = noise_of(lidar)
    assert spread_near(night, lidar, 4000) == pytest.approx(at_4_km, rel=0.05)
    assert spread_near(night, lidar, 6000) == pytest.approx(at_4_km * 1.5**2, rel=0.05)
    assert spread_near(noise_of(lidar, "2024-06-15T10:00"), lidar, 4000) > 2 * at_4_km
    brief = noise_of(lidar, step_s=15)
    assert spread_near(brief, lidar, 4000) == pytest.approx(at_4_km * np.sqrt(2), rel=0.05)


def test_shot_noise_follows_the_signal():
    # sqrt(4e-10 x beta x 0.51^2 / 0.885), at the gate centred on 509 m
    gate = 33
    beta = attenuated(one_profile(CHM15K, STRATUS))[0, gate]
    spread = noise_of(CHM15K, scene=STRATUS)[:, gate].std()
    assert spread == pytest.approx(np.sqrt(4e-10 * beta * 0.294), rel=0.15)


@pytest.mark.parametrize(("lidar", "expected"), [(CHM15K, 0.0), (CL31, 0.39)])
def test_correlation_of_neighbouring_gates(lidar, expected):
    far = (noise_of(lidar) / lidar.range**2)[:, 400:]
    assert np.mean(far[:, 1:] * far[:, :-1]) / far.var() == pytest.approx(expected, abs=0.02)


def test_incomplete_overlap_amplifies_noise_and_leaves_a_small_error():
    noise = noise_of(CHM15K).std(axis=0)
    assert noise[3] > 10 * noise[33]
    biased = simulate(replace(CHM15K, noise=0), SITE, EMPTY, hours=1, step_s=3600)
    ratio = biased.signal[0] / one_profile(CHM15K, EMPTY).signal[0]
    assert ratio[[3, 70]] == pytest.approx([1.03, 1.0], abs=1e-3)
