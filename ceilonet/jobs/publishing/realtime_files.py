"""The job that writes an L2 or a BUFR file for each recent interval, and corrects those files."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from sqlalchemy import Connection

from ceilonet.config.keys import Realtime
from ceilonet.jobs.kind import GRACE, Change, Kind
from ceilonet.jobs.station import RegisteredStation
from ceilonet.model.errors import CeilonetError
from ceilonet.model.grid import interval_end
from ceilonet.model.lineage import digests
from ceilonet.model.products import Products
from ceilonet.model.units import DAY
from ceilonet.outputs import bufr, eprofile, netcdf
from ceilonet.outputs.atomic import atomic_write
from ceilonet.store import queue, stations
from ceilonet.store.products import realtime, results
from ceilonet.store.products.realtime import Written
from ceilonet.store.queue import Span

CORRECTED_FOR = 2 * DAY  # Age up to which a written file is corrected or withdrawn, s. Hand-set.
#: A function that returns a file's content, given an interval's products and its update number.
Encoder = Callable[[Products, int], bytes]


def _horizon(keys: Realtime, now: np.datetime64) -> np.datetime64:
    """Return the time up to which no file is touched. It is a full hour, and cuts no interval."""
    oldest = now - max(CORRECTED_FOR, keys.max_age)
    return np.datetime64(oldest.astype("M8[h]"), "s")


def _spans(connection: Connection, station: RegisteredStation, change: Change) -> list[Span]:
    if station.realtime is None or not len(change.stamps):
        return []
    science, horizon = station.science, _horizon(station.realtime, queue.now(connection))
    # The backscatter of an interval also depends on the profiles just before it.
    first, last = max(change.stamps.min(), horizon), change.stamps.max() + science.max_half_window
    first, last = interval_end(np.array([first, last]), science.interval)
    return queue.spans(KIND.name, np.arange(first, last + 1, science.interval))


def _is_complete(interval: Products) -> bool:
    """Return whether the station's next profile will belong to a later interval."""
    end, stamps = interval.intervals.time[0], interval.clouds.time
    if interval.newest >= end or not len(stamps):
        return True
    return bool((end - stamps[-1]).astype(int) < interval.sources[0].setup.cadence(stamps))


def _encoders(connection: Connection, station: RegisteredStation, name: str) -> dict[str, Encoder]:
    attributes = stations.attributes(connection, station.id)

    def as_l2(interval: Products, updates: int) -> bytes:
        with TemporaryDirectory(prefix="ceilonet-") as folder:
            layout = eprofile.layout(station.eprofile).with_attributes(attributes)
            netcdf.write([interval], path := Path(folder, "interval.nc"), name, layout)
            return path.read_bytes()

    def as_bufr(interval: Products, updates: int) -> bytes:
        return bufr.message(interval, name, station.eprofile, updates)

    return {"l2": as_l2, "bufr": as_bufr}


def _publish(path: Path, encode: Encoder, interval: Products, old: Written | None) -> Written:
    """Write an interval's file, unless the same content has been written before."""
    content = encode(interval, 0)
    digest = digests.of(content)
    if old and (old.name, old.digest) == (path.name, digest):
        return old
    updates = old.updates + 1 if old else 0
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        file.write(encode(interval, updates) if updates else content)
        file.flush()
        os.fsync(file.fileno())  # The database will record that the file exists.
    if old and old.name != path.name:
        path.with_name(old.name).unlink(missing_ok=True)
    return Written(path.name, digest, updates)


def _update(connection: Connection, station: RegisteredStation, keys: Realtime, span: Span) -> int:
    now, name = queue.now(connection), stations.name_of(connection, station.id)
    realtime.forget(connection, station.id, horizon := _horizon(keys, now))
    bounds = max(span.first - station.science.interval, horizon), span.last
    before = realtime.written(connection, station.id, bounds)
    if not before and span.last <= now - keys.max_age:
        return 0
    try:
        keys.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CeilonetError(f"{keys.folder}: cannot be created: {error.strerror}") from error
    products = results.load(connection, station.id, bounds)
    after, encoders = dict(before), _encoders(connection, station, name)
    for interval in eprofile.by_interval(products):
        end = interval.intervals.time[0]
        if now < end + GRACE and not _is_complete(interval):
            waiting = replace(span, first=end, last=end, ready_at=end + GRACE)
            queue.add(connection, station.id, [waiting], None)
            continue
        for kind in keys.formats:
            if (old := before.get((end, kind))) or end > now - keys.max_age:
                path = keys.folder / eprofile.interval_file_name(station.eprofile, name, end, kind)
                after[end, kind] = _publish(path, encoders[kind], interval, old)
    for key, old in before.items():
        if key[0] not in products.intervals.time:
            (keys.folder / old.name).unlink(missing_ok=True)
            after[key] = old._replace(digest=None)
    changed = [key for key, file in after.items() if file != before.get(key)]
    for key in changed:
        realtime.record(connection, station.id, key, after[key])
    return len(changed)


def write_intervals(station: RegisteredStation, span: Span) -> int:
    """Bring the files of a span up to date, and return the number written or withdrawn."""
    with station.engine.begin() as connection:
        stations.lock_station(connection, station.id)
        if (queued := queue.pop(connection, station.id, span)) is None or station.realtime is None:
            return 0
        return _update(connection, station, station.realtime, queued)


KIND = Kind(
    "realtime", "write_intervals", write_intervals, priority=7, spans=_spans, local=True, live=True
)
