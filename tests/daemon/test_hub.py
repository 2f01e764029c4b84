"""One folder for many stations."""

import signal
from dataclasses import replace

import pytest
import xarray as xr

from ceilonet.simulation import CHM15K, CL31, Site, cl31_log, write_chm15k
from tests.jobs.test_undo import log, netcdf, problems
from tests.readers.test_stamps import of_units
from tests.support import simulated, wait_until

COUNTS = "SELECT station, count(*) FROM cloud_base GROUP BY 1 ORDER BY 1"
UNCLAIMED = "SELECT split_part(path, 'hub/', 2), reason FROM unclaimed_files ORDER BY 1"


def test_each_station_reads_its_own_files_and_the_others_are_reported(network):
    hub = network.inbox("hub")
    keys = {"a": ["A_*", "both*"], "b": ["B_*", "both*", "b/*"]}
    network.configure({name: {"inbox": str(hub), "files": own} for name, own in keys.items()})
    (hub / "b").mkdir()
    for name, start in (("A_1", "10"), ("B_1", "11"), ("b/2", "12"), ("both", "13"), ("C_1", "14")):
        (hub / name).write_bytes(log(f"{start}:00:00", hours=0.1))
    daemon = network.start()
    network.settle(36)
    (hub / "b" / "A_2").write_bytes(log("15:00:00", hours=0.1))
    (hub / "A_3").write_bytes(log("16:00:00", hours=0.1))
    (hub / "both").unlink()
    network.settle(48)
    expected = [("C_1", "it matches no station"), ("b/A_2", "it matches several stations: a, b")]
    wait_until(lambda: sorted(network.rows(UNCLAIMED)) == expected)
    assert network.rows(COUNTS) == [("a", 24), ("b", 24)]

    keys = {"a": "A_*", "b": "B_*", "c": "C_*"}
    network.configure({name: {"inbox": str(hub), "files": own} for name, own in keys.items()})
    daemon.send_signal(signal.SIGHUP)
    network.settle(72)
    assert network.rows(COUNTS) == [("a", 36), ("b", 24), ("c", 12)]
    wait_until(lambda: network.rows(UNCLAIMED) == [("b/2", "it matches no station")])


def test_file_without_a_unit_id_goes_to_neither_station_of_a_shared_line(network):
    keys = {name: {"inbox": str(network.inbox("hub")), "unit_id": name} for name in "12"}
    (network.inbox("hub") / "log").write_bytes(of_units("121"))
    netcdf(network.inbox("hub") / "one.nc", "12:00:00")
    network.configure(keys).once()
    assert network.rows(COUNTS) == [("1", 2), ("2", 1)]
    assert (
        "one.nc is not read: it has no unit id and matches 2 too"
        in network.command("status").stdout
    )
    keys["1"]["files"], keys["2"]["files"] = ["log", "one*"], ["log"]
    network.configure(keys).once()
    assert network.rows(COUNTS) == [("1", 62), ("2", 1)]


@pytest.mark.parametrize(("latitude", "held"), [(50.6, True), (52.0, False)])
def test_first_file_is_held_back_only_if_it_is_from_another_station(network, latitude, held):
    network.configure(
        {n: {"latitude": at, "longitude": 10.0} for n, at in (("a", 50.0), ("b", 50.6))}
    )
    netcdf(network.inbox() / "1.nc", site=Site(latitude, 10.0, 100.0))
    network.once()
    assert ("held back" in problems(network)) == held
    netcdf(network.inbox() / "2.nc", "11:00:00")
    network.once()
    assert network.rows(COUNTS) == [("a", 60 if held else 120)]


def test_attributes_reach_the_view_and_the_exported_files(network, tmp_path):
    own = {"name": "Zürich <b>", "licence": "CC BY 4.0", "Conventions": "none"}
    network.configure({"a": {"attributes": own}}, attributes={"institution": "Met", "licence": "x"})
    write_chm15k(simulated(replace(CHM15K, gates=300), hours=0.2), network.inbox() / "a.nc")
    network.once()
    assert network.value("SELECT attributes FROM station_status") == own | {"institution": "Met"}
    network.command("export", "-o", tmp_path / "nc.nc")
    network.command("export", "--format", "l2", "-o", tmp_path / "L2.nc")
    network.command("process", network.inbox() / "a.nc", "--station", "a", "-o", tmp_path / "p.nc")
    for name in ("L2.nc", "p.nc", "nc.nc"):
        found = xr.load_dataset(tmp_path / name).attrs
        assert [found[key] for key in ("name", "licence", "institution")] == [
            "Zürich <b>",
            "CC BY 4.0",
            "Met",
        ]
    assert found["Conventions"].startswith("CF")


def test_appends_to_a_log_are_not_logged(network):
    sim = simulated(replace(CL31, gates=300), hours=0.1)
    (network.inbox() / "log").write_bytes(cl31_log(sim[:2]))
    network.start()
    network.settle(2)
    events = len(network.events())
    for row in range(2, 8):
        with (network.inbox() / "log").open("ab") as file:
            file.write(cl31_log(sim[row : row + 1]))
        network.settle(row + 1)
    routine = [
        e for e in network.events()[events:] if "products" in e.get("span", "") or "path" in e
    ]
    assert routine == []
