"""An aerodrome's reports through the real daemon, the API and `export`."""

import csv

import numpy as np
import pytest

from ceilonet.simulation import CL31, write_cl31
from tests.support import free_port, simulated, wait_until

PLACE = {"latitude": 50.0, "longitude": 10.0, "altitude": 100, "aerodrome": "EDXX"}
MINUTES = "SELECT to_char(time, 'HH24:MI'), metar, ceiling_m, speci FROM current_sky ORDER BY time"
DECK = {"cloud_base": 100, "variability": 0.2}


def passing_deck(seed):
    """Return parts of an hour and a half from 10:00, with a deck at 100 m from 10:30 to 11:00."""
    clear = simulated(CL31, hours=1.5, seed=seed, step_s=60)
    cloudy = simulated(CL31, "stratus", hours=1.5, seed=seed, step_s=60, **DECK)
    return clear[:30], cloudy[30:60], clear[60:]


def test_deck_at_100_m_gives_a_ceiling_and_one_speci_whatever_the_order(new_network):
    found = []
    for order in ((0, 1, 2), (2, 0, 1)):
        network = new_network().configure({"a": PLACE, "b": PLACE}, metar=True)
        for number in order:
            for seed, name in enumerate("ab"):
                write_cl31(passing_deck(seed)[number], network.inbox(name) / f"{number}.dat")
            network.once()
        found.append(network.rows(MINUTES))
    assert found[0] == found[1]
    rows = {time: row for time, *row in found[0]}
    assert (len(rows), rows["10:30"][:2]) == (90, ["NCD", None])
    with_ceiling = [time for time, row in rows.items() if row[1] is not None]
    assert with_ceiling[0] <= "10:44"
    assert all(100 <= rows[time][1] <= 170 for time in with_ceiling)
    worse, better = (time for time, row in rows.items() if row[2])
    assert worse == with_ceiling[0]
    assert int(better[3:]) - int(with_ceiling[-1][3:]) == 11  # Ten minutes after the first without.

    network.command("exclude", "add", "--station", "a", "--from", "2024-06-15T10:30", *REASON)
    network.command("exclude", "add", "--station", "b", "--from", "2024-06-15T10:30", *REASON)
    network.once()
    assert network.rows(MINUTES) == found[0][:29]
    assert network.rows("SELECT metar FROM sky_condition WHERE aerodrome") == [("NCD",)]


REASON = "--to", "2024-06-16", "--reason", "a test"


def test_routine_reports_follow_the_aerodromes_minutes_and_elevation(new_network, get, tmp_path):
    keys, port = {"EDXX": {"elevation": 40, "minutes": [20, 50]}}, free_port()
    stations = {"a": PLACE, "b": PLACE, "elsewhere": {}}
    settings = {"aerodromes": keys, "http": f"127.0.0.1:{port}"}
    network = new_network().configure(stations, metar=True, **settings)
    for name in stations:
        write_cl31(simulated(CL31, "stratus", **DECK), network.inbox(name) / "a.dat")
    network.once()
    sql = """SELECT to_char(time, 'HH24:MI'), ceiling_m FROM sky_condition
        WHERE station = %s ORDER BY 1"""
    joint, own = dict(network.rows(sql, "EDXX")), dict(network.rows(sql, "a"))
    assert (list(joint), list(own)) == (["10:20", "10:50", "11:20"], ["10:30", "11:00"])
    assert joint["10:50"] == pytest.approx(own["11:00"] + 60, abs=5)
    numbers = "SELECT DISTINCT total_oktas, oktas, bases_m = ARRAY[ceiling_m] FROM sky_condition"
    assert network.rows(numbers) == [(8, [8], True)]
    assert network.value("SELECT to_char(metar_time, 'HH24:MI') FROM latest") == "11:00"

    for options, names, count in (((), {"EDXX"}, 3), (("--view", "cloud_base"), {"a", "b"}, 240)):
        network.command("export", "--station", "EDXX", "-o", tmp_path / "a.csv", *options)
        rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
        assert ({row["station"] for row in rows}, len(rows)) == (names, count)
    refused = network.command("export", "--station", "EDXX", "-o", tmp_path / "a.nc", status=1)
    assert "'EDXX' is an aerodrome: choose one of a, b" in refused.stderr

    network.start()
    site = f"http://127.0.0.1:{port}"
    wait_until(lambda: get(f"{site}/healthz")[0] == 200)
    for view, count in (("sky_condition", 3), ("current_sky", 60), ("mlh", 24)):
        assert len(get(f"{site}/api/v1/stations/EDXX/{view}")[1]["rows"]) == count
    assert get(f"{site}/api/v1/stations/EDXX/current_sky.csv")[1].count(b"\n") == 61
    status, page = get(f"{site}/station?name=EDXX")
    assert (status, b"The present sky is not known" in page, page.count(b">METAR<")) == (
        200,
        True,
        3,
    )
    assert get(f"{site}/aerodrome?name=a")[0] == 404


def test_minutes_are_kept_for_two_days_and_end_with_the_data(new_network):
    network = new_network().configure({"a": PLACE}, metar=True)
    for day, expected in (("15", 30), ("16", 30 + 9 + 30), ("18", 30)):
        sim = simulated(CL31, start=f"2024-06-{day}T10:00:00", hours=0.5, step_s=60)
        write_cl31(sim, network.inbox() / f"{day}.dat")
        network.once()
        # Once later data exist, a report is made for as long as a profile is under 10 minutes old.
        assert len(network.rows(MINUTES)) == expected + 9 * (day == "18")


def test_report_is_due_once_later_profiles_show_that_its_own_have_arrived(new_network):
    """The report's last profile is 90 s before its time, and the next file begins after it."""
    now = np.datetime64("now", "s")
    due = now - now.astype(int) % 60 - 60
    keys = {"EDXX": {"minutes": [int(due.astype(int)) // 60 % 60]}}
    network = new_network().configure({"a": PLACE}, metar=True, aerodromes=keys)
    sim = simulated(CL31, "stratus", str(due - 1800), 1)
    routine = "SELECT count(*) FROM sky_condition WHERE aerodrome AND time = %s"
    write_cl31(sim[:57], network.inbox() / "a.dat")
    network.once()
    assert network.value(routine, f"{due}Z") == 0
    write_cl31(sim[60:], network.inbox() / "b.dat")
    network.once()
    assert network.value(routine, f"{due}Z") == 1
    assert network.value("SELECT max(time) <= now() FROM current_sky")
