"""Arrow's values to JSON's, as `featherdex import` reads Parquet."""

import datetime
import decimal
import math
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ._ray_rows import (
    ROWS_AT_ONCE,
    BadRowError,
    Columns,
    Row,
    Wanted,
    id_from_contents,
    tables,
    to_line,
    unwrap_exported,
)

# Columns of these names hold vectors from another store, which would undo the point of this one.
VECTOR_NAMES = ("embedding", "embeddings", "emb", "vector", "vectors")


class _NotJsonError(Exception):
    pass


def _moment(value: datetime.datetime) -> str:
    if value.tzinfo:
        value = value.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    seconds, _, fraction = value.isoformat().partition(".")
    return f"{seconds}.{fraction}".rstrip("0").rstrip(".") + "Z" if fraction else f"{seconds}Z"


def _decimal(value: decimal.Decimal) -> int | float | str:
    """One that a float would round keeps its digits as text."""
    digits = f"{value:f}"
    if "." not in digits and -(2**63) <= value < 2**63:
        return int(value)
    return float(value) if "." in digits and len(digits.rstrip("0")) <= 16 else digits


def _text(value: bytes) -> str:
    try:
        if b"\0" not in value:
            return value.decode()
    except UnicodeDecodeError:
        pass
    raise _NotJsonError


def _json(value: Any, kind: Any = None) -> Any:
    """`kind` is the Arrow type, which says what the Python value no longer does."""
    match value:
        case None | str() | bool():
            return value
        case int():
            return value if -(2**63) <= value < 2**63 else str(value)
        case float() | np.floating():
            narrow = np.float32(value) if kind == pa.float32() else value
            # By way of text, so that it does not grow false digits.
            return float(str(narrow)) if math.isfinite(value) else None
        case bytes():
            return _text(value)
        case datetime.datetime():
            # NaT, the missing time of pandas, differs from itself.
            return _moment(value) if value == value else None
        case datetime.date():
            return value.isoformat()
        case datetime.time():
            return value.isoformat("milliseconds" if kind == pa.time32("ms") else "microseconds")
        case datetime.timedelta() if kind is not None and pa.types.is_duration(kind):
            return pa.scalar(value, kind).value
        case decimal.Decimal():
            return _decimal(value)
        case uuid.UUID():
            return str(value)
        case np.datetime64():
            return _json(value.astype("datetime64[us]").item())
        case np.generic():
            return _json(value.item())
        case dict() if isinstance(kind, pa.StructType):
            return {field.name: _json(value[field.name], field.type) for field in kind}
        case dict():
            return {str(key): _json(item) for key, item in value.items()}
        case list() if isinstance(kind, pa.MapType):
            return {str(key): _json(item, kind.item_type) for key, item in value}
        case list() | tuple() | np.ndarray():
            return [_json(item, getattr(kind, "value_type", None)) for item in value]
    raise _NotJsonError


def _is_vectors(name: str, kind: Any) -> bool:
    stored = getattr(kind, "storage_type", kind)
    return name.lower() in VECTOR_NAMES and (
        isinstance(stored, pa.ListType | pa.LargeListType | pa.FixedSizeListType)
        or "tensor" in getattr(kind, "extension_name", "")
    )


def _cells(column: Any) -> list[Any]:
    """With None for what is missing, and `_NotJsonError` for what JSON cannot hold."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    cells = []
    for value in column.to_pylist():
        try:
            cells.append(_json(value, kind))
        except _NotJsonError:
            cells.append(_NotJsonError)
    return cells


def records(table: Any, columns: Columns) -> Iterator[tuple[dict[str, Any], str | None]]:
    """Each row without its nulls, and now and then a notice of what was left out."""
    for start in range(0, table.num_rows, ROWS_AT_ONCE):
        part = table.slice(start, ROWS_AT_ONCE)
        cells, left_out = {}, []
        for name, column in zip(part.schema.names, part.columns, strict=True):
            is_vectors = _is_vectors(name, column.type)
            values = [_NotJsonError] * len(column) if is_vectors else _cells(column)
            if not columns.is_text(name) and _NotJsonError in values:
                left_out.append(name)
                values = [None if value is _NotJsonError else value for value in values]
            cells[name] = values
        names = ", ".join(map(repr, left_out))
        notice = f"binary data or vectors are left out, of {names}" if names else None
        for at in range(part.num_rows):
            row = {name: values[at] for name, values in cells.items() if values[at] is not None}
            yield row, None if at else notice


def _dataset_rows(table: Any, wanted: Wanted) -> Iterator[Row]:
    names = table.schema.names
    columns = wanted.find(names)
    for record, notice in records(table, columns):
        try:
            document = columns.document(record)
            if unwrap_exported(names, document):
                # Arrow gives each row the keys of all the others.
                fields = document["metadata"].items()
                document["metadata"] = {key: value for key, value in fields if value is not None}
            document["id"] = document["id"] or id_from_contents(document)
            yield Row(line=to_line(document), notice=notice)
        except BadRowError as error:
            yield Row(problem=str(error), notice=notice)


def read_batch(table: Any, wanted: Wanted) -> Iterator[pa.Table]:
    if table.num_rows:
        yield from tables(_dataset_rows(table, wanted))
