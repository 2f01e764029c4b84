"""Parsing of CSV tables with any delimiter, decimal mark, date style and preamble."""

import csv
import io
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from ceilonet.model.arrays import Floats, Mask, Times
from ceilonet.model.errors import ReadError
from ceilonet.text.decoding import to_number

_DELIMITERS = ",;\t|"
_MAX_HEADER_LINE = 100  # A table's line of column names is sought in this many lines from the top.
_SPACED_HEADING = re.compile(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?")  # A name and its unit.
_LOCAL_DATE = re.compile(
    r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d\d),?\s+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([AP]M)?",
    re.I,
)
_YEAR_FIRST = re.compile(r"(\d{4})[./-](\d{1,2})[./-](\d{1,2})[T\s]+(\d{1,2})(:.*)")
_MONTH_NAME = re.compile(r"(\d{1,2})[ -]([A-Za-z]{3})[a-z]*[ -](\d\d.*)")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SERIAL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)  # Spreadsheets count days from this date.
_SERIAL_DAYS = (20_000, 80_000)  # Spreadsheet day numbers accepted as dates: 1954 to 2119.


def key(heading: str) -> str:
    """Turn a heading into a column name in lower case: 'Height (m)' becomes 'height_m'."""
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


def is_bare_date(text: str) -> bool:
    """Tell whether a cell holds a date without a time of day, which a spreadsheet can drop."""
    return re.fullmatch(r"\d{4}-?\d\d-?\d\d", text.strip()) is not None


def _day_first(cells: list[str]) -> bool:
    dates = [match for cell in cells if (match := _LOCAL_DATE.fullmatch(cell))]
    if any(int(d[3]) > 12 or d[8] for d in dates) and not any(int(d[1]) > 12 for d in dates):
        return False
    if any(int(d[1]) > 12 or d[2] == "." for d in dates) or all(d[1] == d[3] for d in dates):
        return True
    raise ReadError(f"'{dates[0][0]}' can be day/month or month/day: write dates as 2024-06-15")


def _parse_time(cell: str, day_first: bool) -> datetime:
    if match := _LOCAL_DATE.fullmatch(cell):
        day, month = (int(match[n]) for n in ((1, 3) if day_first else (3, 1)))
        year, hour = int(match[4]), int(match[5])
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        if match[8]:
            hour = hour % 12 + 12 * (match[8].upper() == "PM")
        return datetime(year, month, day, hour, int(match[6]), int(match[7] or 0), tzinfo=UTC)
    if re.fullmatch(r"\d{5}([.,]\d+)?", cell):
        if not _SERIAL_DAYS[0] < to_number(cell) < _SERIAL_DAYS[1]:
            raise ValueError(cell)
        return _SERIAL_EPOCH + timedelta(days=to_number(cell))
    if match := _MONTH_NAME.fullmatch(cell):
        return _parse_time(f"{match[1]}.{MONTHS.index(match[2].lower()) + 1}.{match[3]}", True)
    if match := _YEAR_FIRST.fullmatch(cell):
        cell = f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}T{match[4]:0>2}{match[5]}"
    moment = datetime.fromisoformat(cell)
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def to_times(texts: Iterable[str], day_first: bool | None = None) -> Times:
    """Parse a table's date cells to UTC; NaT if invalid. A time without a zone is taken as UTC."""
    cells = [re.sub(r"\s*(UTC|GMT)$", "", text.strip()) for text in texts]
    day_first = _day_first(cells) if day_first is None else day_first
    times = np.full(len(cells), np.datetime64("NaT", "s"))
    for row, cell in enumerate(cells):
        with suppress(ValueError, OverflowError):
            times[row] = np.datetime64(round(_parse_time(cell, day_first).timestamp()), "s")
    return times


def _thousands_separator(cells: list[str], delimiter: str, expected: bool | None) -> str:
    """Return the thousands separator of a column of numbers, or '' if there is none."""
    grouped = r"-?[1-9]\d{{0,2}}(\{0}\d{{3}})+"
    for mark, other in (",.", ".,"):
        if any(re.fullmatch(rf"{grouped.format(mark)}\{other}\d+", cell) for cell in cells):
            return mark
    # By default, '1,250' means 1250 in a comma-separated file, as does '1.250' with semicolons.
    for mark in {",": ",", ";": "."}.get(delimiter, "") if expected is None else ",." * expected:
        marked = [cell for cell in cells if mark in cell]
        if marked and all(re.fullmatch(grouped.format(mark), cell) for cell in marked):
            return mark
    return ""


