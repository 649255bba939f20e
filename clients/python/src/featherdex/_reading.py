"""The methods of a collection that only read."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import AsyncGenerator, Mapping
from typing import TYPE_CHECKING, Any

from . import _replies, _requests, _values
from ._connection import Connection
from ._proto import core
from ._replies import convert
from ._requests import build, condition
from ._types import Document, DocumentDigest, Hit, Hits, Ids, SearchOptions, SearchStats

if TYPE_CHECKING:
    from typing_extensions import Unpack

IDS_PER_GET = 10_000


class Reading:
    _connection: Connection
    _name: str

    async def search(
        self, query: str | None = None, k: int | None = None, **options: Unpack[SearchOptions]
    ) -> Hits:
        """The `k` best passages (10 by default) for a query, or for the document `similar_to`.

        `filter` is an SQL condition over metadata, whose `:name`s come from `parameters`. `mode` is
        "semantic", "keyword" or "hybrid". `SearchOptions` lists all the keywords.
        """
        request = _requests.search(self._name, query, k, options)
        reply = await self._connection.call("Search", request, options.get("timeout"))
        return Hits((convert(Hit, hit) for hit in reply.hits), convert(SearchStats, reply.stats))

    async def search_stream(
        self, query: str | None = None, k: int | None = None, **options: Unpack[SearchOptions]
    ) -> AsyncGenerator[Hits, None]:
        """As `search`, but first gives `provisional` hits. Each list replaces the one before."""
        request = core.SearchStreamRequest(search=_requests.search(self._name, query, k, options))
        replies = self._connection.stream("SearchStream", request, options.get("timeout"))
        messages: list[core.SearchStreamResponse] = []
        async with contextlib.aclosing(replies):
            async for message in replies:
                if messages and messages[-1].provisional != message.provisional:
                    messages = []
                messages.append(message)
                # Nothing marks the last provisional message, so each gives the hits so far.
                if not message.continues and (message.provisional or message.HasField("stats")):
                    yield _replies.streamed_hits(messages)

    async def get(self, ids: Ids, *, timeout: float | None = None) -> list[Document]:
        """The documents in the order asked, without unknown or repeated ids."""
        wanted = list(dict.fromkeys(_values.document_ids(ids)))
        documents = []
        for start in range(0, len(wanted), IDS_PER_GET):
            some = wanted[start : start + IDS_PER_GET]
            request = core.GetStreamRequest(collection=self._name, ids=some)
            pieces = await self._connection.collect("GetStream", request, timeout)
            documents += _replies.streamed_documents(pieces)
        return documents

    async def count(
        self,
        filter: str | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        timeout: float | None = None,
    ) -> int:
        """The number of documents, or of those that match."""
        request = core.CountRequest(collection=self._name, filter=condition(filter, parameters))
        return int((await self._connection.call("Count", request, timeout)).documents)

    async def documents(
        self,
        filter: str | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        page_size: int | None = None,
        timeout: float | None = None,
    ) -> AsyncGenerator[Document, None]:
        """Every document, or those that match, by id. `timeout` is for each page."""
        request = self._listing(filter, parameters, page_size, omit_text=False)
        while True:
            page, oversized = await self._next_page(request, timeout)
            listed = [convert(Document, document) for document in page.documents]
            for document in sorted(listed + oversized, key=lambda it: it.id):
                yield document
            if not request.page_token:
                return

    async def digests(
        self,
        filter: str | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        page_size: int | None = None,
        timeout: float | None = None,
    ) -> AsyncGenerator[DocumentDigest, None]:
        """As `documents`, with a hash in place of each text."""
        request = self._listing(filter, parameters, page_size, omit_text=True)
        while True:
            page, oversized = await self._next_page(request, timeout)
            listed = [convert(Document, document) for document in page.documents]
            pairs = list(zip(listed, page.text_digests, strict=True))
            pairs += [(it, hashlib.sha256(it.text.encode()).digest()) for it in oversized]
            for it, digest in sorted(pairs, key=lambda pair: pair[0].id):
                yield DocumentDigest(id=it.id, sha256=digest.hex(), metadata=it.metadata)
            if not request.page_token:
                return

    def _listing(
        self, filter: object, parameters: object, page_size: int | None, *, omit_text: bool
    ) -> core.ListDocumentsRequest:
        return build(
            core.ListDocumentsRequest,
            collection=self._name,
            filter=condition(filter, parameters),
            page_size=page_size,
            omit_text=omit_text,
        )

    async def _next_page(
        self, request: core.ListDocumentsRequest, timeout: float | None
    ) -> tuple[core.ListDocumentsResponse, list[Document]]:
        """With the documents that were too large for it. It moves `request` on."""
        page = await self._connection.call("ListDocuments", request, timeout)
        request.page_token = page.next_page_token
        return page, await self.get(page.oversized_ids, timeout=timeout)
