"""The ordinary but untidy public files, against values that were worked out independently."""

import json

import numpy as np
import pytest

import ceilonet
from tests.support import SAMPLES
from tests.support import ceilonet as command

TABLE = SAMPLES / "untidy" / "expected.json"
EXPECTED = json.loads(TABLE.read_text()) if TABLE.exists() else {"none": {}}
KEYS = {
    "model_not_in_file.nc": {"model": "CL31"},
    "netcdf_local_time.nc": {"clock_offset": 7200},
    "short_stamp_as_unix.dat": {"stamp_format": "%y%m%d%H%M"},
}
CASES = [
    pytest.param(name, KEYS.get(name, {}) | {"unit_id": unit}, values, id=f"{name} {unit or ''}")
    for name, entry in EXPECTED.items()
    for unit, values in entry.get("units", {None: entry}).items()
]


@pytest.mark.parametrize(("name", "keys", "expected"), CASES)
def test_file_holds_what_is_expected(samples, name, keys, expected):
    data = ceilonet.read(samples / "untidy" / name, **keys)
    time, beta = data["time"].values.astype("M8[s]"), data["signal"].values / data.nominal_constant
    base = float(data["cbh_firmware"].values[0])
    base = base if np.isfinite(base) else None
    lost = np.flatnonzero(np.isnan(beta).all(axis=1)).tolist()
    found = {
        "profiles": len(time),
        "first_time": str(time[0]),
        "last_time": str(time[-1]),
        "gates": data.sizes["range"],
        "gate_m": pytest.approx(np.median(np.diff(data["range"])), abs=0.005),
        "first_range_m": pytest.approx(data["range"].values[0]),
        "index": expected["index"],
        "backscatter": pytest.approx(beta[tuple(expected["index"])], rel=1e-5),
        "firmware_cloud_base_m": base and pytest.approx(base, abs=0.51),
        "firmware_cloud_base_m_along_beam": base and pytest.approx(base, rel=0.002),
        "laser_temperature_k": pytest.approx(data["laser_temperature"].values[0]),
        "station_altitude": data.attrs.get("altitude"),
        "lost_rows": lost,
        "backscatter_in_lost_rows": None,
        "usable_profiles": len(time) - len(lost),
    }
    assert {key: found[key] for key in expected} == expected
    assert ceilonet.process(data)["profiles"].sum() == len(time) - len(lost)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("model_not_in_file.nc", "set the station's model"),
        ("short_stamp_as_unix.dat", "ambiguous.*stamp_format"),
        ("two_units.dat", "'1', '2'.*unit_id"),
    ],
)
def test_what_the_file_leaves_open_is_refused_with_the_remedy(samples, name, remedy):
    with pytest.raises(ceilonet.ReadError, match=f"{name}: .*{remedy}"):
        ceilonet.read(samples / "untidy" / name)


def test_record_that_is_cut_between_two_hours_is_joined(samples, tmp_path):
    paths = sorted(samples.glob("untidy/rotated_*"), reverse=True)
    assert ceilonet.process(map(ceilonet.read, paths)).sizes["profile_time"] == 90
    assert "90 profiles" in command("process", *paths, "-o", tmp_path / "out.nc").stdout


def test_luffts_vertical_optical_range_has_the_height_offset_in_it(samples):
    """With `cho` still in it, the range would lie beyond the end of the signal."""
    (path,) = samples.glob("chm15k/*06610*")
    found = ceilonet.read(path)["vertical_visibility_firmware"].values
    assert found[3:6].tolist() == [1228 - 490, 1238 - 490, 1293 - 490]