@dataclass(frozen=True)
class Sheet:
    columns: list[str]
    rows: list[list[str]]
    lines: list[int]  # The line number in the file of each row of the table.
    delimiter: str
    headings: list[str]  # The column names as they are written in the file.

    @property
    def complete_rows(self) -> Mask:
        return np.array([len(row) >= len(self.columns) for row in self.rows], bool)

    def find(self, *patterns: str) -> str | None:
        return next((c for p in patterns for c in self.columns if re.fullmatch(p, c)), None)

    def heading(self, column: str) -> str:
        return self.headings[self.columns.index(column)]

    def texts(self, column: str) -> list[str]:
        """Return the cells of a column, with '' for each row that lacks the column."""
        at = self.columns.index(column) if column in self.columns else None
        return [row[at] if at is not None and at < len(row) else "" for row in self.rows]

    def numbers(self, column: str, grouped: bool | None = None) -> Floats:
        """Return a table column as numbers, NaN if invalid. `grouped` reads '1,250' as 1250."""
        cells = [re.sub(r"[\s'\u2019]", "", cell) for cell in self.texts(column)]
        separator = _thousands_separator(cells, self.delimiter, grouped)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            with suppress(ValueError):
                values[row] = to_number(cell.replace(separator, ""))
        return np.where(np.isfinite(values), values, np.nan)


def _spaced_cells(line: str, count: int) -> list[str]:
    """Split a line at spaces. A date and its time are one cell, unless each has a column."""
    cells = line.split()
    return cells if len(cells) == count else re.findall(r"\S+(?: \d\d?:\d\S*)?", line)


def _is_header(columns: list[str], wanted: tuple[str, ...]) -> bool:
    return len(columns) > 1 and all(any(re.fullmatch(w, c) for c in columns) for w in wanted)


def _spaced(lines: list[str], number: int, wanted: tuple[str, ...]) -> Sheet | None:
    """Return the table under a line of names, if spaces separate its columns of numbers."""
    heading = _SPACED_HEADING.findall(lines[number].lstrip(" #%"))
    columns = [key(cell) for cell in heading]
    if not _is_header(columns, wanted):
        return None
    rows = {
        at: _spaced_cells(line.lstrip(" #"), len(columns))
        for at, line in enumerate(lines[number + 1 :], number + 2)
        if re.search(r"\w", line) and (at == number + 2 or not line.startswith("#"))
    }
    # A sentence in the preamble may hold the wanted name too, but no rows of its length follow it.
    start = [row for row in list(rows.values())[:3] if len(row) == len(columns)]
    if not any(all(re.search(r"\d|nan", cell, re.I) for cell in row) for row in start):
        return None
    return Sheet(columns, list(rows.values()), list(rows), " ", heading)


def parse(content: str, *wanted: str, spaced: bool = False) -> Sheet:
    """Parse a CSV table, starting at the first line with a column name for each of `wanted`.

    With `spaced`, the columns may also be separated by spaces alone.
    """
    lines = content.split("\n")
    for number, line in enumerate(lines[:_MAX_HEADER_LINE]):
        delimiter = max(_DELIMITERS, key=line.count)
        if spaced and delimiter not in line and (sheet := _spaced(lines, number, wanted)):
            return sheet
        try:
            heading = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            columns = [key(cell) for cell in heading]
            if not _is_header(columns, wanted):
                continue
            body = io.StringIO("\n".join(lines[number + 1 :]))
            reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
            rows = [(number + 1 + reader.line_num, [c.strip() for c in row]) for row in reader]
        except csv.Error as error:
            raise ReadError(f"it is no CSV table: {error}") from None
        by_line = {at: row for at, row in rows if any(row) and not row[0].startswith("#")}
        while not columns[-1]:
            columns.pop()
        return Sheet(columns, list(by_line.values()), list(by_line), delimiter, heading)
    raise ReadError("no header line names its columns")
