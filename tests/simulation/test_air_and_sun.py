from datetime import UTC, datetime

import numpy as np
import pytest
from astral import Observer
from astral.sun import elevation

from ceilonet.simulation import Site
from ceilonet.simulation.sky import molecules, sun


def test_density_matches_the_standard_atmosphere_table():
    kg_per_m3 = np.array([1.2250, 0.73612, 0.36392, 0.19367])
    density = molecules.number_density(np.array([0.0, 5000.0, 11_000.0, 15_000.0]))
    assert density / density[0] == pytest.approx(kg_per_m3 / 1.2250, rel=1e-3)


def test_rayleigh_scattering_at_sea_level():
    assert molecules.cross_section(550e-9) * 1e31 == pytest.approx(4.51, rel=0.01)
    backscatter = molecules.extinction(np.zeros(1), 1064e-9) / molecules.LIDAR_RATIO
    assert backscatter == pytest.approx([9.4e-8], rel=0.01)


@pytest.mark.parametrize(("latitude", "longitude"), [(52.2, 14.1), (-33.9, 151.2), (19.3, -99.2)])
@pytest.mark.parametrize("month", [2, 6, 11])
def test_the_sun_agrees_with_astral(latitude, longitude, month):
    times = [datetime(2024, month, 10, hour, tzinfo=UTC) for hour in range(0, 24, 3)]
    seconds = np.array([time.timestamp() for time in times])
    sine = sun.sine_of_elevation(Site(latitude, longitude, 0), seconds)
    expected = [elevation(Observer(latitude, longitude), t, with_refraction=False) for t in times]
    assert np.degrees(np.arcsin(sine)) == pytest.approx(expected, abs=0.1)
