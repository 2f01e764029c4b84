"""Access to NetCDF variables as plain arrays in known units, shared by all NetCDF formats.

Names are matched regardless of case. Fill values, scale factors and units are read from the file.
The unit that a format documents is used only where the file states none.
"""

import re
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cftime
import netCDF4
import numpy as np

from ceilonet.model.arrays import Array, Floats, Times
from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import Profiles
from ceilonet.readers.base import KELVIN_LIMITS, ReadOptions, check_size
from ceilonet.readers.netcdf import classic
from ceilonet.text import units
from ceilonet.text.decoding import to_number

_LIBRARY_LOCK = threading.Lock()  # The NetCDF library corrupts its memory if two threads use it.
MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_MAX_TIME_RESOLUTION = 2.0  # Coarsest rounding of time stamps accepted in a file, s. Hand-set.
#: A compressed variable is refused above both of these limits, because it is unpacked in memory.
#: Measured profiles are mostly noise, and take at least half a byte for each sample.
_ANY_FILE_SAMPLES = 20_000_000  # Number of samples that a variable may have in a file of any size.
_SAMPLES_PER_BYTE = 5  # Greatest number of a larger variable's samples for each byte of its file.
_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
_TIME_UNITS = re.compile(
    r"(\w+) (?:since|after|from|ref) "
    r"(\d{1,4}-\d\d?-\d\d?)(?:[ T](\d\d?(?::\d\d?){0,2})(\.\d+)?)?"
    r" ?(?:Z|UTC|GMT|\(UTC\))? ?(?:([+-]?)(\d\d?):?(\d\d)?)?",
    re.I,
)
_UNIX_EPOCH = re.compile(r"(the )?(unix |posix )?epoch$", re.I)
_NUMBER_AND_UNIT = re.compile(r"([+-]?\d+(?:[.,]\d*)?(?:e[+-]?\d+)?) ?(.*)", re.I)


def _match_name(name: str, names: Collection[str]) -> str | None:
    lower = name.lower()
    return name if name in names else next((n for n in names if n.lower() == lower), None)


def _attribute(owner: Any, name: str, default: Any = None) -> Any:
    actual = _match_name(name, owner.ncattrs())
    return default if actual is None else owner.getncattr(actual)


def _missing(raw: Array, variable: Any) -> Array:
    """Return a mask of a variable's raw values that are declared or default fill values."""
    declared = [_attribute(variable, key) for key in ("_FillValue", "missing_value")]
    fills: list[float] = []
    for value in (value for value in declared if value is not None):
        with suppress(ValueError):
            fills += np.ravel(value).astype(float).tolist()
    if raw.dtype.kind == "f":
        # The NetCDF library's default fill value, 9.97e36, is often not declared.
        missing = ~(np.abs(raw) < 1e30)
        # Data and fill value are compared as float32, as either may have been rounded to that.
        single = raw.astype(np.float32, copy=False)
        for fill in fills:
            missing |= single == np.float32(fill)
        return np.asarray(missing)
    if declared[0] is None and raw.dtype.itemsize > 1:
        fills.append(float(netCDF4.default_fillvals[raw.dtype.str[1:]]))
        fills.append(np.iinfo(raw.dtype).min or np.nan)
    return np.isin(raw.astype(float), np.array(fills, float))


