"""A NetCDF file says the same however it is stored, or it is refused with the cause."""

import bz2
import gzip
import lzma
import random
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ceilonet
from ceilonet.model.flags import Flag
from ceilonet.simulation import CHM15K
from ceilonet.text import units
from tests.readers import layouts
from tests.readers.layouts import BASES, BETA, LAYOUTS, SIM
from tests.support import retrieve, simulated

#: For each kind of quantity: spelling -> size, and zero.
KINDS = (
    {"m": (1, 0), "km": (1e3, 0), "ft": (0.3048, 0), "Feet": (0.3048, 0), "cm": (0.01, 0)},
    {
        "m-1 sr-1": (1, 0),
        "1/(m*sr)": (1, 0),
        "1/m 1/sr": (1, 0),
        "m⁻¹ sr⁻¹": (1, 0),
        "km^-1.sr^-1": (1e-3, 0),
        "Mm-1.sr-1": (1e-6, 0),
        "1E-6*1/(m*sr)": (1e-6, 0),
        "1/(sr*km*10000)": (1e-7, 0),
        "1e-8 sr^-1.m^-1": (1e-8, 0),
        "10^-9 (m sr)^-1": (1e-9, 0),
        "E-6 m-1.sr-1": (1e-6, 0),
    },
    {"K": (1, 0), "degC": (1, 273.15), "°C": (1, 273.15), "degrees_F": (5 / 9, 255.372222222)},
    {"degree": (1, 0), "radians": (180 / np.pi, 0)},
    {"s": (1, 0), "ms": (1e-3, 0), "minutes": (60, 0)},
    {"nm": (1, 0), "um": (1e3, 0)},
)
EPOCHS = {
    "days since 1970-01-01": (86400, 0),
    "milliseconds after epoch": (1e-3, 0),
    "hours since 2024-06-15 02:00:00 +02:00": (3600, 1718409600),
    "milliseconds since 2024-6-15T00:00:00.5Z": (1e-3, 1718409600.5),
    "nanoseconds since 2024-06-15 00:00:00.250000064": (1e-9, 1718409600.25),
}
SAMPLES = (
    "chm15k/00100_A202010100000*",
    "chm15k/metoffice*",
    "cl61/live_20230730*",
    "eprofile/L1*06602*",
    "untidy/l2_above*",
    "untidy/da10.nc",
    "untidy/cloudnet*",
)
PACKERS = (
    bytes,
    bytes,
    partial(gzip.compress, compresslevel=1),
    partial(bz2.compress, compresslevel=1),
    partial(lzma.compress, preset=0),
)


def in_other_unit(values, described, chance):
    unit = described.get("units")
    if unit == "seconds since 1970-01-01":
        name, (size, zero) = chance.choice(list(EPOCHS.items()))
        return (values - zero) / size, described | {"units": name}
    for kind in (kind for kind in KINDS if unit in kind):
        name, (size, zero) = chance.choice(list(kind.items()))
        return (values * kind[unit][0] + kind[unit][1] - zero) / size, described | {"units": name}
    return values, described


def stored(values, described, chance):
    """Packed into integers, scaled, or plain; with one fill value or another."""
    missing, way = np.isnan(values), chance.choice(["packed", "scaled", "plain", "single fill"])
    if way == "packed" and values.ndim == 2 and not missing.all():
        low, high = np.nanmin(values), np.nanmax(values)
        scale, fill = (high - low or 1) / 2e9, np.int32(chance.choice([-(2**31), 2**31 - 1]))
        packed = np.rint(np.nan_to_num(values - (low + high) / 2) / scale).astype("i4")
        packing = {"scale_factor": scale, "add_offset": (low + high) / 2, "_FillValue": fill}
        return np.where(missing, fill, packed), described | packing
    if way == "scaled" and "since" not in described.get("units", ""):
        values, described = values * 8, described | {"scale_factor": 0.125}
    fill = chance.choice([-999.9, -99999.25, 1e20])
    written = np.float32(fill) if way == "single fill" else fill
    key = chance.choice(["_FillValue", "missing_value"])
    return np.where(missing, written, values), described | {key: fill}


def saved_again(path, attributes, variables, chance):
    case, changed = chance.choice([str, str.upper, str.title]), {}
    for name, (dimensions, values, described) in variables.items():
        values, described = in_other_unit(np.asarray(values, float), described, chance)
        values, described = stored(np.asarray(values), described, chance)
        if chance.random() < 0.5:
            dimensions, values = dimensions[::-1], values.T
        described = {k if k == "_FillValue" else case(k): v for k, v in described.items()}
        changed[case(name)] = tuple(map(case, dimensions)), values, described
    attributes = {case(name): value for name, value in attributes.items()}
    layouts.write(path, attributes, changed, chance.choice(["NETCDF4", "NETCDF3_64BIT_DATA"]))
    data = chance.choice(PACKERS)(path.read_bytes())
    path.unlink()
    path.write_bytes(data)
    return path


