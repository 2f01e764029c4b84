"""The wear of instruments, and the availability of their data."""

import csv
import json
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ceilonet.calibration.wear import assess
from ceilonet.simulation import CL31, cl31_log
from tests.audit.instruments import MAKES, with_housekeeping, write_days
from tests.jobs.test_undo import log, problems
from tests.support import HOSTILE, simulated

DAYS = np.arange(20.0)
FALLING, STEADY = np.linspace(100, 73, 20), np.random.default_rng(1).uniform(98, 100, 20)


@given(st.integers(0, 10**6), st.integers(0, 19), st.floats(0, 100), st.floats(0, 3))
def test_noise_and_a_single_bad_day_are_no_wear_and_do_not_hide_it(seed, day, value, noise):
    steady, falling = (
        mean + np.random.default_rng(seed).uniform(-1, 1, 20) * noise for mean in (96, FALLING)
    )
    steady[day] = falling[min(day, 5)] = value
    assert assess(DAYS, steady, 70, warned=False).days_left is None
    assert 5 <= assess(DAYS, falling, 60, warned=False).days_left <= 15


def test_cleaning_ends_the_trend_and_a_reading_below_the_limit_needs_support():
    assert assess(DAYS, np.append(FALLING[1:], 99), 70, False) == (99, None)
    assert assess(DAYS, np.append(STEADY[1:], 40), 70, True) == (40, 0)
    assert assess(DAYS, np.append(STEADY[2:], [45, 40]), 70, False) == (40, 0)
    assert assess(DAYS, np.full(20, np.nan), 70, True) == (None, None)


@pytest.mark.parametrize(
    "make", ["CL31", *(pytest.param(m, marks=pytest.mark.slow) for m in list(MAKES)[1:])]
)
def test_twenty_days_of_wear_are_reported_and_scatter_is_not(network, make):
    network.configure(
        ["window", "laser"], retrieval={"learn_overlap": False, "learn_background": False}
    )
    write_days(network.inbox("window"), make, FALLING, STEADY)
    write_days(network.inbox("laser"), make, STEADY, FALLING)
    network.once()
    sql = "SELECT station, window_days_left, laser_days_left FROM station_status ORDER BY 1"
    assert network.rows(sql) == [("laser", None, 9), ("window", 2, None)]
    assert "clean the window: it passes 73 %" in problems(network, "window")
    assert "laser" not in problems(network, "window")
    assert "the laser reaches its limit in about 9 days" in problems(network, "laser")
    assert "window" not in problems(network, "laser")
    sql = """SELECT window_percent, window_trend, laser_trend, noise > 0, constant
        FROM instrument_health WHERE station = 'window' ORDER BY day"""
    rows = network.rows(sql)
    assert [row[0] for row in rows] == FALLING.round().tolist()
    assert rows[-1][1:] == pytest.approx((-27 / 19, 0, True, MAKES[make].constant), abs=0.06)


def recent(minutes):
    start = np.datetime64("now", "s") - 60 * minutes
    return cl31_log(simulated(replace(CL31, gates=150), start=start, hours=minutes / 60))


def test_worn_instrument_and_one_that_loses_its_records_are_not_ok(network):
    network.configure(["worn", "damaged", "future", "good"])
    (network.inbox("worn") / "1").write_bytes(with_housekeeping(recent(20), 40, 45, "0000a0000080"))
    (network.inbox("good") / "1").write_bytes(recent(20).replace(b"L0016", b"L0017", 2))
    (network.inbox("damaged") / "1").write_bytes(recent(20).replace(b"L0016", b"L0017", 36))
    ahead = cl31_log(simulated(replace(CL31, gates=150), start="2090-01-01", hours=0.3))
    (network.inbox("future") / "1").write_bytes(recent(2) + ahead)
    network.once()
    states = dict(network.rows("SELECT station, state FROM station_status"))
    assert states == {"worn": "alarm", "damaged": "failing", "future": "failing", "good": "ok"}
    for advice in ("clean the window", "replace the laser", "laser_ageing, window_dirty"):
        assert advice in problems(network, "worn")
    assert "90 % of the recent records were rejected" in problems(network, "damaged")
    assert "in the future" in problems(network, "future")


def test_fast_clock_gives_no_negative_delay(network):
    ahead = simulated(replace(CL31, gates=150), start=np.datetime64("now", "s") + 1800, hours=0.2)
    (network.inbox() / "1").write_bytes(cl31_log(ahead))
    network.once()
    assert network.value("SELECT count(*) FROM cloud_base") == len(ahead)
    assert network.rows("SELECT unnest(delays) FROM ceilonet_store.hour") == []


def test_delay_is_recorded_on_arrival_and_survives_reprocessing(network, tmp_path):
    start = time.time()
    (network.inbox() / "1").write_bytes(recent(20))
    network.once()
    waited = time.time() - start
    sql = "SELECT delay_median_s, delay_p95_s FROM availability ORDER BY day"
    delays = network.rows(sql)
    everything = network.rows("SELECT unnest(delays) FROM ceilonet_store.hour ORDER BY 1")
    lag = np.ravel(everything) - 30 * np.arange(40)
    assert ((lag >= 0) & (lag <= waited + 1)).all()
    assert 0 < delays[-1][0] <= delays[-1][1] <= 1200 + waited
    network.command("reprocess", "--from", "2020-01-01", "--to", "2100-01-01")
    assert network.rows(sql) == delays
    (tmp_path / "old").write_bytes(log())
    network.command("import", tmp_path / "old")
    assert network.rows(sql)[0] == (None, None)


def test_report_gives_shares_and_outages_for_each_station_and_the_network(network, tmp_path):
    network.configure(["a", HOSTILE, "later", "closed"])
    day = simulated(replace(CL31, gates=150), start="2024-06-15T00:00:00", hours=24, step_s=120)
    alarm = with_housekeeping(cl31_log(day[540:]), status="400000000080")
    (network.inbox() / "1").write_bytes(cl31_log(day[:180]) + cl31_log(day[360:540]) + alarm)
    (network.inbox(HOSTILE) / "1").write_bytes(cl31_log(day[np.arange(720) % 6 < 3]))
    (network.inbox("later") / "1").write_bytes(recent(5))
    network.once()
    network.command("station", "retire", "closed")
    sql = "SELECT received, valid FROM availability WHERE station = %s AND day = %s"
    assert network.rows(sql, "a", "2024-06-15") == [(0.75, 0.5)]
    assert network.rows(sql, HOSTILE, "2024-06-15") == [(0.5, 0.5)]
    assert network.rows(sql, "a", "2024-06-16") == [(0, 0)]

    month = "report", "--month", "2024-06"
    rows = {row["station"]: row for row in json.loads(network.command(*month, "--json").stdout)}
    assert list(rows) == [HOSTILE, "a", "(network)"]
    assert (rows["a"]["received"], rows["a"]["outages"], rows["a"]["longest_outage_h"]) == (
        0.025,
        3,
        360,
    )
    assert rows["a"]["outage_h"] == pytest.approx(29.25 * 24, abs=0.1)
    assert rows["(network)"]["valid"] == pytest.approx(0.5 / 30, abs=1e-5)
    assert "2.5 %" in network.command(*month, "-o", tmp_path / "r.csv").stdout
    with (tmp_path / "r.csv").open(encoding="utf-8") as file:
        assert [row["station"] for row in csv.DictReader(file)] == [f"'{HOSTILE}", "a", "(network)"]
    network.command(*month, "-o", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<td>2024-06-15 06:00</td><td>2024-06-15 12:02</td>" in page
    assert "<b>" not in page
    network.command("report", "--month", "June", status=2)
