"""Storage of the profiles as measured, with one record in use for each station and time stamp."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Array, Columns, Ints, Times
from ceilonet.model.configuration.station import Station
from ceilonet.model.lineage import digests
from ceilonet.model.profiles import (
    LAYERS,
    RECORD,
    SCALARS,
    STATUS_FIELDS,
    Profiles,
    Setup,
    blank_records,
)
from ceilonet.store.measurements import samples
from ceilonet.store.server import binary
from ceilonet.store.server.database import fetch_time, get_or_create, remembered, run
from ceilonet.store.server.times import all_from_sql

_FIELDS = ("time", *SCALARS, *LAYERS, *STATUS_FIELDS)
_SAMPLES_PER_COPY = 4_000_000  # Largest number of samples in one COPY, which limits memory use.
#: The SQL condition that selects a station's rows in a period that includes both of its ends.
IN_PERIOD = "station_id = :id AND time BETWEEN :first AND :last"


@dataclass(frozen=True)
class Keys(Columns):
    """What identifies each profile in use, without its samples."""

    digest: Ints  # The digest of the profile's time and content.
    setup_id: Ints

    def within(self, after: np.datetime64, last: np.datetime64) -> "Keys":
        return self[slice(*np.searchsorted(self.time, (after, last), "right"))]


def setup_id(connection: Connection, setup: Setup) -> int:
    names = ("model", "serial", "firmware", "latitude", "longitude", "altitude")
    values = {name: getattr(setup, name) for name in names} | {"definition": setup.to_json()}
    return get_or_create(connection, "setup", setup.digest, values)


def setup_of(connection: Connection, key: int) -> Setup:
    known: dict[int, Setup] = remembered(connection, "setup")
    if key not in known:
        sql = "SELECT definition FROM ceilonet_store.setup WHERE id = :id"
        known[key] = Setup.from_json(run(connection, sql, id=key).scalar_one())
    return known[key]


def add(
    connection: Connection,
    table: str,
    station_id: int,
    delivery_id: int,
    profiles: Profiles,
    ranks: Array,
) -> int:
    """Write records to the table "profile" or "reserve", and return the id of their setup."""
    setup = setup_id(connection, profiles.setup)
    step = max(_SAMPLES_PER_COPY // max(len(profiles.setup.ranges), 100), 1)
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


def update_newest(connection: Connection, station_id: int) -> np.datetime64 | None:
    """Copy the newest profile's status to its station; return the previous newest stamp."""
    sql = """
        UPDATE ceilonet_store.station s SET (last_profile, setup_id, alarms, warnings)
            = (p.time, p.setup_id, coalesce(p.alarms, ''), coalesce(p.warnings, ''))
        FROM ceilonet_store.station old LEFT JOIN (
            SELECT time, setup_id, alarms, warnings FROM ceilonet_store.profile
            WHERE station_id = :id ORDER BY time DESC LIMIT 1) AS p ON true
        WHERE s.id = :id AND old.id = :id RETURNING old.last_profile
    """
    return fetch_time(connection, sql, id=station_id)


def load(
    connection: Connection,
    station_id: int,
    first: np.datetime64,
    last: np.datetime64,
    depolarisation: bool = False,
    reserve_of: int | None = None,
) -> list[Profiles]:
    """Return the profiles from `first` to `last` inclusive, as one block for each setup.

    The profiles are those in use or, with `reserve_of`, those that this delivery has in reserve.
    """
    dtypes = {name: RECORD[name] for name in _FIELDS} | {"setup_id": "i4", "signal": "S"}
    if depolarisation:
        dtypes["depolarisation"] = "S"
    table = "profile WHERE" if reserve_of is None else "reserve WHERE delivery_id = :key AND"
    source = f"ceilonet_store.{table} {IN_PERIOD} ORDER BY time"
    span = {"id": station_id, "first": first, "last": last}
    columns = binary.copy_out(connection, source, dtypes, None, key=reserve_of, **span)
    records = blank_records(len(columns["time"]))
    for name in _FIELDS:
        records[name] = columns[name]
    blocks = []
    for key in dict.fromkeys(columns["setup_id"].tolist()):
        setup, rows = setup_of(connection, key), columns["setup_id"] == key
        signal = samples.unpack(columns["signal"][rows], len(setup.ranges))
        ratio = None
        if depolarisation and setup.depolarisation:
            ratio = samples.unpack(columns["depolarisation"][rows], len(setup.ranges))
        blocks.append(Profiles(setup, records[rows], signal, ratio))
    return blocks


def keys(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> Keys:
    source = f"ceilonet_store.profile WHERE {IN_PERIOD}"
    dtypes, span = {"rank": "i8", "setup_id": "i4"}, {"first": first, "last": last}
    found = binary.timed_integers(connection, source, dtypes, id=station_id, **span)
    return Keys(found["time"], digests.of_records(found["time"], found["rank"]), found["setup_id"])


def by_setup(
    connection: Connection, keys: Keys, station: Station
) -> list[tuple[Keys, Setup, Station]]:
    """Return the groups of keys that share a setup and a configured period, with both of those."""
    groups = []
    for key in np.unique(keys.setup_id).tolist():
        own, setup = keys[keys.setup_id == key], setup_of(connection, key)
        groups += [(own[rows], setup, period) for rows, period in station.group_by_period(own.time)]
    return groups


def first_and_last(
    connection: Connection, station_id: int, first: np.datetime64, last: np.datetime64
) -> Times:
    """Return the first and last time stamp in a period, or an empty array if it has no profiles."""
    sql = f"SELECT min(time), max(time) FROM ceilonet_store.profile WHERE {IN_PERIOD}"
    row = run(connection, sql, id=station_id, first=first, last=last).one()
    return all_from_sql(filter(None, row))


def setup_at(connection: Connection, station_id: int, time: np.datetime64) -> Setup | None:
    """Return the setup of the first profile after `time`, or else that of the newest profile."""
    sql = """
        SELECT coalesce((
            SELECT setup_id FROM ceilonet_store.profile WHERE station_id = :id AND time > :time
            ORDER BY time LIMIT 1), setup_id)
        FROM ceilonet_store.station WHERE id = :id
    """
    key = run(connection, sql, id=station_id, time=time).scalar()
    return None if key is None else setup_of(connection, key)