def assert_same(one, other):
    np.testing.assert_array_equal(one["time"], other["time"])
    np.testing.assert_allclose(one["range"], other["range"], atol=0.002)
    noise = 1e-8 * float(np.abs(other["signal"]).max())
    np.testing.assert_allclose(one["signal"], other["signal"], rtol=1e-5, atol=noise)
    for name in (
        "cloud_layers_firmware",
        "vertical_visibility_firmware",
        "tilt",
        "laser_temperature",
    ):
        np.testing.assert_allclose(one[name], other[name], atol=0.01, err_msg=name)
    for name in ("model", "nominal_constant", "wavelength", "latitude", "longitude", "altitude"):
        assert one.attrs.get(name) == pytest.approx(other.attrs.get(name)), name


def made(tmp_path, layout, attributes=(), keys=(), **changed):
    own, variables = LAYOUTS[layout]
    variables = {name: value for name, value in (variables | changed).items() if value}
    path = layouts.write(tmp_path / "made.nc", own | dict(attributes), variables)
    return ceilonet.read(path, **dict(keys))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_gives_the_simulated_values(tmp_path, layout):
    data = made(tmp_path, layout)
    np.testing.assert_array_equal(data["time"], SIM.time)
    np.testing.assert_allclose(data["range"], SIM.range)
    np.testing.assert_allclose(data["signal"] / data.nominal_constant, BETA, rtol=1e-5)
    assert layout == "cloudnet" or np.array_equal(data["cbh_firmware"], BASES, equal_nan=True)
    found = ceilonet.process(data)["cbh"].values
    assert (np.abs(found - SIM.cloud_base) < 40).tolist() == [True, True, False, True, True, True]


@pytest.fixture(scope="module")
def made_plainly(tmp_path_factory):
    return cache(partial(made, tmp_path_factory.mktemp("made")))


@pytest.fixture(scope="module")
def real_plainly(samples, tmp_path_factory):
    """Gives a real file's content, and its profiles when the content is saved without packing."""

    @cache
    def load(pattern):
        (path,) = samples.glob(pattern)
        content = layouts.load(path)
        plain = ceilonet.read(layouts.write(tmp_path_factory.mktemp("real") / "plain", *content))
        np.testing.assert_array_equal(plain["signal"], ceilonet.read(path)["signal"])
        return content, plain

    return load


@settings(max_examples=80)
@given(st.sampled_from(sorted(LAYOUTS)), st.integers(0, 10**6))
def test_made_up_file_saved_again_gives_the_same_profiles(made_plainly, tmp_path, layout, seed):
    again = saved_again(tmp_path / "again", *LAYOUTS[layout], random.Random(seed))
    assert_same(ceilonet.read(again), made_plainly(layout))


@settings(max_examples=25)
@given(st.sampled_from(SAMPLES), st.integers(0, 10**6))
def test_real_file_saved_again_gives_the_same_profiles(real_plainly, tmp_path, pattern, seed):
    content, plain = real_plainly(pattern)
    again = saved_again(tmp_path / "again", *content, random.Random(seed))
    assert_same(ceilonet.read(again), plain)


@pytest.mark.parametrize("text", ["furlong", "m/", "(m", "MM-1", "dB", "log(1/m)", "0 m"])
def test_unknown_unit_is_none(text):
    assert units.parse(text) is None


@given(st.text("0123456789me-^*/(). srk", max_size=30))
def test_any_text_is_a_unit_or_none(text):
    assert (found := units.conversion(text, text)) is None or found[0] == pytest.approx(1)


def changed(layout, name, factor=1, **described):
    dimensions, values, own = LAYOUTS[layout][1][name]
    return {name: (dimensions, np.multiply(values, factor), own | described)}


@pytest.mark.parametrize(
    ("layout", "change", "cause"),
    [
        ("cl61", changed("cl61", "range", units="furlong"), "'range' has the unit 'furlong'"),
        ("cl61", changed("cl61", "range", 1e-3), "gate length, 0.01 m"),
        ("cl61", changed("cl61", "range", 14), "last gate's range"),
        ("cl61", changed("cl61", "beta_att", units="dB"), "'beta_att' has the unit 'dB'"),
        ("cl61", changed("cl61", "beta_att", 1e6), "no CL61 measures"),
        ("lufft", changed("lufft", "beta_raw", 1e-11), "no CHM15k measures"),
        ("lufft", changed("lufft", "cbh", units="K"), "'cbh' has the unit 'K'"),
        (
            "lufft",
            changed("lufft", "time", units="seconds since 1970-01-01 00:00 CET"),
            "time unit",
        ),
        ("lufft", changed("lufft", "time", calendar="360_day"), "calendar '360_day'"),
        (
            "lufft",
            {"time": (("time",), np.float32(layouts.SECONDS), layouts.AXES["time"][2])},
            "128 s",
        ),
        ("l2", {"altitude": (("altitude",), SIM.range, {})}, "first gate's range, -485 m"),
        ("l2", {"station_altitude": None}, "the station's altitude is missing"),
    ],
)
def test_what_is_unknown_or_absurd_is_refused_with_its_cause(tmp_path, layout, change, cause):
    with pytest.raises(ceilonet.ReadError, match=f"made.nc: .*{cause}"):
        made(tmp_path, layout, **change)


