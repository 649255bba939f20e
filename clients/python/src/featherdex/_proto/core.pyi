# Written by clients/python/generate.py. Do not edit.
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class LongText(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    LONG_TEXT_UNSPECIFIED: _ClassVar[LongText]
    LONG_TEXT_SPLIT: _ClassVar[LongText]
    LONG_TEXT_TRUNCATE: _ClassVar[LongText]

class SearchMode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    SEARCH_MODE_UNSPECIFIED: _ClassVar[SearchMode]
    SEARCH_MODE_SEMANTIC: _ClassVar[SearchMode]
    SEARCH_MODE_KEYWORD: _ClassVar[SearchMode]
    SEARCH_MODE_HYBRID: _ClassVar[SearchMode]

class SearchStrategy(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    SEARCH_STRATEGY_UNSPECIFIED: _ClassVar[SearchStrategy]
    SEARCH_STRATEGY_ADAPTIVE: _ClassVar[SearchStrategy]
    SEARCH_STRATEGY_TWO_LEVEL: _ClassVar[SearchStrategy]
    SEARCH_STRATEGY_BEST_FIRST: _ClassVar[SearchStrategy]
    SEARCH_STRATEGY_CODES_ONLY: _ClassVar[SearchStrategy]
    SEARCH_STRATEGY_EXHAUSTIVE: _ClassVar[SearchStrategy]
LONG_TEXT_UNSPECIFIED: LongText
LONG_TEXT_SPLIT: LongText
LONG_TEXT_TRUNCATE: LongText
SEARCH_MODE_UNSPECIFIED: SearchMode
SEARCH_MODE_SEMANTIC: SearchMode
SEARCH_MODE_KEYWORD: SearchMode
SEARCH_MODE_HYBRID: SearchMode
SEARCH_STRATEGY_UNSPECIFIED: SearchStrategy
SEARCH_STRATEGY_ADAPTIVE: SearchStrategy
SEARCH_STRATEGY_TWO_LEVEL: SearchStrategy
SEARCH_STRATEGY_BEST_FIRST: SearchStrategy
SEARCH_STRATEGY_CODES_ONLY: SearchStrategy
SEARCH_STRATEGY_EXHAUSTIVE: SearchStrategy

class Value(_message.Message):
    __slots__ = ("bool_value", "int_value", "double_value", "string_value", "list_value", "map_value", "null_value")
    BOOL_VALUE_FIELD_NUMBER: _ClassVar[int]
    INT_VALUE_FIELD_NUMBER: _ClassVar[int]
    DOUBLE_VALUE_FIELD_NUMBER: _ClassVar[int]
    STRING_VALUE_FIELD_NUMBER: _ClassVar[int]
    LIST_VALUE_FIELD_NUMBER: _ClassVar[int]
    MAP_VALUE_FIELD_NUMBER: _ClassVar[int]
    NULL_VALUE_FIELD_NUMBER: _ClassVar[int]
    bool_value: bool
    int_value: int
    double_value: float
    string_value: str
    list_value: ValueList
    map_value: ValueMap
    null_value: Null
    def __init__(self, bool_value: _Optional[bool] = ..., int_value: _Optional[int] = ..., double_value: _Optional[float] = ..., string_value: _Optional[str] = ..., list_value: _Optional[_Union[ValueList, _Mapping]] = ..., map_value: _Optional[_Union[ValueMap, _Mapping]] = ..., null_value: _Optional[_Union[Null, _Mapping]] = ...) -> None: ...

class Null(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ValueList(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedCompositeFieldContainer[Value]
    def __init__(self, values: _Optional[_Iterable[_Union[Value, _Mapping]]] = ...) -> None: ...

class ValueMap(_message.Message):
    __slots__ = ("fields",)
    class FieldsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Value, _Mapping]] = ...) -> None: ...
    FIELDS_FIELD_NUMBER: _ClassVar[int]
    fields: _containers.MessageMap[str, Value]
    def __init__(self, fields: _Optional[_Mapping[str, Value]] = ...) -> None: ...

class Document(_message.Message):
    __slots__ = ("id", "text", "metadata")
    class MetadataEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Value, _Mapping]] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    METADATA_FIELD_NUMBER: _ClassVar[int]
    id: str
    text: str
    metadata: _containers.MessageMap[str, Value]
    def __init__(self, id: _Optional[str] = ..., text: _Optional[str] = ..., metadata: _Optional[_Mapping[str, Value]] = ...) -> None: ...

