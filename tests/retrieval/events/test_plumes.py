"""Aerosol layers and their mass. The real days' layers are model-labelled, from the pictures."""

from dataclasses import replace

import numpy as np
import pytest

from ceilonet.calibration import standalone
from ceilonet.model.configuration.aerosol_types import conversion
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context, Period
from ceilonet.model.products import Intervals, Target
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import read_file
from ceilonet.retrieval import chain
from ceilonet.simulation import CHM15K, CL31, CL61, ElevatedLayer
from tests.retrieval.helpers import with_signal
from tests.scenarios.climates import polarised
from tests.scenarios.events import (
    DAY,
    HOUR,
    SHORT_CHM15K,
    found,
    minutes_apart,
    sinking,
    with_fragments,
)
from tests.support import as_profiles, retrieve, simulated

ASH = {"aerosol_type": "volcanic_ash"}
NIGHT = {"start": "2024-06-15T22:00:00", "hours": 1.5, "step_s": 60, "day_height": 1200}
ORDINARY = (
    "eprofile/L2_0-20000-0-06602_A20260220.nc",
    "eprofile/L2_0-20000-0-06610_A20260225.nc",
    "eprofile/L2_0-756-4-EERLCL61_A20260414.nc",
    "eprofile/L2_0-20000-006735_A20210908.nc",
    "days/L2_0-20000-0-10393_020230425.nc",
    "days/palaiseau_corrected.nc",
    "weather/crested_butte.nc",
    "cl31/cl31_0a_z1R5mF3s_v02_20150911_060003_60.asc",  # Its background has a hump at 3 to 4 km.
)


def layers(sim, **settings):
    return found(retrieve(sim, **settings), "aerosol_layer")


def real(path, **settings):
    return standalone.run_chain(read_file(path, ReadOptions()).blocks, Station(overrides=settings))


@pytest.mark.parametrize(
    ("lidar", "weather", "backscatter"),
    [
        (SHORT_CHM15K, "cumulus", 5e-7),
        pytest.param(SHORT_CHM15K, "clear", 5e-7, marks=pytest.mark.slow),
        pytest.param(CL31, "cumulus", 3e-6, marks=pytest.mark.slow),
    ],
)
def test_sinking_plume_is_one_event(lidar, weather, backscatter):
    plume = sinking(arrives := DAY + 10 * HOUR, backscatter)
    scene = {"elevated_layer": plume, "cloud_cover": 0.5, "step_s": 60}
    (event,) = layers(simulated(lidar, weather, arrives - HOUR, 12, **scene))
    assert minutes_apart(event.since, arrives) <= 30
    assert minutes_apart(event.time, arrives + 9 * HOUR) <= 30
    assert (event.base, event.top) == (pytest.approx(3800, abs=250), pytest.approx(5200, abs=250))
    assert event.latest_base < 4100 < event.latest_top + 200
    assert event.ending == "ended"


def test_edges_and_strength_of_a_gaussian_layer():
    layer = ElevatedLayer(3500, 600, 2e-6)
    products = retrieve(simulated(SHORT_CHM15K, elevated_layer=layer, variability=0, **NIGHT))
    np.testing.assert_allclose(products.intervals.elevated_base[:, 0], 3200, atol=20)
    np.testing.assert_allclose(products.intervals.elevated_top[:, 0], 3800, atol=20)
    (event,) = found(products)
    assert event.peak_backscatter == pytest.approx(2e-6, rel=0.06)
    # The area of a Gaussian is 1.064 times its peak times its width at half maximum.
    assert event.optical_depth == pytest.approx(43 * 2e-6 * 600 * 1.064, rel=0.06)
    assert (event.ending, event.depolarisation, event.altitude) == (None, None, 100)


@pytest.mark.parametrize(("hidden", "endings"), [(1, [None]), (2.5, ["unseen", None])])
def test_layer_is_tracked_behind_cloud_only_for_a_while(hidden, endings):
    scene = NIGHT | {"hours": 2 + hidden, "elevated_layer": ElevatedLayer(3500, 500, 1e-6)}
    clear, cloudy = (simulated(SHORT_CHM15K, w, **scene) for w in ("clear", "stratus"))
    behind = (clear.time > clear.time[59]) & (clear.time <= clear.time[-61])
    sim = with_signal(clear, np.where(behind[:, None], cloudy.signal, clear.signal))
    assert [event.ending for event in layers(sim)] == endings


