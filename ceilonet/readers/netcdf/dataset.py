"""Plain arrays out of a NetCDF file, whatever its writer made of fill values and packing."""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cftime
import netCDF4
import numpy as np

from ceilonet.model.arrays import Array, Floats, Times
from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import Profiles, blank_records, range_axis
from ceilonet.readers.base import check_size
from ceilonet.readers.netcdf import classic

#: The NetCDF library corrupts its memory when two threads are in it.
_LIBRARY = threading.Lock()
MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


class File:
    """An open NetCDF file or group. Missing values come back as NaN."""

    def __init__(self, dataset: netCDF4.Dataset) -> None:
        self._dataset = dataset
        dataset.set_auto_maskandscale(False)

    def __contains__(self, name: str) -> bool:
        return name in self._dataset.variables

    @property
    def names(self) -> list[str]:
        return list(self._dataset.variables)

    @property
    def attributes(self) -> list[str]:
        return list(self._dataset.ncattrs())

    def group(self, name: str) -> "File | None":
        return File(self._dataset.groups[name]) if name in self._dataset.groups else None

    def text(self, attribute: str, variable: str | None = None) -> str:
        owner = self._dataset if variable is None else self._variable(variable)
        value = str(owner.getncattr(attribute)) if attribute in owner.ncattrs() else ""
        return "".join(filter(str.isprintable, value)).strip()

    def _variable(self, name: str) -> "netCDF4.Variable[Any]":
        if name not in self:
            raise ReadError(f"the variable '{name}' is missing")
        return self._dataset.variables[name]

    def values(self, name: str, dtype: type[np.floating[Any]] = np.float64) -> Floats:
        variable = self._variable(name)
        shape = (*variable.shape, 1, 1)
        check_size(max(shape[0], shape[1]), int(np.prod(shape)) // max(shape[0], shape[1], 1))
        raw = np.asarray(variable[...])
        attributes = {key: variable.getncattr(key) for key in variable.ncattrs()}
        values = raw.astype(dtype, copy=False)
        # The library's default fill, 9.97e36, is often not declared.
        missing = ~(np.abs(values) < 1e30)
        if raw.dtype.kind == "i" and raw.dtype.itemsize > 1:
            missing |= raw <= np.iinfo(raw.dtype).min + 2
        for key in ("_FillValue", "missing_value"):
            if key in attributes and not isinstance(attributes[key], str):
                missing |= raw == np.ravel(attributes[key]).astype(raw.dtype)[0]
        # Rewritten copies keep the packing attributes on values that are already unpacked.
        if raw.dtype.kind in "iu":
            factor = attributes.get("scale_factor", 1.0)
            # Old Lufft firmware gives a divisor, as text.
            factor = 1 / float(factor) if isinstance(factor, str) else float(factor)
            values = values * dtype(factor) + dtype(attributes.get("add_offset", 0.0))
        return np.where(missing, dtype(np.nan), values) if missing.any() else values

    def scalar(self, name: str) -> float | None:
        """A variable's typical value, if it has any."""
        if name in self and np.isfinite(values := self.values(name)).any():
            return float(np.nanmedian(values))
        return None

    def series(self, count: int, *names: str) -> Floats:
        """One value per record from the first of these variables that fits, else NaN."""
        for name in names:
            if name in self and self._variable(name).shape in ((), (1,), (count,)):
                return np.broadcast_to(self.values(name), (count,))
        return np.full(count, np.nan)

    def masks(self, count: int, name: str) -> list[int]:
        """A 32-bit mask per record, 0 where there is none. Only the library's fill is missing."""
        if name in self and self._variable(name).shape == (count,):
            raw = np.asarray(self._variable(name)[...])
            if raw.dtype.kind in "iu":
                return [0 if v == -2147483647 else v & 0xFFFFFFFF for v in raw.tolist()]
        return [0] * count

    def strings(self, count: int, name: str) -> list[str]:
        """A text per record; an empty list if the variable is absent or holds numbers."""
        if name not in self or self._variable(name).shape[:1] != (count,):
            return []
        raw = np.asarray(self._variable(name)[...])
        if raw.dtype.kind == "S" and raw.ndim == 2:
            return [b"".join(row).decode("ascii", "replace") for row in raw.tolist()]
        return [str(text) for text in raw.tolist()] if raw.dtype.kind in "OU" else []

    def table(self, name: str) -> Floats:
        """A variable of time and one more dimension, as float32 with time first."""
        dimensions, record = self._variable(name).dimensions, self._record_dimension()
        if len(dimensions) != 2 or record not in dimensions:
            raise ReadError(f"'{name}' has the dimensions {dimensions}, not time and one other")
        values = self.values(name, np.float32)
        return values if dimensions[0] == record else np.ascontiguousarray(values.T)

    def layers(self, count: int, name: str) -> Floats:
        """Heights (record, layer); none if the variable is absent."""
        return self.table(name) if name in self else np.empty((count, 0))

    def _record_dimension(self) -> str:
        dimensions = self._variable("time").dimensions
        if len(dimensions) != 1:
            raise ReadError("'time' is not a list of times")
        return dimensions[0]

    def time(self) -> Times:
        """UTC to the nearest second; NaT for a value that is no time."""
        self._record_dimension()
        units = self.text("units", "time")
        try:
            # cftime would pass over a zone without a sign, and all that follows two spaces.
            signed = re.sub(r"(:[\d.]+) (?=\d)", r"\1 +", " ".join(units.split()))
            epoch, one = cftime.num2pydate([0, 1], signed, "proleptic_gregorian")
        except (ValueError, TypeError):
            raise ReadError(f"the time unit '{units}' is not understood") from None
        start = np.datetime64(epoch, "s")
        seconds = np.rint(self.values("time") * (one - epoch).total_seconds())
        valid = np.abs(seconds) < 1e11
        time = start + np.where(valid, seconds, 0).astype("timedelta64[s]")
        return np.where(valid, time, np.datetime64("NaT", "s"))

    def records(self) -> Array:
        """A blank record for each of the file's stamps."""
        records = blank_records(len(time := self.time()))
        records["time"] = time
        return records

    def position(self, latitude: str, longitude: str, altitude: str) -> dict[str, Any]:
        """The keyword arguments of `Setup`; 0 N 0 E is what an unset instrument reports."""
        north, east, up = (self.scalar(name) for name in (latitude, longitude, altitude))
        if north is None or east is None or north == east == 0 or abs(north) > 90:
            return {"altitude": round(up, 1) if up else None}
        return {
            "latitude": round(north, 5),
            "longitude": round((east + 180) % 360 - 180, 5),
            "altitude": None if up is None else round(up, 1),
        }


def checked_axis(centres: Array, signal: Floats) -> tuple[float, ...]:
    check_size(*signal.shape)
    if centres.shape != signal.shape[1:]:
        raise ReadError("the range axis does not match the signal")
    axis = range_axis(centres)
    if len(axis) < 2 or not (np.diff(axis) > 0).all() or axis[0] < -1000 or axis[-1] > 1e5:
        raise ReadError("the range axis is not a rising list of distances")
    return axis


@dataclass(frozen=True)
class NetcdfFormat:
    name: str
    recognise: Callable[[File], bool]
    decode: Callable[[File], list[Profiles]]


@contextmanager
def opened(data: bytes) -> Iterator[tuple[File, int]]:
    """The file, and the number of records that it announces but does not yet hold.

    It is opened from memory, so that a writer cannot change it half-way through the read.
    """
    incomplete = 0
    if data.startswith(b"CDF"):
        data, incomplete = classic.complete_records(data)
    try:
        with _LIBRARY, netCDF4.Dataset("memory", memory=data) as dataset, np.errstate(all="ignore"):
            yield File(dataset), incomplete
    # The library and numpy answer damaged content with any of these.
    except (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError) as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise ReadError(f"the NetCDF file is cut short or damaged ({cause})") from error
    except ArithmeticError as error:
        raise ReadError(f"the NetCDF file holds impossible numbers ({error})") from error
