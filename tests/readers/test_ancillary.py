"""Soundings and sun photometer files."""

import gzip
import zipfile
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context
from ceilonet.model.errors import ReadError
from ceilonet.model.flags import Flag
from ceilonet.readers import ancillary
from ceilonet.retrieval import chain
from ceilonet.simulation import CL31
from tests.scenarios.ancillary import aeronet, wyoming_csv
from tests.support import as_profiles, per_interval, simulated

NOON = np.datetime64("2024-06-15T12:00:00")
IGRA = """\
#XXM00000001 2024 06 15 00 2315    5 ncdc-gts           500000   100000
21 -9999 100000B  110   150B-9999    50   300    50 
20 -9999  95000 -9999   122B  800 -9999 -9999 -9999 
10 -9999  85000  1467B   55B-9999   100   340   120 
30 -9999  -9999  2000 -9999 -9999 -9999   340   150 
10 -9999  70000  3022B  -46B-9999 -9999   340   200 
"""  # noqa: W291


def test_igra_by_hand():
    (one,) = ancillary.decode(IGRA).soundings
    assert one.time == np.datetime64("2024-06-14T23:15")
    assert one.altitude == pytest.approx([110, 542, 1467, 3022], abs=4)
    assert one.vapour_pressure[:2] == pytest.approx([1226, 0.8 * 1419], rel=0.01)
    assert one.wind_speed[[0, 3]] == pytest.approx([5, 20])


def test_damaged_sounding_costs_itself_alone(tmp_path):
    text = IGRA + IGRA.replace("06 15", "06 16").replace("1467", "14x7") + IGRA[:150]
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.txt", text)
    (tmp_path / "a.gz").write_bytes(gzip.compress(text.encode()))
    for name in ("a.zip", "a.gz"):
        found = ancillary.read(tmp_path / name)
        assert len(found.soundings) == 1
        assert found.rejected == {"damaged sounding": 1, "sounding cut short": 1}


def test_optical_depth_is_carried_to_the_lasers_wavelength():
    found = ancillary.decode(aeronet([NOON], [0.1])).photometry
    assert found.time.tolist() == [NOON.item()]
    assert [found.at(nm * 1e-9)[0] for nm in (1064, 910)] == pytest.approx([0.1, 0.1169], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "records", "first", "place"),
    [
        ("AUM00011035-data.txt.gz", 321, "2015-01-23T11:34", (48.2, 16.4)),
        ("wyoming_BOI_2010120912.csv", 1, "2010-12-09T11:06", (43.6, -116.2)),
        ("wyoming_OUN_1999050400_list.html", 1, "1999-05-04T00:00", (35.2, -97.4)),
        ("20210501_20210531_CCNY.lev15", 1022, "2021-05-01T13:33:36", (40.8, -73.9)),
    ],
)
def test_real_files(samples, name, records, first, place):
    found = ancillary.read(samples / "ancillary" / name)
    assert (found.records, found.rejected.total()) == (records, 0)
    times = [one.time for one in found.soundings] or found.photometry.time
    assert times[0] == np.datetime64(first)
    assert found.distance_warning(*place) is None
    assert "1,1" in found.distance_warning(place[0] + 10.5, place[1])


@given(st.sampled_from([IGRA, wyoming_csv(NOON)[:700], aeronet([NOON] * 2, [0.1] * 2)]), st.data())
def test_damage_gives_an_error_or_sound_levels(text, data):
    at = data.draw(st.integers(0, len(text)))
    damaged = (
        text[:at]
        + data.draw(st.text('-09.,;x \n"', max_size=5))
        + text[at + data.draw(st.integers(0, 30)) :]
    )
    with suppress(ReadError):
        found = ancillary.decode(damaged) or ancillary.Ancillary("")
        assert found.records <= 1
        assert found.records or damaged != text
        assert (found.photometry.at(1064e-9) > 0).all()
        for one in found.soundings:
            assert (np.diff(one.altitude) > 0).all()
            assert np.isfinite(one.pressure * one.temperature).all()


def test_sounding_corrects_water_vapour_and_narrows_the_uncertainty():
    sim = simulated(replace(CL31, noise=0), humidity=1.5e-3, start="2024-06-15T11:00:00")
    station = Station(calibration_constant=CL31.constant, overrides={"constant_uncertainty": 0.02})
    known = Context(soundings=tuple(ancillary.decode(wyoming_csv(NOON, humidity=1.5e-3)).soundings))
    assumed, measured = (chain.run([as_profiles(sim)], station, c).intervals for c in (None, known))
    truth = per_interval(sim.particle_backscatter[:, 90:93].mean(axis=1))
    np.testing.assert_allclose(measured.aerosol_backscatter[:, 30], truth, rtol=0.03)
    assert (assumed.aerosol_backscatter[:, 30] > 1.06 * truth).all()
    assert (measured.aerosol_backscatter_uncertainty < assumed.aerosol_backscatter_uncertainty)[
        :, 30
    ].all()
    guessed = Flag.STANDARD_ATMOSPHERE | Flag.ASSUMED_HUMIDITY
    assert (assumed.aod_flags & guessed == guessed).all()
    assert not (measured.aod_flags & guessed).any()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (aeronet([NOON], [0.1], "1.0"), "not screened for cloud"),
        (aeronet([NOON], [0.1]).replace("\n\n\n", "\n\nDaily Averages,UNITS\n", 1), "averages"),
        (aeronet([NOON], [0.1]).replace("AOD_1640nm", "N[AOD_1640nm]"), "averages"),
    ],
)
def test_photometer_file_that_cannot_calibrate_is_declined(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ReadError, match=f"a.csv: .*{cause}"):
        ancillary.read(tmp_path / "a.csv")


@given(st.permutations(range(6)))
def test_photometers_columns_come_in_any_order(order):
    lines = aeronet([NOON], [0.1]).splitlines()
    lines[-2:] = [",".join(line.split(",")[i] for i in order) for line in lines[-2:]]
    found = ancillary.decode("\n".join(lines)).photometry
    assert (found.time[0], found.at(1064e-9)[0]) == (NOON, pytest.approx(0.1, abs=1e-4))
