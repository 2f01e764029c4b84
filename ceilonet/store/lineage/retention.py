"""The deletion of the monthly partitions that are older than `[retention]` allows.

A drop cannot be undone, so four independent conditions guard it:

1. A new or shortened retention waits, because it may be a typing error.
2. Age and the wait are measured by the system clock and by the newest stored profile, whichever
   is earlier.
3. A large forward jump of the system clock is not followed. The same clock may stamp the profiles.
4. An unusually large drop is held back until an operator confirms it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import Connection, Engine

from ceilonet.model.grid import EARLIEST
from ceilonet.model.units import DAY, HOUR
from ceilonet.store import changes
from ceilonet.store.server import tables
from ceilonet.store.server.database import fetch, run
from ceilonet.store.server.times import from_sql

WAIT = 7 * DAY  # Delay before a new or shortened retention takes effect, s.
MAX_CLOCK_JUMP = 31 * DAY  # Largest trusted advance of the system clock between two checks, s.
MAX_MONTHS = 2  # Largest number of months that one retention setting drops without confirmation.
REPORTED_LAG = DAY  # Lag of the newest profile above which a delayed drop is reported, s.

#: A month, and the name of the partition that holds one table's rows for that month.
Partition = tuple[np.datetime64, str]


@dataclass(frozen=True)
class Policy:
    """The state of one setting in `[retention]`, as stored in the table `retention`."""

    key: str
    days: int
    #: The time at which the daemon first saw the retention period that is now configured.
    since: np.datetime64
    #: The retention period that applies now, in days. None keeps the data indefinitely.
    in_force: int | None
    #: The last plausible reading of the system clock, against which clock jumps are detected.
    trusted_clock: np.datetime64


@dataclass
class Plan:
    """The partitions that the retention settings would drop now, and the drops that must wait."""

    policies: list[Policy] = field(default_factory=list)
    #: The partitions to drop, each with the key of the retention setting under which it expired.
    expired: list[tuple[str, Partition]] = field(default_factory=list)
    #: Messages about retention settings not yet in force, and about drops that need confirmation.
    waiting: list[str] = field(default_factory=list)
    held_back: list[str] = field(default_factory=list)


def first_kept(days: int | None, now: np.datetime64) -> np.datetime64:
    """Return the start of the oldest month that a retention of `days` keeps."""
    oldest = max(int(now.astype(int)) - days * DAY, 0) if days else 0
    return np.datetime64(np.datetime64(oldest, "s").astype("M8[M]"), "s")


def _expired(
    connection: Connection, key: str, days: int | None, now: np.datetime64
) -> list[Partition]:
    """Return a retention setting's partitions that are over `days` old at `now`, oldest first."""
    sql = """
        SELECT part.relname FROM pg_inherits JOIN pg_class part ON part.oid = inhrelid
        JOIN pg_class parent ON parent.oid = inhparent
        WHERE parent.relnamespace = to_regnamespace('ceilonet_store')
            AND parent.relname = ANY(:parents)
    """
    parents = [name for name, k in tables.info("retention").items() if k == key]
    names = run(connection, sql, parents=parents).scalars()
    months = sorted((np.datetime64(name[-7:].replace("_", "-"), "M"), name) for name in names)
    return [(month, name) for month, name in months if month < first_kept(days, now)]


def _months(partitions: list[Partition]) -> str:
    return f"the months {partitions[0][0]} to {partitions[-1][0]}" if partitions else "nothing yet"


def _newest_profile(connection: Connection) -> np.datetime64 | None:
    sql = "SELECT max(greatest(last_profile, last_result)) FROM ceilonet_read.station"
    newest = run(connection, sql).scalar()
    return newest and from_sql(newest)


