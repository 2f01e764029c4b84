"""The retrievals on the public files."""

import numpy as np
import pytest

import ceilonet
from ceilonet.flags import Flag
from tests.readers.test_real_files import ROWS

LONG = [row["file"] for row in ROWS if int(row.get("profiles", 100)) >= 100]
# In 11 % of its profiles the firmware reports a base at 340-500 m where the echo is level.
KNOWN_DISAGREEMENT = "cs135/C_2014082200.txt"


def test_both_methods_see_the_aerosol_top_over_berlin(samples):
    products = ceilonet.process(ceilonet.read(samples / "chm15k/chm15k_beta-att.nc"))
    for method in ("wavelet", "peak"):
        heights = products[f"mlh_{method}_candidates"]
        assert ((heights > 1400) & (heights < 1950)).any("candidate").mean() >= 0.7


@pytest.mark.parametrize("name", LONG)
def test_cloud_agrees_with_the_firmware_and_bounds_the_mixing_layer(samples, name):
    data = ceilonet.read(samples / name)
    products = ceilonet.process(data)
    ours, theirs = (products[variable].values < 4000 for variable in ("cbh", "cbh_firmware"))
    if name == KNOWN_DISAGREEMENT:
        disputed = data["signal"].values[theirs & ~ours][:, data["range"].values > 100]
        assert np.median(disputed.max(axis=1)) / data.nominal_constant < 1.5e-5
        assert (ours & ~theirs).mean() < 0.02
    else:
        assert (ours == theirs).mean() >= 0.9

    opaque = products["cbh"].where(products["cbh_flags"] & Flag.THIN_CLOUD == 0).values
    interval = np.searchsorted(products["time"], products["profile_time"])
    for variable in ("mlh", "mlh_wavelet", "mlh_peak"):
        height = products[variable].values
        assert not (height > 4000).any()
        assert not (height[interval] > opaque + 0.01).any()


def test_munich_is_fog(samples):
    products = ceilonet.process(ceilonet.read(samples / "chm15k/raw_chm15k_lidar.nc"))
    assert (products["cbh_flags"] & Flag.FOG).all()
    assert products["mlh"].isnull().all()
