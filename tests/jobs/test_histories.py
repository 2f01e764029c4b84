"""Random histories of an operator's actions end with the rows of a station that made no mistake.

Set CEILONET_HISTORIES to run more histories than the few of each test run.
"""

import copy
import gzip
import os
import re
import shlex
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from ceilonet.simulation import CHM15K, CL31, cl31_log, write_chm15k
from tests.jobs.mirror import VIEWS, Mirror, digests
from tests.scenarios import faults
from tests.scenarios.ancillary import aeronet, wyoming_csv
from tests.support import ceilonet, simulated, wait_until

NIGHTS, EXTRA = ("15.nc", "16.nc", "17.nc"), ("sonde", "sun")
PERIOD = {"from": "2024-03-16T22:02:00Z", "calibration_constant": 5e11, "altitude": 700}
#: The values that each key takes. The first is the one with which a history begins.
KEYS = {
    "altitude": [100, 1040],
    "longitude": [10.0, -10.0],
    "model": [None, "CHM15kx"],
    "calibration_constant": [None, 4e11],
    "clock_offset": [0, 600, -7200],
    "timezone": ["UTC", "Europe/Berlin"],
    "aerodrome": ["X", "Y", None],
    "retrieval": [{}, {"lidar_ratio": 55}, {"interval": 600}, {"learn_overlap": False}],
    "periods": [[], [PERIOD]],
}
SPANS = [("15T21:32:10", "15T22:11:00"), ("16T12:00:00", "17T12:00:00"), ("17T23:00", "19T00:00")]
#: Ids differ between databases, and an attempt without a result cannot be rejected afresh.
COMPARABLE = "(to_jsonb(v) - 'id' - 'provenance' - CASE WHEN {} THEN 'verdict' ELSE '' END)::text"


@cache
def content(name, version):
    lidar = replace(CHM15K, constant=(4.2e11, 3.8e11)[version], gates=500)
    day = name[:2] if name in NIGHTS else "16"
    sim = simulated(lidar, start=f"2024-03-{day}T21:00:00", hours=3, step_s=300, seed=int(day))
    if name == "sonde":
        return re.sub(r".*,1100,.*\n" * version, "", wyoming_csv(sim.time[0])).encode()
    if name == "sun":
        return aeronet(sim.time[: 5 - version] - 3600, sim.aod[: 5 - version]).encode()
    if name not in NIGHTS:
        lidar = replace(CL31, gates=400, background=faults.BACKGROUND, noise=0.3)
        start = {"stray": "2024-03-16T23:30:07", "first": "2024-03-14T20:00:00"}[name]
        return cl31_log(simulated(lidar, "stratus", start, 1 - version / 2, step_s=120))
    with tempfile.TemporaryDirectory() as folder:
        write_chm15k(sim, path := Path(folder, name))
        return path.read_bytes()


