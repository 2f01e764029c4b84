"""A plume that crosses ten stations, in the API and on the site."""

from dataclasses import replace
from urllib.parse import urlencode

import numpy as np
import pytest

from ceilonet.simulation import Scene, simulate, write_chm15k, write_cl31
from ceilonet.simulation import network as demo
from ceilonet.store.products import events
from ceilonet.web import app
from ceilonet.web.backend import Backend
from ceilonet.web.site import state
from tests.scenarios.events import DAY, SHORT_CHM15K, deck
from tests.support import HOSTILE, free_port, wait_until
from tests.web.test_site import says


def test_api_selects_and_pages(network, monkeypatch):
    network.configure(["a", HOSTILE])
    for name, day in (("a", 0), ("a", 1), (HOSTILE, 2)):
        write_cl31(deck(DAY + 86400 * day, 20), network.inbox(name) / f"{day}.dat")
    network.once()
    network.command("db", "grant", "forecaster")
    monkeypatch.setattr(events, "PAGE", 2)
    monkeypatch.setattr(state, "_cache", state.State())
    client = app.create(Backend(f"{network.url}&user=forecaster")).test_client()

    def days(**query):
        found, url = [], f"/api/v1/events?{urlencode(query)}"
        while url:
            answer = client.get(url).json
            found, url = found + [row["since"][8:10] for row in answer["rows"]], answer["next"]
        return found

    assert days() == ["17", "16", "15"]
    assert days(station=HOSTILE) == ["17"]
    assert days(lasting="false") == days(day="2024-06-15") == days(to="2024-06-16") == ["15"]
    assert days(kind="fog") == []
    for query, status in (("kind=mist", 400), ("offset=-1", 400), ("station=nobody", 404)):
        assert client.get(f"/api/v1/events?{query}").status_code == status
    page = client.get("/events?kind=&station=&day=").text
    assert "no longer seen after 2024-06-15 00:20" in page
    assert "<b>" not in page
    assert client.get("/episode?event=1").status_code == 404


@pytest.mark.slow
def test_plume_crosses_ten_stations_in_order_and_a_blind_one_is_not_called_clear(
    network, browser, get
):
    now, port = np.datetime64("now", "m").astype("M8[s]"), free_port()
    stations = sorted(demo.live_stations(now), key=lambda station: station.site.longitude)
    skies = {s.name: (s.site, replace(s.scene, weather="clear")) for s in stations}
    site, scene = skies[stations[4].name]
    skies[HOSTILE] = replace(site, latitude=49), replace(scene, weather="stratus", cloud_base=150)
    skies["aside"] = replace(site, latitude=47), Scene()
    keys = {name: vars(site) | {"calibration_constant": 3e11} for name, (site, _) in skies.items()}
    network.configure(keys, http=f"127.0.0.1:{port}")
    for name, sky in skies.items():
        sim = simulate(SHORT_CHM15K, *sky, now - 12 * 3600, 12, 150)
        write_chm15k(sim, network.inbox(name) / "a.nc")
    network.once()
    sql = "SELECT station FROM events WHERE kind = 'aerosol_layer' ORDER BY since"
    assert [name for (name,) in network.rows(sql)] == [station.name for station in stations]

    network.start(workers=True)
    wait_until(lambda: network.events("starting") and get(f"http://127.0.0.1:{port}/healthz"))
    for width in (1400, 360):
        browser.resize(width)
        browser.get(f"http://127.0.0.1:{port}/")
        browser.ready()
        says(browser, "#legend", "ring: aerosol layer")
        says(browser, "#stations .low_ceiling", "low ceiling")
        browser.keep(f"events-map-{width}")
        browser.one("header [href=events]").click()
        says(browser, "#past td", "ended")
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        browser.keep(f"events-{width}")
        browser.one("#current .aerosol_layer").click()
        says(browser, "h1", "at 10 stations")
        assert browser.texts(".panel a") == list(skies)
        assert browser.texts("[data-verdict=blind] a") == [HOSTILE]
        assert browser.texts("[data-verdict=clear] a") == ["aside"]
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        browser.keep(f"episode-{width}")
        browser.one(".panel a").click()
        browser.ready()
        says(browser, "#legend", "aerosol layer")
        browser.keep(f"events-station-{width}")
    assert browser.complaints() == []
