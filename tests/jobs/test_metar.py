"""METAR groups through the real daemon."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from ceilonet.simulation import CHM15K, CL31, write_chm15k, write_cl31
from tests.support import simulated

PLACE = {"latitude": 50.0, "longitude": 10.0, "aerodrome": "EDXX"}


def test_fog_that_lifts_goes_from_vv_to_ovc(new_network):
    network = new_network().configure({"a": PLACE, "b": PLACE}, metar=True)
    morning = {"weather": "fog", "start": "2024-06-15T04:00:00", "hours": 3, "seed": 3}
    write_cl31(simulated(CL31, **morning), network.inbox("a") / "a.dat")
    network.once()
    write_chm15k(simulated(CHM15K, **morning), network.inbox("b") / "b.nc")
    network.once()
    for name in ("a", "b", "EDXX"):
        rows = network.rows(
            "SELECT metar FROM sky_condition WHERE station = %s ORDER BY time", name
        )
        assert len(rows) == 6
        assert [kind for kind, _ in groupby(row[0][:-3] for row in rows)] == ["VV", "OVC"]


def test_stored_report_stands_until_its_hits_change(new_network):
    network, sim = new_network().configure(metar=True), simulated(CL31, "stratus", hours=0.5)
    write_cl31(sim[:50], network.inbox() / "a.dat")
    network.once()
    network.rows("UPDATE ceilonet_store.sky SET metar = 'as before'")
    network.command("reprocess", "--day", "2024-06-15")
    assert network.rows("SELECT metar FROM sky_condition") == [("as before",)]
    write_cl31(sim[50:], network.inbox() / "b.dat")
    network.once()
    assert network.value("SELECT metar FROM sky_condition").startswith("OVC")


def test_no_report_lies_ahead_of_the_clock(new_network):
    network = new_network().configure(metar=True)
    start = np.datetime64("now", "m").astype("datetime64[s]") - 3600
    write_cl31(simulated(CL31, start=str(start), hours=1.75), network.inbox() / "a.dat")
    network.once()
    assert network.rows("SELECT count(*) >= 2, max(time) <= now() FROM sky_condition") == [
        (True, True)
    ]
    assert network.value("SELECT count(*) FROM ceilonet_store.pending WHERE kind = 'sky'") >= 1


def test_report_is_queued_as_due_by_a_file_that_begins_after_its_time(new_network):
    network, sim = new_network().configure(metar=True), simulated(CL31, "stratus")
    write_cl31(sim[:57], network.inbox() / "a.dat")
    network.once()
    # A live station's report would now wait for the profiles of the last 90 s of its half hour.
    network.rows("""
        DELETE FROM ceilonet_store.sky;
        INSERT INTO ceilonet_store.pending (station_id, kind, block, first, last, ready_at)
        SELECT id, 'sky', '2024-06-15 06:00Z', '2024-06-15 10:30Z', '2024-06-15 10:30Z',
            now() + interval '6 min' FROM ceilonet_store.station
    """)
    write_cl31(sim[66:76], network.inbox() / "b.dat")
    network.once()
    assert network.value("SELECT count(*) FROM sky_condition WHERE time = '2024-06-15 10:30Z'") == 1


def test_status_names_a_wrong_constant_a_blind_instrument_and_a_firmware_that_differs(new_network):
    stations = {"good": {}, "pinned": {"calibration_constant": 3e11}, "differs": {}, "hood": {}}
    network, clear = new_network().configure(stations), simulated(CL31)
    for name in ("good", "pinned"):
        write_cl31(simulated(CL31, "stratus"), network.inbox(name) / "log.dat")
    cloudy = simulated(CL31, "stratus")
    write_cl31(replace(cloudy, signal=clear.signal), network.inbox("differs") / "log.dat")
    noise = (clear.signal - simulated(CL31.ideal()).signal).astype("f4")
    write_cl31(replace(clear, signal=noise), network.inbox("hood") / "log.dat")
    network.once()
    problems = dict(network.rows("SELECT station, problems::text FROM station_status"))
    assert "constant" not in problems["good"]
    assert "last hour" not in problems["good"]
    assert "the configured constant 3.00e+11 is contradicted" in problems["pinned"]
    assert "the firmware and ceilonet have disagreed" in problems["differs"]
    assert "neither cloud nor a clear sky" in problems["hood"]
    assert "pinned: the configured constant" in network.command("status").stdout
    clear_ones = "SELECT count(*) FROM cloud_base WHERE clear_height_m IS NOT NULL"
    assert network.value(clear_ones) == 0
