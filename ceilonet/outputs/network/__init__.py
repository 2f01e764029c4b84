"""The export of one view for any number of stations, in memory that does not grow with its size."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Array
from ceilonet.model.errors import ConfigError
from ceilonet.model.units import HOUR
from ceilonet.outputs import table
from ceilonet.outputs.network import parquet, timeseries
from ceilonet.outputs.stored import NoResultsError
from ceilonet.store.products.results import Bounds
from ceilonet.store.queries import views
from ceilonet.store.queries.views import Batch

#: The views that have at most one row for a station and time, as a CF time series must.
IN_NETCDF = tuple(view for view in views.SERIES if not views.PAGED[view].order)


@dataclass(frozen=True)
class Rows:
    """The rows of a view for the times with bounds[0] < time <= bounds[1]."""

    connection: Connection
    view: str
    names: Sequence[str]  # The values of the column `station` that are selected.
    bounds: Bounds
    #: Progress callback, which receives the number of rows just read.
    advance: Callable[[int], object] = lambda rows: None

    def _batches(self) -> Iterator[Batch]:
        for batch in views.batches(self.connection, self.view, self.names, *self.bounds):
            yield batch
            self.advance(len(batch))

    def _has_rows(self, view: str) -> bool:
        names = views.owners(self.connection, view, self.names)
        return views.exceeds(self.connection, view, names, self.bounds, 0)

    def _lengths(self, batch: Batch) -> Array:
        if self.view == "mlh_hourly":
            return np.full(len(batch), HOUR)
        keys = [row.provenance for row in batch]
        lengths = views.interval_lengths(self.connection, set(keys))
        return np.array([lengths[key] for key in keys])

    def export(self, path: Path, kind: str) -> int:
        """Write a "csv", "parquet" or "nc" file in order of time, and return its row count.

        A table can be empty where the stations have other results, as on a day without any layers.
        """
        if kind == "nc" and self.view not in IN_NETCDF:
            raise ConfigError(
                f"{self.view} has several rows for each time, so it is no CF time series: "
                "export it as Parquet or CSV, or export each station's own NetCDF file"
            )
        if not (self._has_rows(self.view) or (kind != "nc" and self._has_rows("mlh"))):
            first, stop = self.bounds[0] + 1, self.bounds[1] + 1
            raise NoResultsError(f"{self.view} has no results from {first}Z to {stop}Z")
        columns = views.column_info(self.connection, self.view)
        if kind == "csv":
            header = [name for name, *_ in columns]
            return table.write(header, chain.from_iterable(self._batches()), path)
        if kind == "parquet":
            return parquet.write(columns, self._batches(), path)
        sites = views.sites(self.connection, self.names)
        return timeseries.write(self.view, columns, sites, self._batches(), self._lengths, path)
