"""BUFR messages, as pdbufr decodes them."""

import shutil
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ceilonet.cli.network.config import check
from ceilonet.config.keys import StationIds
from ceilonet.model.errors import CeilonetError
from ceilonet.model.flags import Flag
from ceilonet.outputs import bufr, eprofile, extras
from ceilonet.simulation import CHM15K, CL31, write_chm15k, write_cl31
from tests.outputs.decoded import compare, decode, profile, time_of
from tests.support import retrieve, simulated

SHORT = replace(CHM15K, gates=200)
IDS = StationIds("0-20000-0-06610", "B", 215)


@pytest.fixture(scope="module")
def interval():
    return list(eprofile.by_interval(retrieve(simulated(SHORT, hours=0.25))))[1]


@pytest.fixture
def coded(tmp_path):
    def decoded(interval, ids=IDS, **setup):
        source = replace(interval.sources[0], setup=replace(interval.sources[0].setup, **setup))
        content = bufr.message(replace(interval, sources=[source]), "a", ids)
        bufr.write([content], tmp_path / "a.bufr")
        return decode(tmp_path / "a.bufr").iloc[0]

    return decoded


def with_values(interval, **columns):
    return replace(interval, intervals=replace(interval.intervals, **columns))


def test_header_names_the_station_the_time_and_the_instrument(coded, interval):
    message = coded(interval, longitude=350.0)
    expected = {
        "wigosIdentifierSeries": 0,
        "wigosIssuerOfIdentifier": 20000,
        "wigosIssueNumber": 0,
        "wigosLocalIdentifierCharacter": "06610",
        "blockNumber": 6,
        "stationNumber": 610,
        "heightOfStationGroundAboveMeanSeaLevel": 100,
        "observingPlatformManufacturerModel": "CHM15k",
        "uniqueIdentifierForProfile": "B151010",
        "timePeriod": -5,
        "height": 115,
        "cloudCoverTotal": 0,
        "verticalSignificanceSurfaceObservations": 20,
    }
    assert {key: message[f"#1#{key}"] for key in expected} == expected
    assert (message["#1#latitude"], message["#9#longitude"]) == pytest.approx((50, -10))
    assert 299_792_458 / message["#1#meanFrequency"] == pytest.approx(1064e-9, rel=1e-4)
    assert time_of(message).isoformat() == "2024-06-15T10:10:00+00:00"
    assert message["bufrHeaderCentre"] == 215
    # Section 3 ends with one descriptor, which has the fields F, X and Y.
    assert bytes([3 << 6 | 9, 26]) == bufr.message(interval, "a", IDS)[37:39]
    assert (message["typicalDate"], message["typicalTime"]) == ("20240615", "101000")


def test_what_is_not_known_is_missing(coded, interval):
    coded(interval)  # Nothing of an earlier message may remain in the next.
    depolarised = with_values(interval, depolarisation=0 * interval.intervals.depolarisation + 0.2)
    nowhere = dict.fromkeys(("latitude", "longitude", "altitude"))
    message = coded(depolarised, StationIds("0-756-4-EERLCL61"), **nowhere)
    for key in ("latitude", "height", "blockNumber", "particleDepolarizationRatio1", "cloudType"):
        assert pd.isna(message[f"#1#{key}"]), key
    assert message["bufrHeaderCentre"] == 65535
    # The lowest level lies below the overlap, and has neither particle backscatter nor a ratio.
    assert np.isnan(profile(message, "particleLidarRatio1", 20)).tolist()[::19] == [True, False]
    assert profile(message, "qualityInformation", 20).tolist()[::19] == [1, 0]


def test_values_beyond_the_format_are_missing_and_not_clipped(coded, interval):
    beta = interval.intervals.attenuated_backscatter.copy()
    beta[0, 10:16] = 5.2e-3, 5.3e-3, -5.2e-3, -5.3e-3, np.inf, -1e-8
    message = coded(with_values(interval, attenuated_backscatter=beta))
    found = profile(message, "attenuatedBackscatter1", 16)[10:]
    np.testing.assert_allclose(found, [5.2e-3, np.nan, -5.2e-3, np.nan, np.nan, -1e-8])


@pytest.mark.parametrize(
    ("flag", "oktas"),
    [
        (Flag.OBSCURED, 9),
        (Flag.INSTRUMENT_ALARM, np.nan),
        (Flag.DIRTY_WINDOW, np.nan),
        (Flag.DIRECT_SUN, np.nan),
        (Flag.PRECIPITATION, np.nan),
    ],
)
def test_an_unseen_sky_is_not_reported_as_clear(coded, interval, flag, oktas):
    unseen = with_values(interval, mlh_flags=interval.intervals.mlh_flags | flag)
    message = coded(unseen)
    for key in ("cloudCoverTotal", "cloudAmount", "verticalSignificanceSurfaceObservations"):
        assert pd.isna(message[f"#1#{key}"]), key
    np.testing.assert_equal(eprofile.layout(IDS).variables(unseen)["cloud_amount"].values, [oktas])


