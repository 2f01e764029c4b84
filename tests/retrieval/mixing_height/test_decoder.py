"""The decoder, on probability distributions that are drawn by hand."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context
from ceilonet.model.flags import Flag
from ceilonet.model.grid import BIN_CENTRES, BIN_EDGES
from ceilonet.retrieval import chain
from ceilonet.retrieval.mixing_height import decoder
from tests.support import as_profiles, simulated

REASONS = Flag.NO_LAYER | Flag.TOO_UNCERTAIN | Flag.BELOW_OVERLAP | Flag.LOW_SIGNAL


@pytest.fixture(scope="module")
def clear_interval():
    return chain.retrieve([as_profiles(simulated(hours=1 / 12))], Station(), Context())


def layers(shares, width=50):
    """Return a distribution (1, bin) with a Gaussian for each {height: probability}."""
    bumps = [np.exp(-0.5 * ((BIN_CENTRES - z) / width) ** 2) * np.diff(BIN_EDGES) for z in shares]
    return sum(p * bump / bump.sum() for p, bump in zip(shares.values(), bumps, strict=True))[None]


def decided(found, shares, visible=1.0, **fields):
    evidence = replace(found.evidence, **{k: np.float32([v]) for k, v in fields.items()})
    probability = layers(shares)
    return decoder.decide(evidence, probability, visible + 0 * probability, found.sources[0])[0]


def test_forward_backward_equals_the_sum_over_all_paths():
    probability = np.random.default_rng(3).dirichlet(np.ones(3), 4).astype(np.float32)
    moves = decoder.transitions(3)
    # The steps beyond both ends have no data, so their paths are summed by matrix powers.
    before = np.linalg.matrix_power(moves, decoder.STEPS_BACK - 1).sum(axis=0)
    after = np.linalg.matrix_power(moves, decoder.STEPS_AHEAD - 2).sum(axis=1)
    likelihood = probability**decoder.NEIGHBOUR_EXPONENT
    likelihood[1] = probability[1]
    exact = np.zeros(3)
    for path in product(range(3), repeat=4):
        weight = moves[path[:-1], path[1:]].prod() * likelihood[range(4), path].prod()
        exact[path[1]] += before[path[0]] * weight * after[path[-1]]
    found = decoder.smooth(probability, np.array([1]))
    np.testing.assert_allclose(found[0], exact / exact.sum(), rtol=1e-5)


def test_one_step_that_favours_another_layer_is_outweighed_by_its_neighbours():
    steps = np.tile(layers({500: 0.9, 1500: 0.1}), (30, 1)).astype(np.float32)
    steps[20] = layers({500: 0.1, 1500: 0.9})
    median = decoder.quantile(decoder.distribution(steps, np.arange(30)), 0.5)
    np.testing.assert_allclose(median, 500, atol=30)


def test_percentiles_are_those_of_the_distribution(clear_interval):
    track = decided(clear_interval, {800: 1})
    # The bins of 30 m widen a Gaussian of 50 m by under 2 m.
    expected = 800 - 1.282 * 50, 800, 800 + 1.282 * 50
    assert (track.mlh_lower, track.mlh, track.mlh_upper) == pytest.approx(expected, abs=2)
    assert track.mlh_uncertainty == pytest.approx(np.hypot(50, 25), abs=1)
    assert not track.mlh_flags & (REASONS | Flag.AMBIGUOUS)


def test_rival_layer_widens_the_uncertainty_and_does_not_move_the_height_off_its_own(
    clear_interval,
):
    track = decided(clear_interval, {500: 0.8, 1200: 0.2})
    assert track.mlh == pytest.approx(500, abs=20)
    assert track.mlh_upper == pytest.approx(1200, abs=10)
    assert track.mlh_uncertainty == pytest.approx(700 * np.sqrt(0.2), rel=0.05)
    assert track.mlh_flags & Flag.AMBIGUOUS


@pytest.mark.parametrize(
    ("shares", "visible", "fields", "reason"),
    [
        ({400: 0.55, 1800: 0.45}, 1, {}, Flag.TOO_UNCERTAIN),
        ({100: 0.7, 600: 0.3}, 1, {}, Flag.BELOW_OVERLAP),
        ({600: 1}, 0.2, {}, 0),
        ({3000: 1}, 0.2, {"highest": 2000}, Flag.LOW_SIGNAL),
    ],
    ids=["two layers", "below the overlap", "nothing seen", "in the noise"],
)
def test_missing_height_has_one_reason(clear_interval, shares, visible, fields, reason):
    track = decided(clear_interval, shares, visible, **fields)
    assert np.isnan([track.mlh, track.mlh_uncertainty, track.mlh_lower, track.mlh_upper]).all()
    assert track.mlh_flags & REASONS == Flag.NO_LAYER | reason


def test_probability_above_an_opaque_cloud_counts_at_its_base(clear_interval):
    track = decided(clear_interval, {1000: 0.6, 3000: 0.4}, cloud_limit=900)
    assert track.mlh == track.mlh_upper == 900
    assert track.mlh_uncertainty < 40
    assert track.mlh_flags & Flag.CLOUD_TOPPED


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.dictionaries(st.integers(50, 5500), st.floats(0.01, 1), min_size=1, max_size=3),
    st.floats(0, 1),
    st.sampled_from([300, 1234.5, np.inf]),
)
def test_any_distribution_gives_ordered_percentiles_or_a_flag(clear_interval, shares, visible, lid):
    shares = {height: weight / sum(shares.values()) for height, weight in shares.items()}
    track = decided(clear_interval, shares, visible, cloud_limit=lid)
    assert np.isnan(track.mlh) == bool(track.mlh_flags & Flag.NO_LAYER)
    assert np.isnan(track.mlh) or 0 < track.mlh_lower <= track.mlh <= track.mlh_upper <= lid
