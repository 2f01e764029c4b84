"""The rows of a view as a Parquet file, with typed columns that carry their descriptions."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ceilonet.outputs import extras
from ceilonet.outputs.atomic import atomic_write
from ceilonet.store.queries.views import Batch

#: Arrow's names for PostgreSQL's types.
_TYPES = {
    "bool": "bool",
    "int2": "int16",
    "int4": "int32",
    "int8": "int64",
    "float4": "float32",
    "float8": "float64",
    "text": "string",
}


def _arrow_type(arrow: Any, kind: str) -> Any:
    if kind.startswith("_"):  # PostgreSQL names an array type by an underscore and the item type.
        return arrow.list_(_arrow_type(arrow, kind[1:]))
    if kind == "timestamptz":
        return arrow.timestamp("us", "UTC")
    return arrow.type_for_alias(_TYPES[kind])


def write(columns: Sequence[Any], batches: Iterable[Batch], path: Path) -> int:
    """Write a row group for each batch, and return the number of rows.

    `columns` holds the name, the PostgreSQL type and the description of each column.
    """
    arrow, parquet = (extras.require(name, "parquet") for name in ("pyarrow", "pyarrow.parquet"))
    schema = arrow.schema(
        arrow.field(name, _arrow_type(arrow, kind), metadata={"description": text or ""})
        for name, kind, text in columns
    )
    count = 0
    # Arrow would take a name with a colon for a URI, so it is given an open file.
    with (
        atomic_write(path) as temporary,
        temporary.open("wb") as file,
        parquet.ParquetWriter(file, schema, compression="zstd") as writer,
    ):
        for batch in batches:
            writer.write_table(arrow.table(list(zip(*batch, strict=True)), schema=schema))
            count += len(batch)
    return count
