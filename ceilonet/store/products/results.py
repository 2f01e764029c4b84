"""Storage of the products, which are replaced and read one period at a time."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Array, Floats, Ints, Times
from ceilonet.model.products import (
    DIMENSION_LENGTHS,
    CloudBases,
    Evidence,
    Intervals,
    Products,
    Source,
    Table,
    Track,
)
from ceilonet.model.units import HOUR
from ceilonet.store import changes, stations
from ceilonet.store.products import given_constants, hourly, provenance
from ceilonet.store.products.bases import Unit
from ceilonet.store.server import binary, tables
from ceilonet.store.server.database import fetch, fetch_time, run
from ceilonet.store.server.times import all_from_sql

Bounds = tuple[np.datetime64, np.datetime64]  # A period (start, end], which excludes its start.
#: The SQL condition that selects a station's rows within `Bounds`.
IN_BOUNDS = "station_id = :id AND time > :after AND time <= :last"
#: The product fields that each result table stores, in columns of the same names.
_FIELDS = tables.info("fields")
COLUMNS = {table: [field.name for field in stored] for table, stored in _FIELDS.items()}
_EVIDENCE_PROFILES = [field.name for field in Evidence.profile_fields()]
_TRACKED = [field.name for field in dataclasses.fields(Track) if field.metadata]
_UNSETTLED = 7 * HOUR  # Time after a queued span in which the view `mlh` calls no height final, s.
_NEWEST = "last_result, provenance_id, cbh, cbh_sor, cbh_flags"


def _delete(connection: Connection, station_id: int, table: str, units: Sequence[Unit]) -> None:
    if units:
        sql = f"""DELETE FROM ceilonet_store.{table}
            WHERE {IN_BOUNDS} AND time <@ CAST(:ranges AS tstzmultirange)"""
        ranges = "{" + ",".join(f"({unit.after}Z,{unit.end}Z]" for unit in units) + "}"
        after, last = min(unit.after for unit in units), max(unit.end for unit in units)
        run(connection, sql, id=station_id, after=after, last=last, ranges=ranges)


def withdraw(connection: Connection, station_id: int, units: Sequence[Unit]) -> Times:
    """Delete the results of intervals. If that changes the newest interval, return the new one."""
    bounds = min(unit.after for unit in units), max(unit.end for unit in units)
    for table in _FIELDS:
        _delete(connection, station_id, table, units)
    spans = dict.fromkeys(_FIELDS.keys() & changes.VIEWS, bounds)
    spans["hourly"] = hourly.renew(connection, station_id, bounds)
    changes.add(connection, station_id, spans)
    given_constants.update(connection, station_id, bounds)
    sql = f"""
        UPDATE ceilonet_store.station SET ({_NEWEST}) = (
            SELECT time, provenance_id, cbh, cbh_sor, cbh_flags FROM ceilonet_store.cloud
            WHERE station_id = :id ORDER BY time DESC LIMIT 1)
        WHERE id = :id AND last_result <= :last;
        UPDATE ceilonet_store.station SET lasting_flags = DEFAULT,
            (last_interval, mlh, mlh_uncertainty, mlh_flags) = (
                SELECT time, mlh, mlh_uncertainty, mlh_flags FROM ceilonet_store.summary
                WHERE station_id = :id ORDER BY time DESC LIMIT 1)
        WHERE id = :id AND last_interval <= :last RETURNING last_interval
    """
    return all_from_sql(filter(None, run(connection, sql, id=station_id, last=bounds[1]).scalars()))


@dataclasses.dataclass(frozen=True)
class Writer:
    """A writer of one station's products. Each row's `source` is an index into `sources`.

    Only the intervals in `units` are replaced, as others may hold results of dropped profiles.
    """

    connection: Connection
    station_id: int
    sources: Sequence[Source]
    ids: Ints  # The id in the table `provenance` of each element of `sources`.
    units: Sequence[Unit]
    changed: dict[str, Bounds] = dataclasses.field(default_factory=dict)  # The spans, by table.

    @classmethod
    def of(
        cls, connection: Connection, station_id: int, sources: Sequence[Source], units: list[Unit]
    ) -> "Writer":
        ids = [provenance.source_id(connection, source) for source in sources]
        return cls(connection, station_id, sources, np.array(ids, np.int32), units)

    def _clear(self, table: str, bounds: Bounds) -> None:
        units = [unit for unit in self.units if bounds[0] < unit.end <= bounds[1]]
        _delete(self.connection, self.station_id, table, units)

    def _add(self, table: str, rows: Table, **changed: Array) -> None:
        columns = {name: getattr(rows, name) for name in ("time", *COLUMNS[table])} | changed
        columns["station_id"] = np.full(len(rows), self.station_id, np.int32)
        columns["provenance_id"] = self.ids[rows.source]
        _, ends, bases = map(np.array, zip(*self.units, strict=True))
        columns["basis"] = bases[np.searchsorted(ends, rows.time)].astype(np.int64)
        if len(rows):
            binary.copy_in(self.connection, table, columns)

    def replace_clouds(self, rows: CloudBases, bounds: Bounds) -> None:
        self._clear("cloud", bounds)
        self._add("cloud", rows := rows.within(*bounds))
        self.changed["cloud"] = bounds
        given_constants.update(self.connection, self.station_id, bounds, self.sources, rows)
        if len(rows):
            newest = {name: getattr(rows, name)[-1] for name in ("cbh", "cbh_sor", "cbh_flags")}
            newest["provenance_id"] = self.ids[rows.source[-1]]
            end = min(unit.end for unit in self.units if unit.end >= rows.time[-1])
            if before := self._update_station("last_result", rows.time[-1], end, newest):
                self.changed["summary"] = before, before

    def finish(self, rows: Track, bounds: Bounds, look_ahead: int) -> None:
        """Record the station's newest interval, and announce all that has changed.

        The column `final` changes around the bounds, and before the previous newest result.
        """
        if len(rows):
            newest = {n: getattr(rows, n)[-1] for n in ("mlh", "mlh_uncertainty", "mlh_flags")}
            newest["lasting_flags"] = rows.lasting_flags()
            self._update_station("last_interval", rows.time[-1], rows.time[-1], newest)
        first = min(bounds[0], self.changed.get("summary", bounds)[0]) - HOUR - look_ahead
        self.changed["summary"] = first, bounds[1] + _UNSETTLED
        span = min([first, *rows.time[:1]]), bounds[1] + _UNSETTLED
        self.changed["hourly"] = hourly.renew(self.connection, self.station_id, span)
        changes.add(self.connection, self.station_id, self.changed)

    def _update_station(
        self, stamp: str, time: np.datetime64, end: np.datetime64, values: dict[str, np.generic]
    ) -> np.datetime64 | None:
        """Copy a result to the station's row unless it has one after `end`; return its time."""
        sql = f"""
            UPDATE ceilonet_store.station s
            SET {stamp} = :time, {", ".join(f"{name} = :{name}" for name in values)}
            FROM ceilonet_store.station old WHERE s.id = :id AND old.id = :id
                AND (s.{stamp} IS NULL OR s.{stamp} <= :end) RETURNING old.{stamp}
        """
        plain = {name: value.item() for name, value in values.items()}
        return fetch_time(self.connection, sql, id=self.station_id, time=time, end=end, **plain)

    def replace_backscatter(self, rows: Intervals, bounds: Bounds) -> None:
        self._clear("backscatter", bounds)
        self.changed["backscatter"] = bounds
        rows = rows.within(*bounds)
        # Each backscatter profile is stored only up to the highest level of its own source.
        levels = np.array([source.levels for source in self.sources])[rows.source]
        for count in np.unique(levels).tolist():
            group = rows[levels == count]
            cut = {name: getattr(group, name)[:, :count] for name in COLUMNS["backscatter"]}
            self._add("backscatter", group, **cut)

    def replace_evidence(self, rows: Evidence, bounds: Bounds) -> None:
        self._clear("evidence", bounds)
        rows = rows.within(*bounds)
        stack = np.stack([getattr(rows, name) for name in _EVIDENCE_PROFILES], axis=2).astype("<f2")
        has_value = np.isfinite(stack).any(axis=2)
        lengths = (has_value * np.arange(1, has_value.shape[1] + 1)).max(axis=1, initial=0)
        packed = np.empty(len(rows), object)
        packed[:] = [row[:length].tobytes() for row, length in zip(stack, lengths, strict=True)]
        count = np.full(len(rows), len(_EVIDENCE_PROFILES), np.int32)
        names = np.full(len(rows), " ".join(_EVIDENCE_PROFILES), object)
        self._add("evidence", rows, levels=packed, fields=count, field_names=names)

    def replace_summary(self, rows: Intervals, bounds: Bounds) -> None:
        self._clear("summary", bounds)
        rows = rows.within(*bounds)
        self._add("summary", rows, final_at=rows.final_at(self.sources))

    def update_track(self, rows: Track) -> None:
        """Update the mixing layer tracker's results in the intervals that are already stored."""
        names = ", ".join(_TRACKED)
        new = ", ".join(f"t.{name}" for name in _TRACKED)
        arrays = ", ".join(
            f"CAST(:{name} AS {'integer' if 'flags' in name else 'real'}[])" for name in _TRACKED
        )
        sql = f"""
            UPDATE ceilonet_store.summary r SET ({names}) = ({new})
            FROM unnest(CAST(:seconds AS bigint[]), {arrays}) AS t (seconds, {names})
            WHERE r.station_id = :id AND r.time BETWEEN :first AND :last
                AND r.time = to_timestamp(t.seconds)
                AND ({", ".join(f"r.{name}" for name in _TRACKED)}) IS DISTINCT FROM ({new})
        """
        if len(rows):
            values = {name: getattr(rows, name) for name in _TRACKED}
            span = {"first": rows.time[0], "last": rows.time[-1]}
            seconds = rows.time.astype(np.int64)
            run(self.connection, sql, id=self.station_id, seconds=seconds, **span, **values)


