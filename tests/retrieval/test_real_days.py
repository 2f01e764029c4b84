"""The retrievals on the public files. Periods of rain are model-labelled, from the pictures."""

import re
from dataclasses import replace

import numpy as np
import pytest

import ceilonet
from ceilonet.model.flags import Flag
from ceilonet.model.settings import Station
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import read_file
from ceilonet.retrieval import chain
from ceilonet.retrieval.clouds import metar
from ceilonet.retrieval.prepare import noise
from tests import scoreboard
from tests.support import ROOT

DELEMONT = "eprofile/L2_0-20000-0-06602_A20260220.nc"
SION = "eprofile/L2_0-756-4-EERLCL61_A20260414.nc"
WET = Flag.PRECIPITATION | Flag.VIRGA


def published():
    """The two tables of docs/scoreboard.md."""
    for table in re.findall(r"(?:^\|.*\n)+", (ROOT / "docs/scoreboard.md").read_text(), re.M):
        (_, *headings), _, *rows = (line.strip("| ").split(" | ") for line in table.splitlines())
        yield {name: dict(zip(headings, cells, strict=True)) for name, *cells in rows}


def profiles_of(path):
    return max(read_file(path, ReadOptions()).blocks, key=len)


def between(time, start, stop):
    minutes = (time - time[-1].astype("M8[D]")).astype("m8[m]").astype(int) % 1440
    start, stop = (60 * int(clock[:2]) + int(clock[3:]) for clock in (start, stop))
    return (minutes > start) & (minutes <= stop)


def test_cloud_is_no_worse_than_the_scoreboard(samples):
    found, (expected, _) = scoreboard.table(scoreboard.cloud), published()
    assert found.keys() == expected.keys()
    for name, row in expected.items():
        now, slack = found[name], int(row["Profiles"]) // 100
        assert now["Found"] >= int(row["Found"]) - slack, name
        assert now["Called clear"] <= int(row["Called clear"]), name
        assert now["Extra"] <= int(row["Extra"]) + slack, name
        for base in ("`cbh`", "`cbh_sor`"):
            assert row[base] == "-" or abs(now[base]) <= abs(int(row[base])) + 10, name


def test_mixing_height_is_no_worse_than_the_scoreboard(samples):
    found, (_, expected) = scoreboard.table(scoreboard.mixing_height), published()
    assert found.keys() == expected.keys()
    for name, row in expected.items():
        assert found[name]["Found"] >= 0.98 * int(row["Found"]), name
        assert row["RMSE"] == "-" or found[name]["RMSE"] <= 1.03 * int(row["RMSE"]), name


def test_both_methods_see_the_aerosol_top_over_berlin(samples):
    products = scoreboard.products(samples / "chm15k/chm15k_beta-att.nc")
    for method in ("wavelet", "peak"):
        heights = products[f"mlh_{method}_candidates"]
        assert ((heights > 1400) & (heights < 1950)).any("candidate").mean() >= 0.7


def test_wavelet_pick_follows_an_index_that_spreads_over_berlin(samples):
    products = scoreboard.products(path := samples / "chm15k/chm15k_beta-att.nc")
    quality, pick = products["mlh_wavelet_quality"], products["mlh_wavelet"]
    best = products["mlh_wavelet_candidates"].isel(candidate=quality.fillna(-1).argmax("candidate"))
    assert (pick == best).sum() == pick.count() >= 7
    assert np.ptp(np.nanpercentile(quality, (10, 90))) >= 0.1
    published = ceilonet.process(ceilonet.read(path), settings={"preset": "published"})
    for method in ("wavelet", "peak"):
        assert published[f"mlh_{method}_candidates"].notnull().any("candidate").mean() > 0.8


def test_cabauws_morning_stays_under_the_residual_layer(samples):
    products = scoreboard.products(samples / "days/cabauw.nc")
    assert (
        products["mlh"].values[between(products["time"].values, "09:00", "10:40")] < 900
    ).mean() > 0.9


@pytest.mark.parametrize(
    ("pattern", "coverage"),
    [
        ("eprofile/L2*06602*", 0.35),
        ("eprofile/L2*06610*", 0.95),
        ("eprofile/L2*001492*", 0.7),
        ("eprofile/L2*006735*", 0.6),
        ("eprofile/L2*EERL*", 0.6),
        ("days/L2*", 0.55),
        ("days/karlov*", 0.9),
        ("cl31/*P6052309*", 0.9),
        ("ct25k/vaisala*", 0.7),
    ],
)
def test_mixing_layer_is_found_and_cloud_bounds_it(samples, pattern, coverage):
    (path,) = samples.glob(pattern)
    products = scoreboard.products(path)
    assert products["mlh"].notnull().mean() >= coverage
    opaque = products["cbh"].where(products["cbh_flags"] & Flag.THIN_CLOUD == 0).values
    interval = np.searchsorted(products["time"], products["profile_time"])
    for variable in ("mlh", "mlh_wavelet", "mlh_peak"):
        height = products[variable].values
        assert not (height > 4000).any()
        assert not (height[interval] > opaque + 0.01).any()


