"""Retention drops old months in routine operation, and no single wrong clock makes it drop any."""

import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from ceilonet.simulation import CL31, cl31_log
from ceilonet.store.lineage import retention
from ceilonet.store.server import database, partitions, schema
from tests.support import COMMAND, WALL_CLOCK_ONLY, simulated

KEYS = ("profiles", "backscatter", "cloud_base", "mlh")
NOW = np.datetime64("now", "s")
DAY = np.timedelta64(1, "D")


def deliver(network, *times):
    for time in times:
        sim = simulated(replace(CL31, gates=100), start=str(time), hours=0.05)
        (network.inbox() / str(time)).write_bytes(cl31_log(sim))


class Archive:
    """A database with data in given months, on which the daemon's check runs at any clock."""

    def __init__(self, url):
        self.engine = database.engine(url)
        self.sql("INSERT INTO ceilonet_store.station (name, stale_after) VALUES ('a', '1 h')")

    def sql(self, statement, **values):
        with self.engine.begin() as connection:
            database.run(connection, statement, **values)

    def store(self, *days):
        partitions.ensure(self.engine, ("summary",), times := np.array(days, "M8[s]"))
        sql = "UPDATE ceilonet_store.station SET last_profile = greatest(last_profile, :newest)"
        self.sql(sql, newest=times.max())

    def check(self, clock, days=60, data=True):
        """Return the months that are dropped. With `data`, a profile has the clock's time."""
        if data:
            self.store(clock)
        with self.engine.begin() as connection:
            self.plan = retention.plan(connection, "a", {"mlh": days}, np.datetime64(clock, "s"))
            retention.record(connection, "a", self.plan.policies)
        return [name[-7:] for name in retention.drop(self.engine, self.plan)]


@pytest.fixture
def archive(new_database):
    """Three months of data, under a retention of 60 days that is in force on 20 March."""
    made = Archive(new_database())
    made.store("2030-01-15", "2030-02-15")
    assert made.check("2030-03-10") == made.check("2030-03-20") == []
    assert made.plan.policies[0].in_force == 60
    return made


def test_months_expire_one_by_one_and_a_stray_old_file_does_not_stop_that(archive):
    assert archive.check("2030-04-01") == []
    assert archive.check("2030-04-02") == ["2030_01"]
    archive.store("2000-01-01")
    assert archive.check("2030-04-30") == ["2000_01", "2030_02"]
    assert archive.plan.held_back == archive.plan.waiting == []


@pytest.mark.parametrize(
    ("clock", "data", "cause"),
    [
        ("2030-04-10", False, "newest stored profile is from 2030-03-20"),
        ("2049-11-03", False, "clock has jumped"),
        ("2030-05-20", True, "clock has jumped"),
        ("2049-11-03", True, "clock has jumped"),
    ],
)
def test_clock_ahead_drops_nothing_even_if_it_stamps_the_profiles(archive, clock, data, cause):
    for later in range(0, 30, 10):
        assert archive.check(np.datetime64(clock) + later, data=data) == []
        assert cause in archive.plan.held_back[0] or later
    assert archive.check("2030-03-21") == archive.plan.held_back == []
    assert archive.check("2030-04-02") == ["2030_01"]


@pytest.mark.parametrize("wrong", ["1970-01-01", "2030-03-01", "2030-03-30", "2049-11-03"])
def test_wrong_clock_does_not_shorten_the_wait(archive, wrong):
    assert archive.check("2030-03-20", days=5) == []
    assert archive.check(wrong, days=5, data=False) == []
    assert archive.check(wrong, days=6, data=False) == []
    for day in ("2030-03-21", "2030-03-26"):
        assert archive.check(day, days=6) == []
        assert "will drop the months 2030-01 to 2030-02" in archive.plan.waiting[0]
    assert archive.check("2030-04-06", days=6) == ["2030_01", "2030_02"]


@pytest.mark.parametrize(("clock", "dropped"), [("2030-04-02", ["2030_02"]), ("2049-11-03", [])])
def test_first_clock_after_an_upgrade_is_checked_too(new_database, clock, dropped):
    with database.engine(url := new_database("template0")).begin() as connection:
        schema.migrate(connection, "0012")
    archive = Archive(url)
    archive.store("2030-02-15", "2030-03-20")
    archive.sql("INSERT INTO ceilonet_store.retention VALUES ('a', 'mlh', 30, '2029-01-01', 30)")
    schema.upgrade(archive.engine)
    assert archive.check(clock, days=30) == dropped
    assert dropped or "clock has jumped" in archive.plan.held_back[0]


def test_clock_that_prune_doubts_is_not_trusted_afterwards(new_database):
    archive = Archive(new_database())
    archive.store("2000-02-15", "2000-03-20")
    with archive.engine.begin() as connection:
        plan = retention.confirmed_plan(connection, {"mlh": 60})
        retention.record(connection, "a", plan.policies)
    assert plan.expired == []
    assert "--trust-clock" in plan.held_back[0]
    assert archive.check(NOW) == []


def test_prune_does_not_take_the_time_of_reading_as_proof_of_the_clock(network):
    deliver(network, "2005-01-15T10:00:00", "2005-02-15T10:00:00")
    network.configure(retention=dict.fromkeys(KEYS, 3650)).once()
    assert "--trust-clock" in network.command("db", "prune").stderr
    assert network.value("SELECT count(*) FROM housekeeping") == 12


def test_unusually_large_drop_is_held_back_until_it_is_confirmed(network):
    deliver(network, *(NOW - days * DAY for days in (500, 400, 300)), NOW - 600)
    network.configure(retention=dict.fromkeys(KEYS, 100)).once()
    network.rows("UPDATE ceilonet_store.retention SET since = since - interval '8 days'")
    for text in (network.once().stderr, network.command("status").stdout):
        assert text.count("unusually many months") == 4
    assert network.value("SELECT count(*) FROM housekeeping") == 24
    network.command("db", "prune")
    assert network.value("SELECT count(*) FROM housekeeping") == 6
    assert "held back" not in network.command("status").stdout


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("faketime"), reason="faketime is not installed")
def test_gps_week_rollover_drops_nothing(network):
    def in_2046(*words):
        command = ["faketime", "-f", "+7168d", *COMMAND, *words, "--config", network.config]
        options = {"capture_output": True, "text": True, "check": True, "timeout": 120}
        return subprocess.run(command, env=os.environ | WALL_CLOCK_ONLY, **options)

    deliver(network, NOW - 40 * DAY, NOW - 600)
    network.configure(retention=dict.fromkeys(KEYS, 3650)).once()
    before = network.contents()
    assert before["cloud_base"][0] == 12
    in_2046("run", "--once")
    assert network.rows("SELECT DISTINCT in_force FROM ceilonet_store.retention") == [(None,)]
    network.command("db", "prune")
    assert "clock has jumped" in in_2046("run", "--once").stderr
    assert "--trust-clock" in in_2046("db", "prune").stderr
    assert network.contents() == before
    in_2046("db", "prune", "--trust-clock")
    assert network.contents()["cloud_base"][0] == 0
