"""`ceilonet validate` and its references."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from ceilonet.model.errors import ReadError
from ceilonet.readers import ancillary
from ceilonet.simulation import CHM15K, write_chm15k
from ceilonet.validation import mast, scores, sonde
from ceilonet.validation.reference import Site
from tests.scenarios.ancillary import read_references, wyoming_csv
from tests.support import ceilonet, simulated

NOON = np.datetime64("2024-06-15T12:00:00")
SHORT_RANGE = replace(CHM15K, gates=300)


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "r.csv").write_bytes(text.encode(encoding))
    return read_references([tmp_path / "r.csv"], Site(**options))[0]


def test_scores_by_hand():
    result = scores.score(np.array([110, 190, 330, np.nan]), np.array([100.0, 200, 300, 400]))
    assert result == {
        "references": 4,
        "pairs": 3,
        "coverage": 0.75,
        "bias_m": 10,
        "rmse_m": 19.1,
        "sd_m": 16.3,
        "r2": 0.976,
    }


def test_sonde_heights_lie_in_the_inversion():
    (mixed,) = ancillary.decode(wyoming_csv(NOON, mixed=1200)).soundings
    assert 1200 <= sonde.parcel_height(mixed) <= sonde.richardson_height(mixed) <= 1400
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
    result = read(tmp_path, text, encoding)
    assert (result.time.tolist(), result.classes.tolist()) == ([NOON.item()], ["mêlée"])
    assert result.height == pytest.approx([1250.5])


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
        ("", "a table with the columns time and height"),
    ],
)
def test_bad_table_names_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(ReadError, match=f"r.csv: .*{cause}"):
        read(tmp_path, text)


ONE, TWO = "2024-06-15 12:00", "2024-06-15 12:30"
EAST = ONE.replace(" 12", " 14"), TWO.replace(" 12", " 14")


@pytest.mark.parametrize(
    "text",
    [
        f"station,time,height\nb,{ONE},5\na,{ONE},1020\nA,{TWO},980\nb,{TWO},500",
        f"time;height\n{ONE};1,020\n{TWO};980",
        f"time;height (km)\n{ONE};1,020\n{TWO};0,98",
        f"time;height_km\n{ONE};1.020\n{TWO};0.980",
        f"time,height\n{ONE},1020\n{TWO},980\n2024-06-15 13:00,9999\n2024-06-15 14:00,99999.0",
        f"time,zone,height\n{EAST[0]},CEST,1020\n{TWO},UTC,980",
        f"time,utc_offset,height\n{EAST[0]},2,1020\n{EAST[1]},+02:00,980",
        f"time zone,time,height\nEurope/Berlin,{EAST[0]},1020\nUTC+2,{EAST[1]},980",
        f"Time (UTC+2),height\n{EAST[0]},1020\n{EAST[1]},980",
        f"Local time (Europe/Berlin),height\n{EAST[0]},1020\n{EAST[1]},980",
        "Date,Time [UTC-5],height\n2024-06-15,07:00,1020\n2024-06-15,07:30,980",
        f"time_local,time_utc,height\n{EAST[0]},{ONE},1020\n{EAST[1]},{TWO},980",
        f"time,MLH (m a.s.l.)\n{ONE},1120\n{TWO},1080",
        f"time,Height above sea level [km]\n{ONE},1.12\n{TWO},1.08",
        f"time,height_m_agl,height_uncertainty\n{ONE},1020,5\n{TWO},980,5",
    ],
)
def test_ordinary_table_gives_the_clean_ones_result(tmp_path, text):
    result = read(tmp_path, text, name="a", altitude=100)
    valid = np.isfinite(result.height)
    assert result.height[valid] == pytest.approx([1020, 980])
    assert (result.time[valid] == [NOON, NOON + 1800]).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"station,time,height\na,{ONE},500\nb,{ONE},600", r"several stations \(a, b\): name one"),
        (f"time,height\n{ONE},1.02\n{TWO},0.98", "as if in km"),
        (f"time (local),height\n{ONE},500", "time zone 'local' is not known"),
        (f"time,tz,height\n{ONE},IST,500", "time zone 'IST' is not known"),
        (f"Time (CET),height\n{ONE},500", "CET can mean summer time or not"),
        ("time,tz,height\n2024-10-27 02:30,Europe/Berlin,500", "clocks of the time zone"),
        (f"time,height_asl\n{ONE},500", "the station's altitude is not known"),
    ],
)
def test_ambiguous_table_names_the_cause(tmp_path, text, cause):
    with pytest.raises(ReadError, match=f"r.csv: .*{cause}"):
        read(tmp_path, text)


def test_sounding_from_far_away_gets_a_warning(tmp_path):
    (tmp_path / "s.csv").write_text(wyoming_csv(NOON, mixed=1200))
    read_references([tmp_path / "s.csv"], Site("a", -35, 150), (warnings := []).append)
    assert "km from the station" in warnings[0]


def test_small_table_reserves_little_memory(tmp_path):
    tracemalloc.start()
    try:
        read(tmp_path, f"time,height\n{ONE},500")
        assert tracemalloc.get_traced_memory()[1] < 16 * 2**20
    finally:
        tracemalloc.stop()


def test_mast_by_hand():
    assert mast.contrast(np.array(60), np.array(180)) == 0.5
    assert mast.mean_extinction(np.array(0.05), np.array(0.5), 230) == pytest.approx(0.01, 0.002)


def mast_table(sim):
    """Return a table of a mast's intensities as seen from 178 m, by Koschmieder's law."""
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
    deck = {"cloud_base": 120, "cloud_ramp": 60, "cloud_extinction": 0.01, "cloud_depth": 900}
    sim = simulated(SHORT_RANGE, "stratus", variability=0, **deck)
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
    result = json.loads(done.stdout)
    rmse = {row["method"]: row["rmse_m"] for row in result["scores"] if row["group"] == "all"}
    assert rmse["sor"] < 8 < 60 < rmse["firmware"]
    assert result["mast"][0]["extinction"][22] == pytest.approx(0.01, rel=0.1)


def test_every_kind_of_reference_at_once(tmp_path):
    sim = simulated(SHORT_RANGE, "cumulus", "2024-06-15T13:00:00", hours=3, day_height=1300)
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
        *("validate", tmp_path / "products.nc", "--firmware", "--json"),
        *("-r", tmp_path / "sonde.csv", "-r", tmp_path / "lidar.csv"),
    )
    result = {
        (r["quantity"], r["reference"], r["method"], r["group"]): r
        for r in json.loads(done.stdout)["scores"]
    }
    assert "lidar: 36 of 37" in done.stderr
    assert result["mlh", "lidar", "best", "class a"]["references"] == 18
    for key in (
        ("mlh", "lidar", "best", "day"),
        ("mlh", "richardson", "best", "all"),
        ("cloud_base", "firmware", "cbh", "all"),
    ):
        assert result[key]["rmse_m"] < 120

    given = ("-r", "lidar.csv", "--firmware")
    ceilonet("validate", "products.nc", *given, "-o", "v.svg", cwd=tmp_path)
    picture = (tmp_path / "v.svg").read_text()
    for key in (("mlh", "lidar", "best", "all"), ("cloud_base", "firmware", "cbh", "all")):
        assert f"RMSE {result[key]['rmse_m']} m" in picture


@pytest.mark.parametrize(
    ("heading", "cell", "metres"),
    [("ft a.m.s.l.", 3000, 914.4), ("ft m.s.l.", 3000, 914.4), ("km a.m.s.l.", 1.2, 1200)],
)
def test_letter_m_of_mean_sea_level_is_no_unit(tmp_path, heading, cell, metres):
    table = f"time,Height ({heading})\n2024-06-15 12:00,{cell}\n"
    assert read(tmp_path, table, altitude=0.5).height == pytest.approx([metres - 0.5])


def test_method_names_its_quantity_in_any_case(tmp_path):
    assert read(tmp_path, "time,height,method\n2024-06-15 12:00,90,Mast\n").quantity == "cloud_base"