class CollectionConfig(_message.Message):
    __slots__ = ("model", "long_text", "index_budget", "keyword_index", "hub_cache_bytes")
    MODEL_FIELD_NUMBER: _ClassVar[int]
    LONG_TEXT_FIELD_NUMBER: _ClassVar[int]
    INDEX_BUDGET_FIELD_NUMBER: _ClassVar[int]
    KEYWORD_INDEX_FIELD_NUMBER: _ClassVar[int]
    HUB_CACHE_BYTES_FIELD_NUMBER: _ClassVar[int]
    model: str
    long_text: LongText
    index_budget: float
    keyword_index: bool
    hub_cache_bytes: int
    def __init__(self, model: _Optional[str] = ..., long_text: _Optional[_Union[LongText, str]] = ..., index_budget: _Optional[float] = ..., keyword_index: _Optional[bool] = ..., hub_cache_bytes: _Optional[int] = ...) -> None: ...

class CollectionStats(_message.Message):
    __slots__ = ("documents", "passages", "raw_text_bytes", "index_bytes", "disk_bytes", "disk_usage", "stored_vector_bytes", "buffered_passages", "deleted_passages", "segments", "smallest_index_budget", "write_embeddings")
    DOCUMENTS_FIELD_NUMBER: _ClassVar[int]
    PASSAGES_FIELD_NUMBER: _ClassVar[int]
    RAW_TEXT_BYTES_FIELD_NUMBER: _ClassVar[int]
    INDEX_BYTES_FIELD_NUMBER: _ClassVar[int]
    DISK_BYTES_FIELD_NUMBER: _ClassVar[int]
    DISK_USAGE_FIELD_NUMBER: _ClassVar[int]
    STORED_VECTOR_BYTES_FIELD_NUMBER: _ClassVar[int]
    BUFFERED_PASSAGES_FIELD_NUMBER: _ClassVar[int]
    DELETED_PASSAGES_FIELD_NUMBER: _ClassVar[int]
    SEGMENTS_FIELD_NUMBER: _ClassVar[int]
    SMALLEST_INDEX_BUDGET_FIELD_NUMBER: _ClassVar[int]
    WRITE_EMBEDDINGS_FIELD_NUMBER: _ClassVar[int]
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
    smallest_index_budget: float
    write_embeddings: int
    def __init__(self, documents: _Optional[int] = ..., passages: _Optional[int] = ..., raw_text_bytes: _Optional[int] = ..., index_bytes: _Optional[int] = ..., disk_bytes: _Optional[int] = ..., disk_usage: _Optional[_Union[DiskUsage, _Mapping]] = ..., stored_vector_bytes: _Optional[int] = ..., buffered_passages: _Optional[int] = ..., deleted_passages: _Optional[int] = ..., segments: _Optional[int] = ..., smallest_index_budget: _Optional[float] = ..., write_embeddings: _Optional[int] = ...) -> None: ...

class DiskUsage(_message.Message):
    __slots__ = ("code_bytes", "graph_bytes", "codebook_bytes", "offset_bytes", "hub_cache_bytes", "text_bytes", "metadata_bytes", "log_bytes", "manifest_bytes", "keyword_bytes")
    CODE_BYTES_FIELD_NUMBER: _ClassVar[int]
    GRAPH_BYTES_FIELD_NUMBER: _ClassVar[int]
    CODEBOOK_BYTES_FIELD_NUMBER: _ClassVar[int]
    OFFSET_BYTES_FIELD_NUMBER: _ClassVar[int]
    HUB_CACHE_BYTES_FIELD_NUMBER: _ClassVar[int]
    TEXT_BYTES_FIELD_NUMBER: _ClassVar[int]
    METADATA_BYTES_FIELD_NUMBER: _ClassVar[int]
    LOG_BYTES_FIELD_NUMBER: _ClassVar[int]
    MANIFEST_BYTES_FIELD_NUMBER: _ClassVar[int]
    KEYWORD_BYTES_FIELD_NUMBER: _ClassVar[int]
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
    def __init__(self, code_bytes: _Optional[int] = ..., graph_bytes: _Optional[int] = ..., codebook_bytes: _Optional[int] = ..., offset_bytes: _Optional[int] = ..., hub_cache_bytes: _Optional[int] = ..., text_bytes: _Optional[int] = ..., metadata_bytes: _Optional[int] = ..., log_bytes: _Optional[int] = ..., manifest_bytes: _Optional[int] = ..., keyword_bytes: _Optional[int] = ...) -> None: ...

