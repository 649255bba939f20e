"""A server's collections, for asyncio and for blocking code."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Coroutine, Mapping
from typing import IO, TYPE_CHECKING, Any, Concatenate, ParamSpec

from . import _requests, _snapshots, _values
from ._collection import AsyncCollection, Collection
from ._connection import Connection
from ._errors import (
    AlreadyExistsError,
    DataLossError,
    FailedPreconditionError,
    NotFoundError,
)
from ._private import PrivateServer
from ._proto import core
from ._replies import convert
from ._requests import build
from ._status import CollectionInfo, ListedCollection, ServerStatus
from ._types import CollectionOptions, StrPath
from ._waiting import Waiter, blocking, complete

if TYPE_CHECKING:
    from typing_extensions import Unpack

P = ParamSpec("P")


class AsyncClient:
    """From `featherdex.aio.connect` or `featherdex.aio.open`."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __repr__(self) -> str:
        return f"<featherdex.aio.AsyncClient {self.url}>"

    async def __aenter__(self) -> AsyncClient:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def url(self) -> str:
        return self._connection.endpoint.url

    async def close(self) -> None:
        """Cancels calls under way. A private server has stopped when it returns."""
        await self._connection.close()

    async def collection(
        self,
        name: str,
        *,
        create: bool = False,
        timeout: float | None = None,
        **options: Unpack[CollectionOptions],
    ) -> AsyncCollection:
        """The collection of that name. With `create`, a missing one is made with the options.

        One that exists with other options is a `FailedPreconditionError`.
        """
        _requests.config(options)
        collection = AsyncCollection(self._connection, _values.text(name, "name"))
        try:
            info = await collection.info(timeout=timeout)
        except DataLossError:
            # Without a handle it could not be repaired. Its other methods give this error.
            return collection
        except NotFoundError:
            if not create:
                raise
            with contextlib.suppress(AlreadyExistsError):
                return await self.create_collection(name, timeout=timeout, **options)
            info = await collection.info(timeout=timeout)
        _check_options(info, options)
        return collection

    async def create_collection(
        self, name: str, *, timeout: float | None = None, **options: Unpack[CollectionOptions]
    ) -> AsyncCollection:
        """A new collection, or an `AlreadyExistsError`."""
        request = build(core.CreateCollectionRequest, name=name, config=_requests.config(options))
        await self._connection.call("CreateCollection", request, timeout)
        return AsyncCollection(self._connection, name)

    async def collections(self, *, timeout: float | None = None) -> list[ListedCollection]:
        """All that the key may see."""
        request, found = core.ListCollectionsRequest(), []
        while True:
            page = await self._connection.call("ListCollections", request, timeout)
            found += [convert(ListedCollection, collection) for collection in page.collections]
            if not page.next_page_token:
                return found
            request.page_token = page.next_page_token

    async def drop_collection(
        self, name: str, *, missing_ok: bool = False, timeout: float | None = None
    ) -> None:
        """Deletes a collection with all its documents."""
        request = build(core.DropCollectionRequest, name=name)
        try:
            await self._connection.call("DropCollection", request, timeout)
        except NotFoundError:
            if not missing_ok:
                raise

    async def restore(
        self, name: str, file: StrPath | IO[bytes], *, timeout: float | None = None
    ) -> AsyncCollection:
        """Makes a new collection from a snapshot, whole or not at all."""
        await _snapshots.restore(self._connection, name, file, timeout)
        return AsyncCollection(self._connection, name)

    async def status(self, *, timeout: float | None = None) -> ServerStatus:
        """The server's version, models and workers."""
        reply = await self._connection.call("GetServer", core.GetServerRequest(), timeout)
        return convert(ServerStatus, reply)


def _check_options(info: CollectionInfo, options: Mapping[str, Any]) -> None:
    for name, wanted in options.items():
        actual = getattr(info.config, name)
        if wanted not in (None, "", actual):
            remedy = {
                "keyword_index": "; configure() changes it",
                "model": "; reindex() changes it",
            }
            raise FailedPreconditionError(
                f"the collection {info.name!r} exists with {name}={actual!r}, "
                f"not {wanted!r}{remedy.get(name, '')}"
            )


async def start_private(
    path: StrPath,
    waiter: Waiter,
    *,
    settings: Mapping[str, Any] | None,
    binary: StrPath | None,
    timeout: float | None,
    retries: int,
) -> AsyncClient:
    server = PrivateServer(path, binary, settings or {})
    try:
        endpoint = await waiter.run(server.wait_until_ready)
        connection = Connection(
            endpoint, waiter, timeout=timeout, retries=retries, binary=server.binary, server=server
        )
    except BaseException:
        server.kill()
        raise
    return AsyncClient(connection)


def _blocking_handle(
    method: Callable[Concatenate[Any, P], Coroutine[Any, Any, AsyncCollection]],
) -> Callable[Concatenate[Any, P], Collection]:
    @functools.wraps(method)
    def twin(self: Client, /, *args: P.args, **kwargs: P.kwargs) -> Collection:
        return Collection(complete(method(self._inner, *args, **kwargs)))

    return twin


class Client:
    """From `featherdex.connect` or `featherdex.open`. Threads may share it."""

    def __init__(self, inner: AsyncClient) -> None:
        self._inner = inner

    def __repr__(self) -> str:
        return f"<featherdex.Client {self.url}>"

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def url(self) -> str:
        return self._inner.url

    close = blocking(AsyncClient.close)
    collection = _blocking_handle(AsyncClient.collection)
    create_collection = _blocking_handle(AsyncClient.create_collection)
    collections = blocking(AsyncClient.collections)
    drop_collection = blocking(AsyncClient.drop_collection)
    restore = _blocking_handle(AsyncClient.restore)
    status = blocking(AsyncClient.status)
