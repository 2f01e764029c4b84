"""CSV files in which no text can be executed as a spreadsheet formula."""

import csv
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

from ceilonet.outputs.atomic import atomic_write

#: Characters with which a spreadsheet formula can start, including their full-width forms.
_FORMULA_STARTS = frozenset("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")
_PLAIN = frozenset({float, int, type(None)})  # The types that are written as they are.


@lru_cache(1024)  # A network's rows repeat each time, and formatting one is slow.
def _time(value: datetime) -> str:
    return f"{value.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z"


def cell(value: object) -> object:
    """Return a value in its CSV form, with an apostrophe before text that resembles a formula."""
    if isinstance(value, datetime):
        return _time(value)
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
            cells = [value if type(value) in _PLAIN else cell(value) for value in row]
            text = "".join([value for value in cells if isinstance(value, str)])
            (quoting_writer if ";" in text or "\t" in text else writer).writerow(cells)
            count += 1
    return count
