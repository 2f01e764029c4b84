import gzip
import os
from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import ceilonet
from ceilonet.model.errors import ReadError
from ceilonet.readers import base
from ceilonet.readers.files import decode
from ceilonet.simulation import CHM15K, write_chm15k
from tests.support import simulated

SIM = simulated(replace(CHM15K, gates=100), "stratus", hours=0.1)
RANGES = np.arange(1, 4) * 100.0
SINCE_1970 = {"units": "seconds since 1970-01-01"}


@pytest.fixture
def native(tmp_path):
    write_chm15k(SIM, tmp_path / "native.nc")
    return tmp_path / "native.nc"


def read_made(tmp_path, variables, **attributes):
    variables.setdefault("time", ("time", [1.7e9, 1.7e9 + 30], SINCE_1970))
    xr.Dataset(variables, attrs=attributes).to_netcdf(tmp_path / "made")
    return ceilonet.read(tmp_path / "made")


def test_chm15k_round_trip_removes_the_height_offset(native):
    data = ceilonet.read(native)
    np.testing.assert_array_equal(data["signal"], SIM.signal)
    np.testing.assert_array_equal(data["time"], SIM.time)
    np.testing.assert_allclose(data["cbh_firmware"], SIM.cloud_base, atol=16)
    assert (data.model, data.nominal_constant, data.latitude) == ("CHM15k", 3e11, 50)


def test_service_code_is_named_and_reaches_the_flags(native):
    with netCDF4.Dataset(native, "a") as file:
        file["error_ext"][0] = 1 << 11 | 1 << 17
        file["error_ext"][1] = -(2**31)
    data = ceilonet.read(native)
    assert data["alarms"].values[:2].tolist() == ["laser_trigger", ""]
    assert data["warnings"].values[:2].tolist() == ["window_dirty", "clock"]
    products = ceilonet.process(data)
    assert (products["cbh_flags"].values[:2] & 128).tolist() == [128, 0]
    assert (products["mlh_flags"].values & 128).tolist() == [128, 0]


def test_change_of_interval_is_a_change_of_setup(native):
    with netCDF4.Dataset(native, "a") as file:
        file["average_time"][8:] = 15_000
    assert [(len(b), b.setup.duration) for b in decode(native.read_bytes()).blocks] == [
        (8, 30),
        (4, 15),
    ]


@given(st.floats(0, 1))
def test_half_written_file_gives_its_complete_records_only(native, share):
    data = native.read_bytes()
    try:
        reading = decode(data[: int(share * len(data))])
    except ReadError as error:
        assert "cut short" in error.cause or share * len(data) < 4  # noqa: PT017
        return
    assert reading.profiles + reading.rejected.total() == (len(SIM) if reading.format else 0)
    assert reading.format or share * len(data) < 4
    for block in reading.blocks:
        np.testing.assert_array_equal(block.signal, SIM.signal[: len(block)])


def test_all_but_the_last_record_survive_a_missing_tail(native):
    assert decode(native.read_bytes()[:-4]).profiles == len(SIM) - 1


@given(st.floats(0.5, 0.999), st.binary(min_size=1, max_size=200))
def test_damaged_data_never_crash_the_chain(native, tmp_path, share, junk):
    data = bytearray(native.read_bytes())
    at = int(share * len(data))
    data[at : at + len(junk)] = junk
    (tmp_path / "damaged").unlink(missing_ok=True)
    (tmp_path / "damaged").write_bytes(data)
    try:
        profiles = ceilonet.read(tmp_path / "damaged")
    except ReadError:
        return
    assert ceilonet.process(profiles).sizes["profile_time"] == profiles.sizes["time"]


def test_old_firmware_is_brought_to_one_sensitivity(tmp_path):
    data = read_made(
        tmp_path,
        {
            "beta_raw": (("time", "range"), np.array([[10.0] * 3, [10 / 1.238] * 3])),
            "stddev": ("time", [0.002, 0.002]),
            "NN1": ("time", np.array([140, 145], "i2")),
            "temp_int": ("time", np.array([2931, 2931], "i2")),
            "range": ("range", np.full(3, np.nan)),
            "range_gate": 100.0,
        },
        software_version=np.int16(536),
    )
    np.testing.assert_allclose(data["signal"], [0.02 * RANGES**2] * 2, rtol=1e-6)
    assert data["detector_step"].values.tolist() == [140, 145]


