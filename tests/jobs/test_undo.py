"""Ordinary mistakes, made and mended: every view then equals that of a station that made none."""

import json
import random
import shlex
import subprocess
from dataclasses import replace

import netCDF4
import numpy as np
import psycopg2
import pytest

from ceilonet.simulation import CHM15K, CL31, Site, cl31_log, write_chm15k
from tests.support import COMMAND, ceilonet, simulated, wait_until

SMALL, VAISALA = replace(CHM15K, gates=300), replace(CL31, gates=300)
FAR = Site(47.0, 25.0, 500.0)
PLACE = {"latitude": 50.0, "longitude": 10.0}


def netcdf(path, start="10:00:00", lidar=SMALL, serial=None, **scene):
    write_chm15k(simulated(lidar, start=f"2024-06-15T{start}", **{"hours": 0.5} | scene), path)
    if serial:
        with netCDF4.Dataset(path, "a") as file:
            file.serlom = file.device_name = serial


def log(start="10:00:00", weather="cumulus", **scene):
    return cl31_log(simulated(VAISALA, weather, f"2024-06-15T{start}", **{"hours": 0.5} | scene))


def views(network, station="a"):
    """All that follows from a station's profiles, without the ids."""
    sql = """SELECT (to_jsonb(v) - 'station' - 'id' - 'provenance' - 'problems')::text
        FROM {} v WHERE station = %s ORDER BY 1"""
    names = "housekeeping sky_condition calibration calibration_in_force latest station_status"
    found = {view: network.rows(sql.format(view), station) for view in names.split()}
    return found | network.contents(station)


def problems(network, station="a"):
    (row,) = json.loads(network.command("status", "--json", "--station", station).stdout)
    return "\n".join(row["problems"])


def assert_as_clean(network, profiles, station="a"):
    assert views(network, station) == views(network, "clean")
    assert network.contents(station)["cloud_base"][0] == profiles


def test_correction_replaces_and_rotation_or_removal_takes_nothing(network):
    network.configure(["a", "clean"])
    a, clean = network.inbox(), network.inbox("clean")
    whole = simulated(VAISALA, "cumulus", "2024-06-15T14:00:00", hours=0.5)
    steps = [
        {"x": log(weather="stratus", hours=1), "current": log("12:00:00"), "gone": log("08:00:00")},
        {"x": log("10:05:07"), "current": b"", "window": cl31_log(whole[:40])},
        {"current": log("12:30:00"), "window": cl31_log(whole[10:50])},
        {"window": cl31_log(whole[20:])},
    ]
    for number, step in enumerate(steps):
        for name, data in step.items():
            (a / name).write_bytes(data)
        network.once()
        if number == 0:
            (a / "gone").unlink()
    kept = [log(start) for start in ("08:00:00", "10:05:07", "12:00:00", "12:30:00")]
    (clean / "all").write_bytes(b"".join([*kept, cl31_log(whole)]))
    network.once()
    assert_as_clean(network, 300)
    assert "disagree" not in problems(network)
    assert network.value("SELECT count(*) FROM ceilonet_store.reserve") == 0


@pytest.mark.parametrize("appended", [0, 10])
def test_log_whose_middle_is_corrected_is_read_again(network, appended):
    network.configure(["a", "clean"])
    right, wrong = (simulated(VAISALA, weather) for weather in ("clear", "stratus"))
    start, end = cl31_log(right[:40]), cl31_log(right[60:110])
    faulty, corrected = (start + cl31_log(sim[40:60]) + end for sim in (wrong, right))
    assert len(faulty) == len(corrected)
    (network.inbox() / "log").write_bytes(faulty)
    network.once()
    assert network.value("SELECT count(height_m) FROM cloud_base") == 20
    corrected += cl31_log(right[110 : 110 + appended]) if appended else b""
    for station in ("a", "clean"):
        (network.inbox(station) / "log").write_bytes(corrected)
    network.once()
    assert network.value("SELECT count(height_m) FROM cloud_base") == 0
    assert_as_clean(network, 110 + appended)


