"""The comparison that `validate` makes for one station."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from ceilonet.cli import common
from ceilonet.cli.results.selection import accepted, stored_references

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from ceilonet.outputs.stored import Selection
    from ceilonet.validation.reference import Reference, Site
    from ceilonet.validation.scores import Pairs

Quantity = Literal["mlh", "cloud_base"]


def _site(products: "xr.Dataset", name: str, camera_distance: float | None) -> "Site":
    from ceilonet.outputs import netcdf
    from ceilonet.validation.reference import Site

    latitude, longitude, altitude = (
        float(products[key]) if key in products and products[key].notnull() else None
        for key in ("latitude", "longitude", "altitude")
    )
    optical_range = netcdf.settings_of(products).slant_optical_range
    name = name or products.attrs.get("station", "")
    return Site(name, latitude, longitude, altitude, optical_range, camera_distance)


@dataclass(frozen=True)
class Comparison:
    """What the options of `validate` ask to compare."""

    files: list[Path]  # The files and folders of references.
    firmware: bool
    quantity: Quantity | None
    window: int  # Greatest time difference within a pair, s.
    first: "np.datetime64 | None"
    end: "np.datetime64 | None"
    camera_distance: float | None
    mast: Path | None
    heat_flux: Path | None

    def _gather(self, site: "Site", warn: Callable[[str], object]) -> list["Reference"]:
        from ceilonet.validation import references

        return accepted(references.gather(self.files, site, warn, self.mast, self.heat_flux), warn)

    def read(self, products: "xr.Dataset", name: str) -> list["Reference"]:
        """Return the files' references for the position and the settings of some products."""
        return self._gather(_site(products, name, self.camera_distance), common.warn)

    def span(self, name: str) -> tuple["np.datetime64 | None", "np.datetime64 | None"]:
        """Return the period of stored results to compare. The files give any end that is open."""
        from ceilonet.validation.reference import Site

        # The station's position is not known before its results have been selected.
        site = Site(name, altitude=0, camera_distance=self.camera_distance)
        given = [] if self.first and self.end else self._gather(site, lambda text: None)
        if times := [t for r in given if len(r.time) for t in (r.time.min(), r.time.max())]:
            return self.first or min(times) - self.window, self.end or max(times) + self.window + 1
        return self.first, self.end

    def of_stored(self, selection: "Selection") -> tuple["xr.Dataset", list["Reference"]]:
        """Return stored results with their references, which by default are the stored ones."""
        products = selection.dataset(backscatter=False)
        if self.files or self.firmware:
            return products, self.read(products, selection.name)
        return products, stored_references(selection)

    def pairs(self, products: "xr.Dataset", given: list["Reference"]) -> list["Pairs"]:
        from ceilonet.validation import scores

        requests = [(one, one.quantity or self.quantity or "mlh") for one in given]
        kinds = [self.quantity] if self.quantity else get_args(Quantity)
        requests += [(scores.firmware(products, kind), kind) for kind in kinds if self.firmware]
        return [
            scores.pair(products, one.between(self.first, self.end), kind, self.window)
            for one, kind in requests
        ]
