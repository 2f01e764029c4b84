"""The Kalman filter that gives the calibration constant in force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ceilonet.calibration.attempt import Attempt
from ceilonet.calibration.estimate import Measurement, in_force
from ceilonet.calibration.methods import day_end
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context
from ceilonet.model.units import DAY

START = np.datetime64("2024-01-01T12:00:00")


def nights(values, instrument="A", first=0, method="rayleigh"):
    return [
        Measurement(n, instrument, START + n * DAY, Attempt(method, "", value, 0.03, 0.02))
        for n, value in enumerate(values, first)
    ]


def constant(measurements, day, instrument="A"):
    context = Context(tuple(in_force(measurements, Station()).periods))
    period = context.period(instrument, START + day * DAY + 1)
    return period and period.constant


def test_slow_drift_is_followed_and_scatter_is_averaged_out():
    truth = 100 * 0.998 ** np.arange(200)
    measured = nights(truth * np.random.default_rng(1).lognormal(0, 0.05, 200))
    context = Context(tuple(in_force(measured, Station()).periods))
    estimates = [context.period("A", START + day * DAY + 1).constant for day in range(20, 200, 10)]
    errors = estimates / truth[20::10] - 1
    assert np.sqrt(np.mean(np.square(errors))) < 0.03


def test_one_bad_night_changes_nothing():
    measured = nights([100, 101, 99, 100, 160, 100])
    assert in_force(measured, Station()).outliers == {4}
    assert constant(measured, 4) == constant(measured, 3) == pytest.approx(100, rel=0.01)


def test_bad_first_night_is_undone():
    assert constant(nights([160, 100, 101]), -5) == pytest.approx(100.5, rel=0.01)


def test_jump_restarts_the_estimate_from_where_it_began():
    measured = nights([100] * 6 + [60, 61, 59])
    assert in_force(measured, Station()).jumps == {6}
    assert constant(measured, 4) == pytest.approx(100)
    assert constant(measured, 6) == pytest.approx(60, rel=0.02)


def test_another_instrument_inherits_nothing():
    assert constant(nights([100] * 5), 5, "B") is None
    assert constant(nights([100] * 5) + nights([50], "B", 5), 4, "B") == pytest.approx(50)


def test_manual_constant_holds_from_its_date():
    measured = nights([100] * 3) + nights([70], first=3, method="manual")
    assert [constant(measured, day) for day in (2, 3)] == pytest.approx([100, 70])


@given(st.lists(st.floats(10, 1000), min_size=1, max_size=25), st.randoms())
def test_estimate_lies_among_the_measurements_in_any_order(values, random):
    measured = nights(values)
    periods = in_force(measured, Station()).periods
    assert periods
    assert all(min(values) * 0.999 < period.constant < max(values) * 1.001 for period in periods)
    random.shuffle(measured)
    assert in_force(measured, Station()).periods == periods


@pytest.mark.parametrize(("longitude", "end"), [(0, "01T12"), (90, "01T06"), (-179, "02T00")])
def test_day_of_calibration_ends_at_local_noon(longitude, end):
    time = np.array(["2024-01-01T03:00"], "datetime64[s]")
    assert day_end(time, longitude)[0] == np.datetime64(f"2024-01-{end}")


def test_each_model_has_its_own_settings():
    station = Station(model_overrides={"CL31": {"calibration_gate": 100}})
    values = [100, 101, 99, 100, 160, 100]
    assert in_force(nights(values, "CL31 S123"), station).outliers == set()
    assert in_force(nights(values, "CL51 S123"), station).outliers == {4}
