"""Each page follows its address, and says so when its data are missing or out of date."""

import re

import numpy as np
import pytest
from selenium.webdriver import Keys

from tests.support import wait_until
from tests.web.real_network import MIDNIGHT

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real site")]
HOUR, DAY = 3_600_000, 86_400_000
LINDENBERG = int(np.datetime64("2023-04-25", "ms").astype(int))


def shown(browser):
    """The plot's period, in hours from the midnight that starts Lindenberg's day."""
    return [(time - LINDENBERG) / HOUR for time in browser.ranges("#curtain")[:2]]


@pytest.fixture(scope="module")
def tabs(chromium, real):
    """Keep every page open in a tab. The fixture is a function that visits them in turn."""
    paths = {
        "network": "?colour=cloud",
        "events": "events",
        "episode": real.episode("night"),
        "attention": "attention?station=magurele",
        "report": "report?month=2020-10",
        "aerodrome": "aerodrome?name=LRBS",
        "live aerodrome": "aerodrome?name=EDDB",
        "climatology": "climatology?name=magurele",
        "station": "station?name=magurele&date=2020-10-10&open=housekeeping",
    }
    first, handles = chromium.current_window_handle, {}
    for name, path in paths.items():
        chromium.switch_to.new_window("tab")
        chromium.open(real.site + path)
        handles[name] = chromium.current_window_handle
    chromium.switch_to.window(first)

    def visit():
        try:
            for name, handle in handles.items():
                chromium.switch_to.window(handle)
                yield name
        finally:
            chromium.switch_to.window(first)

    yield visit
    for _ in visit():
        chromium.close()


def test_lengths_keep_the_day_and_back_undoes_each_step(browser, real):
    browser.open(f"{real.site}station?name=lindenberg&date=2023-04-24&at=2023-04-25T03:05Z")
    browser.click("[data-hours='1']")
    assert shown(browser) == [-13, -12]
    assert (
        browser.text("#status")
        == "There are no results from 2023-04-24 11:00 to 2023-04-24 12:00 UTC."
    )
    browser.click("[data-newest=hour]")
    newest = real.value("SELECT max(time) FROM mlh WHERE station = 'lindenberg'").timestamp()
    assert browser.ranges("#curtain")[:2] == [newest * 1000 - HOUR, newest * 1000]
    assert browser.text("#status") == ""
    for hours, expected in ((24, [0, 24]), (168, [-144, 24]), (24, [0, 24])):
        browser.click(f"[data-hours='{hours}']")
        assert (shown(browser), browser.one("#date").get_property("value")) == (
            expected,
            "2023-04-25",
        )
    assert browser.one("#calendar [aria-current] a").get_attribute("data-day") == "2023-04-25"

    browser.mouse("#curtain", 0.5, 0.5, "mouseWheel", deltaX=0, deltaY=-300)
    wait_until(lambda: "from" in browser.asked())
    zoomed = shown(browser)
    assert 0 < zoomed[0] < zoomed[1] < 24
    places = browser.pixels("#curtain", [(LINDENBERG + h * HOUR, 2000) for h in (14, 13, 12, 11)])
    browser.drag(places, release=False)
    dragged = wait_until(lambda: shown(browser)[0] > zoomed[0] + 2 and shown(browser))
    browser.renew()
    assert shown(browser) == dragged
    before = browser.current_url
    browser.move(places[-1], "mouseReleased", button="left", clickCount=1)
    browser.renew_until(lambda: browser.current_url != before)
    assert shown(browser) == pytest.approx(dragged, abs=0.001)
    for expected in (zoomed, [0, 24]):
        browser.back()
        wait_until(lambda expected=expected: shown(browser) == pytest.approx(expected, abs=0.001))
    assert browser.complaints() == []


def test_network_marks_its_filter_and_its_links_keep_the_time(browser, real):
    browser.open(real.site)
    browser.click("#counts .stale")
    assert browser.texts("#counts [aria-pressed=true]") == ["7 stale"]
    assert "UTC" in browser.one("#time").accessible_name
    browser.one("#time").send_keys("2023-02-30 13:45", Keys.ENTER)
    assert "Write the time" in browser.one("#time").get_property("validationMessage")
    browser.one("#time").clear()
    browser.one("#time").send_keys("2023-04-25 13:45", Keys.ENTER)
    browser.says("caption", "2023-04-25 13:45 UTC")
    assert browser.asked() == {"state": "stale", "time": "2023-04-25T13:45:00Z"}
    assert browser.one("#airports a").get_attribute("href").endswith("&date=2023-04-25")
    browser.one("#stations [href*=lindenberg]").click()
    browser.says("#reasons h2", "2023-04-25 13:45 UTC")
    browser.back()
    browser.settle()
    assert browser.one("#time").get_property("value") == "2023-04-25 13:45"
    browser.back()
    browser.says("caption", "Times are UTC")
    assert browser.one("#time").get_property("value") == ""


def test_errors_and_empty_downloads_are_pages_with_navigation(browser, real, get):
    browser.open(f"{real.site}station?name=lindenberg&date=2023-04-20")
    address = browser.one("[data-file='products.nc']").get_attribute("href")
    browser.one("[data-file='products.nc']").click()
    browser.says("#cause", "no results")
    browser.click("header [href$=report]")
    browser.says("h1", "Ceilometer network")
    month = browser.text("#earlier")[2:]
    browser.click("#earlier")
    assert browser.text("h1") == f"Ceilometer network, {month}"
    for accept in ("*/*", "text/html, image/gif, */*; q=.2"):  # The second is Java's default.
        assert get(address, headers={"Accept": accept})[1]["status"] == 404


