"""Soundings in NetCDF and in tables with named columns."""

import gzip
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ceilonet.model.errors import ReadError
from ceilonet.readers import ancillary
from tests.readers import layouts
from tests.scenarios.ancillary import air, read_references

NOON = np.datetime64("2024-06-15T12:00:00")
ALTITUDE = np.arange(300, 6001, 100.0)
PASCAL, KELVIN, VAPOUR = air(ALTITUDE)
SECONDS, CELSIUS, WIND = (ALTITUDE - 300) / 5, KELVIN - 273.15, np.full(len(ALTITUDE), 10.0)
HUMIDITY = VAPOUR / (611.2 * np.exp(17.62 * CELSIUS / (243.12 + CELSIUS)))
DEW_POINT = 243.12 / (17.62 / np.log(VAPOUR / 611.2) - 1)
STAMPS = [str(time) for time in NOON + SECONDS.astype(int)]
USUAL = {
    "time": STAMPS,
    "pressure_hPa": PASCAL / 100,
    "height_m": ALTITUDE,
    "temperature_C": CELSIUS,
    "rh_%": 100 * HUMIDITY,
    "wind_speed_m_s": WIND,
}
UNDATED = {heading: values for heading, values in USUAL.items() if heading != "time"}


def table(columns, delimiter=",", rows=slice(None)):
    cells = [[c if isinstance(c, str) else f"{c:.6g}" for c in v] for v in columns.values()]
    lines = [list(columns), *list(zip(*cells, strict=True))[rows]]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def without(*headings):
    return {heading: values for heading, values in USUAL.items() if heading not in headings}


def assert_true(sounding, time=NOON):
    assert sounding.time == time
    true = ALTITUDE, PASCAL, KELVIN, VAPOUR, WIND
    for values, wanted in zip(list(vars(sounding).values())[1:], true, strict=True):
        np.testing.assert_allclose(values, wanted, rtol=2e-3)


TABLES = {
    "usual": table(USUAL),
    "decimal commas": table(USUAL, ";").replace(".", ","),
    "spaces": table(USUAL, "  "),
    "spaces in the time": table(USUAL, "  ").replace("15T", "15 "),
    "headings as words": "Time,Pressure H Pa,Height M,Temperature C,Rh %,Wind Speed M S\n"
    + table(USUAL).partition("\n")[2],
    "top first": table(USUAL, rows=slice(None, None, -1)),
    "other units": table(
        {
            "Time (UTC+2)": [stamp.replace("T12", " 14") for stamp in STAMPS],
            "Temperature error (K)": 0 * KELVIN,
            "Altitude [ft]": ALTITUDE / 0.3048,
            "Air pressure (Pa)": PASCAL,
            "Temp (°F)": CELSIUS * 1.8 + 32,
            "Dew point (K)": DEW_POINT + 273.15,
            "Wind speed (kt)": WIND / 0.514444,
        },
        "\t",
    ),
    "no units": table(
        {"launch_time": [str(NOON)] * len(WIND), "p": PASCAL, "z": ALTITUDE, "T": KELVIN}
        | {"q": 0.622 * VAPOUR / (PASCAL - 0.378 * VAPOUR), "u": 0.6 * WIND, "v": 0.8 * WIND}
    ),
    "preamble and a row of units": "Pressure at launch 977\nRelease time: 15.06.2024 12:00 UTC\n"
    + table(
        {"t": ["s", *SECONDS], "P": ["mb", *PASCAL / 100], "Height": ["gpm", *ALTITUDE]}
        | {"Temp": ["degC", *CELSIUS], "U": ["%", *100 * HUMIDITY], "FF": ["m/s", *WIND]},
        "   ",
    ),
    "units twice": table(USUAL).replace("\n", "\n,hPa,m,°C,%,m/s\n", 1),
    "time in the name": table(
        {"time_s": SECONDS, "mixing_ratio_g_kg": 622 * VAPOUR / (PASCAL - VAPOUR)}
        | without("time", "rh_%")
    ),
    "with its descent": table(USUAL)
    + table(
        USUAL
        | {"time": [f"{stamp[:14]}{int(stamp[14:16]) + 20}:00" for stamp in STAMPS[::-1]]}
        | {"pressure_hPa": PASCAL / 100 + 1},
        rows=slice(None, None, -1),
    ).partition("\n")[2],
}


