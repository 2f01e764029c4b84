"""Mistakes that leave wrong rows unless results are compared with all of their inputs."""

import gzip
import json
import re
import shlex
import threading
from dataclasses import replace

import netCDF4
import numpy as np
import psycopg2
import pytest

from ceilonet.model.lineage.deliveries import Arrival, Delivery, Fate, fate
from ceilonet.simulation import CHM15K, write_chm15k
from ceilonet.store import changes
from ceilonet.store.server import database
from tests.jobs.mirror import VIEWS, Mirror, digests
from tests.jobs.test_undo import log, problems
from tests.scenarios.ancillary import wyoming_csv
from tests.support import ceilonet, simulated

NIGHT = {"lidar": replace(CHM15K, constant=4.2e11, gates=500), "hours": 3, "step_s": 300}
RIGHT = {"auto_calibrate": True, "latitude": 50.0, "longitude": 10.5, "altitude": 104}
MEASURED = "SELECT id FROM calibration WHERE method = 'rayleigh' AND station = 'a'"
OTHER_MISTAKES = (
    {"altitude": 1040},
    {"model": "CHM15kx"},
    {"calibration_constant": 5e11},
    {"auto_calibrate": False},
    "a period too many",
    "a period too few",
)
DAYS = "--from", "2024-03-15", "--to", "2024-06-17"


def deliver_night(network, day=15, stations=("a", "clean")):
    for station in stations:
        sim = simulated(start=f"2024-03-{day}T21:00:00", **NIGHT)
        write_chm15k(sim, network.inbox(station) / f"{day}.nc")


def assert_as_clean(network, intervals):
    row = "(to_jsonb(v) - 'station' - 'id' - 'provenance')::text"
    for view in VIEWS:
        found, expected = (
            {
                key[1]: value
                for key, value in digests(network, view, f"station = '{name}'", row=row).items()
            }
            for name in ("a", "clean")
        )
        assert found == expected, view
    assert network.value("SELECT count(*) FROM mlh WHERE station = 'a'") == intervals


def follow_status(network):
    lines = network.command("status").stdout.splitlines()
    commands = [line.partition("to recompute them: ceilonet ")[2] for line in lines]
    assert any(commands)
    for command in filter(None, commands):
        ceilonet(*shlex.split(command))
    assert "other settings" not in network.command("status").stdout


def add_period(network, station):
    with network.config.open("a") as file:
        file.write(f"[[stations.{station}.periods]]\nfrom = 2024-03-15T22:02:00Z\naltitude = 900\n")


@pytest.mark.parametrize(
    "wrong",
    [
        {"longitude": -10.5},
        *(pytest.param(wrong, marks=pytest.mark.slow) for wrong in OTHER_MISTAKES),
    ],
    ids=str,
)
def test_command_that_status_prints_gives_a_clean_stations_rows(network, wrong):
    def configure(keys, *with_period):
        network.configure({"a": RIGHT | keys, "clean": RIGHT})
        for station in with_period:
            add_period(network, station)

    many, few = wrong == "a period too many", wrong == "a period too few"
    configure({} if many or few else wrong, *["a"] * many, *["clean"] * few)
    deliver_night(network)
    network.once()
    before = network.contents()
    assert before != network.contents("clean")
    configure({}, *["a", "clean"] * few)
    network.once()
    assert network.contents() == before
    assert "other settings" in network.command("verify", *DAYS, status=1).stdout
    follow_status(network)
    assert_as_clean(network, 36)
    network.command("verify", *DAYS)


@pytest.mark.slow
def test_measured_constants_stay_without_auto_calibrate_and_no_new_day_is_measured(network):
    network.configure({"a": RIGHT})
    deliver_night(network, stations="a")
    network.once()
    network.configure({"a": RIGHT | {"auto_calibrate": False}})
    deliver_night(network, 16, "a")
    network.once()
    assert "other settings" not in problems(network)
    network.command("reprocess", *DAYS, "--calibrate")
    assert len(network.rows(MEASURED)) == 1
    assert network.rows(
        "SELECT DISTINCT calibration FROM mlh JOIN provenance USING (provenance)"
    ) == [("rayleigh",)]


