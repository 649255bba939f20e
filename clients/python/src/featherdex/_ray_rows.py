"""Rows to the builder's input, by the rules of `featherdex import`."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from ._errors import InvalidArgumentError

# The first that is there counts.
ID_NAMES = ("id", "_id", "doc_id", "docid", "document_id", "uuid")
TEXT_NAMES = (
    *("text", "content", "contents", "body", "page_content", "passage", "chunk"),
    *("document", "article", "abstract", "description", "message"),
)
BLANK = "its text is blank"
ROWS_AT_ONCE = 1024


class Row(NamedTuple):
    """One row of the input, which has a `line` for the builder or else a `problem`."""

    place: str | None = None
    line: bytes | None = None
    problem: str | None = None
    notice: str | None = None
    refusal: str | None = None
    """Why the input as a whole cannot be used."""


SCHEMA = pa.schema(
    [(name, pa.large_binary() if name == "line" else pa.string()) for name in Row._fields]
)


class BadRowError(Exception):
    """It costs only its row."""


@dataclass(frozen=True)
class HugeInteger:
    """It can be an id, but metadata would round it."""

    digits: str


def tables(rows: Iterable[Row]) -> Iterator[pa.Table]:
    remaining = iter(rows)
    while some := list(itertools.islice(remaining, ROWS_AT_ONCE)):
        yield pa.table(list(zip(*some, strict=True)), schema=SCHEMA)


def _plain(name: str) -> str:
    return name.strip().lower().replace(" ", "_").replace("-", "_")


def _first(names: Sequence[str], candidates: Iterable[str]) -> str | None:
    for wanted in candidates:
        if wanted in names:
            return wanted
        for name in names:
            if _plain(name) == _plain(wanted):
                return name
    return None


def _written(row: dict[str, Any], name: str) -> str:
    value = row.pop(name, None)
    if isinstance(value, HugeInteger):
        return value.digits
    if isinstance(value, bool) or not isinstance(value, str | int | float | None):
        raise BadRowError(f"its {name!r} is neither a string nor a number")
    return "" if value is None else str(value)


@dataclass(frozen=True)
class Columns:
    id: str | None
    title: str | None
    texts: tuple[str, ...]

    def is_text(self, name: str) -> bool:
        return name in (self.id, self.title, *self.texts)

    def document(self, row: dict[str, Any]) -> dict[str, Any]:
        """The id is empty if the row has none."""
        rest = dict(row)
        has_title = self.title is not None and isinstance(row.get(self.title), str | None)
        names = [self.title, *self.texts] if self.title and has_title else self.texts
        parts = [_written(rest, name) for name in names]
        text = "\n".join(part for part in parts if part.strip())
        if not text:
            raise BadRowError(BLANK)
        if self.id is None:
            return {"id": "", "text": text, "metadata": rest}
        rest[self.id] = row.get(self.id)
        return {"id": _written(rest, self.id), "text": text, "metadata": rest}


@dataclass(frozen=True)
class Wanted:
    """The columns that the user named."""

    id: str | None
    texts: tuple[str, ...]

    def find(self, names: Sequence[str]) -> Columns:
        def needed(role: str, candidates: Sequence[str]) -> str:
            if (found := _first(names, candidates)) is not None:
                return found
            which = f" {candidates[0]!r}" if len(candidates) == 1 else ", unless you name one"
            shown = ", ".join(repr(name[:40]) for name in names[:12])
            raise InvalidArgumentError(f"there is no {role} column{which}; the columns are {shown}")

        texts = tuple(needed("text", [name]) for name in self.texts)
        return Columns(
            id=_first(names, ID_NAMES) if self.id is None else needed("id", [self.id]),
            title=None if texts else _first(names, ["title"]),
            texts=texts or (needed("text", TEXT_NAMES),),
        )


def unwrap_exported(names: Iterable[str], document: dict[str, Any]) -> bool:
    """A row as `featherdex export` writes it has its metadata in one column."""
    inner = document["metadata"].get("metadata")
    if set(names) != {"id", "text", "metadata"} or not isinstance(inner, dict):
        return False
    document["metadata"] = inner
    return True


def _refuse(value: object) -> None:
    if isinstance(value, HugeInteger):
        raise BadRowError(f"the integer {value.digits} does not fit 64 signed bits; quote it")
    raise BadRowError(f"metadata cannot hold a {type(value).__name__}")


def to_line(document: dict[str, Any]) -> bytes:
    try:
        return json.dumps(document, ensure_ascii=False, allow_nan=False, default=_refuse).encode()
    except UnicodeEncodeError:
        raise BadRowError("it is not valid UTF-8") from None
    except ValueError:
        raise BadRowError("it has a number that is not finite") from None


def id_from_contents(document: dict[str, Any]) -> str:
    """So that running a job again replaces its documents."""
    return hashlib.sha256(to_line(document)).hexdigest()[:32]