@pytest.mark.parametrize("layout", TABLES)
def test_table_in_any_layout_gives_the_same_sounding(layout):
    found = ancillary.decode(TABLES[layout], "sonde_20240615_1200.txt" * ("name" in layout))
    (sounding,) = found.soundings
    assert_true(sounding)
    assert not found.rejected
    assert found.notes == ["the wind has no unit, and is taken to be in m/s"] * (
        layout == "no units"
    )


@pytest.mark.parametrize("minutes", [10, 25, 720])
def test_flights_stay_apart_even_if_they_overlap(minutes):
    later = USUAL | {"time": [str(np.datetime64(stamp) + 60 * minutes) for stamp in STAMPS]}
    first, second = ancillary.decode(table(USUAL) + table(later).partition("\n")[2]).soundings
    assert_true(first)
    assert_true(second, NOON + 60 * minutes)


@pytest.mark.parametrize("height", [{"height_agl_m": ALTITUDE - 300}, {"z": ALTITUDE - 300}, {}])
def test_without_altitudes_the_ground_follows_from_the_pressure(height):
    found = ancillary.decode(table(without("height_m") | height))
    assert_true(found.soundings[0])
    assert "estimated from the pressure" in found.warning(None, None)


def test_launch_at_sea_level_keeps_its_altitude():
    found = ancillary.decode(table(without("height_m") | {"altitude_m": ALTITUDE - 299}))
    assert (found.soundings[0].altitude[0], found.notes) == (1, [])


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (UNDATED, "no launch time"),
        (without("pressure_hPa"), "needs rows of pressure and temperature"),
        (without("height_m") | {"height": ALTITUDE / 0.3048}, "heights do not fit"),
        (without("height_m") | {"height": ALTITUDE / 1000}, "heights do not fit"),
        (without("temperature_C") | {"temp": CELSIUS * 1.8 + 32}, "temperatures do not fit"),
        (without("pressure_hPa") | {"p (torr)": PASCAL / 133}, "has the unit 'torr'"),
    ],
)
def test_table_that_cannot_be_trusted_is_refused_with_the_cause(tmp_path, columns, cause):
    (tmp_path / "a.csv").write_text(table(columns))
    with pytest.raises(ReadError, match=f"a.csv: .*{cause}"):
        ancillary.read(tmp_path / "a.csv")


def test_heights_with_surface_weather_are_no_sounding(tmp_path):
    columns = USUAL | {"pressure_hPa": 1010 - SECONDS / 200}
    (tmp_path / "heights.csv").write_text(table(columns))
    (reference,) = read_references([tmp_path])
    assert reference.height.tolist() == ALTITUDE.tolist()


def test_missing_cell_between_spaces_costs_its_level():
    lines = TABLES["spaces"].splitlines()
    lines[9] = lines[9].replace(f"  {ALTITUDE[8]:g}  ", "  ")
    found = ancillary.decode("\n".join(lines))
    assert found.soundings[0].altitude == pytest.approx(np.delete(ALTITUDE, 8))
    assert found.rejected == {"level with too few or too many cells": 1}


def test_unreadable_cell_costs_its_level_and_is_named():
    found = ancillary.decode(TABLES["usual"].replace(",400,12.4,", ",400,12.4?,"))
    assert found.soundings[0].altitude == pytest.approx(np.delete(ALTITUDE, 1))
    assert "line 3: '12.4?' in the column temperature_c is not a number" in found.notes[0]


