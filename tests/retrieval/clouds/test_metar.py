"""METAR cloud groups."""

import json
import subprocess
import sys
from dataclasses import replace

import ampycloud
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ceilonet.model.flags import Flag
from ceilonet.model.products import CloudBases
from ceilonet.model.settings import Station
from ceilonet.retrieval import sources
from ceilonet.retrieval.clouds import metar
from ceilonet.simulation import CHM15K, CL31, write_cl31, write_old_chm15kx
from tests.support import as_profiles, ceilonet, simulated

END = np.datetime64("2024-06-15T10:30:00")
SOURCE = sources.nominal(as_profiles(simulated(CL31, hours=0.01)).setup, Station())
NONE = [np.nan]


def ceilometer(metres, flags=0, first=0, **columns):
    clouds = CloudBases.blank(END - 1770 + 30 * (first + np.arange(len(metres))))
    clouds.cbh[:] = clouds.cbh_layers[:, 0] = metres
    clouds.cbh_flags[:] = flags
    return replace(clouds, **{k: np.full(len(metres), v, "f4") for k, v in columns.items()}), [
        SOURCE
    ]


def groups(*ceilometers):
    (report,) = metar.reports(ceilometers)
    return report.groups


@pytest.mark.parametrize(
    ("metres", "expected"),
    [
        (NONE * 60, "NCD"),
        ([6000] * 60, "NSC"),
        ([400] * 10 + NONE * 50, "FEW013"),
        ([400] * 25 + NONE * 35, "SCT013"),
        ([400] * 50 + NONE * 10, "BKN013"),
        ([425] * 60, "OVC013"),
        ([300, 1500, 1500, 1500, 1500, 1500] * 10, "FEW009 BKN049"),
    ],
)
def test_groups(metres, expected):
    assert groups(ceilometer(metres)) == expected


def test_last_ten_minutes_count_twice():
    assert groups(ceilometer(NONE * 34 + [400] * 26)) == "BKN013"
    assert groups(ceilometer([400] * 26 + NONE * 34)) == "SCT013"


def test_sor_base_is_used_where_there_is_one():
    assert groups(ceilometer([100] * 60, cbh_sor=160)) == "OVC005"


def test_fog_gives_vertical_visibility():
    assert groups(ceilometer([0] * 60, Flag.FOG, vertical_visibility=95)) == "VV003"


@pytest.mark.parametrize(
    "one",
    [
        ceilometer(NONE * 60, Flag.INSTRUMENT_ALARM),
        ceilometer(NONE * 60, Flag.NO_SIGNAL),
        ceilometer(NONE * 60, Flag.OBSCURED),
        ceilometer(NONE * 60, [0] * 45 + [Flag.OBSCURED] * 15),
        ceilometer(NONE * 60, Flag.DIRTY_WINDOW),
        ceilometer(NONE * 60, Flag.PRECIPITATION),
        ceilometer(NONE * 20, first=40),
        ceilometer(NONE * 35),
    ],
    ids=[
        "alarm",
        "standby",
        "obscured",
        "obscured now",
        "window",
        "rain",
        "too few",
        "none recent",
    ],
)
def test_missing_or_alarmed_data_are_never_a_clear_sky(one):
    assert groups(one) == "//////"


def test_aerodrome_pools_its_ceilometers_and_leaves_out_a_broken_one():
    clear, cloudy = ceilometer(NONE * 60), ceilometer([400] * 60)
    assert groups(clear, cloudy) == "SCT013"
    assert groups(ceilometer(NONE * 60, Flag.INSTRUMENT_ALARM), cloudy) == "OVC013"


@settings(max_examples=20)
@given(st.integers(6, 120), st.floats(0, 1), st.floats(0, 3600), st.floats(0, 70), st.randoms())
def test_shortcut_says_what_ampycloud_would(count, cover, base, depth, random):
    metres = [
        base + depth * random.random() if random.random() < cover else np.nan for _ in range(count)
    ]
    seen = [metar.hits(*ceilometer(metres, first=60 - count))]
    assert metar.layers(seen, END, 10_000) == metar.by_ampycloud(seen, END, 10_000)


