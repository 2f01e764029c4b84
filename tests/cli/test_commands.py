import gc
import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import ceilonet as library
from ceilonet.cli import app
from ceilonet.readers import files, spool
from ceilonet.simulation import CHM15K, CL31, cl31_log, write_chm15k
from tests.outputs import saved_picture
from tests.support import ceilonet, simulated


@pytest.fixture(scope="module")
def native(tmp_path_factory):
    sim = simulated(replace(CHM15K, gates=300), "cumulus", "2024-06-15T13:00:00")
    write_chm15k(sim, path := tmp_path_factory.mktemp("native") / "in.nc")
    return path


def test_process_writes_what_the_library_returns(native, tmp_path):
    ceilonet("process", native, "-o", tmp_path / "out.nc", "--constant", "2.9e11")
    written = xr.load_dataset(tmp_path / "out.nc")
    xr.testing.assert_identical(written, library.process(library.read(native), 2.9e11))
    assert written["mlh_wavelet_candidates"].dims == ("time", "candidate")
    assert written["aerosol_backscatter_uncertainty"].dims == ("time", "height")
    assert written["cbh_sor"].dims == ("profile_time",)


def test_library_takes_slices_lists_and_bare_datasets(native):
    data = library.read(native)
    whole = library.process(data)
    halves = [data.isel(time=slice(50, None)), data.isel(time=slice(60))]
    xr.testing.assert_identical(library.process(halves), whole)
    xr.testing.assert_identical(library.process(xr.concat(halves, "time")), whole)
    bare = xr.Dataset({"signal": data["signal"]}, attrs={"model": "CHM15k"})
    assert whole["cbh"].count() > 10
    np.testing.assert_array_equal(library.process(bare)["cbh"], whole["cbh"])
    assert library.process(data, settings={"interval": 120}).sizes["time"] == 30


def test_library_names_a_wrong_argument(native):
    with pytest.raises(library.ConfigError, match="did you mean 'Europe/Berlin'"):
        library.read(native, timezone="Europe/Berln")
    with pytest.raises(library.ConfigError, match="did you mean 'lidar_ratio'") as caught:
        library.process(library.read(native), settings={"lidar_ration": 50})
    assert isinstance(caught.value, ValueError)


def test_library_takes_masked_and_reversed_data_and_refuses_lost_axes(native):
    data = library.read(native)
    whole = library.process(data)
    for same in (data.where(data["signal"] > -1e30), data.isel(range=slice(None, None, -1))):
        xr.testing.assert_identical(library.process(same), whole)
    in_km = data.assign_coords(range=data["range"] / 1000)
    for broken in (data.drop_vars("time"), data.drop_vars("range"), in_km):
        with pytest.raises(library.ConfigError, match="needs a coordinate"):
            library.process(broken)


def test_sounding_from_another_place_or_day_is_pointed_out(native, samples, tmp_path):
    sounding = samples / "ancillary/wyoming_BOI_2010120912.csv"
    done = ceilonet("process", native, "-o", tmp_path / "out.nc", "--sounding", sounding)
    assert "km from the station" in done.stderr
    assert "no sounding lies within 12 h" in done.stderr


def test_one_bad_file_fails_the_call_but_not_the_rest(native, tmp_path):
    (tmp_path / "junk").write_text("hello")
    done = ceilonet("process", native, tmp_path / "junk", "-o", tmp_path / "out.nc", status=1)
    assert "junk: it is neither" in done.stderr
    assert xr.load_dataset(tmp_path / "out.nc").sizes["profile_time"] == 120


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("process in.nc -o in.nc", 2, "one of the inputs"),
        ("process in.nc -o out.nc --constant -1", 2, "positive number"),
        ("process in.nc -o out.nc --station a", 2, "needs --config"),
        ("process in.nc -o absent/out.nc", 1, "No such file"),
        ("process absent -o out.nc", 1, "absent: No such file"),
        ("run", 2, "--config"),
        ("config check --config in.nc", 2, "in.nc"),
    ],
)
def test_wrong_calls(native, arguments, status, message):
    assert message in ceilonet(*arguments.split(), cwd=native.parent, status=status).stderr
    assert [path.name for path in native.parent.iterdir()] == ["in.nc"]


def test_inspect_counts_what_was_rejected(tmp_path):
    (tmp_path / "log").write_bytes(cl31_log(simulated(CL31, hours=0.1))[:-100])
    assert "1: record cut short (1)" in ceilonet("inspect", tmp_path / "log").stdout
    (summary,) = json.loads(ceilonet("inspect", "--json", tmp_path / "log").stdout)
    assert (summary["profiles"], summary["setups"][0]["model"]) == (11, "CL31")


