"""Reference heights from a table of heights, or from a table of a mast's light intensities."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ceilonet.model.arrays import Array, Floats, Times
from ceilonet.model.errors import ReadError
from ceilonet.model.units import FOOT
from ceilonet.text import columns, spreadsheet
from ceilonet.text.decoding import normalise_name
from ceilonet.text.spreadsheet import Sheet
from ceilonet.validation import mast
from ceilonet.validation.reference import Reference, Site, by_method

Warn = Callable[[str], object]
STATION_COLUMN = r"(station|site)(_?(name|id|code))?", "location|stn|ort"
_HEIGHT = r"height|mlh|blh|pblh?|cbh|cloud_?base(_height)?|mixing(_layer)?_height|z|h"
#: Metres come last, because a heading in any unit can have the letter m of 'a.m.s.l.'.
_UNITS = {"km": 1000.0, "ft": FOOT, "feet": FOOT, "m": 1.0, "met(re|er)s": 1.0}
_SEA = r"m?a?_?m?_?s_?l|above_(mean_)?sea(_level)?|nhn|nn"
_GROUND = r"m?a_?g_?l|above_ground(_level)?"
_SUFFIX = rf"(_(in|{'|'.join(_UNITS)}|{_SEA}|{_GROUND}))*"
_MAX_LENGTH = 20_000  # Largest height or distance that a reference table may hold, m. Hand-set.
_KM_LIMIT = 15  # A table's heights that are all below this are suspected to be in km. Hand-set.
#: Positive numbers that programs write in place of a missing value.
_FILL = re.compile(r"(9[.,]?){4,}0*|999[.,]0{3,}|(32767|65535)([.,]0*)?|[\d.,]+e\+?[1-3]\d", re.I)


def _lengths(sheet: Sheet, column: str, warn: Warn) -> Floats:
    """Return a column of lengths, in m. Fill values and negative values become NaN."""
    unit = next((size for name, size in _UNITS.items() if re.search(f"_{name}(_|$)", column)), 1.0)
    # A height of '1,020' is read as 1020 unless its unit is km. If no unit is named and the comma
    # is really the decimal mark of a height in km, 1020 m is still right.
    values = columns.numbers(sheet, column, grouped=unit < 1000)
    if (values * unit > _MAX_LENGTH).any():
        decimal = columns.numbers(sheet, column, grouped=False)
        if np.nanmin(decimal, initial=np.inf, where=decimal > 0) > _KM_LIMIT:
            values = decimal
    fill = np.array([bool(_FILL.fullmatch(text)) for text in sheet.texts(column)], bool)
    fill |= (values == 999) & ((unit == 1000) | ((values == 999).sum() > max(2, len(values) / 10)))
    if fill.any():
        warn(f"{sheet.texts(column)[fill.argmax()]} in the column {column} is taken as missing")
    values = np.where(fill | (values < 0), np.nan, values * unit)
    columns.require(sheet, ~(values > _MAX_LENGTH), column, f"a length below {_MAX_LENGTH} m")
    return values


def _heights(sheet: Sheet, site: Site, warn: Warn) -> Floats:
    """Return the table's height column, in m above the ground."""
    column = sheet.find(
        f"({_HEIGHT}){_SUFFIX}", rf"alt(itude)?{_SUFFIX}_({_SEA}|{_GROUND}){_SUFFIX}"
    )
    if column is None:
        raise ReadError(f"none of its columns is a height: {', '.join(sheet.columns)[:200]}")
    height = _lengths(sheet, column, warn)
    has_unit = re.search("_(m|km|ft)(_|$)", column)
    if 0 < np.fmax.reduce(height, initial=0) < _KM_LIMIT and not has_unit:
        raise ReadError(
            f"all values in the column {column} are below {_KM_LIMIT}, as if in km: "
            f"name the unit in its heading, as in {column}_km"
        )
    if re.search(f"_({_SEA})(_|$)", column):
        if site.altitude is None:
            raise ReadError(f"{column} is above sea level, and the station's altitude is not known")
        height -= site.altitude
        columns.require(sheet, ~(height < 0), column, f"above the ground, at {site.altitude:g} m")
    return height