def ragged_sky(seed):
    """One to three decks at about the distances where ampycloud parts or joins them."""
    random = np.random.default_rng(seed)
    decks = random.choice([150, 900, 2900]) + np.cumsum(random.uniform(30, 330, 1 + seed % 3))
    spread, cover = random.choice([5, 20, 60]), random.uniform(0.4, 1.2)
    metres = random.normal(random.choice(decks, (1 + seed % 2, random.integers(10, 61))), spread)
    metres[random.random(metres.shape) > cover] = np.nan
    return [metar.hits(*ceilometer(own, first=60 - len(own))) for own in metres]


@pytest.mark.slow
def test_stages_that_are_left_out_would_have_changed_nothing(monkeypatch):
    in_stages, last_stages = metar._in_stages, set()

    def beside_whole_run(chunk):
        whole = ampycloud.run(chunk.data, prms=chunk.prms).metar_msg()
        assert in_stages(chunk) == whole
        last_stages.add((chunk.groups is not None) + (chunk.layers is not None))

    monkeypatch.setattr(metar, "_in_stages", beside_whole_run)
    for seed in range(15):
        metar.by_ampycloud(ragged_sky(seed), END, 20_000)
    assert last_stages == {0, 1, 2}


def test_command_takes_files_of_the_same_time_as_one_aerodrome(tmp_path):
    write_cl31(simulated(CL31, "stratus", cloud_base=400, variability=0), tmp_path / "a.dat")
    write_cl31(simulated(CL31), tmp_path / "b.dat")
    alone = ceilonet("metar", tmp_path / "a.dat", tmp_path / "a.dat").stdout.splitlines()
    assert [line[:26] for line in alone] == [
        f"2024-06-15T{t}:00Z OVC01" for t in ("10:30", "11:00")
    ]
    both = json.loads(ceilonet("metar", *tmp_path.glob("*.dat"), "--json").stdout)
    assert [row["metar"][:3] for row in both] == ["SCT", "SCT"]


def test_command_says_which_extra_is_missing():
    code = "import sys; sys.modules['ampycloud'] = None; from ceilonet.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "metar", "x"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (2, f"error: {metar.MISSING_EXTRA}\n")


def test_command_allows_for_the_detectors_steps_as_process_does(tmp_path):
    lidar = replace(CHM15K, constant=1.739e10, overlap_m=90)
    thin = {"cloud_base": 2000, "cloud_extinction": 0.002, "cloud_depth": 90, "cloud_ramp": 20}
    sim = simulated(lidar, "stratus", "2024-06-15T20:00:00", variability=0, **thin)
    coded = np.arange(120) >= 40
    gain = np.where(coded, 0.1, 1)
    write_old_chm15kx(sim, tmp_path / "old.nc", np.full(120, 140), gain, coded * (1 << 18))
    rows = json.loads(ceilonet("metar", tmp_path / "old.nc", "--json").stdout)
    assert [row["metar"] for row in rows] == ["OVC065"] * 2


def test_earlier_report_stands_only_while_all_that_it_rests_on_is_the_same():
    seen = ceilometer([425] * 60)
    earlier = [replace(one, groups="as before") for one in metar.reports([seen])]

    def again(*ceilometers):
        return [one.groups for one in metar.reports(ceilometers, earlier)]

    assert again((seen[0], [replace(SOURCE, constant=2 * SOURCE.constant)])) == ["as before"]
    assert again(ceilometer([460] * 60)) == ["OVC015"]
    assert again(ceilometer([425] * 59)) == again(seen, seen) == ["OVC013"]
    assert again(ceilometer([425] * 60, first=60)) == ["OVC013"]
    assert again(ceilometer([425] * 60, Flag.INSTRUMENT_ALARM)) == ["//////"]
    higher = ceilometer([2500] * 60)
    earlier = metar.reports([higher])
    low_limit = sources.nominal(SOURCE.setup, Station(overrides={"metar_height": 1500}))
    assert (again(higher), again((higher[0], [low_limit]))) == (["OVC082"], ["NSC"])
