"""Difficult weather, on real files with an independent check and on their simulated twins."""

from dataclasses import replace

import numpy as np
import pytest

import ceilonet
from ceilonet.model.configuration.station import Station
from ceilonet.model.flags import Flag
from ceilonet.retrieval import chain
from ceilonet.retrieval.clouds import metar
from ceilonet.simulation import CHM15K, CL31
from tests.retrieval.helpers import cloud_bases, flagged_fraction, with_signal
from tests.retrieval.test_real_days import profiles_of
from tests.scenarios import faults
from tests.support import as_profiles, simulated

LAMONT = "weather/arm_lamont_ceilometer.nc"


def reports(profiles):
    products = chain.run([profiles], Station())
    return products, metar.reports([(products.clouds, products.sources)])


def with_streak(sim, depth, backscatter):
    """Return profiles with a gusty echo that fades to nothing at `depth` below the base."""
    fallen = (sim.cloud_base[:, None] - sim.height) / depth
    gusts = np.random.default_rng(1).uniform(0.6, 1.4, (len(sim), 1))
    echo = np.where((fallen > 0) & (fallen < 1), backscatter * gusts * (1 - fallen), 0)
    return as_profiles(with_signal(sim, sim.signal + echo * sim.lidar.constant))


def test_lamonts_virga_is_no_precipitation_and_its_deck_always_has_a_ceiling(samples):
    products, found = reports(profiles_of(samples / LAMONT))
    assert flagged_fraction(products.intervals.mlh_flags, Flag.PRECIPITATION) == 0
    assert flagged_fraction(products.intervals.mlh_flags, Flag.VIRGA) > 0.1
    assert np.isfinite(products.intervals.mlh).mean() > 0.9
    first, *others = found  # The first half hour has one profile, at midnight.
    assert (first.groups, len(others)) == ("//////", 24)
    assert all(report.ceiling and report.total_oktas == 8 for report in others)
    at_five = next(report for report in others if str(report.time).endswith("05:00:00"))
    assert "OVC" in at_five.groups
    assert 1900 * 0.3048 <= at_five.ceiling <= 2700 * 0.3048
    # From 05:30 on there is one deck, without scud below it.
    assert {report.groups[:3] for report in others[10:]} == {"OVC"}


@pytest.mark.parametrize("lidar", [CHM15K, CL31], ids=["CHM15k", "CL31"])
@pytest.mark.parametrize(("depth", "flag"), [(420, Flag.VIRGA), (1500, Flag.PRECIPITATION)])
def test_streak_under_a_low_deck_is_precipitation_only_in_the_lowest_gates(lidar, depth, flag):
    deck = {"cloud_base": 620, "night_height": 700, "aerosol_backscatter": 5e-7, "variability": 0.3}
    profiles = with_streak(simulated(lidar, "stratus", hours=0.5, **deck), depth, 1.6e-5)
    intervals = chain.run([profiles], Station()).intervals
    assert (intervals.mlh_flags & (Flag.VIRGA | Flag.PRECIPITATION) == flag).all()
    assert (np.isfinite(intervals.mlh) == (flag is Flag.VIRGA)).all()


def alternating(*scenes):
    """Return the cloud bases and the report of decks that take turns from profile to profile."""
    sims = [simulated(CL31, "stratus", hours=0.5, variability=0.2, **scene) for scene in scenes]
    signal = np.choose((np.arange(60) % len(sims))[:, None], [sim.signal for sim in sims])
    products, (report,) = reports(as_profiles(with_signal(sims[0], signal)))
    return products.clouds, report


def test_deck_that_is_split_into_two_scattered_layers_has_a_ceiling():
    _, report = alternating({"cloud_base": 600}, {"cloud_base": 760})
    assert (report.oktas, report.total_oktas) == ((4, 8), 8)
    assert 760 < report.ceiling < 900


