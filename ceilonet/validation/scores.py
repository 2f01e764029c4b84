"""The pairing of products with reference heights, and the error statistics of each method."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ceilonet.atmosphere import sun
from ceilonet.model.arrays import Floats, Mask
from ceilonet.model.flags import Flag
from ceilonet.model.grid import nearest
from ceilonet.validation.reference import Quantity, Reference

if TYPE_CHECKING:
    import xarray as xr

#: For MLH and cloud base: the products' time dimension, and each retrieval method's variable name.
_VARIABLES = {
    "mlh": (
        "time",
        {"best": "mlh", "wavelet": "mlh_wavelet", "peak": "mlh_peak", "firmware": "mlh_firmware"},
    ),
    "cloud_base": (
        "profile_time",
        {"cbh": "cbh", "sor": "cbh_sor", "mor": "cbh_mor", "firmware": "cbh_firmware"},
    ),
}


@dataclass(frozen=True)
class Pairs:
    """Reference heights, in m, with the height that each retrieval method gave at those times."""

    quantity: Quantity
    reference: str
    unmatched: int  # Number of reference heights with no ceilometer product close enough in time.
    reference_height: Floats
    values: dict[str, Floats]
    groups: dict[str, Mask]


def firmware(products: "xr.Dataset", quantity: Quantity) -> Reference:
    """Return the firmware's MLH or cloud base (time,), in m, to validate the retrievals against."""
    dimension, methods = _VARIABLES[quantity]
    time = products[dimension].values.astype("datetime64[s]")
    return Reference("firmware", time, products[methods["firmware"]].values.astype(float))


def pair(products: "xr.Dataset", reference: Reference, quantity: Quantity, window: int) -> Pairs:
    """Match each reference height, in m, to the product nearest in time, within `window` s."""
    dimension, methods = _VARIABLES[quantity]
    time = products[dimension].values.astype("datetime64[s]")
    rows, valid = nearest(time, reference.time), np.isfinite(reference.height)
    kept = valid & (np.abs(time[rows] - reference.time) <= np.timedelta64(window, "s"))
    rows = rows[kept]
    groups = {"all": np.ones(len(rows), bool)}
    if "latitude" in products:
        position = float(products["latitude"]), float(products["longitude"])
        day = sun.elevation(time[rows], *position) > 0
        groups |= {"day": day, "night": ~day}
    if quantity == "mlh":
        cloudy = products["mlh_flags"].values[rows] & Flag.CLOUD != 0
        groups |= {"clear": ~cloudy, "cloud": cloudy}
    else:
        bits = products["cbh_flags"].values[rows]
        wet, thin = bits & Flag.PRECIPITATION != 0, bits & Flag.THIN_CLOUD != 0
        opaque = (bits & Flag.CLOUD != 0) & ~thin
        groups |= {"opaque": opaque & ~wet, "thin": thin & ~wet, "precipitation": wet}
    if reference.classes is not None:
        classes = reference.classes[kept]
        groups |= {f"class {name}": classes == name for name in sorted(set(classes) - {""})}
    values = {method: products[name].values[rows].astype(float) for method, name in methods.items()}
    if reference.name == "firmware" or np.isnan(values["firmware"]).all():
        del values["firmware"]
    unmatched = int((valid & ~kept).sum())
    return Pairs(quantity, reference.name, unmatched, reference.height[kept], values, groups)


def score(value: Floats, truth: Floats) -> dict[str, Any]:
    """Return the coverage, r2, and the bias, RMSE and scatter in m, of retrieved heights."""
    paired = np.isfinite(value)
    value, truth, error = value[paired], truth[paired], (value - truth)[paired]
    varies = paired.sum() > 2 and np.ptp(value) > 0 and np.ptp(truth) > 0
    return {
        "references": len(paired),
        "pairs": int(paired.sum()),
        "coverage": round(float(paired.mean()), 3),
        "bias_m": round(float(error.mean()), 1) if paired.any() else None,
        "rmse_m": round(float(np.sqrt(np.mean(error**2))), 1) if paired.any() else None,
        "sd_m": round(float(error.std()), 1) if paired.any() else None,
        "r2": round(float(np.corrcoef(value, truth)[0, 1] ** 2), 3) if varies else None,
    }


def table(pairs: Pairs) -> Iterator[dict[str, Any]]:
    """Yield height errors, in m, for each retrieval method and each condition, such as night."""
    names = {"quantity": pairs.quantity, "reference": pairs.reference}
    for method, value in pairs.values.items():
        for group, members in pairs.groups.items():
            if members.any():
                statistics = score(value[members], pairs.reference_height[members])
                yield names | {"method": method, "group": group} | statistics
