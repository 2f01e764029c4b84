"""Heights from a reference instrument, with which the products are compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from ceilonet.model.arrays import Array, Floats, Times
from ceilonet.validation import mast

Quantity = Literal["mlh", "cloud_base"]
#: The product with which each of ceilonet's own reference methods is compared.
_QUANTITIES: dict[str, Quantity] = {
    "vertical_variance": "mlh",
    "aerosol_top": "mlh",
    "richardson": "mlh",
    "parcel": "mlh",
    "mast": "cloud_base",
}


@dataclass(frozen=True)
class Reference:
    """A time series of heights from one reference method."""

    name: str
    time: Times
    height: Floats  # Metres above ground; NaN where the reference measured but found no height.
    classes: Array | None = None
    quantity: Quantity | None = None  # The product to compare with, if the reference implies one.
    mast_profiles: Sequence[mast.MastProfile] = ()  # For a mast, the profile from each photograph.

    @classmethod
    def of_mast(cls, sightings: Sequence[mast.MastProfile], slant_optical_range: float) -> Self:
        """Return a mast's cloud bases, defined by the same optical range as the ceilometer's."""
        time = np.array([sighting.time for sighting in sightings], "M8[s]")
        bases = np.array([sighting.cloud_base(slant_optical_range) for sighting in sightings])
        return cls("mast", time, bases, None, "cloud_base", sightings)

    def between(self, start: np.datetime64 | None, stop: np.datetime64 | None) -> Self:
        """Return the reference with NaN heights before `start` and from `stop` on."""
        outside = np.zeros(len(self.time), bool) if start is None else self.time < start
        if stop is not None:
            outside |= self.time >= stop
        return replace(self, height=np.where(outside, np.nan, self.height))


def by_method(time: Times, height: Floats, method: Array, classes: Array | None) -> list[Reference]:
    """Return one series of reference heights for each method that a table's rows name."""
    references = []
    for name in dict.fromkeys(method.tolist()):
        rows = method == name
        labels = None if classes is None else classes[rows]
        references.append(Reference(name, time[rows], height[rows], labels, _QUANTITIES.get(name)))
    return references


@dataclass(frozen=True)
class Site:
    """The ceilometer's station, and the distance from the mast to its camera. Lengths are in m."""

    name: str = ""
    latitude: float | None = None
    longitude: float | None = None
    altitude: float | None = None
    slant_optical_range: float = 1000.0
    camera_distance: float | None = None
