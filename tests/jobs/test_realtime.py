"""The files of `[realtime]`. Their age is measured by the clock, so the data are recent."""

import os
import stat
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from ceilonet.config import loading
from ceilonet.model.errors import ConfigError
from ceilonet.simulation import CHM15K, write_chm15k
from tests.outputs.decoded import compare, decode
from tests.support import simulated, wait_until

IDS = {"wigos_station_id": "0-20000-0-06610"}
BOTH = {"folder": "out", "formats": ["l2", "bufr"]}


@pytest.fixture
def end():
    """The end of the newest interval that has passed."""
    now = np.datetime64("now", "s")
    return now - now.astype(int) % 300


def deliver(folder, start, minutes):
    sim = simulated(replace(CHM15K, gates=200), start=start, hours=minutes / 60, step_s=60)
    write_chm15k(sim, folder / f"{start.astype(int)}.nc")


def files(network):
    return {path.name: path.read_bytes() for path in sorted((network.folder / "out").glob("*"))}


def collect(network):
    """Take the files away, as a message switch does."""
    taken = files(network)
    for name in taken:
        (network.folder / "out" / name).unlink()
    return taken


def names(*ends):
    stems = [f"0-20000-0-06610_A{end.item():%Y%m%d%H%M}" for end in ends]
    return [f"{stem}.bufr" for stem in stems] + [f"L2_{stem}.nc" for stem in stems]


@pytest.mark.slow
def test_each_interval_is_written_once_and_again_after_a_correction(network, end, tmp_path):
    network.configure({"a": IDS}, realtime=BOTH)
    deliver(network.inbox(), end - 900, 10)
    network.once()
    assert list(collect(network)) == names(end - 600, end - 300)
    deliver(network.inbox(), end - 300, 5)
    network.once()
    assert list(first := files(network)) == names(end)
    message, l2 = (network.folder / "out" / name for name in names(end))
    assert compare(network, "a", message)["particleBackscatterCoefficient1"][0] > 10
    assert decode(message)["updateSequenceNumber"].tolist() == [0]
    network.command("export", "--from", end, "--format", "l2", "-o", tmp_path / "L2.nc")
    xr.testing.assert_identical(xr.load_dataset(l2), xr.load_dataset(tmp_path / "L2.nc"))
    collect(network)

    network.command("reprocess", "--from", end - 3600, "--to", end + 1)
    assert files(network) == {}
    network.command("calibration", "set", "4e11", "--from", end - 3600)
    network.once()
    assert list(corrected := files(network)) == names(end - 600, end - 300, end)
    assert all(corrected[name] != content for name, content in first.items())
    compare(network, "a", message)
    assert decode(message)["updateSequenceNumber"].tolist() == [1]

    network.command("exclude", "add", "--from", end - 299, "--to", end + 1, "--reason", "hood")
    network.once()
    assert list(files(network)) == names(end - 600, end - 300)
    network.command("exclude", "remove", 1)
    network.once()
    assert list(files(network)) == list(corrected)
    assert decode(message)["updateSequenceNumber"].tolist() == [2]


@pytest.mark.slow
def test_an_interval_at_the_age_limit_is_not_rewritten_from_a_part_of_its_profiles(network):
    keys = {"folder": "out", "formats": ["bufr"], "max_age": 4 * 86400}
    network.configure({"a": IDS}, realtime=keys, retrieval={"interval": 3600})
    now = np.datetime64("now", "s")
    start = now - now.astype(int) % 3600 - 3 * 86400
    short = replace(CHM15K, gates=200)
    for weather, minute in (("stratus", 0), ("clear", 10)):
        hours = (10 if weather == "stratus" else 50) / 60
        sim = simulated(short, weather, start + 60 * minute, hours, step_s=60)
        write_chm15k(sim, network.inbox() / f"{weather}.nc")
    network.once()
    assert len(collect(network)) == 1
    # The limit now falls after the interval's cloud, and before its end.
    keys["max_age"] = int((now - start).astype(int)) - 1800
    network.configure({"a": IDS}, realtime=keys, retrieval={"interval": 3600})
    network.command("reprocess", "--from", start, "--to", start + 3601)
    assert files(network) == {}


def test_an_archive_does_not_flood_the_folder(network, end, tmp_path):
    network.configure({"a": IDS}, realtime={"folder": "out", "max_age": 3600})
    (archive := tmp_path / "archive").mkdir()
    for age in (400 * 86400, 86400, 2 * 3600, 1800):
        deliver(archive, end - age, 5)
    network.command("import", archive)
    assert network.value("SELECT count(*) FROM mlh") == 4
    assert list(files(network)) == names(end - 1500)[1:]


@pytest.mark.slow
def test_an_unfinished_interval_waits_and_a_daemon_writes_files_for_all_to_read(network, end):
    network.configure({"a": {}, "b": {}}, realtime={"folder": "out", "stations": ["a"]})
    # The data are stamped ahead of the clock, so that their interval cannot become overdue.
    for name in "ab":
        deliver(network.inbox(name), end + 300, 7)
    previous = os.umask(0o002)
    try:
        network.start(workers=True)
    finally:
        os.umask(previous)
    waiting = "SELECT count(*) FROM ceilonet_store.pending WHERE kind = 'realtime' AND first = %s"
    network.settle(14)
    assert list(files(network)) == [f"L2_a_A{(end + 600).item():%Y%m%d%H%M}.nc"]
    assert network.value(waiting, f"{end + 900}Z") == 1
    deliver(network.inbox(), end + 720, 3)
    network.settle(17)
    assert len(files(network)) == 2
    folder = network.folder / "out"
    assert {stat.S_IMODE(p.stat().st_mode) for p in (folder, *folder.iterdir())} == {0o775, 0o664}

    # An interval whose last profiles never come is written once it is overdue.
    deliver(network.inbox(), end - 900, 2)
    wait_until(lambda: len(files(network)) == 3)


@pytest.mark.slow
def test_a_folder_that_cannot_be_written_is_reported_and_nothing_is_lost(network, end):
    network.configure({"a": IDS}, realtime={"folder": "out"}, job_attempts=1)
    (network.folder / "out").write_text("in the way")
    deliver(network.inbox(), end - 300, 5)
    network.once(status=1)
    assert "out: cannot be created" in network.command("status").stdout
    (network.folder / "out").unlink()
    network.command("retry")
    network.once()
    assert list(files(network)) == names(end)[1:]


@pytest.mark.parametrize(
    ("stations", "keys", "cause"),
    [
        ({"a": IDS, "b": {}}, BOTH, "stations.b.wigos_station_id: BUFR needs this WIGOS"),
        ({"a": IDS, "b": IDS}, BOTH, "stations.b.instrument_id: its files would replace those"),
        ({"a": IDS}, {"folder": "inbox/a/out"}, "realtime.folder: it lies inside"),
        ({"abcd": IDS}, BOTH | {"stations": ["abce"]}, "there is no station 'abce'.*abcd"),
        ({"a": IDS}, {"folder": "out", "format": ["l2"]}, "unknown key.*formats"),
    ],
)
def test_mistakes_in_the_configuration_are_named(new_network, stations, keys, cause):
    network = new_network("postgresql://unused").configure(stations, realtime=keys)
    with pytest.raises(ConfigError, match=cause):
        loading.load(network.config)
