"""The reference heights on a station's page."""

from dataclasses import replace

import pytest

from ceilonet.simulation import CHM15K, write_chm15k
from tests.scenarios.ancillary import write_model
from tests.support import free_port, simulated, wait_until
from tests.validation.stares import hpl


@pytest.mark.slow
def test_plot_shows_the_stored_references(browser, network, get):
    folder, host = network.inbox("extra"), f"127.0.0.1:{free_port()}"
    network.configure({"a": {"ancillary": str(folder)}}, http=host)
    write_chm15k(simulated(replace(CHM15K, gates=300), hours=4), network.inbox() / "a.nc")
    write_model(folder / "model.nc", top=700.0)
    (folder / "a.hpl").write_text(hpl(step=10), newline="")
    network.start()
    wait_until(lambda: network.value("SELECT count(*) FROM reference_heights") == 27)
    network.settle(480)
    wait_until(lambda: network.value("SELECT count(*) FROM mlh") == 48)
    span = "from=2024-06-15T10:30&to=2024-06-15T12:30"
    series = get(f"http://{host}/data/references?name=a&{span}")[1]["series"]
    shown = {one["method"]: (one["x"], one["y"]) for one in series}
    assert shown["model"] == ([1_718_449_200_000, 1_718_452_800_000], [700, 700])
    assert shown["vertical_variance"][1] == pytest.approx([900], abs=60)
    browser.open(f"http://{host}/station?name=a&date=2024-06-15")
    for selector in ("#legend", "#scores"):
        browser.says(selector, "model's boundary layer height")
        browser.says(selector, "Doppler lidar's top of turbulence")
    browser.keep("simulated-references")
    assert not browser.complaints()