def test_firmware_reports_cloud_where_the_cs135s_echo_is_level(samples):
    data = ceilonet.read(path := samples / "cs135/C_2014082200.txt")
    missed = (data["cbh_firmware"].values < 4000) & scoreboard.products(path)["cbh"].isnull().values
    disputed = data["signal"].values[missed][:, data["range"].values > 100]
    assert np.median(disputed.max(axis=1)) / data.nominal_constant < 1.5e-5


def test_munich_is_fog(samples):
    products = scoreboard.products(samples / "chm15k/raw_chm15k_lidar.nc")
    assert (products["cbh_flags"] & Flag.FOG).all()
    assert products["mlh"].isnull().all()


@pytest.mark.parametrize("name", [DELEMONT, SION], ids=["Delemont", "Sion"])
@pytest.mark.parametrize("wrong", [10, 3000, 1 / 10, 1 / 3000])
def test_real_overcast_is_not_clear_with_a_wrong_constant(samples, name, wrong):
    profiles = profiles_of(samples / name)
    profiles.records["cloud_layers_firmware"] = np.nan  # the signal alone must tell
    station = Station(calibration_constant=profiles.setup.nominal_constant * wrong)
    clouds = chain.run([profiles], station).clouds
    assert (clouds.cbh_flags & (Flag.CLOUD | Flag.OBSCURED) != 0).mean() >= 0.98
    assert np.isfinite(clouds.cbh).mean() > 0.7
    assert (clouds.cbh_flags & Flag.SUSPECT_CONSTANT).all()


def test_constant_of_the_last_instrument_gives_no_ncd(samples):
    def amounts(constant):
        found = chain.run([profiles_of(samples / DELEMONT)], Station(calibration_constant=constant))
        return [report.groups[:3] for report in metar.reports([(found.clouds, found.sources)])]

    pinned = amounts(3e11)
    assert not {"NCD", "NSC"} & set(pinned)
    assert np.equal(pinned, amounts(1e8)).mean() > 0.9


def test_cs135_that_zeroes_its_noise_has_no_cloud_and_no_layer_top_at_the_zeros(samples):
    products = ceilonet.process(map(ceilonet.read, sorted(samples.glob("untidy/rotated_*"))))
    assert products["clear_height"].count() == products.sizes["profile_time"] >= 89
    assert products["mlh"].isnull().all()


def test_real_clouds_outlast_zeroing(samples):
    kept, false = [], []
    for pattern in ("cl31/*052[13]*", "cl51/*06447*", "chm15k/*beta-att*", "eprofile/L2*001492*"):
        for block in map(profiles_of, samples.glob(pattern)):
            sigma = noise.estimate(block.signal, block.setup.range, block.setup.gate_length)
            zeroed = replace(block, signal=block.signal * (block.signal > 3 * sigma))
            before, after = (chain.run([one], Station()).clouds for one in (block, zeroed))
            kept += np.isfinite(after.cbh[before.cbh_firmware > 600]).tolist()
            false += (np.isfinite(after.cbh) & np.isnan(before.cbh)).tolist()
    assert len(kept) > 500
    assert np.mean(kept) >= 0.9
    assert np.mean(false) < 0.002


def test_sions_drizzle_is_flagged_and_its_dry_hours_are_not(samples):
    products = scoreboard.products(samples / SION)
    time, bits = products["profile_time"].values, products["cbh_flags"].values
    assert (bits[between(time, "06:05", "06:35")] & Flag.PRECIPITATION != 0).mean() >= 0.8
    assert (bits[~between(time, "05:30", "07:00")] & WET != 0).mean() < 0.02


def test_no_mixing_height_in_delemonts_rain(samples):
    products = scoreboard.products(samples / DELEMONT)
    rain = between(products["time"].values, "03:25", "04:55")
    assert rain.sum() == 18
    assert np.isfinite(products["mlh"].values[rain]).mean() < 0.05


@pytest.mark.parametrize("pattern", ["*001492*", "*006735*", "L2*06610*"])
def test_dry_days_and_smoke_are_not_rain(samples, pattern):
    (path,) = samples.glob(f"eprofile/{pattern}")
    assert (scoreboard.products(path)["cbh_flags"] & WET != 0).mean() < 0.02
