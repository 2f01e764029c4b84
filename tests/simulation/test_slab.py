"""The slab model: its conservation of aerosol, and the weather that it covers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ceilonet.simulation import CHM15K, Site
from ceilonet.simulation.sky.sun import DAY
from ceilonet.simulation.slab import aerosol, dynamics, slab_day
from ceilonet.simulation.slab.weather import Weather

MIDSUMMER = np.datetime64("2024-06-21")
SECONDS = MIDSUMMER.astype("M8[s]").astype(float) + np.arange(0, 2 * DAY, dynamics.STEP)
#: Weather in which only mixing, diffusion and emission change the aerosol.
CLOSED = {"advection_time": 1e15, "deposition": 0, "hygroscopicity": 0, "unmixed_share": 0}
CLOSED |= {"trapped_haze": 0}
FAIR = {"day_height": 1600, "night_height": 250, "diurnal_range": 1, "breeze_depth": 0}


def evolved(seed, latitude=48, seconds=SECONDS, **given):
    rng = np.random.default_rng(seed)
    weather = Weather.draw(rng, **FAIR | given)
    layer = dynamics.evolve(weather, Site(latitude, 0, 0), seconds, rng)
    return layer, aerosol.budget(weather, layer, 0 * seconds, rng).backscatter


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_column_is_conserved_without_sources_and_sinks(seed):
    _, concentration = evolved(seed, emission=0, **CLOSED)
    assert concentration.min() > 0
    np.testing.assert_allclose(concentration.sum(axis=1), concentration[0].sum(), rtol=1e-6)


def test_emission_accumulates_at_night_is_diluted_by_growth_and_leaves_a_residual_layer():
    source = {"emission": 1.5, "night_emission": 1, "shallow_contrast": 1, "plumes": 0}
    # Growth outweighs the day's emission only if the layer gets deep, and the air above is clean.
    growth = {"day_height": 2600, "residual_load": 0.5, "free_load": 0.1}
    layer, concentration = evolved(1, **source, **growth, **CLOSED, diffusivity=0.01)
    dawn, afternoon, midnight = 12 * 4, 12 * 15, 12 * 24
    assert concentration[dawn, 2] > 1.5 * concentration[0, 2]
    assert concentration[afternoon, 2] < 0.7 * concentration[dawn, 2]
    top = int(layer.height[:midnight].max() / aerosol.SPACING)
    assert np.ptp(concentration[afternoon, : top * 3 // 4]) < 0.1 * concentration[afternoon, 2]
    assert layer.height[midnight] < 500
    assert concentration[midnight, top - 5] > 1.5 * concentration[midnight, top + 5]


def test_mixing_stops_before_sunset():
    layer, _ = evolved(2, collapse_lead=7200, collapse_time=1800, night_variation=0.01)
    sunset = 12 * 20  # At 48 degrees north on 21 June, the sun sets at 20:00 solar time.
    assert layer.height[sunset - 30] > 1000 > 300 > layer.height[sunset - 12]


def test_polar_night_has_no_convection_and_polar_day_has_a_night():
    night, _ = evolved(3, 80, SECONDS + 183 * DAY, night_variation=0.01)
    assert night.convection.max() == 0
    np.testing.assert_allclose(night.height, 250, rtol=0.05)
    day, _ = evolved(3, 80, night_variation=0.01)
    assert day.height[12 * 14] > 2 * day.height[12 * 25]


def test_seed_determines_the_day_and_given_values_hold():
    lidar, site = replace(CHM15K, gates=200), Site(50, 10, 0)
    days = [slab_day(seed, lidar, site, MIDSUMMER, 300, night_height=333) for seed in (5, 5, 6)]
    np.testing.assert_array_equal(days[0].simulation.signal, days[1].simulation.signal)
    assert not np.array_equal(days[0].simulation.mlh, days[2].simulation.mlh)
    assert days[2].weather.night_height == 333


@pytest.mark.slow
def test_random_days_are_finite_and_cover_weather_and_instruments():
    days = [slab_day(seed, step_s=300) for seed in range(150)]
    sims = [day.simulation for day in days]
    assert all(np.isfinite(sim.signal).all() and (sim.mlh > 0).all() for sim in sims)
    assert not any((sim.mlh > sim.cloud_base).any() for sim in sims)
    assert {sim.lidar.name for sim in sims} == {"CHM15k", "CL31", "CL51", "CL61", "CS135"}
    counts = {
        "fog": sum((sim.cloud_base < 50).any() for sim in sims),
        "cloud on the layer": sum((sim.cloud_base == sim.mlh).any() for sim in sims),
        "cloud far above it": sum((sim.cloud_base > sim.mlh + 1000).any() for sim in sims),
        "deep layer": sum(sim.mlh.max() > 3000 for sim in sims),
        "no structure": sum(not day.visible.any() for day in days),
        "depolarisation": sum(day.depolarisation is not None for day in days),
        "overlap error": sum(bool(sim.lidar.overlap_ratio) for sim in sims),
    }
    assert min(counts.values()) >= 3, counts