def test_foreign_file_is_excluded_from_everything_and_put_back(network):
    keys = {"auto_calibrate": True}
    daily = {"folder": "daily", "formats": ["csv"]}
    network.configure({"a": keys, "clean": keys}, metar=True, daily=daily)
    for station in ("a", "clean"):
        netcdf(network.inbox(station) / "own.nc", hours=1)
    foreign = simulated(VAISALA, "stratus", "2024-06-15T09:30:07", hours=15, step_s=120)
    (network.inbox() / "other.dat").write_bytes(cl31_log(foreign))
    network.once()
    mixed = views(network)
    assert "own.nc is used and not" in problems(network)
    hour = "time BETWEEN '2024-06-15T10:00:30Z' AND '2024-06-15T11:00Z'"
    assert network.rows(f"SELECT DISTINCT model FROM housekeeping WHERE {hour}") == [("CHM15k",)]
    assert len(list((network.folder / "daily" / "a").rglob("*.csv"))) == 2

    (network.inbox() / "other.dat").unlink()
    network.command("exclude", "add", "--station", "a", "--file", "other.dat", "--reason", "'; --")
    network.once()
    assert_as_clean(network, 120)
    assert problems(network) == ""
    assert len(list((network.folder / "daily" / "a").rglob("*.csv"))) == 1
    ((key, reason),) = network.rows("SELECT id, reason FROM exclusions")
    assert reason == "'; --"
    assert "other.dat" in network.command("exclude", "list").stdout

    network.command("exclude", "remove", key)
    network.once()
    assert views(network) == mixed


def test_time_is_excluded_also_from_files_that_come_later(network):
    network.configure(["a", "clean"], metar=True)
    sim = simulated(VAISALA, "cumulus", hours=3)
    (network.inbox() / "1").write_bytes(cl31_log(sim[:150]))
    network.once()
    span = "--from", "2024-06-15T10:32:10", "--to", "2024-06-15T12:41:10"
    network.command("exclude", "add", "--station", "a", *span, "--reason", "hood")
    (network.inbox() / "2").write_bytes(cl31_log(sim[150:]))
    (network.inbox("clean") / "1").write_bytes(cl31_log(sim[:64]) + cl31_log(sim[322:]))
    network.once()
    assert_as_clean(network, 102)
    for wrong in (["--from", "2024-06-15"], ["--file", "1", "--day", "2024-06-15"], []):
        network.command("exclude", "add", "--station", "a", "--reason", "x", *wrong, status=2)


def test_repeated_records_are_silent_and_outlive_their_first_file(network):
    network.configure(["a", "clean"])
    sim = simulated(VAISALA, "cumulus", hours=0.5)
    for name, part in (("a/1", sim), ("a/2", sim[::2]), ("a/3", sim[1::2]), ("clean/1", sim)):
        (network.folder / "inbox" / name).write_bytes(cl31_log(part))
    network.once()
    assert "disagree" not in problems(network)
    assert network.value("SELECT sum(length(signal)) FROM ceilonet_store.reserve") == 0
    for name in "12":
        network.command("exclude", "add", "--station", "a", "--file", name, "--reason", "x")
    network.command("exclude", "remove", 2)
    span = "--from", "2024-06-15", "--to", "2024-06-16"
    network.command("reprocess", *span)
    assert_as_clean(network, 60)


def test_far_instrument_is_held_back_and_an_exchanged_one_is_not(network):
    inbox = network.inbox()
    netcdf(inbox / "1.nc", serial="OTHER", site=FAR)
    network.once()
    netcdf(inbox / "1.nc")  # its correction is not measured against it
    network.once()
    netcdf(inbox / "2.nc", "11:00:00", serial="NEW")
    netcdf(inbox / "3.nc", "12:00:00", serial="OTHER", site=FAR)
    netcdf(inbox / "4.nc", "13:00:00", serial="OTHER", site=FAR)
    network.once()
    assert network.contents()["cloud_base"][0] == 120
    assert "2 file(s) held back" in problems(network)
    network.command("exclude", "remove", network.value("SELECT min(id) FROM exclusions WHERE held"))
    network.once()
    assert network.contents()["cloud_base"][0] == 240
    assert network.rows("SELECT * FROM exclusions") == []


