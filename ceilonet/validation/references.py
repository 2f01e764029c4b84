"""Reference heights from soundings, tables of heights and tables of a mast's segments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from ceilonet.model.arrays import Array, Floats, Mask, Times
from ceilonet.model.context import Sounding
from ceilonet.model.errors import ReadError
from ceilonet.model.units import FOOT
from ceilonet.readers import ancillary
from ceilonet.text import spreadsheet
from ceilonet.text.decoding import normal_name
from ceilonet.text.spreadsheet import Sheet
from ceilonet.validation import mast, sonde

Quantity = Literal["mlh", "cloud_base"]
_TIME = r"(date_?time|time_?stamp|time|date|utc|zeit|datum)(_utc)?"
_HEIGHT = r"(height|mlh|blh|pblh?|cbh|cloud_?base|mixing(_layer)?_height|z|h)"
_UNITS = {"": 1.0, "m": 1.0, "km": 1000.0, "ft": FOOT, "feet": FOOT}
_NOTHING = {"", "na", "n/a", "nan", "null", "none", "-", "#n/a", "--"}
_HIGHEST = 20_000


@dataclass(frozen=True)
class Reference:
    """Heights above ground; NaN where the reference looked and found none."""

    name: str
    time: Times
    height: Floats
    classes: Array | None = None
    #: What the heights are, where the reference itself says.
    quantity: Quantity | None = None
    #: A mast's extinction in 1/m below each segment's height: time -> (heights, extinctions).
    extinction: dict[str, tuple[list[float], list[float]]] = field(default_factory=dict)
    #: A mast's heights, and the optical depth up to each, for each time.
    depths: Sequence[tuple[Floats, Floats]] = ()

    def for_range(self, slant_optical_range: float) -> "Reference":
        """A mast's cloud bases, by the same definition as the ceilometer's."""
        bases = [mast.sor_base(*one, slant_optical_range) for one in self.depths]
        return replace(self, height=np.array(bases)) if bases else self

    def between(self, start: np.datetime64 | None, stop: np.datetime64 | None) -> "Reference":
        outside = np.zeros(len(self.time), bool) if start is None else self.time < start
        if stop is not None:
            outside |= self.time >= stop
        return replace(self, height=np.where(outside, np.nan, self.height))


def _require(sheet: Sheet, valid: Mask, column: str, wanted: str) -> None:
    if not valid.all():
        row = int(np.argmin(valid))
        cell = sheet.texts(column)[row][:40]
        raise ReadError(f"line {sheet.lines[row]}: '{cell}' in the column {column} is not {wanted}")


def _times(sheet: Sheet) -> Times:
    date, clock = sheet.find(r"(date|datum)(_utc)?"), sheet.find(r"(time|zeit|utc)(_utc)?")
    column = clock or sheet.find(_TIME) or ""
    texts = sheet.texts(column)
    if date and clock and all(len(text) <= 11 for text in texts):
        texts = [f"{day} {text}" for day, text in zip(sheet.texts(date), texts, strict=True)]
    time = spreadsheet.to_times(texts)
    dated = ~np.isnat(time) & np.array([not spreadsheet.is_bare_date(t) for t in texts], bool)
    _require(sheet, dated, column, "a date and time such as 2024-06-15 12:00")
    return time


def _numbers(sheet: Sheet, column: str) -> Floats:
    values = sheet.numbers(column)
    blank = np.array([text.lower() in _NOTHING for text in sheet.texts(column)], bool)
    _require(sheet, np.isfinite(values) | blank, column, "a number")
    return values


def _lengths(sheet: Sheet, pattern: str) -> Floats | None:
    """In m. A negative one, such as -999, is missing."""
    column = sheet.find(pattern + r"(_agl)?(_(m|km|ft|feet))?(_agl)?")
    if column is None:
        return None
    unit = next((part for part in column.split("_")[1:] if part in _UNITS), "")
    values = _numbers(sheet, column) * _UNITS[unit]
    _require(sheet, ~(values > _HIGHEST), column, f"a length below {_HIGHEST} m")
    return np.where(values >= 0, values, np.nan)


def _from_mast(sheet: Sheet, time: Times, height: Floats, distance: float | None) -> Reference:
    def contrast(suffix: str) -> Floats | None:
        red, white = (sheet.find(f"(i_)?{c}(_intensity)?{suffix}") for c in ("red", "white"))
        if not (red and white):
            return None
        values = [_numbers(sheet, column) for column in (red, white)]
        _require(sheet, ~(values[0] < 0) & ~(values[1] <= 0), white, "an intensity, or red is not")
        return mast.contrast(*values)

    seen, clear = contrast(""), contrast("_?(0|clear)")
    away = (
        _lengths(sheet, "(camera_)?distance") if distance is None else np.full(len(time), distance)
    )
    if seen is None or away is None:
        raise ReadError("a mast's table needs red, white, and distance_m or --camera-distance")
    if clear is None:  # the clearest photograph of each segment
        clear = np.array([np.fmax.reduce(seen[height == h], initial=0) for h in height])
    usable = np.isfinite(seen) & (clear > 0) & (height > 0) & (away > 0)
    times, depths, profiles = np.unique(time[usable]), [], {}
    for moment in times:
        rows = np.flatnonzero(usable & (time == moment))
        rows = rows[np.unique(height[rows], return_index=True)[1]]
        sigma = mast.mean_extinction(seen[rows], clear[rows], np.hypot(away[rows], height[rows]))
        depth = mast.optical_depth(height[rows], sigma)
        depths.append((height[rows], depth))
        local = np.diff(depth, prepend=0) / np.diff(height[rows], prepend=0)
        profiles[f"{moment}Z"] = height[rows].tolist(), np.round(local, 6).tolist()
    unknown = np.full(len(times), np.nan)  # until `for_range`
    return Reference("mast", times, unknown, None, "cloud_base", profiles, depths)


def _from_table(content: str, name: str, distance: float | None) -> Reference:
    try:
        sheet = spreadsheet.parse(content, _TIME)
    except ReadError:
        raise ReadError(
            "it is no sounding, and no table with the columns time and height"
        ) from None
    if (height := _lengths(sheet, _HEIGHT)) is None:
        raise ReadError(f"none of its columns is a height: {', '.join(sheet.columns)[:200]}")
    if not sheet.rows:
        raise ReadError("the table has no rows")
    wide = [
        at
        for at, row in zip(sheet.lines, sheet.rows, strict=True)
        if any(row[len(sheet.columns) :])
    ]
    if wide:
        raise ReadError(f"line {wide[0]} has more cells than the header")
    time = _times(sheet)
    if sheet.find(r"(i_)?red(_intensity)?"):
        return _from_mast(sheet, time, height, distance)
    column = sheet.find(r"class", r"(.*_)?(class|type|category)")
    classes = (
        np.array([normal_name(text) for text in sheet.texts(column)], object) if column else None
    )
    of_cloud = sheet.find(r"(cbh|cloud_?base)(_.*)?") and not sheet.find(r"(mlh|blh|pblh?)(_.*)?")
    return Reference(name, time, height, classes, "cloud_base" if of_cloud else None)


def read(
    paths: list[Path],
    camera_distance: float | None = None,
    warn: Callable[[str], object] = lambda text: None,
) -> list[Reference]:
    """One reference for each table, and two for all the soundings together."""
    found: list[Reference] = []
    soundings: dict[np.datetime64, Sounding] = {}
    for path in paths:
        content, guessed = ancillary.content_of(path)
        try:
            if (known := ancillary.decode(content)) is None:
                found.append(_from_table(content, path.stem, camera_distance))
                if guessed and found[-1].classes is not None:
                    warn(f"{path} is not UTF-8: its classes are read as Western European")
            elif not known.soundings:
                raise ReadError("it holds no usable sounding")
            else:
                soundings |= {one.time: one for one in known.soundings}
        except ReadError as error:
            raise ReadError(error.cause, path) from None
    if soundings:
        time = np.array(list(soundings), "datetime64[s]")
        for name, method in (
            ("richardson", sonde.richardson_height),
            ("parcel", sonde.parcel_height),
        ):
            found.append(
                Reference(
                    name, time, np.array([method(s) for s in soundings.values()]), None, "mlh"
                )
            )
    return found
