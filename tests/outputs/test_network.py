"""The exports of several stations, and the commands that take several."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ceilonet.model import flags
from ceilonet.outputs import network as exports
from ceilonet.simulation import CHM15K, write_chm15k
from ceilonet.store.queries import views
from ceilonet.store.server import database
from tests.support import HOSTILE, simulated

SPAN = "--from", "2024-06-15", "--to", "2024-06-17"
BOUNDS = np.datetime64("2024-06-15", "s"), np.datetime64("2024-06-17", "s")
NAMES = [HOSTILE, "a", f"{HOSTILE} airport", "silent"]


@pytest.fixture
def export(filled, tmp_path, monkeypatch):
    """Exports a view in batches so small that they end in the middle of a time's rows."""

    def written(view, kind, names=NAMES):
        monkeypatch.setattr(views, "_BATCH", 20_000 if view == "backscatter" else 37)
        with database.snapshot(database.engine(filled.url)) as connection:
            exports.Rows(connection, view, names, BOUNDS).export(path := tmp_path / view, kind)
        return path

    return written


def stored(filled, view):
    order = f'time, station COLLATE "C"{views.PAGED[view].order}'
    sql = "SELECT attname FROM pg_attribute WHERE attrelid = %s::regclass ORDER BY attnum"
    columns = [name for (name,) in filled.rows(sql, view)]
    rows = filled.rows(f"SELECT * FROM {view} ORDER BY {order}")
    return pd.DataFrame(rows, columns=columns, dtype=object)


def as_numbers(cells):
    return np.array([np.nan if cell is None else cell for cell in cells], np.float32)


@pytest.mark.parametrize(
    "view",
    [
        pytest.param(view, marks=[pytest.mark.slow] * (view == "backscatter"))
        for view in views.SERIES
        if view != "elevated_layers"  # The simulated sky has none.
    ],
)
def test_parquet_equals_the_view(filled, export, view):
    import pyarrow.parquet

    table, expected = pyarrow.parquet.read_table(export(view, "parquet")), stored(filled, view)
    assert table.column_names == list(expected)
    assert table.num_rows == len(expected) > 0
    assert table.schema.field("time").metadata[b"description"].endswith(b"[UTC]")
    for name, cells in table.to_pydict().items():
        kind = str(table.schema.field(name).type)
        if kind == "float":
            np.testing.assert_array_equal(as_numbers(cells), as_numbers(expected[name]))
        elif "float" in kind:
            for ours, theirs in zip(cells, expected[name], strict=True):
                np.testing.assert_array_equal(as_numbers(ours or ()), as_numbers(theirs or ()))
        else:
            assert cells == list(expected[name]), name


def test_a_day_without_layers_is_an_empty_table_with_its_columns(filled, export):
    expected = stored(filled, "elevated_layers")
    for kind, read in (("csv", pd.read_csv), ("parquet", pd.read_parquet)):
        table = read(export("elevated_layers", kind))
        assert (list(table), len(table)) == (list(expected), 0)


@pytest.mark.parametrize("view", exports.IN_NETCDF)
def test_netcdf_equals_the_view(filled, export, view):
    found, expected = xr.load_dataset(export(view, "nc")), stored(filled, view)
    assert found["station"].values.tolist() == NAMES
    np.testing.assert_array_equal(found["latitude"], [47, 50, 47, np.nan])
    times = pd.to_datetime(expected["time"], utc=True).dt.tz_localize(None).to_numpy()
    if "row" in found.dims:
        assert [NAMES[index] for index in found["station_index"].values] == list(
            expected["station"]
        )
        np.testing.assert_array_equal(found["time"], times)
    else:
        assert found["interval_length"].count() == len(expected)
        lengths = found["time_bounds"].diff("bounds") / np.timedelta64(1, "s")
        assert (lengths == (3600 if view == "mlh_hourly" else 300)).all()
        names = xr.Variable("row", list(expected["station"]))
        found = found.sel(station=names, time=xr.Variable("row", times))
    for name in list(expected)[2:]:
        values, cells = found[name].values, list(expected[name])
        if name == "flags":
            assert [flags.names(int(bits)) for bits in values] == cells
        elif values.ndim == 2:
            for ours, theirs in zip(values, cells, strict=True):
                np.testing.assert_array_equal(ours[np.isfinite(ours)], as_numbers(theirs or ()))
        elif values.dtype.kind == "f":
            np.testing.assert_array_equal(values.astype(np.float32), as_numbers(cells), name)
        else:
            assert list(values) == [" ".join(c) if isinstance(c, list) else c or "" for c in cells]


