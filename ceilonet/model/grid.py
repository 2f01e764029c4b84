"""The fixed grids of time and height on which every instrument's products lie."""

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Times

LEVEL = 30.0  # Thickness of one height level of the products, m.
CELL = LEVEL / 2  # Thickness of one cell of the finer grid on which layers are sought, m.
STEP = 300  # Time step of the network that finds the mixing layer height, s.
#: Edges of the network's 96 height bins, m. They are 30 m apart up to 1.1 km and then thicken, as
#: entrainment zones and noise do, to 3.3 % of their height.
BIN_EDGES = CELL * np.cumsum([0, *[2] * 30, *np.round(np.geomspace(2, 18, 66))])
BIN_CENTRES = (BIN_EDGES[:-1] + BIN_EDGES[1:]) / 2
EARLIEST = np.datetime64("1900-01-01", "s")  # Earlier than any measurement; an open lower limit.
LATEST = np.datetime64("2200-01-01", "s")  # Later than any measurement; an open upper limit.


def centres(count: int, thickness: float = LEVEL) -> Floats:
    """Return the centre heights (count,) of the lowest levels or cells, in m above ground."""
    return (np.arange(count) + 0.5) * thickness


def interval_end(time: Times, interval: int, offset: int = 0) -> Times:
    """Return the end of the interval that contains each time stamp. An interval includes its end.

    The intervals are `interval` seconds long, and one ends `offset` seconds after midnight UTC.
    """
    seconds = time.astype("datetime64[s]").astype(np.int64) - offset
    ends: Times = (-(-seconds // interval) * interval + offset).astype("datetime64[s]")
    return ends


def nearest(time: Times, wanted: Times) -> Ints:
    """Return the index of the nearest element of the sorted array `time` for each wanted time."""
    after = np.searchsorted(time, wanted).clip(max=len(time) - 1)
    before = (after - 1).clip(min=0)
    return np.where(np.abs(time[after] - wanted) <= np.abs(time[before] - wanted), after, before)


def seconds_to_nearest(time: Times, wanted: Times) -> Floats:
    """Return the seconds from each wanted time to the nearest in sorted `time`, or infinity."""
    if not len(time):
        return np.full(len(wanted), np.inf)
    return np.asarray(np.abs(time[nearest(time, wanted)] - wanted) / np.timedelta64(1, "s"))


def gate_edges(ranges: Floats) -> Floats:
    """Return the boundaries (gate + 1,) of the range gates with these centres, in m."""
    middles = (ranges[1:] + ranges[:-1]) / 2
    edges = np.concatenate([[2 * ranges[0] - middles[0]], middles, [2 * ranges[-1] - middles[-1]]])
    return np.asarray(np.maximum(edges, 0))


def interval_bounds(time: Times, interval: int) -> Ints:
    """Return the index of each interval's first time stamp (sorted), then the number of stamps."""
    return np.append(np.unique(interval_end(time, interval), return_index=True)[1], len(time))
