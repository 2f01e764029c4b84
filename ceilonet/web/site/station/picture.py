"""A station's pictures as PNG files, for other sites and for browsers without scripts."""

import time
from functools import lru_cache
from io import BytesIO

from flask import Response, abort, request

from ceilonet.model.units import DAY
from ceilonet.outputs import stored
from ceilonet.outputs.plots import Picture
from ceilonet.store.products.results import Bounds
from ceilonet.web import context
from ceilonet.web.site.station.page import day_and_top

_PICTURES: dict[Picture, int] = {  # Number of days, ending with the chosen day, in each picture.
    "quicklook": 1,
    "aerosol": 1,
    "housekeeping": 1,
    "calibration": 120,
    "corrections": 30,
}
_CACHE_TIME = 45  # Longest time for which a picture is served without being drawn again, s.


@lru_cache(32)
def _png(name: str, bounds: Bounds, kind: Picture, top: int, epoch: float) -> bytes:
    """Return a picture as PNG. `epoch` is only a cache key, which makes old pictures expire."""
    figure = stored.Selection(context.connection(), name, bounds).figure(kind, top)
    figure.savefig(buffer := BytesIO(), format="png")
    return buffer.getvalue()


def png() -> Response:
    name, kind = context.station(), request.args.get("kind", "quicklook")
    if kind not in _PICTURES:
        abort(404, "There is no such picture.")
    day, top = day_and_top(name)
    # Multi-day pictures end a day after the chosen one, as a calibration runs from noon to noon.
    end = context.day_bounds(day)[1] + DAY * (_PICTURES[kind] > 1)
    bounds = end - 1 - _PICTURES[kind] * DAY, end - 1
    png = _png(name, bounds, kind, top, time.monotonic() // _CACHE_TIME)
    return Response(png, content_type="image/png")