def _read(
    connection: Connection, station_id: int, table: str, bounds: Bounds, **extra_dtypes: object
) -> dict[str, Array]:
    shapes = {None: (), "height": (0,)} | {name: (n,) for name, n in DIMENSION_LENGTHS.items()}
    dtypes = {"time": "M8[s]", "provenance_id": "i4"} | {
        column.name: ("f4" if column.type is Floats else "i4", shapes[column.metadata["across"]])
        for column in _FIELDS[table]
    }
    source = f"ceilonet_read.{table} WHERE {IN_BOUNDS} ORDER BY time"
    span = {"id": station_id, "after": bounds[0], "last": bounds[1]}
    fills = {column.name: column.metadata["fill"] for column in Intervals.profile_fields()}
    return binary.copy_out(connection, source, dtypes | extra_dtypes, fills, **span)


def load_clouds(
    connection: Connection, station_id: int, bounds: Bounds
) -> tuple[CloudBases, list[Source]]:
    columns = _read(connection, station_id, "cloud", bounds)
    sources = provenance.resolve(connection, columns)
    return CloudBases(**columns), sources


def load_evidence(
    connection: Connection, station_id: int, bounds: Bounds
) -> tuple[Evidence, list[Source]]:
    packing = {"levels": "S", "fields": "i4", "field_names": "O"}
    columns = _read(connection, station_id, "evidence", bounds, **packing)
    sources = provenance.resolve(connection, columns)
    packed, counts, names = (columns.pop(name) for name in packing)
    matrices = [
        np.frombuffer(row, "<f2").reshape(-1, n)
        for row, n in zip(packed, counts.tolist(), strict=True)
    ]
    shape = len(matrices), max(map(len, matrices), default=0)
    columns |= {name: np.full(shape, np.nan, np.float32) for name in _EVIDENCE_PROFILES}
    # Another release may have stored other evidence fields, or the same in another order.
    for layout, count in set(zip(names, counts.tolist(), strict=True)):
        rows = np.flatnonzero((names == layout) & (counts == count))
        stack = np.full((len(rows), shape[1], count), np.nan, "<f2")
        for padded, row in zip(stack, rows.tolist(), strict=True):
            padded[: len(matrices[row])] = matrices[row]
        for number, name in enumerate(layout.split()[:count]):
            if name in _EVIDENCE_PROFILES:
                columns[name][rows] = stack[:, :, number]
    return Evidence(**columns), sources