def _labels(sheet: Sheet, *patterns: str) -> Array | None:
    column = sheet.find(*patterns)
    return np.array(list(map(normalise_name, sheet.texts(column))), object) if column else None


def _rows_of_station(sheet: Sheet, station: str, warn: Warn) -> Sheet:
    names = _labels(sheet, *STATION_COLUMN)
    listed = list(dict.fromkeys(() if names is None else names))
    matching = [name for name in listed if name.casefold() == normalise_name(station).casefold()]
    if names is None or (len(listed) == 1 and not matching):
        if listed and listed[0] and station:
            warn(f"its station is {listed[0]}, but the products are from {station}")
        return sheet
    if not station or not matching:
        raise ReadError(
            f"its rows come from several stations ({', '.join(listed)[:200]}): "
            + (f"none is {station}" if station else "name one with --station")
        )
    kept = np.flatnonzero(np.isin(names, matching)).tolist()
    return replace(sheet, rows=[sheet.rows[n] for n in kept], lines=[sheet.lines[n] for n in kept])


def _from_mast(sheet: Sheet, time: Times, height: Floats, site: Site, warn: Warn) -> Reference:
    def intensities(suffix: str) -> list[Floats]:
        red, white = (sheet.find(f"(i_)?{c}(_intensity)?{suffix}") for c in ("red", "white"))
        if not (red and white):
            return []
        values = [columns.numbers(sheet, column) for column in (red, white)]
        valid = ~(values[0] < 0) & ~(values[1] <= 0)
        columns.require(sheet, valid, white, "a positive intensity, or red is negative")
        return values

    distance, column = site.camera_distance, sheet.find(f"(camera_)?distance{_SUFFIX}")
    if not (pair := intensities("")) or not (distance or column):
        raise ReadError("a mast's table needs red, white, and distance_m or --camera-distance")
    path = np.hypot(distance or _lengths(sheet, column or "", warn), height)
    red, white = pair
    contrast = mast.contrast(red, white)
    if given := intensities("_?(0|clear)"):
        clear = mast.contrast(*given)
    else:  # With no clear-air values, a mast segment's highest contrast stands for clear air.
        clear = np.array([np.fmax.reduce(contrast[height == h], initial=0) for h in height])
    usable, sightings = np.isfinite(contrast) & (clear > 0) & (height > 0) & (path > height), []
    for moment in np.unique(time[usable]):
        rows = np.flatnonzero(usable & (time == moment))
        rows = rows[np.unique(height[rows], return_index=True)[1]]
        extinction = mast.mean_extinction(contrast[rows], clear[rows], path[rows])
        # The vertical optical depth follows from the slant path if the air is horizontally uniform.
        depth = np.maximum.accumulate(extinction * height[rows])
        sightings.append(mast.MastProfile(moment, height[rows], red[rows], white[rows], depth))
    return Reference.of_mast(sightings, site.slant_optical_range)


def read(content: str, name: str, site: Site, warn: Warn) -> list[Reference]:
    """Read a table of reference heights as one series, or one for each method that it names."""
    try:
        sheet = spreadsheet.parse(content, columns.TIME_COLUMN)
    except ReadError:
        expected = "a sounding, a stare, or a table with the columns time and height"
        raise ReadError(f"it is not {expected}") from None
    if not sheet.rows:
        raise ReadError("the table has no rows")
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        if any(row[len(sheet.columns) :]):
            raise ReadError(f"line {line} has more cells than the header")
    sheet = _rows_of_station(sheet, site.name, warn)
    height, time = _heights(sheet, site, warn), columns.times(sheet)
    if sheet.find(r"(i_)?red(_intensity)?"):
        return [_from_mast(sheet, time, height, site, warn)]
    classes = _labels(sheet, r"class", r"(.*_)?(class|type|category)")
    is_cloud = sheet.find(r"(cbh|cloud_?base)(_.*)?") and not sheet.find(r"(mlh|blh|pblh?)(_.*)?")
    methods = _labels(sheet, "method")
    if methods is None:
        references = [Reference(name, time, height, classes, method=name.lower())]
    else:
        references = by_method(time, height, np.where(methods == "", name, methods), classes)
    return [replace(r, quantity="cloud_base") if is_cloud else r for r in references]
