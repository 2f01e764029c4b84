from dataclasses import replace

import pytest

from ceilonet.simulation import CHM15K, CL31, write_chm15k, write_cl31
from ceilonet.store import database
from tests.support import HOSTILE, Network, query, simulated


@pytest.fixture(scope="package")
def filled(server, tmp_path_factory):
    """Two stations with results over midnight, one of them with a change of instrument."""
    query(server.url, "CREATE DATABASE filled TEMPLATE migrated")
    url = server.url.replace("/postgres?", "/filled?")
    network = Network(tmp_path_factory.mktemp("filled"), url)
    place = {"latitude": 50.0, "longitude": 10.0, "altitude": 100, "auto_calibrate": True}
    daily = {"folder": "daily", "formats": ["nc", "l2", "csv", "png"]}
    network.configure({"a": place, HOSTILE: place | {"latitude": 47.0}}, metar=True, daily=daily)
    evening = simulated(replace(CHM15K, gates=700), start="2024-06-15T18:00:00", hours=7, step_s=60)
    write_chm15k(evening, network.inbox() / "a.nc")
    write_cl31(simulated(CL31, "stratus", "2024-06-16T02:00:00"), network.inbox() / "b.dat")
    write_cl31(simulated(CL31, "stratus"), network.inbox(HOSTILE) / "b.dat")
    (network.inbox(HOSTILE) / "<img src=x>.dat").write_text("nothing")
    network.once()
    yield network
    network.close()
    database.engine(url).dispose()
    query(server.url, "DROP DATABASE filled WITH (FORCE)")
