"""Untidy logs through the real daemon."""

import random
from dataclasses import replace

import numpy as np
import pytest

from ceilonet.simulation import CL31, cl31_log
from tests.readers.test_rotation import cut
from tests.readers.test_stamps import local_logs, of_units
from tests.scenarios.ancillary import aeronet
from tests.support import simulated, wait_until

FILES = "SELECT count(*) FROM ingested_files"


def one_by_one(network, files, station="a"):
    for name, data in files:
        known = network.value(FILES)
        (draft := network.folder / "draft").write_bytes(data)
        draft.rename(network.inbox(station) / name)
        wait_until(lambda known=known: network.value(FILES) > known)


@pytest.mark.slow
def test_log_cut_at_random_bytes_gives_the_rows_of_the_whole_log(network):
    log = cl31_log(simulated(replace(CL31, gates=300), "cumulus", "2024-06-30T23:30:00"))
    network.configure(["whole", "few", "many"]).start()
    one_by_one(network, [("log", log)], "whole")
    for station, count in (("few", 8), ("many", 150)):
        chance = random.Random(count)
        pieces = cut(log, chance.sample(range(1, len(log)), count))
        files = [(f"log{number}.dat", piece) for number, piece in enumerate(pieces)]
        one_by_one(network, chance.sample(files, len(files)), station)
    network.settle(360)
    assert network.contents("few") == network.contents("many") == network.contents("whole")
    totals = "SELECT sum(profiles), sum(rejected), min(state), max(state) FROM ingested_files"
    assert network.rows(f"{totals} GROUP BY station") == [(120, 0, "ok", "ok")] * 3


def test_real_record_between_two_hours_is_joined_in_either_order(samples, network):
    files = [(path.name, path.read_bytes()) for path in sorted(samples.glob("untidy/rotated_*"))]
    network.configure("ab").start()
    one_by_one(network, files, "a")
    one_by_one(network, files[::-1], "b")
    network.settle(180)
    assert network.contents("a") == network.contents("b")


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 3, 0, 1)])
def test_hourly_logs_keep_the_hour_that_comes_twice(network, order):
    sim, logs = local_logs(60)
    network.configure({"a": {"timezone": "Europe/Berlin"}}).start()
    one_by_one(network, [(f"{hour}.dat", logs[hour]) for hour in order])
    network.settle(480)
    stamps = network.rows("SELECT extract(epoch FROM time) FROM cloud_base ORDER BY time")
    np.testing.assert_array_equal(np.ravel(stamps), sim.time.astype(int))


def test_two_stations_take_their_own_units_from_one_inbox(network):
    inbox = str(network.inbox("line"))
    network.configure({name: {"inbox": inbox, "unit_id": int(name)} for name in "12"})
    (network.inbox("line") / "log").write_bytes(of_units("1212121"))
    network.once()
    counts = network.rows("SELECT station, count(*) FROM housekeeping GROUP BY 1 ORDER BY 1")
    assert counts == [("1", 4), ("2", 3)]


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_revised_photometer_file_wins_though_its_value_is_smaller(network, order):
    folder, noon = network.inbox("photometer"), np.datetime64("2024-06-15T12:00:00")
    network.configure({"a": {"ancillary": str(folder)}})
    for revision in order:
        header, row = aeronet([noon], [(0.3, 0.1)[revision]]).rsplit("\n", 2)[:2]
        text = f"{header},Last_Date_Processed\n{row},0{revision + 1}:07:2024\n"
        (folder / f"{revision}.lev15").write_text(text)
        network.once()
    depth = network.value("SELECT aod_1020 FROM photometry")
    assert depth == pytest.approx(0.1 * 1064 / 1020, rel=0.05)
