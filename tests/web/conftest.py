import os
import shutil

import pytest

from tests.support import Network, free_port, wait_until
from tests.web.chromium import started


@pytest.fixture(scope="session")
def site(filled, tmp_path_factory, get):
    """The address of a daemon that serves the filled stations among 300."""
    network, port = Network(tmp_path_factory.mktemp("page"), filled.url), free_port()
    others = {
        f"s{n}": {"latitude": 40 + n * 7 % 190 / 10, "longitude": -8 + n * 13 % 70 / 10}
        for n in range(297)
    }
    network.configure(others | {"nowhere": {}} | filled.stations, http=f"127.0.0.1:{port}")
    network.inbox("s7").rmdir()
    network.start()
    sql = "SELECT state FROM station_status WHERE station = 's7'"
    wait_until(lambda: network.value(sql) == "failing")
    wait_until(lambda: get(f"http://127.0.0.1:{port}/healthz")[0] == 200)
    yield f"http://127.0.0.1:{port}/"
    network.close()


@pytest.fixture(scope="module")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("there is no chromium with its chromedriver")
    with started(os.environ.get("CEILONET_SCREENSHOTS")) as running:
        yield running