@given(st.sampled_from(list(TABLES.values())), st.data())
def test_damaged_table_gives_an_error_or_sound_levels(text, data):
    at, length = data.draw(st.integers(0, 600)), data.draw(st.integers(0, 30))
    damaged = text[:at] + data.draw(st.text('-09.,;x \n"(', max_size=5)) + text[at + length : 900]
    with suppress(ReadError):
        for one in (ancillary.decode(damaged) or ancillary.Ancillary("")).soundings:
            assert (np.diff(one.altitude) > 0).all()
            assert np.isfinite(one.pressure * one.temperature).all()


def arm(dimensions=("time",), spread=lambda values: values):
    columns = {
        "pres": (PASCAL / 100, "hPa"),
        "tdry": (CELSIUS, "C"),
        "rh": (100 * HUMIDITY, "%"),
        "wspd": (WIND, "m/s"),
        "alt": (ALTITUDE, "m"),
    }
    return {n: (dimensions, spread(values), {"units": u}) for n, (values, u) in columns.items()}


SINCE = {"units": "seconds since 2024-06-15T12:00:00Z"}
NETCDF = {
    "arm": arm() | {"time": (("time",), SECONDS, SINCE)},
    "arm without time": arm()
    | {
        "base_time": ((), NOON.astype(int), {}),
        "time_offset": (("time",), SECONDS, {"units": "s"}),
    },
    "time in the name": arm() | {"time": (("time",), SECONDS, {"units": "s"})},
    "standard names": {
        f"x{number}": (("level",), values, {"units": unit, "standard_name": name})
        for number, (values, unit, name) in enumerate(
            [
                (PASCAL, "Pa", "air_pressure"),
                (KELVIN, "K", "air_temperature"),
                (HUMIDITY, "1", "relative_humidity"),
                (ALTITUDE / 1000, "km", "geopotential_height"),
                (WIND * 3.6, "km h-1", "wind_speed"),
                (SECONDS, SINCE["units"], "time"),
            ]
        )
    },
}


@pytest.mark.parametrize("layout", NETCDF)
def test_netcdf_in_any_layout_gives_the_same_sounding(tmp_path, layout):
    path = layouts.write(tmp_path / "a.nc", {}, NETCDF[layout], "NETCDF3_64BIT_DATA")
    packed = tmp_path / ("sonde.20240615.120000.gz" if "name" in layout else "a.gz")
    packed.write_bytes(gzip.compress(path.read_bytes()))
    (sounding,) = ancillary.read(packed).soundings
    assert_true(sounding)


@pytest.mark.parametrize("order", [1, -1])
def test_netcdf_with_several_soundings(tmp_path, order):
    variables = arm(("sounding", "level")[::order], lambda v: np.stack([v, v], min(order, 0)))
    variables["launch_time"] = (("sounding",), [0.0, 900.0], SINCE)
    first, second = ancillary.read(layouts.write(tmp_path / "a.nc", {}, variables)).soundings
    assert_true(first)
    assert_true(second, NOON + 900)


def test_other_binary_files_are_not_taken_for_tables(tmp_path):
    layouts.write(tmp_path / "a.nc", *layouts.LAYOUTS["lufft"])
    (tmp_path / "b.bufr").write_bytes(b"BUFR\0\0\1\4time,height\n1,2,3\n")
    for name, cause in (("a.nc", "NetCDF file, but neither a sounding"), ("b.bufr", "binary file")):
        with pytest.raises(ReadError, match=f"{name}: .*{cause}"):
            read_references([tmp_path / name])


def test_real_arm_sonde(samples):
    path = samples / "weather" / "arm_lamont_sonde.cdf"
    found = ancillary.read(path)
    (sounding,) = found.soundings
    assert sounding.time == np.datetime64("2019-01-01T05:32")
    assert found.position == pytest.approx((36.61, -97.49))
    first = [values[0] for values in list(vars(sounding).values())[1:]]
    assert first == pytest.approx([314.8, 98_699, 269.85, 355, 10.3], rel=3e-3)
    heights = {reference.name: reference.height[0] for reference in read_references([path])}
    assert heights == pytest.approx({"parcel": 590, "richardson": 704}, abs=5)
    with pytest.raises(ReadError, match="neither a sounding"):
        ancillary.read(samples / "weather" / "arm_lamont_surface.nc")
