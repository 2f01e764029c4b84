"""METAR groups through the real daemon."""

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


def test_no_report_lies_ahead_of_the_clock(new_network):
    network = new_network().configure(metar=True)
    start = np.datetime64("now", "m").astype("datetime64[s]") - 3600
    write_cl31(simulated(CL31, start=str(start), hours=1.75), network.inbox() / "a.dat")
    network.once()
    assert network.rows("SELECT count(*) >= 2, max(time) <= now() FROM sky_condition") == [
        (True, True)
    ]
    assert network.value("SELECT count(*) FROM ceilonet_store.pending WHERE kind = 'sky'") >= 1
