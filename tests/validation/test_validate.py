"""`ceilonet validate` and its references."""

import json

import numpy as np
import pytest

from ceilonet.model.errors import ReadError
from ceilonet.readers import ancillary
from ceilonet.simulation import write_chm15k
from ceilonet.validation import mast, references, scores, sonde
from tests.ancillary import wyoming_csv
from tests.support import ceilonet, simulated

NOON = np.datetime64("2024-06-15T12:00:00")


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "r.csv").write_bytes(text.encode(encoding))
    return references.read([tmp_path / "r.csv"], **options)[0]


def test_scores_by_hand():
    found = scores.score(np.array([110, 190, 330, np.nan]), np.array([100.0, 200, 300, 400]))
    assert found == {
        "references": 4,
        "pairs": 3,
        "coverage": 0.75,
        "bias_m": 10,
        "rmse_m": 19.1,
        "r2": 0.976,
    }


def test_sonde_heights_lie_in_the_inversion():
    (one,) = ancillary.decode(wyoming_csv(NOON, mixed=1200)).soundings
    assert 1200 <= sonde.parcel_height(one) <= sonde.richardson_height(one) <= 1400
    (stable,) = ancillary.decode(wyoming_csv(NOON)).soundings
    assert np.isnan(sonde.parcel_height(stable))
    assert sonde.richardson_height(stable) < 200


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,height,class\n2024-06-15T12:00Z,1250.5,mêlée\n", "utf-8"),
        (
            "sep=;\r\nTime;Height (m);Class;;\r\n15.06.2024 12:00;1.250,5;mêlée;;\r\n;;;;\r\n",
            "utf-8-sig",
        ),
        ("Date\tTime\tMLH [km]\tBL type\n6/15/24\t12:00 PM\t1.2505\tmêlée\n", "utf-16"),
        (
            '# lidar\n"time","height_m","class"\n"2024-06-15 14:00+02:00","1,250.5","mêlée"',
            "cp1252",
        ),
        ("time|height|class\n15-Jun-2024 12:00:00|1250,5|mêlée\n", "utf-8"),
        ("class, height, time\nmêlée, 1250.5, 45458.5\n", "utf-8"),
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, text, encoding):
    found = read(tmp_path, text, encoding)
    assert (found.time.tolist(), found.classes.tolist()) == ([NOON.item()], ["mêlée"])
    assert found.height == pytest.approx([1250.5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "time,height\n2024-06-15 12:00,high\n",
            "line 2: 'high' in the column height is not a number",
        ),
        ("time,height\n2024-06-15,500\n", "line 2: '2024-06-15' in the column time"),
        ("time,height\n05/06/2024 12:00,500\n", "day/month or month/day"),
        ("time,height\n2024-06-15 12:00,500,5\n", "line 2 has more cells"),
        ("time,speed\n2024-06-15 12:00,5\n", "none of its columns is a height"),
        ("", "no table with the columns time and height"),
    ],
)
def test_bad_table_names_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(ReadError, match=f"r.csv: .*{cause}"):
        read(tmp_path, text)


def test_mast_by_hand():
    assert mast.contrast(np.array(60), np.array(180)) == 0.5
    assert mast.mean_extinction(np.array(0.05), np.array(0.5), 230) == pytest.approx(0.01, 0.002)


def mast_table(sim):
    """Photographs from 178 m away, by Koschmieder's law and the scene's own parameters."""
    lines = ["time,height_m,red,white,red0,white0"]
    for time, base in zip(sim.time[::10], sim.cloud_base[::10], strict=True):
        for height in range(10, 301, 10):
            depth = 0.01 * np.clip(height - base, 0, 60) ** 2 / 120 + 0.01 * max(
                height - base - 60, 0
            )
            seen = np.exp(-(depth + 4e-5 * height) * np.hypot(178, height) / height)
            lines.append(f"{time},{height},{120 - 60 * seen:.2f},{120 + 60 * seen:.2f},60,180")
    return "\n".join(lines)


@pytest.mark.parametrize("optical_range", [1000, 600])
def test_mast_agrees_with_the_ceilometer(tmp_path, optical_range):
    sim = simulated(
        weather="stratus",
        cloud_base=120,
        cloud_ramp=60,
        cloud_extinction=0.01,
        cloud_depth=900,
        variability=0,
    )
    write_chm15k(sim, tmp_path / "a.nc")
    (tmp_path / "mast.csv").write_text(mast_table(sim))
    (tmp_path / "c.toml").write_text(f"[retrieval]\nslant_optical_range = {optical_range}")
    done = ceilonet(
        "validate",
        tmp_path / "a.nc",
        "--config",
        tmp_path / "c.toml",
        "-r",
        tmp_path / "mast.csv",
        "--camera-distance",
        178,
        "--json",
    )
    found = json.loads(done.stdout)
    rmse = {row["method"]: row["rmse_m"] for row in found["scores"] if row["group"] == "all"}
    assert rmse["sor"] < 8 < 60 < rmse["firmware"]
    assert found["mast"][0]["extinction"][22] == pytest.approx(0.01, rel=0.1)


def test_every_kind_of_reference_at_once(tmp_path):
    sim = simulated(weather="cumulus", start="2024-06-15T13:00:00", hours=3, day_height=1300)
    write_chm15k(sim, tmp_path / "a.nc")
    ceilonet("process", tmp_path / "a.nc", "-o", tmp_path / "products.nc")
    (tmp_path / "sonde.csv").write_text(wyoming_csv(sim.time[119], mixed=sim.mlh[119] - 100))
    rows = (
        f"{t},{h:.0f},{'ab'[n % 2]}"
        for n, (t, h) in enumerate(zip(sim.time[9::10], sim.mlh[9::10], strict=True))
    )
    (tmp_path / "lidar.csv").write_text(
        "time,height,type\n2020-01-01 00:00,500,a\n" + "\n".join(rows)
    )
    done = ceilonet(
        *("validate", tmp_path / "products.nc", "--firmware", "--json", "-o", tmp_path / "v.png"),
        *("-r", tmp_path / "sonde.csv", "-r", tmp_path / "lidar.csv"),
    )
    found = {
        (r["quantity"], r["reference"], r["method"], r["group"]): r
        for r in json.loads(done.stdout)["scores"]
    }
    assert "lidar: 36 of 37" in done.stderr
    assert found["mlh", "lidar", "best", "class a"]["references"] == 18
    for key in (
        ("mlh", "lidar", "best", "day"),
        ("mlh", "richardson", "best", "all"),
        ("cloud_base", "firmware", "cbh", "all"),
    ):
        assert found[key]["rmse_m"] < 120
    assert (tmp_path / "v.png").read_bytes().startswith(b"\x89PNG")