@pytest.mark.slow
def test_netcdf_passes_the_compliance_checker(export):
    paths = [export(view, "nc", NAMES[:2]) for view in ("mlh", "mlh_hourly", "cloud_base")]
    paths = [path.rename(path.with_suffix(".nc")) for path in paths]
    checker = [Path(sys.executable).with_name("compliance-checker"), "-t", "cf:1.10"]
    done = subprocess.run([*checker, *paths], capture_output=True, text=True)
    assert done.stdout.count("All tests passed") == 3, done.stdout


def test_all_and_a_repeated_station_select_each(filled, tmp_path):
    def rows(*options):
        filled.command("export", *options, *SPAN, "-o", tmp_path / "a.csv")
        return pd.read_csv(tmp_path / "a.csv")

    everything = rows("--all")
    assert everything["station"].value_counts().to_dict() == {"a": 96, f"'{HOSTILE}": 12}
    assert everything["time"].is_monotonic_increasing
    assert rows("--station", "a", "--station", HOSTILE, "--station", "a").equals(everything)
    assert rows("--all", "--view", "sky_condition")["station"].nunique() == 3
    listed = filled.command("status", "--json", "--station", "a", f"--station={HOSTILE}").stdout
    assert len(json.loads(listed)) == 2


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("export --all --station a -o a.csv", 2, "either --all or --station"),
        ("export --all --format l2 -o L2.nc", 2, "holds one station"),
        ("export --all --view backscatter -o a.nc", 2, "export it as Parquet or CSV"),
        ("export --all --day 2020-01-01 -o a.parquet", 1, "no results from 2020-01-01"),
        ("export --all --day 2020-01-01 -o a.nc", 1, "no results from 2020-01-01"),
        ("export --station a --station b -o a.csv", 2, "there is no station 'b'"),
        ("plot --station a --station b -o a.png", 2, "'plot' works on one station"),
        ("calibration set 1 --station=a --station b", 2, "'set' works on one station"),
        ("validate --all --firmware -o a.png", 2, "a picture shows one station"),
    ],
)
def test_refusals_name_their_cause_and_leave_no_file(filled, tmp_path, words, status, cause):
    assert cause in filled.command(*words.split(), status=status, cwd=tmp_path).stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_validate_has_a_row_for_each_station(filled, tmp_path):
    def scores(*options, **how):
        return json.loads(filled.command("validate", "--json", *options, **how).stdout)["scores"]

    options = "--firmware", "--quantity", "cloud_base", *SPAN
    rows = scores("--all", *options)
    assert [row.pop("station") for row in rows] == [HOSTILE, "a"]
    assert rows[1] == scores("--station", "a", *options)[0] | {"note": None}
    assert rows[0]["pairs"] == 120
    assert [row["note"] for row in scores("--firmware", "--quantity", "cloud_base")] == [
        "no results in this time",
        None,
    ]

    # A table of one station is never taken for another's.
    table = tmp_path / "heights.csv"
    table.write_text("Station;time;cbh\nA;2024-06-16T02:30Z;300\n")
    absent, scored = scores("--all", "-r", table)
    assert (absent["note"], scored["pairs"]) == ("not in the reference files", 1)
    table.write_text("time,cbh\n2024-06-16T02:30Z,300\n")
    assert "a column 'station'" in filled.command("validate", "-r", table, status=2).stderr
    table.write_text("station,time,cbh\na,2024-06-16T02:30Z,high\n")
    assert "heights.csv" in scores("-r", table, status=1)[1]["note"]


@pytest.mark.slow
def test_attributes_and_unequal_intervals_in_a_time_series(network, tmp_path):
    stations = {
        "a": {"attributes": {"name": "Zürich", "index": "1"}},
        "b": {"retrieval": {"interval": 600}},
        "c": {},
    }
    network.configure(stations, attributes={"licence": "CC BY 4.0", "featureType": "point"})
    for name in "ab":
        write_chm15k(simulated(replace(CHM15K, gates=200), step_s=60), network.inbox(name) / "a.nc")
    network.once()
    named = [word for name in "abc" for word in ("--station", name)]
    assert "c has no results" in network.command("export", *named, "-o", tmp_path / "a.nc").stderr
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert (file.license, file.featureType) == ("CC BY 4.0", "timeSeries")
        assert file["station_name"][:].tolist() == ["Zürich", "", ""]
        assert file["interval_length"][:, 1].tolist() == [300, 600, None]
        assert "time_bounds" not in file.variables
        assert (file.time_coverage_end, file.geospatial_lat_max) == ("2024-06-15T11:00:00Z", 50)
