"""Each real file against its firmware and its reference: coverage beside error."""

from functools import cache

import numpy as np

import ceilonet
from ceilonet.model.flags import Flag
from ceilonet.validation import scores
from tests.scenarios.ancillary import read_references
from tests.support import SAMPLES

#: Cloud is compared below this height, m: above it the firmware and ceilonet differ by design.
LOW = 4000
#: Mixing heights from elsewhere, for the files whose names start so.
REFERENCES = {
    "palaiseau": "days/palaiseau_stratfinder.csv",
    "cabauw": "days/cabauw_stratfinder.csv",
    "L2_0-20000-0-10393": "days/lindenberg_model_parcel.csv",
}


@cache
def products(path):
    """None for a file without profiles."""
    try:
        return ceilonet.process(ceilonet.read(path))
    except ceilonet.ReadError:
        return None


def mixing_reference(path):
    for start, name in REFERENCES.items():
        if path.name.startswith(start):
            return read_references([SAMPLES / name])[0]
    return scores.firmware(products(path), "mlh")


def _median(values):
    return round(float(np.nanmedian(values))) if np.isfinite(values).any() else None


def cloud(path):
    """None where neither the firmware nor ceilonet has a cloud to compare."""
    found = products(path)
    ours, theirs, bits = (found[name].values for name in ("cbh", "cbh_firmware", "cbh_flags"))
    if not (theirs < LOW).any() and not (ours < LOW).any():
        return None
    cloudy = theirs < LOW
    return {
        "Profiles": len(bits),
        "Cloudy": int(cloudy.sum()),
        "Found": int((cloudy & (ours < LOW)).sum()),
        "Called clear": int((cloudy & np.isnan(ours) & (bits & Flag.OBSCURED == 0)).sum()),
        "Extra": int((~cloudy & (ours < LOW)).sum()),
        "`cbh`": _median(ours - theirs),
        "With `cbh_sor`": int(np.isfinite(found["cbh_sor"].values - theirs).sum()),
        "`cbh_sor`": _median(found["cbh_sor"].values - theirs),
    }


def mixing_height(path, group="all"):
    """Score "all", "day" or "night" against the reference; None with fewer than six heights."""
    reference = mixing_reference(path)
    pairs = scores.pair(products(path), reference, "mlh", 600)
    if len(pairs.reference_height) < 6:
        return None
    height, truth = (
        values[pairs.groups[group]] for values in (pairs.values["best"], pairs.reference_height)
    )
    score = scores.score(height, truth)
    return {
        "Reference": reference.name.removesuffix(".csv").split("_", 1)[-1],
        "Heights": score["references"],
        "Found": score["pairs"],
        "Within 200 m": int((np.abs(height - truth) <= 200).sum()),
        "Bias": score["bias_m"] and round(score["bias_m"]),
        "RMSE": score["rmse_m"] and round(score["rmse_m"]),
    }
