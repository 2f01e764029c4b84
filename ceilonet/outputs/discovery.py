"""Global attributes of NetCDF files, after the Attribute Convention for Data Discovery (ACDD)."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ceilonet.version import __version__

#: The attributes that the configuration's free text can replace.
FREE_TEXT = (
    "title",
    "summary",
    "keywords",
    "institution",
    "comment",
    "references",
    "site_location",
)
#: ACDD's names for attributes that are often written otherwise.
_ACDD_NAMES = {"licence": "license"}


def describe(title: str) -> dict[str, Any]:
    """Return the attributes that say what a CF file holds, and what has made it."""
    return {
        "Conventions": "CF-1.10, ACDD-1.3",
        "title": title,
        "summary": "Quantities retrieved from the attenuated backscatter that ceilometers measure. "
        "Times are UTC and mark the end of a measurement. Heights are above the ground.",
        "keywords": "ceilometer, lidar, planetary boundary layer height, aerosol backscatter, "
        "cloud base height",
        "source": f"ceilonet {__version__}",
        "history": f"Retrieved by ceilonet {__version__}",
    }


def period(start: np.datetime64, end: np.datetime64) -> dict[str, str]:
    return {
        "time_coverage_start": f"{start}Z",
        "time_coverage_end": f"{end}Z",
        "time_coverage_duration": f"PT{(end - start).astype(int)}S",
    }


def area(places: Iterable[Any]) -> dict[str, float]:
    """Return the bounding box of those places that have a `latitude` and a `longitude`."""
    known = [(place.latitude, place.longitude) for place in places if place.latitude is not None]
    return {
        f"geospatial_{axis}_{extreme.__name__}": float(extreme(values))
        for axis, values in zip(("lat", "lon"), zip(*known, strict=True), strict=False)
        for extreme in (min, max)
    }


def combined(
    usual: dict[str, Any], own: Mapping[str, str], free: Collection[str] = FREE_TEXT
) -> dict[str, Any]:
    """Return a file's attributes with the configured ones, which replace only those in `free`."""
    own = {_ACDD_NAMES[key]: own[key] for key in _ACDD_NAMES if key in own} | dict(own)
    return usual | {key: text for key, text in own.items() if key not in usual or key in free}
