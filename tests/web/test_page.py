"""The status page, in a real Chromium."""

import os
import shutil
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from tests.support import HOSTILE, Network, free_port, query, wait_until


@pytest.fixture(scope="module")
def browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("there is no chromium with its chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in (
        "headless",
        "no-sandbox",
        "disable-dev-shm-usage",
        "disable-background-networking",
    ):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as running:
        yield running


@pytest.fixture(scope="module")
def site(filled, tmp_path_factory):
    """The filled stations among 500."""
    network, port = Network(tmp_path_factory.mktemp("page"), filled.url), free_port()
    others = {
        f"s{n}": {"latitude": 40 + n * 7 % 190 / 10, "longitude": -8 + n * 13 % 330 / 10}
        for n in range(498)
    }
    network.configure(others | filled.stations, http=f"127.0.0.1:{port}")
    network.inbox("s7").rmdir()
    network.start()
    wait_until(
        lambda: network.value("SELECT state FROM station_status WHERE station = 's7'") == "failing"
    )
    yield f"http://127.0.0.1:{port}/"
    network.close()


def show(browser, address, width, name):
    size = {"width": width, "height": 1400, "deviceScaleFactor": 1, "mobile": width < 600}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get(address)
    if folder := os.environ.get("CEILONET_SCREENSHOTS"):
        browser.save_screenshot(Path(folder) / f"{name}-{width}.png")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map(r => r.name)"
    )
    assert all(url.startswith("http://127.0.0.1") for url in loaded)


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


@pytest.mark.parametrize("width", [1280, 360])
def test_network_and_station(browser, site, width):
    show(browser, site, width, "network")
    names = texts(browser, "#stations a")
    assert (len(names), names[0], len(texts(browser, "svg a"))) == (500, "s7", 500)
    assert HOSTILE in names
    assert texts(browser, "meta[http-equiv=refresh]")

    browser.find_element(By.NAME, "q").send_keys("zürich\n")
    wait_until(lambda: texts(browser, "#stations a") == [HOSTILE])
    assert "OVC" in texts(browser, "#stations tr")[1]
    show(
        browser,
        browser.find_element(By.CSS_SELECTOR, "#stations a").get_property("href"),
        width,
        "station",
    )
    assert HOSTILE in browser.title
    assert "<img src=x>.dat" in texts(browser, "#files td")[0]
    assert texts(browser, "b, #files img") == []
    assert (
        browser.execute_script("return [...document.images].map(i => i.naturalWidth)") == [1320] * 4
    )

    browser.find_element(By.CSS_SELECTOR, "a[rel=prev]").click()
    wait_until(lambda: "no results for 2024-06-14" in browser.page_source)


@pytest.mark.parametrize(
    ("path", "data", "status"),
    [
        ("station?name=nobody", None, 404),
        ("station?name=a&date=soon", None, 400),
        ("picture?name=a&date=2020-01-01", None, 404),
        ("", b"x", 405),
    ],
)
def test_wrong_requests(site, path, data, status):
    with pytest.raises(urllib.error.HTTPError) as raised:
        urllib.request.urlopen(site + path, data)
    assert raised.value.code == status


def test_page_stays_up_and_says_that_the_database_is_down(browser, site, server):
    browser.get(site)
    query(server.url, "ALTER DATABASE filled ALLOW_CONNECTIONS false")
    try:
        query(
            server.url,
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = 'filled'",
        )
        for path in ("station?name=a", ""):
            wait_until(lambda path=path: browser.get(site + path) or texts(browser, "[role=alert]"))
        show(browser, site, 1280, "down")
        assert len(texts(browser, "#stations a")) == 500
    finally:
        query(server.url, "ALTER DATABASE filled ALLOW_CONNECTIONS true")
