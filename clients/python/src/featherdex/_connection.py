"""Makes calls: deadlines, retries, and errors by kind."""

import contextlib
import itertools
import numbers
import random
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from ._endpoint import Endpoint
from ._errors import (
    CancelledError,
    FailedPreconditionError,
    InternalError,
    InvalidArgumentError,
    ResourceExhaustedError,
    UnavailableError,
    error_for,
)
from ._private import PrivateServer
from ._proto import core
from ._requests import whole_number
from ._types import StrPath
from ._waiting import Waiter

T = TypeVar("T")

SERVICE = core.DESCRIPTOR.services_by_name["SearchService"]
# Sent twice, these leave the same state and give the same answer. Add is here because the client
# names every document. A second Delete would count nothing, and a filter could match new documents.
SAFE_TO_REPEAT = frozenset(
    {
        *("Add", "AddFile", "UpdateCollection", "Compact"),
        *("Search", "SearchStream", "GetStream", "ListDocuments", "Count"),
        *("GetCollection", "ListCollections", "GetServer", "Verify", "Snapshot"),
    }
)
DEFAULT_RETRIES = 4
FIRST_PAUSE_SECONDS = 0.2
LONGEST_PAUSE_SECONDS = 5.0
# gRPC overflows on a very distant deadline, and takes it for a past one.
ENDLESS_SECONDS = 1e7


def checked_timeout(timeout: float | None) -> float | None:
    if timeout is not None and not (isinstance(timeout, numbers.Real) and timeout >= 0):
        raise InvalidArgumentError(f"timeout must be a number of seconds, not {timeout!r}")
    return timeout


class Connection:
    def __init__(
        self,
        endpoint: Endpoint,
        waiter: Waiter,
        *,
        timeout: float | None,
        retries: int,
        binary: StrPath | None,
        server: PrivateServer | None = None,
    ) -> None:
        self.endpoint, self.waiter, self.binary = endpoint, waiter, binary
        self._timeout = checked_timeout(timeout)
        self._retries = whole_number(retries, "retries")
        self._server = server
        key = endpoint.api_key
        self._metadata = (("authorization", f"Bearer {key}"),) if key else ()
        self._channel = endpoint.channel()
        self._is_closed = False

    async def close(self) -> None:
        self._is_closed = True
        self._channel.close()
        if self._server:
            await self.waiter.run(self._server.stop)

    def check_open(self) -> None:
        if self._is_closed:
            raise FailedPreconditionError("the client is closed")

    def seconds(self, timeout: float | None) -> float | None:
        """A call's own timeout, else the client's. None for no deadline."""
        timeout = self._timeout if timeout is None else checked_timeout(timeout)
        return None if timeout is None or timeout > ENDLESS_SECONDS else float(timeout)

    async def call(self, name: str, request: Message | Iterator[Any], timeout: float | None) -> Any:
        """The one reply of a method."""

        async def attempt(seconds: float | None) -> Any:
            with self._started(name, request, seconds) as call:
                reply = await self.waiter.reply(call)
            if reply is None:
                raise InternalError(f"{self.endpoint.url} ended the call without a reply")
            return reply

        return await self._retried(name, attempt, timeout)

    async def collect(self, name: str, request: Message, timeout: float | None) -> list[Any]:
        """All the replies of a streaming method."""

        async def attempt(seconds: float | None) -> list[Any]:
            with self._started(name, request, seconds) as call:
                return await self.waiter.run(lambda: list(call))

        return await self._retried(name, attempt, timeout)

    async def stream(
        self, name: str, request: Message, timeout: float | None
    ) -> AsyncGenerator[Any, None]:
        """The replies as they come. Once there has been one, a failure is not retried."""
        with contextlib.ExitStack() as open_call:

            async def attempt(seconds: float | None) -> tuple[Any, Any]:
                with contextlib.ExitStack() as this_attempt:
                    call = this_attempt.enter_context(self._started(name, request, seconds))
                    first = await self.waiter.run(lambda: next(call, None))
                    open_call.push(this_attempt.pop_all())
                    return call, first

            call, reply = await self._retried(name, attempt, timeout)
            while reply is not None:
                yield reply
                reply = await self.waiter.run(lambda: next(call, None))

    async def _retried(
        self, name: str, attempt: Callable[[float | None], Awaitable[T]], timeout: float | None
    ) -> T:
        seconds, start = self.seconds(timeout), time.monotonic()
        pause = FIRST_PAUSE_SECONDS
        for failures in itertools.count():
            try:
                return await attempt(seconds and max(0, start + seconds - time.monotonic()))
            except (UnavailableError, ResourceExhaustedError):
                if self._server:
                    self._server.check_running()
                wait = pause * random.uniform(0.8, 1.2)
                is_late = seconds is not None and time.monotonic() + wait >= start + seconds
                if name not in SAFE_TO_REPEAT or failures >= self._retries or is_late:
                    raise
            await self.waiter.sleep(wait)
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
        raise AssertionError("the loop has no end")

    @contextlib.contextmanager
    def _started(self, name: str, request: object, seconds: float | None) -> Iterator[Any]:
        """A call under way, which is cancelled if its caller leaves."""
        self.check_open()
        method = SERVICE.methods_by_name[name]
        reply_type = getattr(core, method.output_type.name)
        route = (f"/{SERVICE.full_name}/{name}", _serialize, reply_type.FromString)
        if method.server_streaming:
            begin = self._channel.unary_stream(*route)
        elif method.client_streaming:
            begin = self._channel.stream_unary(*route).future
        else:
            begin = self._channel.unary_unary(*route).future
        call = begin(request, timeout=seconds, metadata=self._metadata)
        try:
            yield call
        except grpc.FutureCancelledError:
            raise CancelledError("the call was cancelled") from None
        except grpc.RpcError as error:
            code, message = error.code().name.lower(), error.details() or error.code().value[1]
            if code == UnavailableError.code:
                message = f"the Featherdex server at {self.endpoint.url} is unavailable: {message}"
            raise error_for(code, message) from None
        finally:
            call.cancel()


def _serialize(message: Message) -> bytes:
    return message.SerializeToString()
