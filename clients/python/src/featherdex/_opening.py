"""The two ways to get a blocking client."""

from collections.abc import Mapping
from typing import Any

from . import _endpoint
from ._client import AsyncClient, Client, start_private
from ._connection import DEFAULT_RETRIES, Connection
from ._types import StrPath
from ._waiting import BlockingWaiter, complete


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
) -> Client:
    """A client of a running server. It connects at the first call.

    `url`, `api_key` and the PEM files default to FEATHERDEX_URL, FEATHERDEX_API_KEY and so on, and
    the URL then to http://127.0.0.1:7433. `timeout` is the deadline, in seconds, of calls that give
    none. `binary` is the `featherdex` command that `sync` runs.
    """
    endpoint = _endpoint.find(url, api_key, tls_ca=tls_ca, tls_cert=tls_cert, tls_key=tls_key)
    waiter = BlockingWaiter()
    connection = Connection(endpoint, waiter, timeout=timeout, retries=retries, binary=binary)
    return Client(AsyncClient(connection))


def open(
    path: StrPath,
    *,
    settings: Mapping[str, Any] | None = None,
    timeout: float | None = None,
    retries: int = DEFAULT_RETRIES,
    binary: StrPath | None = None,
) -> Client:
    """Starts a private server on a folder, which is made if needed, and returns its client.

    The server stops on `close`, or when this process ends in any way. `settings` are those of
    `featherdex serve`, such as `{"cpu_workers": 2}`. The first start downloads the model.
    """
    starting = start_private(
        path, BlockingWaiter(), settings=settings, binary=binary, timeout=timeout, retries=retries
    )
    return Client(complete(starting))
