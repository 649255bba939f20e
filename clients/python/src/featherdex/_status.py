"""The state of collections and of the server. core.proto documents the fields."""

from dataclasses import dataclass

from ._types import LongText


@dataclass(frozen=True, slots=True, kw_only=True)
class CollectionConfig:
    model: str
    long_text: LongText
    index_budget: float | None
    keyword_index: bool
    hub_cache_bytes: int


@dataclass(frozen=True, slots=True, kw_only=True)
class DiskUsage:
    code_bytes: int
    graph_bytes: int
    codebook_bytes: int
    offset_bytes: int
    hub_cache_bytes: int
    text_bytes: int
    metadata_bytes: int
    log_bytes: int
    manifest_bytes: int
    keyword_bytes: int


@dataclass(frozen=True, slots=True, kw_only=True)
class CollectionStats:
    documents: int
    passages: int
    raw_text_bytes: int
    index_bytes: int
    disk_bytes: int
    disk_usage: DiskUsage
    stored_vector_bytes: int
    buffered_passages: int
    deleted_passages: int
    segments: int
    smallest_index_budget: float | None
    write_embeddings: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Progress:
    done_passages: int
    total_passages: int


@dataclass(frozen=True, slots=True, kw_only=True)
class ReindexProgress:
    model: str
    done_text_bytes: int
    total_text_bytes: int
    error: str


@dataclass(frozen=True, slots=True, kw_only=True)
class ListedCollection:
    """One that is `cold` or has an `error` has None for `config` and `stats`."""

    name: str
    config: CollectionConfig | None
    stats: CollectionStats | None
    version: int
    model_fingerprint: str
    warnings: list[str]
    error: str
    cold: bool
    reindex: ReindexProgress | None
    adding: Progress | None
    compaction: Progress | None


@dataclass(frozen=True, slots=True, kw_only=True)
class CollectionInfo(ListedCollection):
    """Of an open collection, which always has both."""

    config: CollectionConfig
    stats: CollectionStats


@dataclass(frozen=True, slots=True, kw_only=True)
class VerifyReport:
    problems: list[str]
    """Empty if the collection is sound."""
    files: int
    bytes: int
    documents: int


@dataclass(frozen=True, slots=True, kw_only=True)
class RepairReport:
    problems: list[str]
    """What was wrong before."""
    lost_documents: int
    collection: CollectionInfo


@dataclass(frozen=True, slots=True, kw_only=True)
class ModelStatus:
    name: str
    is_default: bool
    loaded: bool
    fingerprint: str
    dimension: int
    weights: str
    error: str


@dataclass(frozen=True, slots=True, kw_only=True)
class WorkerStatus:
    name: str
    slots: int
    running: int
    busy_micros: int
    batches: int
    texts: int
    failed_batches: int


@dataclass(frozen=True, slots=True, kw_only=True)
class QueueStats:
    search_texts: int
    write_texts: int
    upkeep_texts: int
    shared_texts: int
    refused_calls: int


@dataclass(frozen=True, slots=True, kw_only=True)
class ServerStatus:
    version: str
    models: list[ModelStatus]
    workers: list[WorkerStatus]
    queue: QueueStats