@pytest.mark.slow
def test_daemon_with_workers_releases_a_held_back_file_once_its_position_is_configured(network):
    """The release runs in the main process, which limits its waits only if it has workers."""
    netcdf(network.inbox() / "1.nc")
    network.once()
    netcdf(network.inbox() / "2.nc", "11:00:00", serial="OTHER", site=FAR)
    network.once()
    assert "1 file(s) held back" in problems(network)
    network.workers = True
    network.configure({"a": {"latitude": FAR.latitude, "longitude": FAR.longitude}}).once()
    assert network.contents()["cloud_base"][0] == 120


@pytest.mark.parametrize("wrong", [{"timezone": "Europe/Berlin"}, {"clock_offset": -1000}])
def test_profiles_move_with_a_mended_clock_even_without_their_file(network, wrong):
    network.configure({"a": wrong, "clean": {}})
    for station in ("a", "clean"):
        inbox = network.inbox(station)
        (inbox / "stays").write_bytes(log())
        (inbox / "leaves").write_bytes(log("10:30:00"))
        netcdf(inbox / "leaves.nc", "14:00:00")
    network.once()
    assert views(network) != views(network, "clean")
    for path in network.inbox().glob("leaves*"):
        path.unlink()
    network.configure(["a", "clean"]).once()
    assert_as_clean(network, 180)


def test_periods_keep_their_own_constant_and_clock(network):
    early = {"to": "2024-06-15T11:00Z", "clock_offset": 600, "calibration_constant": 2e8}
    network.configure({"a": {"calibration_constant": 1e8}})
    (network.inbox() / "1").write_bytes(log("10:10:00") + log("12:00:00"))
    network.once()
    assert "other settings" not in problems(network)
    lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in early.items())
    network.config.write_text(f"{network.config.read_text()}[[stations.a.periods]]\n{lines}")
    command = shlex.split(problems(network).partition("to recompute them: ceilonet ")[2])
    assert command[3:7] == ["--from", "2024-06-15T10:10:30", "--to", "2024-06-15T10:40:01"]
    ceilonet(*command)
    assert "other settings" not in problems(network)
    network.once()
    sql = """SELECT constant, to_char(min(time), 'HH24:MI'), to_char(max(time), 'HH24:MI')
        FROM cloud_base JOIN provenance USING (provenance) GROUP BY 1 ORDER BY 2"""
    assert network.rows(sql) == [(2e8, "10:00", "10:30"), (1e8, "12:00", "12:30")]


def test_short_retention_waits_and_what_it_dropped_comes_back(network, tmp_path):
    netcdf(network.inbox() / "1.nc")
    netcdf(tmp_path / "archive.nc", "10:30:00")
    network.command("import", tmp_path / "archive.nc")
    network.once()
    before = views(network)
    network.configure(retention={"mlh": 36})
    for text in (network.once().stderr, network.command("status").stdout):
        assert "will drop the months 2024-06 to 2024-06" in text
    assert views(network) == before

    # The wait has passed, and the station has gone on measuring.
    week_ago = "UPDATE ceilonet_store.retention SET since = since - interval '7 days 1 min'"
    network.rows("INSERT INTO ceilonet_store.station (name, stale_after) VALUES ('b', '1 h')")
    network.rows("UPDATE ceilonet_store.station SET last_profile = now() WHERE name = 'b'")
    network.rows(week_ago)
    network.configure(retention={"mlh": 35}).once()  # another wish waits anew
    assert views(network) == before
    network.rows(week_ago)
    for _ in range(2):
        network.once()
        assert network.contents()["mlh"][0] == 0
    network.configure(retention={"mlh": 36, "profiles": 36}).command("db", "prune")
    assert network.value("SELECT count(*) FROM housekeeping") == 0
    network.configure(retention={"mlh": 36500}).once()
    network.command("import", tmp_path / "archive.nc")
    assert views(network) == before


