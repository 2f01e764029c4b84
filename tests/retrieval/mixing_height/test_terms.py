"""Single terms and risks of the tracker, on evidence that is drawn as straight lines."""

from dataclasses import replace

import numpy as np
import pytest

from ceilonet.model.context import Context
from ceilonet.model.flags import Flag
from ceilonet.model.grid import centres
from ceilonet.model.settings import Station
from ceilonet.retrieval import chain
from ceilonet.retrieval.mixing_height import likelihood, prior, risks, verdict
from ceilonet.simulation import CL31
from tests.support import as_profiles, simulated


def interval_at(hour):
    profiles = as_profiles(simulated(CL31, start=f"2024-06-15T{hour}:00", hours=1 / 12))
    return chain.retrieve([profiles], Station(), Context())


@pytest.fixture(scope="module")
def afternoon():
    return interval_at("13")


@pytest.fixture(scope="module")
def night():
    return interval_at("01")


def drawn(found, profile, **fields):
    """Noiseless evidence whose signal goes through these {height: share}."""
    height = centres(found.evidence.levels)
    signal, below, above = (
        np.interp(height + shift, list(profile), list(profile.values()))[None].astype(np.float32)
        for shift in (0, -75, 75)
    )
    fall, noise = np.nan_to_num((below - above) / below) + 0 * signal, np.zeros_like(signal)
    own = {"fall": fall, "slow_fall": fall, "fall_noise": noise, "slow_noise": noise}
    own |= {"signal": signal, "deviation": noise, "highest": np.float32([6000])}
    return replace(found.evidence, **own | fields)


def term(found, evidence, name, height):
    expected = replace(prior.of(evidence.time, found.sources[0]), floor=np.zeros(1))
    terms = likelihood.of_evidence(evidence, np.zeros(1, bool), expected, found.sources[0].settings)
    return dict(terms)[name][0, abs(centres(evidence.levels) - height) < 100].max()


def verdict_at(found, evidence, *heights, newest=False, edges=True):
    """What becomes of a path that gives each of these heights the same chance."""
    chances = sum(abs(centres(evidence.levels) - height) <= 15 for height in heights)[None]
    expected, source = prior.of(evidence.time, found.sources[0]), found.sources[0]
    seen, newest = np.full(chances.shape, edges), np.array([newest])
    return verdict.track(evidence, chances / chances.sum(), expected, seen, newest, source)


def test_air_that_was_not_seen_is_not_taken_for_clean(afternoon):
    def clean(profile):
        return term(afternoon, drawn(afternoon, profile), "aerosol_top_under_clean_air", 1000)

    assert clean({960: 1, 1040: 0.1}) > 0.9
    assert clean({960: 1, 1040: 0.7}) == 0
    cut = drawn(afternoon, {960: 1, 1040: 0.7})
    cut.signal[:, centres(cut.levels) > 1080] = np.nan
    assert term(afternoon, cut, "aerosol_top_under_clean_air", 1000) < 0.01
    cut = drawn(afternoon, {960: 1, 1040: 0.1})
    cut.signal[:, centres(cut.levels) > 1080] = np.nan  # but the last that was seen is clean
    assert term(afternoon, cut, "aerosol_top_under_clean_air", 1000) > 0.9


def test_fall_lasts_unless_it_only_ends_a_bump(afternoon):
    step, bump = {560: 1, 640: 0.6}, {360: 1, 440: 1.6, 560: 1.6, 640: 1}
    assert term(afternoon, drawn(afternoon, step), "lasting_fall_below", 1500) > 0.9
    assert term(afternoon, drawn(afternoon, bump), "lasting_fall_below", 1500) == 0


def test_edge_is_restless_if_it_varies_much_for_its_strength(afternoon):
    def restless(left):
        evidence = drawn(afternoon, {960: 1, 1040: left})
        evidence = replace(evidence, deviation=evidence.deviation + 0.1)
        return term(afternoon, evidence, "restless_fall", 1000)

    assert restless(0.7) > 0.5 > 0.1 > restless(0.05)


def test_top_over_a_gap_is_withheld_and_one_over_swelling_haze_is_only_doubted(afternoon):
    top = {1900: 1.5, 2460: 1.5, 2540: 0.1}
    over_gap, over_haze = (
        verdict_at(afternoon, drawn(afternoon, low | top), 2500)
        for low in ({1200: 1, 1600: 0.4, 1700: 0.4}, {1700: 1})
    )
    assert np.isnan(over_gap.mlh[0])
    assert over_haze.mlh[0] == pytest.approx(2500, abs=30)
    assert over_haze.mlh_uncertainty[0] > 600
    assert over_gap.mlh_flags & over_haze.mlh_flags & Flag.AMBIGUOUS