@pytest.mark.parametrize(
    "scene",
    [
        {"weather": "cirrus"},
        {"weather": "cirrus", "cloud_extinction": 2e-5},  # Too thin for the cloud mask.
        {"day_height": 3000, "residual_depth": 1.3},
        {"elevated_layer": ElevatedLayer(1500, 300, 8e-7), "day_height": 1000},
    ],
)
def test_cirrus_and_residual_layers_are_no_plumes(scene):
    assert layers(simulated(replace(CHM15K, gates=750), **NIGHT | scene)) == []


def test_layer_within_the_reach_of_the_afternoons_mixing_is_a_residual_layer():
    layer = ElevatedLayer(2400, 300, 1e-6)
    scene = {"start": DAY + 12 * HOUR, "hours": 11, "step_s": 150, "elevated_layer": layer}
    assert layers(simulated(SHORT_CHM15K, day_height=3000, **scene)) == []
    assert len(layers(simulated(SHORT_CHM15K, day_height=1200, **scene))) == 1


def test_dense_low_layer_is_a_plume():
    layer = ElevatedLayer(1400, 300, 6e-6)
    (event,) = layers(simulated(SHORT_CHM15K, **NIGHT | {"day_height": 800}, elevated_layer=layer))
    assert event.base < 1400 < event.top


@pytest.mark.parametrize("factor", [0.4, 1, 2.5])
def test_wrong_constant_or_background_makes_no_plume(factor):
    lidar = replace(CL31, background=((1000, -5e-8), (5000, 9e-7)))
    assert layers(simulated(lidar, **NIGHT), constant=factor * lidar.constant) == []


def test_broad_hump_in_the_background_makes_no_plume():
    hump = (1500, 0), (2900, 5e-7), (3900, 8e-7), (5000, 0), (6000, -7e-7)
    assert layers(simulated(replace(CL31, background=hump), **NIGHT)) == []


@pytest.mark.parametrize(
    ("ratio", "kind", "count"), [(0.2, "urban", 1), (0.42, "urban", 0), (0.42, "volcanic_ash", 1)]
)
def test_depolarisation_is_given_and_tells_ice_unless_ash_is_declared(ratio, kind, count):
    sim = simulated(
        replace(CL61, gates=500), elevated_layer=ElevatedLayer(3500, 500, 3e-6), **NIGHT
    )
    station = Station(calibration_constant=1.0, overrides={"aerosol_type": kind})
    events = found(chain.run([polarised(sim, 0.02, ratio)], station, Context()))
    assert [event.depolarisation for event in events] == [pytest.approx(ratio, abs=0.03)] * count


@pytest.mark.parametrize(("lidar", "lidar_ratio"), [(SHORT_CHM15K, 42), (CL31, 58)])
def test_mass_of_ash_lies_within_its_uncertainty_and_haze_is_not_ash(lidar, lidar_ratio):
    # 1 mg m-3 of particles with 1.45 g m-2, whose extinction does not depend on the wavelength.
    layer = ElevatedLayer(3500, 400, 1e-3 / 1.45 / lidar_ratio)
    scene = {"lidar_ratio": lidar_ratio, "angstrom_exponent": 0, "variability": 0}
    sim = simulated(lidar, elevated_layer=layer, **NIGHT, **scene)
    products, usual = retrieve(sim, **ASH), retrieve(sim)
    (event,) = found(products)
    assert abs(event.peak_mass - 1e-6) < event.peak_mass_uncertainty < 0.65 * event.peak_mass
    mass, error = (x[:, 116] for x in products.intervals.mass(products.sources))
    assert abs(mass.mean() - 1e-6) < error.mean()
    haze = [one.intervals.mass(one.sources)[0][:, 10:30] for one in (products, usual)]
    assert np.isfinite(haze[0]).all()
    np.testing.assert_array_equal(*haze)


@pytest.mark.parametrize(("lidar", "backscatter"), [(CL31, 2.3e-5), (SHORT_CHM15K, 4.5e-5)])
def test_ash_that_partly_counts_as_cloud_or_ends_the_inversion_is_an_event(lidar, backscatter):
    scene = {"elevated_layer": ElevatedLayer(3550, 400, backscatter), "angstrom_exponent": 0}
    (event,) = layers(
        simulated(lidar, **NIGHT | {"step_s": 30}, **scene), constant=0.85 * lidar.constant, **ASH
    )
    assert event.base < 3550 < event.top
    assert abs(event.peak_mass - backscatter * 43 * 1.45e-3) < event.peak_mass_uncertainty


