"""The rows of a view as CSV in which no text can act as a formula."""

import csv
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

from ceilonet.outputs.atomic import replacing

_FORMULA = tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")


def cell(value: object) -> object:
    if isinstance(value, datetime):
        return f"{value.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z"
    if isinstance(value, list):
        value = " ".join(map(str, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and (
        value.startswith(_FORMULA) or value.lstrip().startswith(_FORMULA)
    ):
        return f"'{value}"
    return value


def write(header: Sequence[str], rows: Iterable[Sequence[object]], path: Path) -> int:
    """The number of rows."""
    count = 0
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        # Where the list separator is a semicolon, unquoted text would be split at it.
        quoting = csv.writer(file, quoting=csv.QUOTE_ALL)
        for row in rows:
            cells = [cell(value) for value in row]
            split = any(isinstance(c, str) and (";" in c or "\t" in c) for c in cells)
            (quoting if split else writer).writerow(cells)
            count += 1
    return count
