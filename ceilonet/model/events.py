"""Events, and the grades with which each interval shows the weather of which they consist."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np

EventKind = Literal["fog", "low_ceiling", "aerosol_layer"]
#: How an event stopped: it was seen to be gone, it could no longer be seen, or it joined another
#: layer or the boundary layer.
Ending = Literal["ended", "unseen", "merged"]


class Grade(IntEnum):
    """How clearly an interval shows fog, a low ceiling or a plume. The values are stored."""

    UNSEEN = 0
    ABSENT = 1
    MARGINAL = 2  # Enough to continue an event, but not to begin one.
    FAINT = 3  # An aerosol layer that would be distinct but for the noise.
    DISTINCT = 4
    DENSE = 5  # An aerosol layer that is too strong to be a residual layer, at any height.


@dataclass(frozen=True)
class Event:
    """An event as the view `events` describes it, in SI units. Heights are above ground."""

    kind: EventKind
    since: np.datetime64  # The start of the first interval that shows the event.
    time: np.datetime64  # The end of the last interval that shows the event.
    ending: Ending | None  # None while the event lasts.
    base: float
    top: float
    latest_base: float
    latest_top: float
    altitude: float | None
    peak_time: np.datetime64 | None = None
    peak_backscatter: float | None = None
    optical_depth: float | None = None
    depolarisation: float | None = None
    aerosol_type: str | None = None
    peak_mass: float | None = None
    peak_mass_uncertainty: float | None = None