class Collection(_message.Message):
    __slots__ = ("name", "config", "stats", "model_fingerprint", "warnings", "error", "reindex", "adding", "compaction", "version", "cold")
    NAME_FIELD_NUMBER: _ClassVar[int]
    CONFIG_FIELD_NUMBER: _ClassVar[int]
    STATS_FIELD_NUMBER: _ClassVar[int]
    MODEL_FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    REINDEX_FIELD_NUMBER: _ClassVar[int]
    ADDING_FIELD_NUMBER: _ClassVar[int]
    COMPACTION_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    COLD_FIELD_NUMBER: _ClassVar[int]
    name: str
    config: CollectionConfig
    stats: CollectionStats
    model_fingerprint: str
    warnings: _containers.RepeatedScalarFieldContainer[str]
    error: str
    reindex: ReindexProgress
    adding: Progress
    compaction: Progress
    version: int
    cold: bool
    def __init__(self, name: _Optional[str] = ..., config: _Optional[_Union[CollectionConfig, _Mapping]] = ..., stats: _Optional[_Union[CollectionStats, _Mapping]] = ..., model_fingerprint: _Optional[str] = ..., warnings: _Optional[_Iterable[str]] = ..., error: _Optional[str] = ..., reindex: _Optional[_Union[ReindexProgress, _Mapping]] = ..., adding: _Optional[_Union[Progress, _Mapping]] = ..., compaction: _Optional[_Union[Progress, _Mapping]] = ..., version: _Optional[int] = ..., cold: _Optional[bool] = ...) -> None: ...

class Progress(_message.Message):
    __slots__ = ("done_passages", "total_passages")
    DONE_PASSAGES_FIELD_NUMBER: _ClassVar[int]
    TOTAL_PASSAGES_FIELD_NUMBER: _ClassVar[int]
    done_passages: int
    total_passages: int
    def __init__(self, done_passages: _Optional[int] = ..., total_passages: _Optional[int] = ...) -> None: ...

class ReindexProgress(_message.Message):
    __slots__ = ("model", "done_text_bytes", "total_text_bytes", "error")
    MODEL_FIELD_NUMBER: _ClassVar[int]
    DONE_TEXT_BYTES_FIELD_NUMBER: _ClassVar[int]
    TOTAL_TEXT_BYTES_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    model: str
    done_text_bytes: int
    total_text_bytes: int
    error: str
    def __init__(self, model: _Optional[str] = ..., done_text_bytes: _Optional[int] = ..., total_text_bytes: _Optional[int] = ..., error: _Optional[str] = ...) -> None: ...

class CreateCollectionRequest(_message.Message):
    __slots__ = ("name", "config")
    NAME_FIELD_NUMBER: _ClassVar[int]
    CONFIG_FIELD_NUMBER: _ClassVar[int]
    name: str
    config: CollectionConfig
    def __init__(self, name: _Optional[str] = ..., config: _Optional[_Union[CollectionConfig, _Mapping]] = ...) -> None: ...

class CreateCollectionResponse(_message.Message):
    __slots__ = ("collection",)
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    collection: Collection
    def __init__(self, collection: _Optional[_Union[Collection, _Mapping]] = ...) -> None: ...

class GetCollectionRequest(_message.Message):
    __slots__ = ("name",)
    NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    def __init__(self, name: _Optional[str] = ...) -> None: ...

class GetCollectionResponse(_message.Message):
    __slots__ = ("collection",)
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    collection: Collection
    def __init__(self, collection: _Optional[_Union[Collection, _Mapping]] = ...) -> None: ...

