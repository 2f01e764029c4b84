"""Every NetCDF format may keep its times and its position in other places than usual."""

import numpy as np
import pytest

import ceilonet
from tests.readers import layouts
from tests.readers.layouts import LAYOUTS, SECONDS, SIM

BASE, UNIX = SECONDS[0] - 60, {"units": "seconds since 1970-1-1 0:00:00 0:00"}
SINCE_BASE = {"units": f"seconds since {SIM.time[0] - 60}"}
CLOCKS = {
    "arm": {"base_time": ((), BASE, UNIX), "time_offset": (("time",), SECONDS - BASE, SINCE_BASE)},
    "offset in minutes": {
        "base_time": ((), BASE, UNIX),
        "time_offset": (("time",), (SECONDS - BASE) / 60, {"units": "min"}),
    },
    "encoded anew": {
        "base_time": ((), 0, {"units": "days since 2024-06-15"}),
        "time_offset": (("time",), SECONDS - BASE, SINCE_BASE),
    },
    "another name": {"timestamp": (("time",), SECONDS * 1e3, {"units": "ms after epoch"})},
}


def read(folder, attributes, variables):
    return ceilonet.read(layouts.write(folder / "a.nc", attributes, variables), model="CL31")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_time_is_found_without_its_variable(tmp_path, layout):
    attributes, variables = LAYOUTS[layout]
    usual = read(tmp_path, attributes, variables)
    others = {name: variable for name, variable in variables.items() if name != "time"}
    for clock in CLOCKS.values():
        found = read(tmp_path, attributes, others | clock)
        np.testing.assert_array_equal(found["time"], usual["time"])
        np.testing.assert_array_equal(found["signal"], usual["signal"])


def test_one_of_two_clocks_is_not_guessed(tmp_path):
    attributes, variables = LAYOUTS["lufft"]
    others = {name: variable for name, variable in variables.items() if name != "time"}
    with pytest.raises(ceilonet.ReadError, match="'time' is missing"):
        read(tmp_path, attributes, others | dict.fromkeys(("start", "end"), variables["time"]))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_position_is_found_in_the_attributes(tmp_path, layout):
    attributes, variables = LAYOUTS[layout]
    place = {"station_latitude": "50,25", "station_longitude": 10.0, "station_altitude": "0.49 km"}
    others = {name: one for name, one in variables.items() if one[0] or name in ("cho",)}
    found = read(tmp_path, attributes | place, others)
    assert (found.latitude, found.longitude, found.altitude) == (50.25, 10, 490)


def test_real_arm_file_without_time_equals_its_original(samples):
    found = ceilonet.read(samples / "weather" / "arm_without_time.nc")
    assert (found.sizes["time"], found["time"][0]) == (56, np.datetime64("2019-01-01T02:00:16"))
    whole = ceilonet.read(samples / "weather" / "arm_lamont_ceilometer.nc")
    # The setups differ in the averaging time, because the file lacks `time_bounds` too.
    assert found.drop_vars("setup").equals(whole.sel(time=found["time"]).drop_vars("setup"))


def test_real_aprofiles_output(samples):
    found = ceilonet.read(samples / "weather" / "aprofiles_output.nc")
    assert (found.sizes["time"], found["time"][0]) == (12, np.datetime64("2021-09-09T12:00:05"))
    assert found["signal"][3, 20] / found.nominal_constant == pytest.approx(3.37e-7, rel=2e-3)
    assert (found.latitude, found.longitude, found.altitude) == (59.942, 10.72, 96)
    assert found["range"][0] == pytest.approx(15, abs=0.1)


def test_real_cloudnet_product(samples):
    path = samples / "weather" / "cloudnet_norunda_cl51.nc"
    found, (_, variables) = ceilonet.read(path), layouts.load(path)
    assert (found.model, found.latitude, found.altitude) == ("CL51", 60.086, 46)
    assert found["time"][0] == np.datetime64("2022-07-29T00:00:35")
    backscatter = found["signal"] / found.nominal_constant
    np.testing.assert_allclose(backscatter, variables["beta_raw"][1], rtol=1e-5)
