"""Reader of soundings in a table with named columns, such as the University of Wyoming's CSV."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ceilonet.model.arrays import Times
from ceilonet.model.errors import ReadError
from ceilonet.readers.ancillary import quantities
from ceilonet.readers.ancillary.quantities import QUANTITIES, Ascents, Column
from ceilonet.text import columns, spreadsheet, units
from ceilonet.text.spreadsheet import Sheet

_NEEDED = [f"({QUANTITIES[name][1]})(_.*)?" for name in ("pressure", "temperature")]
_LARGE = ("pressure", "height")
_LAUNCH_COLUMN = r"(launch|release|start)(_?(date_?)?time)?(_.*)?"
_LAUNCH_LINE = re.compile(
    r"^\W*(?:\w+ )?(?:launch|release|start)([^\d\n]*)(\d.*?)[\s,;\"]*$", re.I | re.M
)
_IS_DATE = re.compile(r"\d+([./-])\w+\1\d|\d [a-z]{3}|^[2-7]\d{4}[.,]\d{3}", re.I)
#: Spellings of units in a heading that has only letters, digits and underscores.
_SPELLINGS = {"m_s": "m/s", "ms": "m/s", "mps": "m/s", "m_s_1": "m/s", "ms_1": "m/s", "ms1": "m/s"}
_SPELLINGS |= {"km_h": "km/h", "kmh": "km/h", "g_kg": "g/kg", "gkg": "g/kg", "kg_kg": "kg/kg"}
_SPELLINGS |= {"h_pa": "hPa", "k_pa": "kPa"}


def _meaning(heading: str) -> tuple[str, str, str] | None:
    """Return the quantity, name and unit in a heading such as 'Temp (°C)' or 'wind_speed_m_s'."""
    heading = heading.strip(" #")
    for end in (*(match.start() for match in re.finditer(r"[\W_]", heading)), len(heading)):
        name, rest = spreadsheet.key(heading[:end]), heading[end:].replace("_", " ")
        unit = re.sub(f"^[ /,]*(in )?|{units.GROUND}|{units.SEA}", "", rest, flags=re.I)
        unit = _SPELLINGS.get(spreadsheet.key(unit), unit.strip(" ([]),"))
        # A unit in brackets is meant as one, whereas 'temperature_error' is another quantity.
        bracketed = rest.lstrip().startswith(("(", "["))
        quantity = quantities.named(name, unit)
        if quantity and (bracketed or quantities.converts(unit, quantity)):
            return quantity, name, unit
    return None


def _with_units_row(sheet: Sheet) -> Sheet:
    """Move a row of units under the header into the headings."""
    if not sheet.rows or any(re.match(r"-?\d[\d.,:]", cell) for cell in sheet.rows[0]):
        return sheet
    stated = [cell.strip("()[]-") for cell in sheet.rows[0]] + [""] * len(sheet.headings)
    headings = [
        f"{heading} ({unit})" if unit and (own := _meaning(heading)) and not own[2] else heading
        for heading, unit in zip(sheet.headings, stated, strict=False)
    ]
    return replace(sheet, headings=headings, rows=sheet.rows[1:], lines=sheet.lines[1:])


def _columns(sheet: Sheet) -> dict[str, Column]:
    """Return each quantity's first column. A suitable unit goes first, then a full name."""
    candidates = [
        (not quantities.converts(meaning[2], meaning[0]), len(meaning[1]) < 2, at, meaning)
        for at, heading in enumerate(sheet.headings[: len(sheet.columns)])
        if (meaning := _meaning(heading))
    ]
    found: dict[str, Column] = {}
    for *_, at, (quantity, _, unit) in sorted(candidates):
        # Only a pressure or a height can be so large that it has a thousands separator.
        values = sheet.numbers(sheet.columns[at], None if quantity in _LARGE else False)
        found.setdefault(quantity, Column(sheet.headings[at], unit, values))
    return found


def _unreadable(sheet: Sheet, found: dict[str, Column]) -> Iterator[str]:
    """Yield a note for each column with a cell that is neither a number nor marked as missing."""
    for column in found.values():
        name = sheet.columns[sheet.headings.index(column.label)]
        try:
            columns.numbers(sheet, name, grouped=True)
        except ReadError as error:
            yield f"{error.cause}, and such cells are left out"


def _stated_time(heading: str, cells: list[str]) -> Times:
    rows, lines = [[cell] for cell in cells], list(range(len(cells)))
    return columns.times(Sheet(["time"], rows, lines, ",", [heading]), strict=False)


def _times(sheet: Sheet, preamble: str, name: str) -> Times:
    """Return the time of each level, or else of the launch from the preamble or the file's name."""

    def has_dates(column: str) -> bool:
        return any(_IS_DATE.search(cell) for cell in sheet.texts(column)[:10])

    if (launch := sheet.find(_LAUNCH_COLUMN)) and has_dates(launch):
        return _stated_time(sheet.heading(launch), sheet.texts(launch))
    if any(re.fullmatch(columns.TIME_COLUMN, c) and has_dates(c) for c in sheet.columns):
        return columns.times(sheet, strict=False)
    stated = (_stated_time(words, [text])[0] for words, text in _LAUNCH_LINE.findall(preamble))
    time = next((time for time in stated if not np.isnat(time)), None)
    return np.full(len(sheet.rows), time or quantities.time_in_name(name))


def decode(content: str, name: str) -> Ascents | None:
    """Return a table's soundings, or None if the text is something else."""
    try:
        sheet = _with_units_row(spreadsheet.parse(content, *_NEEDED, spaced=True))
    except ReadError:
        return None
    if not quantities.is_profile(found := _columns(sheet)):
        return None
    time = _times(sheet, "\n".join(content.split("\n", sheet.lines[0])[:-2]), name)
    notes = list(_unreadable(sheet, found))
    # Without delimiters, a missing or an extra cell moves the others into wrong columns.
    shifted = np.array([len(row) != len(sheet.columns) for row in sheet.rows])
    shifted &= sheet.delimiter == " "
    found["pressure"].values[shifted] = np.nan
    ascents = quantities.ascents(found, time)
    ascents.rejected["level with too few or too many cells"] = int(shifted.sum())
    ascents.notes += notes
    return ascents