class ListCollectionsRequest(_message.Message):
    __slots__ = ("page_size", "page_token")
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    page_size: int
    page_token: str
    def __init__(self, page_size: _Optional[int] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListCollectionsResponse(_message.Message):
    __slots__ = ("collections", "next_page_token")
    COLLECTIONS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    collections: _containers.RepeatedCompositeFieldContainer[Collection]
    next_page_token: str
    def __init__(self, collections: _Optional[_Iterable[_Union[Collection, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class UpdateCollectionRequest(_message.Message):
    __slots__ = ("name", "keyword_index")
    NAME_FIELD_NUMBER: _ClassVar[int]
    KEYWORD_INDEX_FIELD_NUMBER: _ClassVar[int]
    name: str
    keyword_index: bool
    def __init__(self, name: _Optional[str] = ..., keyword_index: _Optional[bool] = ...) -> None: ...

class UpdateCollectionResponse(_message.Message):
    __slots__ = ("collection",)
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    collection: Collection
    def __init__(self, collection: _Optional[_Union[Collection, _Mapping]] = ...) -> None: ...

class DropCollectionRequest(_message.Message):
    __slots__ = ("name",)
    NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    def __init__(self, name: _Optional[str] = ...) -> None: ...

class DropCollectionResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class AddRequest(_message.Message):
    __slots__ = ("collection", "documents")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    DOCUMENTS_FIELD_NUMBER: _ClassVar[int]
    collection: str
    documents: _containers.RepeatedCompositeFieldContainer[Document]
    def __init__(self, collection: _Optional[str] = ..., documents: _Optional[_Iterable[_Union[Document, _Mapping]]] = ...) -> None: ...

class AddResponse(_message.Message):
    __slots__ = ("ids", "version")
    IDS_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[str]
    version: int
    def __init__(self, ids: _Optional[_Iterable[str]] = ..., version: _Optional[int] = ...) -> None: ...

class AddFileRequest(_message.Message):
    __slots__ = ("collection", "file_name", "content")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    FILE_NAME_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    collection: str
    file_name: str
    content: bytes
    def __init__(self, collection: _Optional[str] = ..., file_name: _Optional[str] = ..., content: _Optional[bytes] = ...) -> None: ...

class AddFileResponse(_message.Message):
    __slots__ = ("added_documents", "problem_count", "problems", "version")
    ADDED_DOCUMENTS_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_COUNT_FIELD_NUMBER: _ClassVar[int]
    PROBLEMS_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    added_documents: int
    problem_count: int
    problems: _containers.RepeatedScalarFieldContainer[str]
    version: int
    def __init__(self, added_documents: _Optional[int] = ..., problem_count: _Optional[int] = ..., problems: _Optional[_Iterable[str]] = ..., version: _Optional[int] = ...) -> None: ...

class GetRequest(_message.Message):
    __slots__ = ("collection", "ids")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    IDS_FIELD_NUMBER: _ClassVar[int]
    collection: str
    ids: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, collection: _Optional[str] = ..., ids: _Optional[_Iterable[str]] = ...) -> None: ...

class GetResponse(_message.Message):
    __slots__ = ("documents",)
    DOCUMENTS_FIELD_NUMBER: _ClassVar[int]
    documents: _containers.RepeatedCompositeFieldContainer[Document]
    def __init__(self, documents: _Optional[_Iterable[_Union[Document, _Mapping]]] = ...) -> None: ...

class GetStreamRequest(_message.Message):
    __slots__ = ("collection", "ids")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    IDS_FIELD_NUMBER: _ClassVar[int]
    collection: str
    ids: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, collection: _Optional[str] = ..., ids: _Optional[_Iterable[str]] = ...) -> None: ...

class GetStreamResponse(_message.Message):
    __slots__ = ("document", "continues")
    DOCUMENT_FIELD_NUMBER: _ClassVar[int]
    CONTINUES_FIELD_NUMBER: _ClassVar[int]
    document: Document
    continues: bool
    def __init__(self, document: _Optional[_Union[Document, _Mapping]] = ..., continues: _Optional[bool] = ...) -> None: ...

class ListDocumentsRequest(_message.Message):
    __slots__ = ("collection", "page_size", "page_token", "filter", "omit_text")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    OMIT_TEXT_FIELD_NUMBER: _ClassVar[int]
    collection: str
    page_size: int
    page_token: str
    filter: Filter
    omit_text: bool
    def __init__(self, collection: _Optional[str] = ..., page_size: _Optional[int] = ..., page_token: _Optional[str] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ..., omit_text: _Optional[bool] = ...) -> None: ...

class ListDocumentsResponse(_message.Message):
    __slots__ = ("documents", "next_page_token", "oversized_ids", "text_digests")
    DOCUMENTS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    OVERSIZED_IDS_FIELD_NUMBER: _ClassVar[int]
    TEXT_DIGESTS_FIELD_NUMBER: _ClassVar[int]
    documents: _containers.RepeatedCompositeFieldContainer[Document]
    next_page_token: str
    oversized_ids: _containers.RepeatedScalarFieldContainer[str]
    text_digests: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, documents: _Optional[_Iterable[_Union[Document, _Mapping]]] = ..., next_page_token: _Optional[str] = ..., oversized_ids: _Optional[_Iterable[str]] = ..., text_digests: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Filter(_message.Message):
    __slots__ = ("expression", "parameters")
    class ParametersEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Value, _Mapping]] = ...) -> None: ...
    EXPRESSION_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    expression: str
    parameters: _containers.MessageMap[str, Value]
    def __init__(self, expression: _Optional[str] = ..., parameters: _Optional[_Mapping[str, Value]] = ...) -> None: ...

