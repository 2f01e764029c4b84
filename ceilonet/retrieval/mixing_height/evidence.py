"""The profiles of each interval that the network needs, on height bins that thicken upwards.

The tracker reads these from the database, so a live cycle need not average old profiles again.
"""

import numpy as np

from ceilonet.model.arrays import Array, Floats
from ceilonet.model.grid import BIN_EDGES, CELL
from ceilonet.model.products import Evidence
from ceilonet.retrieval import rows
from ceilonet.retrieval.averaging import Averages
from ceilonet.retrieval.mixing_height.edges import Search

UNIT = 1e-6  # Unit of the backscatter in the evidence, m-1 sr-1.
_CELL_EDGES = np.round(BIN_EDGES / CELL).astype(int)
_GREATEST = 6e4  # Greatest magnitude that is stored, just below the limit of half precision.


def _on_bins(values: Array, cells: int, factor: Floats | float = 1 / UNIT) -> Floats:
    """Return the means (interval, bin) of the lowest cells, rounded as the database stores them."""
    edges = _CELL_EDGES[min(cells, values.shape[1]) >= _CELL_EDGES]
    means = np.full((len(values), len(BIN_EDGES) - 1), np.nan, np.float32)
    if len(edges) > 1:
        sums = np.add.reduceat(values[:, : edges[-1]], edges[:-1], axis=1, dtype=np.float32)
        means[:, : len(edges) - 1] = sums / np.diff(edges)
    return np.asarray(np.clip(means * factor, -_GREATEST, _GREATEST).astype("f2"), np.float32)


def collect(
    averages: Averages,
    aerosol_top: Floats,
    search: Search,
    noise_scale: Floats,
    **method_fields: Floats,
) -> Evidence:
    """Return the evidence. `method_fields` (interval, cell) are in m-1 sr-1."""
    cells = search.signal.shape[1]
    usable = np.where(np.arange(averages.clear.shape[1]) >= search.start, 1, np.nan).astype("f4")
    cloud_free = np.isfinite(averages.clear) & ~averages.withheld[:, None]
    signal = usable * np.where(cloud_free, averages.clear, averages.attenuated)
    sigma = np.where(cloud_free, averages.clear_noise, averages.attenuated_noise) * noise_scale
    total, cross = _on_bins(averages.attenuated, cells), _on_bins(averages.cross, cells)
    bottom = search.start * CELL
    lowest = np.where(search.stop > search.start, averages.lowest_height.clip(bottom), bottom)
    noise = _on_bins(rows.nan_to_zero(sigma), cells, 1 / UNIT / np.sqrt(np.diff(_CELL_EDGES)))
    # Dividing by the signal and its noise together makes the share fade to 0 in noise.
    share = cross * total / (total**2 + (2 * noise) ** 2 + 1e-12)
    return Evidence(
        averages.time,
        averages.source,
        flags=averages.flags,
        lowest=lowest.astype(np.float32),
        highest=(averages.usable_cells * CELL).astype(np.float32),
        cloud_base=averages.quartile_base.astype(np.float32),
        cloud_limit=averages.cloud_limit.astype(np.float32),
        aerosol_top=aerosol_top.astype(np.float32),
        backscatter=_on_bins(signal, cells),
        noise=noise,
        cloud_free=_on_bins(cloud_free, cells, 1),
        cloud=_on_bins(averages.cloud, cells, 1),
        variability=_on_bins(averages.variability, cells),
        cross_share=share.clip(-1, 1).astype(np.float16).astype(np.float32),
        **{name: _on_bins(values, cells) for name, values in method_fields.items()},
    )
