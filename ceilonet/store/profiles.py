"""Native profiles: each station and stamp once."""

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Array, Times
from ceilonet.model.profiles import LAYERS, RECORD, SCALARS, WORDS, Profiles, Setup, blank_records
from ceilonet.store import samples
from ceilonet.store.server import binary
from ceilonet.store.server.database import interned, run
from ceilonet.store.server.times import all_from_sql, from_sql

_FIELDS = ("time", *SCALARS, *LAYERS, *WORDS)
_IN_SPAN = """
    ceilonet_store.profile WHERE station_id = %(station)s AND time BETWEEN %(first)s AND %(last)s
    ORDER BY time
"""
#: Samples sent at a time, which bounds the memory that a large file takes.
_BATCH = 4_000_000
#: Setups that this process has parsed, by digest.
_known: dict[str, Setup] = {}
_MOST_KNOWN = 64


def _setup_id(connection: Connection, setup: Setup) -> int:
    names = ("model", "serial", "firmware", "latitude", "longitude", "altitude")
    values = {name: getattr(setup, name) for name in names} | {"definition": setup.to_json()}
    return interned(connection, "setup", setup.digest, values)


def _setup(connection: Connection, setup_id: int) -> Setup:
    sql = """
        SELECT digest, CASE WHEN digest <> ALL(:known) THEN definition END
        FROM ceilonet_store.setup WHERE id = :id
    """
    known = _known.copy()  # another thread may clear it
    digest, definition = run(connection, sql, id=setup_id, known=["", *known]).one()
    if definition is None:
        return known[digest]
    if len(_known) >= _MOST_KNOWN:
        _known.clear()
    _known[digest] = setup = Setup.from_json(definition)
    return setup


def _insert(
    connection: Connection, station_id: int, setup_id: int, profiles: Profiles, ranks: Array
) -> None:
    count = len(profiles)
    columns = {
        "station_id": np.full(count, station_id, np.int32),
        "setup_id": np.full(count, setup_id, np.int32),
        "rank": ranks,
        "signal": samples.pack(profiles.signal, count),
        "depolarisation": samples.pack(profiles.depolarisation, count),
    }
    binary.copy_in(connection, "profile", columns | {f: profiles.records[f] for f in _FIELDS})


def _add_batch(connection: Connection, station_id: int, profiles: Profiles) -> Times:
    time, ranks = profiles.time, profiles.ranks()
    span = {"station": station_id, "first": time[0], "last": time[-1]}
    stored = binary.copy_out(connection, _IN_SPAN, {"time": "M8[s]", "rank": "i8"}, **span)
    _, new_row, old_row = np.intersect1d(time, stored["time"], True, return_indices=True)
    wanted = np.ones(len(time), bool)
    wanted[new_row] = better = ranks[new_row] < stored["rank"][old_row]
    if better.any():
        sql = "DELETE FROM ceilonet_store.profile WHERE station_id = :id AND time = ANY(:times)"
        run(connection, sql, id=station_id, times=time[new_row[better]])
    if not wanted.any():
        return time[:0]
    setup_id, newest = _setup_id(connection, profiles.setup), profiles.records[wanted][-1]
    _insert(connection, station_id, setup_id, profiles[wanted], ranks[wanted])
    sql = """
        UPDATE ceilonet_store.station
        SET last_profile = :time, setup_id = :setup, alarms = :alarms, warnings = :warnings
        WHERE id = :id AND (last_profile IS NULL OR last_profile <= :time)
    """
    status = {name: newest[name] for name in ("alarms", "warnings")}
    run(connection, sql, id=station_id, time=newest["time"], setup=setup_id, **status)
    return time[wanted]


def add(connection: Connection, station_id: int, profiles: Profiles) -> Times:
    """Store what is new, or outranks what has its stamp; the stamps that changed.

    The caller holds the station's lock.
    """
    step = max(_BATCH // max(len(profiles.setup.ranges), 100), 1)
    batches = (profiles[start : start + step] for start in range(0, len(profiles), step))
    return np.concatenate([_add_batch(connection, station_id, batch) for batch in batches])


def load(
    connection: Connection,
    station_id: int,
    first: np.datetime64,
    last: np.datetime64,
    depolarisation: bool = False,
) -> list[Profiles]:
    """The profiles from `first` to `last`, both included, as `profiles.merge` would give them."""
    kinds = {name: RECORD[name] for name in _FIELDS} | {"setup_id": "i4", "signal": "S"}
    if depolarisation:
        kinds["depolarisation"] = "S"
    columns = binary.copy_out(
        connection, _IN_SPAN, kinds, station=station_id, first=first, last=last
    )
    records = blank_records(len(columns["time"]))
    for name in _FIELDS:
        records[name] = columns[name]
    blocks = []
    for setup_id in dict.fromkeys(columns["setup_id"].tolist()):
        setup, own = _setup(connection, setup_id), columns["setup_id"] == setup_id
        signal = samples.unpack(columns["signal"][own], len(setup.ranges))
        wanted = depolarisation and setup.depolarisation
        ratio = (
            samples.unpack(columns["depolarisation"][own], len(setup.ranges)) if wanted else None
        )
        blocks.append(Profiles(setup, records[own], signal, ratio))
    return blocks


def fingerprint(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> tuple[object, ...]:
    """Changes whenever a profile from `first` to `last` is added or replaced."""
    sql = """
        SELECT count(*), sum(rank) FROM ceilonet_store.profile
        WHERE station_id = :id AND time BETWEEN :first AND :last
    """
    return tuple(run(connection, sql, id=station_id, first=first, last=last).one())


def hours_with_data(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> Times:
    """The first and the last stamp of each hour from `first` to `last` that has profiles."""
    sql = """
        SELECT unnest(ARRAY[min(time), max(time)]) FROM ceilonet_store.profile
        WHERE station_id = :id AND time BETWEEN :first AND :last
        GROUP BY date_trunc('hour', time - interval '1 second')
    """
    found = run(connection, sql, id=station_id, first=first, last=last).scalars()
    return np.unique(all_from_sql(found))


def ends(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> Times:
    """The first and the last stamp in this time; none if it has no profiles."""
    sql = """
        SELECT min(time), max(time) FROM ceilonet_store.profile
        WHERE station_id = :id AND time BETWEEN :first AND :last
    """
    return all_from_sql(
        filter(None, run(connection, sql, id=station_id, first=first, last=last).one())
    )


def dropped_before(connection: Connection, station_id: int) -> np.datetime64 | None:
    """The start of the oldest month that is left, if earlier profiles were once processed."""
    sql = """
        SELECT month FROM (
            SELECT date_trunc('month', min(time)) AS month FROM ceilonet_store.profile
            WHERE station_id = :id) AS oldest
        WHERE EXISTS (SELECT FROM ceilonet_store.calibration
                WHERE station_id = :id AND method = 'nominal' AND valid_from < month)
            OR EXISTS (SELECT FROM ceilonet_store.cloud WHERE station_id = :id AND time < month)
    """
    found = run(connection, sql, id=station_id).scalar()
    return found and from_sql(found)


def setup_at(connection: Connection, station_id: int, time: np.datetime64) -> Setup | None:
    """That of the first profile after this time, or else of the newest one."""
    sql = """
        SELECT coalesce((
            SELECT setup_id FROM ceilonet_store.profile WHERE station_id = :id AND time > :time
            ORDER BY time LIMIT 1), setup_id)
        FROM ceilonet_store.station WHERE id = :id
    """
    found = run(connection, sql, id=station_id, time=time).scalar()
    return None if found is None else _setup(connection, found)