class DeleteRequest(_message.Message):
    __slots__ = ("collection", "ids", "filter")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    IDS_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    collection: str
    ids: _containers.RepeatedScalarFieldContainer[str]
    filter: Filter
    def __init__(self, collection: _Optional[str] = ..., ids: _Optional[_Iterable[str]] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ...) -> None: ...

class DeleteResponse(_message.Message):
    __slots__ = ("deleted", "version")
    DELETED_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    deleted: int
    version: int
    def __init__(self, deleted: _Optional[int] = ..., version: _Optional[int] = ...) -> None: ...

class UpdateMetadataRequest(_message.Message):
    __slots__ = ("collection", "ids", "filter", "replace", "remove", "set")
    class SetEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Value, _Mapping]] = ...) -> None: ...
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    IDS_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    REPLACE_FIELD_NUMBER: _ClassVar[int]
    REMOVE_FIELD_NUMBER: _ClassVar[int]
    SET_FIELD_NUMBER: _ClassVar[int]
    collection: str
    ids: _containers.RepeatedScalarFieldContainer[str]
    filter: Filter
    replace: bool
    remove: _containers.RepeatedScalarFieldContainer[str]
    set: _containers.MessageMap[str, Value]
    def __init__(self, collection: _Optional[str] = ..., ids: _Optional[_Iterable[str]] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ..., replace: _Optional[bool] = ..., remove: _Optional[_Iterable[str]] = ..., set: _Optional[_Mapping[str, Value]] = ...) -> None: ...

class UpdateMetadataResponse(_message.Message):
    __slots__ = ("updated", "version")
    UPDATED_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    updated: int
    version: int
    def __init__(self, updated: _Optional[int] = ..., version: _Optional[int] = ...) -> None: ...

class CountRequest(_message.Message):
    __slots__ = ("collection", "filter")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    collection: str
    filter: Filter
    def __init__(self, collection: _Optional[str] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ...) -> None: ...

class CountResponse(_message.Message):
    __slots__ = ("documents",)
    DOCUMENTS_FIELD_NUMBER: _ClassVar[int]
    documents: int
    def __init__(self, documents: _Optional[int] = ...) -> None: ...

class SearchRequest(_message.Message):
    __slots__ = ("collection", "query", "similar_to", "k", "filter", "target_recall", "mode", "strategy", "ef", "alpha", "batch_size", "max_recomputes", "skip_cache", "other_collections", "keyword_weight", "rerank", "max_per_document", "context", "min_score", "min_version")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    QUERY_FIELD_NUMBER: _ClassVar[int]
    SIMILAR_TO_FIELD_NUMBER: _ClassVar[int]
    K_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    TARGET_RECALL_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    STRATEGY_FIELD_NUMBER: _ClassVar[int]
    EF_FIELD_NUMBER: _ClassVar[int]
    ALPHA_FIELD_NUMBER: _ClassVar[int]
    BATCH_SIZE_FIELD_NUMBER: _ClassVar[int]
    MAX_RECOMPUTES_FIELD_NUMBER: _ClassVar[int]
    SKIP_CACHE_FIELD_NUMBER: _ClassVar[int]
    OTHER_COLLECTIONS_FIELD_NUMBER: _ClassVar[int]
    KEYWORD_WEIGHT_FIELD_NUMBER: _ClassVar[int]
    RERANK_FIELD_NUMBER: _ClassVar[int]
    MAX_PER_DOCUMENT_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    MIN_SCORE_FIELD_NUMBER: _ClassVar[int]
    MIN_VERSION_FIELD_NUMBER: _ClassVar[int]
    collection: str
    query: str
    similar_to: str
    k: int
    filter: Filter
    target_recall: float
    mode: SearchMode
    strategy: SearchStrategy
    ef: int
    alpha: float
    batch_size: int
    max_recomputes: int
    skip_cache: bool
    other_collections: _containers.RepeatedScalarFieldContainer[str]
    keyword_weight: float
    rerank: Rerank
    max_per_document: int
    context: int
    min_score: float
    min_version: int
    def __init__(self, collection: _Optional[str] = ..., query: _Optional[str] = ..., similar_to: _Optional[str] = ..., k: _Optional[int] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ..., target_recall: _Optional[float] = ..., mode: _Optional[_Union[SearchMode, str]] = ..., strategy: _Optional[_Union[SearchStrategy, str]] = ..., ef: _Optional[int] = ..., alpha: _Optional[float] = ..., batch_size: _Optional[int] = ..., max_recomputes: _Optional[int] = ..., skip_cache: _Optional[bool] = ..., other_collections: _Optional[_Iterable[str]] = ..., keyword_weight: _Optional[float] = ..., rerank: _Optional[_Union[Rerank, _Mapping]] = ..., max_per_document: _Optional[int] = ..., context: _Optional[int] = ..., min_score: _Optional[float] = ..., min_version: _Optional[int] = ...) -> None: ...

