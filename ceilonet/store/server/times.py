"""Conversion between numpy's times, which are UTC without a zone, and the driver's datetimes."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

import numpy as np

from ceilonet.model.arrays import Times


def _to_sql(value: object) -> object:
    if isinstance(value, np.datetime64):
        return datetime.fromtimestamp(int(value.astype("datetime64[s]").astype(np.int64)), UTC)
    if isinstance(value, np.ndarray):
        return list(map(_to_sql, value)) if value.dtype.kind == "M" else value.tolist()
    return value


def bindable(values: Mapping[str, object]) -> dict[str, object]:
    """Return a statement's parameters with numpy times and arrays converted for the driver."""
    return {name: _to_sql(value) for name, value in values.items()}


def from_sql(time: datetime) -> np.datetime64:
    return np.datetime64(int(time.timestamp()), "s")


def all_from_sql(times: Iterable[datetime]) -> Times:
    return np.array([from_sql(time) for time in times], "datetime64[s]")
