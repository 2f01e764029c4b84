"""CSV files in which no text can be executed as a spreadsheet formula."""

import csv
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

from ceilonet.outputs.atomic import atomic_write

#: Characters with which a spreadsheet formula can start, including their full-width forms.
_FORMULA_STARTS = frozenset("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")


def cell(value: object) -> object:
    """Return a value in its CSV form, with an apostrophe before text that resembles a formula."""
    if isinstance(value, datetime):
        return f"{value.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z"
    if isinstance(value, list):
        value = " ".join(map(str, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and {value[:1], value.lstrip()[:1]} & _FORMULA_STARTS:
        return f"'{value}"
    return value


def write(header: Sequence[str], rows: Iterable[Sequence[object]], path: Path) -> int:
    """Write a CSV file in UTF-8, and return the number of data rows."""
    count = 0
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        # In some locales a spreadsheet splits unquoted text at semicolons, so such rows are quoted.
        quoting_writer = csv.writer(file, quoting=csv.QUOTE_ALL)
        for row in rows:
            cells = [cell(value) for value in row]
            has_separator = any(isinstance(c, str) and (";" in c or "\t" in c) for c in cells)
            (quoting_writer if has_separator else writer).writerow(cells)
            count += 1
    return count