class Rerank(_message.Message):
    __slots__ = ("model", "candidates")
    MODEL_FIELD_NUMBER: _ClassVar[int]
    CANDIDATES_FIELD_NUMBER: _ClassVar[int]
    model: str
    candidates: int
    def __init__(self, model: _Optional[str] = ..., candidates: _Optional[int] = ...) -> None: ...

class Hit(_message.Message):
    __slots__ = ("id", "score", "text", "start_byte", "end_byte", "metadata", "estimated", "collection", "before", "after")
    class MetadataEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Value, _Mapping]] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    SCORE_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    START_BYTE_FIELD_NUMBER: _ClassVar[int]
    END_BYTE_FIELD_NUMBER: _ClassVar[int]
    METADATA_FIELD_NUMBER: _ClassVar[int]
    ESTIMATED_FIELD_NUMBER: _ClassVar[int]
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    BEFORE_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    id: str
    score: float
    text: str
    start_byte: int
    end_byte: int
    metadata: _containers.MessageMap[str, Value]
    estimated: bool
    collection: str
    before: str
    after: str
    def __init__(self, id: _Optional[str] = ..., score: _Optional[float] = ..., text: _Optional[str] = ..., start_byte: _Optional[int] = ..., end_byte: _Optional[int] = ..., metadata: _Optional[_Mapping[str, Value]] = ..., estimated: _Optional[bool] = ..., collection: _Optional[str] = ..., before: _Optional[str] = ..., after: _Optional[str] = ...) -> None: ...

class SearchStats(_message.Message):
    __slots__ = ("recomputed", "cache_hits", "codes_scored", "capped", "times", "reranked")
    RECOMPUTED_FIELD_NUMBER: _ClassVar[int]
    CACHE_HITS_FIELD_NUMBER: _ClassVar[int]
    CODES_SCORED_FIELD_NUMBER: _ClassVar[int]
    CAPPED_FIELD_NUMBER: _ClassVar[int]
    TIMES_FIELD_NUMBER: _ClassVar[int]
    RERANKED_FIELD_NUMBER: _ClassVar[int]
    recomputed: int
    cache_hits: int
    codes_scored: int
    capped: bool
    times: SearchTimes
    reranked: int
    def __init__(self, recomputed: _Optional[int] = ..., cache_hits: _Optional[int] = ..., codes_scored: _Optional[int] = ..., capped: _Optional[bool] = ..., times: _Optional[_Union[SearchTimes, _Mapping]] = ..., reranked: _Optional[int] = ...) -> None: ...

class SearchTimes(_message.Message):
    __slots__ = ("total_micros", "query_micros", "index_micros", "text_micros", "recompute_micros", "filter_micros", "rerank_micros")
    TOTAL_MICROS_FIELD_NUMBER: _ClassVar[int]
    QUERY_MICROS_FIELD_NUMBER: _ClassVar[int]
    INDEX_MICROS_FIELD_NUMBER: _ClassVar[int]
    TEXT_MICROS_FIELD_NUMBER: _ClassVar[int]
    RECOMPUTE_MICROS_FIELD_NUMBER: _ClassVar[int]
    FILTER_MICROS_FIELD_NUMBER: _ClassVar[int]
    RERANK_MICROS_FIELD_NUMBER: _ClassVar[int]
    total_micros: int
    query_micros: int
    index_micros: int
    text_micros: int
    recompute_micros: int
    filter_micros: int
    rerank_micros: int
    def __init__(self, total_micros: _Optional[int] = ..., query_micros: _Optional[int] = ..., index_micros: _Optional[int] = ..., text_micros: _Optional[int] = ..., recompute_micros: _Optional[int] = ..., filter_micros: _Optional[int] = ..., rerank_micros: _Optional[int] = ...) -> None: ...

