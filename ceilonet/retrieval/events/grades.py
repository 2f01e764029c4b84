"""How clearly each interval shows fog and a low ceiling. The thresholds are hand-set."""

from collections.abc import Sequence

import numpy as np

from ceilonet.model.arrays import Array, Floats, Ints, Mask, Times
from ceilonet.model.events import Grade
from ceilonet.model.flags import Flag
from ceilonet.model.grid import interval_bounds, interval_end
from ceilonet.model.products import CloudBases, Source
from ceilonet.model.units import FOOT
from ceilonet.retrieval.clouds import hits

_DISTINCT_SHARE = 5 / 8  # Share of the profiles that makes a ceiling (ICAO), and also fog.
_MARGINAL_SHARE = 3 / 8  # Share of the profiles that continues an event.
_MARGINAL_HEIGHT = 1.2  # Ceiling that continues an event, divided by the one that begins it.
#: Vertical visibility below which an echo at the ground begins fog, m. Rain and snow leave more.
_FOG_VISIBILITY = 300.0


def of_intervals(time: Times, clouds: CloudBases, sources: Sequence[Source]) -> dict[str, Array]:
    """Return the ceiling in m and the grades of the intervals that end at `time`.

    The heights are those of a METAR: the cloud base, or the vertical visibility if the sky is
    veiled. A veiled sky without one counts as a ceiling at the ground in fog, and else as unseen.
    """
    seen, interval = hits.of(clouds, sources), sources[0].settings.interval
    bounds = interval_bounds(clouds.time, interval)
    limit = np.array([source.settings.low_ceiling for source in sources])[clouds.source]
    bare = np.array([not source.setup.ranges for source in sources])[clouds.source]
    on_ground = clouds.cbh_flags & Flag.FOG != 0
    base = np.where(np.isnan(seen.base[:, 0]), np.inf, seen.base[:, 0])
    veil = np.where(np.isnan(seen.vertical_visibility) & on_ground, 0, seen.vertical_visibility)
    height = FOOT * np.where(seen.veiled, veil, base)
    known = (seen.usable | seen.veiled) & ~np.isnan(height)
    # A message without a profile shows fog only by its vertical visibility.
    foggy = np.where(bare, seen.veiled, on_ground)

    def count(selected: Mask) -> Ints:
        return np.add.reduceat(selected & known, bounds[:-1], dtype=np.int32)

    def grade(distinct: Mask, marginal: Mask) -> Ints:
        result = np.full(len(total), Grade.ABSENT, np.int32)
        result[count(marginal) >= _MARGINAL_SHARE * total] = Grade.MARGINAL
        result[count(distinct) >= _DISTINCT_SHARE * total] = Grade.DISTINCT
        result[2 * total < np.diff(bounds)] = Grade.UNSEEN
        return result

    total = count(known)
    ordered = np.where(known, height, np.inf)
    ordered = ordered[np.lexsort((ordered, np.repeat(bounds[:-1], np.diff(bounds))))]
    rank = np.ceil(_DISTINCT_SHARE * total).astype(int).clip(1) - 1
    ceiling: Floats = ordered[bounds[:-1] + rank].astype(np.float32)
    ceiling[np.isinf(ceiling) | (2 * total < np.diff(bounds))] = np.nan
    own = np.searchsorted(interval_end(clouds.time[bounds[:-1]], interval), time)
    return {
        "ceiling": ceiling[own],
        "ceiling_grade": grade(height < limit, height < _MARGINAL_HEIGHT * limit)[own],
        "fog_grade": grade(foggy & (height < _FOG_VISIBILITY), foggy)[own],
    }
