"""Corrections, classes and mass through the real daemon."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from PIL import Image, ImageColor

from ceilonet.outputs.plots import TARGET_COLOURS
from ceilonet.outputs.plots.style import BLUE
from ceilonet.simulation import CL31, ElevatedLayer, write_chm15k, write_cl31
from tests.outputs import saved_picture
from tests.scenarios import faults
from tests.support import ROOT, ceilonet, simulated


def particles(network):
    sql = "SELECT aerosol FROM backscatter WHERE height_m < 330 ORDER BY time, height_m"
    return np.array(network.rows(sql), np.float32).reshape(-1, 11)


@pytest.mark.slow
def test_ten_days_through_process_and_the_daemon_and_a_rejection(new_network, tmp_path):
    lidar, low, high = faults.OVERLAPS["25 % too bright, warming"]
    sims = faults.days(replace(lidar, gates=170), seed=21, step_s=300)
    network = new_network().configure({"a": {"calibration_constant": 3e11}})
    files = [network.inbox() / f"{day}.nc" for day in range(10)]
    for days in (range(2, 10), range(2)):  # the first two come last
        for day in days:
            write_chm15k(sims[day], files[day])
        network.once()
    stored = particles(network)
    assert np.median(np.abs(faults.errors(sims[-1], stored, low, high))) < 0.025

    ceilonet("process", *files, "--constant", 3e11, "-o", tmp_path / "p.nc")
    np.testing.assert_array_equal(
        xr.load_dataset(tmp_path / "p.nc")["aerosol_backscatter"][:, :11], stored
    )
    assert re.search(
        r"overlap +\+\d\d% at \d+ m +accepted", network.command("corrections", "list").stdout
    )
    rows = [
        r
        for r in json.loads(network.command("corrections", "list", "--json").stdout)
        if r["accepted"]
    ]
    assert np.interp(250, rows[-1]["range_m"], rows[-1]["per_kelvin"]) == pytest.approx(
        0.016, abs=0.005
    )
    assert (
        network.value(
            "SELECT count(DISTINCT overlap) FROM backscatter JOIN provenance USING (provenance)"
        )
        > 5
    )
    network.command("plot", "--kind", "corrections", "-o", tmp_path / "c.png")
    # The overlap is drawn on the left; no background has been learnt for the right.
    pixels = np.asarray(Image.open(tmp_path / "c.png").convert("RGB"))
    left, right = np.array_split((pixels == ImageColor.getrgb(BLUE)).all(axis=2), 2, axis=1)
    assert left.any(axis=1).mean() > 0.5
    assert not right.any()

    assert (
        "no correction"
        in network.command("corrections", "reject", rows[0]["id"], 9999, status=2).stderr
    )
    network.command("corrections", "reject", *(row["id"] for row in rows))
    network.once()
    assert np.median(np.abs(faults.errors(sims[-1], particles(network), low, high))) > 0.1
    assert network.value("SELECT count(*) FROM corrections WHERE verdict = 'rejected'") == len(rows)


def test_a_background_leaves_with_its_data_and_comes_back_with_an_undo(network):
    lidar = replace(CL31, background=faults.BACKGROUND, noise=0.3)
    for name, weather, start in (("a", "stratus", "15T06"), ("b", "clear", "15T20")):
        sim = simulated(lidar, weather, f"2024-06-{start}:00:00", 1, step_s=60)
        write_cl31(sim, network.inbox() / f"{name}.dat")

    def aloft():
        network.once()
        sql = """
            SELECT avg(attenuated) FROM backscatter
            WHERE time > '2024-06-15 19:00Z' AND height_m BETWEEN 4000 AND 5000
        """
        return network.value(sql)

    assert 0 < (corrected := aloft()) < 2e-7
    key = network.value("SELECT id FROM corrections WHERE applied")
    network.command("corrections", "reject", key)
    network.command("corrections", "reject", key, "--undo")
    assert aloft() == pytest.approx(corrected)
    network.command("exclude", "add", "--file", network.inbox() / "a.dat", "--reason", "a test")
    assert aloft() > 6e-7
    assert network.rows("SELECT FROM corrections WHERE measured < '2024-06-16Z'") == []


def test_which_stations_see_ash(new_network, tmp_path):
    loads = {"none": 1e-9, "low": 8e-6, "medium": 3.6e-5, "high": 6.2e-5}
    network = new_network().configure({name: {"calibration_constant": 1.0} for name in loads})
    with network.config.open("a") as config:
        for name, load in loads.items():
            config.write(f"[[stations.{name}.periods]]\nfrom = 2024-06-15T00:00:00Z\n")
            config.write('retrieval = { aerosol_type = "volcanic_ash", lidar_ratio = 50 }\n')
            layer = ElevatedLayer(3000, 250, load * 910 / 1064)
            sim = simulated(
                faults.CL61,
                start="2024-06-15T22:00:00",
                hours=0.25,
                elevated_layer=layer,
                lidar_ratio=50,
                variability=0.2,
            )
            faults.write_cl61(
                sim, np.where(sim.range > 2400, 0.36, 0.02), network.inbox(name) / "a.nc"
            )
    network.once()
    (sql,) = re.findall(
        r"```sql\n([^`]*mass_concentration[^`]*)```", (ROOT / "docs/sql.md").read_text()
    )
    found = network.rows(sql)
    assert sorted((row[0], float(row[2])) for row in found) == [
        ("high", 0.2), ("high", 2), ("high", 4), ("low", 0.2), ("medium", 0.2), ("medium", 2),
    ]  # fmt: skip
    assert all(2600 < row[3] < 3000 and row[3] <= row[4] < 3400 for row in found)

    network.command("export", "--station", "low", "-o", tmp_path / "e.nc")
    exported = xr.load_dataset(tmp_path / "e.nc")
    for name in ("mass_concentration", "mass_concentration_uncertainty", "depolarisation"):
        column = network.column("backscatter", name, "low", "time, height_m")
        assert np.isfinite(column).sum() > 100
        np.testing.assert_allclose(exported[name].values.ravel(), column, rtol=1e-5)
    sql = "SELECT class FROM backscatter WHERE station = 'low' ORDER BY time, height_m"
    names = np.array(exported["target_class"].attrs["flag_meanings"].split())
    assert [name for (name,) in network.rows(sql)] == names[
        exported["target_class"].values.ravel()
    ].tolist()
    for kind in ("classes", "depolarisation", "mass"):
        ceilonet("plot", tmp_path / "e.nc", "--kind", kind, "-o", tmp_path / f"{kind}.png")
        haze, ash = saved_picture.colours_at(tmp_path / f"{kind}.png", [1000, 3000], top=4000)
        if kind == "classes":
            assert [haze, ash] == [ImageColor.getrgb(colour) for colour in TARGET_COLOURS[1:3]]
        else:  # On the viridis scale, green increases with the value.
            assert saved_picture.NO_DATA not in (haze, ash)
            assert ash[1] > haze[1] + 40