class SearchResponse(_message.Message):
    __slots__ = ("hits", "stats")
    HITS_FIELD_NUMBER: _ClassVar[int]
    STATS_FIELD_NUMBER: _ClassVar[int]
    hits: _containers.RepeatedCompositeFieldContainer[Hit]
    stats: SearchStats
    def __init__(self, hits: _Optional[_Iterable[_Union[Hit, _Mapping]]] = ..., stats: _Optional[_Union[SearchStats, _Mapping]] = ...) -> None: ...

class SearchStreamRequest(_message.Message):
    __slots__ = ("search", "skip_provisional")
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    SKIP_PROVISIONAL_FIELD_NUMBER: _ClassVar[int]
    search: SearchRequest
    skip_provisional: bool
    def __init__(self, search: _Optional[_Union[SearchRequest, _Mapping]] = ..., skip_provisional: _Optional[bool] = ...) -> None: ...

class SearchStreamResponse(_message.Message):
    __slots__ = ("hits", "continues", "stats", "provisional")
    HITS_FIELD_NUMBER: _ClassVar[int]
    CONTINUES_FIELD_NUMBER: _ClassVar[int]
    STATS_FIELD_NUMBER: _ClassVar[int]
    PROVISIONAL_FIELD_NUMBER: _ClassVar[int]
    hits: _containers.RepeatedCompositeFieldContainer[Hit]
    continues: bool
    stats: SearchStats
    provisional: bool
    def __init__(self, hits: _Optional[_Iterable[_Union[Hit, _Mapping]]] = ..., continues: _Optional[bool] = ..., stats: _Optional[_Union[SearchStats, _Mapping]] = ..., provisional: _Optional[bool] = ...) -> None: ...

class CompactRequest(_message.Message):
    __slots__ = ("collection",)
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    collection: str
    def __init__(self, collection: _Optional[str] = ...) -> None: ...

class CompactResponse(_message.Message):
    __slots__ = ("collection",)
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    collection: Collection
    def __init__(self, collection: _Optional[_Union[Collection, _Mapping]] = ...) -> None: ...

class ReindexRequest(_message.Message):
    __slots__ = ("collection", "model")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    collection: str
    model: str
    def __init__(self, collection: _Optional[str] = ..., model: _Optional[str] = ...) -> None: ...

class ReindexResponse(_message.Message):
    __slots__ = ("collection",)
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    collection: Collection
    def __init__(self, collection: _Optional[_Union[Collection, _Mapping]] = ...) -> None: ...

class VerifyRequest(_message.Message):
    __slots__ = ("collection",)
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    collection: str
    def __init__(self, collection: _Optional[str] = ...) -> None: ...

class VerifyResponse(_message.Message):
    __slots__ = ("problems", "files", "bytes", "documents")
    PROBLEMS_FIELD_NUMBER: _ClassVar[int]
    FILES_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    DOCUMENTS_FIELD_NUMBER: _ClassVar[int]
    problems: _containers.RepeatedScalarFieldContainer[str]
    files: int
    bytes: int
    documents: int
    def __init__(self, problems: _Optional[_Iterable[str]] = ..., files: _Optional[int] = ..., bytes: _Optional[int] = ..., documents: _Optional[int] = ...) -> None: ...

class RepairRequest(_message.Message):
    __slots__ = ("collection", "discard_unreadable")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    DISCARD_UNREADABLE_FIELD_NUMBER: _ClassVar[int]
    collection: str
    discard_unreadable: bool
    def __init__(self, collection: _Optional[str] = ..., discard_unreadable: _Optional[bool] = ...) -> None: ...

class RepairResponse(_message.Message):
    __slots__ = ("problems", "lost_documents", "collection")
    PROBLEMS_FIELD_NUMBER: _ClassVar[int]
    LOST_DOCUMENTS_FIELD_NUMBER: _ClassVar[int]
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    problems: _containers.RepeatedScalarFieldContainer[str]
    lost_documents: int
    collection: Collection
    def __init__(self, problems: _Optional[_Iterable[str]] = ..., lost_documents: _Optional[int] = ..., collection: _Optional[_Union[Collection, _Mapping]] = ...) -> None: ...