def test_deeper_layer_has_a_greater_uncertainty(afternoon):
    low, high = (
        verdict_at(afternoon, drawn(afternoon, {top - 40: 1, top + 40: 0.1}), top).mlh_uncertainty
        for top in (1005, 4005)
    )
    assert np.sqrt(high**2 - low**2) == pytest.approx(0.02 * np.sqrt(4005**2 - 1005**2), abs=2)


def test_two_guesses_at_one_event_keep_the_greater_chance_and_the_greater_harm():
    likely = risks.Risk(np.array([0.5]), np.array([10.0]), withholds=False)
    grave = risks.Risk(np.array([0.1]), np.array([500.0]))
    for both in (likely.or_else(grave), grave.or_else(likely)):
        assert (both.chance, both.withholds) == (0.5, True)
        assert both.variance == pytest.approx(grave.variance)


def test_lone_night_edge_is_withheld_only_if_the_air_above_is_clean(night):
    def given(left):
        hiding = {"lowest": np.float32([210]), "aerosol_top": np.float32([795])}
        return verdict_at(night, drawn(night, {755: 1, 835: left}, **hiding), 795).mlh[0]

    assert np.isnan(given(0.1))
    assert given(0.7) == pytest.approx(795, abs=30)


def test_plain_edge_goes_before_the_top_of_the_aerosol_at_night_alone(night, afternoon):
    def given(found):
        evidence = drawn(found, {160: 1, 240: 0.7, 460: 0.7, 540: 0.05})
        return verdict_at(found, evidence, 195, *[495] * 4)

    assert given(afternoon).mlh[0] == pytest.approx(495, abs=30)
    assert given(night).mlh[0] == pytest.approx(195, abs=30)
    assert given(night).mlh_flags & Flag.AMBIGUOUS


def test_newest_value_is_not_doubted_twice_for_its_faint_rivals(afternoon):
    evidence, path = drawn(afternoon, {1460: 1, 1540: 0.1}), [*[1515] * 999, *range(2025, 3525, 30)]
    final, newest = (verdict_at(afternoon, evidence, *path, newest=one) for one in (False, True))
    spread = np.sqrt(np.mean((np.array(path) - 1515.0) ** 2))
    assert newest.mlh_uncertainty[0] == pytest.approx(spread, rel=0.05)
    # After later evidence, such rivals mean more.
    assert final.mlh_uncertainty[0] == pytest.approx(np.sqrt(2) * spread, rel=0.05)


def test_faint_night_edge_may_be_haze_in_a_layer_that_wind_mixes(night):
    def given(left):
        evidence = drawn(night, {360: 1, 440: left}, aerosol_top=np.float32([1200]))
        return verdict_at(night, evidence, 405)

    faint, plain = given(0.95), given(0.7)
    assert faint.mlh[0] == pytest.approx(405, abs=30)
    assert 3 * plain.mlh_uncertainty[0] < 1200 - 405 < 3 * faint.mlh_uncertainty[0]


def test_path_that_is_torn_takes_the_lower_edge_at_night_alone(night, afternoon):
    def given(found):
        evidence = drawn(
            found, {160: 1, 240: 0.9, 460: 0.9, 540: 0.8}, aerosol_top=np.float32([900])
        )
        return verdict_at(found, evidence, 195, 495, 495).mlh[0]

    assert (given(night), given(afternoon)) == pytest.approx((195, 495), abs=30)


def test_fall_in_noise_counts_only_where_mixing_can_have_reached(night, afternoon):
    def counted(found):
        evidence = drawn(found, {0: 1})
        noisy = {"fall_noise": evidence.signal, "broad_fall": 3 * evidence.signal}
        return term(found, replace(evidence, **noisy), "broad_fall", 2000)

    assert (counted(night), counted(afternoon)) == (0, 1)


def test_base_of_haze_is_a_top_only_while_thermals_move_it(night, afternoon):
    def given(found, deviation):
        evidence = drawn(found, {360: 1, 440: 1.6})
        evidence = replace(evidence, deviation=evidence.deviation + deviation)
        return verdict_at(found, evidence, 405, edges=False).mlh[0]

    assert given(afternoon, 0.15) == pytest.approx(405, abs=30)
    assert np.isnan([given(afternoon, 0.02), given(night, 0.15)]).all()
