"""PostgreSQL's binary COPY format, to and from numpy columns.

A column's SQL type follows from its array: datetime64 is timestamptz, float32 real, int64 bigint,
any smaller integer is integer, a second dimension makes an array, and objects are text or bytea.
"""

import io
import struct
from collections.abc import Mapping
from itertools import chain, repeat
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Array
from ceilonet.store.server.times import bindable

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
_EPOCH = np.datetime64("2000-01-01", "us")
_LENGTH = struct.Struct(">i")
_ELEMENT_TYPES = {">f4": 700, ">i4": 23}
_ARRAY_HEADER = 20
_BUFFER = 1 << 20


def _wire(values: Array) -> Array:
    if values.dtype.kind == "M":
        return (values - _EPOCH).astype(">i8")
    if values.dtype.kind == "f":
        return values.astype(">f4")
    return values.astype(">i8" if values.dtype == np.int64 and values.ndim == 1 else ">i4")


def _prefixed(values: Array) -> bytes:
    cells = np.empty(values.shape, [("length", ">i4"), ("value", values.dtype)])
    cells["length"], cells["value"] = values.dtype.itemsize, values
    return cells.tobytes()


def _array_cells(values: Array) -> list[bytes]:
    """Each row as a one-dimensional array, without the NaN at its end."""
    width = values.shape[1]
    lengths = [width] * len(values)
    if values.dtype.kind == "f" and width:
        known = ~np.isnan(values)
        lengths = (known.any(axis=1) * (width - known[:, ::-1].argmax(axis=1))).tolist()
    data, kind = _prefixed(values), _ELEMENT_TYPES[values.dtype.str]
    empty = struct.pack(">4i", 12, 0, 0, kind)
    return [
        struct.pack(">6i", _ARRAY_HEADER + 8 * n, 1, 0, kind, n, 1) + data[at : at + 8 * n]
        if n
        else empty
        for n, at in zip(lengths, (8 * width * row for row in range(len(values))), strict=True)
    ]


def _cells(values: Array) -> list[bytes]:
    if values.dtype.kind == "O":
        raw = (v.encode() if isinstance(v, str) else v for v in values.tolist())
        return [_LENGTH.pack(len(value)) + value for value in raw]
    values = _wire(values)
    if values.ndim == 2:
        return _array_cells(values)
    data, size = _prefixed(values), 4 + values.dtype.itemsize
    return [data[at : at + size] for at in range(0, len(data), size)]


def _cursor(connection: Connection) -> Any:
    return connection.connection.cursor()


def copy_in(connection: Connection, table: str, columns: Mapping[str, Array]) -> None:
    rows = zip(repeat(struct.pack(">h", len(columns))), *map(_cells, columns.values()))
    data = b"".join(chain([_HEADER], chain.from_iterable(rows), [_TRAILER]))
    sql = f"COPY ceilonet_store.{table} ({', '.join(columns)}) FROM STDIN (FORMAT binary)"
    with _cursor(connection) as cursor:
        cursor.copy_expert(sql, io.BytesIO(data), _BUFFER)


def _wire_type(kind: np.dtype[Any]) -> str:
    return ">f4" if kind.base.kind == "f" else ">i8" if kind.base.itemsize == 8 else ">i4"


def _numbers(rows: list[bytes], kinds: Mapping[str, np.dtype[Any]]) -> dict[str, Array]:
    """Columns of one number each. In every row they lie side by side, each after its length."""
    layout = [(name, [("length", ">i4"), ("value", _wire_type(k))]) for name, k in kinds.items()]
    table = np.frombuffer(b"".join(rows), [("columns", ">i2"), *layout])
    values = {name: table[name]["value"] for name in kinds}
    return {
        name: (values[name].astype("m8[us]") + _EPOCH if k.kind == "M" else values[name]).astype(k)
        for name, k in kinds.items()
    }


def _column(cells: list[bytes], kind: np.dtype[Any], fill: float) -> Array:
    """Text, bytes or arrays."""
    if kind.kind in "OS":
        column = np.empty(len(cells), object)
        column[:] = cells if kind.kind == "S" else [cell.decode() for cell in cells]
        return column
    elements = [cell[_ARRAY_HEADER:] for cell in cells]
    lengths = np.fromiter(map(len, elements), int, len(cells)) // 8
    width = max(lengths.max(initial=0), *kind.shape)
    table = np.full((len(cells), width), np.nan if kind.base.kind == "f" else fill, kind.base)
    values = np.frombuffer(b"".join(elements), _wire_type(kind))[1::2]
    table[np.arange(width) < lengths[:, None]] = values
    return table


def _not_null(name: str, kind: np.dtype[Any]) -> str:
    """Return SQL for a column in which NULL is replaced, so that every row has the same layout."""
    missing = {"f": "NaN", "i": "0", "V": "{}", "O": "", "S": ""}.get(kind.kind)
    return name if missing is None else f"coalesce({name}, '{missing}')"


def copy_out(
    connection: Connection,
    source: str,
    columns: Mapping[str, Any],
    fills: Mapping[str, float] | None = None,
    **values: object,
) -> dict[str, Array]:
    """Select `columns` (name -> dtype; "O" text, "S" bytea, a subarray an array) from `source`.

    `source` is the SQL after FROM, with %(name)s for the values. NULL, as in rows that are older
    than their column, reads as NaN, 0 or an empty value. Short arrays are padded with NaN, or with
    their `fills` if they hold integers.
    """
    kinds = {name: np.dtype(kind) for name, kind in columns.items()}
    # Plain numbers go first, so that only the other cells need to be found one by one.
    numbers = {name: kind for name, kind in kinds.items() if kind.kind in "fiuM"}
    cells: dict[str, list[bytes]] = {name: [] for name in kinds if name not in numbers}
    buffer = io.BytesIO()
    with _cursor(connection) as cursor:
        selected = ", ".join(_not_null(name, kinds[name]) for name in (*numbers, *cells))
        query = cursor.mogrify(f"SELECT {selected} FROM {source}", bindable(values)).decode()
        cursor.copy_expert(f"COPY ({query}) TO STDOUT (FORMAT binary)", buffer)
    data = buffer.getvalue()
    heads, head = [], 2 + sum(4 + np.dtype(_wire_type(k)).itemsize for k in numbers.values())
    at, end, unpack = len(_HEADER), len(data) - len(_TRAILER), _LENGTH.unpack_from
    while at < end:
        heads.append(data[at : (at := at + head)])
        for column in cells.values():
            start = at + 4
            at = start + unpack(data, at)[0]
            column.append(data[start:at])
    return _numbers(heads, numbers) | {
        name: _column(column, kinds[name], (fills or {}).get(name, 0))
        for name, column in cells.items()
    }
