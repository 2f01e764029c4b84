"""Reference heights from a Doppler lidar."""

import csv
import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from ceilonet.model.errors import ReadError
from ceilonet.readers.ancillary import halo
from ceilonet.simulation import CHM15K, write_chm15k
from ceilonet.validation import references
from ceilonet.validation.reference import Site
from tests.scenarios.ancillary import read_references, wyoming_csv
from tests.support import ceilonet, simulated
from tests.validation.stares import hpl


def heights(folder, *scene, **more):
    (folder / "a.hpl").write_text(hpl(*scene, **more), newline="")
    return {reference.name: reference for reference in read_references([folder])}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(
    ("mixed", "aerosol", "snr", "step"),
    [
        (900, 1400, 0.05, 3),
        (300, 700, 0.05, 5),
        (2000, 2600, 0.03, 5),
        (900, 1400, 0.005, 3),
        (1200, 1200, 0.02, 5),
        (900, 1400, 0.05, 60),
    ],
    ids=["usual", "shallow", "deep", "weak", "clean above", "slow"],
)
def test_both_heights_within_60_m(tmp_path, mixed, aerosol, snr, step):
    result = heights(tmp_path, mixed, aerosol, snr, step=step, minutes=60, seed=mixed)
    assert result["vertical_variance"].height == pytest.approx([mixed] * 2, abs=60)
    assert result["aerosol_top"].height == pytest.approx([aerosol] * 2, abs=60)
    assert list(map(str, result["aerosol_top"].time)) == [
        "2024-06-15T12:15:00",
        "2024-06-15T12:45:00",
    ]


@pytest.mark.parametrize(
    "scene",
    [
        {"mixed": -500, "snr": 0.005},
        {"mixed": 3000, "aerosol": 3500, "snr": 0.02, "fading": 500},
        {"rain": -3},
        {"snr": 1e-6},
        {"minutes": 5},
    ],
    ids=["calm air in noise", "signal fades first", "rain", "noise alone", "five minutes"],
)
def test_no_mixing_height_without_evidence(tmp_path, scene):
    (height,) = heights(tmp_path, **scene)["vertical_variance"].height
    assert np.isnan(height)


def test_background_check_takes_a_pattern_out_of_weak_signal(tmp_path):
    pattern = 1 + np.random.default_rng(1).normal(0, 0.002, 70)
    assert heights(tmp_path, snr=0.005, pattern=pattern)["aerosol_top"].height[0] < 1300
    text = "".join(f"{value:.6f}" for value in 1e7 * pattern)
    (tmp_path / "Background_150624-115950.txt").write_text(text)
    corrected = {reference.name: reference for reference in read_references([tmp_path])}
    assert corrected["aerosol_top"].height == pytest.approx([1400], abs=60)


@pytest.mark.parametrize(
    ("scene", "flux", "kind"),
    [
        ({}, None, "Ia/IIIa"),
        ({}, 150, "IIIa"),
        ({"mixed": -500}, -20, "Ia"),
        ({"mixed": -500, "cloud": (600, 1)}, -20, "Ib"),
        ({"floor": 400, "cloud": (850, 1), "skew": -0.12}, -20, "II"),
        ({"floor": 400, "cloud": (850, 1), "skew": -0.12}, 30, "IV"),
        ({"cloud": (850, 1)}, 30, "IIIb"),
        ({"cloud": (850, 0.3)}, 200, "VI"),
    ],
)
def test_harveys_types(tmp_path, scene, flux, kind):
    if flux:
        (tmp_path / "flux.csv").write_text(f"time;Heat flux (W/m2)\n15.06.2024 12:30;{flux},5")
    assert heights(tmp_path, step=10, **scene)["aerosol_top"].classes.tolist() == [kind]


def test_damaged_ray_costs_that_ray_and_midnight_is_crossed():
    lines = hpl(step=600, minutes=90, hour=23, gates=140).splitlines()
    lines[200] = "\0\0garbage"
    stare = halo.decode("\n".join(lines[:-5]), rejected := Counter())
    assert rejected == {"damaged": 2}
    assert str(stare.seconds[-1].round().astype("M8[s]")) == "2024-06-16T00:10:01"
    with pytest.raises(ReadError, match="elevation of 70 degrees, and no vertical stare"):
        halo.decode(hpl(step=600).replace(" 90.00", " 70.00").replace("\r", ""), Counter())


def test_real_stares_read_and_a_scan_is_declined(samples, tmp_path):
    done = ceilonet(
        "reference", samples / "doppler", "-o", tmp_path / "r.csv", "--picture", tmp_path / "r.svg"
    )
    picture = (tmp_path / "r.svg").read_text()
    assert "2022-12-14" in picture
    assert picture.count('id="QuadMesh') >= 6  # Two half hours in each of three panels.
    assert "VAD scan at an elevation of 75 degrees, and no vertical stare" in done.stderr
    assert "2 of 2 half hours have too few rays" in done.stderr
    assert {row["time"] for row in rows(tmp_path / "r.csv")} == {
        "2022-12-14T11:15:00Z",
        "2023-09-13T23:15:00Z",
    }
    ceilonet("reference", *samples.glob("doppler/*VAD*"), "-o", tmp_path / "none.csv", status=1)
    assert not (tmp_path / "none.csv").exists()


def test_files_table_and_ancillary_folder_give_the_same_scores(network, tmp_path):
    sim = simulated(
        replace(CHM15K, gates=300), start="2024-06-15T12:00:00", day_height=1200, variability=0
    )
    (folder := tmp_path / "halo").mkdir()
    top = round(sim.mlh.mean())
    (folder / "a.hpl").write_text(hpl(top, top + 400, step=6, minutes=60), newline="")
    (folder / "flux.csv").write_text("time,heat_flux\n2024-06-15 12:00,120\n")
    (folder / "sonde.csv").write_text(wyoming_csv(sim.time[60], mixed=top - 100))
    network.configure({"a": {"ancillary": str(folder)}})
    write_chm15k(sim, network.inbox() / "a.nc")
    network.once()
    done = ceilonet("reference", folder, "-o", tmp_path / "r.csv")
    assert "cannot be told apart: Ia/IIIa" in done.stderr
    assert Counter(row["method"] for row in rows(tmp_path / "r.csv")) == {
        "aerosol_top": 2,
        "vertical_variance": 2,
        "parcel": 1,
        "richardson": 1,
    }

    def scores(*given):
        done = network.command("validate", "--json", *given)
        result = json.loads(done.stdout)["scores"]
        return {(r["reference"], r["group"]): r["bias_m"] for r in result if r["method"] == "best"}

    direct = scores("-r", folder)
    assert direct["vertical_variance", "class IIIa"] == pytest.approx(0, abs=100)
    assert direct["aerosol_top", "all"] == pytest.approx(-400, abs=100)
    assert scores("-r", tmp_path / "r.csv") == pytest.approx(direct, abs=0.2)
    assert scores() == pytest.approx(direct, abs=0.2)


def test_noise_behind_broken_cloud_is_no_turbulence(tmp_path):
    (tmp_path / "a.hpl").write_text(hpl(600, cloud=(700, 0.2), step=5))
    (result,) = references.gather([tmp_path], Site(), print).half_hours
    assert result.variance[(result.height > 850) & (result.height < 1350)].max() < 0.05