def _updated(
    old: Policy | None, key: str, days: int, clock: np.datetime64, newest: np.datetime64
) -> Policy:
    """Return a retention setting's new state, given the clock and the newest profile's time."""
    trusted = old.trusted_clock if old else max(clock, newest)
    if clock <= trusted + MAX_CLOCK_JUMP:
        # A system clock behind the stored data is wrong, and would shorten the retention's delay.
        trusted = max(clock, min(trusted, newest))
    since, in_force = trusted, old.in_force if old else None
    if old and old.days == days and old.since <= trusted + MAX_CLOCK_JUMP:
        since = old.since
    if min(clock, trusted, newest) >= since + WAIT or (in_force is not None and days >= in_force):
        in_force = days
    return Policy(key, days, since, in_force, trusted)


def plan(connection: Connection, site: str, days: Mapping[str, int], clock: np.datetime64) -> Plan:
    """Return the partitions that the daemon may drop. `site` identifies its configuration."""
    sql = """
        SELECT key, days, since, in_force, coalesce(trusted_clock, :clock)
        FROM ceilonet_read.retention WHERE site = :site
    """
    result = Plan()
    stored = {
        key: Policy(key, old_days, from_sql(since), in_force, from_sql(trusted))
        for key, old_days, since, in_force, trusted in run(connection, sql, site=site, clock=clock)
    }
    newest = _newest_profile(connection) or np.datetime64(0, "s")
    for key, wanted in days.items():
        result.policies.append(policy := _updated(stored.get(key), key, wanted, clock, newest))
        if policy.in_force != wanted:
            result.waiting.append(
                f"retention {key} = {wanted} takes effect when the clock and the stored profiles "
                f"reach {policy.since + WAIT}Z, and will drop "
                f"{_months(_expired(connection, key, wanted, clock))}, "
                "for every station in the database; 'ceilonet db prune' applies it now"
            )
        by_clock = _expired(connection, key, policy.in_force, clock)
        cutoff = first_kept(policy.in_force, min(clock, policy.trusted_clock, newest))
        expired, cause = [partition for partition in by_clock if partition[0] < cutoff], ""
        if len({month for month, _ in expired}) > MAX_MONTHS:
            expired, cause = [], "unusually many months have expired at once"
        elif clock > policy.trusted_clock:
            cause = f"the system clock has jumped ahead from {policy.trusted_clock}Z"
        elif clock > newest + REPORTED_LAG:
            cause = f"the newest stored profile is from {newest}Z, long before the system clock"
        result.expired += [(key, partition) for partition in expired]
        if cause and (held := by_clock[len(expired) :]):
            result.held_back.append(
                f"retention {key} = {policy.in_force} has held back the drop of {_months(held)}, "
                f"because {cause}; check the clock, and confirm with 'ceilonet db prune'"
            )
    return result


def confirmed_plan(
    connection: Connection, days: Mapping[str, int], trust_clock: bool = False
) -> Plan:
    """Return the partitions that an operator's `db prune` drops, with no delay or size limit.

    Unless `trust_clock` is set, age is measured no later than the newest stored profile.
    """
    clock, result = np.datetime64("now", "s"), Plan()
    newest = _newest_profile(connection) or np.datetime64(0, "s")
    now = clock if trust_clock else min(clock, newest)
    for key, wanted in days.items():
        expired = _expired(connection, key, wanted, now)
        result.expired += [(key, partition) for partition in expired]
        if held := _expired(connection, key, wanted, clock)[len(expired) :]:
            result.held_back.append(
                f"retention {key} = {wanted} keeps {_months(held)}, because the stored data end "
                f"at {now}Z; if it really is {clock}Z, add --trust-clock"
            )
        result.policies.append(Policy(key, wanted, clock, wanted, now if held else clock))
    return result


