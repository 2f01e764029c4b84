"""The movement of records between the tables `profile` (in use) and `reserve` (not in use).

Records that are excluded, or over which another file takes precedence, stay in reserve, so that
none is lost. The caller must hold the station's lock.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Array, Ints, Mask, Times
from ceilonet.model.lineage import precedence
from ceilonet.model.lineage.deliveries import Delivery
from ceilonet.model.profiles import Profiles
from ceilonet.store.lineage import deliveries, exclusions
from ceilonet.store.measurements import profiles
from ceilonet.store.server import binary
from ceilonet.store.server.database import run

Ranked = list[tuple[Profiles, Ints]]  # Blocks of profiles, each with the ranks of its records.
_KEYS = {"rank": "i8", "delivery_id": "i8", "setup_id": "i4", "used": "i4"}
_SELECTED = """
    r.station_id = :id AND r.time BETWEEN :first AND :last AND (r.time, r.delivery_id) IN (
        SELECT * FROM unnest(:times, CAST(:deliveries AS bigint[])))
"""
#: SQL that joins each reserve record r to the identical record p in use.
_DUPLICATES = """
    FROM ceilonet_store.profile p WHERE r.station_id = :id AND p.station_id = :id
        AND r.time BETWEEN :first AND :last AND p.time BETWEEN :first AND :last
        AND (p.time, p.rank) = (r.time, r.rank)
