"""A collection, for asyncio and for blocking code."""

from typing import IO, Any

from . import _snapshots
from ._connection import Connection
from ._proto import core
from ._reading import Reading
from ._replies import convert
from ._requests import build
from ._status import CollectionInfo, RepairReport, VerifyReport
from ._types import StrPath
from ._waiting import blocking, blocking_iterator
from ._writing import Writing


class AsyncCollection(Reading, Writing):
    """A handle from `AsyncClient.collection`."""

    def __init__(self, connection: Connection, name: str) -> None:
        self._connection, self._name = connection, name

    def __repr__(self) -> str:
        return f"<featherdex.aio.AsyncCollection {self._name!r} at {self._connection.endpoint.url}>"

    @property
    def name(self) -> str:
        return self._name

    @property
    def version(self) -> int:
        """The highest version that this handle's writes returned, for a search's `min_version`."""
        return self._version

    async def info(self, *, timeout: float | None = None) -> CollectionInfo:
        """Its settings, its sizes, and the progress of work under way."""
        request = core.GetCollectionRequest(name=self._name)
        return await self._described("GetCollection", request, timeout)

    async def configure(
        self, *, keyword_index: bool | None = None, timeout: float | None = None
    ) -> CollectionInfo:
        """Builds or removes the keyword index, and returns when that is done."""
        request = build(core.UpdateCollectionRequest, name=self._name, keyword_index=keyword_index)
        return await self._described("UpdateCollection", request, timeout)

    async def compact(self, *, timeout: float | None = None) -> CollectionInfo:
        """Indexes buffered writes and erases deleted text now."""
        return await self._described("Compact", core.CompactRequest(collection=self._name), timeout)

    async def reindex(
        self, model: str | None = None, *, timeout: float | None = None
    ) -> CollectionInfo:
        """Starts the move to another model, and returns. `info().reindex` shows the progress."""
        request = build(core.ReindexRequest, collection=self._name, model=model)
        return await self._described("Reindex", request, timeout)

    async def verify(self, *, timeout: float | None = None) -> VerifyReport:
        """Reads every file against its checksums."""
        request = core.VerifyRequest(collection=self._name)
        return convert(VerifyReport, await self._connection.call("Verify", request, timeout))

    async def repair(
        self, *, discard_unreadable: bool = False, timeout: float | None = None
    ) -> RepairReport:
        """Rebuilds it from its stored text. Damaged text fails that, unless it may be discarded."""
        request = build(
            core.RepairRequest, collection=self._name, discard_unreadable=discard_unreadable
        )
        return convert(RepairReport, await self._connection.call("Repair", request, timeout))

    async def snapshot(self, file: StrPath | IO[bytes], *, timeout: float | None = None) -> None:
        """Writes it as of one moment, for `restore`. A path appears only once it is whole."""
        await _snapshots.save(self._connection, self._name, file, timeout)

    async def _described(self, method: str, request: Any, timeout: float | None) -> CollectionInfo:
        reply = await self._connection.call(method, request, timeout)
        return convert(CollectionInfo, reply.collection)


class Collection:
    """A handle from `Client.collection`. Threads may share it."""

    def __init__(self, inner: AsyncCollection) -> None:
        self._inner = inner

    def __repr__(self) -> str:
        return f"<featherdex.Collection {self.name!r} at {self._inner._connection.endpoint.url}>"

    @property
    def name(self) -> str:
        return self._inner.name

    @property
    def version(self) -> int:
        """The highest version that this handle's writes returned, for a search's `min_version`."""
        return self._inner.version

    search = blocking(AsyncCollection.search)
    search_stream = blocking_iterator(AsyncCollection.search_stream)
    get = blocking(AsyncCollection.get)
    count = blocking(AsyncCollection.count)
    documents = blocking_iterator(AsyncCollection.documents)
    digests = blocking_iterator(AsyncCollection.digests)

    add = blocking(AsyncCollection.add)
    add_file = blocking(AsyncCollection.add_file)
    sync = blocking(AsyncCollection.sync)
    delete = blocking(AsyncCollection.delete)
    update_metadata = blocking(AsyncCollection.update_metadata)

    info = blocking(AsyncCollection.info)
    configure = blocking(AsyncCollection.configure)
    compact = blocking(AsyncCollection.compact)
    reindex = blocking(AsyncCollection.reindex)
    verify = blocking(AsyncCollection.verify)
    repair = blocking(AsyncCollection.repair)
    snapshot = blocking(AsyncCollection.snapshot)
