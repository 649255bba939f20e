"""Python values to and from the protocol's. `where` names a value in error messages."""

import datetime
import enum
import math
import numbers
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any
from uuid import UUID

from ._errors import InvalidArgumentError
from ._proto import core

# The most that a server can be set to take. It also stops a value that contains itself.
DEEPEST = 30


def wrong_type(where: str, wanted: str, value: object) -> InvalidArgumentError:
    return InvalidArgumentError(f"{where} must be {wanted}, not {type(value).__name__}")


def text(value: object, where: str) -> str:
    if not isinstance(value, str):
        raise wrong_type(where, "a string", value)
    if not value.isascii():
        try:
            value.encode()
        except UnicodeEncodeError as error:
            raise InvalidArgumentError(
                f"{where} is not valid Unicode: character {error.start} is a lone surrogate"
            ) from None
    return value


def texts(values: object, where: str) -> list[str]:
    """A bare string is one item, not its letters."""
    items = [values] if isinstance(values, str) else values
    if not isinstance(items, Iterable) or isinstance(items, Mapping):
        raise wrong_type(where, "a list of strings", values)
    return [text(item, f"each of {where}") for item in items]


def _is_integer(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def document_id(value: Any, where: str) -> str:
    if isinstance(value, str):
        return text(value, where)
    if isinstance(value, UUID):
        return str(value)
    if _is_integer(value):
        return str(int(value))
    raise wrong_type(where, "a string, an integer or a UUID", value)


def document_ids(values: object) -> list[str]:
    # Iterating over these would give letters, numbers or keys, and so other documents' ids.
    if isinstance(values, str | bytes | bytearray | Mapping) or not isinstance(values, Iterable):
        values = [values]
    elif hasattr(values, "columns"):
        raise InvalidArgumentError("ids must be one column of a table, not the table")
    return [document_id(value, "an id") for value in values]


def to_fields(values: object, where: str, depth: int = 1) -> dict[str, core.Value]:
    if not isinstance(values, Mapping):
        raise wrong_type(where, "a dict", values)
    return {
        text(key, f"each key of {where}"): _to_value(value, f"{where}[{key!r}]", depth)
        for key, value in values.items()
    }


def _to_value(value: Any, where: str, depth: int) -> core.Value:
    if depth > DEEPEST:
        raise InvalidArgumentError(f"{where} is over {DEEPEST} levels deep, or contains itself")
    value = _plain(value, where)
    if value is None:
        return core.Value(null_value=core.Null())
    if isinstance(value, str):
        return core.Value(string_value=text(value, where))
    if isinstance(value, bool):
        return core.Value(bool_value=value)
    if isinstance(value, int):
        if not -(2**63) <= value < 2**63:
            raise InvalidArgumentError(f"{where} does not fit a signed 64-bit integer; use str()")
        return core.Value(int_value=value)
    if isinstance(value, float):
        if not math.isfinite(value):
            raise InvalidArgumentError(f"{where} is {value}; use None for a missing number")
        return core.Value(double_value=value)
    if isinstance(value, Mapping):
        return core.Value(map_value=core.ValueMap(fields=to_fields(value, where, depth + 1)))
    if isinstance(value, list | tuple):
        items = [_to_value(item, f"{where}[{at}]", depth + 1) for at, item in enumerate(value)]
        return core.Value(list_value=core.ValueList(values=items))
    raise wrong_type(where, "a string, number, bool, None, date, list or dict", value)


def _plain(value: Any, where: str) -> Any:
    """Turns what has one obvious JSON form into that."""
    if type(value) in (str, int, float, bool):
        return value
    if isinstance(value, enum.Enum):
        return _plain(value.value, where)
    if isinstance(value, datetime.date | datetime.time):
        # NaT, the missing time of pandas, is a datetime that differs from itself.
        return value.isoformat() if value == value else None
    if isinstance(value, UUID | PurePath):
        return str(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=lambda item: (type(item).__name__, item))
    if hasattr(value, "dtype") and hasattr(value, "tolist"):
        return _from_numpy(value, where)
    return value


def _from_numpy(value: Any, where: str) -> Any:
    if getattr(value, "ndim", 0) > 0:
        return list(value)
    # For times in nanoseconds, `tolist` would give a bare integer.
    kind = getattr(value.dtype, "kind", "")
    if kind == "m":
        raise InvalidArgumentError(f"{where} is a duration; store it as a number in some unit")
    if kind == "M":
        return str(value) if value == value else None
    return value.tolist()


def from_fields(fields: Mapping[str, core.Value]) -> dict[str, Any]:
    # A protobuf map has another order in each process.
    return {key: _from_value(fields[key]) for key in sorted(fields)}


def _from_value(value: core.Value) -> Any:
    match value.WhichOneof("kind"):
        case None | "null_value":
            return None
        case "list_value":
            return [_from_value(item) for item in value.list_value.values]
        case "map_value":
            return from_fields(value.map_value.fields)
        case kind:
            return getattr(value, kind)
