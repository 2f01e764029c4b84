"""METAR cloud groups."""

import json
import subprocess
import sys
import warnings
from dataclasses import replace
from unittest.mock import patch

import ampycloud
import numpy as np
import pandas as pd
import pytest
from ampycloud.core import CeiloChunk
from hypothesis import given, settings
from hypothesis import strategies as st

from ceilonet.model.configuration.station import Station
from ceilonet.model.flags import Flag
from ceilonet.model.products import CloudBases
from ceilonet.retrieval import sources
from ceilonet.retrieval.clouds import layering, metar, speci
from ceilonet.simulation import CHM15K, CL31, write_cl31, write_old_chm15kx
from ceilonet.simulation.formats.cl31 import checksum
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


@pytest.mark.parametrize(
    ("one", "expected", "ceiling"),
    [
        (ceilometer([0] * 60, Flag.FOG, vertical_visibility=95), "VV003", 95),
        (ceilometer([0] * 60, Flag.FOG, vertical_visibility=609), "VV019", 609),
        (ceilometer([0] * 60, Flag.FOG, vertical_visibility=700, cbh_sor=650), "OVC021", 650),
        (ceilometer([0] * 60, Flag.FOG), "VV///", None),
        (ceilometer(NONE * 60, Flag.OBSCURED | Flag.PRECIPITATION), "VV///", None),
        (ceilometer([0] * 60, Flag.FOG | Flag.THIN_CLOUD), "OVC000", 0),
    ],
)
def test_vertical_visibility_up_to_2000_ft(one, expected, ceiling):
    (report,) = metar.reports([one])
    assert (report.groups, report.ceiling, report.total_oktas) == (expected, ceiling, 8)


@pytest.mark.parametrize(
    ("metres", "numbers"),
    [
        (NONE * 60, (None, 0, (), ())),
        ([6000] * 60, (None, 8, (), ())),
        ([300, 1500, 1500, 1500, 1500, 1500] * 10, (1500, 8, (300, 1500), (1, 7))),
        (NONE * 10, (None, None, None, None)),
    ],
)
def test_report_as_numbers(metres, numbers):
    (report,) = metar.reports([ceilometer(metres)])
    assert (report.ceiling, report.total_oktas, report.bases, report.oktas) == numbers


def test_cloud_type_can_be_marked_as_not_observed():
    source = sources.nominal(SOURCE.setup, Station(overrides={"metar_cloud_type": True}))
    layered, clear = ceilometer([300, 1500, 1500, 1500] * 15)[0], ceilometer(NONE * 60)[0]
    assert (groups((layered, [source])), groups((clear, [source]))) == (
        "FEW009/// BKN049///",
        "NCD",
    )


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
        ceilometer([2450], first=59),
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
        "one cloudy profile",
    ],
)
def test_missing_or_alarmed_data_are_never_a_clear_sky(one):
    assert groups(one) == "//////"


def test_aerodrome_pools_its_ceilometers_and_leaves_out_a_broken_one():
    clear, cloudy = ceilometer(NONE * 60), ceilometer([400] * 60)
    assert groups(clear, cloudy) == "SCT013"
    assert groups(ceilometer(NONE * 60, Flag.INSTRUMENT_ALARM), cloudy) == "OVC013"


def random_sky(seed):
    """Return the bases (ceilometer, profile) in m of decks that may touch, with clear gaps."""
    random = np.random.default_rng(seed)
    decks = random.choice([60, 300, 900, 2000]) + np.cumsum(random.uniform(30, 330, 1 + seed % 4))
    shape = random.integers(1, 5), random.integers(10, 61)
    metres = random.normal(random.choice(decks, shape), random.choice([5, 20, 60])).clip(20, 3000)
    metres[random.random(shape) > random.uniform(0.4, 1.4)] = np.nan
    return metres


@pytest.mark.parametrize(
    ("method", "seeds"),
    [
        (layering.by_density, 300),
        (layering.by_ampycloud, 8),
        pytest.param(layering.by_ampycloud, 100, marks=pytest.mark.slow),
    ],
)
def test_five_eighths_of_the_profiles_make_a_ceiling_whatever_the_layers(method, seeds):
    checked = 0
    for metres in map(random_sky, range(seeds)):
        each = [ceilometer(own, first=60 - len(own)) for own in metres]
        (report,) = metar.reports(each, method=method)
        heights = np.sort(metres.ravel())
        if np.isfinite(limit := heights[int(np.ceil(5 / 8 * metres.size)) - 1]):
            checked += 1
            assert heights[0] - 0.1 <= report.ceiling <= limit + 0.1
            assert "BKN" in report.groups or "OVC" in report.groups
        if report.oktas:
            assert all(n > 2 * place for place, n in enumerate(report.oktas))
            assert list(report.bases) == sorted(report.bases)
            assert max(report.oktas) <= report.total_oktas
    assert checked >= seeds / 2


