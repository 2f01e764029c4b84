"""Conversion between numpy columns and PostgreSQL's binary COPY format.

A column's SQL type follows from its array: datetime64 is timestamptz, any float is real, int64 is
bigint, any smaller integer is integer, and objects are text or bytea. A 2-D column holds arrays.
"""

import io
import struct
from collections.abc import Mapping
from itertools import chain, repeat
from typing import Any

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Array
from ceilonet.store.server.database import for_driver, run
from ceilonet.store.server.times import bindable

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
_EPOCH = np.datetime64("2000-01-01", "us")  # The origin of PostgreSQL's time stamps.
_LENGTH = struct.Struct(">i")
_ELEMENT_TYPES = {">f4": 700, ">i4": 23}  # PostgreSQL's type OIDs of real and integer.
_ARRAY_HEADER = 20  # Size of the header of a one-dimensional array in binary COPY, bytes.
_BUFFER = 1 << 20  # Size of the chunks in which COPY data are sent, bytes.


def _to_wire(values: Array) -> Array:
    if values.dtype.kind == "M":
        return (values - _EPOCH).astype(">i8")
    if values.dtype.kind == "f":
        return values.astype(">f4")
    return values.astype(">i8" if values.dtype == np.int64 and values.ndim == 1 else ">i4")


def _with_lengths(values: Array) -> bytes:
    cells = np.empty(values.shape, [("length", ">i4"), ("value", values.dtype)])
    cells["length"], cells["value"] = values.dtype.itemsize, values
    return cells.tobytes()


def _encode_arrays(values: Array) -> list[bytes]:
    """Return each row in binary COPY form as a one-dimensional SQL array, without trailing NaN."""
    width = values.shape[1]
    lengths = [width] * len(values)
    if values.dtype.kind == "f" and width:
        valid = ~np.isnan(values)
        lengths = (valid.any(axis=1) * (width - valid[:, ::-1].argmax(axis=1))).tolist()
    data, oid = _with_lengths(values), _ELEMENT_TYPES[values.dtype.str]
    empty = struct.pack(">4i", 12, 0, 0, oid)
    return [
        struct.pack(">6i", _ARRAY_HEADER + 8 * n, 1, 0, oid, n, 1) + data[at : at + 8 * n]
        if n
        else empty
        for n, at in zip(lengths, (8 * width * row for row in range(len(values))), strict=True)
    ]


def _encode(values: Array) -> list[bytes]:
    if values.dtype.kind == "O":
        raw = (v.encode() if isinstance(v, str) else v for v in values.tolist())
        return [_LENGTH.pack(len(value)) + value for value in raw]
    values = _to_wire(values)
    if values.ndim == 2:
        return _encode_arrays(values)
    data, size = _with_lengths(values), 4 + values.dtype.itemsize
    return [data[at : at + size] for at in range(0, len(data), size)]


def _cursor(connection: Connection) -> Any:
    return connection.connection.cursor()


def copy_in(connection: Connection, table: str, columns: Mapping[str, Array]) -> None:
    rows = zip(repeat(struct.pack(">h", len(columns))), *map(_encode, columns.values()))
    data = b"".join(chain([_HEADER], chain.from_iterable(rows), [_TRAILER]))
    sql = f"COPY ceilonet_store.{table} ({', '.join(columns)}) FROM STDIN (FORMAT binary)"
    with _cursor(connection) as cursor:
        cursor.copy_expert(sql, io.BytesIO(data), _BUFFER)


def _wire_type(dtype: np.dtype[Any]) -> str:
    return ">f4" if dtype.base.kind == "f" else ">i8" if dtype.base.itemsize == 8 else ">i4"


def _decode_numbers(rows: list[bytes], kinds: Mapping[str, np.dtype[Any]]) -> dict[str, Array]:
    """Decode the scalar numeric columns, which have the same offsets in every row."""
    layout = [(name, [("length", ">i4"), ("value", _wire_type(k))]) for name, k in kinds.items()]
    table = np.frombuffer(b"".join(rows), [("columns", ">i2"), *layout])
    values = {name: table[name]["value"] for name in kinds}
    return {
        name: (values[name].astype("m8[us]") + _EPOCH if k.kind == "M" else values[name]).astype(k)
        for name, k in kinds.items()
    }


def _decode_column(cells: list[bytes], dtype: np.dtype[Any], fill: float) -> Array:
    """Decode a column of text, bytes or arrays. Short integer arrays are padded with `fill`."""
    if dtype.kind in "OS":
        column = np.empty(len(cells), object)
        column[:] = cells if dtype.kind == "S" else [cell.decode() for cell in cells]
        return column
    elements = [cell[_ARRAY_HEADER:] for cell in cells]
    lengths = np.fromiter(map(len, elements), int, len(cells)) // 8
    width = max(lengths.max(initial=0), *dtype.shape)
    table = np.full((len(cells), width), np.nan if dtype.base.kind == "f" else fill, dtype.base)
    values = np.frombuffer(b"".join(elements), _wire_type(dtype))[1::2]
    table[np.arange(width) < lengths[:, None]] = values
    return table


def _not_null(name: str, dtype: np.dtype[Any]) -> str:
    """Return SQL for a column in which NULL is replaced, so that every row has the same layout."""
    missing = {"f": "NaN", "i": "0", "V": "{}", "O": "", "S": ""}.get(dtype.kind)
    return name if missing is None else f"coalesce({name}, '{missing}')"


def copy_out(
    connection: Connection,
    source: str,
    columns: Mapping[str, Any],
    fills: Mapping[str, float] | None = None,
    **values: object,
) -> dict[str, Array]:
    """Return the `columns` of an SQL query as numpy arrays, by name.

    `columns` maps names to dtypes: "O" is text, "S" bytea, and a subarray an SQL array. `source` is
    the SQL after FROM, with :name for the values. NULL, as in rows older than their column, reads
    as NaN, 0 or empty. Short arrays are padded with NaN, or with their `fills` if they hold
    integers.
    """
    dtypes = {name: np.dtype(dtype) for name, dtype in columns.items()}
    # Fixed-width numbers are selected first, so that only the other cells are parsed one by one.
    numbers = {name: dtype for name, dtype in dtypes.items() if dtype.kind in "fiuM"}
    cells: dict[str, list[bytes]] = {name: [] for name in dtypes if name not in numbers}
    buffer = io.BytesIO()
    with _cursor(connection) as cursor:
        selected = ", ".join(_not_null(name, dtypes[name]) for name in (*numbers, *cells))
        sql = for_driver(f"SELECT {selected} FROM {source}", connection.dialect)
        query = cursor.mogrify(sql, bindable(values)).decode()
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
    return _decode_numbers(heads, numbers) | {
        name: _decode_column(column, dtypes[name], (fills or {}).get(name, 0))
        for name, column in cells.items()
    }


def timed_integers(
    connection: Connection, source: str, columns: Mapping[str, str], **values: object
) -> dict[str, Array]:
    """Return the column `time` and the given integer columns of `source`, in time order.

    Unlike COPY, this query also runs in a process that limits its waits for the database.
    """
    cells = " || ".join(f"int8send(({c})::bigint)" for c in ("date_part('epoch', time)", *columns))
    sql = f"SELECT string_agg({cells}, ''::bytea ORDER BY time) FROM {source}"
    packed = run(connection, sql, **values).scalar() or b""
    table = np.frombuffer(packed, ">i8").reshape(-1, 1 + len(columns))
    dtypes = {"time": "M8[s]", **columns}
    return {name: table[:, at].astype("i8").astype(dtypes[name]) for at, name in enumerate(dtypes)}
