"""The papers' equations against cases worked by hand."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ceilonet.model.configuration.settings import Settings
from ceilonet.model.grid import CELL, centres
from ceilonet.retrieval import averaging, rows
from ceilonet.retrieval.aerosol import inversion
from ceilonet.retrieval.clouds import mask, slant_range
from ceilonet.retrieval.mixing_height import peak, wavelet
from ceilonet.retrieval.mixing_height.edges import Search
from ceilonet.retrieval.prepare import noise

HEIGHT = centres(300, CELL)


def step(at, width=1.0, below=2e-6, above=5e-7):
    share = np.array([(1 + math.erf((h - at) / width)) / 2 for h in HEIGHT])
    return (below + (above - below) * share)[None]


def search(signal, sigma=1e-9, stop=300):
    return Search.of(signal, np.full(signal.shape, sigma), 10, np.full(len(signal), stop))


def test_cloud_statistic_is_mean_plus_three_deviations():
    values, weights = np.array([[1.0, 2], [1.5, 3]]), np.array([1.0, 2])
    found = mask.statistical_threshold(values, weights, np.array([0, 2]), 3)
    assert found == pytest.approx([9.4807], 1e-4)


@pytest.mark.parametrize("power", [0, 2])
def test_noise_is_measured_whatever_its_shape_and_despite_cloud(power):
    ranges = np.arange(1, 1025) * 15.0
    truth = 1e-7 * (ranges / 1000) ** power
    signal = np.random.default_rng(0).normal(size=(200, 1024)) * truth
    signal[:, 200:204] += 1e-4
    ratio = noise.estimate(signal, ranges, 15).mean(axis=0) / truth
    assert ratio[60:700] == pytest.approx(1, abs=0.2)


@given(st.floats(5, 30), st.floats(0.9, 1), st.integers(0, 100))
def test_regridding_keeps_the_integral(gate, upright, seed):
    values = np.random.default_rng(seed).random((1, 400))
    values[:, 40:] = 0
    cells = averaging.regrid(values, np.arange(401) * gate, np.array([upright]), 100)
    assert cells.sum() * 15 == pytest.approx(values.sum() * gate * upright, rel=1e-5)


def test_interval_includes_its_end():
    time = np.array(["2024-01-01T00:05:00", "2024-01-01T00:05:01"], "datetime64[s]")
    assert (averaging.interval_end(time, 300) - time).astype(int).tolist() == [0, 299]


def test_haar_transform_is_a_difference_of_means():
    weights = wavelet.kernel(1, 120, 6) * 8
    assert weights == pytest.approx([0, 0, 1, 2, 2, 2, 0, -2, -2, -2, -1, 0, 0], abs=0.02)


@given(st.sampled_from([(1,), (2,), (3,), (1, 2, 3)]), st.floats(600, 3000), st.floats(15, 100))
def test_edge_comes_out_at_its_height_for_every_order(orders, at, width):
    found = wavelet.candidates(search(step(at, width)), Settings(wavelet_orders=orders))
    assert found.pick(found.strength) == pytest.approx(at, abs=4)


def test_signed_spectrogram_ignores_a_rise_and_the_absolute_one_does_not():
    rise = search(step(1500, 40, below=5e-7, above=2e-6))
    assert np.isnan(wavelet.candidates(rise, Settings()).height).all()
    found = wavelet.candidates(rise, Settings(wavelet_spectrogram="absolute", wavelet_power=2))
    assert found.pick(found.strength) == pytest.approx(1500, abs=5)


def test_summed_kernel_equals_the_sum_over_scales():
    bank, signal = wavelet.kernels((1, 2, 3), 60, 360), step(1500, 50)
    by_scale = np.maximum(np.mean([rows.correlate(signal, weights) for weights in bank], 0), 0)
    np.testing.assert_allclose(wavelet.spectrogram(signal, bank, True, 1), by_scale, atol=1e-18)


def test_four_wavelet_candidates_and_three_peak_layers_at_most():
    stairs = search(sum(step(at, 30, 1e-6, 0) for at in range(500, 3000, 450)) + 1e-7)
    assert np.isfinite(wavelet.candidates(stairs, Settings()).height).sum() == 4
    assert np.isfinite(peak.candidates(stairs, np.zeros((1, 300)), Settings()).height).sum() == 3


def test_edge_of_a_mask_is_no_candidate():
    masked = np.where(HEIGHT < 1200, 2e-6, np.nan)[None]
    assert np.isnan(wavelet.candidates(search(masked, stop=80), Settings()).height).all()
    masked = np.where(HEIGHT < 1200, step(600), np.nan)
    heights = wavelet.candidates(search(masked, stop=80), Settings()).height
    assert heights[np.isfinite(heights)] == pytest.approx([600], abs=CELL)


def test_quality_index_marks_structure_in_the_noise_floor():
    floor = np.tile([1.0, -1.0], 50)[None]
    floor[0, 70:80] *= 3  # local variance 9 against 1.8 overall
    rating = wavelet.quality(floor, np.ones((1, 100), bool), np.array([[20, 75]]), 4, 1)
    assert rating[0] == pytest.approx([1 / (1 + 0.812**2), 1 / (1 + 7.089**2)], abs=0.002)


def test_clean_step_scores_twelve_and_a_half():
    found = peak.candidates(search(step(1500)), np.zeros((1, 300)), Settings())
    assert found.height[0, 0] == pytest.approx(1500, abs=2)
    assert found.quality[0, 0] == pytest.approx(12.5, abs=0.2)
    assert peak.classes(np.array([np.nan, 1.7, 1.8, 5, 10]), Settings()).tolist() == [0, 0, 1, 2, 3]


def test_noise_scores_as_it_would_at_five_metre_gates():
    white = np.random.default_rng(1).normal(size=(100, 300))
    fall = rows.correlate(white, peak.gradient_kernel(150))
    rating = peak.quality_factor(fall, peak.window_variance(white, 150), np.ones_like(white))
    assert rating[:, 20:-20].std() == pytest.approx(1.7, abs=0.2)


def test_running_average_spans_thirty_minutes_of_one_cadence():
    time = np.datetime64("2024-01-01", "s") + 300 * np.arange(9)
    signal, cadence = np.eye(9)[:, [1]], np.full(9, 30.0)
    mean = averaging.running_average(time, cadence, signal, signal * 0, Settings())[0]
    assert mean[3:6, 0] == pytest.approx([1 / 6, 1 / 12, 0])
    cadence[:2] = 15
    assert averaging.running_average(time, cadence, signal, signal * 0, Settings())[0][3, 0] == 0


def test_forward_inversion_recovers_a_uniform_layer():
    height, air = (np.arange(100) + 0.5) * 30, np.full(100, 1e-7)
    attenuated = 3.1e-6 * np.exp(-2 * (43 * 3e-6 + 8.49e-7) * height)
    particles, _ = inversion.forward_inversion(attenuated[None], air, np.array([30.0]), 43)
    np.testing.assert_allclose(particles, 3e-6, rtol=1e-3)


def test_optical_depth_for_a_slant_range_of_1000_m():
    depth = slant_range.sor_depth(np.array([100, 300, 1000.0]), 1000)
    assert depth == pytest.approx([0.30, 0.86, 2.12], abs=0.005)


def test_klett_needs_no_calibration():
    depth = np.linspace(0, 3, 31)
    integral = 7.7 * (1 - np.exp(-2 * depth))[None]
    found = slant_range.klett_depth(integral, integral[:, -1], np.exp([-6.0]))
    np.testing.assert_allclose(found[0], depth, atol=1e-9)
