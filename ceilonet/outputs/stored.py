"""Export files and pictures of the results that are stored in the database."""

import math
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from sqlalchemy import Connection

from ceilonet.config.keys import NO_IDS, Daily, StationIds
from ceilonet.model.errors import CeilonetError
from ceilonet.model.products import CloudBases, Intervals, Products, Source
from ceilonet.model.units import DAY, HOUR
from ceilonet.outputs import bufr, eprofile, netcdf, table
from ceilonet.outputs.atomic import atomic_write
from ceilonet.outputs.plots import MAX_COLUMNS, Picture
from ceilonet.outputs.plots.pictures import draw_products, save
from ceilonet.store import stations
from ceilonet.store.calibration import calibrations, corrections
from ceilonet.store.products import results
from ceilonet.store.products.results import Bounds
from ceilonet.store.queries import views
from ceilonet.text.decoding import safe_file_name

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_TOP = 4000  # Top of the daily quicklook, m above ground.
_SUFFIXES = {"nc": ".nc", "l2": "_L2.nc", "csv": ".csv", "png": ".png"}


class NoResultsError(CeilonetError):
    """An error for a selection in which there is nothing to export."""


def query_bounds(
    connection: Connection,
    name: str | Sequence[str],
    first: np.datetime64 | None,
    end: np.datetime64 | None,
    days: int = 1,
    empty: bool = False,
) -> Bounds:
    """Return the bounds that select the times from `first` up to, but not including, `end`.

    If either time is missing, the period is `days` long. If both are, it ends with the day of the
    named stations' newest result, including 24:00 as a daily file does. It is then an error if they
    have no result, unless `empty` is true.
    """
    names = [name] if isinstance(name, str) else name
    if first is None:
        if end is None:
            newest = views.newest(connection, names)
            if newest is None and not empty:
                subject = f"{names[0]} has" if len(names) == 1 else "the stations have"
                raise NoResultsError(f"{subject} no results yet")
            newest = np.datetime64("now", "s") if newest is None else newest
            end = newest + (-newest.astype(int)) % DAY + 1
        first = end - days * DAY
    return first - 1, (first + days * DAY if end is None else end) - 1


