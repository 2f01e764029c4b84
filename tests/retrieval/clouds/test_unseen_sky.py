"""A clear sky must have been seen, and a cloud must be there, whatever is wrong with the input."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ceilonet.model.configuration.station import Station
from ceilonet.model.flags import WITHHOLDING, Flag
from ceilonet.retrieval import chain
from ceilonet.retrieval.clouds import metar
from ceilonet.simulation import CHM15K, CL31, CS135
from ceilonet.simulation.instruments import receiver
from tests.retrieval.helpers import (
    cloud_bases,
    flagged_fraction,
    simulated_cloud_bases,
    true_mlh,
    with_signal,
)
from tests.scenarios.climates import up_to
from tests.support import as_profiles, retrieve, simulated

LIDARS = (CHM15K, CL31, CS135)
each_make = pytest.mark.parametrize("lidar", LIDARS, ids=lambda lidar: lidar.name)
DAY, NIGHT = "2024-06-15T10:00:00", "2024-06-15T23:00:00"


def metars(products):
    return {report.groups for report in metar.reports([(products.clouds, products.sources)])}


def products_of(sim, signal):
    """Return the products for another signal, with the nominal calibration constant."""
    return chain.run([as_profiles(with_signal(sim, signal))], Station())


def clouds_of(sim, signal):
    """Return the cloud products for another signal, with the nominal calibration constant."""
    return cloud_bases(as_profiles(with_signal(sim, signal)))


def noise_of(sim):
    """The deviation of the forward model's noise, in the signal's unit."""
    return receiver.noise_level(sim.lidar, 0 * sim.signal, sim.sunshine, 30) * sim.lidar.constant


@each_make
@pytest.mark.parametrize("start", [DAY, NIGHT], ids=["day", "night"])
@pytest.mark.parametrize("visibility", [800, 1200, 1500, 2000])
def test_overcast_above_mist_is_never_clear(lidar, start, visibility):
    sim = simulated(lidar, "stratus", start, 0.5, cloud_base=900, mist=3 / visibility, seed=7)
    products = retrieve(sim)
    assert np.isnan(products.clouds.clear_height).all()
    assert (products.clouds.cbh_flags & (Flag.CLOUD | Flag.OBSCURED)).all()
    assert not metars(products) & {"NCD", "NSC"}
    assert np.isnan(products.intervals.mlh).all()
    assert (products.intervals.mlh_flags & WITHHOLDING).all()
    assert np.isnan(products.intervals.aod).all()
    if visibility >= 1500:
        assert (np.abs(products.clouds.cbh - sim.cloud_base) < 100).mean() >= 0.9


@each_make
@pytest.mark.parametrize("depth", [300, 900])
def test_mist_under_a_clear_sky_is_mist(lidar, depth):
    no_cloud = {"cloud_base": depth, "cloud_depth": 1, "cloud_extinction": 0}
    bits = simulated_cloud_bases(simulated(lidar, "stratus", mist=3 / 2500, **no_cloud)).cbh_flags
    assert flagged_fraction(bits, Flag.CLOUD | Flag.OBSCURED) <= 0.02
    assert flagged_fraction(bits, Flag.MIST) > 0.9


@each_make
@pytest.mark.parametrize("wrong", [10, 3000, 1 / 10, 1 / 3000])
def test_overcast_is_found_and_the_constant_is_blamed(lidar, wrong):
    sim = simulated(lidar, "stratus", hours=0.5, cloud_base=1200, seed=3)
    products = retrieve(sim, lidar.constant * wrong)
    assert (np.abs(products.clouds.cbh - sim.cloud_base) < 60).mean() >= 0.98
    assert (products.clouds.cbh_flags & Flag.SUSPECT_CONSTANT).all()
    assert (products.intervals.aod_flags & Flag.SUSPECT_CONSTANT).all()


@pytest.mark.parametrize("scale", [10, 1 / 10, 1 / 3000])
def test_opaque_cloud_contradicts_a_nominal_constant(scale):
    sim = simulated(CHM15K, "stratus", NIGHT, 0.5, cloud_base=1500, seed=3)
    clouds = clouds_of(sim, sim.signal * scale)
    assert (np.abs(clouds.cbh - sim.cloud_base) < 60).mean() >= 0.98
    assert flagged_fraction(clouds.cbh_flags, Flag.SUSPECT_CONSTANT) > 0.9


@pytest.mark.parametrize("wrong", [10, 3000, 1 / 10, 1 / 3000])
def test_wrong_constant_makes_no_cloud_of_clear_air(wrong):
    clouds = simulated_cloud_bases(simulated(CL31, hours=0.5), CL31.constant * wrong)
    assert np.isnan(clouds.cbh).all()
    assert (clouds.cbh_flags & Flag.SUSPECT_CONSTANT).all()
    # Haze that appears ten times too strong resembles mist, which could hide a cloud.
    assert wrong == 1 / 10 or np.isfinite(clouds.clear_height).all()


@settings(max_examples=30)
@given(
    st.sampled_from(LIDARS),
    st.tuples(st.integers(100, 1500), st.floats(0, 3e-3), st.floats(-0.1, 0.1))
    | st.tuples(st.integers(100, 2500), st.floats(0, 3e-4), st.floats(-3.5, 3.5)),
    st.integers(0, 1000),
)
def test_no_overcast_is_clear(lidar, scene, seed):
    """In mist, or with a wrong constant. docs/accuracy.md says what lies beyond this."""
    base, mist, decades = scene
    sim = simulated(lidar, "stratus", hours=1 / 12, cloud_base=base, mist=mist, seed=seed)
    clouds = simulated_cloud_bases(sim, lidar.constant * 10**decades)
    assert np.isnan(clouds.clear_height).all()
    assert (np.isfinite(clouds.cbh) != (clouds.cbh_flags & Flag.OBSCURED != 0)).all()


@each_make
@pytest.mark.parametrize("start", [DAY, NIGHT], ids=["day", "night"])
def test_noise_alone_is_no_clear_sky(lidar, start):
    sim = simulated(lidar, start=start, hours=0.5)
    hooded = products_of(sim, noise_of(sim) * receiver.unit_noise(lidar, 5, np.arange(60.0)))
    assert (hooded.clouds.cbh_flags & Flag.OBSCURED).all()
    assert metars(hooded) == {"//////"}
    assert np.isnan([hooded.intervals.mlh, hooded.intervals.aod]).all()
    assert metars(retrieve(sim)) == {"NCD"}


@each_make
def test_weak_instrument_in_clean_air_says_how_far_it_is_clear(lidar):
    clean = {"aerosol_backscatter": 2e-8, "free_backscatter": 2e-9}
    weak, usual = (retrieve(simulated(replace(lidar, noise=n), hours=0.5, **clean)) for n in (4, 1))
    assert metars(weak) == {"NCD"}
    assert (weak.clouds.clear_height > 3000).all()
    assert lidar is CHM15K or (weak.clouds.clear_height < usual.clouds.clear_height).all()


def zeroed_below(sim, deviations):
    """Return the signal with zeros wherever it is below this many standard deviations of noise."""
    return sim.signal * (sim.signal > deviations * noise_of(sim))


@each_make
@pytest.mark.parametrize("deviations", [0, 2, 4])
def test_zeroed_noise_makes_no_cloud_and_no_false_layer_top(lidar, deviations):
    sim = simulated(lidar, seed=3)
    products = products_of(sim, zeroed_below(sim, deviations))
    assert np.isfinite(products.clouds.clear_height).all()
    intervals = products.intervals
    if lidar is CHM15K:
        np.testing.assert_allclose(intervals.mlh, true_mlh(sim), atol=200)
    else:  # By day, the noise of these instruments is zeroed below the top at 1.2 km.
        assert np.isnan(intervals.mlh).all()
        assert (intervals.mlh_flags & Flag.LOW_SIGNAL).all()


@each_make
@pytest.mark.parametrize("deviations", [0, 2, 4])
def test_zeroed_noise_loses_no_cloud_and_no_top_that_lies_below_it(lidar, deviations):
    sim = simulated(lidar, "stratus", hours=0.5, cloud_base=2200, cloud_extinction=0.01)
    clouds = clouds_of(sim, zeroed_below(sim, deviations))
    assert (np.abs(clouds.cbh - sim.cloud_base) < 100).mean() > 0.95
    sim = simulated(lidar, start=NIGHT, hours=0.5, night_height=400, seed=3)
    intervals = products_of(sim, zeroed_below(sim, deviations)).intervals
    np.testing.assert_allclose(intervals.mlh, true_mlh(sim), atol=30)  # One level.


@each_make
@pytest.mark.parametrize("depth", [45, 200])
def test_smoothed_noise_makes_no_cloud(lidar, depth):
    sim, gates = simulated(replace(lidar, noise=4)), round(depth / lidar.gate_m)
    smooth = np.apply_along_axis(np.convolve, 1, sim.signal, np.ones(gates) / gates, "same")
    assert np.isfinite(clouds_of(sim, smooth).clear_height).all()


@pytest.mark.parametrize("lidar", [CHM15K, CL31], ids=["CHM15k", "CL31"])
def test_faint_drizzle_is_told_by_its_streaks(lidar):
    sim = simulated(lidar, "stratus", hours=0.5, cloud_base=1200, aerosol_backscatter=3e-7)
    # It evaporates on the way down, and comes in gusts.
    fallen = np.clip(sim.height / sim.cloud_base[:, None], 0, None)
    gusts = np.random.default_rng(1).uniform(0.7, 1.3, (len(sim), 1))
    echo = np.where(fallen < 1, 9e-6 * gusts * fallen**2, 0) * lidar.constant
    products = products_of(sim, sim.signal + echo)
    assert flagged_fraction(products.clouds.cbh_flags, Flag.PRECIPITATION | Flag.VIRGA) >= 0.8
    assert np.isnan(products.intervals.aerosol_backscatter[:, 20:]).all()
    dry = retrieve(sim)
    assert flagged_fraction(dry.clouds.cbh_flags, Flag.PRECIPITATION | Flag.VIRGA) == 0
    assert np.isfinite(dry.intervals.aerosol_backscatter[:, 20:25]).all()


def test_rain_under_a_low_base_withholds_the_mixing_height():
    sim = simulated(CL31, "stratus", hours=0.5, cloud_base=250, variability=0.3)
    gusts = np.random.default_rng(1).uniform(0.7, 1.3, (len(sim), 1))
    echo = (sim.height < sim.cloud_base[:, None]) * 2e-5 * gusts * CL31.constant
    wet, dry = products_of(sim, sim.signal + echo), retrieve(sim)
    assert flagged_fraction(wet.clouds.cbh_flags, Flag.PRECIPITATION) > 0.9
    assert np.isnan(wet.intervals.mlh).all()
    assert flagged_fraction(dry.clouds.cbh_flags, Flag.PRECIPITATION) == 0
    assert np.isfinite(dry.intervals.mlh).all()


@cache
def undamaged_day(lidar):
    """Return twelve hours of profiles, and their retrieved intervals."""
    day = {"start": "2024-06-15T06:00:00", "hours": 12, "step_s": 150, "night_height": 350}
    profiles = as_profiles(simulated(up_to(lidar, 5000), **day))
    return profiles, chain.run([profiles], Station()).intervals


@pytest.mark.parametrize("lidar", [CHM15K, CL31], ids=["CHM15k", "CL31"])
@pytest.mark.parametrize("fault", ["first gate", "missing", "zero"])
def test_missing_gates_cost_those_gates_only(lidar, fault):
    whole, before = undamaged_day(lidar)
    if fault == "first gate":
        kept = whole.setup.range >= (120 if lidar.name == "CL31" else 270)
        setup = replace(whole.setup, ranges=tuple(whole.setup.range[kept]))
        damaged = replace(whole, setup=setup, signal=whole.signal[:, kept])
    else:
        damaged = replace(whole, signal=whole.signal.copy())
        damaged.signal[:, [18, 19, 20]] = np.nan if fault == "missing" else 0
    after = chain.run([damaged], Station()).intervals
    assert (np.abs(after.mlh - before.mlh) < 60).mean() > 0.85
    np.testing.assert_allclose(after.aod, before.aod, rtol=0.1, equal_nan=False)


def test_long_gap_in_range_is_no_clear_sky():
    sim = simulated(CL31, hours=0.1)
    clouds = clouds_of(sim, np.where(np.abs(sim.range - 1000) < 300, np.nan, sim.signal))
    assert (clouds.cbh_flags & Flag.OBSCURED).all()


def test_firmware_that_insists_on_cloud_vetoes_a_clear_sky_and_a_stray_report_does_not():
    profiles = as_profiles(simulated(CL31, hours=1 / 6))
    profiles.records["cloud_layers_firmware"][9:, 0] = 700
    bits = cloud_bases(profiles).cbh_flags
    doubt = Flag.FIRMWARE_DISAGREES | Flag.OBSCURED
    assert (bits & doubt).tolist() == [0] * 10 + [doubt] * 10


@pytest.mark.parametrize(("haze", "noise"), [(2e-6, 1), (2e-6, 2), (5e-6, 2)])
def test_noise_on_deep_haze_is_no_cloud_and_a_cloud_in_it_is_found(haze, noise):
    sim = simulated(replace(CHM15K, gates=450, noise=noise), start=DAY, hours=4, seed=3)
    noisy = noise_of(sim) * np.random.default_rng(3).normal(size=sim.signal.shape)
    signal = sim.lidar.constant * haze + noisy
    assert np.isfinite(clouds_of(sim, signal).cbh).mean() < 0.01
    sim, signal = sim[:120], signal[:120]
    signal[:, abs(sim.height - 5800) < 200] += sim.lidar.constant * 2e-5
    assert (abs(clouds_of(sim, signal).cbh - 5600) < 150).mean() > 0.95
