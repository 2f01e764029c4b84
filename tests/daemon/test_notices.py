"""Notices through the real daemon, to a real receiver that misbehaves."""

import base64
from contextlib import ExitStack

import numpy as np
import pytest

from ceilonet.daemon import notifier
from ceilonet.simulation import cl31_log, write_cl31
from tests.audit.instruments import with_housekeeping
from tests.daemon.receiver import Receiver
from tests.scenarios.events import DAY, add_tables, deck
from tests.support import wait_until

WAITING = "SELECT count(*) FROM ceilonet_store.notice"


@pytest.fixture(autouse=True)
def _without_a_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running


def ago(minutes):
    now = np.datetime64("now", "s")
    return now - now.astype(int) % 300 - 60 * minutes


def deliver(network, start, minutes, base=100, station="a"):
    write_cl31(deck(start, minutes, base), network.inbox(station) / f"{start.astype(int)}.dat")


def told(receiver):
    return [(notice["station"], notice["kind"], notice.get("change")) for notice in receiver.taken]


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_redirect_repeats_the_post_with_its_password(receiver, status):
    receiver.answers = [status]
    assert notifier.post(receiver.url.replace("//", "//me:p%40ss@"), {"kind": "fog"}, 7) is None
    (headers,) = receiver.headers
    assert (receiver.taken, headers["Idempotency-Key"]) == ([{"kind": "fog"}], "7")
    assert base64.b64decode(headers["Authorization"].split()[1]) == b"me:p@ss"


@pytest.mark.parametrize("answers", [[404], [500], [304], ["drop"], ["hang"], [302] * 40])
def test_only_success_counts_and_no_failure_shows_the_url(receiver, monkeypatch, answers):
    monkeypatch.setattr(notifier, "_TIMEOUT", 0.2)
    receiver.answers = list(answers)
    cause = notifier.post(receiver.url, {}, 1)
    assert cause
    assert "secret" not in cause


@pytest.mark.slow
def test_receiver_that_is_away_redirects_fails_and_hangs_ends_with_every_notice(network, receiver):
    bad, start = Receiver(), ago(160)
    entries = [{"url": one.url, "kinds": ["low_ceiling"]} for one in (bad, receiver)]
    add_tables(network.configure(), "notify", *entries)
    daemon = network.start(workers=True)
    for number in range(4):
        deliver(network, start + 2400 * number, 40, None if number % 2 else 100)
        wait_until(lambda number=number: len(receiver.taken) > number)
    wait_until(lambda: "for notify.0: it cannot be reached" in network.command("status").stdout)
    daemon.terminate()
    daemon.wait()
    with bad:
        bad.answers = [302, 204, "hang", 500, 301, 404, 204, "drop"]
        daemon = network.start()
        assert bad.hanging.wait(60)
        daemon.kill()
        daemon.wait()
        network.rows("UPDATE ceilonet_store.receiver SET attempts = 0")  # This shortens the waits.
        network.start()
        wait_until(lambda: network.value(WAITING) == 0)
    assert told(bad) == [("a", "low_ceiling", change) for change in ("began", "ended")] * 2
    keys = [notice.pop("notice_id") for notice in bad.taken]
    assert keys == sorted(set(keys))
    assert bad.taken == [{k: v for k, v in n.items() if k != "notice_id"} for n in receiver.taken]
    assert [(n["id"], n["until"] is None) for n in bad.taken[:2]] == [(1, True), (1, False)]
    assert "secret" not in (network.folder / "log").read_text()
    assert "notify" not in network.command("status").stdout


@pytest.mark.slow
def test_old_imported_and_reprocessed_data_notify_nobody(network, receiver, tmp_path):
    add_tables(network.configure(), "notify", {"url": receiver.url, "kinds": "low_ceiling"})
    deliver(network, DAY, 30)
    network.once()
    write_cl31(deck(start := ago(60), 30), tmp_path / "recent.dat")
    network.command("import", "--station", "a", tmp_path / "recent.dat")
    network.command("reprocess", "--from", "2024-06-15", "--to", "2200-01-01")
    network.once()
    assert (network.value("SELECT count(*) FROM events"), receiver.taken) == (2, [])
    # Live data announce the event that still lasts, and a correction takes it back.
    deliver(network, start + 1800, 10)
    network.once()
    network.command("exclude", "add", "--from", start, "--to", "2200-01-01", "--reason", "a test")
    network.once()
    assert [change for *_, change in told(receiver)] == ["began", "withdrawn"]


@pytest.mark.slow
def test_selection_of_kinds_and_stations_and_a_corrected_url(network, receiver):
    place = {"latitude": 50.0, "longitude": 10.0}
    stations = {"a": place | {"aerodrome": "EDXX"}, "b": place, "silent": place}
    # The deck's base varies with the time of the test, and lies near the default limit of 500 ft.
    aerodromes = {"EDXX": {"ceiling_limits_ft": [1000]}}
    with ExitStack() as stack:
        webhook, health = (stack.enter_context(Receiver()) for _ in range(2))
        for url in (Receiver().url, receiver.url):
            network.configure(stations, metar=True, webhook=webhook.url, aerodromes=aerodromes)
            add_tables(network, "notify", {"url": url, "stations": ["EDXX"]})
            add_tables(network, "notify", {"url": health.url, "kinds": ["health"]})
            if url != receiver.url:
                deliver(network, ago(60), 30, None)
                deliver(network, ago(30), 30)
                deliver(network, DAY, 5, station="silent")
                log = with_housekeeping(cl31_log(deck(ago(30), 30, 800)), window=50)
                (network.inbox("b") / "1.dat").write_bytes(log)
            network.once()
    assert sorted(told(receiver), key=str) == [
        ("EDXX", "speci", None),
        ("a", "low_ceiling", "began"),
    ]
    assert [(n["station"], n["problem_kinds"]) for n in health.taken] == [("b", ["window"])]
    assert {(n["station"], n["state"]) for n in webhook.taken} == {
        ("silent", "stale"),
        ("b", "alarm"),
    }
    released = {"station", "state", "previous", "time", "last_profile", "problems"}
    assert webhook.taken[0].keys() == released


@pytest.mark.slow
def test_notices_that_wait_under_both_names_survive_the_renaming_of_the_only_station(network):
    away, start = Receiver(), ago(80)
    entry = {"url": away.url, "kinds": ["low_ceiling"]}
    for number, name in enumerate("ab"):
        add_tables(network.configure([name]), "notify", entry)
        deliver(network, start + 1800 * number, 30, station=name)
        network.once()
    assert network.value(WAITING) == 2
    network.command("station", "rename", "a", "b")
    with away:
        network.once()
    assert told(away)[:2] == [(name, "low_ceiling", "began") for name in "ab"]
    assert network.value(WAITING) == 0