def test_a_message_without_a_profile_has_no_levels(coded, interval):
    message = coded(replace(interval, intervals=interval.intervals.with_levels(0)))
    assert "#1#height" not in message
    assert message["#1#latitude"] == pytest.approx(50)


def test_what_the_format_cannot_say_is_an_error(interval, monkeypatch):
    with pytest.raises(CeilonetError, match="at most 14-65534-65534"):
        bufr.message(interval, "a", StationIds("0-70000-0-1"))
    odd = interval.sources[0].settings.model_copy(update={"interval": 150})
    with pytest.raises(CeilonetError, match="whole minutes, not 150 s"):
        bufr.message(
            replace(interval, sources=[replace(interval.sources[0], settings=odd)]), "a", IDS
        )
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(CeilonetError, match="install ceilonet with the extra 'bufr'"):
        extras.require("eccodes", "bufr")


def test_config_check_warns_if_realtime_bufr_cannot_be_written(tmp_path, monkeypatch, capsys):
    def warnings(kind, interval=300):
        (path := tmp_path / "c.toml").write_text(f"""
            realtime = {{ folder = "out", formats = ["{kind}"] }}
            retrieval.interval = {interval}
            stations.a = {{ inbox = "a", wigos_station_id = "{IDS.wigos_station_id}" }}""")
        check(path)
        return capsys.readouterr().err

    (tmp_path / "a").mkdir()
    assert warnings("bufr") == ""
    assert "whole minutes, but 'a' has 150 s" in warnings("bufr", 150)
    monkeypatch.setitem(sys.modules, "eccodes", None)
    assert "realtime.formats: eccodes cannot be imported" in warnings("bufr")
    assert warnings("l2", 150) == ""


def test_a_station_without_a_wigos_identifier_is_named(filled, tmp_path):
    done = filled.command("export", "--station", "a", "-o", tmp_path / "a.bufr", status=2)
    assert "WIGOS identifier: give 'a' a wigos_station_id" in done.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_simulated_stations_equal_the_views(network, tmp_path):
    place = {"latitude": 50.0, "longitude": 10.0, "altitude": 100.4}
    network.configure({n: place | {"wigos_station_id": f"0-20000-0-{n}"} for n in "abc"})
    write_chm15k(simulated(SHORT, "cumulus", "2024-06-15T13:00:00", 0.5), network.inbox() / "a.nc")
    write_cl31(simulated(CL31, "stratus", "2024-06-15T13:30:00", 0.25), network.inbox() / "b.dat")
    write_cl31(simulated(CL31, "fog", hours=0.25), network.inbox("b") / "b.dat")
    network.once()
    network.command("export", "--station", "a", "--format", "bufr", "-o", a := tmp_path / "a.bin")
    found = compare(network, "a", a)
    assert found["cloudCoverTotal"][0] == 9
    assert all(count >= 3 for count, _ in found.values())
    network.command("export", "--station", "b", "-o", b := tmp_path / "b.bufr")
    assert compare(network, "b", b)["attenuatedBackscatter1"][0] > 500
    done = network.command("export", "--all", "-o", tmp_path / "all.bufr")
    assert "12 messages" in done.stdout
    assert (tmp_path / "all.bufr").read_bytes() == a.read_bytes() + b.read_bytes()
    # An interval is whole even if the period begins at its end.
    network.command("export", "--station", "a", "--from", "2024-06-15T13:05", "-o", b)
    assert b.read_bytes() == a.read_bytes()


@pytest.mark.slow
def test_a_real_day_equals_the_views(network, samples, tmp_path):
    network.configure({"a": {"wigos_station_id": "0-20000-0-06602"}})
    shutil.copy(samples / "eprofile" / "L2_0-20000-0-06602_A20260220.nc", network.inbox())
    network.once()
    # This hour has rain, in which there is no particle backscatter, and then dry air under cloud.
    span = "--from", "2026-02-20T13:50", "--to", "2026-02-20T14:50"
    network.command("export", *span, "-o", tmp_path / "a.bufr")
    found = compare(network, "a", tmp_path / "a.bufr")
    sql = "SELECT count(attenuated) FROM backscatter WHERE time >= %s AND time < %s"
    assert found["attenuatedBackscatter1"][0] == network.value(sql, span[1], span[3]) > 2000
    assert all(count >= 10 for count, _ in found.values())