class File:
    """An open NetCDF file or group. Missing values are returned as NaN."""

    def __init__(
        self, dataset: netCDF4.Dataset, options: ReadOptions, notes: list[str], size: int
    ) -> None:
        self._dataset, self.options = dataset, options
        self.size = size  # The size of the whole file, bytes.
        self.notes = notes  # Warnings for the operator about unusable variables in the file.
        dataset.set_auto_maskandscale(False)
        self.names, self.attributes = list(dataset.variables), list(dataset.ncattrs())

    def __contains__(self, name: str) -> bool:
        return _match_name(name, self.names) is not None

    def first(self, *names: str) -> str:
        return next((name for name in names if name in self), names[0])

    def group(self, name: str) -> "File | None":
        actual = _match_name(name, self._dataset.groups)
        return (
            File(self._dataset.groups[actual], self.options, self.notes, self.size)
            if actual
            else None
        )

    def text(self, attribute: str, variable: str | None = None) -> str:
        """Return a global or a variable's attribute as printable text, or '' if it is absent."""
        owner = self._dataset if variable is None else self._variable(variable)
        words = " ".join(str(_attribute(owner, attribute, "")).split())
        return "".join(filter(str.isprintable, words))

    def number(self, attribute: str, unit: str) -> float | None:
        """Return a global attribute such as '96.0' or '315 ft' in `unit`, if it is a number."""
        match = _NUMBER_AND_UNIT.fullmatch(self.text(attribute))
        if unit != "degree" and re.match(r"\d+,\d{3}\b", self.text(attribute)):
            return None  # The comma in '1,500 m' may be a decimal mark or a thousands separator.
        change = match and units.conversion(match[2] or unit, unit)
        return to_number(match[1]) * change[0] if match and change else None

    def _variable(self, name: str) -> "netCDF4.Variable[Any]":
        if (actual := _match_name(name, self.names)) is None:
            raise ReadError(f"the variable '{name}' is missing")
        return self._dataset.variables[actual]

    def shape(self, name: str) -> tuple[int, ...] | None:
        return tuple(self._variable(name).shape) if name in self else None

    def dimensions(self, name: str) -> tuple[str, ...]:
        return tuple(self._variable(name).dimensions)

    def _raw(self, name: str) -> Array:
        shape = (*self._variable(name).shape, 1, 1)
        check_size(max(shape[0], shape[1]), int(np.prod(shape)) // max(shape[0], shape[1], 1))
        if (count := int(np.prod(shape))) > max(_ANY_FILE_SAMPLES, _SAMPLES_PER_BYTE * self.size):
            raise ReadError(
                f"'{name}' unpacks to {count:,} samples, which is too many for a file of "
                f"{self.size:,} bytes: deliver it in parts, or without compression"
            )
        return np.asarray(self._variable(name)[...])

    def values(self, name: str, unit: str = "", assumed: str = "", dtype: str = "f8") -> Floats:
        """Return a NetCDF variable converted to `unit`, from its stated or else `assumed` unit."""
        variable, raw = self._variable(name), self._raw(name)
        missing = _missing(raw, variable)
        if raw.dtype.kind == "i" and self.text("_Unsigned", name).lower() == "true":
            raw = raw.view(raw.dtype.str.replace("i", "u"))
        given = self.text("units", name) or assumed or unit
        if (change := units.conversion(given, unit) if unit else (1.0, 0.0)) is None:
            raise ReadError(f"'{name}' has the unit '{given}', which cannot be turned into {unit}")
        scale, offset = (
            float(np.ravel(_attribute(variable, key, default))[0])
            for key, default in (("scale_factor", 1), ("add_offset", 0))
        )
        if unit == "K" and (scale, offset) != (1, 0) and not missing.all():
            # Lufft's temperature scale factor may be a divisor, or already applied: try each case.
            typical = float(np.median(raw[~missing]))
            for factor, shift in ((scale, offset), (1 / scale, offset), (1.0, 0.0)):
                kelvins = (typical * factor + shift) * change[0] + change[1]
                if KELVIN_LIMITS[0] < kelvins < KELVIN_LIMITS[1]:
                    scale, offset = factor, shift
                    break
        scale, offset = scale * change[0], offset * change[0] + change[1]
        values = raw if (scale, offset) == (1, 0) else raw.astype(float) * scale + offset
        values = values.astype(dtype, copy=False)
        return np.where(missing, np.nan, values) if missing.any() else values

    def scalar(self, name: str, unit: str = "", assumed: str = "") -> float | None:
        """Return the median of a variable, or None if it is absent or has no valid value."""
        if name in self and np.isfinite(values := self.values(name, unit, assumed)).any():
            return float(np.nanmedian(values))
        return None

    def series(self, count: int, name: str, unit: str = "", assumed: str = "") -> Floats:
        """Return a NetCDF variable's value for each profile; NaN if it has no such values."""
        shape = self.shape(name)
        if shape is None or [length for length in shape if length != 1] not in ([], [count]):
            return np.full(count, np.nan)
        return np.broadcast_to(self.values(name, unit, assumed).ravel(), (count,))

    def masks(self, count: int, name: str) -> list[int]:
        """Return a 32-bit status mask for each record, with 0 where it is missing."""
        values = np.nan_to_num(self.series(count, name))
        if name in self and "_FillValue" not in self._variable(name).ncattrs():
            raw = self._raw(name).ravel()  # -2**31 is a status with only bit 31 set, not missing.
            values = np.where(raw == -(2**31), raw, values) if len(raw) == count else values
        return [round(value) & 0xFFFFFFFF for value in values.tolist()]

    def strings(self, count: int, name: str) -> list[str]:
        """Return a NetCDF text variable's string for each profile, or [] if there is none."""
        if (self.shape(name) or ())[:1] != (count,):
            return []
        raw = self._raw(name)
        if raw.dtype.kind == "S":
            return [b"".join(row).decode("ascii", "replace") for row in raw.reshape(count, -1)]
        return [str(text) for text in raw.tolist()] if raw.dtype.kind in "OU" else []

    def table(self, name: str, unit: str = "", assumed: str = "") -> Floats:
        """Return a variable of time and one other dimension as float32, with time first."""
        dimensions, record = self.dimensions(name), self._record_dimension()
        if len(dimensions) != 2 or record not in dimensions:
            raise ReadError(f"'{name}' has the dimensions {dimensions}, not time and one other")
        values = self.values(name, unit, assumed, "f4")
        return values if dimensions[0] == record else np.ascontiguousarray(values.T)

    @cached_property
    def clock(self) -> str:
        """The name of the variable with the records' times: 'time', or what stands in for it."""
        if "time" in self and (self.text("units", "time") or "time_offset" not in self):
            return "time"
        if "time_offset" in self:
            return "time_offset"
        lists = [name for name in self.names if len(self.dimensions(name)) == 1]
        declared = [n for n in lists if self.text("standard_name", n) == "time"]
        declared = declared or [n for n in lists if self.text("axis", n) == "T"]
        found = declared or [n for n in lists if _TIME_UNITS.fullmatch(self._time_unit(n))]
        return found[0] if len(found) == 1 else "time"

    def _record_dimension(self) -> str:
        if len(dimensions := self.dimensions(self.clock)) != 1:
            raise ReadError(f"'{self.clock}' is not a list of times")
        return dimensions[0]

    def _time_unit(self, name: str) -> str:
        unit = _UNIX_EPOCH.sub("1970-01-01", self.text("units", name))
        if name.lower() != "time_offset" or "base_time" not in self:
            return re.sub(r"(?<=:\d\d),(?=\d)", ".", unit)
        # ARM defines the time as base_time + time_offset. A tool that encodes these two variables
        # anew gives each a reference time of its own, and the offset's then holds.
        origin = self._time_unit("base_time") or "seconds since 1970-01-01"
        if _TIME_UNITS.fullmatch(unit) and "1970" not in origin:
            return unit
        return f"{(unit or 's').split()[0]} since {self.times('base_time', origin).ravel()[0]}"

    def _epoch(self, name: str, unit: str = "") -> tuple[float, np.datetime64]:
        """Parse a variable's CF time unit into its length in seconds and its reference time."""
        text = unit or self._time_unit(name)
        if (calendar := self.text("calendar", name)).lower() not in _CALENDARS:
            raise ReadError(f"the time has the calendar '{calendar}', which is not the real one")
        # The time unit is parsed before cftime sees it, as cftime ignores a time zone's name.
        if (match := _TIME_UNITS.fullmatch(text)) and (step := units.conversion(match[1], "s")):
            _, day, clock, fraction, sign, hours, minutes = match.groups("")
            clock = ":".join([*(clock or "0").split(":"), "0", "0"][:3]) + fraction[:7]
            since = f"seconds since {day} {clock} {sign or '+'}{hours:0>2}:{minutes:0>2}"
            with suppress(ValueError):
                epoch = cftime.num2date(0, since, calendar.lower() or "standard")
                seconds = cftime.date2num(epoch, "seconds since 1970-01-01")
                return step[0], np.datetime64(round(1e6 * seconds), "us")
        raise ReadError(f"the time unit '{text}' is not understood")

    def time_step(self) -> float:
        return self._epoch(self.clock)[0]

    def time(self, unit: str = "") -> Times:
        """Return the file's time stamps in UTC; NaT if invalid. `unit` replaces its time unit."""
        self._record_dimension()
        return self.times(self.clock, unit)

    def times(self, name: str, unit: str = "") -> Times:
        """Return a variable of any shape as times in UTC."""
        variable = self._variable(name)
        if variable.shape and (texts := self.strings(variable.shape[0], name)):
            return np.array([text.rstrip("Z") for text in texts], "M8[s]")
        step, epoch = self._epoch(name, unit)
        seconds = self.values(name) * step
        valid = np.abs(seconds) < 1e11
        seconds = np.where(valid, seconds, 0)
        if variable.dtype == np.float32:
            spacing = float(np.spacing(np.float32(np.abs(seconds).max(initial=0) / step))) * step
            if spacing > _MAX_TIME_RESOLUTION:
                raise ReadError(f"the time is stored as float32, in steps of {spacing:.0f} s")
        whole = epoch.astype("M8[s]")
        seconds = np.rint(seconds + (epoch - whole) / np.timedelta64(1, "s"))
        return np.where(valid, whole + seconds.astype("m8[s]"), np.datetime64("NaT", "s"))


@dataclass(frozen=True)
class NetcdfFormat:
    name: str
    recognise: Callable[[File], bool]
    decode: Callable[[File], list[Profiles]]


@contextmanager
def opened(data: bytes, options: ReadOptions) -> Iterator[tuple[File, int]]:
    """Yield the open file, and the number of records that it declares but does not yet hold.

    The file is opened from memory, so that a writer cannot change it during the read.
    """
    incomplete = 0
    if data.startswith(b"CDF"):
        data, incomplete = classic.complete_records(data)
    try:
        with _LIBRARY_LOCK, netCDF4.Dataset("memory", memory=data) as nc, np.errstate(all="ignore"):
            yield File(nc, options, [], len(data)), incomplete
    # The NetCDF library and numpy raise any of these exceptions for damaged content.
    except (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError) as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise ReadError(f"the NetCDF file is cut short or damaged ({cause})") from error
    except ArithmeticError as error:
        raise ReadError(f"the NetCDF file holds impossible numbers ({error})") from error
