"""A LangChain vector store and retriever. They need `featherdex[langchain]`.

The server embeds, so they take no `Embeddings`, and cannot search by vector or by MMR.
"""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.retrievers import BaseRetriever
from langchain_core.vectorstores import VectorStore
from pydantic import ConfigDict, Field

from . import _filters
from ._collection import Collection
from ._errors import InvalidArgumentError
from ._values import wrong_type

__all__ = ["FeatherdexRetriever", "FeatherdexVectorStore"]


def _with_sql_filter(options: Mapping[str, Any]) -> dict[str, Any]:
    """LangChain's users write a filter as a dict of the values that keys must have."""
    wanted = options.get("filter")
    if not isinstance(wanted, Mapping):
        return dict(options)
    parameters, terms = _filters.Parameters(options.get("parameters") or {}), []
    for key, value in wanted.items():
        if isinstance(value, Mapping) or key.startswith("$"):
            raise InvalidArgumentError(
                f"a dict filter only tests for equality; write {key!r} as SQL, like 'year > 2020'"
            )
        if value is None:
            terms.append(f"{_filters.field(key)} IS NULL")
        else:
            operator = "IN" if isinstance(value, list | tuple | set) else "="
            terms.append(f"{_filters.field(key)} {operator} {parameters.bind(value)}")
    return {**options, "filter": " AND ".join(terms) or None, "parameters": parameters}


def _one_each(name: str, values: Sequence[Any] | None, count: int) -> Sequence[Any]:
    if values is None:
        return [None] * count
    if isinstance(values, str) or len(values) != count:
        raise InvalidArgumentError(f"{name} must be a list with one item for each of {count} texts")
    return values


class FeatherdexVectorStore(VectorStore):
    """A collection as a vector store.

    A search returns passages, so a long document can appear several times unless
    `max_per_document=1`. Its keywords are those of `Collection.search`.
    """

    def __init__(self, collection: Collection) -> None:
        if not isinstance(collection, Collection):
            raise wrong_type("collection", "a featherdex.Collection", collection)
        self.collection = collection

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings | None = None,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> "FeatherdexVectorStore":
        """It needs `collection=`."""
        if embedding is not None:
            raise InvalidArgumentError("the collection's model embeds, so embedding must be None")
        store = cls(kwargs.pop("collection", None))
        store.add_texts(texts, metadatas, ids=ids, **kwargs)
        return store

    @classmethod
    def from_documents(
        cls, documents: list[Document], embedding: Any = None, **kwargs: Any
    ) -> "FeatherdexVectorStore":
        """It needs `collection=`."""
        return super().from_documents(documents, embedding, **kwargs)

    @classmethod
    async def afrom_texts(
        cls,
        texts: list[str],
        embedding: Any = None,
        metadatas: list[dict[str, Any]] | None = None,
        **kwargs: Any,
    ) -> "FeatherdexVectorStore":
        return await asyncio.to_thread(cls.from_texts, texts, embedding, metadatas, **kwargs)

    @classmethod
    async def afrom_documents(
        cls, documents: list[Document], embedding: Any = None, **kwargs: Any
    ) -> "FeatherdexVectorStore":
        return await asyncio.to_thread(cls.from_documents, documents, embedding, **kwargs)

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        """Other keywords go to `Collection.add`."""
        texts = [texts] if isinstance(texts, str) else list(texts)
        rows = zip(
            _one_each("ids", ids, len(texts)),
            texts,
            _one_each("metadatas", metadatas, len(texts)),
            strict=True,
        )
        documents = [{"id": id, "text": text, "metadata": metadata} for id, text, metadata in rows]
        return self.collection.add(documents, **kwargs)

    def delete(self, ids: list[str] | None = None, **kwargs: Any) -> bool:
        """By ids or by `filter=`. With neither it fails, and never deletes everything."""
        self.collection.delete(ids, **_with_sql_filter(kwargs))
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        found = self.collection.get(ids)
        return [Document(id=it.id, page_content=it.text, metadata=it.metadata) for it in found]

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        return [document for document, _ in self.similarity_search_with_score(query, k, **kwargs)]

    def similarity_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """Higher scores are better."""
        scored = []
        for hit in self.collection.search(query, k, **_with_sql_filter(kwargs)):
            text = hit.before + hit.text + hit.after
            scored.append(
                (Document(id=hit.id, page_content=text, metadata=hit.metadata), hit.score)
            )
        return scored

    def _similarity_search_with_relevance_scores(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        if kwargs.get("mode") == "keyword" or kwargs.get("rerank"):
            raise InvalidArgumentError(
                "keyword and reranked scores are no relevance from 0 to 1; use min_score"
            )
        scored = self.similarity_search_with_score(query, k, **kwargs)
        return [(document, min(1.0, max(0.0, score))) for document, score in scored]

    async def _asimilarity_search_with_relevance_scores(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        search = self._similarity_search_with_relevance_scores
        return await asyncio.to_thread(search, query, k, **kwargs)


class FeatherdexRetriever(BaseRetriever):
    """Gives a collection's `k` best passages. Keywords of `invoke` override `search_kwargs`."""

    model_config = ConfigDict(extra="forbid")

    collection: Collection
    k: int = 4
    search_kwargs: dict[str, Any] = Field(default_factory=dict)
    """Keywords of `Collection.search`."""

    def _get_relevant_documents(
        self, query: str, *, run_manager: Any = None, **kwargs: Any
    ) -> list[Document]:
        options = {"k": self.k, **self.search_kwargs, **kwargs}
        # It is meant for LangChain's callbacks, but is passed on too.
        options.pop("verbose", None)
        return FeatherdexVectorStore(self.collection).similarity_search(query, **options)

    async def _aget_relevant_documents(
        self, query: str, *, run_manager: Any = None, **kwargs: Any
    ) -> list[Document]:
        return await asyncio.to_thread(self._get_relevant_documents, query, **kwargs)
