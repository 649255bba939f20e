"""Documents, hits and the results of calls. core.proto documents the fields."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict
from uuid import UUID

StrPath = str | os.PathLike[str]
Id = str | int | UUID
Ids = Id | Iterable[Id]
LongText = Literal["split", "truncate"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Document:
    id: str = ""
    """`add` makes one up if it is empty."""
    text: str
    metadata: dict[str, Any] = field(default_factory=dict)


DocumentLike = Document | Mapping[str, Any] | str


@dataclass(frozen=True, slots=True, kw_only=True)
class DocumentDigest:
    """A document without its text."""

    id: str
    sha256: str
    """Of the text's UTF-8, in hexadecimal."""
    metadata: dict[str, Any]


@dataclass(frozen=True, slots=True, kw_only=True)
class Hit:
    """One passage of the document `id`."""

    id: str
    score: float
    text: str
    metadata: dict[str, Any]
    collection: str
    start_byte: int
    """Where the passage starts in the UTF-8 of the document's text."""
    end_byte: int
    estimated: bool
    """The score is from the codes, and not exact."""
    before: str
    """With `context`, the text just before the passage."""
    after: str


@dataclass(frozen=True, slots=True, kw_only=True)
class SearchTimes:
    total_micros: int
    query_micros: int
    index_micros: int
    text_micros: int
    recompute_micros: int
    filter_micros: int
    rerank_micros: int


@dataclass(frozen=True, slots=True, kw_only=True)
class SearchStats:
    """What a search cost."""

    recomputed: int
    cache_hits: int
    codes_scored: int
    capped: bool
    reranked: int
    times: SearchTimes


class Hits(list[Hit]):
    """A list of hits, best first."""

    def __init__(self, hits: Iterable[Hit] = (), stats: SearchStats | None = None) -> None:
        super().__init__(hits)
        self.stats = stats
        """What the search cost. None while the hits are provisional."""

    @property
    def provisional(self) -> bool:
        """These are a first guess from `search_stream`, and the exact hits follow."""
        return self.stats is None


class SearchOptions(TypedDict, total=False):
    """The keywords of `search`. One that is None or left out has the server's default."""

    filter: str | None
    parameters: Mapping[str, Any] | None
    mode: Literal["semantic", "keyword", "hybrid"] | None
    keyword_weight: float | None
    similar_to: Id | None
    other_collections: Sequence[str] | None
    rerank: str | None
    rerank_candidates: int | None
    max_per_document: int | None
    context: int | None
    min_score: float | None
    min_version: int | None
    target_recall: float | None
    strategy: Literal["adaptive", "two_level", "best_first", "codes_only", "exhaustive"] | None
    ef: int | None
    alpha: float | None
    batch_size: int | None
    max_recomputes: int | None
    skip_cache: bool | None
    timeout: float | None


class CollectionOptions(TypedDict, total=False):
    """The keywords that make a collection. One that is None or left out has its default."""

    model: str | None
    long_text: LongText | None
    index_budget: float | None
    keyword_index: bool | None
    hub_cache_bytes: int | None


@dataclass(frozen=True, slots=True, kw_only=True)
class FileReport:
    added_documents: int
    problem_count: int
    """Rows or parts that were left out, or the whole file."""
    problems: list[str]
    """The first 100 of those."""
    version: int


@dataclass(frozen=True, slots=True, kw_only=True)
class SyncReport:
    files: int
    added: int
    """Documents, as are `changed` and `removed`."""
    changed: int
    removed: int
    complete: bool
    """False if some files or rows were left out. `messages` names them."""
    messages: list[str]