def test_profiles_without_a_sor_base_are_no_holes_in_a_deck():
    thin = {"cloud_base": 600, "cloud_extinction": 0.004, "cloud_depth": 120, "cloud_ramp": 30}
    diffuse = {"cloud_base": 600, "cloud_extinction": 0.008, "cloud_ramp": 60, "cloud_depth": 600}
    clouds, report = alternating(thin, diffuse, diffuse, diffuse)
    assert np.isnan(clouds.cbh_sor).sum() == 15
    assert np.nanmin(clouds.cbh_sor - clouds.cbh) > 100
    assert report.oktas == (8,)


def assert_snow_under_a_deck(products, report):
    clouds = products.clouds
    assert ((clouds.cbh >= 160) & (clouds.cbh <= 260)).all()
    assert (clouds.cbh_flags & (Flag.PRECIPITATION | Flag.FOG) == Flag.PRECIPITATION).all()
    assert report.groups[:3] == "OVC"


def test_snow_under_a_deck(samples):
    products, (report,) = reports(profiles_of(samples / "weather/snow.nc"))
    assert_snow_under_a_deck(products, report)


@pytest.mark.parametrize(("at_ground", "polarised"), [(1e-4, False), (1e-4, True), (6e-4, True)])
def test_simulated_snow_with_a_strong_echo_at_the_ground(at_ground, polarised):
    lidar = replace(faults.CL61, gate_m=4.8)
    sim = simulated(lidar, "stratus", hours=0.1, cloud_base=215, variability=0.2)
    below = sim.height < sim.cloud_base[:, None]
    snow = (1.3e-5 + at_ground * np.exp(-sim.height / 12)) * below
    profiles = as_profiles(with_signal(sim, 0.7 * sim.signal + snow * lidar.constant))
    if polarised:
        ratio = np.where(below, 0.3, 0.05).astype("f4")
        setup = replace(profiles.setup, depolarisation=True)
        profiles = replace(profiles, setup=setup, depolarisation=ratio)
    products, (report,) = reports(profiles)
    assert_snow_under_a_deck(products, report)


def test_molecules_above_a_mini_mpls_cloud_refute_it(samples):
    products = ceilonet.process(ceilonet.read(samples / "weather/false_firmware_cloud.nc"))
    assert products["cbh_firmware"].count() == products["clear_height"].count() == 18
    assert flagged_fraction(products["cbh_flags"], Flag.OBSCURED | Flag.CLOUD) == 0


@pytest.mark.parametrize("beam_ends", [False, True])
def test_firmwares_cloud_stands_unless_light_returns_from_above_it(beam_ends):
    sim = simulated(CHM15K, start="2024-06-15T22:00:00", hours=0.5, night_height=500)
    air = simulated(
        replace(CHM15K, noise=0), start="2024-06-15T22:00:00", hours=0.5, night_height=500
    )
    profiles = as_profiles(
        with_signal(sim, sim.signal - air.signal * (sim.height > 900) * beam_ends)
    )
    profiles.records["cloud_layers_firmware"][:, 0] = 450
    products, (report,) = reports(profiles)
    assert (products.clouds.cbh_flags & Flag.FIRMWARE_DISAGREES).all()
    assert flagged_fraction(products.clouds.cbh_flags, Flag.OBSCURED) == beam_ends
    assert report.groups == ("//////" if beam_ends else "NCD")


@pytest.mark.parametrize("lidar", [CHM15K, CL31], ids=["CHM15k", "CL31"])
def test_heavy_precipitation_without_a_cloud_peak_is_no_clear_sky(lidar):
    """One profile in five minutes cannot show that the echo varies, as in E-PROFILE's L2 files."""
    sim = simulated(lidar, hours=0.5, step_s=300)
    noise = sim.signal - simulated(replace(lidar, noise=0), hours=0.5, step_s=300).signal
    echo = 2.2e-5 * np.clip((1900 - sim.height) / 900, 0, 1) * lidar.constant
    bits = cloud_bases(as_profiles(with_signal(sim, noise + echo))).cbh_flags
    assert (bits & Flag.PRECIPITATION).all()
    assert (bits & (Flag.CLOUD | Flag.OBSCURED)).all()