class History(RuleBasedStateMachine):
    def __init__(self, new_network):
        super().__init__()
        self.new_network, self.network = new_network, new_network()
        self.mirror, self.name, self.inbox = Mirror(self.network), "a", "a"
        self.keys = {key: values[0] for key, values in KEYS.items()}
        self.minutes, self.files, self.packed, self.unread = [0, 30], {}, set(), True
        self.exclusions, self.rejected, self.manual = {}, {}, []
        self.prepare(self.network)

    def configure(self, network):
        own = copy.deepcopy(self.keys) | {"latitude": 50.0, "auto_calibrate": True}
        own |= {"inbox": str(network.inbox(self.inbox)), "ancillary": str(network.inbox("extra"))}
        periods = own.pop("periods")
        stations = {"b": {"aerodrome": "X"}, self.name: own}
        network.configure(stations, metar=True, aerodromes={"X": {"minutes": self.minutes}})
        with network.config.open("a") as file:
            for period in periods:
                file.write(f"[[stations.{self.name}.periods]]\n")
                file.writelines(f"{key} = {value!r}\n" for key, value in period.items())

    def path(self, network, name):
        folder = network.inbox("extra" if name in EXTRA else self.inbox)
        return folder / (name + ".gz" * (name in self.packed))

    def write(self, network, name):
        data = content(name, self.files[name])
        self.path(network, name).write_bytes(gzip.compress(data) if name in self.packed else data)

    def prepare(self, network):
        self.configure(network)
        (network.inbox("b") / "stray").write_bytes(content("stray", 1))
        (network.inbox(self.inbox) / "first").write_bytes(content("first", 1))

    def command(self, *words, network=None):
        return (network or self.network).command(*words, "--station", self.name).stdout

    def read_files(self):
        if self.unread:
            self.run()

    @initialize(names=st.sets(st.sampled_from([*NIGHTS, "stray", *EXTRA]), min_size=3))
    def begin(self, names):
        for name in sorted(names | {"16.nc"}):
            self.deliver(name, 0)
        self.run()

    @rule(name=st.sampled_from([*NIGHTS, "stray", *EXTRA]), version=st.sampled_from([1, 0]))
    def deliver(self, name, version):
        self.files[name], self.unread = version, True
        self.write(self.network, name)

    @rule()
    def run(self):
        self.network.once()
        self.mirror.follow()
        self.unread = False

    @rule(events=st.integers(1, 4))
    def kill(self, events):
        before = len(self.network.events())
        daemon = self.network.start()
        idle = "SELECT sum(pending) = 0 FROM station_status"
        wait_until(lambda: len(self.network.events()) > before + events or self.network.value(idle))
        daemon.kill()
        daemon.wait()
        self.mirror.follow()

    @rule(data=st.data())
    def move(self, data):
        self.read_files()
        if name := data.draw(st.sampled_from([None, *sorted(self.files)])):
            self.path(self.network, name).unlink()
            self.packed ^= {name}
            self.write(self.network, name)
        else:
            old, self.inbox = self.network.inbox(self.inbox), f"{self.inbox}2"
            old.replace(self.network.inbox(self.inbox))
            self.configure(self.network)
        self.run()

    @rule(
        keys=st.sets(st.sampled_from(sorted(KEYS)), min_size=1, max_size=3), step=st.integers(1, 3)
    )
    def change_keys(self, keys, step):
        for key in keys:
            others = [value for value in KEYS[key] if value != self.keys[key]]
            self.keys[key] = others[step % len(others)]
        self.configure(self.network)

    @rule(minutes=st.sampled_from([[20, 50], [0, 30]]))
    def change_aerodrome(self, minutes):
        self.minutes = minutes
        self.configure(self.network)

    def add_exclusion(self, what, network):
        words = ("--file", self.path(network, what)) if what in self.files else ()
        words = words or ("--from", f"2024-03-{what[0]}", "--to", f"2024-03-{what[1]}")
        said = self.command("exclude", "add", *words, "--reason", "x", network=network)
        return said.split()[1].rstrip(":")

    @rule(data=st.data())
    def exclude_or_restore(self, data):
        self.read_files()
        what = data.draw(st.sampled_from([*self.exclusions, *sorted(self.files), *SPANS]))
        if what in self.exclusions:
            self.command("exclude", "remove", self.exclusions.pop(what))
        else:
            self.exclusions[what] = self.add_exclusion(what, self.network)

    def rejectable(self, network):
        sql = """
            SELECT 'calibration', method, valid_from::date, split_part(instrument, ' ', 2), id
            FROM calibration WHERE station = %s AND constant > 0
                AND method NOT IN ('nominal', 'configured', 'manual')
            UNION SELECT 'corrections', kind, measured::date, split_part(instrument, ' ', 2), id
            FROM corrections WHERE station = %s
        """
        return {row[:4]: row[4] for row in network.rows(sql, self.name, self.name)}

    @rule(number=st.integers(0, 20))
    def reject_or_undo(self, number):
        known = self.rejectable(self.network) | self.rejected
        key = sorted(known)[number % len(known)] if known else None
        if key in self.rejected:
            self.command(key[0], "reject", self.rejected.pop(key), "--undo")
        elif key:
            self.rejected[key] = known[key]
            self.command(key[0], "reject", known[key])

    @rule(constant=st.sampled_from([3.5e11, 4.4e11]), day=st.sampled_from([15, 16]))
    def set_constant(self, constant, day):
        self.manual.append((constant, "--from", f"2024-03-{day}T22:30"))
        self.command("calibration", "set", *self.manual[-1])

    @rule(day=st.integers(15, 17), calibrate=st.booleans())
    def reprocess(self, day, calibrate):
        self.command("reprocess", "--day", f"2024-03-{day}", *["--calibrate"] * calibrate)

    @precondition(lambda self: self.name == "a")
    @rule()
    def rename_retire_and_retry(self):
        self.network.command("station", "rename", self.name, "c")
        self.name = "c"
        self.configure(self.network)
        self.network.command("station", "retire", self.name)
        self.command("retry")

    def fresh(self):
        self.prepare(network := self.new_network())
        for name in self.files:
            self.write(network, name)
        network.once()
        for words in self.manual:
            self.command("calibration", "set", *words, network=network)
        for what in self.exclusions:
            self.add_exclusion(what, network)
        if self.rejected:
            network.once()
        for key, number in self.rejectable(network).items():
            if key in self.rejected:
                self.command(key[0], "reject", number, network=network)
        if self.manual or self.exclusions or self.rejected:
            network.once()
        return network

    def teardown(self):
        self.run()
        for line in self.network.command("status").stdout.splitlines():
            if words := shlex.split(line.partition("to recompute them: ceilonet ")[2]):
                ceilonet(*words)
        assert self.network.value("SELECT sum(pending + parked) FROM station_status") == 0
        assert "other settings" not in self.network.command("status").stdout
        fresh = self.fresh()
        for view in (*VIEWS, "latest"):
            row = COMPARABLE.format("constant IS NULL" if view == "calibration" else "false")
            found, expected = (digests(one, view, row=row) for one in (self.network, fresh))
            assert sorted(found.items() ^ expected.items())[:4] == [], view
        assert self.network.value("SELECT count(*) FROM mlh") >= 6
        self.network.command("verify", "--from", "2024-03-14", "--to", "2024-03-20")
        self.mirror.assert_equal()
        for network in (self.network, fresh):
            network.close()


@pytest.mark.slow
def test_any_history_ends_with_the_rows_of_a_fresh_station(new_network):
    count = int(os.environ.get("CEILONET_HISTORIES", 4))
    options = settings(max_examples=count, stateful_step_count=8, phases=[Phase.generate])
    run_state_machine_as_test(seed(count)(lambda: History(new_network)), settings=options)
