"""The public files against values that were worked out independently."""

import csv
import gzip

import numpy as np
import pytest

import ceilonet
from tests.support import SAMPLES

TABLE = SAMPLES / "expected.csv"
ROWS = (
    list(csv.DictReader(TABLE.read_text().splitlines())) if TABLE.exists() else [{"file": "none"}]
)
each_file = pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])


@each_file
def test_file_holds_what_is_expected(samples, row):
    path = samples / row["file"]
    if row["profiles"] == "0":
        with pytest.raises(ceilonet.ReadError, match=path.name):
            ceilonet.read(path)
        return
    data = ceilonet.read(path)
    time = data["time"].values
    assert len(time) == int(row["profiles"])
    assert (np.diff(time) > np.timedelta64(0)).all()
    assert (time[0], time[-1]) == (np.datetime64(row["first"]), np.datetime64(row["last"]))
    assert data.sizes["range"] == int(row["gates"] or 0)
    if row["gates"]:
        assert np.median(np.diff(data["range"])) == pytest.approx(float(row["gate_m"]), abs=0.015)
    bases = data["cbh_firmware"].dropna("time")
    if row["firmware_cbh_m"]:
        # The table's CL61 heights lie along the beam; ours are upright, 2 m less at 3 degrees.
        assert np.median(bases) == pytest.approx(float(row["firmware_cbh_m"]), rel=0.002, abs=0.51)
    elif data.model == "LD40":  # the table leaves these out; the telegrams say 6100 and 5250 ft
        assert bases.values[:2] == pytest.approx([1859.3, 1600.2], abs=0.1)
    else:
        assert not bases.size
    if row["peak"]:
        peak = data["signal"].sel(range=slice(200, 2000)).max() / data.nominal_constant
        assert peak == pytest.approx(float(row["peak"]), rel=0.2)

    products = ceilonet.process(data)
    assert products.sizes["profile_time"] == len(time)
    interval = np.timedelta64(300, "s")  # An interval is labelled by its end.
    assert time[0] <= products["time"].values[0] < time[0] + interval
    assert time[-1] <= products["time"].values[-1] < time[-1] + interval


@pytest.mark.parametrize(
    "name", ["chm15k/1-profile.nc", "cl61/live_20210829_000020.nc", "cl31/20150819125532.log"]
)
def test_gzipped_file_reads_the_same(samples, tmp_path, name):
    packed = tmp_path / f"{(samples / name).name}.gz"
    packed.write_bytes(gzip.compress((samples / name).read_bytes()))
    assert ceilonet.read(packed).identical(ceilonet.read(samples / name))


def test_housekeeping_is_kept(samples):
    munich = ceilonet.read(samples / "chm15k/raw_chm15k_lidar.nc")
    assert (munich.model, munich.serial) == ("CHM15kx", "TUB140106")
    assert munich["internal_temperature"][0] == pytest.approx(
        289.1
    )  # unpacked, with a scale factor
    assert munich["vertical_visibility_firmware"][0] == 115
    assert munich["weather"][0] == "precipitation"

    campbell = ceilonet.read(samples / "cs135/cs135-20150213-message006.txt")
    assert campbell["mlh_firmware"][0, :2].values == pytest.approx([328, 835], abs=0.5)

    cl61 = ceilonet.read(samples / "cl61/live_20230730_001125.nc")
    assert "receiver_overall" in cl61["alarms"].values[0].split()
    assert np.isfinite(cl61["depolarisation"]).any()
    for healthy in ("cl61-v1.1_20220623_082940.nc", "live_20210829_000020.nc"):
        assert set(ceilonet.read(samples / "cl61" / healthy)["alarms"].values) == {""}
