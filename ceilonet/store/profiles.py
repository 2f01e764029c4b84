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
#: Samples sent at a time, which bounds the memory that a large file takes.
_BATCH = 4_000_000
#: Setups that this process has parsed, by digest.
_known: dict[str, Setup] = {}
_MOST_KNOWN = 64


def setup_id(connection: Connection, setup: Setup) -> int:
    names = ("model", "serial", "firmware", "latitude", "longitude", "altitude")
    values = {name: getattr(setup, name) for name in names} | {"definition": setup.to_json()}
    return interned(connection, "setup", setup.digest, values)


def setup_of(connection: Connection, key: int) -> Setup:
    sql = """
        SELECT digest, CASE WHEN digest <> ALL(:known) THEN definition END
        FROM ceilonet_store.setup WHERE id = :id
    """
    known = _known.copy()  # another thread may clear it
    digest, definition = run(connection, sql, id=key, known=["", *known]).one()
    if definition is None:
        return known[digest]
    if len(_known) >= _MOST_KNOWN:
        _known.clear()
    _known[digest] = setup = Setup.from_json(definition)
    return setup


def add(
    connection: Connection,
    table: str,
    station_id: int,
    delivery_id: int,
    profiles: Profiles,
    ranks: Array,
) -> int:
    """Write records to "profile" or "reserve"; the id of their setup."""
    setup = setup_id(connection, profiles.setup)
    step = max(_BATCH // max(len(profiles.setup.ranges), 100), 1)
    for start in range(0, len(profiles), step):
        count = len(batch := profiles[start : start + step])
        columns: dict[str, Array] = {
            "station_id": np.full(count, station_id, np.int32),
            "delivery_id": np.full(count, delivery_id, np.int64),
            "setup_id": np.full(count, setup, np.int32),
            "rank": ranks[start : start + step],
            "signal": samples.pack(batch.signal, count),
            "depolarisation": samples.pack(batch.depolarisation, count),
        }
        binary.copy_in(connection, table, columns | {f: batch.records[f] for f in _FIELDS})
    return setup


def note_newest(connection: Connection, station_id: int) -> list[np.datetime64 | None]:
    """Bring the station's own row up to date; its newest stamp before and after."""
    sql = """
        UPDATE ceilonet_store.station s SET (last_profile, setup_id, alarms, warnings)
            = (p.time, p.setup_id, coalesce(p.alarms, ''), coalesce(p.warnings, ''))
        FROM ceilonet_store.station old LEFT JOIN (
            SELECT time, setup_id, alarms, warnings FROM ceilonet_store.profile
            WHERE station_id = :id ORDER BY time DESC LIMIT 1) AS p ON true
        WHERE s.id = :id AND old.id = :id RETURNING old.last_profile, p.time
    """
    return [time and from_sql(time) for time in run(connection, sql, id=station_id).one()]


def load(
    connection: Connection,
    station_id: int,
    first: np.datetime64,
    last: np.datetime64,
    depolarisation: bool = False,
    reserve_of: int | None = None,
) -> list[Profiles]:
    """The profiles from `first` to `last`, both included, as `profiles.merge` would give them.

    They are those in use, or those that one delivery has in reserve.
    """
    kinds = {name: RECORD[name] for name in _FIELDS} | {"setup_id": "i4", "signal": "S"}
    if depolarisation:
        kinds["depolarisation"] = "S"
    rows = "profile WHERE" if reserve_of is None else "reserve WHERE delivery_id = %(key)s AND"
    source = f"""ceilonet_store.{rows} station_id = %(id)s AND time BETWEEN %(first)s AND %(last)s
        ORDER BY time"""
    span = {"id": station_id, "first": first, "last": last}
    columns = binary.copy_out(connection, source, kinds, None, key=reserve_of, **span)
    records = blank_records(len(columns["time"]))
    for name in _FIELDS:
        records[name] = columns[name]
    blocks = []
    for key in dict.fromkeys(columns["setup_id"].tolist()):
        setup, own = setup_of(connection, key), columns["setup_id"] == key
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
    """Changes whenever a profile from `first` to `last` is added, replaced or moved."""
    sql = """
        SELECT count(*), sum(rank), sum(date_part('epoch', time)::bigint)
        FROM ceilonet_store.profile WHERE station_id = :id AND time BETWEEN :first AND :last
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
    return None if found is None else setup_of(connection, found)