def record(connection: Connection, site: str, policies: list[Policy]) -> None:
    forget = "DELETE FROM ceilonet_store.retention WHERE site = :site AND key <> ALL(:keys)"
    upsert = """
        INSERT INTO ceilonet_store.retention (site, key, days, since, in_force, trusted_clock)
        VALUES (:site, :key, :days, :since, :in_force, :trusted_clock) ON CONFLICT (site, key)
        DO UPDATE SET (days, since, in_force, trusted_clock)
            = (:days, :since, :in_force, :trusted_clock)
    """
    run(connection, forget, site=site, keys=["", *(policy.key for policy in policies)])
    for policy in policies:
        run(connection, upsert, site=site, **vars(policy))


def oldest_kept(connection: Connection, table: str) -> np.datetime64:
    """Return the time before which a retention in force may have dropped a table's rows."""
    sql = "SELECT min(in_force) FROM ceilonet_store.retention WHERE key = :key"
    days = run(connection, sql, key=tables.info("retention")[table]).scalar()
    return first_kept(days, np.datetime64("now", "s"))


def limits(connection: Connection, station_id: int) -> tuple[np.datetime64, np.datetime64]:
    """Return up to when a station's profiles were dropped, and from when results can be remade."""
    # Results from before the oldest month with profiles show a drop that was made by hand.
    sql = """
        SELECT greatest(dropped_before, CASE WHEN month > least(
            (SELECT min(time) FROM ceilonet_read.cloud WHERE station_id = :id),
            (SELECT min(time) FROM ceilonet_read.summary WHERE station_id = :id)) THEN month END),
            month
        FROM ceilonet_read.station, LATERAL (
            SELECT coalesce(date_trunc('month', min(time)), last_result + interval '1 h') AS month
            FROM ceilonet_read.profile WHERE station_id = :id) AS oldest
        WHERE id = :id
    """
    [(dropped, oldest)] = fetch(connection, sql, id=station_id)
    return (dropped, min(dropped, oldest or dropped) + HOUR) if dropped else (EARLIEST, EARLIEST)


def drop(engine: Engine, planned: Plan) -> Iterator[str]:
    """Drop the expired partitions, each in its own transaction, and yield their names."""
    mark_files = """
        UPDATE ceilonet_store.file SET dropped = true
        WHERE NOT dropped AND first_profile < :end AND last_profile >= :start - interval '1 hour'
    """
    delete_unused_records = """
        DELETE FROM ceilonet_store.reserve WHERE time >= :start AND time < :end;
        DELETE FROM ceilonet_store.dispute WHERE last < :end
    """
    mark_stations = """UPDATE ceilonet_store.station SET dropped_before = :end
        WHERE (dropped_before >= :end) IS NOT TRUE"""
    # Profiles that have just been read, for example with a corrected clock, give results first.
    awaited = """SELECT 1 FROM ceilonet_store.pending WHERE kind IN ('products', 'calibration')
        AND first < :end AND last >= :start AND NOT parked AND attempts = 0 LIMIT 1"""
    for key, (month, name) in planned.expired:
        if key == "profiles":
            # Running jobs update the stations' rows too, so the drop must not hold their locks.
            with engine.begin() as connection:
                if run(connection, awaited, start=month, end=month + 1).first():
                    continue
                run(connection, mark_stations, end=month + 1)
        with engine.begin() as connection:
            # Dropping a table blocks new queries while it waits for old ones, so the wait is short.
            connection.exec_driver_sql("SET LOCAL lock_timeout = '3s'")
            run(connection, mark_files, start=month, end=month + 1)
            changes.add_for_all(connection, table := name[:-8], month, month + 1)
            if key == "profiles":
                run(connection, delete_unused_records, start=month, end=month + 1)
            if table == "summary":  # Events are made from these rows, which also mark the plumes.
                run(connection, "DELETE FROM ceilonet_store.event WHERE time < :end", end=month + 1)
                changes.add_for_all(connection, "event", EARLIEST, month + 1)
                changes.add_for_all(connection, "backscatter", month, month + 1)
            connection.exec_driver_sql(f"DROP TABLE IF EXISTS ceilonet_store.{name}")
        yield name