def test_inspect_notices_that_h2_is_off(samples):
    assert (
        "noise_h2"
        in ceilonet("inspect", samples / "cl31/ceilometer_20160523005942_c6052300.DAT").stdout
    )
    assert (
        "noise_h2"
        not in ceilonet("inspect", samples / "cl31/07157_A202007210103_CL31-Roissy.dat").stdout
    )


@pytest.mark.parametrize(
    "url",
    ["postgresql://u:s3cr@t@localhost/x", "mysql://u:s3cr@t/x", "postgresql://u:s3cr/t@/x"],
)
def test_malformed_url_does_not_leak_its_password(tmp_path, url):
    (tmp_path / "ceilonet.toml").write_text(f"database_url = '{url}'")
    done = ceilonet("config", "check", cwd=tmp_path, status=2)
    assert "database_url" in done.stderr
    assert "s3cr" not in done.stderr + done.stdout


@pytest.mark.slow
def test_demo(tmp_path):
    output = (done := ceilonet("demo", cwd=tmp_path)).stdout
    assert "station silent" not in done.stderr
    assert "SIMULATED" in output
    assert all(
        name in output for name in ("sim-fairweather", "sim-fog", "sim-rain", "optical depth")
    )
    (picture,) = tmp_path.iterdir()
    fair, fog, rain = (
        list(np.median(saved_picture.places(panel, saved_picture.CLOUD, (0, 24), 3000), axis=1))
        for panel in saved_picture.panels(picture)
    )
    # Each station's cloud appears at the hour and height that its weather type prescribes.
    assert fair == [pytest.approx(15, abs=3), pytest.approx(1600, abs=500)]
    assert fog == [pytest.approx(4, abs=3), pytest.approx(100, abs=100)]
    assert rain == [pytest.approx(14, abs=4), pytest.approx(2400, abs=400)]


def test_backup_replaces_only_a_dump_and_never_with_an_empty_one(filled, network, tmp_path):
    (notes := tmp_path / "notes").write_text("mine")
    assert "no dump" in filled.command("db", "backup", "-o", notes, status=1).stderr
    for _ in range(2):
        filled.command("db", "backup", "-o", dump := tmp_path / "dump")
    good = dump.read_bytes()
    assert "empty" in network.command("db", "backup", "-o", dump, status=1).stderr
    assert (dump.read_bytes(), notes.read_text()) == (good, "mine")


def test_day_gives_the_rows_of_the_daily_file(filled, tmp_path):
    filled.command("export", "--station", "a", "--day", "2024-06-15", "-o", tmp_path / "a.csv")
    daily = filled.folder / "daily" / "a" / "2024" / "a_2024-06-15.csv"
    assert (tmp_path / "a.csv").read_text() == daily.read_text()
    assert "2024-06-16T00:00:00Z" in daily.read_text()


@pytest.mark.parametrize("words", [["--username", "guest"], ["--username=guest"], ["-Uguest"]])
def test_sql_runs_as_the_role_that_is_named(network, words):
    network.command("db", "grant", "guest")
    assert network.command("sql", *words, "-At", "SELECT current_user").stdout == "guest\n"


def test_many_days_come_out_as_if_they_had_been_processed_at_once(tmp_path, monkeypatch, capsys):
    """A log that is read in parts, another instrument's files, and samples that wait on disk."""
    monkeypatch.setattr(files, "_PART_BYTES", 2**20)
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 2**20)
    log = simulated(replace(CL31, gates=500), "cumulus", "2024-06-15T03:00:00", 36, step_s=60)
    text = cl31_log(log)
    assert min(len(text), log.signal.nbytes) > 4 * 2**20
    (tmp_path / "a.dat").write_bytes(text[:5000] + b"damage" + text[5000:])
    for day in (17, 19):
        sim = simulated(replace(CHM15K, gates=300), "clear", f"2024-06-{day}T18:00", 9, step_s=60)
        write_chm15k(sim, tmp_path / f"{day}.nc")
    paths = sorted(tmp_path.iterdir())
    words = ["process", *paths, "-o", tmp_path / "out.nc"]
    assert app(list(map(str, words)), standalone_mode=False) == 0
    gc.unfreeze()  # The command freezes the garbage collector, as it expects to exit.
    printed = capsys.readouterr()
    assert "(1)" in printed.err
    assert f"{len(log) - 1 + 1080} profiles" in printed.out
    expected = library.process(map(library.read, paths))
    with xr.open_dataset(tmp_path / "out.nc") as written:
        xr.testing.assert_identical(written, expected)
