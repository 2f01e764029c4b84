"""The station register: a table with a row for each station, and station keys as its headings."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

import numpy as np

from ceilonet.config.keys import StationConfig
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.errors import ConfigError, ReadError, suggestion
from ceilonet.text import columns, spreadsheet
from ceilonet.text.decoding import normalise_name, read_text
from ceilonet.text.spreadsheet import Sheet

_KEYS = ("station", *StationConfig.model_fields)
_NEARLY = 0.8  # Similarity (difflib's ratio) from which a heading is a misspelt key. Hand-set.
_SHORTEST_ABBREVIATION = 3  # Fewest letters that abbreviate a key, as "lat" does.
_WORDS = dict.fromkeys(["true", "yes", "y", "on", "1", "wahr", "ja", "vrai", "oui"], True)
_WORDS |= dict.fromkeys(["false", "no", "n", "off", "0", "falsch", "nein", "faux", "non"], False)
Place = tuple[str, ...]  # A key, after the name of its table if it is in one.


@cache
def _kind(place: Place) -> str:
    """Return the JSON type of a key's values."""
    model = Settings if place[0] == "retrieval" else StationConfig
    if place[0] == "attributes":
        return "string"
    schema = model.model_json_schema()["properties"][place[-1]]
    return str(schema.get("anyOf", [schema])[0].get("type"))


def _place(column: str, heading: str) -> Place:
    """Return the key that a heading names. A heading that is far from all keys is an attribute."""
    table, _, name = column.partition("_")
    if table == "attributes" and name:
        return table, name
    if table == "retrieval":
        if name not in Settings.model_fields:
            hint = suggestion(name, Settings.model_fields, listing=False)
            raise ReadError(f"the heading '{heading}' names no retrieval setting{hint}")
        return table, name
    if column in ("periods", "attributes"):
        raise ReadError(f"'{heading}' cannot be a column: give it under [stations.NAME]")
    if column in _KEYS:
        return (column,)
    near = get_close_matches(column, _KEYS, 1, _NEARLY)
    near += [f"retrieval.{column}"] * (column in Settings.model_fields)
    for key in _KEYS[1:]:
        abbreviates = len(column) >= _SHORTEST_ABBREVIATION and key.startswith(column)
        has_unit = column.startswith(f"{key}_") and _kind((key,)) == "number"
        near += [key] * (abbreviates or has_unit)
    if near:
        raise ReadError(
            f"the heading '{heading}' is nearly a key; did you mean '{near[0]}'? "
            f"If it is an attribute, write 'attributes.{column}'"
        )
    return "attributes", column


def _values(sheet: Sheet, column: str, place: Place) -> list[Any]:
    """Return a column's cells as values of the key's type, with None for each empty cell."""
    texts, kind = sheet.texts(column), _kind(place)
    if kind in ("number", "integer"):
        # Only an altitude can be written with a thousands separator, as in 1.040 or 1,040.
        numbers = columns.numbers(sheet, column, None if place == ("altitude",) else False).tolist()
        whole = [int(n) if kind == "integer" and n % 1 == 0 else n for n in numbers]
        return [None if np.isnan(number) else number for number in whole]
    if kind == "boolean":
        valid = np.array([text.lower() in ("", *_WORDS) for text in texts], bool)
        columns.require(sheet, valid, column, "true or false")
        return [_WORDS.get(text.lower()) for text in texts]
    if place == ("files",):
        return [re.split(r"\s*[;,|\n]\s*", text.strip(";,|")) if text else None for text in texts]
    if place == ("timezone",):
        zones = {zone.lower(): zone for zone in available_timezones()}
        return [zones.get(text.lower(), text) or None for text in texts]
    is_choice = place[-1] in ("stamp_position", "preset", "aerosol_type", "background_type")
    return [(text.lower() if is_choice else text) or None for text in texts]


def _stations(sheet: Sheet) -> Iterator[tuple[str, int, dict[str, Any]]]:
    named = [column for column in sheet.columns if column]
    if repeated := [column for column in named if named.count(column) > 1]:
        raise ReadError(f"two columns have the heading '{sheet.heading(repeated[0])}'")
    places = {c: _place(c, sheet.heading(c)) for c in named if c != "station"}
    values = {place: _values(sheet, column, place) for column, place in places.items()}
    for row, (name, line) in enumerate(zip(sheet.texts("station"), sheet.lines, strict=True)):
        headings = sheet.columns + [""] * len(sheet.rows[row])
        if any(
            cell and not column for cell, column in zip(sheet.rows[row], headings, strict=False)
        ):
            raise ReadError(f"line {line} has a cell without a heading")
        if not name:
            raise ReadError(f"line {line} names no station")
        keys: dict[str, Any] = {}
        for (*table, key), column in values.items():
            if column[row] is not None:
                (keys.setdefault(table[0], {}) if table else keys)[key] = column[row]
        yield normalise_name(name), line, keys


def _merge(keys: dict[str, Any], own: dict[str, Any], place: str) -> None:
    for key, value in own.items():
        if isinstance(value, dict) and isinstance(keys.get(key), dict):
            _merge(keys[key], value, f"{place}.{key}")
        elif keys.setdefault(key, value) != value:
            raise ReadError(f"{place}.{key} has another value in the configuration")


def add_stations(path: Path, stations: dict[str, Any]) -> dict[str, int]:
    """Add a register's rows to the configuration's stations, and return each station's line."""
    lines: dict[str, int] = {}
    try:
        try:
            sheet = spreadsheet.parse(read_text(path), "station")
        except ReadError as error:
            raise ReadError(f"{error.cause}; it needs the heading 'station', and others") from None
        for name, line, keys in _stations(sheet):
            if lines.setdefault(name, line) != line:
                raise ReadError(f"'{name}' is on line {lines[name]} and on line {line}")
            _merge(stations, {name: keys}, f"line {line}: stations")
    except ReadError as error:
        raise ConfigError(f"{path}: {error.cause}") from None
    return lines
