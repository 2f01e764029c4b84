"""Every page by keyboard alone, at a phone's width, and as axe-core judges it."""

from itertools import combinations

import pytest
from selenium.webdriver import Keys

from tests.support import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real site")]
SECTIONS = "open=housekeeping,health,constant,corrections,rejected"
#: Marks each visible control, and counts those that the Tab key then reaches.
WATCH_FOCUS = """
    const all = document.querySelectorAll("a[href], button, input, select, summary, [tabindex]")
    window.unreached = new Set([...all].filter((one) => one.checkVisibility() && !one.dataset.day))
    addEventListener("focusin", (event) => unreached.delete(event.target))
    return unreached.size
"""


@pytest.mark.parametrize(
    "path",
    [
        *("", "events", "episode", "attention", "report", "aerodrome?name=EDDB", "missing"),
        "climatology?name=lindenberg",
        f"station?name=lamont&at=2019-01-01T05:30Z&{SECTIONS}",
    ],
    ids=lambda path: path.partition("?")[0] or "network",
)
def test_page_fits_passes_axe_and_is_reached_by_the_tab_key(browser, real, path):
    browser.open(real.site + (real.episode("plume") if path == "episode" else path))
    if SECTIONS in path:
        browser.says("#corrections .legend", "learnt on")
    for width in (1400, 360):
        browser.resize(width)
        browser.settle()
        browser.keep(f"real-{path.partition('?')[0] or 'network'}-{width}")
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        assert browser.violations() == []
    # A date field and a plot's toolbar have several stops.
    browser.press(*[Keys.TAB] * (browser.execute_script(WATCH_FOCUS) + 6))
    assert browser.execute_script("return [...unreached].map((one) => one.outerHTML)") == []
    assert [text for text in browser.complaints() if "missing" not in text] == []


def test_network_by_keyboard_keeps_the_focus(browser, real):
    browser.open(real.site)
    browser.tab_to("#map")
    west, east, *_ = browser.ranges("#map")
    browser.press(Keys.RIGHT, "+")
    left, right, *_ = browser.ranges("#map")
    assert right - left == pytest.approx(0.6 * (east - west), abs=0.01)
    assert left + right == pytest.approx(west + east + 0.4 * (east - west), abs=0.01)
    browser.back(), browser.back()
    wait_until(lambda: browser.ranges("#map")[:2] == [west, east])
    browser.tab_to("#sort-station")
    for first in ("berlin", "sirta"):
        browser.press(Keys.ENTER)
        browser.settle()
        assert (browser.texts(".name")[0], browser.focused("#sort-station")) == (first, True)
    browser.tab_to(".name[href$=palaiseau]")
    browser.renew()
    browser.back()
    wait_until(lambda: browser.texts(".name")[0] == "berlin")
    assert browser.focused(".name[href$=palaiseau]")
    assert browser.text("tr:has([href$=magurele]) td") == "magurele CHM15k"
    browser.tab_to("[href$='attention?station=magurele']")
    browser.press(Keys.ENTER)
    browser.says("#needs", "the files give the position")
    assert set(browser.texts(".need h2 a")) == {"magurele"}


def test_station_by_keyboard(browser, real):
    browser.open(f"{real.site}station?name=sirta&from=2015-09-11T06:00Z&to=2015-09-11T06:30Z")
    browser.tab_to("#curtain")
    browser.press(Keys.RIGHT, Keys.DOWN, Keys.ENTER)
    browser.says("#pointed", "Interval ending 2015-09-11 06:20 UTC. Attenuated backscatter at 1965")
    browser.says("#reasons h2", "2015-09-11 06:20 UTC")
    browser.tab_to("#calendar [aria-current] a")
    browser.press(Keys.LEFT, Keys.ENTER)
    browser.renew()
    assert browser.asked() == {"name": "sirta", "date": "2015-05-21"}
    assert browser.focused("[aria-current] a")
    browser.tab_to("#health summary")
    browser.press(Keys.ENTER)
    browser.says("#health .legend", "noise")


def test_phone_keeps_month_names_in_sight_and_labels_apart(browser, real):
    browser.resize(360)
    browser.open(f"{real.site}climatology?name=lindenberg")
    script = """
        document.querySelector("#heights .wide").scrollLeft = 500
        return document.querySelector("#heights tr + tr th").getBoundingClientRect().left
    """
    assert 0 < browser.execute_script(script) < 30
    browser.open(f"{real.site}?map=12,58,40")
    texts, xs, ys = (browser.glyphs("#map", "Text", name)[0] for name in ("text", "x", "y"))
    labels = zip(texts, browser.pixels("#map", list(zip(xs, ys, strict=True))), strict=True)
    assert 3 < len(texts) < 10
    for (text, at), (other, near) in combinations(labels, 2):
        apart = abs(at["x"] - near["x"]) > 2.5 * len(text + other)  # No letter is under 5 px.
        assert apart or abs(at["y"] - near["y"]) > 12
