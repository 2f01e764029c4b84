import numpy as np
import pytest

from ceilonet.atmosphere import molecular, sun


def test_standard_atmosphere_matches_its_table():
    pressure, temperature = molecular.standard_atmosphere(np.array([0, 5000, 15_000.0]))
    assert pressure == pytest.approx([101_325, 54_020, 12_045], rel=1e-3)
    assert temperature == pytest.approx([288.15, 255.65, 216.65])


def test_rayleigh_cross_section_matches_published_values():
    assert molecular.cross_section(550e-9) * 1e31 == pytest.approx(4.51, rel=0.005)
    assert molecular.backscatter(np.zeros(1), 1064e-9) * 1e8 == pytest.approx(9.4, rel=0.01)


@pytest.mark.parametrize("longitude", [0, 90, 179, -179, -75])
def test_equinox_noon_is_six_hours_after_sunrise(longitude):
    noon = np.datetime64("2024-03-20T12:07:00") - np.timedelta64(longitude * 240, "s")
    times = np.array([noon, noon + np.timedelta64(12, "h")])
    assert sun.daylight(times, 45, longitude) / 3600 == pytest.approx([6, 0], abs=0.1)


def test_polar_day_and_night():
    times = np.array(["2024-06-21T00:00", "2024-12-21T12:00"], "datetime64[s]")
    assert sun.daylight(times, 79, 12).tolist() == [sun.MEMORY, 0]