def test_station_keys_say_what_the_file_does_not(tmp_path):
    odd = made(
        tmp_path, "cl61", keys={"calibration_constant": 1e6}, **changed("cl61", "beta_att", 1e6)
    )
    np.testing.assert_allclose(odd["signal"], BETA * 1e6, rtol=1e-6)
    late = made(tmp_path, "arm", {"ceilometer_model": ""}, {"model": "CT25K", "clock_offset": -90})
    assert (late.model, late["time"].values[0]) == ("CT25K", SIM.time[0] + 90)


def test_heights_are_measured_from_what_the_file_says(tmp_path):
    above_ground = (("altitude",), SIM.range, {"long_name": "Altitude above ground level"})
    above_sea = (("time",), BASES + 490, {"units": "m a.s.l."})
    data = made(tmp_path, "l2", altitude=above_ground, cloud_base_height=above_sea)
    np.testing.assert_allclose(data["range"], SIM.range)
    np.testing.assert_array_equal(data["cbh_firmware"], BASES)


@pytest.mark.parametrize("scale", [0.1, 10, "10"])
def test_old_scale_factor_of_a_temperature_may_be_a_divisor(tmp_path, scale):
    tenths = (("time",), np.full(6, 3079, "i2"), {"units": "K", "scale_factor": scale})
    assert made(tmp_path, "lufft", temp_lom=tenths)["laser_temperature"][0] == pytest.approx(307.9)


def test_absurd_housekeeping_and_position_cost_themselves_alone(tmp_path):
    data = made(tmp_path, "lufft", **changed("lufft", "temp_lom", 100), latitude=((), 500.0, {}))
    assert data["laser_temperature"].isnull().all()
    assert "latitude" not in data.attrs
    assert "laser_temperature is left out" in data.notes
    assert "position 500.0, 10.0 is impossible" in data.notes
    template = {"station_latitude": ((), 90.0, {}), "station_longitude": ((), -180.0, {})}
    assert "latitude" not in made(tmp_path, "l1", **template).attrs


def test_fill_that_is_not_declared_is_no_signal(tmp_path):
    data = made(tmp_path, "l1", rcs_0=(layouts.FIELD, np.nan_to_num(BETA * 1e8, nan=-999.9), {}))
    assert data["signal"].isnull().all("range").values.tolist() == [0, 0, 1, 0, 0, 0]


@pytest.mark.parametrize(("offset", "above_ground"), [(40, 40), (-8, -8), (490, 0)])
def test_cl61_on_a_roof_gives_heights_above_the_ground(tmp_path, offset, above_ground):
    bases = (("time",), BASES + offset, {})
    moved = made(tmp_path, "cl61", height_offset=((), float(offset), {}), cloud_base_heights=bases)
    moved, level = ceilonet.process(moved), ceilonet.process(made(tmp_path, "cl61"))
    for name in ("cbh", "cbh_sor", "cbh_firmware"):
        np.testing.assert_allclose(moved[name], level[name] + above_ground, atol=3, err_msg=name)


def test_clear_air_at_532_nm_is_clear(tmp_path):
    sim = simulated(replace(CHM15K, wavelength=532e-9, constant=5e5), day_height=1200, hours=2)
    variables = layouts.place("station_latitude", "station_longitude", "station_altitude") | {
        "time": (("time",), sim.time.astype(float), layouts.AXES["time"][2]),
        "range": (("range",), sim.range, {}),
        "rcs_0": (layouts.FIELD, sim.signal, {"units": "MHz.km^2.uJ^-1"}),
    }
    path = layouts.write(tmp_path / "mpl.nc", {"instrument_type": "Mini-MPL"}, variables)
    found = ceilonet.process(ceilonet.read(path))
    assert (found["cbh_flags"] == Flag.UNCALIBRATED).all()
    infrared = retrieve(simulated(CHM15K, day_height=1200, hours=2)).intervals.mlh
    # The layer merges with the residual one, and the tracks can do so an interval apart.
    assert (~(np.abs(found["mlh"] - infrared) <= 30)).sum() <= 1
