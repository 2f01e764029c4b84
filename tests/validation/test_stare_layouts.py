"""Doppler lidar stares in other layouts, off the zenith, and in fog and precipitation."""

import re

import numpy as np
import pytest

from ceilonet.model.errors import ReadError
from ceilonet.readers import ancillary
from tests.scenarios.ancillary import read_references
from tests.validation.stares import hpl
from tests.validation.test_doppler import heights

FORMULA = "Altitude of measurement (center of gate) = (range gate + 0.5) * Gate length"
OVERLAPPING = "Range of measurement (center of gate) = Gate length / 2 + (range gate x {})"
SHORT = hpl(step=600).replace("\r", "")


def tops(folder, **scene):
    found = heights(folder, step=10, **scene)
    return [found[method].height[0] for method in ("vertical_variance", "aerosol_top")]


@pytest.mark.parametrize(
    ("scan", "formula", "spacing"),
    [
        ("Stare - non overlapping", FORMULA, 30),
        ("Stare - overlapping", FORMULA, 30),
        ("Stare", OVERLAPPING.format(3), 3),
        ("Stare", OVERLAPPING.format("1,5"), 1.5),
        ("Stare - non-overlapping", "", 30),
        ("Stare - overlapping", "", 3),
    ],
)
def test_gates_follow_the_headers_formula(scan, formula, spacing):
    text = SHORT.replace("type:\tStare", f"type:\t{scan}").replace(FORMULA, formula)
    assert ancillary.decode(text).stare.height[:2] == pytest.approx([15, 15 + spacing])


def test_formula_that_gives_an_impossible_range_yields_to_overlapping_gates():
    text = (
        hpl(step=900, gates=1200).replace("\r", "").replace("\tStare\n", "\tStare - overlapping\n")
    )
    assert ancillary.decode(text).stare.height[-1] == 15 + 3 * 1199


def test_decimal_commas_give_the_same_rays():
    usual, commas = (ancillary.decode(text).stare for text in (SHORT, SHORT.replace(".", ",")))
    np.testing.assert_equal(vars(commas), vars(usual))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("(m):\t30.0", "(m):\tx", r"'Range gate length \(m\)' in its header cannot be 'x'"),
        ("Start time", "Begin", "lacks the line 'Start time'"),
        ("* Gate length", "* 7 + offset", "range formula .* is not known"),
    ],
)
def test_broken_header_names_its_line(old, new, cause):
    with pytest.raises(ReadError, match=cause):
        ancillary.decode(SHORT.replace(old, new))


@pytest.mark.parametrize(("elevation", "wind"), [(87, -8), (75, -8), (75, 8), (100, 5)])
def test_tilted_stare_gives_vertical_heights_in_wind(tmp_path, elevation, wind):
    found = tops(tmp_path, mixed=2000, aerosol=2600, elevation=elevation, wind=wind)
    assert found == pytest.approx([2000, 2600], abs=45)


def test_beam_that_turns_is_no_stare():
    azimuths = iter(range(0, 3600, 60))
    text = re.sub(
        r" 0\.00  80\.00",
        lambda _: f" {next(azimuths) % 360}.00  80.00",
        hpl(step=150, elevation=80),
    )
    with pytest.raises(ReadError, match="elevation of 80 degrees, and no vertical stare"):
        ancillary.decode(text.replace("\r", ""))


WEATHER = {
    "fog": {"cloud": (30, 1)},
    "fog for a third of the time": {"cloud": (30, 0.35)},
    "snow": {"falling": (0, 2000, 0.4, 5e-5, 1)},
    "faint snow": {"falling": (0, 2000, 0.9, 2e-6, 1)},
    "drizzle": {"mixed": -500, "falling": (0, 700, 0.35, 8e-6, 1)},
    "shower": {"falling": (0, 1900, 4, 4e-6, 0.3)},
    "rain hidden by the wind": {"falling": (0, 1900, 2, 1e-5, 1), "elevation": 75, "wind": 9},
    "faint rain off the zenith": {"rain": -3, "elevation": 87, "wind": 9},
    "virga": {"falling": (500, 1900, 2, 1e-5, 1)},
}


@pytest.mark.parametrize("weather", WEATHER)
def test_no_height_in_fog_or_precipitation(tmp_path, weather):
    assert np.isnan(tops(tmp_path, gates=100, **WEATHER[weather])).all()


def test_ice_cloud_on_the_aerosol_hides_only_the_aerosol_top(tmp_path):
    mixing, aerosol = tops(tmp_path, gates=120, falling=(1300, 2300, 0.5, 5e-5, 1))
    assert mixing == pytest.approx(900, abs=60)
    assert np.isnan(aerosol)


@pytest.mark.parametrize(
    "scene", [{"cloud": (1000, 0.4)}, {"falling": (2000, 2500, 2, 1e-5, 1)}, {"cloud": (30, 0.1)}]
)
def test_cumulus_and_virga_far_above_cost_no_height(tmp_path, scene):
    assert tops(tmp_path, gates=120, **scene) == pytest.approx([900, 1400], abs=60)


@pytest.mark.parametrize(
    ("name", "rays", "gates", "spacing"),
    [
        ("decimal_comma.hpl", 78, 40, 30),
        ("non_overlapping.hpl", 78, 40, 30),
        ("off_zenith.hpl", 78, 40, 30 * np.sin(np.radians(87))),
        ("fog.hpl", 50, 120, 30),
    ],
)
def test_real_rays_in_fog_and_snow_are_read_and_give_no_height(samples, name, rays, gates, spacing):
    found = ancillary.read(samples / "weather" / name)
    assert (found.stare.velocity.shape, found.rejected.total()) == ((rays, gates), 0)
    assert found.stare.height == pytest.approx((np.arange(gates) + 0.5) * spacing)
    given = {r.name: r.height.tolist() for r in read_references([samples / "weather" / name])}
    np.testing.assert_equal(given, {"vertical_variance": [np.nan], "aerosol_top": [np.nan]})
