"""Exports and daily files."""

import csv
import json
import os
import stat
import subprocess
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import ceilonet
from ceilonet.config.keys import Daily, StationIds
from ceilonet.model.configuration.station import Station
from ceilonet.outputs import eprofile, netcdf, table
from ceilonet.outputs.plots import quicklook
from ceilonet.outputs.stored import Selection
from ceilonet.retrieval import chain
from ceilonet.simulation import CHM15K, write_chm15k
from ceilonet.store.server import database
from tests import support
from tests.support import HOSTILE

SPAN = ("--station", "a", "--from", "2024-06-15T18:05", "--to", "2024-06-17")
BOUNDS = np.array([300, 0], "m8[s]")
SHORT = {"lidar": replace(CHM15K, gates=200), "step_s": 60}


def header(path):
    with xr.open_dataset(path, decode_cf=False) as file:
        types = {name: type(value) for name, value in file.attrs.items()}
        return types, {k: (v.dims, v.dtype, repr(v.attrs)) for k, v in file.variables.items()}


def test_netcdf_is_the_views_and_passes_the_compliance_checker(filled, tmp_path):
    filled.command("export", *SPAN, "-o", tmp_path / "a.nc")
    found = xr.load_dataset(tmp_path / "a.nc")
    np.testing.assert_array_equal(found["mlh"], filled.column("mlh", "height_m", "a"))
    np.testing.assert_array_equal(found["cbh_sor"], filled.column("cloud_base", "sor_m", "a")[4:])
    stored = filled.column("backscatter", "aerosol", "a", "time, height_m")
    values = found["aerosol_backscatter"].values
    np.testing.assert_array_equal(values[np.isfinite(values)], stored[np.isfinite(stored)])
    assert all(found[name].count() > 10 for name in ("mlh", "cbh_sor", "aerosol_backscatter"))
    assert found.attrs["model"] == "CHM15k, CL31"
    np.testing.assert_array_equal(found["time_bounds"], found["time"].values[:, None] - BOUNDS)
    assert (found.time_coverage_start, found.time_coverage_end, found.geospatial_lat_min) == (
        "2024-06-15T18:00:00Z",
        "2024-06-16T03:00:00Z",
        50,
    )

    # The checker needs seconds for a file, so the one from `process` is compared with the export.
    support.ceilonet("process", filled.inbox() / "a.nc", "-o", tmp_path / "b.nc")
    assert header(tmp_path / "b.nc") == header(tmp_path / "a.nc")
    checker = [Path(sys.executable).with_name("compliance-checker"), "-t", "cf:1.10"]
    done = subprocess.run([*checker, tmp_path / "a.nc"], capture_output=True, text=True)
    assert "All tests passed" in done.stdout, done.stdout


def test_l2_says_when_the_altitude_is_unknown():
    profiles = support.as_profiles(support.simulated(hours=0.25, **SHORT))
    for altitude in (None, 0):
        placed = replace(profiles, setup=replace(profiles.setup, altitude=altitude))
        variables = eprofile._variables(chain.run([placed], Station()))
        assert ("comment" in variables["station_altitude"].attributes) == (altitude is None)


def test_l2_is_read_back(filled):
    folder = filled.folder / "daily" / "a" / "2024"
    ours, back = (
        xr.load_dataset(folder / "a_2024-06-15.nc"),
        ceilonet.read(folder / "a_2024-06-15_L2.nc"),
    )
    assert (back.model, back.latitude) == ("CHM15k", 50)
    np.testing.assert_array_equal(back["time"], ours["time"])
    assert back["signal"].notnull().mean() > 0.9
    np.testing.assert_allclose(back["range"], ours["height"])
    np.testing.assert_allclose(
        back["signal"] / back.nominal_constant, ours["attenuated_backscatter"], rtol=1e-5
    )


def test_daily_l2_has_eprofiles_name_ids_and_flags(network):
    ids = {"wigos_station_id": "0-20000-0-06610", "instrument_id": "B"}
    place = {"latitude": 50.0, "longitude": 10.0, "altitude": 100}
    daily, own = (
        {"folder": "daily", "formats": ["l2"]},
        {"institution": "A service", "licence": "CC0"},
    )
    network.configure({"a": ids | place}, daily=daily, attributes=own)
    write_chm15k(support.simulated(weather="stratus", **SHORT), network.inbox() / "a.nc")
    network.once()
    paths = sorted((network.folder / "daily").rglob("*.nc"))
    assert [p.name for p in paths] == ["L2_0-20000-0-06610_B20240615.nc", "a_2024-06-15_L2.nc"]
    found = xr.load_dataset(paths[0])
    assert (ids | own | {"wmo_id": "06610", "license": "CC0"}).items() <= found.attrs.items()
    assert (found["cbh_uncertainties"].notnull() == found["cloud_base_height"].notnull()).all()
    assert 15 <= found["cbh_uncertainties"].min() <= found["cbh_uncertainties"].max() < 50
    assert (found["latitude"] == 50).all()
    assert (found["longitude"] == 10).all()
    above = found["altitude"] - 100 > found["cloud_base_height"].max("layer")
    assert 0.5 < above.mean() < 1
    assert (found["quality_flag"] == above).all()


