"""The values that the site shows for real files equal the views, and carry their own times."""

import json
import re
from datetime import datetime, timedelta

import pytest
from selenium.webdriver import Keys

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real site")]
MS = "(1000 * extract(epoch FROM time))::float8"


def cell(browser, station, label):
    (text,) = browser.texts(f"#stations tr:has([href*='={station}']) [data-label='{label}']")
    return text


@pytest.mark.parametrize(
    ("station", "start"), [("lindenberg", "2023-04-25T13:00Z"), ("lamont", "2019-01-01T02:00Z")]
)
def test_every_cloud_dot_of_an_hour_reads_as_in_the_view(browser, real, station, start):
    end = datetime.fromisoformat(start) + timedelta(hours=1)
    browser.open(f"{real.site}station?name={station}&from={start}&to={end:%Y-%m-%dT%H:%M}Z")
    sql = f"""
        SELECT {MS}, base, to_char(time, 'HH24:MI:SS'), layers_m
        FROM cloud_base, unnest(layers_m) AS base
        WHERE station = %s AND time > %s AND time <= %s AND base < 4000
    """
    dots = real.rows(sql, station, start, end)
    assert len(dots) >= 12
    # A real pointer lies on a whole pixel. The events are sent in one script, to save time.
    places = browser.pixels("#curtain", [dot[:2] for dot in dots])
    script = """
        return arguments[0].map((place) => {
            const [x, y] = [Math.floor(place.x), Math.round(place.y)]
            const at = { clientX: x, clientY: y, bubbles: true }
            let target = document.elementFromPoint(x, y)
            while (target.shadowRoot) target = target.shadowRoot.elementFromPoint(x, y)
            target.dispatchEvent(new PointerEvent("pointermove", { ...at, isPrimary: true }))
            return document.querySelector("#pointed").textContent
        })
    """
    for text, (_, _, time, bases) in zip(browser.execute_script(script, places), dots, strict=True):
        stamp, read = re.search(r"Cloud base at (\S+): ([\d, ]+) m", text).groups()
        assert (stamp, json.loads(f"[{read}]")) == (time, pytest.approx(bases, abs=0.51))
    browser.move(places[len(dots) // 2])
    browser.says("#pointed", f"Cloud base at {dots[len(dots) // 2][2]}")


def test_cloud_over_the_layer_is_called_above(browser, real):
    time, height = real.rows(f"""
        SELECT {MS}, height_m FROM mlh WHERE station = 'lindenberg' AND height_m > 0
            AND 'cloud' = ANY(flags) AND NOT 'cloud_topped' = ANY(flags)
        ORDER BY abs(extract(epoch FROM time - '2023-04-25 03:05Z')) LIMIT 1
    """)[0]
    browser.open(f"{real.site}station?name=lindenberg")
    browser.drag(browser.pixels("#curtain", [(time - 150e3, height)]))
    browser.says("#reasons li", "cloud above")
    assert datetime.fromisoformat(browser.asked()["at"]).timestamp() * 1000 == time
    assert float(re.search(r"is at (\d+)", browser.text("#bases"))[1]) > height
    assert "below" not in browser.text("#reasons ul")


def test_current_values_rank_before_a_retired_or_a_future_one(browser, real):
    lowest = "SELECT station FROM latest ORDER BY cloud_base_m LIMIT 1"
    assert real.value(lowest) == "munich"
    browser.open(real.site)
    for _ in ("ascending", "descending"):
        browser.click("#sort-cloud")
        assert set(browser.texts("#stations .name")[:2]) == {"berlin", "plume"}
    assert re.search(r"\d\d:\d\d, \d+ min ago", cell(browser, "berlin", "cloud base"))
    assert re.search(r"2021-11-20 00:04, \d+ d ago", cell(browser, "munich", "cloud base"))
    assert cell(browser, "fast", "mixing height").endswith("ahead")
    outdated = browser.texts("tr:has([data-label='cloud base'] .outdated) .name")
    assert outdated == browser.texts("#stations .name")[2:]


def test_fast_clock_leaves_the_slider_and_the_other_stations_alone(browser, real):
    browser.open(f"{real.site}?colour=mlh")
    browser.one("#slider").send_keys(Keys.LEFT)
    browser.says("caption", "half hour up to")
    chosen = datetime.fromisoformat(browser.asked()["time"])
    assert -600 < chosen.timestamp() - real.now.astype(int) <= 0
    sql = "SELECT uncertainty_m, height_m FROM mlh WHERE station = 'berlin' AND time = %s"
    ((uncertainty, height),) = real.rows(sql, chosen)
    expected = "none" if height is None else f"{height:.0f} ± {uncertainty:.0f} m"
    assert cell(browser, "berlin", "mixing height") == f"{expected} at {chosen:%H:%M}"
    assert cell(browser, "fast", "mixing height") == ""


def test_coverage_is_true_after_a_change_of_the_interval(browser, real):
    lengths = """
        SELECT DISTINCT extract(month FROM time)::int, (settings ->> 'interval')::int
        FROM mlh JOIN provenance USING (provenance) WHERE station = 'sirta' ORDER BY 1
    """
    assert real.rows(lengths) == [(5, 120), (9, 300)]
    sql = "SELECT count(height_m) FROM mlh WHERE station = 'sirta' AND time > '2015-09-01'"
    expected = round(100 * real.value(sql) * 300 / (30 * 3600))
    assert expected > 1
    browser.open(f"{real.site}climatology?name=sirta")
    assert browser.texts("#heights tr:last-child small") == [f"{expected} %"]
    browser.open(f"{real.site}station?name=sirta")
    assert browser.texts("#calendar a") == ["2", "4"]  # 22 minutes, and an hour.


def test_sounding_is_marked_and_scored_as_by_validate(browser, real):
    browser.open(f"{real.site}station?name=lamont&top=1500")
    launch = real.value(f"SELECT {MS} FROM soundings WHERE station = 'lamont'")
    browser.move(*browser.pixels("#curtain", [(launch, 704)]))
    browser.says("#pointed", "The sounding, Richardson number, at 05:32")
    heights = re.findall(r"at 05:32: (\d+) m", browser.text("#pointed"))
    assert list(map(int, heights)) == pytest.approx([704, 590], abs=10)
    done = real.command("validate", "--station", "lamont", "--day", "2019-01-01", "--json")
    rows = json.loads(done.stdout)["scores"]
    best = [row for row in rows if (row["method"], row["group"]) == ("best", "all")]
    assert [row["reference"] for row in best] == ["richardson", "parcel"]
    cells = [["1/1", f"{row['bias_m']:.0f} m", f"{row['rmse_m']:.0f} m"] for row in best]
    assert browser.texts("#scores td") == [
        text for own in cells for text in ("shown", *own, "30 days", *own)
    ]
    browser.keep("references")
    browser.click("[data-shift='1']")
    assert browser.texts("#scores td")[:8] == ["shown", "0", "–", "–", "30 days", *cells[0]]  # noqa: RUF001


def test_charts_read_as_in_the_views_and_zoom_in_the_address(browser, real):
    span = "from=2019-01-01T03:00Z&to=2019-01-01T04:00Z"
    browser.open(f"{real.site}station?name=lamont&{span}&open=housekeeping,health,constant")
    browser.says("#housekeeping .legend", "background light")
    time, stamp, laser = real.rows(f"""
        SELECT {MS}, to_char(time, 'HH24:MI:SS'), laser_percent FROM housekeeping
        WHERE station = 'lamont' AND time > '2019-01-01 03:00Z' AND time <= '2019-01-01 04:00Z'
        ORDER BY 3 DESC, 1 LIMIT 1
    """)[0]
    browser.move(*browser.pixels("#housekeeping .chart", [(time, laser)]))
    browser.says("#housekeeping .readout", f"{stamp} UTC, laser energy: {laser:g} %")
    browser.one("#housekeeping .chart").send_keys("-")
    browser.settle()
    assert browser.ranges("#curtain")[:2] == browser.ranges("#housekeeping .chart")[:2]
    assert browser.asked()["to"] > "2019-01-01T04:00"

    noise = real.value("SELECT noise FROM instrument_health WHERE day = '2019-01-01'")
    browser.one("#health figure + figure .chart").send_keys(Keys.RIGHT, Keys.RIGHT)
    browser.says("#health .readout", f"2019-01-01, noise: {noise * 1e6:.4g} Mm⁻¹ sr⁻¹")
    browser.one("#constant .chart").send_keys(Keys.RIGHT)
    browser.says("#constant .readout", "nominal: 1e8 ± 4e7")
    real.command("calibration", "set", "1.2e8", "--station", "lamont", "--from", "2019-01-01T11:50")
    browser.renew_until(lambda: "estimate in force" in browser.text("#constant .legend"))
    browser.says("#constant .legend", "manual")
    assert browser.glyphs("#constant .chart", "Scatter", "y")[0] == [1.2e8]

    browser.open(f"{real.site}station?name=palaiseau&open=corrections")
    browser.says("#corrections .legend", "learnt on")
    distance, value = real.rows("""
        SELECT range_m[1], value[1] FROM corrections
        WHERE station = 'palaiseau' AND kind = 'overlap' ORDER BY measured DESC
    """)[0]
    browser.move(*browser.pixels("#corrections .chart", [(distance, value)]))
    browser.says("#corrections .readout", f"Range {distance:.0f} m")
    browser.says("#corrections .readout", f": {value:.4g} ± ")
    whole = browser.ranges("#corrections .chart")
    browser.one("#corrections .chart").send_keys("+")
    zoomed = [float(end) for end in browser.asked()["corrections"].split(",")]
    assert browser.ranges("#corrections .chart")[:2] == zoomed != whole[:2]
    browser.click("#corrections [data-go]")
    assert browser.ranges("#corrections .chart") == whole
    assert browser.complaints() == []