@pytest.mark.slow
def test_layers_are_ampyclouds_unless_those_leave_the_ceiling_too_high_or_a_deck_broken():
    # ampycloud fails on the text type that pandas chooses where pyarrow is installed.
    same, plain = 0, {"ceilo": pd.StringDtype("python")}
    for metres in map(random_sky, range(40)):
        feet = metres.reshape(-1, 1) / 0.3048
        name, row = np.divmod(np.arange(len(feet)), metres.shape[1])
        found = np.isfinite(feet[:, 0]).astype(int)
        table = {"ceilo": pd.array(name.astype(str), "string"), "dt": -30.0 * row}
        table |= {"height": feet[:, 0], "type": found}
        limits = {"MAX_HITS_OKTA0": min(len(feet) // 20, 3), "MAX_HOLES_OKTA8": len(feet) // 60}
        with warnings.catch_warnings(action="ignore"), patch.dict(CeiloChunk.DATA_COLS, plain):
            theirs = ampycloud.run(pd.DataFrame(table), prms=limits).layers.query("significant")
        labels = layering.by_ampycloud(feet, -30.0 * row, name)
        ours = metar.layers(feet, labels, np.ones(len(feet), bool), np.nan, np.inf)
        np.testing.assert_allclose([one.base for one in ours], theirs["height_base"][: len(ours)])
        for layer, oktas in zip(ours, theirs["okta"], strict=False):
            assert layer.oktas == oktas or (layer.oktas == 8 and oktas >= 5)
        same += [layer.oktas for layer in ours] == theirs["okta"].tolist()
    assert same >= 35


@settings(max_examples=50)
@given(st.lists(st.sampled_from([20, 100, 400, np.inf, np.nan]), max_size=90), st.integers(0, 90))
def test_speci_depends_on_no_more_than_its_memory(ceilings, cut):
    time, ceilings = END + 60 * np.arange(len(ceilings)), np.array(ceilings, float)
    whole, part = (speci.due(time[n:], ceilings[n:], [200, 500, 1500]) for n in (0, cut))
    assert part[speci.MEMORY // 60 :].tolist() == whole[cut + speci.MEMORY // 60 :].tolist()


@pytest.mark.parametrize(
    ("metres", "minutes"),
    [
        ([np.inf] * 5 + [100] * 20, [5]),
        ([100] * 5 + [np.inf] * 20, [15]),
        ([100] * 5 + [np.inf] * 9 + [100] * 11, []),
        ([160, 150] * 12, [1]),
        ([160] * 5 + [152.4] * 20, []),
        ([np.inf] * 5 + NONE * 15 + [100] * 5, [20]),
        (NONE * 5 + [100] * 20, []),
    ],
    ids=["worse", "better", "briefly better", "wavering", "at a limit", "after a gap", "start"],
)
def test_speci_comes_at_once_for_a_deterioration_and_later_for_an_improvement(metres, minutes):
    due = speci.due(END + 60 * np.arange(len(metres)), np.array(metres), [200, 500, 1500])
    assert np.flatnonzero(due).tolist() == minutes


def test_genevas_four_ceilometers_are_all_used(samples):
    files = (samples / f"weather/geneva_{number}.dat" for number in range(4))
    (row,) = json.loads(ceilonet("metar", *files, "--json").stdout)
    assert (row["time"], row["oktas"]) == ("2021-09-19T12:00:00Z", [8])
    assert row["ceiling_m"] / 0.3048 == pytest.approx(3200, abs=300)


def test_messages_without_a_profile_keep_their_ceilometers_and_upper_bases(tmp_path):
    """The logs have the same time stamps and the same first message, and look like rivals."""
    for name, cloudy in (("a", "20 01000 04000 /////"), ("b", "10 04000 ///// /////")):
        with (tmp_path / f"{name}.dat").open("wb") as log:
            for number in range(60):
                line = cloudy if number % 3 else "10 04000 ///// /////"
                message = f"CL010015\x02\r\n{line} 000000000000\r\n\x03".encode()
                stamp = str(END - 1770 + 30 * number).replace("T", " ").encode()
                log.write(b"-%b\r\n\x01%b%04x\x04\r\n" % (stamp, message, checksum(message)))
    assert ceilonet("metar", *tmp_path.glob("*.dat")).stdout == f"{END}Z SCT010 OVC040\n"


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
    assert (done.returncode, done.stderr) == (2, f"error: {layering.MISSING_EXTRA}\n")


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