@pytest.mark.parametrize("how", ["moved", "compressed", "copied", "joined", "grown"])
def test_exclusion_follows_the_records_of_its_file(network, how):
    network.configure(["a", "clean"])
    own, stray = log(), log("12:00:00", "stratus")
    for path, data in (("a/own", own), ("a/stray", stray), ("clean/own", own)):
        (network.folder / "inbox" / path).write_bytes(data)
    network.once()
    network.command("exclude", "add", "--station", "a", "--file", "stray", "--reason", "x")
    if how == "moved":
        network.inbox().replace(network.inbox("new"))
        network.configure({"a": {"inbox": str(network.inbox("new"))}, "clean": {}})
    elif how == "compressed":
        (network.inbox() / "stray").unlink()
        (network.inbox() / "stray.gz").write_bytes(gzip.compress(stray))
    elif how == "grown":
        (network.inbox() / "stray").rename(network.inbox() / "other")
        network.once()
        (network.inbox() / "other").write_bytes(stray + log("12:30:00"))
    else:
        (network.inbox() / "copy").write_bytes(own * (how == "joined") + stray)
    network.once()
    assert_as_clean(network, 6)
    network.command("exclude", "remove", 1)
    network.once()
    assert network.contents()["mlh"][0] == (18 if how == "grown" else 12)


def test_corrected_sounding_replaces_the_wrong_one_and_can_be_excluded(network):
    network.configure(
        {n: RIGHT | {"ancillary": str(network.inbox(f"{n}2"))} for n in ("a", "clean")}
    )
    launch = np.datetime64("2024-03-15T23:00:00")
    right = re.sub(r".*,1100,.*\n", "", wyoming_csv(launch))
    deliver_night(network)
    (network.inbox("a2") / "sonde").write_text(wyoming_csv(launch, humidity=1e-3))
    network.once()
    levels = network.value("SELECT levels FROM soundings")
    network.command("exclude", "add", "--station", "a", "--file", "sonde", "--reason", "x")
    network.once()
    assert_as_clean(network, 36)
    network.command("exclude", "remove", 1)
    for name in ("a2", "clean2"):
        (network.inbox(name) / "sonde").write_text(right)
    network.once()
    assert_as_clean(network, 36)
    assert network.rows("SELECT levels FROM soundings") == [(levels - 1,)] * 2


@pytest.mark.slow
def test_rejection_outlasts_its_data_but_cannot_bring_them_back(network):
    network.configure({"a": RIGHT, "clean": RIGHT})
    deliver_night(network, stations="a")
    deliver_night(network, 16)
    network.once()
    key = network.value(f"{MEASURED} ORDER BY valid_from")
    exclude = "exclude", "add", "--station", "a", "--file", "15.nc", "--reason", "x"
    network.command("calibration", "reject", key, "--station", "a")
    network.command(*exclude)
    network.once()
    network.command("exclude", "remove", 1)
    network.once()
    assert network.value("SELECT verdict FROM calibration WHERE id = %s", key) == "rejected"
    network.command(*exclude)
    network.command("calibration", "reject", key, "--station", "a", "--undo")
    network.once()
    assert_as_clean(network, 36)


@pytest.fixture
def without_profiles(network):
    """Return a network whose two half hours have results, but no longer their profiles."""
    keys = {"a": {"clock_offset": 3600}}
    network.configure(keys, metar=True)
    (network.inbox() / "1").write_bytes(log())
    (network.inbox() / "2").write_bytes(log("15:00:00"))
    network.once()
    network.configure(keys, metar=True, retention={"profiles": 30})
    network.command("db", "prune", "--trust-clock")
    assert network.value("SELECT count(*) FROM housekeeping") == 0
    return network


def hours(network):
    sql = "SELECT DISTINCT extract(hour FROM time - interval '1 s')::integer FROM {} ORDER BY 1"
    (found,) = {
        str(network.rows(sql.format(view))) for view in ("mlh", "cloud_base", "sky_condition")
    }
    return json.loads(found.replace("(", "").replace(",)", ""))


