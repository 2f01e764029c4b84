"""The retrievals on the public files. Periods of rain are model-labelled, from the pictures."""

from dataclasses import replace

import numpy as np
import pytest

import ceilonet
from ceilonet.model.configuration.station import Station
from ceilonet.model.flags import Flag
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import read_file
from ceilonet.retrieval import chain
from ceilonet.retrieval.clouds import metar
from ceilonet.retrieval.prepare import noise
from tests.retrieval.expected_clouds import CLOUDY_FILES, FILES_WITHOUT_LOW_CLOUD, RANGE_GATE
from tests.retrieval.helpers import cloud_bases, flagged_fraction
from tests.scenarios import scoreboard

ADELBODEN = "eprofile/L2_0-20000-006735_A20210908.nc"
BERLIN = "chm15k/chm15k_beta-att.nc"
KARLOV = "days/karlov_raw.nc"
LINDENBERG = "days/L2_0-20000-0-10393_020230425.nc"
OSLO = "eprofile/L2_0-20000-001492_A20210909.nc"
PAYERNE = "eprofile/L2_0-20000-0-06610_A20260225.nc"
DELEMONT = "eprofile/L2_0-20000-0-06602_A20260220.nc"
SION = "eprofile/L2_0-756-4-EERLCL61_A20260414.nc"
WET = Flag.PRECIPITATION | Flag.VIRGA


def profiles_of(path):
    return max(read_file(path, ReadOptions()).blocks, key=len)


def between(time, start, stop):
    minutes = (time - time[-1].astype("M8[D]")).astype("m8[m]").astype(int) % 1440
    start, stop = (60 * int(clock[:2]) + int(clock[3:]) for clock in (start, stop))
    return (minutes > start) & (minutes <= stop)


@pytest.mark.parametrize("name", CLOUDY_FILES)
def test_cloud_against_the_firmware(samples, name):
    score, expected = scoreboard.cloud(samples / name), CLOUDY_FILES[name]
    assert score["Cloudy"] == expected.cloudy
    # One profile in a hundred may lie at the threshold of detection. A false clear sky may not.
    marginal = score["Profiles"] // 100
    assert score["Found"] >= expected.found - marginal
    assert score["Extra"] <= expected.extra + marginal
    assert score["Called clear"] <= expected.called_clear
    assert abs(score["`cbh`"]) <= abs(expected.cbh) + RANGE_GATE
    if expected.sor_bases:
        # The tolerance of the count is its Poisson standard deviation.
        assert score["With `cbh_sor`"] >= expected.sor_bases - np.sqrt(expected.sor_bases)
        assert abs(score["`cbh_sor`"]) <= abs(expected.cbh_sor) + expected.sor_tolerance


@pytest.mark.parametrize("name", FILES_WITHOUT_LOW_CLOUD)
def test_no_low_cloud_where_the_firmware_has_none(samples, name):
    assert scoreboard.cloud(samples / name) is None
    assert flagged_fraction(scoreboard.products(samples / name)["cbh_flags"], Flag.OBSCURED) == 0


def test_mixing_height_against_stratfinder(samples):
    days = [
        scoreboard.mixing_height(samples / "days/palaiseau_corrected.nc"),
        scoreboard.mixing_height(samples / "days/palaiseau_raw.nc"),
        # At night STRATfinder stays on Cabauw's residual layer.
        scoreboard.mixing_height(samples / "days/cabauw.nc", "day"),
    ]
    assert [score["Heights"] for score in days] == [85, 85, 57]
    # The project requires 88 % within 200 m of STRATfinder, a missing value being a miss.
    assert sum(score["Within 200 m"] for score in days) >= 0.88 * (85 + 85 + 57)
    for score in days:
        # The project requires this coverage and this RMSE of a CHM15k on simulated days.
        assert score["Found"] >= 0.9 * score["Heights"]
        assert score["RMSE"] <= 100
        assert abs(score["Bias"]) <= 30  # One level.


