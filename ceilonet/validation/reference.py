"""Heights from a reference instrument, with which the products are compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from ceilonet.model.arrays import Array, Floats, Times
from ceilonet.validation import mast

Quantity = Literal["mlh", "cloud_base"]
#: Whether each method for soundings, lidars, models or masts validates the MLH or the cloud base.
_QUANTITIES: dict[str, Quantity] = {
    "vertical_variance": "mlh",
    "aerosol_top": "mlh",
    "richardson": "mlh",
    "parcel": "mlh",
    "model": "mlh",
    "mast": "cloud_base",
}


@dataclass(frozen=True)
class Reference:
    """A time series of heights from one reference method."""

    name: str
    time: Times
    height: Floats  # Reference heights, m above ground; NaN where a measurement found none.
    classes: Array | None = None
    quantity: Quantity | None = None  # Whether these heights validate the MLH or the cloud base.
    mast_profiles: Sequence[mast.MastProfile] = ()  # Optical depths from each photograph of a mast.
    method: str = ""  # The method in lower case, if known. `name` may also hold a file's name.

    @classmethod
    def of_mast(cls, sightings: Sequence[mast.MastProfile], slant_optical_range: float) -> Self:
        """Return the cloud bases seen on a photographed mast, at a slant optical range in m."""
        time = np.array([sighting.time for sighting in sightings], "M8[s]")
        bases = np.array([sighting.cloud_base(slant_optical_range) for sighting in sightings])
        return cls("mast", time, bases, None, "cloud_base", sightings)

    def between(self, start: np.datetime64 | None, stop: np.datetime64 | None) -> Self:
        """Return the reference heights, set to NaN before the time `start` and from `stop` on."""
        outside = np.zeros(len(self.time), bool) if start is None else self.time < start
        if stop is not None:
            outside |= self.time >= stop
        return replace(self, height=np.where(outside, np.nan, self.height))


def by_method(time: Times, height: Floats, method: Array, classes: Array | None) -> list[Reference]:
    """Split a table of reference heights into one series for each method, such as 'parcel'."""
    references = []
    for name in dict.fromkeys(method.tolist()):
        rows = method == name
        labels = None if classes is None else classes[rows]
        key = name.lower()
        series = Reference(name, time[rows], height[rows], labels, _QUANTITIES.get(key), method=key)
        references.append(series)
    return references


@dataclass(frozen=True)
class Site:
    """What validation needs to know of a station and of its photographed mast. Lengths are in m."""

    name: str = ""
    latitude: float | None = None
    longitude: float | None = None
    altitude: float | None = None
    slant_optical_range: float = 1000.0
    camera_distance: float | None = None
