"""The upgrade reads again the stares to which release 0.2.1 gave wrong heights."""

import os
import subprocess

import pytest

from tests.support import ROOT
from tests.test_upgrade import RELEASES
from tests.validation.stares import hpl

HEIGHTS = """SELECT extract(hour FROM time)::integer, height_m FROM reference_heights
    WHERE method = 'aerosol_top' AND height_m IS NOT NULL"""


@pytest.mark.slow
def test_stares_of_a_release_are_read_again(new_network, new_database, tmp_path):
    tar = subprocess.run(["git", "archive", RELEASES["0.2.1"][0]], cwd=ROOT, capture_output=True)
    if tar.returncode:
        pytest.skip("this checkout has no history")
    subprocess.run(["tar", "-x"], cwd=tmp_path, input=tar.stdout, check=True)
    network = new_network(new_database("template0"))
    network.configure({"a": {"ancillary": str(folder := network.inbox("extra"))}})
    stares = {
        "clear": hpl(hour=10, step=10),
        "snow": hpl(hour=11, step=10, gates=100, falling=(0, 2000, 0.4, 5e-5, 1)),
        "separate": hpl(hour=12, step=10).replace("\tStare\r", "\tStare - non overlapping\r"),
        "tilted": hpl(hour=13, step=10, elevation=87),
    }
    for name, text in stares.items():
        (folder / f"{name}.hpl").write_text(text, newline="")
    network.once(cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    top = pytest.approx(1400, abs=60)
    wrong = dict(network.rows(HEIGHTS))
    assert (wrong[10], 11 in wrong, wrong.get(12) == top, 13 in wrong) == (top, True, False, False)

    network.once()
    assert dict(network.rows(HEIGHTS)) == {10: top, 12: top}
    # No earlier height stays in reserve, where it could outrank that of a corrected file.
    assert network.value("SELECT count(*) FROM ceilonet_store.stare") == 3
    # A file that the release refused is read again on request.
    network.command("retry")
    network.once()
    assert dict(network.rows(HEIGHTS)) == {10: top, 12: top, 13: top}