class SnapshotRequest(_message.Message):
    __slots__ = ("collection",)
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    collection: str
    def __init__(self, collection: _Optional[str] = ...) -> None: ...

class SnapshotResponse(_message.Message):
    __slots__ = ("data",)
    DATA_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    def __init__(self, data: _Optional[bytes] = ...) -> None: ...

class RestoreRequest(_message.Message):
    __slots__ = ("collection", "data")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    collection: str
    data: bytes
    def __init__(self, collection: _Optional[str] = ..., data: _Optional[bytes] = ...) -> None: ...

class RestoreResponse(_message.Message):
    __slots__ = ("collection",)
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    collection: Collection
    def __init__(self, collection: _Optional[_Union[Collection, _Mapping]] = ...) -> None: ...

class GetServerRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetServerResponse(_message.Message):
    __slots__ = ("version", "models", "workers", "queue")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    MODELS_FIELD_NUMBER: _ClassVar[int]
    WORKERS_FIELD_NUMBER: _ClassVar[int]
    QUEUE_FIELD_NUMBER: _ClassVar[int]
    version: str
    models: _containers.RepeatedCompositeFieldContainer[ModelStatus]
    workers: _containers.RepeatedCompositeFieldContainer[WorkerStatus]
    queue: QueueStats
    def __init__(self, version: _Optional[str] = ..., models: _Optional[_Iterable[_Union[ModelStatus, _Mapping]]] = ..., workers: _Optional[_Iterable[_Union[WorkerStatus, _Mapping]]] = ..., queue: _Optional[_Union[QueueStats, _Mapping]] = ...) -> None: ...

class ModelStatus(_message.Message):
    __slots__ = ("name", "is_default", "loaded", "fingerprint", "dimension", "weights", "error")
    NAME_FIELD_NUMBER: _ClassVar[int]
    IS_DEFAULT_FIELD_NUMBER: _ClassVar[int]
    LOADED_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    DIMENSION_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    name: str
    is_default: bool
    loaded: bool
    fingerprint: str
    dimension: int
    weights: str
    error: str
    def __init__(self, name: _Optional[str] = ..., is_default: _Optional[bool] = ..., loaded: _Optional[bool] = ..., fingerprint: _Optional[str] = ..., dimension: _Optional[int] = ..., weights: _Optional[str] = ..., error: _Optional[str] = ...) -> None: ...

class WorkerStatus(_message.Message):
    __slots__ = ("name", "slots", "running", "busy_micros", "batches", "texts", "failed_batches")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SLOTS_FIELD_NUMBER: _ClassVar[int]
    RUNNING_FIELD_NUMBER: _ClassVar[int]
    BUSY_MICROS_FIELD_NUMBER: _ClassVar[int]
    BATCHES_FIELD_NUMBER: _ClassVar[int]
    TEXTS_FIELD_NUMBER: _ClassVar[int]
    FAILED_BATCHES_FIELD_NUMBER: _ClassVar[int]
    name: str
    slots: int
    running: int
    busy_micros: int
    batches: int
    texts: int
    failed_batches: int
    def __init__(self, name: _Optional[str] = ..., slots: _Optional[int] = ..., running: _Optional[int] = ..., busy_micros: _Optional[int] = ..., batches: _Optional[int] = ..., texts: _Optional[int] = ..., failed_batches: _Optional[int] = ...) -> None: ...

class QueueStats(_message.Message):
    __slots__ = ("search_texts", "write_texts", "upkeep_texts", "shared_texts", "refused_calls")
    SEARCH_TEXTS_FIELD_NUMBER: _ClassVar[int]
    WRITE_TEXTS_FIELD_NUMBER: _ClassVar[int]
    UPKEEP_TEXTS_FIELD_NUMBER: _ClassVar[int]
    SHARED_TEXTS_FIELD_NUMBER: _ClassVar[int]
    REFUSED_CALLS_FIELD_NUMBER: _ClassVar[int]
    search_texts: int
    write_texts: int
    upkeep_texts: int
    shared_texts: int
    refused_calls: int
    def __init__(self, search_texts: _Optional[int] = ..., write_texts: _Optional[int] = ..., upkeep_texts: _Optional[int] = ..., shared_texts: _Optional[int] = ..., refused_calls: _Optional[int] = ...) -> None: ...
