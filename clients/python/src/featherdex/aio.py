"""The client for asyncio. It has the methods of the blocking one, as coroutines.

async with featherdex.aio.open("data") as db:
    notes = await db.collection("notes", create=True)
    hits = await notes.search("sleeping animals")
"""

from collections.abc import Coroutine, Generator, Mapping
from typing import Any

from . import _endpoint
from ._client import AsyncClient, start_private
from ._collection import AsyncCollection
from ._connection import DEFAULT_RETRIES, Connection
from ._types import StrPath
from ._waiting import AsyncioWaiter

__all__ = ["AsyncClient", "AsyncCollection", "connect", "open"]


def connect(
    url: str | None = None,
    *,
    api_key: str | None = None,
    tls_ca: StrPath | None = None,
    tls_cert: StrPath | None = None,
    tls_key: StrPath | None = None,
    timeout: float | None = None,
    retries: int = DEFAULT_RETRIES,
    binary: StrPath | None = None,
) -> AsyncClient:
    """As `featherdex.connect`. It is not awaited, and its client works in any event loop."""
    endpoint = _endpoint.find(url, api_key, tls_ca=tls_ca, tls_cert=tls_cert, tls_key=tls_key)
    waiter = AsyncioWaiter()
    connection = Connection(endpoint, waiter, timeout=timeout, retries=retries, binary=binary)
    return AsyncClient(connection)


class _Opening:
    def __init__(self, starting: Coroutine[Any, Any, AsyncClient]) -> None:
        self._starting = starting

    def __await__(self) -> Generator[Any, None, AsyncClient]:
        return self._starting.__await__()

    async def __aenter__(self) -> AsyncClient:
        self._client = await self._starting
        return self._client

    async def __aexit__(self, *_: object) -> None:
        await self._client.close()


def open(
    path: StrPath,
    *,
    settings: Mapping[str, Any] | None = None,
    timeout: float | None = None,
    retries: int = DEFAULT_RETRIES,
    binary: StrPath | None = None,
) -> _Opening:
    """As `featherdex.open`. Await it, or use it in `async with`."""
    starting = start_private(
        path, AsyncioWaiter(), settings=settings, binary=binary, timeout=timeout, retries=retries
    )
    return _Opening(starting)
