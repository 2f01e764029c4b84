"""Two ways to group cloud hits into layers: ampycloud, and the modes of the hits' density.

Each returns a label (profile, layer) for each hit, and -1 where there is none. Heights are in ft.
"""

import importlib.util
import logging
import threading
import warnings
from functools import cache
from typing import Any

import numpy as np

from ceilonet.model.arrays import Floats, Ints
from ceilonet.model.errors import CeilonetError

MISSING_EXTRA = "METAR groups need ampycloud: install ceilonet with the extra 'aviation'"
SEPARATION = 250.0  # Distance within which ampycloud takes two bases for one layer, ft.
_HITS_TO_SPLIT = 30  # Fewest hits in which ampycloud looks for more than one layer.
_KERNEL = 70.0  # Standard deviation of the density's kernel at the ground, ft. Hand-set.
_KERNEL_GROWTH = 0.015  # Growth of that standard deviation with height. Hand-set.
_CELLS = 3  # Number of cells of the density in one standard deviation of its kernel.
_VALLEY = 0.7  # Greatest density between two layers, divided by the lesser mode's. Hand-set.
_AMPYCLOUD = threading.Lock()  # Silencing ampycloud changes the whole process, so it runs alone.


@cache
def available() -> bool:
    return importlib.util.find_spec("ampycloud") is not None


def by_density(feet: Floats, seconds: Floats, ceilometer: Ints) -> Ints:
    """Return labels that change at each deep minimum of the hits' density along height.

    This is several hundred times as fast as ampycloud, but makes no use of the hits' times.
    """
    found, labels = np.isfinite(feet), np.full(feet.shape, -1)
    scaled = np.log1p(feet[found] * _KERNEL_GROWTH / _KERNEL) / _KERNEL_GROWTH
    cell = np.rint(_CELLS * scaled).astype(int)
    kernel = np.exp(-0.5 * (np.arange(-3 * _CELLS, 3 * _CELLS + 1) / _CELLS) ** 2)
    density = np.convolve(np.bincount(cell), kernel)[3 * _CELLS :]
    boundaries, mode, valley = [], 0, 0
    for index, value in enumerate(density[: cell.max() + 1]):
        if density[valley] < _VALLEY * min(density[mode], value):
            boundaries.append(valley)
            mode = valley = index
        elif value >= density[mode]:
            mode = valley = index
        elif value < density[valley]:
            valley = index
    labels[found] = np.searchsorted(boundaries, cell)
    return labels


def _need_grouping(slices: Any, rules: dict[str, Any]) -> bool:
    """Return whether two of ampycloud's slices, which it sorts by base, touch or lie close."""
    base, low, high = (slices[f"height_{name}"].to_numpy() for name in ("base", "min", "max"))
    margin = (high - low) * rules["GROUPING_PRMS"]["height_pad_perc"] / 100
    apart = np.take(rules["MIN_SEP_VALS"], np.searchsorted(rules["MIN_SEP_LIMS"], base[1:]))
    return bool((((low - margin)[1:] <= (high + margin)[:-1]) | (np.diff(base) < apart)).any())


def _need_splitting(chunk: Any, stage: str) -> bool:
    """Return whether any of ampycloud's slices or groups has the hits and depth for two layers."""
    parts, members = getattr(chunk, f"{stage}s"), chunk.data[f"{stage}_id"].to_numpy()
    counts = (members == parts["cluster_id"].to_numpy()[:, None]).sum(axis=1)
    return bool(((parts["thickness"].to_numpy() >= SEPARATION) & (counts >= _HITS_TO_SPLIT)).any())


def _last_stage(chunk: Any) -> str:
    """Run those stages of `ampycloud.run` that can change the result, and return the last one."""
    chunk.find_slices()
    if not (_need_grouping(chunk.slices, chunk.prms) or _need_splitting(chunk, "slice")):
        return "slice"
    chunk.find_groups()
    if not _need_splitting(chunk, "group"):
        return "group"
    chunk.metarize = lambda which: None  # The summary of the layers is slow, and is not used.
    chunk.find_layers()
    return "layer"


def by_ampycloud(feet: Floats, seconds: Floats, ceilometer: Ints) -> Ints:
    """Return ampycloud's labels (Vogt et al. 2024). Each profile has a time and a ceilometer."""
    found, labels = np.isfinite(feet), np.full(feet.shape, -1)
    if np.ptp(feet[found]) < SEPARATION:  # A call takes 0.1 s, and could only find one layer.
        return np.where(found, 0, labels)
    try:
        import pandas as pd
        from ampycloud.core import CeiloChunk
    except ImportError:
        raise CeilonetError(MISSING_EXTRA) from None

    logging.getLogger("ampycloud").setLevel(logging.ERROR)
    row, layer = np.nonzero(found | (np.arange(found.shape[1]) == 0))
    columns = {
        "ceilo": pd.array(ceilometer[row].astype(str), "string"),
        "dt": seconds[row],
        "height": feet[row, layer],
        "type": np.where(found[row, layer], layer + 1, 0),  # A clear profile is a row of type 0.
    }
    # ampycloud formats each table for its log, even if that is off, so the tables are kept short.
    # pandas reads such small tables faster if it stores their column names as Python strings.
    options = "display.max_rows", 1, "display.max_columns", 1, "future.infer_string", False
    brief = pd.option_context(*options)
    with _AMPYCLOUD, warnings.catch_warnings(action="ignore"), brief, np.printoptions(threshold=0):
        chunk = CeiloChunk(pd.DataFrame(columns), prms={"MAX_HITS_OKTA0": min(len(feet) // 20, 3)})
        # Where pyarrow is installed, pandas keeps text in Arrow's arrays, on which ampycloud fails.
        chunk.data["ceilo"] = chunk.data["ceilo"].astype("string[python]")
        stage = _last_stage(chunk)
    labels[row, layer] = chunk.data[f"{stage}_id"].to_numpy(int)
    return labels