@pytest.mark.parametrize("configured_first", [False, True])
def test_renamed_station_keeps_its_history(network, configured_first):
    inbox = {"inbox": str(network.inbox())}
    network.configure(["a", "clean"], metar=True)
    for station in ("a", "clean"):
        (network.inbox(station) / "1").write_bytes(log())
        (network.inbox(station) / "2").write_bytes(log("10:30:00"))
    network.once()
    (network.inbox() / "1").unlink()
    for station in ("a", "clean"):
        (network.inbox(station) / "3").write_bytes(log("11:00:00"))
    if configured_first:
        network.configure({"b": inbox, "clean": {}}, metar=True).once()
    else:
        network.command("station", "rename", "a", "clean", status=2)
    network.command("station", "rename", "a", "b")
    network.configure({"b": inbox, "clean": {}}, metar=True).once()
    assert_as_clean(network, 180, "b")
    assert network.rows("SELECT station FROM station_status ORDER BY 1") == [("b",), ("clean",)]


def test_retired_station_is_not_stale(network):
    (network.inbox() / "1").write_bytes(log())
    network.once()
    network.command("status", "--check", status=1)
    network.command("station", "retire", "a")
    assert "retired" in network.command("status", "--check").stdout
    assert network.contents()["cloud_base"][0] == 60
    network.command("station", "retire", "a", "--undo")
    assert network.value("SELECT state FROM station_status") == "stale"


@pytest.mark.slow
def test_killed_command_changes_nothing(network):
    (network.inbox() / "1").write_bytes(log())
    network.once()
    before = views(network)
    waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted"
    for table, words in (
        ("pending", ["exclude", "add", "--file", "1", "--reason", "x"]),
        ("sky", ["station", "rename", "a", "b"]),
    ):
        blocker = psycopg2.connect(network.url)  # it stops the command at its last step
        blocker.cursor().execute(f"LOCK ceilonet_store.{table} IN EXCLUSIVE MODE")
        command = subprocess.Popen([*COMMAND, *words, "--config", network.config])
        wait_until(lambda: network.value(waiting))
        command.kill()
        command.wait()
        blocker.close()
        network.once()
        assert views(network) == before


@pytest.mark.slow
def test_random_histories_end_as_a_clean_run_on_their_final_state(network):
    """Four stations, each with a history of its own, under one daemon that is killed at times."""
    names, chance = "abcd", random.Random(16)
    files = {name: {} for name in names}
    offsets, excluded = dict.fromkeys(names, 0), {name: [] for name in names}

    def configure(*twins):
        keys = {n + t: PLACE | {"clock_offset": offsets[n]} for n in names for t in ("", *twins)}
        network.configure(keys)

    def exclude(station, words):
        done = network.command("exclude", "add", "--station", station, *words, "--reason", "x")
        return done.stdout.split()[1].rstrip(":")

    for turn in range(4):
        for name in names:
            for _ in range(2):  # a new file or a corrected one; neighbours overlap
                slot, weather = chance.randrange(4), chance.choice(["cumulus", "stratus"])
                start = f"10:{slot * 15:02}:{chance.choice([0, 0, 7]):02}"
                files[name][f"{slot}.dat"] = log(start, weather, hours=chance.choice([0.25, 0.4]))
                (network.inbox(name) / f"{slot}.dat").write_bytes(files[name][f"{slot}.dat"])
            offsets[name] = chance.choice([0, 0, 240, -3600])
        configure()
        if turn % 2:
            stored = len(network.events("profiles stored"))
            daemon = network.start()
            wait_until(lambda stored=stored: len(network.events("profiles stored")) > stored)
            daemon.kill()
        network.once()
        for name in chance.sample(names, 2):
            if excluded[name] and chance.random() < 0.5:
                network.command("exclude", "remove", excluded[name].pop()[0])
                continue
            start = np.datetime64("2024-06-15T10:00:00") + chance.randrange(3600)
            time = ["--from", str(start), "--to", str(start + 600)]
            words = chance.choice([time, ["--file", chance.choice(sorted(files[name]))]])
            if all(words != known for _, known in excluded[name]):
                excluded[name].append((exclude(name, words), words))
    configure("2")
    for name in names:
        for path, data in files[name].items():
            (network.inbox(name + "2") / path).write_bytes(data)
    network.once()
    for name in names:
        for _, words in excluded[name]:
            exclude(name + "2", words)
    network.once()
    for name in names:
        assert views(network, name) == views(network, name + "2")
        assert network.contents(name)["cloud_base"][0] > 20
