"""The effect of each maker's alarms and warnings on the flags and on the sky condition."""

import numpy as np
import pytest

import ceilonet
from ceilonet.model.flags import Flag
from ceilonet.model.instrument import status
from ceilonet.model.profiles import blank_records
from ceilonet.readers.netcdf import lufft
from ceilonet.simulation import CL31
from tests.readers import layouts
from tests.retrieval.clouds.test_weather import LAMONT, reports
from tests.support import as_profiles, simulated

ALARM, WARNING = Flag.INSTRUMENT_ALARM, Flag.INSTRUMENT_WARNING


@pytest.mark.parametrize(
    ("alarms", "warnings", "flags", "clear", "cloudy"),
    [
        ("datacom_overall device_overall", "", WARNING, "NCD", "OVC"),
        ("window_blower_fan maintenance_overall device_overall", "", WARNING, "NCD", "OVC"),
        ("", "window_condition device_overall", WARNING | Flag.DIRTY_WINDOW, "///", "OVC"),
        ("", "receiver_solar_saturation", WARNING | Flag.DIRECT_SUN, "///", "OVC"),
        ("", "window_wet", WARNING | Flag.DIRTY_WINDOW, "///", "OVC"),
        ("datacom_overall transmitter_light_source", "", WARNING | ALARM, "///", "///"),
        ("", "measurement_status", ALARM, "///", "///"),
        ("device_overall", "", ALARM, "///", "///"),
        ("a_part_of_later_firmware", "", ALARM, "///", "///"),
    ],
)
def test_effect_decides_and_not_severity(alarms, warnings, flags, clear, cloudy):
    for weather, expected in (("clear", clear), ("stratus", cloudy)):
        profiles = as_profiles(simulated(CL31, weather, "2024-06-15T22:00:00", 0.5, step_s=100))
        profiles.records["alarms"], profiles.records["warnings"] = alarms, warnings
        products, (report,) = reports(profiles)
        of_status = ALARM | WARNING | Flag.DIRTY_WINDOW | Flag.DIRECT_SUN
        assert (products.clouds.cbh_flags & of_status == flags).all()
        assert report.groups[:3] == expected


def test_no_two_makers_give_one_name_different_effects():
    tables = [status.VAISALA_CL, status.CT25K, status.CL61, status.CS135]
    tables += map(status.lufft_table, (0.7, 1.0, 1.1))
    conditions = {one[1:] for table in tables for one in table.conditions}
    assert len({condition[:2] for condition in conditions}) == len(conditions)
    for table in tables:
        bits = [one.bit for one in table.conditions if one.bit is not None]
        assert len(set(bits)) == len(bits)


@pytest.mark.parametrize(
    ("bit", "firmware", "alarms", "warnings"),
    [
        (9, 1.040, "", "housing_temperature"),
        (12, 0.733, "", "laser_driver_temperature"),
        (12, 1.040, "firmware_mismatch", ""),
        (12, 1.100, "", "clock"),
    ],
)
def test_luffts_bits_9_and_12_spoil_no_profile(bit, firmware, alarms, warnings):
    lufft.set_status(records := blank_records(1), [1 << bit], np.zeros(1), firmware)
    assert (records["alarms"][0], records["warnings"][0]) == (alarms, warnings)
    assert status.effect(alarms, warnings) == WARNING


def test_lamonts_status_string_names_the_blower(samples):
    data = ceilonet.read(samples / LAMONT)
    assert set(data["warnings"].values) == {"blower"}
    assert set(data["alarms"].values) == {""}


def test_arms_status_string_is_decoded(tmp_path):
    attributes, variables = layouts.LAYOUTS["arm"]
    words = ["000000000080", "000080000080", "020000000080", "000000000080", "", "not a number"]
    text = np.array(words, "S12").view("S1").reshape(6, 12)
    added = {
        "status_string": (("time", "string_length"), text, {}),
        "status_flag": (("time",), np.array([0, 1, 2, 2, 0, 1]), {}),
    }
    attributes = attributes | {"ceilometer_model": "Vaisala Ceilometer CL31"}
    data = ceilonet.read(layouts.write(tmp_path / "a.nc", attributes, variables | added))
    assert data["alarms"].values.tolist() == ["", "", "light_path_blocked", "unspecified", "", ""]
    assert data["warnings"].values.tolist() == ["", "window_dirty", "", "", "", "unspecified"]
