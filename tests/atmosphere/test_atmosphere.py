import numpy as np
import pytest

from ceilonet.atmosphere import molecular, sun, water_vapour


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
    day = sun.daylight(times, 45, longitude)
    assert day.since_sunrise[0] / 3600 == pytest.approx(6, abs=0.1)
    assert day.since_sunset / 3600 == pytest.approx([-6, 6], abs=0.1)
    assert day.insolation_fraction[0] == pytest.approx(0.5, abs=0.01)
    assert sun.elevation(times, 45, longitude) == pytest.approx([45, -45], abs=0.7)  # declination


def test_polar_day_and_night():
    times = np.array(["2024-06-21T04:00", "2024-12-21T12:00"], "datetime64[s]")
    day = sun.daylight(times, 79, 12)
    assert (day.since_sunset < 0).tolist() == [True, False]
    assert (day.insolation > 0).tolist() == [True, False]


def test_water_vapour_by_hand():
    assert water_vapour.saturation_pressure(np.array(293.15)) == pytest.approx(2333, abs=5)
    assert water_vapour.transmittance(np.array([0, 10.0])) == pytest.approx([1, 0.83])
    assert [water_vapour.absorbs(nm * 1e-9) for nm in (855, 905, 910, 1064)] == [0, 1, 1, 0]
