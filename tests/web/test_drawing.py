"""Mixing heights that are drawn on a station's plot, and their way into `validate` and `train`."""

import csv
import json
import subprocess

import numpy as np
import pytest
from selenium.webdriver import Keys

from tests.support import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real site")]
HOUR = 3_600_000
MIDNIGHT = int(np.datetime64("2026-04-28", "ms").astype(int))


def stroke(browser, *corners):
    """Drag through points that are given in hours from the first midnight, and in metres."""
    browser.drag(browser.pixels("#curtain", [(MIDNIGHT + h * HOUR, m) for h, m in corners]))
    browser.settle()


def count(browser):
    words = browser.text("#drawn").replace(".", " ").split()
    return 0 if words[0] == "Nothing" else int(words[2])


@pytest.fixture
def drawing(browser, real):
    browser.open(f"{real.site}station?name=bochum&date=2026-04-28&tool=draw")
    yield browser
    browser.execute_script("localStorage.clear()")


def test_drawn_days_go_through_validate_and_train(drawing, real, tmp_path):
    browser, corners = drawing, [(7.04, 300), (13, 1500), (16.96, 1500)]
    stroke(browser, *corners)
    assert count(browser) == 120
    stroke(browser, (9, 3000), (20, 3000))
    browser.refresh()
    browser.settle()
    browser.click("#undo")
    assert count(browser) == 120
    browser.click("[data-tool=erase]")
    stroke(browser, (14.04, 900), (14.96, 900))
    browser.click("#clear")
    assert count(browser) == 0
    browser.click("#undo")
    assert count(browser) == 108
    browser.click("[data-tool=draw]")
    browser.keep("drawing")
    shown = browser.text("#drawn")
    browser.click("[data-shift='1']")
    stroke(browser, *((24 + hour, height) for hour, height in corners))
    browser.click("#save")
    table = tmp_path / "bochum_2026-04-28_2026-04-29_drawn.csv"
    wait_until(lambda: table.exists() and table.stat().st_size)
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert len(rows) == count(browser) == 228
    ends = np.array([row["time"][:-1] for row in rows], "M8[ms]").astype(int)
    hours = (ends - 150_000 - MIDNIGHT) / HOUR % 24
    heights = [float(row["height_m"]) for row in rows]
    assert heights == pytest.approx(np.interp(hours, *zip(*corners, strict=True)), abs=20)

    words = "--station", "bochum", "-r", table, "--json", "--from", "2026-04-28", "--to"
    done = real.command("validate", *words, "2026-04-29")
    best = json.loads(done.stdout)["scores"][0]
    assert (best["reference"], best["references"], done.stderr) == ("drawn", 108, "")
    pairs, bias, rmse = (float(part.split()[1]) for part in shown.split("shown: ")[1].split(","))
    assert (pairs, bias, rmse) == pytest.approx(
        (best["pairs"], best["bias_m"], best["rmse_m"]), abs=0.6
    )
    model = tmp_path / "drawn.npz"
    options = {"stdin": subprocess.DEVNULL, "timeout": 600}  # PyTorch needs a process of its own.
    done = real.command("train", *words, "2026-04-30", "-o", model, "--updates", 2, **options)
    report = json.loads(done.stdout)
    assert (report["references"], len(report["held_out"]), model.exists()) == (["drawn"], 1, True)
    used = {row["days"]: row["references"] for row in report["scores"]}
    assert used["held out"] + used["trained on"] == 228


def test_drawing_by_keys_or_touch_skips_gaps_and_survives_a_full_or_damaged_storage(drawing):
    browser = drawing
    browser.tab_to("#curtain")
    browser.press(Keys.UP, Keys.ENTER, *[Keys.RIGHT] * 5, Keys.ENTER)
    assert count(browser) == 6
    browser.press(Keys.ESCAPE, *[Keys.RIGHT] * 5, Keys.ENTER)
    assert count(browser) == 7
    browser.says("#pointed", "Drawn height: 2025 m")
    (touch,) = browser.pixels("#curtain", [(MIDNIGHT + 20.04 * HOUR, 500)])
    for kind, points in (("touchStart", [touch]), ("touchEnd", [])):
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    wait_until(lambda: count(browser) == 8)
    browser.click("#undo")
    browser.click("[data-shift='-1']")
    stroke(browser, (-20, 500), (-10, 500))
    assert count(browser) == 7

    browser.execute_script("localStorage[localStorage.key(0)] = '{\"heights\": [1]}'")
    browser.back()
    browser.refresh()
    browser.says("#unsaved", "cannot be read")
    browser.execute_script("""
        localStorage.clear()
        for (let size = 2 ** 22; size >= 1; size /= 2)
            try { localStorage[size] = "x".repeat(size) } catch {}
    """)
    browser.settle()
    stroke(browser, (10.04, 500), (10.96, 500))
    assert (count(browser), "download it" in browser.text("#unsaved")) == (12, True)