"""


@dataclass
class Records:
    """The changes that one transaction makes to a station's records."""

    connection: Connection
    station_id: int
    #: The time stamps of the records put into use and taken out of use, grouped by setup id.
    added: list[tuple[Times, int]] = field(default_factory=list)
    removed: list[tuple[Times, int]] = field(default_factory=list)
    #: Periods whose records were replaced or excluded, even if retention has dropped those records.
    taken_back: set[tuple[np.datetime64, np.datetime64]] = field(default_factory=set)

    def keys(self, first: np.datetime64, last: np.datetime64) -> Array:
        """Return the key columns of a period's records, in use or in reserve, in time order."""
        part = "SELECT time, rank, delivery_id, setup_id, {} AS used FROM ceilonet_store.{} WHERE "
        part += profiles.IN_PERIOD
        both = f"({part.format(1, 'profile')} UNION ALL {part.format(0, 'reserve')}) k"
        span = {"id": self.station_id, "first": first, "last": last}
        columns = binary.timed_integers(self.connection, both, _KEYS, **span)
        return np.rec.fromarrays(list(columns.values()), [("time", "M8[s]"), *_KEYS.items()])

    def _run_on(self, rows: Array, sql: str) -> None:
        if len(rows):
            times = rows["time"]
            values = {"times": times, "deliveries": rows["delivery_id"], "id": self.station_id}
            run(self.connection, sql, first=times.min(), last=times.max(), **values)

    def _fill_duplicates(self, rows: Array) -> None:
        """Copy samples from records in use to their duplicates in reserve, which store none."""
        fill = "UPDATE ceilonet_store.reserve r SET (signal, depolarisation)"
        self._run_on(rows, f"{fill} = (p.signal, p.depolarisation) {_DUPLICATES} AND r.signal = ''")

    def _move(self, rows: Array, source: str, target: str | None) -> None:
        """Move records between two tables, or delete them if `target` is None."""
        sql = f"DELETE FROM ceilonet_store.{source} r WHERE {_SELECTED}"
        if target:
            sql = f"""WITH gone AS ({sql} RETURNING r.*)
                INSERT INTO ceilonet_store.{target} SELECT * FROM gone"""
        if source == "profile":
            self._fill_duplicates(rows)
        self._run_on(rows, sql)

    def _log_change(self, changes: list[tuple[Times, int]], rows: Array) -> None:
        for setup in np.unique(rows["setup_id"]).tolist():
            changes.append((rows["time"][rows["setup_id"] == setup], setup))

    def delete(self, rows: Array) -> None:
        """Delete records. The caller must then put any replacements from reserve into use."""
        self._move(used := rows[rows["used"] == 1], "profile", None)
        self._move(rows[rows["used"] == 0], "reserve", None)
        self._log_change(self.removed, used)

    def delete_delivery(self, old: Delivery) -> None:
        keys = self.keys(old.first, old.last)
        self.delete(keys[keys["delivery_id"] == old.id])
        deliveries.remove(self.connection, old)
        self.reconcile(old.first, old.last)

    def put(self, delivery: Delivery, blocks: Ranked, old: Delivery | None = None) -> None:
        """Add records to a delivery, or replace its records if its `old` state is given."""
        ends = [block.time[at] for block, _ in blocks for at in (0, -1)]
        ends += [old.first, old.last] if old else []
        first, last = min(ends), max(ends)
        stored = self.keys(first, last)
        prior, new = stored[stored["delivery_id"] == delivery.id], []
        stale = np.full(len(prior), old is not None)
        for block, ranks in blocks:
            is_new = np.ones(len(block), bool)
            _, rows, matches = np.intersect1d(block.time, prior["time"], True, return_indices=True)
            stale[matches] = is_new[rows] = ranks[rows] != prior["rank"][matches]
            if is_new.any():
                new.append((block if is_new.all() else block[is_new], ranks[is_new]))
        self.delete(prior[stale])
        first, last = min(first, delivery.first), max(last, delivery.last)
        # Usually no other delivery or exclusion overlaps the file, so its records go into use.
        span = self.connection, self.station_id, first, last
        uncontested = (
            len(prior) == len(stored)
            and all(other.id == delivery.id for other in deliveries.within(*span))
            and not any(exclusions.overlapping(*span, [delivery]))
        )
        for block, ranks in new:
            table = "profile" if uncontested else "reserve"
            setup = profiles.add(self.connection, table, self.station_id, delivery.id, block, ranks)
            if uncontested:
                self.added.append((block.time, setup))
        if not uncontested:
            self.reconcile(first, last)

    def _eligible(self, keys: Array, files: list[Delivery]) -> Mask:
        """Return a mask of the records neither excluded nor superseded; store file conflicts."""
        span = keys["time"][0], keys["time"][-1]
        periods, excluded = exclusions.overlapping(self.connection, self.station_id, *span, files)
        allowed = np.ones(len(keys), bool)
        for start, end in periods:
            allowed &= (keys["time"] < start) | (keys["time"] >= end)
        names = {0: ""} | {file.id: file.path for file in files if file.id not in excluded}
        allowed &= np.isin(keys["delivery_id"], list(names))
        order = np.argsort(keys["delivery_id"], kind="stable")
        ids, starts = np.unique(keys["delivery_id"][order], return_index=True)
        rows = dict(zip(ids.tolist(), np.split(order, starts[1:]), strict=True))
        for key, other in product(rows.keys() & names.keys(), rows.keys() & excluded):
            copied = precedence.copied(keys[rows[key]], keys[rows[other]])
            allowed[rows[key][copied]], rows[key] = False, rows[key][~copied]
        columns = keys["time"].astype(np.int64), keys["rank"], keys["setup_id"]
        series = [
            precedence.Series(key, names[key], *(column[members] for column in columns))
            for key, members in rows.items()
            if key in names and len(members)
        ]
        eligible, disputes = allowed.copy(), []
        for winner, loser, lost in precedence.disputes(series):
            eligible[outranked := rows[loser.delivery][lost]] = False
            if len(times := keys["time"][outranked[allowed[outranked]]]):
                disputes.append((winner.delivery, loser.delivery, times[0], times[-1]))
        self._store_disputes([file.id for file in files], disputes)
        return eligible

    def _store_disputes(
        self, ids: list[int], disputes: list[tuple[int, int, np.datetime64, np.datetime64]]
    ) -> None:
        clear = """DELETE FROM ceilonet_store.dispute
            WHERE winner = ANY(:ids) AND (loser IS NULL OR loser = ANY(:ids))"""
        insert = "INSERT INTO ceilonet_store.dispute VALUES (:id, :a, NULLIF(:b, 0), :first, :last)"
        run(self.connection, clear, ids=ids)
        for a, b, first, last in disputes:
            run(self.connection, insert, id=self.station_id, a=a, b=b, first=first, last=last)

    def reconcile(self, first: np.datetime64, last: np.datetime64) -> None:
        """Put the preferred record at each time stamp into use, and all others in reserve."""
        files = deliveries.within(self.connection, self.station_id, first, last)
        ends = [first, last, *(end for file in files for end in (file.first, file.last))]
        if not len(keys := self.keys(min(ends), max(ends))):
            return
        inside = (keys["time"] >= first) & (keys["time"] <= last)
        rivals = np.flatnonzero(self._eligible(keys, files) & inside)
        rivals = rivals[np.lexsort((-keys["used"][rivals], keys["rank"][rivals]))]
        chosen = np.zeros(len(keys), bool)
        chosen[rivals[np.unique(keys["time"][rivals], return_index=True)[1]]] = True
        used = keys["used"] == 1
        self._move(out := keys[inside & used & ~chosen], "profile", "reserve")
        self._move(into := keys[chosen & ~used], "reserve", "profile")
        # Replacing a record with its duplicate changes no result, so no change is noted.
        self._log_change(self.removed, out[~np.isin(out[["time", "rank"]], into[["time", "rank"]])])
        self._log_change(self.added, into[~np.isin(into[["time", "rank"]], out[["time", "rank"]])])
        strip = "UPDATE ceilonet_store.reserve r SET signal = '', depolarisation = ''"
        self._run_on(keys[inside & ~chosen], f"{strip} {_DUPLICATES} AND r.signal <> ''")

    def extract(self, delivery: Delivery) -> list[Profiles]:
        """Delete all of a delivery's records from the database, and return them as profiles."""
        keys = self.keys(delivery.first, delivery.last)
        rows = keys[keys["delivery_id"] == delivery.id]
        self._log_change(self.removed, used := rows[rows["used"] == 1])
        self._move(used, "profile", "reserve")
        self._fill_duplicates(rows)
        span = delivery.first, delivery.last
        blocks = profiles.load(self.connection, self.station_id, *span, True, delivery.id)
        self._move(rows, "reserve", None)
        sql = "DELETE FROM ceilonet_store.dispute WHERE :key IN (winner, loser)"
        run(self.connection, sql, key=delivery.id)
        return blocks