@dataclass(frozen=True)
class Selection:
    """The stored products of one station for the times with bounds[0] < time <= bounds[1]."""

    connection: Connection
    name: str
    bounds: Bounds
    #: Progress callback, which receives the number of days just read and the total number.
    advance: Callable[[int, int], object] = lambda done, total: None
    ids: StationIds = NO_IDS

    @cached_property
    def _station_id(self) -> int:
        return stations.find(self.connection, self.name)

    def _extent(self) -> tuple[list[Bounds], int]:
        """Return the bounds of each day from the first result to the last, and the level count."""
        extent, levels = results.extent(self.connection, self._station_id, self.bounds)
        if extent is None:
            newest = stations.newest(self.connection, self._station_id)
            hint = f"its newest result is from {newest}Z" if newest else "it has none yet"
            first, stop = self.bounds[0] + 1, self.bounds[1] + 1
            raise NoResultsError(f"{self.name} has no results from {first}Z to {stop}Z; {hint}")
        return list(views.split_by_day(*extent)), levels

    def _daily_products(self, backscatter: bool = True, lead: int = 0) -> Iterator[Products]:
        """Yield each day. Its cloud bases start `lead` s early, to complete its first interval."""
        days, levels = self._extent()
        for after, last in days:
            part = results.load(self.connection, self._station_id, (after, last), backscatter)
            if lead and part.sources:
                clouds = results.load_clouds(
                    self.connection, self._station_id, (after - lead, last)
                )
                # The cloud bases' own sources are not needed for the statistics of an interval.
                part = replace(part, clouds=clouds[0])
            if part.sources:
                yield replace(part, intervals=part.intervals.with_levels(levels * backscatter))
            self.advance(1, len(days))

    def _rows(self, view: str) -> Iterator[tuple[object, ...]]:
        members = [
            replace(self, name=name) for name in stations.members(self.connection, self.name)
        ]
        extents = (results.extent(self.connection, one._station_id, self.bounds) for one in members)
        first = min((extent[0] for extent, _ in extents if extent), default=None)
        # Without results, `_extent` raises the error that explains why.
        first = members[0]._extent()[0][0][0] if first is None else first
        # A METAR report or an hour can end after the last interval.
        last = min(self.bounds[1], (stations.newest_at(self.connection, self.name) or first) + DAY)
        days = list(views.split_by_day(first, last))
        for day in days:
            yield from views.rows(self.connection, view, self.name, *day)
            self.advance(1, len(days))

    def dataset(self, backscatter: bool = True, thinned: bool = False) -> "xr.Dataset":
        """Return the products as one Dataset; `thinned` subsamples them to fit in a picture."""
        sources: list[Source] = []
        intervals, clouds, steps = [], [], []
        seconds = int((self.bounds[1] - self.bounds[0]).astype(int))
        for part in self._daily_products(backscatter):
            step = min(source.settings.interval for source in part.sources)
            stride = math.ceil(seconds / (step * MAX_COLUMNS)) if thinned else 1
            kept = (part.intervals.time.astype(np.int64) % (step * stride) == 0) | (stride == 1)
            intervals.append(part.intervals[kept].with_source_offset(len(sources)))
            clouds.append(part.clouds[::stride].with_source_offset(len(sources)))
            sources += part.sources
            steps.append(step * stride)
        tables = Intervals.joined(intervals), CloudBases.joined(clouds)
        products = Products(sources, *tables, part.newest)
        return netcdf.to_dataset(products, self.name).assign_attrs(interval_s=min(steps))

    def has_results(self) -> bool:
        known = self.name in stations.names(self.connection)
        return known and bool(results.extent(self.connection, self._station_id, self.bounds)[0])

    def messages(self) -> Iterator[bytes]:
        """Yield the BUFR message of each interval."""
        for part in self._daily_products(lead=HOUR):
            for interval in eprofile.by_interval(part):
                yield bufr.message(interval, self.name, self.ids)

    def export(self, path: Path, kind: str, view: str = "mlh") -> int:
        """Write an "nc", "l2" or "csv" file day by day, and return its interval or row count."""
        if kind == "csv":
            header = [name for name, *_ in views.column_info(self.connection, view)]
            return table.write(header, self._rows(view), path)
        layout = eprofile.layout(self.ids) if kind == "l2" else netcdf.CF
        layout = layout.with_attributes(stations.attributes(self.connection, self._station_id))
        return netcdf.write(
            self._daily_products(lead=HOUR * (kind == "l2")), path, self.name, layout
        )

    def figure(self, kind: Picture, top: float) -> "Figure":
        from ceilonet.outputs.plots import charts

        connection, name = self.connection, self.name
        start, stop = self.bounds[0] + 1, self.bounds[1] + 1
        if kind == "calibration":
            return charts.calibration(name, *calibrations.history(connection, name), start, stop)
        if kind == "corrections":
            from ceilonet.outputs.plots.corrections import figure

            return figure(
                name, corrections.with_constants(connection, self._station_id, start, stop + DAY)
            )
        if kind == "housekeeping":
            days, _ = self._extent()
            stride = len(days)  # Housekeeping rows are subsampled to about one day's number.
            parts = (views.rows(connection, kind, name, *day)[::stride] for day in days)
            rows = [row._asdict() for part in parts for row in part]
            return charts.housekeeping(rows, start, stop, stride)
        return draw_products(self.dataset(thinned=True), kind, start, stop, top)

    def write_daily(self, daily: Daily) -> int:
        """Write the daily files for bounds that span one day, and return the number of formats."""
        name, day = safe_file_name(self.name), str(self.bounds[0].astype("datetime64[D]"))
        folder = daily.folder / name / day[:4]
        paths = {kind: folder / f"{name}_{day}{suffix}" for kind, suffix in _SUFFIXES.items()}
        eprofile_path = folder / eprofile.file_name(self.ids, day)
        if results.extent(self.connection, self._station_id, self.bounds)[0] is None:
            # A day without results has had them withdrawn, so its daily files are deleted too.
            for path in (*paths.values(), eprofile_path):
                path.unlink(missing_ok=True)
            return 0
        folder.mkdir(parents=True, exist_ok=True)
        for kind in daily.formats:
            if kind == "png":
                save(draw_products(self.dataset(), "quicklook", *self.bounds, _TOP), paths[kind])
            else:
                self.export(paths[kind], kind)
            if kind == "l2" and self.ids.wigos_station_id:
                with atomic_write(eprofile_path) as temporary:
                    shutil.copyfile(paths[kind], temporary)
        return len(daily.formats)
