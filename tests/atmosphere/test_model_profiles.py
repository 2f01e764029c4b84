"""Weather models' profiles: their files, their precedence, and their use in the chain."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from ceilonet.cli.results import train
from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context
from ceilonet.model.errors import CeilonetError, ReadError
from ceilonet.model.flags import Flag
from ceilonet.readers import ancillary
from ceilonet.retrieval import chain
from ceilonet.simulation import CL31, Site, write_cl31
from tests.readers import layouts
from tests.scenarios.ancillary import air, cloudnet_model, read_references, write_model, wyoming_csv
from tests.support import as_profiles, ceilonet, per_interval, simulated, toml

NOON, HUMID = np.datetime64("2024-06-15T12:00:00"), 0.018
QUIET = replace(CL31, noise=0, gates=400)
STATION = Station(calibration_constant=CL31.constant)
PLACE = {"latitude": 50.0, "longitude": 10.0, "altitude": 100}
GUESSED = Flag.STANDARD_ATMOSPHERE | Flag.ASSUMED_HUMIDITY


def profiles(path):
    return tuple(forecast.profile for forecast in ancillary.read(path).forecasts)


def sonde(time, **more):
    return ancillary.decode(wyoming_csv(time, **more)).soundings[0]


def bias(sim, soundings, block=None):
    """The relative error of the particle backscatter at 900 m in each interval."""
    found = chain.run([block or as_profiles(sim)], STATION, Context(soundings=soundings)).intervals
    truth = per_interval(sim.particle_backscatter[:, 90:93].mean(axis=1))
    return found.aerosol_backscatter[:, 30] / truth - 1


def exported(network, folder):
    """The exported atmosphere and model, and the flags of a guessed atmosphere in any product."""
    network.command("export", "-o", folder / "station.nc")
    network.command("export", "--all", "--view", "aerosol_column", "-o", folder / "network.nc")
    own, series = (xr.load_dataset(folder / f"{name}.nc") for name in ("station", "network"))
    sql = "SELECT DISTINCT provenance FROM aerosol_column"
    assert set(series["provenance"].values.flat) == {key for (key,) in network.rows(sql)}
    each = own["aod_flags"], own["backscatter_flags"], series["flags"].astype(int)
    bits = {int(value) & GUESSED for flags in each for value in np.unique(flags)}
    return own.atmosphere, own.weather_model, bits


def test_model_removes_the_water_vapour_bias(tmp_path):
    sim = simulated(QUIET, humidity=HUMID, start="2024-06-15T12:00:00")
    assert (bias(sim, ()) < -0.08).all()
    assert bias(sim, profiles(write_model(tmp_path / "m.nc", humidity=HUMID))) == pytest.approx(
        0, abs=0.015
    )


def test_each_interval_takes_the_nearest_hour(tmp_path):
    sim = simulated(QUIET, humidity=HUMID, start="2024-06-15T12:00:00")
    drying = np.where(np.arange(25) <= 12, HUMID, 0.002)
    error = bias(sim, profiles(write_model(tmp_path / "m.nc", humidity=drying)))
    assert (np.abs(error) < 0.015).tolist() == [True] * 6 + [False] * 6


@pytest.mark.parametrize("unknown", ["station", "model", "neither", "geopotential"])
def test_mountain_station_with_an_unknown_altitude(tmp_path, unknown):
    site = Site(50, 10, 1500)
    sim = simulated(QUIET, humidity=HUMID, start="2024-06-15T12:00:00", hours=0.25, site=site)
    attributes, variables = cloudnet_model(humidity=HUMID, ground=1500.0)
    block = as_profiles(sim)
    if unknown == "station":
        block = replace(block, setup=replace(block.setup, altitude=None))
    elif unknown != "neither":
        del variables["sfc_height_amsl"]
    if unknown == "geopotential":
        variables["sfc_geopotential"] = (("time",), np.full(25, 14_710.0), {"units": "m2 s-2"})
    model = profiles(layouts.write(tmp_path / "m.nc", attributes, variables))
    assert bias(sim, model, block) == pytest.approx(0, abs=0.02)


def test_sounding_goes_first_then_the_model_then_nothing(tmp_path):
    model, near = profiles(write_model(tmp_path / "m.nc")), sonde(NOON - 5 * 3600)
    dry = replace(near, vapour_pressure=near.vapour_pressure * np.nan)
    assert Context(soundings=(*model, near)).sounding(NOON, 43_200) is near
    assert Context(soundings=(*model, near)).sounding(NOON, 3600) is model[12]
    assert Context(soundings=(*model, dry)).sounding(NOON, 43_200) is model[12]
    aloft = np.where(near.altitude > 3000, near.vapour_pressure, np.nan)
    assert not replace(near, vapour_pressure=aloft).has_humidity()
    assert Context(soundings=(dry,)).sounding(NOON, 43_200) is dry
    assert Context(soundings=model).sounding(NOON + 86_401, 43_200) is None


def test_file_is_read_in_its_own_units_and_order_and_a_bad_hour_costs_itself(tmp_path):
    attributes, variables = cloudnet_model()
    variables["temperature"][1][3] = -999
    for name, factor, unit in (("pressure", 0.01, "hPa"), ("q", 1e3, "g kg-1"), ("height", 1, "m")):
        variables[name] = (("level", "time"), variables[name][1].T[::-1] * factor, {"units": unit})
    variables["temperature"] = (("time", "level"), variables["temperature"][1][:, ::-1], {})
    variables["sfc_bl_height"][1][0] = -999
    found = ancillary.read(layouts.write(tmp_path / "m.nc", attributes, variables))
    assert (found.records, found.rejected.total()) == (24, 1)
    assert np.isnan(found.forecasts[0].boundary_layer)
    one = found.forecasts[0].profile
    assert one.altitude[0] == 110
    read = one.pressure, one.temperature, one.vapour_pressure
    np.testing.assert_allclose(read, air(one.altitude), rtol=1e-3)
    assert "grid point lies 111 km from" in found.warning(51, 10)
    del variables["height"]
    with pytest.raises(ReadError, match=r"m\.nc: the variable 'height' is missing"):
        ancillary.read(layouts.write(tmp_path / "m.nc", attributes, variables))


def test_real_ecmwf_file(samples):
    path = samples / "ancillary" / "cloudnet_mace_head_ecmwf.nc"
    found = ancillary.read(path)
    assert (found.records, found.rejected.total(), found.warning(53.33, -9.9)) == (25, 0, None)
    first = found.forecasts[0].profile
    assert (first.time, first.model[:5]) == (np.datetime64("2019-05-17T00"), "ECMWF")
    lowest = first.altitude[0], first.pressure[0], first.temperature[0], first.vapour_pressure[0]
    assert lowest == pytest.approx((9.51, 101_380, 284.12, 1236), rel=1e-3)
    (reference,) = read_references([path])
    assert (reference.name, len(reference.time), reference.height[0]) == ("model", 25, 88.8)


def test_train_takes_the_models_height_only_if_it_is_named(tmp_path):
    write_model(tmp_path / "m.nc")
    with pytest.raises(CeilonetError, match="give --method 'model'"):
        train._of_mixing_height(read_references([tmp_path]), [])
    # Tables that `reference` wrote hold the method too, and the second gets a longer name.
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text(f"time,height,method\n{NOON},700,model\n")
    (tmp_path / "sonde.csv").write_text(wyoming_csv(NOON, mixed=900))
    given = read_references([tmp_path])
    assert [r.name for r in train._of_mixing_height(given, [])] == ["richardson", "parcel"]
    assert [r.name for r in train._of_mixing_height(given, ["model"])] == [
        "model",
        "b model",
        "model",
    ]


@pytest.mark.slow
def test_daemon_stores_uses_and_withdraws_models_in_any_order(new_network, tmp_path):
    sim = simulated(QUIET, humidity=HUMID, start="2024-06-15T12:00:00")
    files = {
        "a.nc": {"humidity": HUMID, "top": 700.0},
        "b_older_forecast.nc": {"lead": 24},
        "c_elsewhere.nc": {"latitude": 50.3, "source": "Another model"},
    }
    origin = """SELECT DISTINCT atmosphere, weather_model, sounding IS NOT NULL,
        'assumed_humidity' = ANY(flags) FROM aerosol_column JOIN provenance USING (provenance)"""
    keys = PLACE | {"calibration_constant": CL31.constant}
    first, network = new_network(), new_network()
    for each in (first, network):
        each.configure({"a": keys | {"ancillary": str(each.inbox("extra"))}})
        write_cl31(sim, each.inbox() / "a.dat")
    network.once()
    without, folder = network.contents(), network.inbox("extra")
    assert network.rows(origin) == [("standard", None, False, True)]
    assert exported(network, tmp_path) == ("standard", "", {GUESSED})
    for name in reversed(files):
        write_model(first.inbox("extra") / name, **files[name])
        write_model(folder / name, **files[name])
        network.once()
    first.once()
    assert first.contents() == network.contents() != without
    assert network.rows(origin) == [("model", "Test model", False, False)]
    stored = "SELECT method, height_m, count(*) FROM reference_heights GROUP BY 1, 2"
    assert network.rows(stored) == [("model", 700, 25)]
    assert network.value("SELECT lead_s FROM model_profiles WHERE time = %s", f"{NOON}Z") == 43_200
    network.command("verify", "--day", "2024-06-15")
    scores = json.loads(network.command("validate", "--json", "--day", "2024-06-15").stdout)
    assert {(row["reference"], row["quantity"]) for row in scores["scores"]} == {("model", "mlh")}

    options = [word for name in files for word in ("--sounding", folder / name)]
    network.command("process", network.inbox() / "a.dat", *options, "-o", tmp_path / "out.nc")
    direct = xr.load_dataset(tmp_path / "out.nc")
    assert (direct.atmosphere, direct.weather_model) == ("model", "Test model")
    assert not (direct["aod_flags"] & GUESSED).any()
    column = network.column("aerosol_column", "integrated_backscatter", "a")
    assert np.isfinite(column).all()
    np.testing.assert_allclose(direct["integrated_backscatter"], column, rtol=1e-5)

    assert exported(network, tmp_path) == ("model", "Test model", {0})

    (folder / "sonde.csv").write_text(wyoming_csv(NOON))
    network.once()
    assert network.rows(origin) == [("sounding", None, True, False)]
    for name in ("sonde.csv", *files):
        network.command("exclude", "add", "--file", folder / name, "--reason", "wrong")
    network.once()
    assert (network.contents(), network.rows(stored)) == (without, [])


@pytest.mark.slow
def test_grid_point_follows_the_stations_position_at_each_time(new_network):
    sim = simulated(QUIET, humidity=HUMID, start="2024-06-15T12:00:00", hours=0.25)
    moved, fresh, north = new_network(), new_network(), {"latitude": 50.3, "longitude": 10.0}

    def run(network, period="", **keys):
        folder = {"ancillary": str(network.inbox("extra"))}
        network.configure({"a": PLACE | folder | keys})
        network.config.write_text(network.config.read_text() + period)
        network.once()
        sql = "SELECT height_m, count(*) FROM reference_heights GROUP BY 1 ORDER BY 1"
        return network.rows(sql)

    for network in (moved, fresh):
        write_cl31(sim, network.inbox() / "a.dat")
        write_model(network.inbox("extra") / "south.nc", top=700.0)
        write_model(network.inbox("extra") / "north.nc", humidity=HUMID, top=900.0, **north)
    assert run(moved) == [(700, 25)]
    (moved.inbox("extra") / "north.nc").unlink()  # The choice needs no file.
    assert run(moved, **north) == run(fresh, **north) == [(900, 25)]
    moved.command("reprocess", "--day", "2024-06-15")
    assert moved.contents() == fresh.contents()
    # The station stood at the northern grid point only until 10:00.
    period = "[[stations.a.periods]]\nto = 2024-06-15T10:00:00Z\n" + toml(north)
    assert run(moved, period) == [(700, 15), (900, 10)]


def test_model_far_in_time_is_not_used_and_a_warning_says_so(tmp_path):
    write_cl31(simulated(QUIET, hours=0.25), tmp_path / "a.dat")
    model, output = write_model(tmp_path / "m.nc", "2024-06-20"), tmp_path / "out.nc"
    done = ceilonet("process", tmp_path / "a.dat", "--sounding", model, "-o", output)
    assert "none is used" in done.stderr
    assert xr.load_dataset(output).atmosphere == "standard"
