"""Turns the server's messages into dataclasses, whose fields have the same names."""

import dataclasses
import functools
import types
import typing
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from ._proto import core
from ._types import Document, Hit, Hits, SearchStats
from ._values import from_fields

T = TypeVar("T")
Piece = TypeVar("Piece", Document, Hit)


def convert(kind: type[T], message: Any) -> T:
    return kind(**{name: read(message) for name, read in _readers(typing.cast(Any, kind))})


@functools.cache
def _readers(kind: type) -> list[tuple[str, Callable[[Any], Any]]]:
    hints = typing.get_type_hints(kind)
    return [(name, functools.partial(_read, name, hint)) for name, hint in hints.items()]


def _read(name: str, hint: Any, message: Any) -> Any:
    value = getattr(message, name)
    if hint in (str, int, float, bool):
        return value
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return _read(name, arguments[0], message) if message.HasField(name) else None
    if origin is dict:
        return from_fields(value)
    if origin is list:
        return [item if arguments[0] is str else convert(arguments[0], item) for item in value]
    if origin is typing.Literal:
        # "Unspecified" means the first choice.
        names = message.DESCRIPTOR.fields_by_name[name].enum_type.values_by_number
        return names[value or 1].name.removeprefix(f"{name.upper()}_").lower()
    return convert(hint, value)


def _joined(pieces: Iterable[tuple[Piece, bool]]) -> list[Piece]:
    """Each piece comes with whether the next has more of its text."""
    whole: list[Piece] = []
    run: list[Piece] = []
    for piece, continues in pieces:
        run.append(piece)
        if not continues:
            whole.append(dataclasses.replace(run[0], text="".join(it.text for it in run)))
            run = []
    return whole


def streamed_documents(messages: Iterable[core.GetStreamResponse]) -> list[Document]:
    return _joined((convert(Document, it.document), it.continues) for it in messages)


def streamed_hits(messages: list[core.SearchStreamResponse]) -> Hits:
    hits = _joined(
        (convert(Hit, hit), message.continues and at == len(message.hits) - 1)
        for message in messages
        for at, hit in enumerate(message.hits)
    )
    last = messages[-1]
    return Hits(hits, None if last.provisional else convert(SearchStats, last.stats))
