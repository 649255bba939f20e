"""Checks callers' arguments, and turns them into the protocol's messages."""

import difflib
import numbers
import uuid
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from google.protobuf.message import Message

from . import _values
from ._errors import InvalidArgumentError
from ._proto import core
from ._types import CollectionOptions, Document, SearchOptions

M = TypeVar("M", bound=Message)
DOCUMENT_KEYS = ("id", "text", "metadata")


def build(kind: type[M], **fields: Any) -> M:
    """Leaves out what is None, and names the field that protobuf would refuse."""
    checked = {}
    for name, value in fields.items():
        if value is not None:
            checked[name] = _checked(kind.DESCRIPTOR.fields_by_name[name], value)
    return kind(**checked)


def _checked(field: Any, value: Any) -> Any:
    name = field.name
    if field.type == field.TYPE_STRING:
        is_list = isinstance(field.default_value, list)
        return _values.texts(value, name) if is_list else _values.text(value, name)
    if field.type == field.TYPE_ENUM:
        prefix = field.enum_type.values[0].name.removesuffix("UNSPECIFIED")
        choices = {it.name.removeprefix(prefix).lower(): it for it in field.enum_type.values}
        del choices["unspecified"]
        if not isinstance(value, str) or value not in choices:
            raise InvalidArgumentError(f"{name} must be one of {list(choices)}, not {value!r}")
        return choices[value].number
    if field.type in (field.TYPE_UINT32, field.TYPE_UINT64):
        return whole_number(value, name, bits=32 if field.type == field.TYPE_UINT32 else 64)
    if field.type == field.TYPE_DOUBLE:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise _values.wrong_type(name, "a number", value)
        return float(value)
    if field.type == field.TYPE_BOOL:
        if value not in (True, False):
            raise _values.wrong_type(name, "True or False", value)
        return bool(value)
    return value


def whole_number(value: object, name: str, *, least: int = 0, bits: int = 32) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise _values.wrong_type(name, "an integer", value)
    if int(value) < least:
        raise InvalidArgumentError(f"{name} cannot be under {least}, but is {value}")
    if int(value) >= 2**bits:
        raise InvalidArgumentError(f"{name} is too large")
    return int(value)


def _guess(name: object, known: Collection[str]) -> str:
    close = difflib.get_close_matches(str(name).lower(), known, n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def check_keywords(given: Mapping[str, Any], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise TypeError(f"unexpected keyword argument {name!r}{_guess(name, known)}")


def document(item: object, position: int) -> core.Document:
    """With an id in any case, which makes it safe to send twice."""
    where = f"documents[{position}]"
    fields: Mapping[Any, Any]
    if isinstance(item, str):
        fields = {"text": item}
    elif isinstance(item, Document):
        fields = {"id": item.id, "text": item.text, "metadata": item.metadata}
    elif isinstance(item, Mapping):
        fields = item
    else:
        raise _values.wrong_type(where, "a dict, a string or a featherdex.Document", item)
    for key in fields:
        if key not in DOCUMENT_KEYS:
            raise InvalidArgumentError(
                f"{where} has the key {key!r}{_guess(key, DOCUMENT_KEYS)}. "
                "A document has 'id', 'text' and 'metadata', which takes all else"
            )
    if "text" not in fields:
        raise InvalidArgumentError(f"{where} has no 'text'")
    given_id, metadata = fields.get("id"), fields.get("metadata")
    named = "" if given_id is None else _values.document_id(given_id, f"{where}.id")
    return core.Document(
        id=named or str(uuid.uuid4()),
        text=_values.text(fields["text"], f"{where}.text"),
        metadata=None if metadata is None else _values.to_fields(metadata, f"{where}.metadata"),
    )


def condition(expression: object, parameters: object) -> core.Filter | None:
    if expression is None:
        if parameters:
            raise InvalidArgumentError("there are parameters, but no filter that uses them")
        return None
    if not isinstance(expression, str):
        raise _values.wrong_type("filter", "SQL text such as 'year >= :since'", expression)
    return core.Filter(
        expression=_values.text(expression, "filter"),
        parameters=None if parameters is None else _values.to_fields(parameters, "parameters"),
    )


def selection(ids: object, expression: object, parameters: object) -> dict[str, Any] | None:
    """The fields that choose documents to change. None for an empty list of ids."""
    if (ids is None) == (expression is None):
        raise InvalidArgumentError("give either ids or a filter")
    chosen = condition(expression, parameters)
    if chosen is None:
        named = _values.document_ids(ids)
        return {"ids": named} if named else None
    if not chosen.expression.strip():
        raise InvalidArgumentError("the filter is empty; one that matches everything is 'TRUE'")
    return {"filter": chosen}


def config(options: Mapping[str, Any]) -> core.CollectionConfig:
    check_keywords(options, CollectionOptions.__annotations__)
    return build(core.CollectionConfig, **options)


def search(
    collection: str, query: str | None, k: int | None, options: Mapping[str, Any]
) -> core.SearchRequest:
    check_keywords(options, SearchOptions.__annotations__)
    fields = {name: value for name, value in options.items() if value is not None}
    fields.pop("timeout", None)
    if (query is None) == ("similar_to" not in fields):
        raise InvalidArgumentError("give either a query or similar_to")
    if query is None:
        fields["similar_to"] = _values.document_id(fields["similar_to"], "similar_to")
    fields["filter"] = condition(fields.get("filter"), fields.pop("parameters", None))
    candidates = fields.pop("rerank_candidates", None)
    if "rerank" in fields:
        model = _values.text(fields["rerank"], "rerank")
        fields["rerank"] = build(core.Rerank, model=model, candidates=candidates)
    elif candidates is not None:
        raise InvalidArgumentError("rerank_candidates needs a model in rerank")
    return build(core.SearchRequest, collection=collection, query=query, k=k, **fields)
