"""How one body of code serves both the blocking and the asyncio client.

All logic is written once, as coroutines that wait only through a `Waiter`. `BlockingWaiter` blocks
instead of suspending, so with it a coroutine runs to its end in one step and needs no event loop.
"""

import asyncio
import concurrent.futures
import contextlib
import functools
import threading
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Generator
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class Waiter(Protocol):
    async def sleep(self, seconds: float) -> None: ...

    async def run(self, work: Callable[[], T]) -> T:
        """Runs a function that blocks."""

    async def reply(self, call: Any) -> Any:
        """The result of a gRPC future."""


class BlockingWaiter:
    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    async def run(self, work: Callable[[], T]) -> T:
        return work()

    async def reply(self, call: Any) -> Any:
        return call.result()


class AsyncioWaiter:
    """Unlike grpc.aio, it ties no channel to one event loop."""

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def run(self, work: Callable[[], T]) -> T:
        # The loop's executor has so few threads that slow streams would hold up everything else.
        outcome: concurrent.futures.Future[T] = concurrent.futures.Future()
        outcome.set_running_or_notify_cancel()

        def finish() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=finish, name="featherdex", daemon=True).start()
        return await asyncio.wrap_future(outcome)

    async def reply(self, call: Any) -> Any:
        loop, done = asyncio.get_running_loop(), asyncio.Event()

        def wake(_: object) -> None:
            # The loop may have closed since the caller was cancelled.
            with contextlib.suppress(RuntimeError):
                loop.call_soon_threadsafe(done.set)

        call.add_done_callback(wake)
        await done.wait()
        return call.result()


def complete(steps: Coroutine[Any, Any, T]) -> T:
    try:
        steps.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    steps.close()
    raise RuntimeError("a blocking call tried to suspend; use featherdex.aio")


def blocking(
    method: Callable[Concatenate[Any, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[Any, P], T]:
    """The blocking twin of a method, for a class that keeps the asynchronous object in `_inner`."""

    @functools.wraps(method)
    def twin(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return complete(method(self._inner, *args, **kwargs))

    return twin


def blocking_iterator(
    method: Callable[Concatenate[Any, P], AsyncGenerator[T, None]],
) -> Callable[Concatenate[Any, P], Generator[T, None, None]]:
    def drain(items: AsyncGenerator[T, None]) -> Generator[T, None, None]:
        try:
            while True:
                yield complete(items.__anext__())
        except StopAsyncIteration:
            return
        finally:
            complete(items.aclose())

    @functools.wraps(method)
    def twin(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> Generator[T, None, None]:
        return drain(method(self._inner, *args, **kwargs))

    return twin