def test_an_hour_and_its_day_download_under_different_names(browser, real, tmp_path):
    browser.open(f"{real.site}station?name=lindenberg")
    for count, hours in enumerate((24, 1), 1):
        browser.click(f"[data-hours='{hours}']")
        browser.click("[data-file='mlh.csv']")
        wait_until(lambda count=count: len(list(tmp_path.glob("*.csv"))) == count)
    assert not list(tmp_path.glob("*(1)*"))


def test_each_page_with_the_database_down(browser, real, server, tabs):
    browser.open(f"{real.site}?colour=cloud&time=2021-11-20T00:05Z")
    browser.says("#stations tr:has([href*=munich]) [data-label='cloud base']", "at 00:04")
    with real.database_down(server):
        browser.renew_until(lambda: "cannot be read" in browser.text("caption"))
        assert len(browser.texts("#stations .name")) == 11
        assert browser.texts(".reading") == []
        assert set(browser.glyphs("#map", "Scatter", "marker")[1]) == {"x"}
        browser.keep("down-network")
        for name in tabs():
            browser.renew_until(lambda: "The database is unavailable" in browser.text("main"))
            assert all(re.search("ago|ahead", text) for text in browser.texts(".reading")), name
        browser.open(f"{real.site}station?name=berlin")
        assert "is not loaded" in browser.text("#status")
        browser.keep("down-station")
        browser.open(f"{real.site}aerodrome?name=EDDB")
        assert "The database is unavailable" in browser.text("#cause")
        assert browser.texts("header a")[:2] == ["ceilonet", "Network"]
    browser.execute_script("document.dispatchEvent(new Event('visibilitychange'))")
    browser.says("h1", "EDDB")


def test_each_page_with_the_daemon_stopped(browser, real, tabs):
    browser.open(f"{real.site}station?name=lindenberg")
    with real.stopped():
        browser.click("[data-field=mass]")
        assert browser.glyphs("#curtain", "Image", "x") == [[]]
        assert "is not loaded" in browser.text("#status")
        assert "Mm⁻¹" not in browser.text("#legend")
        browser.keep("stopped-station")
        browser.click("[data-shift='-1']")
        browser.move(*browser.pixels("#curtain", [(LINDENBERG - DAY / 2, 1000)]))
        browser.says("#pointed", "UTC: not loaded")
        assert browser.text("#calendar") == "The calendar is not loaded."
        for name in tabs():
            # An hour passes.
            browser.execute_script("const { now } = Date; Date.now = () => now() + 3600e3")
            browser.renew()
            warning = r"The server cannot be reached. .*was last updated at .*, [6-9]\d min ago"
            assert re.search(warning, browser.text("#behind")), name
            assert browser.texts(".reading:not(.outdated)") == []
            if name == "live aerodrome":
                assert re.match("The present sky is not known.* ago.$", browser.text("#present"))
                assert browser.texts(".state.outdated") == ["ok"]
                browser.keep("stopped-aerodrome")
            if name == "network":
                assert set(browser.glyphs("#map", "Scatter", "marker")[1]) == {"x"}
                browser.one("#time").send_keys("2023-04-25 13:45", Keys.ENTER)
                browser.says("#behind", "Some of what you chose is not loaded")
                assert browser.texts(".reading") == browser.glyphs("#map", "Scatter", "x")[1] == []
    for name in tabs():
        browser.renew_until(lambda: not browser.texts(".down:not(:empty)"))
        if name == "network":
            browser.says("#stations tr:has([href*=lindenberg])", "at 13:45")
            browser.click("#now")
    browser.click("[data-shift='1']")
    browser.renew_until(lambda: not browser.text("#behind"))
    assert browser.glyphs("#curtain", "Image", "x") == [[LINDENBERG]]
    assert (browser.text("#status"), "µg/m³" in browser.text("#legend")) == ("", True)


def test_each_page_across_midnight_with_data_arriving(browser, real, tabs):
    #: For each page, an element and the text that it has only once the data have arrived.
    changes = {
        "network": (".reading", "2020-10-10 00:09"),
        "events": ("#lists", "2020-10-10 01:00"),
        "episode": (".panel", "10 Oct 01:00"),
        "attention": ("#needs", "no profile since 2020-10-10 00:09"),
        "report": ("#outages", "10 Oct 00:09"),
        "aerodrome": ("#reports h2", "2020-10-10"),
        "climatology": ("#ceilings tr + tr td:first-of-type", "%"),
        "station": ("#housekeeping .legend", "laser"),
    }

    def has_changed(name):
        return changes[name][1] in " ".join(browser.texts(changes[name][0]))

    assert [name for name in tabs() if name in changes and has_changed(name)] == []
    browser.open(f"{real.site}station?name=magurele")
    midnight = int(MIDNIGHT.astype(int)) * 1000
    assert browser.ranges("#curtain")[:2] == [midnight - DAY, midnight]
    for name in ("00100_A202010100000_CHM170137.nc", "00100_A202010100005_CHM170137.nc"):
        real.deliver("magurele", f"chm15k/{name}")
    real.simulate_plume("night", MIDNIGHT, 0, 1)
    browser.renew_until(lambda: "2020-10-10 00:09" in browser.text(".reading"))
    assert browser.ranges("#curtain")[:2] == [midnight, midnight + DAY]
    assert browser.one("#calendar [aria-current] a").get_attribute("data-day") == "2020-10-10"
    for name in tabs():
        if name in changes:
            browser.renew_until(lambda name=name: has_changed(name))
            assert browser.text("#status") == browser.text("#behind") == ""
