"""Choice of a picture by its name, and saving. matplotlib is imported only to draw a picture."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ceilonet.outputs.atomic import atomic_write
from ceilonet.outputs.plots import Picture

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def draw_products(
    products: "xr.Dataset", kind: Picture, start: np.datetime64, stop: np.datetime64, top: float
) -> "Figure":
    """Draw the products up to the height `top` in m. A "profile" shows the interval at `start`."""
    from ceilonet.outputs.plots import diagnostic, fields, quicklook

    if kind == "profile":
        return diagnostic.figure(products, start, top)
    if kind == "aerosol":
        return fields.aerosol(products, start, stop, top)
    if kind in ("classes", "depolarisation", "mass"):
        return fields.figure(products, kind, start, stop, top)
    return quicklook.figure([products], start, stop, top)


def save(figure: "Figure", path: Path) -> None:
    kind = path.suffix[1:].lower()
    with atomic_write(path) as temporary:
        figure.savefig(temporary, format=kind if kind in ("pdf", "svg") else "png")
