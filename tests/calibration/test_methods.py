"""Each calibration method, on simulated profiles and on real files."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ceilonet.calibration import methods
from ceilonet.calibration.attempt import Attempt
from ceilonet.calibration.estimate import Measurement, in_force
from ceilonet.calibration.learning import samples as learning_samples
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context, Photometry
from ceilonet.model.profiles import merge
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import read_file
from ceilonet.retrieval import chain
from ceilonet.simulation import CHM15K, CL31, ElevatedLayer, Site, write_chm15k, write_old_chm15kx
from tests.support import as_profiles, ceilonet, per_interval, retrieve, simulated

NIGHT = {"start": "2024-03-15T20:00:00", "hours": 6, "step_s": 60}
SCATTERING_CL31 = replace(CL31, multiple_scattering=((250, 0.93), (1100, 0.82), (2400, 0.74)))
CHM15KX = replace(CHM15K, constant=1.739e10, overlap_m=90, gates=300)


def attempt(method, sim, photometry=None, **changes):
    blocks = [replace(as_profiles(sim), **changes)]
    (data,) = methods.calibration_inputs(blocks, Station(), Context(), photometry or Photometry())
    return methods.attempt(method, data)


def clear_night(seed, step_s=60):
    draw = np.random.default_rng(seed).uniform
    lidar = replace(
        CHM15K, constant=draw(1.5e11, 6e11), offset=draw(-6e-10, 6e-10), noise=draw(0.8, 2)
    )
    aloft = ElevatedLayer(draw(2200, 6000), draw(300, 900), draw(3e-8, 6e-7))
    night = NIGHT | {"step_s": step_s}
    return simulated(lidar, seed=seed, elevated_layer=aloft, lidar_ratio=draw(30, 60), **night)


def test_rayleigh_with_layers_aloft_and_an_offset():
    nights = [clear_night(seed, step_s=150) for seed in range(16)]
    results = [(attempt("rayleigh", sim), sim.lidar.constant) for sim in nights]
    errors = np.array([(a.constant / c - 1, a.uncertainty) for a, c in results if a.constant])
    assert len(errors) >= 12
    assert np.sqrt(np.mean(errors[:, 0] ** 2)) <= 0.05
    assert np.mean(np.abs(errors[:, 0]) <= 2 * errors[:, 1]) >= 0.85


@pytest.mark.parametrize(
    ("lidar", "weather", "start", "reason"),
    [
        (CHM15K, "stratus", "2024-03-15T20:00:00", "free of cloud"),
        (CHM15K, "cirrus", "2024-03-15T20:00:00", "free of cloud"),
        (CHM15K, "clear", "2024-03-15T09:00:00", "at night"),
        (CL31, "clear", "2024-03-15T20:00:00", "use the cloud method"),
    ],
)
def test_rayleigh_declines(lidar, weather, start, reason):
    result = attempt("rayleigh", simulated(lidar, weather, start, hours=3, step_s=150))
    assert result.constant is None
    assert reason in result.reason


@pytest.mark.parametrize(("seed", "ratio"), [(1, 28), (2, 45), (3, 62)])
def test_photometer_gives_the_constant_and_the_lidar_ratio(seed, ratio):
    lidar = replace(CHM15K, constant=4.1e11, offset=-2e-10)
    sim = simulated(
        lidar, "clear", "2024-03-15T15:30:00", 3, seed=seed, lidar_ratio=ratio, step_s=60
    )
    early = sim[:80:10]
    readings = Photometry(early.time, early.aod * 1064 / 1020, np.ones(len(early)))
    result = attempt("photometer", sim, readings)
    assert result.constant == pytest.approx(4.1e11, rel=0.08)
    assert result.lidar_ratio == pytest.approx(ratio, abs=12)
    assert 0.03 < result.uncertainty < 0.1

    late = replace(readings, time=readings.time - np.timedelta64(8, "h"))
    assert "no photometer reading" in attempt("photometer", sim, late).reason
    smoky = replace(readings, depth=readings.depth + 0.5)
    assert "needs a lidar ratio" in attempt("photometer", sim, smoky).reason


@pytest.mark.parametrize(("base", "constant"), [(650, 0.6e8), (1200, 1e8), (2000, 1.5e8)])
def test_cloud_allows_for_multiple_scattering_and_water_vapour(base, constant):
    lidar = replace(SCATTERING_CL31, constant=constant)
    sim = simulated(lidar, "stratus", cloud_base=base, aerosol_backscatter=4e-7, seed=base)
    assert attempt("cloud", sim).constant == pytest.approx(constant, rel=0.04)


@pytest.mark.parametrize(
    ("scene", "reason"),
    [
        ({"weather": "clear"}, "there is no cloud"),
        ({"weather": "fog", "start": "2024-06-15T02:00:00"}, "there is no cloud"),
        (
            {
                "weather": "rain",
                "start": "2024-06-15T13:00:00",
                "rain_start_h": 13,
                "rain_hours": 3,
            },
            "from below the cloud",
        ),
        (
            {
                "weather": "stratus",
                "cloud_base": 900,
                "cloud_extinction": 0.003,
                "cloud_depth": 200,
            },
            "not opaque",
        ),
    ],
    ids=["clear", "fog", "rain", "thin"],
)
def test_cloud_declines(scene, reason):
    result = attempt("cloud", simulated(SCATTERING_CL31, **scene))
    assert result.constant is None
    assert reason in result.reason


def test_steps_of_the_detector_the_service_code_and_the_reset(tmp_path):
    sim = simulated(CHM15KX, start="2024-06-15T16:00:00", hours=11, seed=4)
    hour = np.arange(len(sim)) / 120
    step = np.array([155, 150, 140, 135, 140])[np.searchsorted([1.5, 3, 6, 9.004], hour)]
    coded = (hour > 4.5) & (hour < 9.004)
    gain = 1.33 ** (-(step - 140) / 5) * np.where(coded, 0.385, 1)
    write_old_chm15kx(sim, tmp_path / "old.nc", step, gain, coded * (1 << 18))

    result = json.loads(
        ceilonet("calibrate", tmp_path / "old.nc", "--method", "steps", "--json").stdout
    )
    assert result["step_factor"] == pytest.approx(1.33, abs=0.037)
    assert "service code" in result["reason"]

    import ceilonet as library

    products = library.process(library.read(tmp_path / "old.nc"), CHM15KX.constant)
    truth = per_interval(sim.particle_backscatter[:, 48:50].mean(axis=1))
    ratio = products["aerosol_backscatter"].values[:, 24] / truth
    assert np.abs(ratio - 1).max() < 0.1


def test_current_firmware_has_no_steps(tmp_path):
    write_chm15k(simulated(hours=0.2), tmp_path / "new.nc")
    done = ceilonet("calibrate", tmp_path / "new.nc", "--method", "steps", "--json")
    result = json.loads(done.stdout)
    assert (result["constant"], result["step_factor"]) == (None, None)
    assert "already normalised" in result["reason"]


@pytest.mark.parametrize(
    ("name", "method", "published"),
    [
        ("L2_0-20000-0-06610_A20260225.nc", "rayleigh", 5.39e11),
        ("L2_0-756-4-EERLCL61_A20260414.nc", "cloud", 1.347),
        ("L2_0-20000-0-06602_A20260220.nc", "cloud", 1e8 / 1.6),
    ],
)
def test_real_days_agree_with_e_profile(samples, name, method, published):
    done = ceilonet("calibrate", samples / "eprofile" / name, "--method", method, "--json")
    result = json.loads(done.stdout)
    assert abs(result["constant"] - published) < min(0.2 * published, 2 * result["uncertainty"])


def test_gaps_between_showers_are_no_clear_night(samples):
    path = samples / "days/L2_0-20000-0-10393_020230425.nc"
    assert "between low clouds" in ceilonet("calibrate", path, "--method", "rayleigh").stdout


def test_simulated_gap_between_low_clouds_is_no_clear_night():
    clear, cloudy = (simulated(CHM15K, w, **NIGHT | {"hours": 3}) for w in ("clear", "stratus"))
    assert attempt("rayleigh", clear[:130]).constant
    signal = np.concatenate([clear.signal[:150], cloudy.signal[150:]])
    assert "between low clouds" in attempt("rayleigh", clear, signal=signal).reason


def test_cloud_in_a_dry_arctic_winter():
    winter = {"site": Site(67.0, 26.0, 180.0), "start": "2024-01-15T10:00:00", "humidity": 1.2e-3}
    sim = simulated(SCATTERING_CL31, "stratus", cloud_base=1800, aerosol_backscatter=2e-7, **winter)
    result = attempt("cloud", sim)
    assert result.constant == pytest.approx(1e8, rel=0.04)
    assert result.uncertainty > 0.11  # The cloud may hold ice.


@pytest.mark.parametrize("fault", ["thin cloud lies below", "holds ice"])
def test_cloud_declines_two_layers_and_ice(fault):
    sim = simulated(SCATTERING_CL31, "stratus", cloud_base=1500, aerosol_backscatter=3e-7)
    if "ice" in fault:
        changes = {"depolarisation": np.full_like(sim.signal, 0.3)}
    else:
        changes = {"signal": sim.signal.copy()}
        changes["signal"][:, 60:66] += 1e8 * 2.2e-5
    assert fault in attempt("cloud", sim, **changes).reason


def test_a_photometers_lidar_ratio_serves_while_it_is_recent_unless_one_is_configured():
    noon = np.datetime64("2024-06-15T11:00:00")
    measured = Attempt("photometer", "", 3e11, 0.04, lidar_ratio=62, lidar_ratio_uncertainty=4)
    context = Context(
        tuple(in_force([Measurement(1, "CHM15k", noon, measured)], Station()).periods)
    )
    for day, given, ratio in (
        (16, {}, 62),
        (19, {}, 43),
        (12, {}, 43),
        (16, {"lidar_ratio": 30}, 30),
    ):
        sim = simulated(start=f"2024-06-{day}T10:00:00", hours=0.1, lidar_ratio=ratio)
        result = chain.run([as_profiles(sim)], Station(overrides=given), context)
        assert result.sources[0].settings.lidar_ratio == ratio
        assert result.intervals.aod[0] == pytest.approx(sim.aod.mean(), rel=0.1)


@pytest.mark.parametrize("pattern", ["chm15k/00100*", "ld40/*", "cl61/live_2021*"])
def test_every_method_declines_on_short_real_files(samples, pattern):
    inputs = []
    for path in samples.glob(pattern):
        blocks = merge(read_file(path, ReadOptions()).blocks)
        inputs += methods.calibration_inputs(blocks, Station(), Context(), Photometry())
    assert inputs
    for data in inputs:
        for method in ("rayleigh", "photometer", "steps"):
            assert not methods.attempt(method, data).measured


def test_the_papers_error_budget():
    sim = simulated(CHM15K.ideal(), aerosol_backscatter=5e-7, day_height=1200, hours=0.2)
    usual = retrieve(sim, constant_uncertainty=0.04, overlap_uncertainty=0).intervals
    for ratio in (33, 53):
        other = retrieve(sim, lidar_ratio=ratio).intervals
        change = other.aerosol_backscatter[:, 7:30] / usual.aerosol_backscatter[:, 7:30]
        assert np.abs(change - 1).max() < 0.02
    assert np.median(usual.aod_uncertainty / usual.aod) == pytest.approx(0.27, abs=0.035)


@pytest.mark.parametrize(("warning", "usable"), [("blower", True), ("window_dirty", False)])
def test_cloud_heeds_a_dirty_window_whose_transmission_is_not_reported(warning, usable):
    sim = simulated(SCATTERING_CL31, "stratus", hours=0.5, cloud_base=1000)
    records = as_profiles(sim).records.copy()
    records["window_transmission"], records["warnings"] = np.nan, warning
    result = attempt("cloud", sim, records=records)
    assert (result.constant is not None, "dirty window" in result.reason) == (usable, not usable)


@pytest.mark.parametrize(
    ("severity", "condition", "usable"),
    [
        ("alarms", "window_blower_fan", True),
        ("alarms", "receiver", False),
        ("warnings", "receiver_sensitivity", False),
    ],
)
def test_cloud_and_learning_go_by_a_conditions_effect_not_its_severity(severity, condition, usable):
    sim = simulated(SCATTERING_CL31, "stratus", hours=0.5, cloud_base=1000)
    records = as_profiles(sim).records.copy()
    records[severity] = condition
    assert (attempt("cloud", sim, records=records).constant is not None) == usable
    blocks = [replace(as_profiles(sim), records=records)]
    (data,) = methods.calibration_inputs(blocks, Station(), Context(), Photometry())
    assert bool(list(learning_samples.split(data, 3600, np.ones(len(sim), bool)))) == usable


def test_spell_across_two_days_is_corrected_for_the_measured_detector_step(tmp_path):
    site = Site(latitude=-70, longitude=0, altitude=100)  # In polar night, noon is dark.
    sim = simulated(replace(CHM15KX, gates=700), "clear", "2024-06-15T11:00:00", 2, site=site)
    step = np.where(np.arange(len(sim)) < 40, 155, 160)
    write_old_chm15kx(sim, tmp_path / "old.nc", step, 1.33 ** (-(step - 140) / 5), 0 * step)
    blocks = read_file(tmp_path / "old.nc").blocks
    station = Station(overrides={"night_elevation": 0})
    assert len(methods.split_by_day(blocks, station)) == 2
    result = methods.calibrate_days("rayleigh", blocks, station, Context(), Photometry())
    assert result.constant == pytest.approx(CHM15KX.constant, rel=0.12)