def test_during_an_episode_a_brief_strong_echo_has_no_mass():
    sim = with_fragments(
        simulated(SHORT_CHM15K, elevated_layer=ElevatedLayer(3500, 500, 6e-7), **NIGHT)
    )
    usual, episode = (p.intervals.mass(p.sources)[0] for p in (retrieve(sim), retrieve(sim, **ASH)))
    lost = np.isfinite(usual) & np.isnan(episode)
    assert np.argwhere(lost).tolist() == [[8, 20], [8, 21], [8, 116], [8, 117]]
    assert np.nanmax(episode) < 0.2e-6 < usual[lost].min()


def test_each_mass_factor_has_its_own_lidar_ratio_and_wavelength():
    assert conversion("urban", 1064e-9).factor == pytest.approx(3.26e-3 * 22)
    assert conversion("smoke", 1064e-9).factor == pytest.approx(1.47e-3 * 20)
    assert conversion("volcanic_ash", 532e-9).factor == pytest.approx(1.45e-3 * 50)


def test_days_processed_one_by_one_track_the_same_layers():
    plume = ElevatedLayer(3500, 500, 8e-7, "2024-06-15T23:45:00", hours=26)
    scene = {"hours": 40, "step_s": 300, "elevated_layer": plume}
    blocks = [as_profiles(simulated(replace(CHM15K, gates=300), start=DAY + 12 * HOUR, **scene))]
    days = standalone.day_by_day(blocks, Station(), (), lambda: None)
    tracked = Intervals.stacked([day.intervals for day in days]).plume_tracked
    assert tracked.sum() >= 26 * 12
    whole = standalone.run_chain(blocks, Station()).intervals
    np.testing.assert_array_equal(tracked, whole.plume_tracked)


def test_oslos_smoke_is_one_event(samples):
    products = real(samples / "eprofile/L2_0-20000-001492_A20210909.nc", **ASH)
    (event,) = found(products, "aerosol_layer")
    assert minutes_apart(event.since, np.datetime64("2021-09-09T10:20")) <= 30
    assert minutes_apart(event.time, np.datetime64("2021-09-09T22:25")) <= 30
    assert 1500 < event.base < 2300 < 3400 < event.top < 4000
    assert event.peak_mass < 0.2e-6
    assert np.nanmax(products.intervals.mass(products.sources)[0]) < 0.2e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_days_have_no_ash_and_no_mass_in_cloud(samples, name):
    products = real(samples / name, **ASH)
    assert found(products, "aerosol_layer") == []
    rows, mass = products.intervals, products.intervals.mass(products.sources)[0]
    assert np.isfinite(mass).sum() > 1000
    assert np.nanmax(mass) < 0.2e-6
    assert np.isnan(mass[rows.target_class > Target.DEPOLARISING_AEROSOL]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "time", "height"),
    [
        ("skies/hamburg_20240329.nc", "2024-03-30T12:00", 2000),
        ("skies/chicago_20230607.nc", "2023-06-07T01:00", 950),
    ],
)
def test_deep_dust_and_dense_smoke_are_events(samples, name, time, height):
    events, time = found(real(samples / name), "aerosol_layer"), np.datetime64(time)
    assert sum(e.since < time < e.time and e.base < height < e.top for e in events) == 1


def test_uncertainty_follows_the_lidar_ratio_of_its_own_interval():
    sim = simulated(SHORT_CHM15K, elevated_layer=ElevatedLayer(3500, 600, 2e-6), **NIGHT)
    profiles, change = as_profiles(sim), sim.time[19]
    measured = {"lidar_ratio": 70, "lidar_ratio_uncertainty": 2, "lidar_ratio_measured": change}
    calibration = profiles.setup.instrument, change, change, sim.lidar.constant, 0.03, "photometer"
    context = Context((Period(*calibration, **measured),))
    whole, late = (
        chain.retrieve([part], Station(), context).intervals.plume_peak_uncertainty[-6:, 0]
        for part in (profiles, profiles[30:])
    )
    assert (whole > 0).all()
    np.testing.assert_array_equal(whole, late)