def test_current_firmware_ignores_the_detector_step_and_chm8k_is_told_by_wavelength(tmp_path):
    data = read_made(
        tmp_path,
        {
            "beta_att": (("time", "range"), np.full((2, 3), 3.2e-6)),
            "nn1": ("time", [3700, 3900]),
            "range": ("range", RANGES),
            "range_gate": 100.0,
            "wavelength": 905.0,
        },
        software_version="17.05.1 2.13 0.241 0",
    )
    assert data.model == "CHM8k"
    np.testing.assert_allclose(data["signal"], 1e6, rtol=1e-6)


def test_eprofile_l2_with_swapped_dimensions(tmp_path):
    data = read_made(
        tmp_path,
        {
            "time": ("time", [19000.5, 19000.5 + 300 / 86400], {"units": "days since 1970-01-01"}),
            "attenuated_backscatter_0": (("altitude", "time"), [[1.0, 2.0]] * 3),
            "altitude": ("altitude", RANGES + 500),
            "station_altitude": 500.0,
            "calibration_constant_0": ("time", [5e11, 5e11]),
        },
        instrument_type="CHM15k",
    )
    assert data.nominal_constant == 5e11
    np.testing.assert_array_equal(data["range"], RANGES)
    np.testing.assert_allclose(data["signal"][:, 0], [5e5, 1e6], rtol=1e-6)


def test_arm(tmp_path):
    data = read_made(
        tmp_path,
        {
            "time": ("time", [0.0, 16.0], {"units": "seconds since 2022-06-01 00:00:00 0:00"}),
            "backscatter": (("time", "range"), [[20.0, -9999, 1], [-2147483648.0] * 3]),
            "range": ("range", RANGES),
            "first_cbh": ("time", [1000.0, -9999]),
            "tilt_angle": ("time", [12.0, 12.0]),
        },
        ceilometer_model="Vaisala Ceilometer CL31",
    )
    np.testing.assert_allclose(
        data["signal"] / 1e8, [[2e-6, np.nan, 1e-7], [np.nan] * 3], rtol=1e-6
    )
    np.testing.assert_allclose(data["cbh_firmware"], [978.1, np.nan], atol=0.1)
    assert data["time"][1] == np.datetime64("2022-06-01T00:00:16")


def test_what_cannot_be_read_names_the_file_and_the_cause(tmp_path):
    xr.Dataset({"wind": ("x", [1.0])}).to_netcdf(tmp_path / "wind.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "wind.nc").read_bytes()[:900])
    (tmp_path / "empty").touch()
    (tmp_path / "bad.gz").write_bytes(b"\x1f\x8b" + bytes(50))
    os.mkfifo(tmp_path / "pipe")
    with (tmp_path / "huge").open("wb") as sparse:
        sparse.truncate(base.MAX_BYTES + 1)
    for name, cause in {
        "wind.nc": "no known ceilometer format",
        "cut.nc": "cut short or damaged",
        "empty": "no records",
        "bad.gz": "gzip file is damaged",
        "pipe": "not a regular file",
        "huge": "exceed the limit",
        "absent": "No such file",
    }.items():
        with pytest.raises(ReadError, match=f"{name}: .*{cause}"):
            ceilonet.read(tmp_path / name)


@pytest.mark.parametrize(("records", "gates"), [(2, 20_000), (900_000, 16_000), (10**9, 100)])
def test_declared_size_past_the_limits_is_refused_unread(tmp_path, records, gates):
    with netCDF4.Dataset(tmp_path / "bomb", "w") as file:
        for name, length in (("time", records), ("range", gates)):
            file.createDimension(name, length)
            file.createVariable(name, "f8", name, zlib=True)
        file["time"].units, file["range"].units = SINCE_1970["units"], "m"
        file.createVariable("rcs_0", "f4", ("time", "range"), zlib=True)
        file.instrument_type = "CL31"
    with pytest.raises(ReadError, match="exceed the limit"):
        ceilonet.read(tmp_path / "bomb")


def test_unpacked_size_is_limited(monkeypatch):
    monkeypatch.setattr(base, "MAX_BYTES", 10**6)
    with pytest.raises(ReadError, match="unpacked, it exceeds"):
        decode(gzip.compress(bytes(10**6 + 1)))