@pytest.mark.parametrize(
    "name",
    [
        "eprofile/L2_0-20000-001492_A20210909.nc",
        "eprofile/L2_0-20000-0-06610_A20260225.nc",
        "eprofile/L2_0-756-4-EERLCL61_A20260414.nc",
    ],
)
def test_l2_has_what_real_files_have(filled, samples, name):
    path = filled.folder / "daily" / "a" / "2024" / "a_2024-06-15_L2.nc"
    with netCDF4.Dataset(samples / name) as real, netCDF4.Dataset(path) as ours:
        # These attributes describe the processing at E-PROFILE's hub.
        of_the_hub = {"hermes_history", "NCO", "overlap_function"}
        assert set(real.ncattrs()) - set(ours.ncattrs()) <= of_the_hub
        assert ours.variables.keys() == real.variables.keys()
        for key, variable in real.variables.items():
            assert set(ours[key].dimensions) == set(variable.dimensions), key
            for attribute in {"standard_name", "units"} & set(variable.ncattrs()):
                found, expected = (
                    one.getncattr(attribute).replace("degrees", "degree").removesuffix(".000")
                    for one in (ours[key], variable)
                )
                # The constant's unit is that of the instrument's signal, which is seldom volts.
                assert found == expected or key == "calibration_constant_0", key


def test_daily_files_and_their_folders_follow_the_umask(filled, tmp_path):
    daily = Daily.model_construct(folder=tmp_path / "daily", formats=["nc", "l2", "csv", "png"])
    bounds = np.datetime64("2024-06-15", "s"), np.datetime64("2024-06-16", "s")
    previous = os.umask(0o002)
    try:
        with database.snapshot(database.engine(filled.url)) as connection:
            ids = StationIds("0-20000-0-06610")
            Selection(connection, HOSTILE, bounds, ids=ids).write_daily(daily)
    finally:
        os.umask(previous)
    modes = sorted(stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*"))
    assert modes == [0o664] * 5 + [0o775] * 3


def test_daily_files_stay_in_their_folder(filled):
    files = [path for path in filled.folder.rglob("*") if "_2024-06" in path.name]
    assert len(files) == 3 * 4
    assert {path.parents[2] for path in files} == {filled.folder / "daily"}


def test_csv_from_is_included_and_to_is_not(filled, tmp_path):
    span = ("--from", "2024-06-15T10:10", "--to", "2024-06-15T12:20+02:00")
    filled.command("export", "--station", HOSTILE, *span, "-o", tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()))
    assert [row["time"] for row in rows] == ["2024-06-15T10:10:00Z", "2024-06-15T10:15:00Z"]
    assert rows[0]["station"] == f"'{HOSTILE}"


def test_no_text_is_a_formula_and_numbers_stay_numbers():
    for blank, sign in product(("", " ", "\t", "\r\n", "\u00a0 "), "=+-@\uff1d\uff0b\uff0d\uff20"):
        assert table.cell(text := f"{blank}{sign}A1") == f"'{text}"
    assert [table.cell(text) for text in ("\tA1", "\rA1", "\nA1")] == ["'\tA1", "'\rA1", "'\nA1"]
    for harmless in ("", " ", "a=b", -1.5):
        assert table.cell(harmless) == harmless


def test_empty_span_is_an_error_and_leaves_no_file(filled, tmp_path):
    done = filled.command(
        "export", "--station", "a", "--from", "2020-01-01", "-o", tmp_path / "a.nc", status=1
    )
    assert "no results from 2020-01-01" in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_gaps_stay_gaps(filled):
    path = filled.folder / "daily" / "a" / "2024" / "a_2024-06-16.nc"
    start = np.datetime64("2024-06-16T00:00:00")
    image = quicklook.figure([netcdf.read(path)], start, start + 3 * 3600).axes[0].images[0]
    assert image.get_array().mask.all(axis=0).tolist() == [False] * 12 + [True] * 12 + [False] * 12


def test_change_of_settings_is_stated_and_leaves_no_stripes(network, tmp_path):
    write_chm15k(support.simulated(hours=2, **SHORT), network.inbox() / "a.nc")
    network.once()
    network.configure(retrieval={"interval": 600, "lidar_ratio": 60})
    network.command("reprocess", "--from", "2024-06-15T11:30", "--to", "2024-06-16")
    network.command("export", "-o", tmp_path / "a.nc")
    found = netcdf.read(tmp_path / "a.nc")
    assert json.loads(found.settings_that_vary) == {"interval": [300, 600], "lidar_ratio": [43, 60]}
    assert found["interval_length"].sum() == 7200
    assert found["lidar_ratio"].values[[0, -1]].tolist() == [43, 60]
    start = np.datetime64("2024-06-15T10:00:00")
    image = quicklook.figure([found], start, start + 7200).axes[0].images[0]
    assert not image.get_array().mask.all(axis=0).any()
