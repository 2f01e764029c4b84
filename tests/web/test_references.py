"""The reference heights on a station's page."""

from dataclasses import replace

import pytest

from ceilonet.simulation import CHM15K, write_chm15k
from tests.ancillary import write_model
from tests.support import free_port, simulated, wait_until
from tests.validation.stares import hpl


@pytest.mark.slow
def test_plot_shows_the_stored_references(browser, network, get):
    folder, host = network.inbox("extra"), f"127.0.0.1:{free_port()}"
    network.configure({"a": {"ancillary": str(folder)}}, http=host)
    write_chm15k(simulated(replace(CHM15K, gates=300), hours=4), network.inbox() / "a.nc")
    write_model(folder / "model.nc", top=700.0)
    (folder / "a.hpl").write_text(hpl(step=10), newline="")
    network.start(workers=True)
    wait_until(lambda: network.value("SELECT count(*) FROM reference_heights") == 27)
    network.settle(480)
    wait_until(lambda: network.value("SELECT count(*) FROM mlh") == 48)
    span = "from=2024-06-15T10:30&to=2024-06-15T12:30"
    shown = get(f"http://{host}/data/curtain?name=a&{span}")[1]["references"]
    assert shown["model"] == {"x": [1_718_449_200_000, 1_718_452_800_000], "y": [700, 700]}
    assert shown["vertical_variance"]["y"] == pytest.approx([900], abs=60)
    browser.get(f"http://{host}/station?name=a&date=2024-06-15")
    legend = "return document.querySelector('#legend').textContent"
    wait_until(lambda: "weather model's boundary layer height" in browser.execute_script(legend))
    assert not browser.complaints()