def load(
    connection: Connection, station_id: int, bounds: Bounds, backscatter: bool = True
) -> Products:
    """Return a period's stored products. Their profiles are empty unless `backscatter` is set."""
    clouds, summary = (_read(connection, station_id, t, bounds) for t in ("cloud", "summary"))
    profile_bounds = bounds if backscatter else (bounds[0], bounds[0])
    profiles = _read(connection, station_id, "backscatter", profile_bounds)
    # Retention may have dropped the backscatter of an interval whose summary is still stored.
    _, rows, stored_rows = np.intersect1d(summary["time"], profiles["time"], return_indices=True)
    levels = profiles["backscatter_flags"].shape[1]
    for column in Intervals.profile_fields():
        stored = profiles[column.name][stored_rows, :levels]
        padded = np.full((len(summary["time"]), levels), column.metadata["fill"], stored.dtype)
        padded[rows, : stored.shape[1]] = stored
        summary[column.name] = padded
    sources = provenance.resolve(connection, clouds, summary)
    newest = stations.newest(connection, station_id) or bounds[0]
    return Products(sources, Intervals(**summary), CloudBases(**clouds), newest)


def extent(connection: Connection, station_id: int, bounds: Bounds) -> tuple[Bounds | None, int]:
    """Return the part of a period that has results, and the results' largest number of levels."""
    sql = f"""
        SELECT provenance_id, min(time), max(time) FROM (
            SELECT provenance_id, time FROM ceilonet_read.summary WHERE {IN_BOUNDS}
            UNION ALL SELECT provenance_id, time FROM ceilonet_read.cloud WHERE {IN_BOUNDS}) AS rows
        GROUP BY 1
    """
    if not (rows := fetch(connection, sql, id=station_id, after=bounds[0], last=bounds[1])):
        return None, 0
    ids, firsts, lasts = zip(*rows, strict=True)
    sources = provenance.resolve(connection, {"provenance_id": np.array(ids)})
    return (min(firsts) - 1, max(lasts)), max(source.levels for source in sources)


def times(connection: Connection, station_id: int, bounds: Bounds) -> Times:
    """Return the ends of a period's intervals that have a backscatter profile."""
    sql = f"SELECT time FROM ceilonet_read.backscatter WHERE {IN_BOUNDS}"
    found = run(connection, sql, id=station_id, after=bounds[0], last=bounds[1])
    return all_from_sql(found.scalars())


def versions(connection: Connection, station_id: int, bounds: Bounds) -> set[str]:
    """Return the releases that made a period's results."""
    sql = f"""SELECT version FROM ceilonet_read.provenance
        WHERE id IN (SELECT provenance_id FROM ceilonet_read.summary WHERE {IN_BOUNDS})"""
    return set(run(connection, sql, id=station_id, after=bounds[0], last=bounds[1]).scalars())
