"""The network's inputs and its reach in time, and the settings that act as a prior."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ceilonet.model.configuration.settings import TRACKER_LOOK_AHEAD
from ceilonet.model.configuration.station import Station
from ceilonet.model.configuration.weights import BUILT_IN
from ceilonet.model.context import Context
from ceilonet.retrieval import chain
from ceilonet.retrieval.mixing_height import inputs, tracker
from ceilonet.simulation import CHM15K, CL31
from tests.retrieval.helpers import with_signal
from tests.support import as_profiles, retrieve, simulated

SHORT = replace(CHM15K, gates=330)


@cache
def untracked(interval=300):
    sim = simulated(SHORT, "cumulus", "2024-06-14T20:00:00", 14, step_s=60)
    station = Station(overrides={"interval": interval})
    return chain.retrieve([as_profiles(sim)], station, Context())


def test_built_in_model_is_under_a_megabyte_and_holds_only_numbers():
    assert BUILT_IN.stat().st_size < 1e6
    with np.load(BUILT_IN, allow_pickle=False) as archive:
        assert {archive[name].dtype.kind for name in archive.files} == {"f"}


@pytest.mark.parametrize("interval", [120, 300, 400, 900])
def test_height_depends_to_the_last_bit_only_on_the_evidence_within_its_reach(interval):
    assert tracker.LOOK_AHEAD == TRACKER_LOOK_AHEAD
    found = untracked(interval)
    evidence, settings = found.evidence, found.sources[0].settings
    whole = tracker.track(evidence, found.sources, Station())
    assert np.isfinite(whole.mlh).mean() > 0.8
    for row in np.linspace(0, len(evidence) - 1, 9, dtype=int):
        time = evidence.time[row]
        ahead = settings.look_ahead - settings.half_window
        near = evidence.within(time - tracker.MEMORY - 1, time + ahead)
        alone = tracker.track(near, found.sources, Station(), near.time == time)
        np.testing.assert_equal(vars(alone[0]), vars(whole[row]))


def test_time_shift_of_the_data_shifts_the_heights_alike():
    """Without a position the clock has no meaning, so no step can come from whole hours or days."""
    found = untracked()
    setup = replace(found.sources[0].setup, latitude=None, longitude=None)
    sources = [replace(found.sources[0], setup=setup)]
    heights = [
        tracker.track(replace(found.evidence, time=found.evidence.time + shift), sources, Station())
        for shift in (0, 1500)
    ]
    assert np.isfinite(heights[0].mlh).mean() > 0.5
    np.testing.assert_array_equal(heights[0].mlh, heights[1].mlh)


def test_steps_take_their_interval_and_bridge_only_one_missing_step():
    midnight = np.datetime64("2024-06-15", "s")
    steps = midnight + 300 * np.arange(9)
    ends = midnight + np.array([300, 900, 2100])
    assert inputs.rows_of_steps(ends, steps, 300).tolist() == [-1, 0, 0, 1, 1, -1, -1, 2, 2]
    ends = midnight + np.array([900, 1800])
    assert inputs.rows_of_steps(ends, steps, 900).tolist() == [-1, 0, 0, 0, 1, 1, 1, 1, -1]


@pytest.mark.parametrize("factor", [0.3, 3])
def test_wrong_constant_leaves_the_height_in_clear_air(factor):
    sim = simulated(SHORT, hours=3, seed=4, aerosol_backscatter=5e-7)
    right, wrong = (retrieve(sim, sim.lidar.constant * k).intervals.mlh for k in (1, factor))
    assert np.isfinite(right).all()
    np.testing.assert_allclose(wrong, right, atol=5)  # The evidence is rounded to 11 bits.


def test_variance_within_an_interval_is_measured_beyond_the_noise():
    sim = simulated(CL31, start="2024-06-15T01:00:00", variability=0, night_height=900)
    flicker = np.random.default_rng(0).normal(1, 0.2, (len(sim), 1))
    steady, varying = (
        chain.retrieve([as_profiles(one)], Station(), Context()).evidence
        for one in (sim, with_signal(sim, sim.signal * flicker))
    )
    low = slice(5, 15)
    assert np.mean(steady.variability[:, low] / steady.backscatter[:, low]) < 0.03
    # 108 degrees of freedom give the standard deviation to 7 %.
    relative = np.mean(varying.variability[:, low] / varying.backscatter[:, low])
    assert relative == pytest.approx(0.2, rel=0.15)


def test_intervals_of_another_model_are_not_tracked():
    found = untracked()
    sources = [replace(found.sources[0], mlh_model=label) for label in (None, "other 0123")]
    evidence = replace(found.evidence, source=np.arange(len(found.evidence)) % 2)
    assert len(tracker.track(evidence, sources, Station())) == 0


def two_layers(start, low, high, **settings):
    """Return the median height over air with two equal steps, of which either could be the top."""
    sim = simulated(SHORT, start=start, hours=3, step_s=150, variability=0)
    steps = sum(0.5 - 0.5 * np.tanh((sim.height - top) / (0.05 * top)) for top in (low, high))
    noise = np.random.default_rng(0).normal(0, 3e-9, sim.signal.shape) * (sim.height / 1000) ** 2
    sim = with_signal(sim, sim.lidar.constant * (2e-7 + 4e-7 * steps + noise))
    return np.median(retrieve(sim, mlh_max_uncertainty=2000, **settings).intervals.mlh)


NOON = "2024-06-15T12:00:00", 700, 1500


def test_floor_of_a_site_chooses_the_upper_of_two_layers():
    # This floor rises from about 1150 to 1450 m, and so stays between the two layers.
    assert two_layers(*NOON, convective_floor=550) == pytest.approx(1500, abs=100)


def test_ceiling_of_a_site_chooses_the_lower_of_two_layers():
    assert two_layers(*NOON, night_ceiling=500, growth_rate=0.01) == pytest.approx(700, abs=100)


def test_prior_makes_no_height_where_nothing_is_seen_and_moves_none_that_it_allows():
    sim = simulated(SHORT, start="2024-06-15T22:00:00", hours=3, night_height=350)
    free, allowed, excluded = (
        retrieve(sim, **settings).intervals.mlh
        for settings in ({}, {"night_ceiling": 900}, {"night_ceiling": 100})
    )
    assert np.isfinite(free).all()
    np.testing.assert_allclose(allowed, free, atol=5)
    assert not (np.abs(excluded - free) > 60).any()