@pytest.mark.parametrize(
    ("name", "heights", "found", "rmse"),
    [("eprofile/L1_0-20000-0-06610_A20260225.nc", 82, 41, 561), (LINDENBERG, 11, 7, 335)],
    ids=["Payerne's firmware", "Lindenberg's forecast"],
)
def test_mixing_height_against_a_rough_reference(samples, name, heights, found, rmse):
    """Neither reference measures the mixing height, so two standard errors are allowed."""
    score = scoreboard.mixing_height(samples / name)
    assert score["Heights"] == heights
    assert score["Found"] >= found - 2 * np.sqrt(found * (1 - found / heights))
    assert score["RMSE"] <= rmse * (1 + 2 / np.sqrt(2 * found))


def test_both_methods_see_the_aerosol_top_over_berlin(samples):
    products = scoreboard.products(samples / BERLIN)
    for method in ("wavelet", "peak"):
        heights = products[f"mlh_{method}_candidates"]
        assert ((heights > 1400) & (heights < 1950)).any("candidate").mean() >= 0.7


def test_wavelet_pick_follows_an_index_that_spreads_over_berlin(samples):
    products = scoreboard.products(path := samples / BERLIN)
    quality, pick = products["mlh_wavelet_quality"], products["mlh_wavelet"]
    best = products["mlh_wavelet_candidates"].isel(candidate=quality.fillna(-1).argmax("candidate"))
    assert (pick == best).sum() == pick.count() >= 7
    assert np.ptp(np.nanpercentile(quality, (10, 90))) >= 0.1
    published = ceilonet.process(ceilonet.read(path), settings={"preset": "published"})
    mostly_clear = published.isel(time=published["cloud_fraction"].values < 0.5)
    assert mostly_clear.sizes["time"] >= 6
    for method in ("wavelet", "peak"):
        assert mostly_clear[f"mlh_{method}_candidates"].notnull().any("candidate").mean() > 0.8


def test_cabauws_morning_stays_under_the_residual_layer(samples):
    products = scoreboard.products(samples / "days/cabauw.nc")
    assert (
        products["mlh"].values[between(products["time"].values, "09:00", "10:40")] < 900
    ).mean() > 0.9


def assert_below_4_km_and_opaque_cloud(products, under_cloud):
    opaque = products["cbh"].where(products["cbh_flags"] & Flag.THIN_CLOUD == 0).values
    interval = np.searchsorted(products["time"], products["profile_time"])
    assert not under_cloud or np.isfinite(products["mlh"].values[interval] - opaque).any()
    for variable in ("mlh", "mlh_wavelet", "mlh_peak"):
        height = products[variable].values
        assert not (height > 4000).any()
        assert not (height[interval] > opaque + 0.01).any()


@pytest.mark.parametrize(
    ("name", "coverage"),
    [
        (DELEMONT, 0.49),
        (PAYERNE, 0.99),
        (OSLO, 0.73),
        (ADELBODEN, 0.65),
        (SION, 0.77),
        (LINDENBERG, 0.67),
        (KARLOV, 0.92),
    ],
)
def test_mixing_layer_is_found_over_a_day(samples, name, coverage):
    products = scoreboard.products(samples / name)
    # Heights are given or withheld for about an hour at a time, so the tolerance is the binomial
    # standard error of as many trials as the file has hours.
    tolerance = np.sqrt(coverage * (1 - coverage) / (products.sizes["time"] / 12))
    assert products["mlh"].notnull().mean() >= coverage - tolerance


@pytest.mark.parametrize("name", [DELEMONT, PAYERNE, OSLO, ADELBODEN, SION, LINDENBERG, KARLOV])
def test_cloud_bounds_the_mixing_layer_over_a_day(samples, name):
    products = scoreboard.products(samples / name)
    assert products["mlh"].notnull().any()
    assert_below_4_km_and_opaque_cloud(products, under_cloud=name not in (PAYERNE, KARLOV))


