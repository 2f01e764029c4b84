"""Cloud bases against the forward model."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from ceilonet.model.flags import Flag
from ceilonet.simulation import CHM15K, CL31, CS135, ElevatedLayer, Site
from tests.retrieval.helpers import cloud_bases, simulated_cloud_bases
from tests.support import as_profiles, simulated

LIDARS = (CHM15K, CL31, CS135)


def stratus(lidar, base, **scene):
    return simulated(lidar, "stratus", hours=1 / 6, cloud_base=base, **{"seed": base} | scene)


@pytest.mark.parametrize("lidar", LIDARS, ids=lambda lidar: lidar.name)
@pytest.mark.parametrize("mist", [pytest.param(0, marks=pytest.mark.slow), 1e-3])
def test_sor_base_of_diffuse_stratus_whatever_the_constant(lidar, mist):
    sims = [
        stratus(lidar, base, mist=mist, cloud_ramp=ramp)
        for base, ramp in product((60, 140, 330, 600), (60, 180))
    ]
    for wrong in (0.7, 1, 1.3):
        found = [simulated_cloud_bases(sim, lidar.constant * wrong) for sim in sims]
        error = np.hstack([c.cbh_sor - sim.sor_base for c, sim in zip(found, sims, strict=True)])
        assert (np.abs(error) <= 15).mean() >= 0.95
        assert (
            np.abs(error) <= 2 * np.hstack([c.cbh_sor_uncertainty for c in found])
        ).mean() >= 0.95


@pytest.mark.parametrize("base", [90, 300, 550])
def test_three_makes_agree_on_one_cloud(base):
    found = np.array([simulated_cloud_bases(stratus(lidar, base)).cbh_sor for lidar in LIDARS])
    assert np.ptp(found, axis=0).max() <= 20


def test_multiple_scattering_can_be_corrected():
    sim = stratus(
        replace(CL31, noise=0.25, multiple_scattering=((250, 0.93), (1100, 0.82))),
        900,
        cloud_extinction=0.012,
        cloud_depth=900,
    )
    plain, corrected = (simulated_cloud_bases(sim, multiple_scattering=on) for on in (False, True))
    np.testing.assert_allclose(corrected.cbh_sor, sim.sor_base, atol=10)
    assert (plain.cbh_sor > sim.sor_base + 15).all()


def test_mor_base_and_vertical_visibility():
    sim = stratus(CL31, 300, cloud_ramp=200, cloud_extinction=0.02)
    found = simulated_cloud_bases(sim)
    np.testing.assert_allclose(found.cbh_mor, sim.cloud_base + 200 * 0.003 / 0.02, atol=12)
    np.testing.assert_allclose(found.vertical_visibility, sim.vertical_visibility, atol=15)
    stricter = simulated_cloud_bases(sim, slant_optical_range=300, optical_range=300)
    assert (stricter.cbh_sor > found.cbh_sor + 15).all()
    assert (stricter.cbh_mor > found.cbh_mor + 40).all()


@pytest.mark.parametrize("lidar", [CHM15K, CL31], ids=["CHM15k", "CL31"])
def test_thin_cloud_has_a_base_and_no_sor_base(lidar):
    sim = stratus(lidar, 800, cloud_extinction=0.003, cloud_depth=180, cloud_ramp=30)
    found = simulated_cloud_bases(sim)
    np.testing.assert_allclose(found.cbh, sim.cloud_base, atol=20)
    assert np.isnan(found.cbh_sor).all()
    assert (found.cbh_flags & Flag.THIN_CLOUD).all()


def test_three_layers_cirrus_included():
    night = {"start": "2024-06-15T22:00:00", "hours": 0.1}
    thin = {"cloud_extinction": 0.004, "cloud_depth": 60, "cloud_ramp": 10}
    sims = [
        simulated(CHM15K.ideal(), "stratus", cloud_base=b, **thin, **night) for b in (700, 2200)
    ]
    cirrus, clear = simulated(weather="cirrus", **night), simulated(CHM15K.ideal(), **night)
    signal = cirrus.signal
    for sim in sims[::-1]:  # each lower cloud adds its echo, and dims what is above
        above = sim.height > sim.cloud_base[:, None]
        inside = above & (sim.height < sim.cloud_base[:, None] + 75)
        signal = np.where(
            inside, sim.signal, np.where(above, signal * sim.signal / clear.signal, signal)
        )
    found = cloud_bases(replace(as_profiles(cirrus), signal=signal), CHM15K.constant)
    truth = np.column_stack([sim.cloud_base for sim in (*sims, cirrus)])
    assert (np.abs(found.cbh_layers - truth) < [25, 25, 450]).all()


def test_rain_is_not_the_base():
    sim = simulated(CL31, "rain", "2024-06-15T13:00:00", 2, rain_start_h=13, rain_hours=3)
    found = simulated_cloud_bases(sim)
    assert (np.abs(found.cbh - sim.cloud_base) < 80).mean() > 0.95


def test_virga_is_flagged_and_is_not_the_base():
    sim = stratus(CL31, 2000)
    fall = (sim.cloud_base[:, None] - sim.height) / 600
    echo = np.where((fall > 0) & (fall < 1), 1.2e-5 * CL31.constant * (1 - fall**2), 0)
    found = cloud_bases(
        replace(as_profiles(sim), signal=(sim.signal + echo).astype("f4")), CL31.constant
    )
    assert (found.cbh_flags & (Flag.VIRGA | Flag.PRECIPITATION) == Flag.VIRGA).all()
    np.testing.assert_allclose(found.cbh, sim.cloud_base, atol=40)


@pytest.mark.parametrize(
    "scene",
    [
        {"elevated_layer": ElevatedLayer(4500, 700, 1.3e-5), "lidar_ratio": 25},
        {"aerosol_backscatter": 4e-5, "lidar_ratio": 15},
    ],
    ids=["smoke aloft", "dust at the ground"],
)
def test_dense_aerosol_is_neither_cloud_nor_rain(scene):
    found = simulated_cloud_bases(simulated(hours=0.5, **scene))
    kinds = found.cbh_flags & (Flag.CLOUD | Flag.FOG | Flag.PRECIPITATION | Flag.DENSE_AEROSOL)
    assert (kinds == Flag.DENSE_AEROSOL).mean() > 0.8


def test_saturation_and_overlap_are_flagged():
    low = simulated_cloud_bases(stratus(CHM15K, 120)).cbh_flags
    assert (low & Flag.SATURATION).all()
    assert (low & Flag.BELOW_OVERLAP).all()
    profiles = as_profiles(stratus(CL31, 400))
    assert not (cloud_bases(profiles, 1e8).cbh_flags & Flag.SATURATION).any()
    clipped = replace(profiles, signal=np.minimum(profiles.signal, 8000))
    assert (cloud_bases(clipped, 1e8).cbh_flags & Flag.SATURATION).all()


def test_dirty_window_is_flagged_and_its_echo_is_no_fog():
    profiles = as_profiles(simulated(CL31, hours=0.1))
    profiles.records["window_transmission"][2] = 55
    profiles = replace(profiles, signal=profiles.signal.copy())
    profiles.signal[5, :3] += [200_000, 40_000, 900]
    found = cloud_bases(profiles, 1e8)
    assert np.flatnonzero(found.cbh_flags & Flag.DIRTY_WINDOW).tolist() == [2, 5]
    assert np.isnan(found.cbh).all()
    assert not (found.cbh_flags & (Flag.FOG | Flag.OBSCURED)).any()


def test_sun_in_the_beam_is_flagged():
    sim = simulated(CL31, site=Site(23.4, 0, 0), start="2024-06-21T11:00:00", hours=2)
    flagged = sim.time[simulated_cloud_bases(sim).cbh_flags & Flag.DIRECT_SUN != 0]
    assert np.abs(flagged - np.datetime64("2024-06-21T12:02")).max().astype(int) == pytest.approx(
        790, abs=90
    )


def test_opacity_is_judged_by_the_constant_in_force():
    weak = replace(CL31, constant=0.35 * CL31.constant)
    clouds = simulated_cloud_bases(simulated(weak, "stratus", hours=0.3))
    assert np.isfinite(clouds.cbh).all()
    assert not (clouds.cbh_flags & Flag.THIN_CLOUD).any()
