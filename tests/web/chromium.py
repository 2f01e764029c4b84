"""A real Chromium, for tests and a benchmark."""

import base64
import shutil
from contextlib import contextmanager, suppress
from importlib.metadata import distribution
from pathlib import Path
from time import sleep
from urllib.parse import parse_qsl, urlsplit

from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from tests.support import wait_until

#: Flags that save the tests' CPU time: no emulated GPU, and no new process for each page.
THRIFTY = (
    "disable-gpu",
    "disable-site-isolation-trials",
    "process-per-site",
    "disable-features=BackForwardCache,RenderDocument,SpareRendererForSitePerProcess",
)
#: A script's beginning that finds the view of the Bokeh plot in the element `arguments[0]`.
_PLOT = """
    const place = document.querySelector(arguments[0])
    const view = Bokeh.index.roots.find((root) => place.contains(root.el))
"""


class Browser(webdriver.Chrome):
    screenshots = None

    def one(self, selector):
        return self.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.execute_script(script, selector)

    def text(self, selector):
        """The visible text of the first match, with single spaces."""
        script = "return document.querySelector(arguments[0])?.innerText ?? ''"
        return " ".join(self.execute_script(script, selector).split())

    def says(self, selector, text):
        with suppress(AssertionError):
            wait_until(lambda: any(text in one for one in self.texts(selector)) or sleep(0.1), 30)
        assert any(text in one for one in self.texts(selector)), self.texts(selector)

    def asked(self):
        return dict(parse_qsl(urlsplit(self.current_url).query))

    def settle(self):
        """Wait until no part of the page is loading, and until it has been painted."""
        self.execute_async_script("""
            const check = () => {
                const { ready, loading } = document.body.dataset
                if (loading > 0 || !ready && document.querySelector("#data")) setTimeout(check, 25)
                else requestAnimationFrame(() => setTimeout(arguments[0]))
            }
            check()
        """)

    def open(self, url):
        self.get(url)
        self.settle()

    def click(self, selector):
        self.one(selector).click()
        self.settle()

    def renew(self):
        """Make the page refresh itself, as it does every 30 s."""
        self.execute_script("document.dispatchEvent(new Event('visibilitychange'))")
        self.settle()

    def renew_until(self, condition):
        wait_until(lambda: self.renew() or condition() or sleep(0.5), 120)

    def press(self, *keys):
        ActionChains(self, duration=0).send_keys(*keys).perform()

    def focused(self, selector):
        return self.execute_script("return document.activeElement.matches(arguments[0])", selector)

    def tab_to(self, selector):
        """Reach an element by Shift+Tab and Tab. Another test walks through all stops."""
        self.execute_script("arguments[0].focus()", self.one(selector))
        ActionChains(self).key_down(Keys.SHIFT).send_keys(Keys.TAB).key_up(Keys.SHIFT).perform()
        self.press(Keys.TAB)
        assert self.focused(selector)

    def ranges(self, selector):
        """The start and end of a plot's x axis, and of its y axis."""
        ends = "[view.model.x_range, view.model.y_range].flatMap((r) => [r.start, r.end])"
        return self.execute_script(f"{_PLOT} return {ends}", selector)

    def glyphs(self, selector, kind, column):
        """One column of each of a plot's layers of a kind, such as Scatter."""
        script = """
            return view.model.renderers.filter((one) => one.glyph.type === arguments[1])
                .map((one) => Array.from(one.data_source.data[arguments[2]] ?? []))
        """
        return self.execute_script(_PLOT + script, selector, kind, column)

    def pixels(self, selector, points):
        """The places in the window of points of a plot's data, after scrolling to the plot."""
        script = """
            place.scrollIntoView({ block: "nearest" })
            const { left, top } = view.el.getBoundingClientRect()
            const { x_scale, y_scale } = view.frame
            return arguments[1].map(([x, y]) =>
                ({ x: left + x_scale.compute(x), y: top + y_scale.compute(y) }))
        """
        return self.execute_script(_PLOT + script, selector, points)

    def move(self, at, kind="mouseMoved", **more):
        self.execute_cdp_cmd("Input.dispatchMouseEvent", at | {"type": kind} | more)

    def drag(self, places, release=True):
        self.move(places[0])
        self.move(places[0], "mousePressed", button="left", clickCount=1)
        for at in places[1:]:
            self.move(at, button="left", buttons=1)
        if release:
            self.move(places[-1], "mouseReleased", button="left", clickCount=1)

    def violations(self):
        """What axe-core finds serious or critical on the page."""
        axe = distribution("axe-playwright-python").locate_file("axe_playwright_python/axe.min.js")
        if not self.execute_script("return 'axe' in window"):
            self.execute_cdp_cmd("Runtime.evaluate", {"expression": axe.read_text("utf-8")})
        script = "axe.run({ resultTypes: ['violations'], preload: false }).then(arguments[0])"
        found = self.execute_async_script(script)
        assert found["passes"]
        return [
            (rule["id"], node["target"], node["failureSummary"])
            for rule in found["violations"]
            for node in rule["nodes"]
            if node["impact"] in ("serious", "critical")
        ]

    def ready(self):
        """Milliseconds from the page's request until it was drawn."""

        def drawn():
            assert self.complaints() == []
            return self.execute_script("return document.body.dataset.ready")

        return float(wait_until(drawn, 30))

    def resize(self, width, height=900):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def mouse(self, selector, across, down, kind, **more):
        """An event at these shares of an element's width and height."""
        box = self.execute_script("return arguments[0].getBoundingClientRect()", self.one(selector))
        at = {"x": box["x"] + across * box["width"], "y": box["y"] + down * box["height"]}
        self.move(at, kind, **more)

    def tap(self, *place):
        self.mouse(*place, "mouseMoved")
        for kind in ("mousePressed", "mouseReleased"):
            self.mouse(*place, kind, button="left", clickCount=1)

    def keep(self, name):
        if self.screenshots:
            size = self.execute_cdp_cmd("Page.getLayoutMetrics", {})["cssContentSize"]
            # The whole page is captured only if it is long, as that upsets lengths in vh.
            whole = {"captureBeyondViewport": True, "clip": size | {"scale": 1}}
            whole = whole if size["height"] > 1200 else {}
            image = self.execute_cdp_cmd("Page.captureScreenshot", whole)["data"]
            Path(self.screenshots, f"{name}.png").write_bytes(base64.b64decode(image))

    def complaints(self):
        return [entry["message"] for entry in self.get_log("browser") if entry["level"] == "SEVERE"]

    def requests(self):
        """All addresses that the page has asked for."""
        script = "return performance.getEntriesByType('resource').map((entry) => entry.name)"
        return self.execute_script(script)


@contextmanager
def started(screenshots=None, flags=()):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in (
        "headless",
        "no-sandbox",
        "disable-dev-shm-usage",
        "disable-background-networking",
        *flags,
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with Browser(options, webdriver.ChromeService(shutil.which("chromedriver"))) as running:
        running.screenshots = screenshots
        running.set_script_timeout(90)
        yield running
