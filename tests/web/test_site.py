"""The site, in a real Chromium."""

import shlex
from urllib.parse import urlencode

import pytest
import xarray as xr
from selenium.webdriver import Keys

from ceilonet.model.flags import Flag
from ceilonet.web import app
from ceilonet.web.backend import Backend
from ceilonet.web.site import words
from tests.support import HOSTILE, wait_until

pytestmark = pytest.mark.slow
NAMED = urlencode({"name": HOSTILE})


def says(browser, selector, text):
    browser.says(selector, text)


def test_from_the_map_to_an_interval_and_its_day(browser, site, tmp_path):
    browser.get(f"{site}?q=CL31&time=2024-06-15T23:00Z&colour=mlh&map=10,57.9,20")
    browser.ready()
    browser.mouse("#map", 0.5, 0.5, "mouseMoved")
    says(browser, "#pointed", "a: stale; mixing height")
    browser.tap("#map", 0.5, 0.5)
    wait_until(lambda: browser.asked().get("at") == "2024-06-15T23:00:00Z")
    browser.ready()

    browser.mouse("#curtain", 0.3, 0.7, "mouseMoved")
    says(browser, "#pointed", "no data")
    for _ in range(4):
        browser.mouse("#curtain", 0.9, 0.7, "mouseWheel", deltaX=0, deltaY=-300)
    wait_until(lambda: browser.asked().get("from", "") > "2024-06-15T12")

    def points_at_a_height():  # on a busy machine, the zoom goes on after the address first changes
        browser.mouse("#curtain", 0.9, 0.8, "mouseMoved")
        return "Mixing height: " in browser.texts("#pointed")[0]

    wait_until(points_at_a_height)
    browser.tap("#curtain", 0.9, 0.8)
    says(browser, "#reasons", "With a probability of 80 %")
    says(browser, "#reasons td", "peak")
    browser.one("[data-field=class]").click()
    says(browser, "#legend", "liquid cloud")
    browser.keep("interval")

    shared, heading = browser.current_url, browser.texts("#reasons h2")
    browser.execute_script("document.dispatchEvent(new Event('visibilitychange'))")
    browser.get(shared)
    wait_until(lambda: browser.texts("#reasons h2") == heading)
    assert browser.current_url == shared

    browser.one("[data-hours='24']").click()
    browser.one("[data-file='products.nc']").click()
    saved = tmp_path / "a_2024-06-15_products.nc"
    wait_until(lambda: saved.exists() and saved.stat().st_size)  # Chromium first makes it empty
    with xr.open_dataset(saved) as day:
        assert day.sizes["time"] == 72
    says(browser, "#calendar", "25")
    assert browser.complaints() == []
    assert {url for url in browser.requests() if not url.startswith((site, "data:"))} == set()


def test_every_page_fits_and_keeps_text_as_text(browser, site):
    browser.resize(width := 360)
    station = f"station?{NAMED}&at=2024-06-15T10:30Z&open=rejected,constant,housekeeping"
    for path in (
        "?q=z%C3%BC",
        "attention",
        "report?month=2024-06",
        f"climatology?{NAMED}",
        f"aerodrome?{NAMED}+airport",
        station,
    ):
        browser.get(site + path)
        if path[0] in "?s":
            browser.ready()
        says(browser, "main a, h1", HOSTILE)
        assert browser.texts("b, img[src=x]") == []
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        browser.keep(f"{path.partition('?')[0] or 'network'}-{width}")
    says(browser, "#files td", "<img src=x>.dat")
    says(browser, "#reasons", "the layer ends at a cloud")
    says(browser, "#housekeeping .legend", "window")
    assert browser.complaints() == []


def test_table_sorts_and_filters_and_the_slider_goes_back(browser, site):
    browser.resize(1400)
    browser.get(site)
    browser.ready()
    names = browser.texts("#stations .name")
    assert (len(names), names[0]) == (300, "s7")
    says(browser, "#unplaced", "1 without a position")
    browser.one("#sort-cloud").click()
    wait_until(lambda: set(browser.texts("#stations .name")[:2]) == {"a", HOSTILE})
    browser.one("[name=q]").send_keys("zürich")
    wait_until(lambda: browser.texts("#stations .name") == [HOSTILE])
    says(browser, "#stations td", "OVC")
    browser.one("#slider").send_keys(*[Keys.LEFT] * 12)
    says(browser, "caption", "2024-06-16 02:00")
    assert "OVC" not in browser.texts("#stations")[0]
    assert browser.asked() == {"sort": "cloud", "q": "zürich", "time": "2024-06-16T02:00:00Z"}


def test_attention_gives_commands_that_run(browser, site, filled):
    browser.get(f"{site}attention")
    assert "cannot read the folder" in browser.texts(".need")[0]
    commands = [text for text in browser.texts("code") if "Zürich" in text]
    assert len(commands) >= 2
    assert "<img src=x>.dat" in filled.command(*shlex.split(commands[0])[1:]).stdout


def test_climatology_gives_coverage_beside_each_value(browser, site, filled):
    browser.get(f"{site}climatology?name=a&ceiling=3000")
    sql = """
        SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY height_m) FROM mlh
        WHERE station = 'a' AND time > '2024-06-15 23:00Z' AND time <= '2024-06-16Z'
    """
    assert browser.texts("#heights td")[23] == f"{filled.value(sql):.0f}3 %"
    ceilings = browser.texts("#ceilings td")
    assert (ceilings[2], ceilings[12], ceilings[20]) == ("1003 %", "", "03 %")


def test_every_flag_has_words():
    assert list(words.FLAGS) == list(Flag)


@pytest.mark.parametrize(
    ("path", "data", "status"),
    [
        ("station?name=nobody", None, 404),
        ("station?name=a&date=soon", None, 400),
        ("picture?name=a&date=2020-01-01", None, 404),
        ("data/curtain?name=a&from=2020-01-01&to=2024-01-01", None, 400),
        ("data/interval?name=a&at=2024-06-15T17:30", None, 404),
        ("data/coasts?west=nan", None, 400),
        ("data/references?name=a", None, 400),
        ("static/1/../app.py", None, 404),
        ("data/charts?name=a&of=nothing", None, 404),
        ("report?month=2024-13", None, 400),
        ("", b"x", 405),
    ],
)
def test_wrong_requests(site, get, path, data, status):
    assert get(site + path, data=data)[0] == status


def test_read_only_role_is_enough_for_the_stations_data(filled):
    filled.command("db", "grant", "watcher")
    client = app.create(Backend(filled.url.replace("postgres@", "watcher@"))).test_client()
    charts = (f"charts?of={of}&" for of in ("housekeeping", "health", "constant", "corrections"))
    for path in ("references?", *charts):
        assert client.get(f"/data/{path}name=a&day=2024-06-15").status_code == 200, path