@pytest.mark.parametrize(
    ("name", "heights"),
    [("cl31/ceilometer_20160523100012_P6052309.DAT", 12), ("ct25k/vaisala_ct25k_01.DAT", 12)],
)
def test_mixing_layer_is_found_in_a_cloudy_hour_and_cloud_bounds_it(samples, name, heights):
    products = scoreboard.products(samples / name)
    assert products["mlh"].count() >= heights - 3  # The reach of the running average.
    assert_below_4_km_and_opaque_cloud(products, under_cloud=True)


@pytest.mark.parametrize(
    ("name", "start", "stop"),
    [(OSLO, "08:00", "23:55"), (ADELBODEN, "01:00", "06:00"), (KARLOV, "00:00", "17:00")],
    ids=["Oslo after the fog", "Adelboden's night", "Karlov until the evening"],
)
def test_mixing_layer_is_followed_through_steady_hours(samples, name, start, stop):
    products = scoreboard.products(samples / name)
    height = products["mlh"].values[between(products["time"].values, start, stop)]
    assert np.isfinite(height).mean() >= 0.9  # The requirement wherever a layer can be seen.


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
    clouds = cloud_bases(profiles, profiles.setup.nominal_constant * wrong)
    assert (clouds.cbh_flags & (Flag.CLOUD | Flag.OBSCURED) != 0).mean() >= 0.98
    assert np.isfinite(clouds.cbh).mean() > 0.7
    assert (clouds.cbh_flags & Flag.SUSPECT_CONSTANT).all()


@pytest.mark.slow
def test_constant_of_the_last_instrument_gives_no_ncd(samples):
    def amounts(constant):
        found = chain.run([profiles_of(samples / DELEMONT)], Station(calibration_constant=constant))
        return [report.groups[:3] for report in metar.reports([(found.clouds, found.sources)])]

    pinned = amounts(3e11)
    assert not {"NCD", "NSC"} & set(pinned)
    assert np.isin(pinned, ("FEW", "SCT", "BKN", "OVC")).mean() > 0.9
    assert np.equal(pinned, amounts(1e8)).mean() > 0.9


def test_cs135_that_zeroes_its_noise_has_no_cloud_and_no_layer_top_at_the_zeros(samples):
    logs = [samples / "untidy/rotated_17.txt", samples / "untidy/rotated_18.txt"]
    products = ceilonet.process(map(ceilonet.read, logs))
    assert products["clear_height"].count() == products.sizes["profile_time"] >= 89
    assert products["mlh"].isnull().all()
    assert (products["mlh_flags"] & Flag.NO_LAYER).all()


def test_real_clouds_outlast_zeroing(samples):
    names = (
        "cl31/ceilometer_20160523005942_c6052300.DAT",
        "cl31/ceilometer_20160523100012_P6052309.DAT",
        "cl31/cl31_0a_z1R5mF3s_v02_20150521_090003_21.asc",
        "cl51/ceilometer-eprofile_20160517120306_06447_A201605171100_cl51.dat",
        BERLIN,
        OSLO,
    )
    kept, false, cloudless = [], [], 0
    for block in (profiles_of(samples / name) for name in names):
        sigma = noise.estimate(block.signal, block.setup.range, block.setup.gate_length)
        zeroed = replace(block, signal=block.signal * (block.signal > 3 * sigma))
        before, after = cloud_bases(block), cloud_bases(zeroed)
        kept += np.isfinite(after.cbh[before.cbh_firmware > 600]).tolist()
        false += (np.isfinite(after.cbh) & np.isnan(before.cbh)).tolist()
        cloudless += np.isnan(before.cbh).sum()
    assert len(kept) > 500
    assert cloudless > 400  # Only these profiles can show a false cloud.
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
    assert flagged_fraction(products["mlh_flags"][rain], Flag.PRECIPITATION | Flag.FOG) > 0.95


@pytest.mark.parametrize("name", [OSLO, ADELBODEN, PAYERNE], ids=["Oslo", "Adelboden", "Payerne"])
def test_dry_days_and_smoke_are_not_rain(samples, name):
    flags = scoreboard.products(samples / name)["cbh_flags"]
    assert flagged_fraction(flags, WET) < 0.02
    assert flagged_fraction(flags, Flag.OBSCURED) < 0.1  # An unseen sky would show no rain either.
