"""Overlap, ripples and background are learnt from faulty instruments, and not from real layers."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ceilonet
from ceilonet.calibration import standalone
from ceilonet.calibration.learning import kinds
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context
from ceilonet.model.corrections import Curves
from ceilonet.model.profiles import merge
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import read_file
from ceilonet.retrieval import chain
from ceilonet.simulation import CL31, ElevatedLayer
from tests.scenarios import faults, scoreboard
from tests.scenarios.faults import BACKGROUND, LUFFT, OVERLAPS, VAISALA
from tests.support import as_profiles, simulated


def observed(blocks):
    return standalone.observations(merge(blocks), Station())


def learnt(sims):
    return kinds.corrections(observed(map(as_profiles, sims)))


@cache
def four_clear_days(lidar):
    """Return the last of four simulated days, and the corrections that all four give."""
    sims = faults.days(lidar, 4, seed=11, step_s=300)
    return sims[-1], learnt(sims)


@pytest.mark.parametrize("name", ["25 % too dark, warming", "a false gap", "CL31, ripples"])
def test_an_overlap_is_learnt_and_its_uncertainty_is_honest(name):
    lidar, low, high = OVERLAPS[name]
    sim, corrections = four_clear_days(lidar)
    station = Station(calibration_constant=lidar.constant, overrides={"constant_uncertainty": 0})
    uncertainties = []
    for applied, lowest, highest in (((), 0.035, 1), (corrections, 0, 0.025)):
        result = chain.retrieve([as_profiles(sim)], station, Context(corrections=applied)).intervals
        error = np.abs(faults.errors(sim, result.aerosol_backscatter, low, high))
        assert np.isfinite(error).all()
        assert lowest < np.median(error) < highest
        stated = result.aerosol_backscatter_uncertainty / result.aerosol_backscatter
        uncertainties.append(stated[:, : -(-(high - 15) // 30)][:, -error.shape[1] :])
        assert (error < 2 * uncertainties[-1]).mean() > 0.9
    assert np.median(uncertainties[1]) < 0.6 * np.median(uncertainties[0])


@pytest.mark.parametrize("lidar", [LUFFT, VAISALA], ids=lambda lidar: lidar.name)
def test_a_healthy_instrument_is_left_alone(lidar):
    weathers = ("clear", "stratus", "cumulus")
    corrections = learnt(faults.days(lidar, 3, seed=12, weathers=weathers, step_s=300))
    expected = {"overlap", "background"} if lidar is VAISALA else {"overlap"}
    assert {correction.kind for correction in corrections} == expected
    assert not any(correction.applied for correction in corrections)


@pytest.mark.parametrize(
    ("lidar", "expected"),
    [(LUFFT, [True, False, False, False]), (OVERLAPS["a false gap"][0], [True, True, True, False])],
    ids=["healthy", "faulty"],
)
def test_second_and_third_overlap_are_backdated_only_if_they_correct_an_error(lidar, expected):
    _, corrections = four_clear_days(lidar)
    assert [c.start < c.measured for c in corrections if c.kind == "overlap"][:4] == expected


@pytest.mark.parametrize("lidar", [LUFFT, VAISALA], ids=lambda lidar: lidar.name)
@pytest.mark.parametrize(
    "scene",
    [
        {"night_height": 380, "day_height": 400, "residual_depth": 4},
        {"elevated_layer": ElevatedLayer(700, 200, 8e-7)},
        {"night_height": 400, "day_height": 400, "residual_depth": 4, "variability": 0},
    ],
    ids=["inversion", "aloft", "motionless"],
)
def test_a_real_layer_that_stays_for_days_is_not_learnt_away(lidar, scene):
    days = observed(map(as_profiles, faults.days(lidar, 3, seed=13, step_s=300, **scene)))
    assert sum(day.kind == "overlap" for day in days) >= 3
    assert not any(correction.applied for correction in kinds.corrections(days))


def test_without_a_position_the_sun_shows_in_the_noise():
    blocks = map(as_profiles, faults.days(OVERLAPS["a false layer"][0], 2, seed=14, step_s=300))
    nowhere = [replace(b, setup=replace(b.setup, latitude=None, longitude=None)) for b in blocks]
    curves = kinds.corrections(observed(nowhere))[-1].curves
    assert np.exp(curves.at(np.array([300.0]), np.array([260]), curves.values)) == pytest.approx(
        1.25, abs=0.06
    )


def above_cloud(attenuated):
    """Return the rms of the 3 h and 300 m means at 2.7-4.8 km that contain an hour of data."""
    blocks = attenuated[:, 90:160].reshape(-1, 36, 7, 10)
    means = np.nanmean(blocks[np.isfinite(blocks[:, :, 0, 0]).sum(axis=1) >= 12], axis=(1, 3))
    assert len(means) >= 6
    return np.sqrt(np.mean(means**2))


def test_a_changing_background_is_removed_and_serves_the_next_clear_day():
    lidar = replace(CL31, gates=550, background=BACKGROUND, background_change=0.3, noise=0.4)
    sims = faults.days(lidar, 2, seed=15, weathers=("stratus", "clear"), step_s=300)
    plain = faults.processed(sims, learn_background=False).intervals
    corrected = faults.processed(sims).intervals
    assert above_cloud(plain.attenuated_backscatter[:288]) > 3.5e-7
    assert above_cloud(corrected.attenuated_backscatter[:288]) < 1e-7
    assert corrected.attenuated_backscatter[:288, 150].std() > 1e-7  # The noise is not removed.
    clear = (run.attenuated_backscatter[288:, 120:160].mean() for run in (plain, corrected))
    assert tuple(clear) == pytest.approx((6.5e-7, 0.7e-7), abs=1.5e-7)  # Molecules remain.


def test_background_is_learnt_with_a_third_of_the_nominal_constant():
    lidar = replace(CL31, gates=550, background=BACKGROUND, noise=0.4, constant=0.3 * CL31.constant)
    sims = faults.days(lidar, 1, seed=15, weathers=("stratus",), step_s=300)
    plain, corrected = (
        above_cloud(faults.processed(sims, learn_background=on).intervals.attenuated_backscatter)
        for on in (False, True)
    )
    assert corrected < plain / 3


def test_background_at_delemont_is_learnt_from_a_third_of_its_signal(samples):
    (profiles,) = read_file(
        samples / "eprofile/L2_0-20000-0-06602_A20260220.nc", ReadOptions()
    ).blocks
    hours = []
    for scaled in (profiles, replace(profiles, signal=profiles.signal * np.float32(0.3))):
        seen = (o.samples for o in observed([scaled]) if o.kind == "background")
        hours.append(sum(len(curves.nodes) for curves in seen if curves is not None))
    assert hours[1] >= 0.9 * hours[0] > 12


@pytest.mark.parametrize("fault", ["thin cloud", "zeroed noise"])
def test_no_background_where_it_cannot_be_seen(fault):
    thin = (
        {"cloud_extinction": 0.003, "cloud_depth": 250, "cloud_ramp": 20} if "thin" in fault else {}
    )
    sim = simulated(CL31, "stratus", elevated_layer=ElevatedLayer(2500, 900, 2e-6), **thin)
    profiles = as_profiles(sim)
    if not thin:
        weak = sim.signal < 1e8 * 5e-7 * (sim.range / 1000) ** 2
        profiles = replace(profiles, signal=np.where(weak, 0, sim.signal))
    assert [o.samples for o in observed([profiles]) if o.kind == "background"] == [None]


@given(st.floats(-1e3, 1e3) | st.just(np.nan), st.floats(-100, 300))
def test_curves_stay_between_their_values(variable, at):
    table = np.array([[1.0, 2], [3, 5], [4, 9]])
    curves = Curves.of(np.array([-5.0, 0, 5]), np.array([0.0, 100]), table, 0 * table)
    assert 1 <= Curves(curves.data).at(np.array([variable]), np.array([at]), curves.values) <= 9


def test_corrected_palaiseau_day_matches_the_sites_own_correction(samples):
    raw, twin = (
        scoreboard.products(samples / f"days/palaiseau_{name}.nc")["attenuated_backscatter"]
        for name in ("raw", "corrected")
    )
    ratio = (raw / twin).sel(height=slice(210, 330))
    assert ratio.notnull().all()
    assert np.abs(ratio.median("time") - 1).max() < 0.05
    untouched = ceilonet.process(
        ceilonet.read(samples / "days/palaiseau_corrected.nc"), settings={"learn_overlap": False}
    )
    np.testing.assert_array_equal(twin, untouched["attenuated_backscatter"])


def test_false_edge_at_karlov_is_removed(samples):
    signal = scoreboard.products(samples / "days/karlov_raw.nc")["attenuated_backscatter"]
    afternoon = signal[156:204].mean("time").sel(height=[285, 495, 705]).values
    assert abs(np.diff(np.log(afternoon), 2)[0]) < 0.04


def test_background_at_delemont_is_removed(samples):
    products = scoreboard.products(samples / "eprofile/L2_0-20000-0-06602_A20260220.nc")
    values = products["attenuated_backscatter"].values.copy()
    values[~(products["cbh"].values < 2000) | (values[:, 80:].max(axis=1) > 1e-5)] = np.nan
    assert np.isfinite(values[:, 100]).sum() > 150
    assert above_cloud(values) < 2e-7