def test_corrected_clock_moves_results_whose_file_remains_and_reports_the_others(without_profiles):
    network = without_profiles
    kept = (network.inbox() / "2").read_bytes()
    (network.inbox() / "2").unlink()
    network.configure(metar=True, retention={"profiles": 30}).once()
    assert hours(network) == [10, 14]
    assert "import their 1 file(s) again" in problems(network)
    (network.inbox() / "2").write_bytes(kept)
    network.once()
    assert hours(network) == [10, 15]
    assert "file(s) again" not in problems(network)


@pytest.mark.parametrize(
    "what", [("--file", "1"), ("--from", "2024-06-15", "--to", "2024-06-15T12:00")]
)
def test_exclusion_withdraws_results_without_profiles_and_nothing_else_does(without_profiles, what):
    network = without_profiles
    network.command("reprocess", *DAYS, "--calibrate")
    assert hours(network) == [9, 14]
    assert "retention" in network.command("exclude", "add", *what, "--reason", "x").stderr
    network.once()
    assert hours(network) == [14]
    network.command("exclude", "remove", 1)
    network.once()
    assert hours(network) == [9, 14]


@pytest.mark.slow
def test_corrected_aerodrome_takes_the_stations_clouds_out_of_the_old_reports(new_network):
    wrong, clean = new_network(), new_network()
    for network, name in ((wrong, "X"), (clean, "Y")):
        network.configure({"a": {"aerodrome": name}, "b": {"aerodrome": "X"}}, metar=True)
        (network.inbox("a") / "1").write_bytes(log(weather="stratus", hours=1))
        (network.inbox("b") / "1").write_bytes(log(weather="clear"))
        network.once()
    wrong.configure({"a": {"aerodrome": "Y"}, "b": {"aerodrome": "X"}}, metar=True).once()
    follow_status(wrong)
    for view in ("sky_condition", "current_sky"):
        assert digests(wrong, view) == digests(clean, view)
    assert wrong.rows("SELECT metar FROM sky_condition WHERE station = 'X'") == [("NCD",)]


def test_verify_names_each_altered_row_and_writes_nothing(network):
    network.configure({"a": RIGHT}, metar=True)
    deliver_night(network, stations="a")
    network.once()
    assert network.command("verify", "--day", "2024-03-15").stdout.startswith("0 rows differ in 1 ")
    network.rows("""
        UPDATE ceilonet_store.summary SET mlh = 77 WHERE time = '2024-03-15 22:00Z';
        DELETE FROM ceilonet_store.cloud WHERE time = '2024-03-15 23:00Z';
        UPDATE ceilonet_store.backscatter SET attenuated_backscatter[20] = 1e-9
        WHERE time = '2024-03-15 21:30Z';
        UPDATE ceilonet_store.calibration SET constant = 1.1 * constant WHERE method = 'rayleigh'
    """)
    written = network.value("SELECT max(revision) FROM changes"), network.contents()
    rows = json.loads(network.command("verify", *DAYS, "--json", status=1).stdout)
    assert {(row["product"], row["time"][11:16], row["difference"]) for row in rows} >= {
        ("mlh", "22:00", "mlh differs"),
        ("cloud_base", "23:00", "the row is missing"),
        ("backscatter", "21:30", "attenuated_backscatter differs"),
        ("calibration", "11:00", "constant differs"),
    }
    assert len(rows) == 6  # The estimate and one report follow from the altered rows.
    assert (network.value("SELECT max(revision) FROM changes"), network.contents()) == written
    network.command("reprocess", *DAYS, "--calibrate")
    network.command("verify", *DAYS)


def test_copy_follows_final_heights_that_a_calibration_changes(network):
    mirror = Mirror(network.configure({"a": RIGHT}, metar=True))
    write_chm15k(
        simulated(NIGHT["lidar"], start="2024-03-15T08:00:00", hours=3, step_s=300),
        network.inbox() / "day.nc",
    )
    network.once()
    mirror.assert_equal()
    before = dict(mirror.copy["mlh"])
    deliver_night(network, stations="a")
    network.once()
    mirror.assert_equal()
    assert sum(mirror.copy["mlh"][key] != digest for key, digest in before.items()) == 36
    network.configure(retention={"mlh": 30, "cloud_base": 30}).command(
        "db", "prune", "--trust-clock"
    )
    mirror.assert_equal()
    assert mirror.copy["mlh"] == {}


