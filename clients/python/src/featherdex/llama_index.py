"""A LlamaIndex retriever, and a way in for nodes. They need `featherdex[llama-index]`.

The server embeds, so they use no embedding model and no `VectorStoreIndex`.
"""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from llama_index.core.callbacks import CallbackManager
from llama_index.core.retrievers import BaseRetriever
from llama_index.core.schema import (
    BaseNode,
    MetadataMode,
    NodeRelationship,
    NodeWithScore,
    QueryBundle,
    RelatedNodeInfo,
    TextNode,
)
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters

from . import _filters
from ._collection import Collection
from ._errors import InvalidArgumentError
from ._requests import check_keywords
from ._types import Document, Hit, SearchOptions
from ._values import wrong_type

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["FeatherdexRetriever", "add_nodes"]

# The metadata key for what a node has besides its id, text and metadata.
_NODE = "_llama_index"
_KEPT_FIELDS = ("excluded_llm_metadata_keys", "excluded_embed_metadata_keys")
# So many ids of the longest kind fit in a filter.
_SOURCES_PER_FILTER = 50
_COMPARISONS = {"==": "=", "contains": "=", "in": "IN", "any": "IN"} | {
    operator: operator for operator in ("<", "<=", ">", ">=")
}


def add_nodes(
    collection: Collection,
    nodes: Iterable[BaseNode],
    *,
    replace_sources: bool = False,
    progress: bool | None = None,
) -> list[str]:
    """Adds LlamaIndex documents or nodes, except those without text, and returns their ids.

    With `replace_sources`, it then deletes the older nodes of the same source documents. A splitter
    makes new ids on each run, so without it a second run adds every node again.
    """
    sources: set[str] = set()

    def documents() -> Iterator[Document]:
        for node in [nodes] if isinstance(nodes, BaseNode) else nodes:
            if not isinstance(node, BaseNode):
                raise wrong_type("each of nodes", "a LlamaIndex document or node", node)
            kept: dict[str, Any] = {"source": node.ref_doc_id or node.node_id}
            kept |= {name: value for name in _KEPT_FIELDS if (value := getattr(node, name))}
            sources.add(kept["source"])
            text = node.get_content(MetadataMode.NONE)
            if text.strip():
                yield Document(id=node.node_id, text=text, metadata={**node.metadata, _NODE: kept})

    ids = collection.add(documents(), progress=progress)
    if replace_sources:
        current, ordered = set(ids), sorted(sources)
        for start in range(0, len(ordered), _SOURCES_PER_FILTER):
            some = {"sources": ordered[start : start + _SOURCES_PER_FILTER]}
            held = collection.digests(f"{_NODE}.source IN :sources", parameters=some)
            collection.delete([document.id for document in held if document.id not in current])
    return ids


def _term(test: MetadataFilter, parameters: _filters.Parameters) -> str:
    """It is never SQL's unknown, since for LlamaIndex a missing key passes a negated test."""
    field, operator, value = _filters.field(test.key), test.operator.value, test.value
    listed = value if isinstance(value, list) else [value]
    is_negated = operator in ("!=", "nin")
    operator = {"!=": "==", "nin": "in"}.get(operator, operator)
    if operator in _COMPARISONS:
        sign = _COMPARISONS[operator]
        sql = f"{field} {sign} {parameters.bind(listed if sign == 'IN' else value)}"
    elif operator == "all":
        sql = " AND ".join(f"{field} = {parameters.bind(item)}" for item in listed) or "TRUE"
    elif operator in ("text_match", "text_match_insensitive"):
        literal = str(value).replace("\\", "\\\\").replace("%", "\\%").replace("_", "\\_")
        like = "LIKE" if operator == "text_match" else "ILIKE"
        sql = f"{field} {like} {parameters.bind(f'%{literal}%')}"
    else:
        raise InvalidArgumentError(f"the operator {operator!r} is not supported; use an SQL filter")
    return f"{'NOT ' if is_negated else ''}({field} IS NOT NULL AND {sql})"


def _sql(filters: MetadataFilters, parameters: _filters.Parameters) -> str:
    terms = [
        _sql(item, parameters) if isinstance(item, MetadataFilters) else _term(item, parameters)
        for item in filters.filters
    ]
    if not terms:
        return "TRUE"
    condition = filters.condition.value if filters.condition else "and"
    joined = (" AND " if condition == "and" else " OR ").join(terms)
    return f"{'NOT ' if condition == 'not' else ''}({joined})"


def _node(hit: Hit) -> NodeWithScore:
    metadata = dict(hit.metadata)
    kept = metadata.pop(_NODE, {})
    node = TextNode(
        # LlamaIndex drops nodes that share an id, and each passage of a long text is a hit.
        id_=f"{hit.id}#{hit.start_byte}" if hit.start_byte else hit.id,
        text=hit.before + hit.text + hit.after,
        metadata=metadata,
        relationships={
            NodeRelationship.SOURCE: RelatedNodeInfo(node_id=kept.get("source", hit.id))
        },
        **{name: kept.get(name, []) for name in _KEPT_FIELDS},
    )
    return NodeWithScore(node=node, score=hit.score)


class FeatherdexRetriever(BaseRetriever):
    """Gives a collection's best passages. Other keywords are those of `Collection.search`."""

    def __init__(
        self,
        collection: Collection,
        similarity_top_k: int = 4,
        *,
        filters: MetadataFilters | None = None,
        callback_manager: CallbackManager | None = None,
        **options: Unpack[SearchOptions],
    ) -> None:
        if not isinstance(collection, Collection):
            raise wrong_type("collection", "a featherdex.Collection", collection)
        check_keywords(options, SearchOptions.__annotations__)
        if filters is not None:
            if options.get("filter") is not None:
                raise InvalidArgumentError("give either filters or an SQL filter")
            parameters = _filters.Parameters(options.get("parameters") or {})
            options["filter"], options["parameters"] = _sql(filters, parameters), parameters
        super().__init__(callback_manager=callback_manager)
        self.similarity_top_k = similarity_top_k
        self._collection, self._options = collection, options

    def _retrieve(self, query_bundle: QueryBundle) -> list[NodeWithScore]:
        query = query_bundle.query_str
        hits = self._collection.search(query, self.similarity_top_k, **self._options)
        return [_node(hit) for hit in hits]

    async def _aretrieve(self, query_bundle: QueryBundle) -> list[NodeWithScore]:
        return await asyncio.to_thread(self._retrieve, query_bundle)
