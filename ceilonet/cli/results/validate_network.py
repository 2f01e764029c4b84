"""`validate` for several stations, with a row of scores for each station and reference."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ceilonet.cli import common
from ceilonet.cli.results.comparison import Comparison
from ceilonet.cli.results.selection import snapshot
from ceilonet.model.errors import CeilonetError, ConfigError, ReadError

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from ceilonet.config.keys import Config

_SCORES = ("references", "pairs", "coverage", "bias_m", "rmse_m", "sd_m", "r2")
_COLUMNS = ("station", "quantity", "reference", "method", "group", *_SCORES, "note")


def _stations_in(path: Path) -> set[str]:
    """Return the case-folded names of the stations that a table of reference heights lists."""
    from ceilonet.readers.ancillary import read_text
    from ceilonet.text import columns, spreadsheet
    from ceilonet.text.decoding import normalise_name
    from ceilonet.validation.tables import STATION_COLUMN

    content = "" if path.is_dir() else read_text(path)[0]
    try:
        sheet = spreadsheet.parse(content, columns.TIME_COLUMN)
    except ReadError:
        sheet = None
    if sheet is None or (column := sheet.find(*STATION_COLUMN)) is None:
        raise ConfigError(
            f"{path}: for several stations, a reference must be a table with a column 'station'; "
            "name one --station, or put the file in that station's ancillary folder"
        )
    return {normalise_name(text).casefold() for text in sheet.texts(column)}


def _rows(
    connection: "Connection", name: str, names: list[str], comparison: Comparison
) -> list[dict[str, Any]]:
    """Return the scores of a station's own estimates over all conditions, or a row with a note."""
    from ceilonet.outputs.stored import Selection, query_bounds
    from ceilonet.validation import scores

    selection = Selection(connection, name, query_bounds(connection, names, *comparison.span(name)))
    if not selection.has_results():
        return [{"note": "no results in this time"}]
    paired = comparison.pairs(*comparison.of_stored(selection))
    # The first row of a table is that of the main method and of all conditions.
    rows = [next(scores.table(pairs)) for pairs in paired if len(pairs.reference_height)]
    return rows or [{"note": "no reference in this time"}]


def print_scores(config: "Config", names: list[str], comparison: Comparison, as_json: bool) -> None:
    listed = {path: _stations_in(path) for path in comparison.files}
    for path, own in listed.items():
        if unknown := sorted(own - {name.casefold() for name in config.stations}):
            common.warn(f"{path}: these stations are not configured: {', '.join(unknown)[:200]}")
    rows, failures = [], []
    with snapshot(config) as (connection, advance):
        for name in sorted(names):
            files = [path for path, own in listed.items() if name.casefold() in own]
            found = [{"note": "not in the reference files"}]
            try:
                if files or comparison.firmware or not listed:
                    found = _rows(connection, name, names, replace(comparison, files=files))
            except ReadError as error:
                found = [{"note": str(error)}]
                failures.append(f"{name}: {error}")
            rows += [dict.fromkeys(_COLUMNS) | row | {"station": name} for row in found]
            advance(1, len(names))
    if as_json:
        common.print_json({"scores": rows})
    else:
        common.print_columns([name for name in _COLUMNS if name != "group"], rows)
    if failures:
        raise CeilonetError(common.printable(failures[0]))
    if not any(row["references"] for row in rows):
        raise CeilonetError("there is nothing to compare")