def test_revisions_become_visible_in_order_however_transactions_interleave(new_database):
    engine = database.engine(url := new_database())

    def write(name):
        for _ in range(40):
            with engine.connect() as connection:
                changes.add(connection, name, {"summary": changes.ALWAYS})
                connection.rollback() if name == "undone" else connection.commit()

    seen, slow = [], engine.connect()
    changes.add(slow, "slow", {"cloud": changes.ALWAYS})
    writers = [threading.Thread(target=write, args=[name]) for name in ("a", "b", "undone")]
    for writer in writers:
        writer.start()
    with psycopg2.connect(url) as reader, reader.cursor() as cursor:
        while len(seen) < 321:
            if len(seen) == 320:
                slow.commit()
            sql = "SELECT revision, station FROM changes WHERE revision > %s ORDER BY 1"
            cursor.execute(sql, [seen[-1][0] if seen else 0])
            seen += cursor.fetchall()
    for writer in writers:
        writer.join()
    slow.close()
    assert [revision for revision, _ in seen] == list(range(1, 322))
    assert seen[-1][1] == "slow"


def test_feed_is_bounded_and_refuses_a_cursor_that_it_cannot_serve(new_database, monkeypatch):
    engine = database.engine(new_database())
    monkeypatch.setattr(changes, "KEPT_PER_STATION", 2)
    with engine.begin() as connection:
        for _ in range(25):
            changes.add(connection, "a", {"cloud": changes.ALWAYS})
    with engine.begin() as connection:
        changes.prune(connection)
        assert [row["revision"] for row in changes.after(connection, 15)] == list(range(16, 26))
        assert [row["revision"] for row in changes.after(connection, None)] == [25]
        assert changes.after(connection, 25) == []
        for cursor, cause in ((14, "no longer kept"), (26, "does not exist")):
            with pytest.raises(changes.CursorError, match=f"{cause}.*resume from revision 25"):
                changes.after(connection, cursor)


@pytest.mark.parametrize(
    ("minutes", "facts", "expected"),
    [
        ((0, 90), {}, Fate.REPLACED),
        ((10, 50), {}, Fate.REPLACED),
        ((70, 90), {}, Fate.KEPT),
        ((70, 90), {"same_bytes": True}, Fate.REPLACED),
        ((59, 90), {}, Fate.KEPT),
        ((10, 70), {}, Fate.SHORTENED),
        ((10, 70), {"held_back": True}, Fate.KEPT),
        ((10, 70), {"starts_as_stored": False}, Fate.REPLACED),
    ],
)
def test_fate_of_a_files_earlier_hour(minutes, facts, expected):
    def delivery(*ends):
        return Delivery(0, "x", "", False, False, *(np.datetime64(60 * end, "s") for end in ends))

    assert fate(delivery(0, 60), True, Arrival(delivery(*minutes), 40, **facts)) is expected


def test_small_file_that_unpacks_to_gigabytes_is_refused(tmp_path):
    write_chm15k(simulated(hours=0.05), tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as old, netCDF4.Dataset(tmp_path / "b.nc", "w") as new:
        new.setncatts(old.__dict__)
        for name, dimension in old.dimensions.items():
            new.createDimension(name, 200_000 if name == "time" else len(dimension))
        for name, variable in old.variables.items():
            own = new.createVariable(name, variable.dtype, variable.dimensions, zlib=True)
            own.setncatts(variable.__dict__)
            if name == "time":
                own[:] = variable[0] + 30 * np.arange(200_000)
            elif "time" not in variable.dimensions:
                own[...] = variable[...]
    done = ceilonet("process", tmp_path / "b.nc", "-o", tmp_path / "out.nc", status=1)
    assert "b.nc" in done.stderr
    assert "unpacks to 204,800,000 samples" in done.stderr
