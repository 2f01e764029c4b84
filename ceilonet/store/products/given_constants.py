"""The rows of `calibration` for nominal and configured constants, which follow from the results.

Such a constant has a row as long as a stored result has used it, and is valid from the first one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.products import CloudBases, Source
from ceilonet.store import changes
from ceilonet.store.products import provenance
from ceilonet.store.server.database import fetch, insert, run
from ceilonet.store.server.tables import GIVEN

_GIVEN = f"station_id = :id AND {GIVEN}"
_COLUMNS = ("method", "constant", "valid_from", "instrument", "systematic")
_REASONS = {
    "nominal": "typical of the model, or given in its files",
    "configured": "set in the configuration",
}
Rows = dict[tuple[str, float], tuple[Any, ...]]  # The other `_COLUMNS` by the first two.


def _rows(source: Source, time: np.datetime64) -> Rows:
    setup = source.setup
    given = {("nominal", setup.nominal_constant): source.settings.nominal_uncertainty}
    if source.calibration == "configured":
        given["configured", source.constant] = source.constant_uncertainty
    return {key: (time, setup.instrument, error) for key, error in given.items() if setup.ranges}


def _next_use(
    connection: Connection, station_id: int, key: tuple[str, float], after: np.datetime64
) -> tuple[Any, ...] | None:
    sql = """
        SELECT time, provenance_id FROM ceilonet_store.cloud
        WHERE station_id = :id AND time > :after AND provenance_id IN (
            SELECT id FROM ceilonet_store.provenance WHERE :constant = CASE
                WHEN :method = 'nominal' THEN (setup::json ->> 'nominal_constant')::float8
                WHEN calibration = 'configured' THEN constant END)
        ORDER BY time LIMIT 1
    """
    values = {"after": after, "method": key[0], "constant": key[1]}
    for time, source_id in fetch(connection, sql, id=station_id, **values):
        [source] = provenance.resolve(connection, {"provenance_id": np.array([source_id])})
        return _rows(source, time).get(key)
    return None


def update(
    connection: Connection,
    station_id: int,
    bounds: tuple[np.datetime64, np.datetime64],
    sources: Sequence[Source] = (),
    clouds: CloudBases | None = None,
) -> None:
    """Update the rows after a period's cloud bases have been replaced by `clouds`, or withdrawn."""
    sql = f"SELECT {', '.join(_COLUMNS)} FROM ceilonet_store.calibration WHERE {_GIVEN}"
    stored: Rows = {(a, b): tuple(rest) for a, b, *rest in fetch(connection, sql, id=station_id)}
    used: Rows = {}
    if clouds is not None:
        for row in sorted(np.unique(clouds.source, return_index=True)[1], reverse=True):
            used |= _rows(sources[clouds.source[row]], clouds.time[row])
    for key in stored.keys() | used.keys():
        old, new = stored.get(key), used.get(key)
        if old and (old[0] <= bounds[0] or (old[0] > bounds[1] and not new)):
            continue
        if (new := new or _next_use(connection, station_id, key, bounds[0])) != old:
            delete = f"""DELETE FROM ceilonet_store.calibration
                WHERE {_GIVEN} AND method = :method AND constant = :constant"""
            run(connection, delete, id=station_id, method=key[0], constant=key[1])
            if new:
                values = dict(zip(_COLUMNS, key + new, strict=True), station_id=station_id)
                values |= {"verdict": "accepted", "reason": _REASONS[key[0]]}
                insert(connection, "calibration", values)
            changes.add(connection, station_id, {"calibration": changes.ALWAYS})
