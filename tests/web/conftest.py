import os
import shutil

import pytest

from ceilonet.store.server import database
from tests.support import Network, free_port, query, wait_until
from tests.web.chromium import THRIFTY, started
from tests.web.real_network import RealNetwork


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


@pytest.fixture(scope="session")
def real(server, samples, tmp_path_factory):
    """The network of real files, with its daemon running. Its tests share one xdist group."""
    query(server.url, "CREATE DATABASE real_files TEMPLATE migrated")
    url = server.url.replace("/postgres?", "/real_files?")
    network = RealNetwork(tmp_path_factory.mktemp("real"), url)
    try:
        yield network.fill(samples)
    finally:
        network.close()
        database.engine(url).dispose()


@pytest.fixture(scope="session")
def chromium():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("there is no chromium with its chromedriver")
    with started(os.environ.get("CEILONET_SCREENSHOTS"), THRIFTY) as running:
        yield running


@pytest.fixture
def browser(chromium, tmp_path):
    """The shared Chromium at a desktop's width, with an empty log. It downloads to `tmp_path`."""
    chromium.get("about:blank")
    chromium.resize(1400)
    downloads = {"behavior": "allow", "downloadPath": str(tmp_path)}
    chromium.execute_cdp_cmd("Page.setDownloadBehavior", downloads)
    chromium.complaints()
    return chromium
